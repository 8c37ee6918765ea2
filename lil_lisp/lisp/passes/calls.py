"""Do without calls: turn tail recursion into loops, and copy callees into their callers."""

from collections.abc import Callable
from dataclasses import replace

from lil_lisp.lisp.flow.analysis import remove_unreachable
from lil_lisp.lisp.flow.graph import FlowBlock, FlowEdge, FlowGraph, Instruction, Operand, Temp, jump
from lil_lisp.lisp.front.tree import Function


def loop_tail_recursion(graph: FlowGraph) -> None:
    """Needs SSA form."""
    if graph.frame_size:  # an argument might point into the frame
        return
    tails = [block for block in graph.blocks if _ends_in_own_call(graph, block)]
    if not tails:
        return
    top = graph.blocks[0]
    parameters = [graph.new_temp() for _ in top.parameters]
    graph.blocks.insert(
        0, FlowBlock(parameters, [jump(graph.function.position)], [FlowEdge(top, [*parameters])])
    )
    for block in tails:
        call = block.code[-2]
        block.code[-2:], block.edges = [jump(call.position)], [FlowEdge(top, call.args[1:])]
    remove_unreachable(graph)


def _ends_in_own_call(graph: FlowGraph, block: FlowBlock) -> bool:
    if len(block.code) < 2 or (call := block.code[-2]).op != "call" or call.detail is not graph.function:
        return False
    if len(call.args) - 1 != len(graph.blocks[0].parameters):  # as a `funcall` with no signature may have it
        return False
    values: dict[Operand, Operand] = {}
    seen = set()
    while block.last.op == "jump" and len(block.edges[0].target.code) == 1 and block not in seen:
        seen.add(block)
        [edge] = block.edges
        block = edge.target
        values |= zip(block.parameters, [values.get(arg, arg) for arg in edge.args], strict=True)
    return block.last.op == "return" and [values.get(arg, arg) for arg in block.last.args] == call.results


def inline_calls(graph: FlowGraph, body_to_copy: Callable[[Function], FlowGraph | None]) -> None:
    """Needs SSA form, here and in the callees, which must have no frame."""
    blocks = []
    for block in graph.blocks:
        steps, edges, block.code = block.code, block.edges, []
        blocks.append(block)
        for step in steps:
            callee = (
                body_to_copy(step.detail) if step.op == "call" and isinstance(step.detail, Function) else None
            )
            if callee is None or not _fits(step, callee):
                block.code.append(step)
                continue
            after = FlowBlock(step.results)
            copied = _copy(callee, graph, after)
            for each in (x for new in copied for x in new.code if callee.function.in_library):
                each.position = step.position  # the user's line says more than ours
            block.code.append(jump(step.position))
            block.edges = [FlowEdge(copied[0], step.args[1:])]
            blocks += [*copied, after]
            block = after
        block.edges = edges
    graph.blocks = blocks
    remove_unreachable(graph)


def _fits(call: Instruction, callee: FlowGraph) -> bool:
    """A call through a pointer, coerced or without a signature, may not match the function."""
    returns = [block.last for block in callee.blocks if block.last.op == "return"]
    has_results = all(len(each.args) >= len(call.results) for each in returns)
    return has_results and len(call.args) - 1 == len(callee.blocks[0].parameters)


def _copy(callee: FlowGraph, caller: FlowGraph, after: FlowBlock) -> list[FlowBlock]:
    """The callee's blocks with the caller's Temps, going on to `after` where they would return."""
    temps: dict[Temp, Temp] = {}

    def renamed(temp: Temp) -> Temp:
        return temps.get(temp) or temps.setdefault(temp, caller.new_temp())

    def operands(args: list[Operand]) -> list[Operand]:
        return [renamed(arg) if type(arg) is Temp else arg for arg in args]

    copies = {block: FlowBlock(list(map(renamed, block.parameters))) for block in callee.blocks}
    for block, copy in copies.items():
        copy.code = [
            replace(step, results=list(map(renamed, step.results)), args=operands(step.args))
            for step in block.code
        ]
        copy.edges = [FlowEdge(copies[edge.target], operands(edge.args)) for edge in block.edges]
        if copy.last.op == "return":
            copy.edges = [FlowEdge(after, copy.last.args[: len(after.parameters)])]
            copy.code[-1] = jump(copy.last.position)
    return list(copies.values())
