"""For the debugger at -Os and -O2: which register or word of the frame holds each Temp, at each instruction.

This is translation validation. Each block is executed symbolically twice, as it was selected and as it is
now, and a place holds a Temp if both come to the same value. So no pass of the back end has to report what
it has done, and one that is too clever for the analysis can only hide a value.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping

from lap.debug_info import Framed, Register
from lil_lisp.lisp.back.machine import (
    REGISTERS,
    SP,
    Argument,
    MachineBlock,
    MachineGraph,
    MachineInstruction,
    Memory,
)
from lil_lisp.lisp.back.operations import CARRY_READERS, OVERWRITERS, WRITERS
from lil_lisp.lisp.back.slots import bytes_pushed, flags_matter_after
from lil_lisp.lisp.flow.analysis import Liveness
from lil_lisp.lisp.flow.graph import ARGUMENTS, LOCALS, ONES, ZERO, Const, FlowGraph, Temp, number
from pdp11.named_tuples import NamedTuple
from pdp11.records import replace
from pdp11.words import signed

# A symbolic value is a Const whose label may be an `_Unknown`. A state gives one to each of these names: a
# Temp or an argument of the selected code, a `Register` or a `Framed` word, or a `_Label`.
_State = dict[object, Const]
_SEVERAL_INSTRUCTIONS = ("divide", "bias", "lap", "switch")
_READS_FLAGS = ("branch", "sxt", *CARRY_READERS)


class _Unknown:
    """A value that only a run can tell."""


class _Label(NamedTuple):
    """Stands for a label's address, or for zero, so that constants are joined like any other value."""

    label: object


class Holders(NamedTuple):
    """What is known before one instruction."""

    values: Mapping[Temp, Const]
    places: Mapping[Register | Framed, Const]
    sp: int  # as an offset from its value on entry
    is_under_way: bool  # the condition codes matter, or this is several instructions

    def constant(self, temp: Temp) -> Const | None:
        value = self.values.get(temp)
        return None if value is None or isinstance(value.label, _Unknown) else value

    def of(self, temp: Temp) -> list[tuple[Register | Framed, int]]:
        """List the places that hold a Temp's value, each with what must be added to it. Exact ones lead."""
        if (value := self.values.get(temp)) is None:
            return []
        near = [(x, (value.value - y.value) & ONES) for x, y in self.places.items() if y.label is value.label]
        return sorted(near, key=lambda pair: (pair[1] != 0, repr(pair[0])))


class ValueLocations:
    """Made just after selection, when each instruction must have a `debug_info` of its own."""

    def __init__(self, flow: FlowGraph, graph: MachineGraph, wanted: set[Temp]) -> None:
        self.code = {x: [replace(y, operands=[*y.operands]) for y in x.code] for x in graph.blocks}
        self.successors = {block: block.successors for block in graph.blocks}
        self.live_before, self.wanted = Liveness(graph).before, wanted
        self.parameters = {temp for block in flow.blocks[1:] for temp in block.parameters}
        self.argument_count = len(flow.blocks[0].parameters)
        self.pushed: dict[object, int] = {
            call.position.debug_info: -bytes_pushed(after)
            for block in graph.blocks
            for call, after in zip(block.code, block.code[1:], strict=False)
            if call.opcode == "call" and after.opcode == "pop"
        }

    def follow(self, graph: MachineGraph) -> dict[MachineInstruction, Holders]:
        """Analyse code that has its frame, and still has the blocks that selection made."""
        start = graph.from_entry(Const(0, LOCALS))
        locals_ = range(start, start + graph.frame_size)
        arriving, depths = {graph.blocks[0]: self._on_entry()}, {graph.blocks[0]: 0}
        worklist, found = [graph.blocks[0]], dict[MachineInstruction, Holders]()
        while worklist:
            block = worklist.pop()
            state, terms = dict(arriving[block]), dict[object, Const]()
            _Selected(state, terms).run(self.code.get(block, ()))
            values = self._values(block, arriving[block], state)
            machine = _Finished(state, terms, depths[block], locals_, self.pushed)
            found.update(machine.trace(block.code, values))
            for target in block.successors:
                passed = self._along(block, target, state, terms)
                met = _meet(arriving.get(target, passed), passed)
                if target not in arriving or _size(met) != _size(arriving[target]):
                    arriving[target], depths[target] = met, machine.sp
                    worklist.append(target)
        return found

    def _on_entry(self) -> _State:
        state: _State = {}
        for register in REGISTERS:
            state[register] = state[Register(register)] = Const(0, _Unknown())
        for offset in range(0, 2 * self.argument_count, 2):
            state[Const(offset, ARGUMENTS)] = state[Framed(offset + 2)] = Const(0, _Unknown())
        return state

    def _values(self, block: MachineBlock, before: _State, after: _State) -> dict[Temp, Const]:
        """Return the Temps' values in a block. Its edges' moves change the parameters for the next block."""
        at_start = before if block in self.code else {}
        states = {temp: at_start if temp in self.parameters else after for temp in self.wanted}
        return {temp: state[temp] for temp, state in states.items() if temp in state}

    def _along(
        self, block: MachineBlock, target: MachineBlock, state: _State, terms: dict[object, Const]
    ) -> _State:
        """Carry a state over an edge, and through any selected blocks that the edge now bypasses."""
        seen = set()
        while target not in self.code and len(target.edges) == 1 and target not in seen:
            seen.add(target)
            target = target.successors[0]
        if block not in self.code:
            return state
        met = None
        for step in self.successors[block]:
            passed, seen = dict(state), set()
            while step is not target and len(self.successors[step]) == 1 and step not in seen:
                seen.add(step)
                _Selected(passed, terms).run(self.code[step])
                step = self.successors[step][0]
            if step is target:
                met = passed if met is None else _meet(met, passed)
        if met is None:
            return {}
        needed = self.wanted | self.live_before.get(target, set())
        return {name: value for name, value in met.items() if type(name) is not Temp or name in needed}


