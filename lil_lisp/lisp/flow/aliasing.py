"""Alias analysis: which accesses may touch the same memory, and what each function reads and writes.

Memory is divided into regions. A global that is only ever accessed at constant offsets is private, and is a
region by itself. So is a stack frame of which that is true. The globals that are indexed, but never pointed
at, are together one region, INDEXED. All the rest is INDIRECT.

Types play no part. So a coerced pointer, a union, or an index that runs on into the next field or row
reaches what it appears to reach.

A region is shared if something might access it at any moment: an interrupt handler, a device, or foreign
code. Every access to a shared region stays where the program put it.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping

from lil_lisp.lisp.flow.conventions import CHECK_FAILED, Routine
from lil_lisp.lisp.flow.graph import LOCALS, ONES, ZERO, Area, Const, FlowGraph, Instruction, Operand, Temp
from lil_lisp.lisp.flow.operations import ACCESS_WIDTH, OPAQUE, OPERATIONS
from lil_lisp.lisp.front.tree import Function, Global
from lil_lisp.lisp.front.types import Range, Signature
from pdp11.named_tuples import NamedTuple
from pdp11.records import record

Region = Global | Area
INDEXED = Area("indexed")
INDIRECT = Area("indirect")


class Place(NamedTuple):
    """The bytes that a load or a store accesses."""

    base: Operand
    displacement: Const
    width: int

    @staticmethod
    def of(access: Instruction) -> Place:
        base, displacement = access.args[:2]
        assert isinstance(displacement, Const)
        return Place(base, displacement, ACCESS_WIDTH[access.opcode])

    @property
    def is_fixed(self) -> bool:
        return self.base == ZERO

    def may_overlap(self, other: Place) -> bool:
        """Say whether two places in one region may have a byte in common."""
        if self.base == other.base and self.displacement.label == other.displacement.label:
            distance = other.displacement.value - self.displacement.value
            return distance & ONES < self.width or -distance & ONES < other.width
        return not all(x.is_fixed and x.displacement.label is not None for x in (self, other))


class Effects(NamedTuple):
    """A mod/ref summary: the regions that a call may read and write."""

    reads: frozenset[Region] = frozenset()
    writes: frozenset[Region] = frozenset()
    calls_out: bool = False  # to code that we cannot see, and which may stop with all of memory on view

    def including(self, others: Iterable[Effects]) -> Effects:
        reads, writes, calls_out = zip(self, *others, strict=True)
        return Effects(frozenset().union(*reads), frozenset().union(*writes), any(calls_out))


_FOREIGN = Effects(frozenset([INDIRECT]), frozenset([INDIRECT]), calls_out=True)


@record(frozen=True)
class MemoryModel:
    """All that one function's passes know about the memory of the rest of the program."""

    regions: Mapping[object, Region]  # by label, for all that is not INDIRECT
    shared: frozenset[Region]
    summaries: Mapping[Function | None, Effects]  # None stands for unknown code

    def region(self, place: Place) -> Region:
        return self.regions.get(place.displacement.label, INDIRECT)

    def effects(self, instr: Instruction) -> Effects:
        """Return the effects of a call or of in-line LAP."""
        if isinstance(instr.callee, Routine):
            return Effects(calls_out=instr.callee == CHECK_FAILED)
        return self.summaries.get(instr.callee) or self.summaries[None]

    def may_write(self, instr: Instruction, region: Region) -> bool:
        """Say whether a region may have changed when a call, or in-line LAP, is done.
        The program's own foreign code may return twice, as `setjmp` does, so after that anything may have.
        """
        effects = self.effects(instr)
        return (
            instr.opcode == "lap"
            or region in effects.writes
            or (effects.calls_out and INDIRECT in self.shared)
        )

    def seen_from(self, graph: FlowGraph) -> MemoryModel:
        """Cut the model down to what one function names, and add its frame if that is private."""
        labels = [place.displacement.label for place in _places(graph)]
        regions = {label: self.regions[label] for label in labels if label in self.regions}
        if graph.frame_size and LOCALS not in _escaping(graph):
            regions[LOCALS] = LOCALS
        named = {INDIRECT, *regions.values()}
        summaries = {
            callee: Effects(effects.reads & named, effects.writes & named, effects.calls_out)
            for callee in (None, *_callees(graph))
            if (effects := self.summaries.get(callee))
        }
        return MemoryModel(regions, self.shared & named, summaries)


def is_exposed(graphs: Mapping[Function, FlowGraph], things: Iterable[object]) -> bool:
    """Say whether a device or foreign code may hold one of the program's addresses, or it one of theirs.
    Needs the graphs before inlining, which mixes the library's code with the program's.
    """
    for thing in things:
        if isinstance(thing, Global) and (thing.link_name or thing.external):
            return True
        if isinstance(thing, Function) and _exposes(thing, graphs.get(thing)):
            return True
    return False


