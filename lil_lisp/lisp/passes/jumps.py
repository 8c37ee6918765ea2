"""Jump threading and block merging: bypass blocks that only jump, and join blocks that always run together.

Works in or out of SSA form. Changes edges, and removes blocks.

    b0: jump -> b1(0);  b1(t9): branch.eq t9, 0 -> b2, b3
    b0: jump -> b2
"""

from collections import Counter

from lil_lisp.lisp.flow.analysis import incoming, remove_unreachable, use_counts
from lil_lisp.lisp.flow.graph import (
    FlowBlock,
    FlowEdge,
    FlowGraph,
    Operand,
    Temp,
    jump,
    number,
    substitute,
    users,
)
from lil_lisp.lisp.passes.folding import holds


def straighten(graph: FlowGraph) -> bool:
    """Thread jumps and merge blocks, and say whether anything changed."""
    changed = _thread_edges(graph)
    remove_unreachable(graph)
    return _merge_blocks(graph) or changed


def take_edge(block: FlowBlock, edge: FlowEdge) -> None:
    """Replace the block's choice by a jump."""
    block.code[-1], block.edges = jump(block.last.position), [edge]


def _thread_edges(graph: FlowGraph) -> bool:
    passable = {block for block in graph.blocks if len(block.code) == 1}
    if with_parameters := [block for block in passable if block.parameters]:
        uses = use_counts(graph)
        passable.difference_update(x for x in with_parameters if not _parameters_are_local(x, uses))
    changed = False
    for block in reversed(graph.blocks):  # so that a chain of jumps is already short when we reach it
        for edge in block.edges:
            seen = set()  # a loop may have nothing in it
            while edge.target in passable and edge.target not in seen:
                seen.add(edge.target)
                given: dict[Operand, Operand] = dict(zip(edge.target.parameters, edge.args, strict=True))
                onward = _known_successor(edge.target, given)
                if onward is None or onward.target is edge.target:
                    break
                graph.tracker.forget(given)
                edge.target, edge.args = onward.target, [given.get(arg, arg) for arg in onward.args]
                changed = True
        match block.edges:
            case [one, other] if (one.target, one.args) == (other.target, other.args):
                take_edge(block, one)
                changed = True
    return changed


def _parameters_are_local(block: FlowBlock, uses: Counter[Operand]) -> bool:
    own = [arg for user in users(block) for arg in user.args]
    return all(uses[parameter] == own.count(parameter) for parameter in block.parameters)


def _known_successor(block: FlowBlock, given: dict[Operand, Operand]) -> FlowEdge | None:
    """Return the edge that a block is sure to take when its parameters have the `given` values."""
    if block.last.opcode == "branch":
        left, right = (number(given.get(arg, arg)) for arg in block.last.args)
        if left is not None and right is not None:
            return block.edges[0 if holds(block.last.condition, left, right) else 1]
    return block.edges[0] if block.last.opcode == "jump" else None


def _merge_blocks(graph: FlowGraph) -> bool:
    predecessor_counts = {block: len(edges) for block, edges in incoming(graph).items()}
    replacements: dict[Temp, Operand] = {}
    joined = set()
    for block in graph.blocks:
        while (
            block not in joined
            and block.last.opcode == "jump"
            and predecessor_counts[block.edges[0].target] == 1
        ):
            [edge] = block.edges
            replacements.update(zip(edge.target.parameters, edge.args, strict=True))
            block.code[-1:] = edge.target.code
            block.edges = edge.target.edges
            joined.add(edge.target)
    graph.blocks = [block for block in graph.blocks if block not in joined]
    substitute(graph, replacements)
    return bool(joined)
