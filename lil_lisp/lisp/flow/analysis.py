"""Analyses of either kind of graph: block order, dominators, loops, frequencies, liveness and uses."""

from collections import Counter, defaultdict
from collections.abc import Callable
from functools import cached_property, wraps
from typing import Any, Generic, TypeVar

from lil_lisp.lisp.flow.graph import Block, Edge, FlowGraph, Graph, Instruction, Operand, S, Temp

T = TypeVar("T")

ASSUMED_ITERATIONS = 8  # of every loop
_LEAST_FREQUENCY = 1 / 32  # in executions for each call
_DEEPEST_LOOP_WEIGHED = 6
# The odds on an edge, against an ordinary one.
_ODDS_OF_EQUALITY, _ODDS_OF_ENTERING_A_LOOP, _ODDS_OF_STOPPING = 0.5, 3, 0.01


def _cached_by_shape(find: Callable[[Graph[Any]], T]) -> Callable[[Graph[Any]], T]:
    """Cache an analysis until a block or an edge changes. Callers must not alter the result."""

    @wraps(find)
    def cached(graph: Graph[Any]) -> T:
        edges = [(x, edge, edge.target) for x in graph.blocks for edge in x.edges]
        shape = graph.blocks[0], len(graph.blocks), edges
        if graph.analyses.get("shape") != shape:
            graph.analyses = {"shape": shape}
        if find not in graph.analyses:
            graph.analyses[find] = find(graph)
        return graph.analyses[find]

    return cached


@_cached_by_shape
def reverse_postorder(graph: Graph[S]) -> list[Block[S]]:
    """Order the reachable blocks so that each precedes its successors, back edges aside."""
    entry = graph.blocks[0]
    order, seen, path = [], {entry}, [(entry, entry.successors)]
    while path:
        block, worklist = path[-1]
        if not worklist:
            order.append(block)
            path.pop()
        elif (successor := worklist.pop()) not in seen:
            seen.add(successor)
            path.append((successor, successor.successors))
    return order[::-1]


@_cached_by_shape
def has_loop(graph: Graph[S]) -> bool:
    rank = {block: n for n, block in enumerate(reverse_postorder(graph))}
    return any(rank[target] <= n for block, n in rank.items() for target in block.successors)


def remove_unreachable(graph: Graph[S]) -> None:
    reachable = set(reverse_postorder(graph))
    graph.blocks = [block for block in graph.blocks if block in reachable]


def incoming(graph: Graph[S]) -> dict[Block[S], list[tuple[Block[S], Edge[S]]]]:
    """Map each block to the edges that lead to it, with the blocks that they leave."""
    found: dict[Block[S], list[tuple[Block[S], Edge[S]]]] = {block: [] for block in graph.blocks}
    for block in graph.blocks:
        for edge in block.edges:
            found[edge.target].append((block, edge))
    return found


class Dominance(Generic[S]):
    """The dominator tree, by Cooper, Harvey and Kennedy's algorithm. Every block must be reachable."""

    def __init__(self, graph: Graph[S]) -> None:
        self.order = order = reverse_postorder(graph)
        self.incoming = incoming(graph)
        rank = {block: n for n, block in enumerate(order)}
        sources = [
            sorted([rank[source] for source, _ in self.incoming[block]], reverse=True) for block in order
        ]
        parents = {0: 0}
        changed = True
        while changed:
            changed = False
            for n in range(1, len(order)):
                common = -1
                for other in sources[n]:
                    if other not in parents:
                        continue
                    if common < 0:
                        common = other
                    while common != other:
                        common, other = (
                            (parents[common], other) if common > other else (common, parents[other])
                        )
                changed |= parents.get(n) != common
                parents[n] = common
        self.parents = {order[n]: order[parents[n]] for n in range(1, len(order))}
        # Number the tree so that each block's descendants are a run of numbers.
        sizes = [1] * len(order)
        for n in range(len(order) - 1, 0, -1):
            sizes[parents[n]] += sizes[n]
        starts, free = [0] * len(order), [1] * len(order)
        for n in range(1, len(order)):
            starts[n] = free[parents[n]]
            free[parents[n]] += sizes[n]
            free[n] = starts[n] + 1
        self._spans = {block: range(starts[n], starts[n] + sizes[n]) for n, block in enumerate(order)}

    def dominates(self, above: Block[S], below: Block[S]) -> bool:
        return self._spans[below].start in self._spans[above]

    def preorder(self) -> list[Block[S]]:
        return sorted(self.order, key=lambda block: self._spans[block].start)

    @cached_property
    def loops(self) -> dict[Block[S], set[Block[S]]]:
        """Find the natural loops: the blocks of each, by its header, outer loops first."""
        found = {}
        for header in self.order:
            if worklist := self.latches(header):
                body = found[header] = {header}
                while worklist:
                    if (block := worklist.pop()) not in body:
                        body.add(block)
                        worklist += [source for source, _ in self.incoming[block]]
        return found

    def latches(self, header: Block[S]) -> list[Block[S]]:
        """Return the blocks that have a back edge to `header`."""
        return [source for source, _ in self.incoming[header] if self.dominates(header, source)]


@_cached_by_shape
def dominance_of(graph: Graph[S]) -> Dominance[S]:
    return Dominance(graph)