def _exposes(function: Function, graph: FlowGraph | None) -> bool:
    has_lap = graph is None or any(instr.opcode == "lap" for instr in graph.instructions())
    if function.in_library:  # which keeps no pointer, unless it is to a handler
        return has_lap and any(isinstance(each.type, Signature) for each in function.signature.parameters)
    if graph is None or has_lap:
        return True
    if function.link_name and function.link_name != "_main" and not _passes_only_numbers(function):
        return True
    return any(
        _is_absolute(Place.of(instr)) or (instr.volatile and not instr.access.is_named)
        for instr in graph.instructions()
        if instr.access
    )


def _passes_only_numbers(function: Function) -> bool:
    types = [*(each.type for each in function.parameters), *function.signature.results]
    return all(isinstance(each, Range) for each in types)


def _is_absolute(place: Place) -> bool:
    return place.is_fixed and place.displacement.label is None


def analyse_memory(
    graphs: Mapping[Function, FlowGraph], pointed_to: Iterable[object], exposed: bool
) -> MemoryModel:
    """Analyse a whole program, whose `graphs` have callees first.
    `pointed_to` has what is reached other than from the code: by initial values, or from outside.
    """
    places = {place for graph in graphs.values() for place in _places(graph)}
    escaped = set(pointed_to).union(*map(_escaping, graphs.values()))
    indexed = {place.displacement.label for place in places if not place.is_fixed}
    regions: dict[object, Region] = {
        label: INDEXED if label in indexed else label
        for place in places
        if isinstance(label := place.displacement.label, Global) and label not in escaped
    }
    if any(map(_is_out_of_bounds, places)):  # there is no telling what it reaches
        regions, exposed = {}, True
    summaries = _summarise(graphs, regions)
    # Foreign code could call one way in from an interrupt, while another is running.
    ways_in = [x for x in graphs if x.link_name or x.interrupt or (exposed and x.address_taken)]
    users: Counter[Region] = Counter()
    for function in ways_in:
        touched = summaries[function].reads | summaries[function].writes
        users.update(dict.fromkeys(touched, 2 if function.interrupt else 1))
    shared = {region for region, count in users.items() if count > 1} | ({INDIRECT} if exposed else set())
    return MemoryModel(regions, frozenset(shared), summaries)


def _places(graph: FlowGraph) -> list[Place]:
    return [Place.of(instr) for instr in graph.instructions() if instr.access]


def _is_out_of_bounds(place: Place) -> bool:
    offset, label = place.displacement
    return place.is_fixed and isinstance(label, Global) and offset + place.width > label.type.size


def _escaping(graph: FlowGraph) -> set[object]:
    """Find the labels that a function uses other than as the displacement of a load or a store."""
    operands: list[Operand] = [arg for block in graph.blocks for edge in block.edges for arg in edge.args]
    for instr in graph.instructions():
        operands += [instr.args[0], *instr.args[2:]] if instr.access else instr.args
        if instr.lap:
            operands += instr.lap.addresses.values()
    return {operand.label for operand in operands if not isinstance(operand, Temp)}


def _callees(graph: FlowGraph) -> Iterator[Function | None]:
    """Yield each function that is called, and None for LAP, an external, or a call through a pointer."""
    for instr in graph.instructions():
        if instr.opcode in OPAQUE and not isinstance(instr.callee, Routine):
            yield instr.callee if instr.callee and instr.callee.body else None


def _summarise(
    graphs: Mapping[Function, FlowGraph], regions: Mapping[object, Region]
) -> dict[Function | None, Effects]:
    """Propagate each function's own effects up the call graph, to a fixed point."""
    summaries: dict[Function | None, Effects] = {None: _FOREIGN}
    calls: dict[Function | None, set[Function | None]] = {}
    for function, graph in graphs.items():
        summaries[function], calls[function] = _own_effects(graph, regions), set(_callees(graph))
    calls[None] = {each for each in graphs if each.keeps_c_convention and each.link_name != "_main"}
    changed = True
    while changed:
        changed = False
        for caller, callees in calls.items():
            effects = summaries[caller].including(summaries[callee] for callee in callees)
            changed |= effects != summaries[caller]
            summaries[caller] = effects
    return summaries


def _own_effects(graph: FlowGraph, regions: Mapping[object, Region]) -> Effects:
    reads, writes = set[Region](), set[Region]()
    for instr in graph.instructions():
        if instr.access:
            place = Place.of(instr)
            label = place.displacement.label
            if label is not LOCALS:
                (writes if OPERATIONS[instr.opcode].stores else reads).add(regions.get(label, INDIRECT))
            if instr.volatile and _is_absolute(place):  # a device may now transfer a buffer
                writes.add(INDIRECT)
    may_fail = any(instr.callee == CHECK_FAILED for instr in graph.instructions())
    return Effects(frozenset(reads), frozenset(writes), may_fail)