def _meet(one: _State, other: _State) -> _State:
    """Keep the equalities, up to a constant difference, that hold in both states."""
    one, other = _with_labels(one), _with_labels(other)
    classes = defaultdict[object, list[object]](list)
    for name, value in one.items():
        if (second := other.get(name)) is not None:
            classes[value.label, second.label, (value.value - second.value) & ONES].append(name)
    met: _State = {}
    for names in (each for each in classes.values() if len(each) > 1):
        is_constant = any(type(name) is _Label for name in names)
        label = one[names[0]].label if is_constant else _Unknown()
        met |= {name: Const(one[name].value, label) for name in names if type(name) is not _Label}
    return met


def _with_labels(state: _State) -> _State:
    labels = {value.label for value in state.values() if not isinstance(value.label, _Unknown)}
    return state | {_Label(label): Const(0, label) for label in labels}


def _size(state: _State) -> int:
    """Count a state's independent equalities, which a meet can only make fewer."""
    return len(state) - len({value.label for value in state.values() if isinstance(value.label, _Unknown)})


class _Selected:
    """Executes selected code symbolically. `terms` numbers the values that have been computed."""

    def __init__(self, state: _State, terms: dict[object, Const]) -> None:
        self.state, self.terms = state, terms

    def run(self, code: Collection[MachineInstruction]) -> None:
        for instr in code:
            self.execute(instr)

    def name(self, register: Temp) -> object:
        return register

    def term(self, *key: object) -> Const:
        return self.terms.setdefault(key, Const(0, _Unknown()))

    def read(self, name: object) -> Const:
        return self.state.setdefault(name, Const(0, _Unknown()))

    def execute(self, instr: MachineInstruction) -> None:
        located = [self.locate(instr, n, operand) for n, operand in enumerate(instr.operands)]
        # The instruction's identity stands for all that the analysis does not follow: memory and the flags.
        identity, opcode = instr.position.debug_info, instr.opcode
        if opcode in WRITERS and (target := located[-1][0]) is not None:
            args = [value for _, value in (located[:-1] if opcode in OVERWRITERS else located)]
            if instr.is_byte and type(instr.operands[-1]) is not Temp:
                self.state.pop(target, None)
            elif opcode in _READS_FLAGS or instr.also_reads or instr.also_writes:
                self.state[target] = self.term(identity, opcode, *args)
            else:
                self.state[target] = self.result(opcode, args)
        for register in instr.also_writes:
            self.state[self.name(register)] = self.term(identity, opcode, register)

    def result(self, opcode: str, args: list[Const]) -> Const:
        match opcode, args:
            case "mov", [value]:
                return value
            case "clr", _:
                return ZERO
            case "inc" | "dec", [value]:
                return value.plus(1 if opcode == "inc" else -1)
            case "add", [Const(amount, None), value] | [value, Const(amount, None)]:
                return value.plus(amount)
            case "sub", [Const(amount, None), value]:
                return value.plus(-amount)
            case "add", [one, other]:
                return self.term(opcode, *sorted([one.label, other.label], key=id)).plus(
                    one.value + other.value
                )
        return self.term(opcode, *args)

    def locate(self, instr: MachineInstruction, n: int, operand: Argument) -> tuple[object, Const]:
        """Evaluate an operand. Return its name in the state, if it has one, and its value."""
        identity = instr.position.debug_info
        if isinstance(operand, Const):
            return None, operand
        if isinstance(operand, Temp):
            name = self.name(operand)
            return (None, self.term(identity, "sp")) if operand == SP else (name, self.read(name))
        if word := self.frame_word(operand):
            if not operand.deferred:
                return word, self.read(word)
            address = self.read(word)
        elif operand.base == SP or operand.displacement.label is LOCALS:
            address = self.term("locals", n)
        else:
            address = self.address(operand, 1 if instr.is_byte and not operand.deferred else 2)
        return None, self.term(identity, "load", address, instr.is_byte, operand.deferred and not word)

    def address(self, operand: Memory, size: int) -> Const:
        if not operand.base:
            return operand.displacement
        before = self.read(name := self.name(operand.base))
        self.state[name] = after = before.plus(size * operand.increment)
        return self.result("add", [operand.displacement, after if operand.increment < 0 else before])

    def frame_word(self, operand: Memory) -> object:
        return operand.displacement if operand.displacement.label is ARGUMENTS else None


