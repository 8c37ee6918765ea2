"""For the debugger at -O0: which register or word of the frame holds each variable, at each instruction.

Allocation merges Temps, drops moves, and gives a dead variable's register to others. So this follows the
values through the code as it was selected and as it was allocated, side by side.
"""

from collections import defaultdict
from collections.abc import Iterator

from lil_lisp.lisp.back.machine import (
    REGISTERS,
    Argument,
    MachineBlock,
    MachineGraph,
    MachineInstruction,
    Memory,
)
from lil_lisp.lisp.flow.analysis import Liveness
from lil_lisp.lisp.flow.graph import ARGUMENTS, SLOTS, Const, Temp, number
from pdp11.instructions import INSTRUCTIONS, Access
from pdp11.named_tuples import NamedTuple
from pdp11.records import replace

Home = Temp | Memory | Const  # a register, a word of the frame, or a number that was never stored
_SEVERAL_INSTRUCTIONS = ("divide", "lap")


class Locations(NamedTuple):
    """The variables' locations before an instruction. `assigned` may have changed since the one before."""

    homes: dict[Temp, Home]
    assigned: frozenset[Temp]
    copies: dict[Temp, list[Home]]  # all the registers and words that hold it
    shared: set[Temp]  # those that have a place in common with another that is still to be read
    displaced: set[Temp]  # those that will not be read again, and whose place is also another's


class _Pair(NamedTuple):
    """An instruction before allocation and after it. One that was dropped or added lacks one of the two."""

    selected: MachineInstruction | None
    allocated: MachineInstruction | None


class _State(NamedTuple):
    holdings: frozenset[tuple[Temp, Home]]  # each home has its Temp's present value
    assigned: frozenset[Temp]

    def homes_of(self, temp: Temp) -> set[Home]:
        return {home for holder, home in self.holdings if holder == temp}


class VariableLocations:
    """Tracks where each variable's value is, by forward data-flow analysis."""

    def __init__(self) -> None:
        self._selected: dict[MachineBlock, dict[MachineInstruction, MachineInstruction]] = {}
        self._live: dict[MachineInstruction, set[Temp]] = {}  # before each selected instruction

    def remember(self, graph: MachineGraph) -> None:
        """Copy the instructions as they are before allocation, which changes them in place."""
        live_after = Liveness(graph).after
        for block in graph.blocks:
            live = live_after[block]
            for instr in reversed(block.code):
                self._live[instr] = live = live.difference(instr.writes()).union(instr.reads())
        self._selected = {
            block: {instr: replace(instr, operands=list(instr.operands)) for instr in block.code}
            for block in graph.blocks
        }

    def follow(
        self, graph: MachineGraph, variables: set[Temp], every: set[Temp]
    ) -> dict[MachineInstruction, Locations]:
        """Find the locations of `variables` before each instruction of the allocated code.

        `every` also has the variables that the user cannot see.
        """
        pairs = {block: list(self._pairs(block)) for block in graph.blocks}
        on_entry = _State(frozenset((each, each) for each in REGISTERS), frozenset())
        arriving, worklist, locations = {graph.blocks[0]: on_entry}, [graph.blocks[0]], {}
        while worklist:
            state = arriving[block := worklist.pop()]
            for n, pair in enumerate(pairs[block]):
                before, state = state, _after(pair, state, variables)
                if instr := pair.allocated:
                    sure = before.holdings
                    if instr.opcode in _SEVERAL_INSTRUCTIONS:
                        sure &= state.holdings
                    coming = (x.allocated for x in pairs[block][n:] if x.allocated in self._live)
                    live = next((self._live[x] for x in coming if x), every) & every
                    locations[instr] = _locations(sure, before.assigned, variables, live)
            kept = frozenset(x for x in state.holdings if x[0] in variables or not isinstance(x[1], Const))
            for target in block.successors:
                known = arriving.get(target, _State(kept, frozenset()))
                met = _State(known.holdings & kept, known.assigned | state.assigned)
                if met != arriving.get(target):
                    arriving[target] = met
                    worklist.append(target)
        return locations

    def _pairs(self, block: MachineBlock) -> Iterator[_Pair]:
        """Pair the instructions before and after allocation. A dropped move comes as early as it can."""
        selected, kept = self._selected[block], set(block.code)
        run: list[_Pair] = []
        dropped_after: dict[MachineInstruction | None, list[_Pair]] = {None: run}
        for instr, copy in selected.items():
            if instr in kept:
                dropped_after[instr] = run = []
            else:
                run.append(_Pair(copy, None))
        yield from dropped_after[None]
        for instr in block.code:
            yield _Pair(selected.get(instr), instr)
            yield from dropped_after.get(instr, ())


def _locations(
    holdings: frozenset[tuple[Temp, Home]], assigned: frozenset[Temp], variables: set[Temp], live: set[Temp]
) -> Locations:
    """Choose each variable's home. Coalescing lets variables that have the same value share one."""
    found = Locations({}, assigned, {temp: [] for temp in variables}, set(), set())
    holders = defaultdict[Home, set[Temp]](set)
    for temp, home in holdings:
        if not isinstance(home, Const) and (temp in variables or temp in live):
            holders[home].add(temp)
    for temp, home in sorted(holdings, key=lambda pair: (not isinstance(pair[1], Const), repr(pair))):
        if temp not in variables:
            continue
        found.homes[temp], others = home, holders[home] - {temp}
        if others and temp not in live:
            found.displaced.add(temp)
        elif others & live:
            found.shared.add(temp)
        elif not isinstance(home, Const):
            found.copies[temp].append(home)
    return found


def _after(pair: _Pair, state: _State, variables: set[Temp]) -> _State:
    """Apply one instruction's transfer function."""
    selected, allocated = pair
    holdings, assigned = set(state.holdings), state.assigned
    # A jump may come to no instruction at all, and then what follows must take note of the assignments.
    if allocated and allocated.opcode != "jump":
        assigned = frozenset()
    changed = set(selected.writes()) if selected else set()
    target = selected.operands[-1] if selected and selected.operands else None
    gains = _sources(selected, state) if selected else set()
    if allocated:
        result = allocated.operands[-1] if _has_result(allocated) else None
        overwritten = {*allocated.writes(), result}
        gains -= overwritten
        holdings = {each for each in holdings if each[1] not in overwritten}
        if result is not None and _is_home(result):
            gains.add(result)
            if allocated.opcode == "mov":
                holdings |= {(temp, result) for temp, home in state.holdings if home == allocated.operands[0]}
    holdings = {each for each in holdings if each[0] not in changed}
    if isinstance(target, Temp) and target in changed:
        holdings |= {(target, home) for home in gains}
    holdings |= {(register, register) for register in (allocated.also_writes if allocated else ())}
    return _State(frozenset(holdings), assigned | (changed & variables))


def _sources(instr: MachineInstruction, state: _State) -> set[Home]:
    """Return the locations that already hold the value which an instruction moves."""
    match instr.opcode, instr.operands:
        case "mov", [Temp() as source, _]:
            return state.homes_of(source)
        case "mov", [source, _] if number(source) is not None or _is_home(source):
            return {source}
    return set()


def _has_result(instr: MachineInstruction) -> bool:
    row = INSTRUCTIONS.get(instr.opcode)
    return bool(instr.operands) and (
        instr.operands[-1] in instr.writes() or bool(row and Access.WRITE in row.access)
    )


def _is_home(operand: Argument) -> bool:
    if isinstance(operand, Memory):
        return operand.displacement.label in (SLOTS, ARGUMENTS) and not operand.deferred
    return isinstance(operand, Temp)
