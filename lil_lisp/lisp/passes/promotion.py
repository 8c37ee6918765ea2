"""Register promotion: keep a place in memory in a register, wherever that costs less than accessing it.

It forwards stores, shares loads, hoists loads and sinks stores out of loops, and drops dead stores.
Needs SSA form. Replaces loads and stores by moves, which it leaves for `simplify`, and may split edges.

    b1: t9 = load 0, &g; t10 = mul t9, 3; store 0, &g, t10; branch -> b1, b2
    b0: t8 = load 0, &g;  b1(t9): t10 = mul t9, 3; branch -> b1(t10), b2;  b2: store 0, &g, t10

On a PDP-11 an operand in memory is cheap and a register is dear, so removing every load that can be removed
makes worse code. Instead each stretch between two events has two choices: whether a register holds the
place's value, and whether memory is stale. A minimum cut makes them all at once, as in speculative partial
redundancy elimination. The busiest places choose first, and each raises the register pressure for the rest.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping
from itertools import pairwise
from math import inf
from typing import Literal

from lil_lisp.lisp.flow.aliasing import INDIRECT, MemoryModel, Place, Region
from lil_lisp.lisp.flow.analysis import dominance_of, edge_frequencies, frequencies
from lil_lisp.lisp.flow.graph import (
    LOCALS,
    FlowBlock,
    FlowEdge,
    FlowGraph,
    Instruction,
    MemoryWord,
    Operand,
    Temp,
    jump,
)
from lil_lisp.lisp.flow.min_cut import FORBIDDEN, Choices
from lil_lisp.lisp.flow.operations import OPAQUE, OPERATIONS
from lil_lisp.lisp.flow.pressure import REGISTER_COUNT, register_pressure
from lil_lisp.lisp.passes.promotion_costs import AccessCosts
from lil_lisp.lisp.passes.ssa import ssa
from pdp11.named_tuples import NamedTuple

# These keep the pass linear. The budget is in blocks, each counted once for every place weighed in it.
_MOST_WEBS, _LARGEST_WEB = 32, 6
_BUDGET, _BUDGET_A_BLOCK = 400, 2

_Accesses = list[tuple[FlowBlock, Instruction]]


class _Event(NamedTuple):
    """An instruction that concerns a place. Memory must be up to date for a read, and for a kill, after
    which a register no longer holds the value.
    """

    kind: Literal["load", "store", "read", "kill"]
    at: int  # its index in the block


class _Stretch(NamedTuple):
    """The two choices for the code between one event and the next."""

    held: int
    stale: int


def promote(
    graph: FlowGraph, memory: MemoryModel, clobber_count: Callable[[Instruction], int], for_size: bool
) -> bool:
    """Promote places to registers, and say whether there were any."""
    accesses: defaultdict[Place, _Accesses] = defaultdict(list)
    for block in graph.blocks:
        for instr in block.code:
            if instr.access and not instr.volatile:
                accesses[Place.of(instr)].append((block, instr))
    if not accesses:
        return False
    loops = dominance_of(graph).loops
    loop_of = {block: header for header, body in loops.items() for block in body}
    born_in = {x: block for block in graph.blocks for x in block.parameters}
    born_in |= {x: block for block in graph.blocks for instr in block.code for x in instr.results}

    def may_repeat(web: list[Place]) -> bool:
        [(block, instr), *others] = [each for place in web for each in accesses[place]]
        base = instr.args[0]
        home = born_in[base] if isinstance(base, Temp) else None
        return bool(others) or (block in loop_of and home not in loops[loop_of[block]])

    unshared = [place for place in accesses if memory.region(place) not in memory.shared]
    webs = list(filter(may_repeat, _webs(graph, unshared, born_in)))
    if not webs:
        return False
    function = _Function(graph, memory, clobber_count, for_size, born_in)
    webs.sort(key=lambda web: -sum(function.weights[block] for x in web for block, _ in accesses[x]))
    budget = _BUDGET + _BUDGET_A_BLOCK * len(graph.blocks)
    for web in webs[:_MOST_WEBS]:
        if budget > 0:
            budget -= _promote_web(function, {place: accesses[place] for place in web})
    return function.apply_edits()


def _webs(graph: FlowGraph, places: list[Place], born_in: dict[Temp, FlowBlock]) -> list[list[Place]]:
    """Phi translation: group each place whose base is a block parameter with what it is on each edge."""
    incoming = dominance_of(graph).incoming
    web_of = {place: [place] for place in places}
    for place in places:
        if isinstance(base := place.base, Temp) and base in born_in[base].parameters:
            for _, edge in incoming[born_in[base]]:
                web, other = web_of[place], web_of.get(_translated(place, edge), [])
                if web is not other and len(web) + len(other) <= _LARGEST_WEB:
                    web += other
                    web_of |= dict.fromkeys(other, web)
    return [web for place, web in web_of.items() if web[0] == place]


class _Function:
    """What all of a function's places have in common, and the edits that they have asked for."""

    def __init__(
        self,
        graph: FlowGraph,
        memory: MemoryModel,
        clobber_count: Callable[[Instruction], int],
        for_size: bool,
        born_in: dict[Temp, FlowBlock],
    ) -> None:
        self.graph, self.memory, self.born_in = graph, memory, born_in
        self.dominance = dominance_of(graph)
        self.weights = dict.fromkeys(graph.blocks, 1.0) if for_size else frequencies(graph)
        self.edge_weights = {} if for_size else edge_frequencies(graph)
        self.costs = AccessCosts(graph, for_size)
        self.pressures = register_pressure(graph, clobber_count)
        self.places = {instr: Place.of(instr) for instr in graph.instructions() if instr.access}
        self.places_in: defaultdict[Region, set[Place]] = defaultdict(set)
        for place in self.places.values():
            self.places_in[memory.region(place)].add(place)
        self.notable = {
            block: [
                (n, x)
                for n, x in enumerate(block.code)
                if x.access or x.opcode in OPAQUE or x.opcode == "return"
            ]
            for block in graph.blocks
        }
        self.returning = self.leading_to([x for x in graph.blocks if x.last.opcode == "return"])
        self.before: defaultdict[Instruction, list[Instruction]] = defaultdict(list)
        self.instead: dict[Instruction, list[Instruction]] = {}
        self.held_in: dict[Temp, MemoryWord] = {}
        self.along: defaultdict[tuple[FlowBlock, FlowEdge], list[Instruction]] = defaultdict(list)

    def leading_to(self, blocks: list[FlowBlock]) -> set[FlowBlock]:
        found = set(blocks)
        while blocks:
            sources = {source for source, _ in self.dominance.incoming[blocks.pop()]} - found
            found |= sources
            blocks += sources
        return found

    def is_critical(self, source: FlowBlock, edge: FlowEdge) -> bool:
        return len(source.edges) > 1 and len(self.dominance.incoming[edge.target]) > 1

    def apply_edits(self) -> bool:
        if not self.instead:
            return False
        split: defaultdict[FlowBlock, list[FlowBlock]] = defaultdict(list)
        for (source, edge), code in self.along.items():
            if source.last.opcode == "jump":
                self.before[source.last] += code
            else:
                onward = FlowEdge(edge.target, edge.args)
                edge.target, edge.args = FlowBlock([], [*code, jump(source.last.position)], [onward]), []
                split[source].append(edge.target)
        for block in self.graph.blocks:
            block.code = [
                each for x in block.code for each in (*self.before.get(x, ()), *self.instead.get(x, [x]))
            ]
        self.graph.blocks = [each for block in self.graph.blocks for each in (block, *split[block])]
        delayed = {code[0] for instr, code in self.instead.items() if not instr.results and len(code) == 1}
        self.graph.tracker.promote(self.graph, self.held_in, delayed)
        ssa(self.graph)
        return True


