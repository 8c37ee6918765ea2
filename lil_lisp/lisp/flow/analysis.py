"""Facts about a graph: order, dominance, loops, liveness and uses."""

from collections import Counter
from collections.abc import Callable
from functools import cached_property, wraps
from operator import methodcaller
from typing import Any, Generic, TypeVar

from lil_lisp.lisp.flow.graph import Block, Edge, FlowGraph, Graph, Instruction, Operand, S, Temp, users

T = TypeVar("T")

PASSES = 8
_RAREST = 1 / 32
_DEEPEST_LOOP_WEIGHED = 6


def _about_shape(find: Callable[[Graph[Any]], T]) -> Callable[[Graph[Any]], T]:
    """Keep an answer until a block or an edge changes, which few passes do. Nobody may alter it."""

    @wraps(find)
    def remembered(graph: Graph[Any]) -> T:
        shape = [
            graph.blocks[0],
            len(graph.blocks),
            *[(x, edge, edge.target) for x in graph.blocks for edge in x.edges],
        ]
        if graph.known.get("shape") != shape:
            graph.known = {"shape": shape}
        if find not in graph.known:
            graph.known[find] = find(graph)
        return graph.known[find]

    return remembered


@_about_shape
def reverse_postorder(graph: Graph[S]) -> list[Block[S]]:
    """The reachable blocks, each before its successors except along a loop's back edge."""
    entry = graph.blocks[0]
    order, seen, path = [], {entry}, [(entry, entry.successors)]
    while path:
        block, waiting = path[-1]
        if not waiting:
            order.append(block)
            path.pop()
        elif (successor := waiting.pop()) not in seen:
            seen.add(successor)
            path.append((successor, successor.successors))
    return order[::-1]


@_about_shape
def has_loop(graph: Graph[S]) -> bool:
    rank = {block: n for n, block in enumerate(reverse_postorder(graph))}
    return any(rank[target] <= n for block, n in rank.items() for target in block.successors)


def remove_unreachable(graph: Graph[S]) -> None:
    reachable = set(reverse_postorder(graph))
    graph.blocks = [block for block in graph.blocks if block in reachable]


def incoming(graph: Graph[S]) -> dict[Block[S], list[tuple[Block[S], Edge[S]]]]:
    """For each block, the edges that lead to it, with the blocks that they leave."""
    found: dict[Block[S], list[tuple[Block[S], Edge[S]]]] = {block: [] for block in graph.blocks}
    for block in graph.blocks:
        for edge in block.edges:
            found[edge.target].append((block, edge))
    return found


class Dominance(Generic[S]):
    """Cooper, Harvey and Kennedy's iteration. Needs every block to be reachable."""

    def __init__(self, graph: Graph[S]) -> None:
        self.order = order = reverse_postorder(graph)
        self.incoming = incoming(graph)
        rank = {block: n for n, block in enumerate(order)}
        sources = [
            sorted((rank[source] for source, _ in self.incoming[block]), reverse=True) for block in order
        ]
        parents = {0: 0}
        changed = True
        while changed:
            changed = False
            for n in range(1, len(order)):
                common, *others = (source for source in sources[n] if source in parents)
                for other in others:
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
        """The blocks of each loop, by its header, outer loops first."""
        found = {}
        for header in self.order:
            if waiting := self.latches(header):
                body = found[header] = {header}
                while waiting:
                    if (block := waiting.pop()) not in body:
                        body.add(block)
                        waiting += [source for source, _ in self.incoming[block]]
        return found

    def latches(self, header: Block[S]) -> list[Block[S]]:
        """The blocks that go round again to `header`."""
        return [source for source, _ in self.incoming[header] if self.dominates(header, source)]


@_about_shape
def dominance_of(graph: Graph[S]) -> Dominance[S]:
    return Dominance(graph)


@_about_shape
def frequencies(graph: Graph[S]) -> dict[Block[S], float]:
    """A guess at how often each block runs in a call: a loop makes several passes, and a branch is even."""
    dominance = dominance_of(graph)
    loops = dominance.loops
    around: dict[Block[S], list[Block[S]]] = {block: [] for block in dominance.order}
    for header, body in loops.items():
        for block in body:
            around[block].append(header)

    def loop_left(block: Block[S], target: Block[S]) -> Block[S] | None:
        return next((header for header in around[block] if target not in loops[header]), None)

    exits = Counter(loop_left(block, target) for block in around for target in block.successors)
    often, entered = dict.fromkeys(dominance.order, 0.0), dict[Block[S], float]()
    often[graph.blocks[0]], done = 1, set()
    for block in dominance.order:
        done.add(block)
        often[block] = entered[block] = max(often[block], _RAREST)
        if block in loops and len(around[block]) <= _DEEPEST_LOOP_WEIGHED:
            often[block] *= PASSES
        staying = [target for target in block.successors if not loop_left(block, target)]
        for target in block.successors:
            if target not in done:
                left = loop_left(block, target)
                often[target] += entered[left] / exits[left] if left else often[block] / len(staying)
    return often


class Liveness(Generic[S]):
    """The Temps that may yet be read, on entering each block (less its parameters) and on leaving it."""

    def __init__(
        self,
        graph: Graph[S],
        reads: Callable[[S], list[Temp]] = methodcaller("reads"),
        writes: Callable[[S], list[Temp]] = methodcaller("writes"),
    ) -> None:
        order = reverse_postorder(graph)[::-1]
        self.before: dict[Block[S], set[Temp]] = {}
        self.after: dict[Block[S], set[Temp]] = {}
        written = {}
        for block in order:
            self.after[block] = {arg for edge in block.edges for arg in edge.args if type(arg) is Temp}
            live, written[block] = set(self.after[block]), set(block.parameters)
            for step in reversed(block.code):
                results = writes(step)
                written[block].update(results)
                live.difference_update(results)
                live.update(reads(step))
            self.before[block] = live.difference(block.parameters)
        changed, may_change_again = True, has_loop(graph)
        while changed:
            changed = False
            for block in order:
                after, known = self.after[block], len(self.before[block])
                for edge in block.edges:
                    after |= self.before[edge.target]
                self.before[block] |= after - written[block]
                changed |= may_change_again and len(self.before[block]) != known


def use_counts(graph: FlowGraph) -> Counter[Operand]:
    return Counter(arg for block in graph.blocks for user in users(block) for arg in user.args)


def definitions(graph: FlowGraph) -> dict[Operand, Instruction]:
    """In SSA form, the instruction that makes each Temp. Parameters have none."""
    return {result: step for step in graph.instructions() for result in step.results}


def passed_values(graph: FlowGraph) -> dict[Temp, list[Operand]]:
    """What the edges give to each parameter."""
    return {
        parameter: [edge.args[n] for _, edge in arriving]
        for block, arriving in incoming(graph).items()
        for n, parameter in enumerate(block.parameters)
    }