class _Finished(_Selected):
    """Executes code that has its registers and its frame. `pushed` has the bytes of each call's arguments."""

    def __init__(
        self, state: _State, terms: dict[object, Const], sp: int, locals_: range, pushed: Mapping[object, int]
    ) -> None:
        super().__init__(state, terms)
        self.sp, self.locals, self.pushed = sp, locals_, pushed

    def trace(
        self, code: list[MachineInstruction], values: Mapping[Temp, Const]
    ) -> Iterator[tuple[MachineInstruction, Holders]]:
        earlier: dict[Register | Framed, Const] = {}
        for n, instr in enumerate(code):
            if instr.opcode == "call":  # the callee may change its arguments
                self.discard_below(self.sp + self.pushed.get(instr.position.debug_info, 0))
            places, sp = self.places(), self.sp
            self.execute(instr)
            sure = places
            if instr.opcode in _SEVERAL_INSTRUCTIONS:
                sure = dict(places.items() & self.places().items())
            elif instr.opcode == "branch" and n and code[n - 1].opcode == "dec":  # the two may become a SOB
                sure = dict(places.items() & earlier.items())
            is_under_way = instr.opcode in _SEVERAL_INSTRUCTIONS or flags_matter_after(code, n - 1)
            yield instr, Holders(values, sure, sp, is_under_way)
            earlier = places

    def places(self) -> dict[Register | Framed, Const]:
        return {name: value for name, value in self.state.items() if isinstance(name, Register | Framed)}

    def name(self, register: Temp) -> object:
        return Register(register)

    def execute(self, instr: MachineInstruction) -> None:
        before = self.sp
        super().execute(instr)
        if instr.opcode in ("add", "sub") and instr.operands[1] == SP:
            amount = signed(number(instr.operands[0]) or 0)
            self.sp += amount if instr.opcode == "add" else -amount
        if self.sp > before:
            self.discard_below(self.sp)

    def discard_below(self, offset: int) -> None:
        for name in [x for x in self.state if isinstance(x, Framed) and x.offset < offset]:
            del self.state[name]

    def frame_word(self, operand: Memory) -> object:
        if operand.base != SP:
            return None
        offset = self.sp + signed(operand.displacement.value) + 2 * min(operand.increment, 0)
        self.sp += 2 * operand.increment
        return None if offset in self.locals else Framed(offset)