def _greatest_value(access: Instruction) -> float:
    return inf if not access.access or access.access.greatest is None else access.access.greatest


def _translated(place: Place, edge: FlowEdge) -> Place:
    """Return what a place at the start of a block is called on an edge into it."""
    if isinstance(place.base, Temp) and place.base in edge.target.parameters:
        return place._replace(base=edge.args[edge.target.parameters.index(place.base)])
    return place


def _promote_web(function: _Function, accesses: dict[Place, _Accesses]) -> int:
    """Make the choices for places that pass their values to one another, and ask for the edits.
    Return how many blocks were weighed.
    """
    choices, web = Choices(), dict[Place, _Promotion]()
    wanted = {place: [block for block, _ in each] for place, each in accesses.items()}
    for place in accesses:
        if isinstance(place.base, Temp) and place.base in (home := function.born_in[place.base]).parameters:
            for source, edge in function.dominance.incoming[home]:
                wanted.get(_translated(place, edge), []).append(source)
    for place, blocks in wanted.items():
        web[place] = _Promotion(function, place, accesses[place], blocks, choices, web)
    for promotion in web.values():
        for source, edge in promotion.edges:
            promotion.price_edge(source, edge)
    if chosen := choices.cheapest():
        for promotion in web.values():
            promotion.edit(chosen)
    return sum(len(promotion.events) for promotion in web.values())


