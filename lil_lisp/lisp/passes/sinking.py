"""Step a variable as late as possible, so that its old and new values need not both be kept."""

from collections import defaultdict

from lil_lisp.lisp.flow.analysis import Dominance
from lil_lisp.lisp.flow.graph import FlowBlock, FlowGraph, Instruction, Operand, number, users


def sink_steps(graph: FlowGraph) -> None:
    """Move each addition of a constant down to its first use, if one block leads to all. Needs SSA form."""
    dominance = Dominance(graph)
    innermost_loop = {block: header for header, body in dominance.loops().items() for block in body}
    using: defaultdict[Operand, list[FlowBlock]] = defaultdict(list)
    for block in dominance.order:
        for user in users(block):
            for arg in user.args:
                using[arg].append(block)
    waiting: dict[Operand, Instruction] = {}
    for block in dominance.order:
        steps, block.code = block.code, []
        for step in steps:
            passed = [arg for edge in block.edges for arg in edge.args] if step is steps[-1] else []
            for arg in (*passed, *step.args):
                if arg in waiting:
                    block.code.append(waiting.pop(arg))
            if step.op == "add" and number(step.args[1]) is not None and (places := using[step.results[0]]):
                first = places[0]
                is_no_busier = innermost_loop.get(first) is innermost_loop.get(block)
                if is_no_busier and all(dominance.dominates(first, place) for place in places):
                    waiting[step.results[0]] = step
                    continue
            block.code.append(step)
