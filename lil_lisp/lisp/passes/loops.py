"""Make loops cheaper each time round."""

from dataclasses import replace

from lil_lisp.lisp.flow.analysis import Dominance, remove_unreachable
from lil_lisp.lisp.flow.graph import FlowBlock, FlowEdge, FlowGraph, jump

_LONGEST_TEST_COPIED = 6


def rotate_loops(graph: FlowGraph) -> None:
    """Copy a loop's opening test to its foot, where one branch both tests and repeats. Runs before SSA."""
    dominance = Dominance(graph)
    for header, body in dominance.loops().items():
        work = [step for step in header.code if step.op != "move"]
        can_copy = len(work) <= _LONGEST_TEST_COPIED and all(step.op not in ("call", "lap") for step in work)
        if can_copy and not body.issuperset(header.successors):
            for latch in dominance.latches(header):
                if latch.successors == [header] and latch is not header:
                    latch.code[-1:] = [replace(step, results=[*step.results]) for step in header.code]
                    latch.edges = [FlowEdge(target) for target in header.successors]
    remove_unreachable(graph)


def hoist_invariants(graph: FlowGraph) -> None:
    """Compute before a loop what it would compute alike on every pass. Needs SSA form."""
    dominance = Dominance(graph)
    rank = {block: n for n, block in enumerate(dominance.order)}
    preheaders: dict[FlowBlock, FlowBlock] = {}
    for header, body in dominance.loops().items():
        blocks = sorted(body, key=rank.__getitem__)
        varying = {temp for block in blocks for temp in block.parameters}
        varying |= {temp for block in blocks for step in block.code for temp in step.results}
        hoisted, latches = [], dominance.latches(header)
        for block in blocks:
            if all(dominance.dominates(block, latch) for latch in latches):
                staying = []
                for step in block.code:
                    if step.is_pure and varying.isdisjoint(step.reads()):
                        varying.difference_update(step.results)
                        hoisted.append(step)
                    else:
                        staying.append(step)
                block.code = staying
        if hoisted:
            parameters = [graph.new_temp() for _ in header.parameters]
            code = [*hoisted, jump(hoisted[-1].position)]
            preheaders[header] = FlowBlock(parameters, code, [FlowEdge(header, [*parameters])])
            for source, edge in dominance.incoming[header]:
                if source not in body:
                    edge.target = preheaders[header]
    graph.blocks = [each for block in graph.blocks for each in (preheaders.get(block), block) if each]