class _Promotion:
    """The choices for one place. `wanted` has the blocks in which its value may be of use."""

    def __init__(
        self,
        function: _Function,
        place: Place,
        accesses: _Accesses,
        wanted: list[FlowBlock],
        choices: Choices,
        web: Mapping[Place, "_Promotion"],
    ) -> None:
        self.choices, self.web, self.register = choices, web, function.graph.new_temp()
        self.function, self.place, self.region = function, place, function.memory.region(place)
        # A slot in the frame serves several variables, so take the access that claims least about its value.
        self.example = max((instr for _, instr in accesses), key=_greatest_value)
        self.aliases = {x for x in function.places_in[self.region] if x != place and x.may_overlap(place)}
        is_named = any(instr.access and instr.access.is_named for _, instr in accesses)
        # A load from a variable cannot trap, and so may be made on a path that had none.
        self.may_speculate = place.is_fixed and (place.width == 1 or is_named)
        is_stored = any(OPERATIONS[instr.opcode].stores for _, instr in accesses)
        self.may_be_stale = is_stored and self.may_speculate and self.region != INDIRECT and not self.aliases
        self.home = function.born_in[place.base] if isinstance(place.base, Temp) else None
        self.is_translated = self.home is not None and place.base in self.home.parameters
        self.events = self.find_events([block for block, _ in accesses], wanted)
        self.nothing = _Stretch(*[choices.new(FORBIDDEN)] * 2)
        self.stretches: dict[FlowBlock, list[_Stretch]] = {}
        for block in self.events:
            self.price_block(block)
        self.edges = [each for block in self.events for each in function.dominance.incoming[block]]
        if self.may_be_stale:
            self.edges += [
                (x, edge) for x in self.events for edge in x.edges if edge.target not in self.events
            ]

    # Events.

    def find_events(
        self, accessing: list[FlowBlock], wanted: list[FlowBlock]
    ) -> dict[FlowBlock, list[_Event]]:
        """List the events in each block between where the value is known and where it is wanted."""
        worklist = [*accessing, self.home] if self.home and self.is_translated else accessing
        downstream = set(worklist)
        while worklist:
            for edge in worklist.pop().edges:
                if edge.target not in downstream:
                    downstream.add(edge.target)
                    worklist.append(edge.target)
        found, worklist = {}, [block for block in wanted if block in downstream]
        while worklist:
            if (block := worklist.pop()) not in found:
                events = found[block] = self.events_in(block)
                if (
                    block is not self.home
                    and next((x.kind for x in events if x.kind != "read"), None) != "kill"
                ):
                    worklist += [x for x, _ in self.function.dominance.incoming[block] if x in downstream]
        return found

    def events_in(self, block: FlowBlock) -> list[_Event]:
        events: list[_Event] = []
        for n, instr in self.function.notable[block]:
            if instr.access:
                other, stores = self.function.places[instr], OPERATIONS[instr.opcode].stores
                if instr.volatile:
                    if self.region == INDIRECT or other == self.place or other in self.aliases:
                        events.append(_Event("kill", n))
                elif other == self.place:
                    events.append(_Event("store" if stores else "load", n))
                elif stores and other in self.aliases:
                    events.append(_Event("kill", n))
            elif instr.opcode == "return":
                events += [_Event("read", n)] if self.region is not LOCALS else []
            else:
                effects = self.function.memory.effects(instr)
                if self.is_crowded(block, n) or self.function.memory.may_write(instr, self.region):
                    events.append(_Event("kill", n))
                elif self.region in effects.reads or effects.calls_out:
                    events.append(_Event("read", n))
        if block is self.home and not self.is_translated:  # each time, it is another place
            birth = next(n for n, instr in enumerate(block.code) if self.place.base in instr.results)
            events = [_Event("kill", birth), *(event for event in events if event.at >= birth)]
        return events

    def is_crowded(self, block: FlowBlock, index: int) -> bool:
        return self.function.pressures[block][index] >= REGISTER_COUNT

    def spans(self, block: FlowBlock) -> list[range]:
        """Return the instructions over which each of a block's stretches would need a register."""
        ends = [-1, *(event.at for event in self.events[block]), len(block.code) - 1]
        return [range(start + 1, end + 1) for start, end in pairwise(ends)]

    # Prices.

    def price_block(self, block: FlowBlock) -> None:
        function, choices, events = self.function, self.choices, self.events[block]
        weight, pressures = function.weights[block], function.pressures[block]
        stretches = self.stretches[block] = []
        for span, event in zip(self.spans(block), [None, *events], strict=True):
            if event.kind == "kill" if event else block is function.graph.blocks[0]:
                stretches.append(self.nothing)
                continue
            held = choices.new(weight * function.costs.holding(pressures[span.start : span.stop]))
            stale = self.nothing.stale
            # A loop that never ends is stopped from outside, by someone who may then look at memory.
            if self.may_be_stale and block in function.returning:
                stale = choices.new()
                choices.charge_without(stale, held, FORBIDDEN)
            stretches.append(_Stretch(held, stale))
        store = weight * function.costs.store(self.place)
        for n, (kind, at) in enumerate(events):
            before, after, instr = stretches[n], stretches[n + 1], block.code[at]
            if kind == "load":
                saving, extra = function.costs.sharing(instr)
                choices.charge(before.held, -weight * saving)
                choices.charge_without(after.held, before.held, weight * extra)
                choices.charge_without(before.stale, after.stale, store)
            elif kind == "store":
                choices.charge(after.stale, -store)
                if instr in function.costs.updates and n and events[n - 1].kind == "load":
                    reload = weight * function.costs.load(self.place)
                    choices.charge_without(after.held, stretches[n - 1].held, reload)
                else:
                    choices.charge(after.held, weight * function.costs.forwarding(instr))
            else:
                choices.charge(before.stale, store)
                choices.charge_without(after.held, before.held, FORBIDDEN)

    def ends_of(self, source: FlowBlock, edge: FlowEdge) -> tuple[_Stretch, _Stretch]:
        outside = [self.nothing]
        giver = self.web.get(_translated(self.place, edge))
        before = giver.stretches.get(source, outside) if giver else outside
        return before[-1], self.stretches.get(edge.target, outside)[0]

    def price_edge(self, source: FlowBlock, edge: FlowEdge) -> None:
        function, (before, after) = self.function, self.ends_of(source, edge)
        weight, costs = function.edge_weights.get(edge, 1), function.costs
        detour = costs.jump if function.is_critical(source, edge) else 0
        is_anticipated = [kind for kind, _ in self.events.get(edge.target, [])[:1]] == ["load"]
        load = weight * (costs.load(self.place) + detour)
        self.choices.charge_without(
            after.held, before.held, load if self.may_speculate or is_anticipated else FORBIDDEN
        )
        if self.may_be_stale:
            self.choices.charge_without(
                before.stale, after.stale, weight * (costs.store(self.place) + detour)
            )

    # Edits.

    def edit(self, chosen: set[int]) -> None:
        self.function.held_in[self.register] = self.place.base, self.place.displacement, self.place.width
        for block in self.events:
            self.edit_block(block, chosen)
        for source, edge in self.edges:
            self.edit_edge(source, edge, chosen)
        if (
            self.home
            and self.is_translated
            and self.stretches.get(self.home, [self.nothing])[0].held in chosen
        ):
            self.home.parameters = [*self.home.parameters, self.register]

    def edit_block(self, block: FlowBlock, chosen: set[int]) -> None:
        function, stretches, register = self.function, self.stretches[block], self.register
        for stretch, span in zip(stretches, self.spans(block), strict=True):
            for n in span if stretch.held in chosen else ():
                function.pressures[block][n] += 1
        for (kind, at), (before, after) in zip(self.events[block], pairwise(stretches), strict=True):
            instr = block.code[at]
            if before.stale in chosen and kind != "store" and not (kind == "load" and after.stale in chosen):
                function.before[instr].append(self.access(instr, [], [register]))
            if kind == "load" and before.held in chosen:
                function.instead[instr] = [Instruction("move", instr.results, [register], instr.position)]
            elif kind == "load" and after.held in chosen:
                keep = Instruction("move", [register], [*instr.results], instr.position)
                function.instead[instr] = [instr, keep]
            elif kind == "store" and after.held in chosen:
                opcode: Literal["move", "sext"] = "move" if self.place.width == 2 else "sext"
                keep = Instruction(opcode, [register], instr.args[2:], instr.position)
                function.instead[instr] = [keep] if after.stale in chosen else [instr, keep]

    def edit_edge(self, source: FlowBlock, edge: FlowEdge, chosen: set[int]) -> None:
        (before, after), register = self.ends_of(source, edge), self.register
        if before.stale in chosen and after.stale not in chosen:
            self.function.along[source, edge].append(self.access(source.last, [], [register]))
        elif after.held in chosen and edge.target is self.home:
            place = _translated(self.place, edge)
            passed = self.web[place].register if before.held in chosen else self.function.graph.new_temp()
            edge.args = [*edge.args, passed]
            if before.held not in chosen:
                load = self.access(source.last, [passed], [])
                load.args[0] = place.base
                self.function.along[source, edge].append(load)
        elif after.held in chosen and before.held not in chosen:
            self.function.along[source, edge].append(self.access(source.last, [register], []))

    def access(self, beside: Instruction, loaded: list[Temp], stored: list[Operand]) -> Instruction:
        """Make a load or a store of the place."""
        made = self.example.copy(loaded, [self.place.base, self.place.displacement, *stored])
        if self.place.width == 2:
            made.opcode = "store" if stored else "load"
        else:
            made.opcode = "storeb" if stored else "loadb"
        made.position = beside.position
        return made
