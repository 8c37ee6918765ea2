"""Make loops cheaper each time round."""

from dataclasses import replace

from lil_lisp.lisp.flow.analysis import dominance_of, remove_unreachable
from lil_lisp.lisp.flow.graph import Const, FlowBlock, FlowEdge, FlowGraph, Instruction, Operand, Temp
from lil_lisp.lisp.flow.loops import find_loops


def rotate_loops(graph: FlowGraph, longest_test: int, only: FlowBlock | None = None) -> None:
    """Copy a loop's opening test to its foot, where one branch both tests and repeats. Not for SSA form."""
    dominance = dominance_of(graph)
    for header, body in dominance.loops.items():
        work = [step for step in header.code if step.op != "move"]
        can_copy = len(work) <= longest_test and all(step.op not in ("call", "lap") for step in work)
        if can_copy and only in (None, header) and not body.issuperset(header.successors):
            for latch in dominance.latches(header):
                if latch.successors == [header] and latch is not header:
                    latch.code[-1:] = [replace(step, results=[*step.results]) for step in header.code]
                    latch.edges = [FlowEdge(target) for target in header.successors]
    remove_unreachable(graph)


def hoist_invariants(graph: FlowGraph) -> None:
    """Compute before a loop what it would compute alike on every pass. Needs SSA form."""
    loops, dominance = find_loops(graph)
    for loop in loops:
        varying, latches = loop.own_temps(), dominance.latches(loop.header)
        for block in loop.blocks:
            if all(dominance.dominates(block, latch) for latch in latches):
                staying = []
                for step in block.code:
                    if step.is_pure and varying.isdisjoint(step.reads()):
                        varying.difference_update(step.results)
                        loop.preheader.code.insert(-1, step)
                    else:
                        staying.append(step)
                block.code = staying


def hoist_masks(graph: FlowGraph) -> None:
    """XOR takes its mask from a register, so load that before the loop. `simplify` would undo this."""
    for loop in find_loops(graph)[0]:
        held: dict[Operand, Temp] = {}
        for step in (step for block in loop.blocks for step in block.code if loop.is_innermost):
            if step.op == "xor" and isinstance(mask := step.args[1], Const):
                if mask not in held:
                    held[mask] = graph.new_temp()
                    loop.preheader.code.insert(-1, Instruction("move", [held[mask]], [mask], step.position))
                step.args[1] = held[mask]
