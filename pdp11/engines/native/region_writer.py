"""Generates the LLVM IR for a region. Its side exits go to the native interpreter.

A side exit costs more to compile than the instruction that it belongs to, so exits are shared. Nothing needs
undoing until something is stored. So the guards between two stores are merged into one test, which on failure
rolls back to the checkpoint after the last store.
"""

from collections import Counter
from itertools import zip_longest
from typing import cast

from pdp11.datapath import D_SPACE, I_SPACE, PC
from pdp11.engines.native.ir import Control, Function
from pdp11.engines.translation.regions import (
    ENTRY,
    MAX_REGION_LENGTH,
    STACK_LIMIT,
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
from pdp11.engines.translation.simplifier import simplify
from pdp11.mmu import BLOCK_SHIFT
from pdp11.models import MemoryManagement
from pdp11.records import record
from pdp11.values import Operation, Value, Variable, equal

_CELLS = {State._fields.index(name): name for name in ("status", "last")}


@record
class _Checkpoint:
    state: State
    label: str = ""  # of the side exit for that state, once it is written


def write_region(region: Region, mmu: MemoryManagement | None = None) -> str:
    return _RegionWriter(region, mmu).text()


class _RegionWriter(Function):
    """Writes one region. Variables with several assignments get stack slots, which LLVM promotes to SSA."""

    def __init__(self, region: Region, mmu: MemoryManagement | None) -> None:
        super().__init__(mmu)
        self._region = region
        self._bound: dict[str, str] = {}
        self._slots: dict[str, str] = {}
        self._flag_holders = {ENTRY.nzv}  # each stands for three variables
        self._checkpoint: _Checkpoint | None = None
        self._failure: Value | None = None  # the guards that have yet to be tested, ORed together
        self._stores: list[Store] = []  # the stores that have yet to be written
        self._slots_at = len(self._lines)
        assignments = Counter(each.variable for each in walk(region.body) if isinstance(each, Let))
        self._merged = {variable for variable, times in assignments.items() if times > 1}

        arguments = self.arguments()
        with self.when((arguments.fuel < MAX_REGION_LENGTH) | self._is_displaced(arguments.pc), rarely=True):
            self.interpret(arguments)
        if mmu:
            self._bound[STACK_LIMIT.name] = self.value(self.stack_limit())
        *nzv, carry = arguments.flags
        registers = [self.register(number) for number in range(PC)]
        cells = map(self.cell, ("status", "pending", "last"))
        entry = State._make(
            [*registers, region.head, Operation("pack", tuple(nzv)), carry, *cells, arguments.fuel]
        )
        self._top = self.label()
        self._assign(list(zip(cast(tuple[Variable], ENTRY), entry, strict=True)), in_slots=True)
        self.go(self._top)
        self.begin(self._top)
        self._body(region.body)

    def _is_displaced(self, pc: Value) -> Value:
        """Test whether any of the region's code is mapped otherwise than it was."""
        if not self.mmu:
            return 0
        head = self._region.head
        offset = self.physical(head, I_SPACE) - head
        differences = pc ^ head
        for block in self._region.outer_blocks():
            differences |= self.physical(block << BLOCK_SHIFT, I_SPACE) - (block << BLOCK_SHIFT) ^ offset
        return equal(differences, 0) ^ 1

    def _body(self, statements: list[Statement]) -> bool:
        """Write the statements, and return whether control can fall through their end."""
        for statement, following in zip_longest(statements, statements[1:]):
            if isinstance(statement, Store):
                self._store(statement, following)
            elif not self._statement(statement):
                return False
        self._flush_guards()
        return True

    def _store(self, store: Store, following: Statement | None) -> None:
        """Buffer a store, so that all of an instruction's stores are guarded before any is done."""
        place = self.physical(store.address, D_SPACE, writing=True)
        self._add_guard(self.is_guarded(place, store.size, writing=True), store.before)
        self._stores.append(store)
        if isinstance(following, Store) and following.before is store.before:
            return
        self._flush_guards()
        for each in self._stores:
            self.store(self.physical(each.address, D_SPACE, writing=True), each.size, each.value)
            self.mark_written(each.address, D_SPACE)
        self._stores, self._checkpoint = [], None

    def _statement(self, statement: Statement) -> bool:
        if not isinstance(statement, Let | Load | Guard):
            self._flush_guards()
        match statement:
            case Let(variable, value) if variable.name in self._region.live:
                self._assign([(variable, value)], in_slots=variable in self._merged)
            case Load(variable, address, size, before, space):
                place = self.physical(address, space)
                if not isinstance(place, int):  # a constant address was checked during region selection
                    self._add_guard(self.is_guarded(place, size, writing=False), before)
                self._assign([(variable, self.load(place, size))], in_slots=False)
            case Guard(int(), before):
                self._add_guard(True, before)
                self._side_exit()
                return False
            case Guard(failure, before):
                self._add_guard(failure, before)
            case If():
                return self._branch(statement)
            case Leave(state):
                self.jump_out_of_line(self._write_back(state))
                return False
            case Repeat(state):
                self._assign(self._region.carried(state), in_slots=True)
                self.go(self._top)
                return False
        return True

    def _branch(self, branch: If) -> bool:
        then, otherwise, after = self.label(), self.label(), self.label()
        self.do(f"br i1 {self.truth(branch.condition)}, label %{then}, label %{otherwise}")
        checkpoint, at_ends = self._checkpoint, []
        for label, statements in (then, branch.then), (otherwise, branch.otherwise):
            self.begin(label)
            self._checkpoint = checkpoint
            with self.branch_scope():
                if self._body(statements):
                    self.go(after)
                    at_ends.append(self._checkpoint)
        if at_ends:
            self.begin(after)
        self._checkpoint = checkpoint if all(each is checkpoint for each in at_ends) else None
        return bool(at_ends)

    # Side exits

    def _add_guard(self, failure: Value, before: State) -> None:
        self._checkpoint = self._checkpoint or _Checkpoint(before)
        self._failure = failure if self._failure is None else self._failure | failure

    def _flush_guards(self) -> None:
        if self._failure is not None:
            with self.when(self._failure, rarely=True):
                self._side_exit()

    def _side_exit(self) -> None:
        checkpoint, self._failure = self._checkpoint, None
        assert checkpoint
        if checkpoint.label:
            self.go(checkpoint.label)
            return
        checkpoint.label = self.label()
        self.go(checkpoint.label)
        self.begin(checkpoint.label)
        self.interpret(self._write_back(checkpoint.state))

    def _write_back(self, state: State) -> Control:
        """Store the changed registers in the frame, and return the state that is passed as arguments."""
        for slot, value in self._region.changes(state):
            if slot < PC:
                self.set_register(slot, simplify(value))
            elif slot in _CELLS:
                self.set_cell(_CELLS[slot], value)
        return Control(state.pc, state.fuel, [*map(simplify, (*self._flags(state.nzv), state.c))])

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
        """Write a parallel assignment: compute all the values before assigning any."""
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
