"""Bound the stack by the longest path through the call graph, with the handlers on top."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator

from lap.stack.routines import TRAP_FRAME, Routine, Routines
from pdp11.datapath import PRIORITY
from pdp11.named_tuples import NamedTuple
from pdp11.records import record

_LOWEST_INTERRUPT_VECTOR = 0o40  # those below are for traps, which no priority holds off

# How many activations of a routine there can be at once, if that is known although it calls itself.
Activations = Callable[[Routine], int | None]


class Link(NamedTuple):
    """One routine of a chain of calls, and the bytes that it holds while the next runs."""

    routine: Routine
    size: int
    through_pointer: bool = False  # is how it calls the next


Chain = tuple[Link, ...]


def size_of(chain: Chain) -> int:
    return sum(link.size for link in chain)


class Edge(NamedTuple):
    """A way to reach `callee`: any tail calls, and then a call. With no callee, it ends in a frame."""

    chain: Chain
    callee: Routine | None


@record(frozen=True)
class StackBound:
    """The most stack that a program needs, if no cycle is taken and no doubt matters."""

    chain: Chain  # the deepest, from the entry point
    handlers: tuple[Chain, ...]  # those that can be on the stack together, each without its trap's frame
    cycles: tuple[Chain, ...]  # each is one level of a recursion
    pointed_to: tuple[Routine, ...]  # the callees assumed for calls through pointers, if there are such calls
    doubts: tuple[tuple[Routine, str, int], ...]  # what could not be followed, with its address

    @property
    def size(self) -> int:
        return size_of(self.chain) + sum(TRAP_FRAME + size_of(each) for each in self.handlers)


def stack_bound(routines: Routines, activations: Activations = lambda _: None) -> StackBound:
    graph = _CallGraph(routines, activations)
    chain = graph.deepest(routines.entry)
    # A handler that runs at priority 7 shuts out every interrupt, so only one such can be active.
    nesting, exclusive = dict[int, Routine](), dict[int, Routine]()
    for vector, handler in routines.vectors.items():
        is_shut = routines.linked.word(vector + 2) & PRIORITY == PRIORITY
        (exclusive if is_shut and vector >= _LOWEST_INTERRUPT_VECTOR else nesting)[vector] = handler
    in_vectors = {*nesting.values(), *exclusive.values()}
    installed = [each for each in routines.pointed_to if each.is_handler and each not in in_vectors]
    handlers = [graph.deepest(each) for each in [*nesting.values(), *installed]]
    handlers += sorted(map(graph.deepest, exclusive.values()), key=size_of)[-1:]
    reached = list(dict.fromkeys(x.routine for edges in graph.edges.values() for e in edges for x in e.chain))
    pointer_calls = [each for each in reached if any(call.callee is None for call in each.calls)]
    doubts = [(each, what, address) for each in reached for what, address in each.doubts.items()]
    if not graph.pointed_to:
        doubts += [(each, "calls through a pointer", each.address) for each in pointer_calls]
    pointed_to = tuple(graph.pointed_to) if pointer_calls else ()
    return StackBound(chain, tuple(handlers), tuple(graph.cycles()), pointed_to, tuple(doubts))


def postorder(root: Routine, callees: Callable[[Routine], Iterable[Routine]]) -> Iterator[Routine]:
    """Yield the routines that `root` reaches, each after its callees except round a cycle."""
    seen, path = {root}, [(root, iter(callees(root)))]
    while path:
        if (callee := next(path[-1][1], None)) is None:
            yield path.pop()[0]
        elif callee not in seen:
            seen.add(callee)
            path.append((callee, iter(callees(callee))))


class _CallGraph:
    """The call graph. Leaving out the back edges of a depth-first search makes it acyclic."""

    def __init__(self, routines: Routines, activations: Activations) -> None:
        self.activations = activations
        self.pointed_to = [each for each in routines.pointed_to if not each.is_handler]
        self.edges: dict[Routine, list[Edge]] = {}
        self.longest: dict[Routine, tuple[int, Edge]] = {}  # in postorder
        self.back_edges: dict[Routine, list[tuple[Routine, Edge]]] = {}  # by callee, each with its caller

    def deepest(self, root: Routine) -> Chain:
        for routine in postorder(root, self._callees):
            if routine not in self.longest:
                self._measure(routine)
        chain: list[Link] = []
        callee: Routine | None = root
        while callee:
            _, (links, callee) = self.longest[callee]
            chain += links
        return tuple(chain)

    def _callees(self, routine: Routine) -> list[Routine]:
        if routine not in self.edges:
            self.edges[routine] = list(self._edges_from(routine))
        return [edge.callee for edge in self.edges[routine] if edge.callee]

    def _edges_from(self, start: Routine) -> Iterator[Edge]:
        """List the calls of a routine, and of all that it reaches by tail calls, which take no stack."""
        reached: dict[Routine, Chain] = {start: ()}
        for routine in (queue := [start]):
            yield Edge((*reached[routine], Link(routine, routine.frame)), None)
            for depth, known in routine.calls:
                for callee in [known] if known else self.pointed_to:
                    chain = (*reached[routine], Link(routine, depth, through_pointer=not known))
                    if depth > 0:
                        yield Edge(chain, callee)
                    elif callee not in reached:
                        reached[callee] = chain
                        queue.append(callee)
                if not known:
                    yield Edge((*reached[routine], Link(routine, depth)), None)

    def _measure(self, routine: Routine) -> None:
        """Find the longest path from a routine whose callees, except round a cycle, have been measured."""
        paths, own_level, count = [], 0, self.activations(routine)
        for edge in self.edges[routine]:
            if edge.callee is None or edge.callee in self.longest:
                paths.append(
                    (size_of(edge.chain) + (self.longest[edge.callee][0] if edge.callee else 0), edge)
                )
            elif count and edge.callee is routine:
                own_level = max(own_level, size_of(edge.chain))
            else:
                self.back_edges.setdefault(edge.callee, []).append((routine, edge))
        size, ((first, *rest), callee) = max(paths, key=lambda path: path[0])
        repeated = own_level * (count - 1) if count else 0
        self.longest[routine] = (
            size + repeated,
            Edge((first._replace(size=first.size + repeated), *rest), callee),
        )

    def cycles(self) -> Iterator[Chain]:
        """Yield, for each routine that a back edge leads to, the longest way round to it again."""
        ranks = {routine: n for n, routine in enumerate(self.longest)}
        for head, back_edges in self.back_edges.items():
            paths: dict[Routine, Chain] = {head: ()}
            for routine in reversed(self.longest):
                for links, callee in self.edges[routine] if routine in paths else ():
                    if callee and ranks[callee] < ranks[routine]:
                        paths[callee] = max(paths.get(callee, ()), paths[routine] + links, key=size_of)
            yield max((paths[caller] + edge.chain for caller, edge in back_edges), key=size_of)
