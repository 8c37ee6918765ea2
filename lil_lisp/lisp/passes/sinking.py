"""Change a value as late as possible, so that its old and new forms need not both be kept."""

from collections import defaultdict

from lil_lisp.lisp.flow.analysis import dominance_of
from lil_lisp.lisp.flow.graph import FlowBlock, FlowGraph, Instruction, Operand, users


def _can_wait(step: Instruction, using: dict[Operand, list[FlowBlock]]) -> bool:
    if not step.is_pure or len(step.results) != 1 or len(step.reads()) != 1 or step.detail == "pinned":
        return False
    return step.op == "add" or len(using[step.reads()[0]]) > 1


def sink_steps(graph: FlowGraph) -> None:
    """Move each change to one value down to its first use, if one block leads to all. Needs SSA form."""
    dominance = dominance_of(graph)
    innermost_loop = {block: header for header, body in dominance.loops.items() for block in body}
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
            if _can_wait(step, using) and (places := using[step.results[0]]):
                first = places[0]
                is_no_busier = innermost_loop.get(first) is innermost_loop.get(block)
                if is_no_busier and all(dominance.dominates(first, place) for place in places):
                    waiting[step.results[0]] = step
                    continue
            block.code.append(step)
