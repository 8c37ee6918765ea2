"""Check that a pass has left a graph well formed. A failure here is our fault, not the user's."""

from typing import Any

from lil_lisp.lisp.flow.analysis import dominance_of, reverse_postorder
from lil_lisp.lisp.flow.graph import RESULT_COUNTS, FlowBlock, FlowGraph, Graph, Temp, users

_EDGE_COUNTS = {"jump": 1, "branch": 2, "return": 0, "jmp": 0, "stop": 0, "switch": None}


class MalformedGraph(Exception):
    pass


def require(graph: Graph[Any], fact: object, complaint: str) -> None:
    if not fact:
        raise MalformedGraph(f"{complaint}, in {graph.function.name}")


def verify_ending(graph: Graph[Any], names: list[str], edge_count: int) -> None:
    """`names` are those of one block's instructions."""
    require(graph, names and names[-1] in _EDGE_COUNTS, "a block has no terminator")
    require(graph, _EDGE_COUNTS.keys().isdisjoint(names[:-1]), "a terminator is in the middle of a block")
    require(graph, _EDGE_COUNTS[names[-1]] in (None, edge_count), "wrong number of edges")


def verify(graph: FlowGraph, in_ssa: bool) -> None:
    require(
        graph, set(reverse_postorder(graph)) == set(graph.blocks), "the blocks are not just those reachable"
    )
    for block in graph.blocks:
        verify_ending(graph, [step.op for step in block.code], len(block.edges))
        for step in block.code[:-1]:
            has_results = step.op == "call" or len(step.results) == RESULT_COUNTS.get(step.op, 1)
            require(graph, has_results, f"results of {step}")
        for edge in block.edges:
            require(graph, edge.target is not graph.blocks[0], "an edge leads to the entry")
            require(graph, len(edge.args) == len(edge.target.parameters), "an edge does not match its target")
    if in_ssa:
        _verify_ssa(graph)


def _verify_ssa(graph: FlowGraph) -> None:
    dominance = dominance_of(graph)
    homes: dict[Temp, FlowBlock] = {}

    def define(temps: list[Temp], block: FlowBlock) -> None:
        for temp in temps:
            require(graph, temp not in homes, f"{temp!r} is defined twice")
            homes[temp] = block

    for block in dominance.order:
        define(block.parameters, block)
        for user in users(block):
            for arg in user.args:
                if type(arg) is Temp:
                    is_defined = arg in homes and dominance.dominates(homes[arg], block)
                    require(graph, is_defined, f"{arg!r} is used too soon")
            define(getattr(user, "results", []), block)
