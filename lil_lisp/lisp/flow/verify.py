"""Check that a pass has left a graph well formed. A failure here is our fault, not the user's."""

from lil_lisp.lisp.flow.analysis import dominance_of, reverse_postorder
from lil_lisp.lisp.flow.graph import RESULT_COUNTS, TERMINATORS, FlowBlock, FlowGraph, Temp, users

_EDGE_COUNTS = {"jump": 1, "branch": 2, "return": 0, "stop": 0}


class MalformedGraph(Exception):
    pass


def verify(graph: FlowGraph, in_ssa: bool) -> None:
    def require(fact: object, complaint: str) -> None:
        if not fact:
            raise MalformedGraph(f"{complaint}, in {graph.function.name}")

    require(set(reverse_postorder(graph)) == set(graph.blocks), "the blocks are not just those reachable")
    for block in graph.blocks:
        require(block.code and block.last.op in TERMINATORS, "a block has no terminator")
        require(
            len(block.edges) == _EDGE_COUNTS.get(block.last.op, len(block.edges)), "wrong number of edges"
        )
        for step in block.code[:-1]:
            require(step.op not in TERMINATORS, "a terminator is in the middle of a block")
            require(
                step.op == "call" or len(step.results) == RESULT_COUNTS.get(step.op, 1), f"results of {step}"
            )
        for edge in block.edges:
            require(edge.target is not graph.blocks[0], "an edge leads to the entry")
            require(len(edge.args) == len(edge.target.parameters), "an edge does not match its target")
    if not in_ssa:
        return
    dominance = dominance_of(graph)
    homes: dict[Temp, FlowBlock] = {}

    def define(temps: list[Temp], block: FlowBlock) -> None:
        for temp in temps:
            require(temp not in homes, f"{temp!r} is defined twice")
            homes[temp] = block

    for block in dominance.order:
        define(block.parameters, block)
        for user in users(block):
            for arg in user.args:
                if type(arg) is Temp:
                    require(
                        arg in homes and dominance.dominates(homes[arg], block), f"{arg!r} is used too soon"
                    )
            define(getattr(user, "results", []), block)