def frequencies(graph: Graph[S]) -> dict[Block[S], float]:
    """Estimate how often each block runs in a call."""
    return _profile(graph)[0]


def edge_frequencies(graph: Graph[S]) -> dict[Edge[S], float]:
    """Estimate how often each edge is taken in a call."""
    return _profile(graph)[1]


def _odds(block: Block[Any], edge: Edge[Any], loops: dict[Block[Any], set[Block[Any]]]) -> float:
    """Guess how likely an edge is beside its block's others, by heuristics like Ball and Larus's."""
    target = edge.target
    if target.last.opcode == "stop":
        return _ODDS_OF_STOPPING
    if block.last.opcode != "branch":
        return 1
    if target.last.opcode == "switch":
        return len(target.edges)
    odds = 1.0
    tests_bits = len(block.code) > 1 and block.code[-2].opcode in ("and", "bit", "bitb")
    if block.last.condition == ("eq" if edge is block.edges[0] else "ne") and not tests_bits:
        odds *= _ODDS_OF_EQUALITY
    ahead = target.successors[0] if target.last.opcode == "jump" and target not in loops else target
    return odds * _ODDS_OF_ENTERING_A_LOOP if ahead in loops and block not in loops[ahead] else odds


@_cached_by_shape
def _profile(graph: Graph[S]) -> tuple[dict[Block[S], float], dict[Edge[S], float]]:
    dominance = dominance_of(graph)
    loops = dominance.loops
    enclosing: dict[Block[S], list[Block[S]]] = {block: [] for block in dominance.order}
    for header, body in loops.items():
        for block in body:
            enclosing[block].append(header)

    def loop_left(block: Block[S], target: Block[S]) -> Block[S] | None:
        return next((header for header in enclosing[block] if target not in loops[header]), None)

    odds = {edge: _odds(block, edge, loops) for block in enclosing for edge in block.edges}
    left = {edge: loop_left(block, edge.target) for block in enclosing for edge in block.edges}
    exits: defaultdict[Block[S] | None, float] = defaultdict(float)
    for edge, loop in left.items():
        exits[loop] += odds[edge]
    frequency, entered = dict.fromkeys(dominance.order, 0.0), dict[Block[S], float]()
    frequency[graph.blocks[0]], taken = 1, dict[Edge[S], float]()
    for block in dominance.order:
        runs = entered[block] = max(frequency[block], _LEAST_FREQUENCY)
        if block in loops and len(enclosing[block]) <= _DEEPEST_LOOP_WEIGHED:
            runs *= ASSUMED_ITERATIONS
        frequency[block] = runs
        staying = sum(odds[edge] for edge in block.edges if not left[edge])
        for edge in block.edges:
            loop = left[edge]
            share = odds[edge] * (entered[loop] / exits[loop] if loop else runs / staying)
            taken[edge] = min(share, runs / 2) if loop else share
            if edge.target not in entered:
                frequency[edge.target] += share
    return frequency, taken


class Liveness(Generic[S]):
    """Live-variable analysis, by backward iteration to a fixed point.
    `before` has the Temps live on entry to each block, less its parameters, and `after` those on exit.
    """

    def __init__(
        self,
        graph: Graph[S],
        reads: Callable[[S], list[Temp]] | None = None,
        writes: Callable[[S], list[Temp]] | None = None,
    ) -> None:
        order, kind = reverse_postorder(graph)[::-1], type(graph.blocks[0].last)
        reads, writes = reads or kind.reads, writes or kind.writes
        before: dict[Block[S], set[Temp]] = {}
        self.before, self.after = before, dict[Block[S], set[Temp]]()
        written, has_back_edge = {}, False
        for block in order:
            after = self.after[block] = set()
            for edge in block.edges:
                if edge.args:
                    after.update([arg for arg in edge.args if type(arg) is Temp])
                if edge.target in before:
                    after |= before[edge.target]
                else:
                    has_back_edge = True
            live, killed = set(after), set(block.parameters)
            for instr in reversed(block.code):
                if results := writes(instr):
                    killed.update(results)
                    live.difference_update(results)
                live.update(reads(instr))
            live.difference_update(block.parameters)
            before[block], written[block] = live, killed
        changed = has_back_edge
        while changed:
            changed = False
            for block in order:
                after = self.after[block]
                for edge in block.edges:
                    if news := before[edge.target] - after:
                        after |= news
                        before[block] |= news - written[block]
                        changed = True


def use_counts(graph: FlowGraph) -> Counter[Operand]:
    operands: list[Operand] = []
    for block in graph.blocks:
        for instr in block.code:
            operands += instr.args
        for edge in block.edges:
            operands += edge.args
    return Counter(operands)


def definitions(graph: FlowGraph) -> dict[Operand, Instruction]:
    """Map each Temp to the instruction that defines it. Needs SSA form. Parameters have none."""
    return {result: instr for block in graph.blocks for instr in block.code for result in instr.results}


def passed_values(graph: FlowGraph) -> dict[Temp, list[Operand]]:
    """Map each block parameter to the values that the edges give it."""
    passed: dict[Temp, list[Operand]] = {each: [] for block in graph.blocks for each in block.parameters}
    for block in graph.blocks:
        for edge in block.edges:
            for n, parameter in enumerate(edge.target.parameters):
                passed[parameter].append(edge.args[n])
    return passed
