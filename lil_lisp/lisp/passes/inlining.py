"""Inlining: replace a call by a copy of the callee's graph.

Needs SSA form, in the caller and in the callee, which must have no frame. Splits the block at the call.

    t9 = call &twice, t8
    jump -> b1(t8);  b1(t10): t11 = add t10, t10; jump -> b2(t11);  b2(t9):
"""

from collections.abc import Callable

from lil_lisp.lisp.flow.analysis import dominance_of, has_loop, remove_unreachable
from lil_lisp.lisp.flow.graph import FlowBlock, FlowEdge, FlowGraph, Instruction, Operand, Temp, jump
from lil_lisp.lisp.front.tree import Function
from pdp11.named_tuples import NamedTuple


class CallSite(NamedTuple):
    callee: Function
    is_in_loop: bool
    constant_count: int  # among its arguments


def inline_calls(graph: FlowGraph, body_to_inline: Callable[[CallSite], FlowGraph | None]) -> None:
    """Inline each direct call for which `body_to_inline` gives a graph."""
    blocks = []
    looping = set().union(*dominance_of(graph).loops.values()) if has_loop(graph) else set()
    for block in graph.blocks:
        is_in_loop = block in looping
        instrs, edges, block.code = block.code, block.edges, []
        blocks.append(block)
        for instr in instrs:
            callee = None
            if isinstance(instr.callee, Function):
                callee = body_to_inline(
                    CallSite(instr.callee, is_in_loop, len(instr.args[1:]) - len(instr.reads()))
                )
            if callee is None or not _matches(instr, callee):
                block.code.append(instr)
                continue
            after = FlowBlock(instr.results)
            copied = copy_blocks(callee, graph, after)
            for each in (x for new in copied for x in new.code if callee.function.in_library):
                each.position = instr.position  # the user's line says more than ours
            block.code.append(jump(instr.position))
            block.edges = [FlowEdge(copied[0], instr.args[1:])]
            blocks += [*copied, after]
            block = after
        block.edges = edges
    graph.blocks = blocks
    remove_unreachable(graph)


def _matches(call: Instruction, callee: FlowGraph) -> bool:
    """Check that a call matches its callee, as one through a coerced pointer may not."""
    returns = [block.last for block in callee.blocks if block.last.opcode == "return"]
    has_results = all(len(each.args) >= len(call.results) for each in returns)
    return has_results and len(call.args) - 1 == len(callee.blocks[0].parameters)


def copy_graph(graph: FlowGraph) -> FlowGraph:
    copy = FlowGraph(graph.function, frame_size=graph.frame_size, tracker=type(graph.tracker)())
    copy.blocks = copy_blocks(graph, copy)
    return copy


def copy_blocks(callee: FlowGraph, caller: FlowGraph, after: FlowBlock | None = None) -> list[FlowBlock]:
    """Copy the callee's blocks with new Temps of the caller's. Returns become jumps to `after`."""
    temps: dict[Temp, Temp] = {}

    def renamed(temp: Temp) -> Temp:
        return temps.get(temp) or temps.setdefault(temp, caller.new_temp())

    def operands(args: list[Operand]) -> list[Operand]:
        return [renamed(arg) if type(arg) is Temp else arg for arg in args]

    copies = {block: FlowBlock(list(map(renamed, block.parameters))) for block in callee.blocks}
    for block, copy in copies.items():
        copy.code = [
            instr.copy(list(map(renamed, instr.results)), operands(instr.args)) for instr in block.code
        ]
        copy.edges = [FlowEdge(copies[edge.target], operands(edge.args)) for edge in block.edges]
        if after and copy.last.opcode == "return":
            copy.edges = [FlowEdge(after, copy.last.args[: len(after.parameters)])]
            copy.code[-1] = jump(copy.last.position)
    caller.tracker.copy(callee.tracker, copies.values(), temps)
    return list(copies.values())
