"""Describe the variables of optimised code for the debugger, by watching each function go through the stages.

`flow/variable_values.py` tells which Temp each variable is, `back/value_locations.py` where that Temp lies,
and `flow/dependents.py` whether the variable may be changed there.
"""

from collections.abc import Callable, Mapping
from typing import Any

from lap import debug_info
from lap.debug_info import OPTIMISED_OUT, Cached, Constant, Framed, Place, Scope, Words, scoped
from lil_lisp.lisp.back.machine import MachineBlock, MachineGraph, MachineInstruction
from lil_lisp.lisp.back.value_locations import Holders, ValueLocations
from lil_lisp.lisp.flow.analysis import incoming
from lil_lisp.lisp.flow.dependents import Dependents, is_intact
from lil_lisp.lisp.flow.graph import LOCALS, Const, FlowBlock, FlowGraph, Graph, Instruction, Operand, Temp
from lil_lisp.lisp.flow.memory import Location
from lil_lisp.lisp.flow.variable_values import (
    Binding,
    Bindings,
    Promoted,
    VariableValues,
    bind_variables,
    bindings_at,
    origin_of,
)
from lil_lisp.lisp.front import tree
from pdp11.records import replace

_CODE_MOTION = ("common", "hoist", "sink", "rematerialise")
_NOTHING_KNOWN = Holders({}, {}, 0, is_under_way=True)


