"""For the debugger: follow each variable's value through the passes, as an operand of the flow graph.

Every instruction's position carries `Bindings`, which say what each variable is when the source reaches that
instruction. So they move with it and are copied with it, and no pass can see them. A binding keeps nothing
alive: if its Temp is never computed, the variable is optimised out.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import TypeVar

from lap.debug_info import Scope
from lap.syntax.positions import DebugInfo, Position
from lil_lisp.lisp.flow.analysis import Liveness
from lil_lisp.lisp.flow.dependents import Dependents, Origin, Slice
from lil_lisp.lisp.flow.graph import (
    Const,
    FlowBlock,
    FlowGraph,
    Instruction,
    MemoryWord,
    Operand,
    Temp,
    Tracker,
)
from lil_lisp.lisp.front.tree import Variable
from pdp11.named_tuples import NamedTuple
from pdp11.records import field, record, replace

T = TypeVar("T")


class Binding(NamedTuple):
    """One word of a variable."""

    value: Operand | None
    uses: Slice | None = None  # what the source does with the value, unless it copies it to another variable


class Promoted(NamedTuple):
    """A place in memory whose value is also in a Temp, or if it `is_stale`, only there."""

    base: Operand | None
    displacement: Const
    width: int
    value: Operand | None
    is_stale: bool


@record(frozen=True, eq=False)
class Bindings(DebugInfo):
    scope: Scope
    origin: Origin | None  # None until the graph is in SSA form
    variables: Mapping[Variable, tuple[Binding, ...]] = field(default_factory=dict)
    promoted: tuple[Promoted, ...] = ()

    def mapped(self, change: Callable[[Operand | None], Operand | None]) -> Bindings:
        variables = {
            variable: tuple(Binding(change(value), uses) for value, uses in words)
            for variable, words in self.variables.items()
        }
        promoted = tuple(x._replace(base=change(x.base), value=change(x.value)) for x in self.promoted)
        return Bindings(self.scope, self.origin, variables, promoted)


def bindings_at(position: Position) -> Bindings | None:
    return position.debug_info if isinstance(position.debug_info, Bindings) else None


def origin_of(instr: Instruction) -> Origin | None:
    return bindings.origin if (bindings := bindings_at(instr.position)) else None


def _bind(instr: Instruction, bindings: Bindings) -> None:
    instr.position = instr.position._replace(debug_info=bindings)


def _bound(instrs: Iterable[Instruction]) -> Iterator[tuple[Instruction, Bindings]]:
    return ((instr, found) for instr in instrs if (found := bindings_at(instr.position)))


class VariableValues(Tracker):
    """Keeps one graph's bindings true. Replacements are only noted, and are applied when they are needed."""

    def __init__(self) -> None:
        self.replacements: dict[Operand | None, Operand | None] = {}
        self.originals: dict[Temp, Temp] = {}

    def current(self, value: Operand | None) -> Operand | None:
        while value in self.replacements:
            value = self.replacements[value]
        return value

    def replace(self, replacements: Mapping[Temp, Operand]) -> None:
        for old, new in replacements.items():
            if old != new:
                self.replacements.setdefault(old, new)

    def forget(self, temps: Iterable[Operand]) -> None:
        self.replacements.update((temp, None) for temp in temps if type(temp) is Temp)

    def copy(self, source: Tracker, blocks: Iterable[FlowBlock], temps: Mapping[Temp, Temp]) -> None:
        if not isinstance(source, VariableValues):
            return

        def renamed(value: Operand | None) -> Operand | None:
            value = source.current(value)
            return temps.get(value) if type(value) is Temp else value

        for instr, bindings in _bound(instr for block in blocks for instr in block.code):
            _bind(instr, bindings.mapped(renamed))

    def rename(self, graph: FlowGraph, originals: Mapping[Temp, Temp]) -> None:
        """Bind each variable to its reaching definition, where there is only one."""
        renamed = set(originals.values())

        def define(reaching: dict[Temp, Temp], temps: list[Temp]) -> None:
            reaching.update((originals[temp], temp) for temp in temps if temp in originals)

        def leave(block: FlowBlock, arriving: dict[Temp, Temp]) -> dict[Temp, Temp]:
            reaching = dict(arriving)
            define(reaching, [*block.parameters, *(x for instr in block.code for x in instr.results)])
            return reaching

        def reached(value: Operand | None) -> Operand | None:
            value = self.current(value)
            return reaching.get(value) if type(value) is Temp and value in renamed else value

        nothing: dict[Temp, Temp] = {}
        on_entry = _forward(graph, nothing, leave, lambda one, other: dict(one.items() & other.items()))
        for block, arriving in on_entry.items():
            reaching, made = dict(arriving), dict[Bindings, Bindings]()
            define(reaching, block.parameters)
            for instr in block.code:
                if bindings := bindings_at(instr.position):
                    # The moves that stand for an edge share their jump's bindings, and change no variable.
                    _bind(instr, made.setdefault(bindings, bindings.mapped(reached)))
                    if instr.opcode == "jump" and bindings.origin and bindings.origin.is_test:
                        bindings.origin.is_altered = True  # this copy of the test has been decided
                define(reaching, instr.results)
        self.originals |= originals

    def record_source(self, graph: FlowGraph) -> None:
        """When a graph first has SSA form, note what depends on each value, before any pass changes that."""
        for instr, bindings in _bound(graph.instructions()):
            _bind(instr, replace(bindings.mapped(self.current), origin=Origin(instr.opcode == "branch")))
        homes = {temp for home in graph.homes.values() if isinstance(home, list) for temp in home}
        results = (temp for instr in graph.instructions() for temp in instr.results)
        dependents = Dependents(graph, origin_of, {x for x in results if self.originals.get(x, x) in homes})
        for instr, bindings in _bound(graph.instructions()):
            variables = {
                variable: tuple(Binding(value, dependents.slice(value)) for value, _ in words)
                for variable, words in bindings.variables.items()
            }
            _bind(instr, replace(bindings, variables=variables))

    def promote(
        self, graph: FlowGraph, places: Mapping[Temp, MemoryWord], delayed_stores: set[Instruction]
    ) -> None:
        """Note at each instruction the places that Temps hold, and those whose stores are still to come."""

        def stale_after(instr: Instruction, stale: frozenset[Temp]) -> frozenset[Temp]:
            if instr in delayed_stores:
                return stale.union(instr.results)
            if instr.opcode not in ("store", "storeb"):
                return stale
            stored = *instr.args[:2], 2 if instr.opcode == "store" else 1
            return frozenset(x for x in stale if places[x] != stored)

        def leave(block: FlowBlock, stale: frozenset[Temp]) -> frozenset[Temp]:
            for instr in block.code:
                stale = stale_after(instr, stale)
            return stale

        live_after = Liveness(graph).after
        for block, stale in _forward(graph, frozenset[Temp](), leave, frozenset.union).items():
            live, held = set(live_after[block]), {}
            for instr in reversed(block.code):
                live = live.difference(instr.results).union(instr.reads())
                held[instr] = live & places.keys()
            for instr in block.code:
                if bindings := bindings_at(instr.position):
                    promoted = (Promoted(*places[x], x, x in stale) for x in sorted(held[instr] | stale))
                    _bind(instr, replace(bindings, promoted=tuple(promoted)))
                stale = stale_after(instr, stale)


def bind_variables(graph: FlowGraph, visible: Mapping[Scope, tuple[Variable, ...]]) -> None:
    """Start to track a graph that has just been lowered, in which each variable has Temps of its own."""
    graph.tracker = VariableValues()
    for instr in graph.instructions():
        if isinstance(scope := instr.position.debug_info, Scope):
            homes = {each: graph.homes.get(each) for each in visible.get(scope, ())}
            variables = {x: tuple(map(Binding, home)) for x, home in homes.items() if isinstance(home, list)}
            _bind(instr, Bindings(scope, None, variables))


def _forward(
    graph: FlowGraph, on_entry: T, leave: Callable[[FlowBlock, T], T], meet: Callable[[T, T], T]
) -> dict[FlowBlock, T]:
    """Solve a forward data-flow problem, and return the facts on entry to each block."""
    arriving, worklist = {graph.blocks[0]: on_entry}, [graph.blocks[0]]
    while worklist:
        block = worklist.pop()
        facts = leave(block, arriving[block])
        for target in block.successors:
            met = meet(arriving[target], facts) if target in arriving else facts
            if target not in arriving or met != arriving[target]:
                arriving[target] = met
                worklist.append(target)
    return arriving
