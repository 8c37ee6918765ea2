"""Order the blocks so that the busiest edges fall through."""

from lil_lisp.lisp.back.allocate import block_weights
from lil_lisp.lisp.back.machine import MachineBlock, MachineGraph
from lil_lisp.lisp.flow.analysis import remove_unreachable


def lay_out(graph: MachineGraph) -> None:
    _pass_over_empty_blocks(graph)
    weights = block_weights(graph, loop_weight=8)
    weights |= {block: 0 for block in graph.blocks if block.last.name == "stop"}
    rank = {block: n for n, block in enumerate(graph.blocks)}

    def worth(edge: tuple[MachineBlock, MachineBlock]) -> tuple[int, bool, bool, int]:
        # Falling through saves a jump whole, but a branch needs only one of its two ways to do so.
        source, target = edge
        distance = rank[target] - rank[source]
        return min(weights[source], weights[target]), source.last.name == "jump", distance > 0, -abs(distance)

    edges = [
        (block, target)
        for block in graph.blocks
        if block.last.name != "switch"
        for target in block.successors
    ]
    following: dict[MachineBlock, MachineBlock] = {}
    other_end = {block: block for block in graph.blocks}  # of each chain, by its first block and by its last
    heads = set(graph.blocks)
    for source, target in sorted(edges, key=worth, reverse=True):
        if source not in following and target in heads and other_end[source] is not target:
            following[source] = target
            heads.remove(target)
            first, last = other_end[source], other_end[target]
            other_end[first], other_end[last] = last, first
    order = []
    for head in sorted(heads, key=lambda head: (rank[head] > 0 and not weights[head], rank[head])):
        order.append(head)
        while order[-1] in following:
            order.append(following[order[-1]])
    graph.blocks = order


def _pass_over_empty_blocks(graph: MachineGraph) -> None:
    """Most of the blocks made for an edge's moves are empty once registers are chosen."""
    for block in reversed(graph.blocks):
        for edge in block.edges:
            seen = set()
            while len(edge.target.code) == 1 and edge.target.last.name == "jump" and edge.target not in seen:
                seen.add(edge.target)
                edge.target = edge.target.edges[0].target
    remove_unreachable(graph)