class OptimisedVariables:
    """An observer of the stages. After the last, every instruction has a scope that locates its variables."""

    def __init__(
        self,
        visible: Mapping[Scope, tuple[tree.Variable, ...]],
        address_of: Callable[[tree.Global, int], Place],
    ) -> None:
        self.visible, self.address_of = visible, address_of
        self.homes: dict[tree.Variable, list[Temp] | Location] = {}
        self.order: dict[Instruction, tuple[FlowBlock, int]] = {}  # as the stage before left it
        # These describe the function whose code is being generated.
        self.flow: FlowGraph
        self.graph: MachineGraph
        self.dependents: Dependents
        self.locations: ValueLocations
        self.holders: dict[MachineInstruction, Holders] = {}
        self.blocks: set[MachineBlock] = set()

    def observe(self, stage: str, graph: Graph[Any]) -> None:
        if stage == "lower":
            self.homes |= graph.homes
            bind_variables(graph, self.visible)
        elif stage == "ssa" and isinstance(graph.tracker, VariableValues):
            graph.tracker.record_source(graph)
        elif stage in _CODE_MOTION:
            self.note_motion(graph, is_merging=stage == "common")
        elif stage == "returns":
            self.flow, self.dependents = graph, Dependents(graph, origin_of)
        elif stage == "select":
            self.note_selection(graph)
        elif stage == "probe":
            self.holders, self.blocks = self.locations.follow(graph), set(graph.blocks)
        elif stage == "merge-tails":
            self.write_scopes(graph)
        elif stage == "share-jumps":
            self.hide_at_shared_jumps(graph)
        if stage in ("bits", "induction", "unroll", *_CODE_MOTION):
            self.order = {instr: (x, n) for x in graph.blocks for n, instr in enumerate(x.code)}

    def note_motion(self, graph: FlowGraph, is_merging: bool) -> None:
        """Mark the instructions that a stage has moved or made. One that serves two paths has no values."""
        for block in graph.blocks:
            latest = 0
            for instr in block.code[:-1]:
                home, index = self.order.get(instr, (None, 0))
                bindings = bindings_at(instr.position)
                if bindings and bindings.origin and (home is not block or index < latest):
                    bindings.origin.is_altered = True
                    if is_merging:
                        instr.position = instr.position._replace(debug_info=bindings.mapped(lambda _: None))
                latest = max(latest, index) if home is block else latest

    def note_selection(self, graph: MachineGraph) -> None:
        """Give each instruction bindings of its own, with all the replacements applied."""
        tracker, wanted, origins = self.flow.tracker, set[Operand | None](), set()
        assert isinstance(tracker, VariableValues)
        for instr in graph.instructions():
            scope = debug_info.scope_at(instr.position)
            if found := bindings_at(instr.position) or (scope and Bindings(scope, None)):
                bindings = found.mapped(tracker.current)
                instr.position = instr.position._replace(debug_info=bindings)
                origins.add(bindings.origin)
                wanted.update(word.value for words in bindings.variables.values() for word in words)
                wanted.update(value for each in bindings.promoted for value in (each.base, each.value))
        for block in self.flow.blocks:  # an instruction that is folded into a later line runs only then
            for folded in (x for x in block.code if origin_of(x) not in origins):
                lines = {x.position.line for x in block.code if not set(folded.results).isdisjoint(x.args)}
                if (origin := origin_of(folded)) and lines - {folded.position.line}:
                    origin.is_altered = True
        self.locations = ValueLocations(self.flow, graph, {x for x in wanted if type(x) is Temp})

    def write_scopes(self, graph: MachineGraph) -> None:
        """Turn bindings into scopes. A merged tail stands for several lines, and so shows no variables."""
        self.graph = graph
        for block in graph.blocks:
            for instr in block.code:
                if bindings := bindings_at(instr.position):
                    holders = self.holders.get(instr) if block in self.blocks else None
                    is_heading = instr.position == graph.function.position  # the arguments are on their way
                    scope = self.scope(bindings, holders or _NOTHING_KNOWN, is_heading)
                    instr.position = scoped(instr.position, scope)

    def hide_at_shared_jumps(self, graph: MachineGraph) -> None:
        for block, edges in incoming(graph).items():
            instr = block.code[0]
            is_shared = len(edges) > 1 or block not in self.blocks
            scope = debug_info.scope_at(instr.position)
            if scope and is_shared and instr.opcode in ("jump", "return"):
                variables = tuple(each._replace(place=OPTIMISED_OUT) for each in scope.variables)
                cached = tuple(each._replace(value=None) for each in scope.cached)
                instr.position = scoped(instr.position, replace(scope, variables=variables, cached=cached))

    # Places.

    def scope(self, bindings: Bindings, holders: Holders, is_heading: bool) -> Scope:
        variables = []
        visible = self.visible.get(bindings.scope, ())
        for variable, described in zip(visible, bindings.scope.variables, strict=True):
            place = self.place_of(variable, bindings, holders, is_heading)
            is_reference = isinstance(described.place, debug_info.Deferred)
            variables.append(described._replace(place=debug_info.Deferred(place) if is_reference else place))
        cached = tuple(self.cached(each, holders) for each in bindings.promoted)
        return replace(bindings.scope, variables=tuple(variables), cached=cached)

    def place_of(
        self, variable: tree.Variable, bindings: Bindings, holders: Holders, is_heading: bool
    ) -> Place:
        if isinstance(home := self.homes.get(variable), Location):
            offset = self.graph.from_entry(home.displacement)
            is_filled = bindings.origin and not is_heading and holders.sp <= offset
            return Framed(offset) if is_filled else OPTIMISED_OUT
        words = bindings.variables.get(variable, ())
        places = [self.word(value, holders) for value, _ in words]
        if not places or None in places:
            return OPTIMISED_OUT
        others = [x for other, found in bindings.variables.items() if other is not variable for x in found]
        copies = tuple(self.copies(word, holders) for word in words)
        taken = [place for word in others for place in self.copies(word, holders)]
        everywhere = [*taken, *(place for each in copies for place in each)]
        if not all(copies):
            why = "the optimiser has left it no place of its own"
        elif any(everywhere.count(place) > 1 for each in copies for place in each):
            why = "it shares its place with another variable"
        elif not all(is_intact(uses, self.dependents.slice(value)) for value, uses in words):
            why = "the optimiser has relied on its value"
        else:
            why = "the code has already begun to use it" if holders.is_under_way else ""
        return Words(tuple((None, place) for place in places), copies, why)

    def copies(self, word: Binding, holders: Holders) -> tuple[Place, ...]:
        """List all the places that hold exactly this word. A constant has none."""
        if type(word.value) is not Temp or holders.constant(word.value):
            return ()
        return tuple(place for place, amount in holders.of(word.value) if not amount)

    def word(self, value: Operand | None, holders: Holders) -> Place | None:
        if type(value) is Temp:
            for place, amount in () if holders.constant(value) else holders.of(value):
                return debug_info.Sum(place, amount) if amount else place
            value = holders.constant(value)
        if not isinstance(value, Const) or holders is _NOTHING_KNOWN:
            return None
        held = (place for place, found in holders.places.items() if found == value)
        return self.constant(value) or next(held, None)

    def constant(self, value: Const) -> Place | None:
        if isinstance(value.label, tree.Global):
            return self.address_of(value.label, value.value)
        if value.label is LOCALS:
            return debug_info.AddressOf(Framed(self.graph.from_entry(value)))
        return Constant(value.value) if value.label is None else None

    def cached(self, promoted: Promoted, holders: Holders) -> Cached:
        base = self.constant(x) if isinstance(x := promoted.base, Const) else self.word(x, holders)
        value, displacement = self.word(promoted.value, holders), self.constant(promoted.displacement)
        return Cached(base, displacement, promoted.width, value, promoted.is_stale)
