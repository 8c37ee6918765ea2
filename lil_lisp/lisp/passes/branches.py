"""Move work that both ways out of a branch begin with up before it, and give each path its own return."""

from dataclasses import replace

from lil_lisp.lisp.flow.analysis import incoming, remove_unreachable
from lil_lisp.lisp.flow.graph import FlowGraph, Operand, Temp, substitute

_FARTHEST_SOUGHT = 4


def raise_common_work(graph: FlowGraph) -> None:
    """Needs SSA form."""
    arriving = incoming(graph)
    replacements: dict[Temp, Operand] = {}
    for block in graph.blocks:
        if block.last.op != "branch" or any(len(arriving[x]) > 1 or x.parameters for x in block.successors):
            continue
        one, other = block.successors
        made_there: set[Temp] = set()
        for step in one.code[:-1][:_FARTHEST_SOUGHT]:
            twins = [
                x
                for x in other.code[:_FARTHEST_SOUGHT]
                if (x.op, x.args, x.detail) == (step.op, step.args, step.detail)
            ]
            if twins and step.is_pure and made_there.isdisjoint(step.args):
                one.code.remove(step)
                other.code.remove(twins[0])
                block.code.insert(-1, step)
                replacements.update(zip(twins[0].results, step.results, strict=True))
            else:
                made_there.update(step.results)
    substitute(graph, replacements)


def copy_returns(graph: FlowGraph) -> None:
    """A value can then go straight to the register in which it is returned. Needs SSA form."""
    for block in graph.blocks:
        if block.last.op == "jump" and (target := block.edges[0].target).code[0].op == "return":
            given: dict[Operand, Operand] = dict(zip(target.parameters, block.edges[0].args, strict=True))
            block.code[-1] = replace(target.last, args=[given.get(arg, arg) for arg in target.last.args])
            block.edges = []
    remove_unreachable(graph)
