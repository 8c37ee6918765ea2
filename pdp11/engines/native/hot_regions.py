"""Writes a region as a function. Where it gives up, the interpreter takes over."""

from collections import Counter
from typing import cast

from pdp11.datapath import PC
from pdp11.engines.native.ir import Control, Function
from pdp11.translation.regions import (
    ENTRY,
    LONGEST,
    Guard,
    If,
    Leave,
    Let,
    Load,
    Region,
    Repeat,
    State,
    Statement,
    Store,
    walk,
)
from pdp11.values import Operation, Value, Variable

_STATUS = State._fields.index("status")


def write_region(region: Region) -> str:
    return _RegionWriter(region).text()


class _RegionWriter(Function):
    """Of the region's variables, those that are set in several places live in slots that LLVM removes."""

    def __init__(self, region: Region) -> None:
        super().__init__()
        self._region = region
        self._bound: dict[str, str] = {}
        self._slots: dict[str, str] = {}
        self._flag_holders = {ENTRY.nzv}  # each stands for three variables
        self._exits: dict[int, str] = {}  # the labels for giving up, by the identity of their state
        self._slots_at = len(self._lines)
        settings = Counter(each.variable for each in walk(region.body) if isinstance(each, Let))
        self._merged = {variable for variable, times in settings.items() if times > 1}

        arguments = self.arguments()
        with self.when(arguments.fuel < LONGEST, rarely=True):
            self.interpret(arguments)
        *nzv, carry = arguments.flags
        registers = [self.register(number) for number in range(PC)]
        status, pending = self.cell("status"), self.cell("pending")
        entry = State._make(
            [*registers, region.head, Operation("pack", tuple(nzv)), carry, status, pending, arguments.fuel]
        )
        self._top = self.label()
        self._assign(list(zip(cast(tuple[Variable], ENTRY), entry, strict=True)), in_slots=True)
        self.go(self._top)
        self.begin(self._top)
        self._body(region.body)

    def _body(self, statements: list[Statement]) -> bool:
        """Write them, and say whether control can come out at their end."""
        return all(self._statement(statement) for statement in statements)

    def _statement(self, statement: Statement) -> bool:
        match statement:
            case Let(variable, value) if variable.name in self._region.live:
                self._assign([(variable, value)], in_slots=variable in self._merged)
            case Load(variable, address, size, before):
                if not isinstance(address, int):  # or else the explorer has checked it
                    self._guard(self.barred(address, size, writing=False), before)
                self._assign([(variable, self.load(address, size))], in_slots=False)
            case Store(address, size, value, before):
                self._guard(self.barred(address, size, writing=True), before)
                self.store(address, size, value)
            case Guard(int(), before):
                self.interpret(self._put_back(before))
                return False
            case Guard(trouble, before):
                self._guard(trouble, before)
            case If():
                return self._branch(statement)
            case Leave(state):
                self.jump(self._put_back(state))
                return False
            case Repeat(state):
                self._assign(self._region.carried(state), in_slots=True)
                self.go(self._top)
                return False
        return True

    def _branch(self, branch: If) -> bool:
        then, otherwise, after = self.label(), self.label(), self.label()
        self.do(f"br i1 {self.truth(branch.condition)}, label %{then}, label %{otherwise}")
        goes_on = False
        for label, statements in (then, branch.then), (otherwise, branch.otherwise):
            self.begin(label)
            with self.aside():
                if self._body(statements):
                    self.go(after)
                    goes_on = True
        if goes_on:
            self.begin(after)
        return goes_on

    def _guard(self, trouble: Value, before: State) -> None:
        with self.when(trouble, rarely=True):
            if id(before) in self._exits:
                self.go(self._exits[id(before)])
                return
            label = self._exits[id(before)] = self.label()
            self.go(label)
            self.begin(label)
            self.interpret(self._put_back(before))

    def _put_back(self, state: State) -> Control:
        for slot, value in self._region.changes(state):
            if slot < PC:
                self.set_register(slot, value)
            elif slot == _STATUS:
                self.set_cell("status", value)
        return Control(state.pc, state.fuel, [*self._flags(state.nzv), state.c])

    # Variables

    def value(self, value: Value) -> str:
        match value:
            case Variable(name) if name in self._slots:
                return self.pure(f"load i64, ptr {self._slots[name]}")
            case Variable(name) if name in self._bound:
                return self._bound[name]
            case Operation("flag", (holder, int(index))):
                return self.value(self._flags(holder)[index])
        return super().value(value)

    def _flags(self, holder: Value) -> tuple[Value, ...]:
        if isinstance(holder, Operation):
            return holder.operands
        assert isinstance(holder, Variable)
        return tuple(Variable(f"{holder.name}.{flag}") for flag in "nzv")

    def _assign(self, pairs: list[tuple[Variable, Value]], in_slots: bool) -> None:
        """All the values are computed before any is assigned."""
        computed: list[tuple[Value, str]] = []
        for variable, value in pairs:
            if value in self._flag_holders or (isinstance(value, Operation) and value.operator == "pack"):
                self._flag_holders.add(variable)
                computed += zip(self._flags(variable), map(self.value, self._flags(value)), strict=True)
            else:
                computed.append((variable, self.value(value)))
        for target, text in computed:
            assert isinstance(target, Variable)
            if not in_slots:
                self._bound[target.name] = text
                continue
            if target.name not in self._slots:
                slot = self._slots[target.name] = f"%{target.name}.slot"
                self._lines.insert(self._slots_at, f"{slot} = alloca i64")
            self.do(f"store i64 {text}, ptr {self._slots[target.name]}")
