"""Two passes that move code across branches: code hoisting, and duplication of returns."""

from lil_lisp.lisp.flow.analysis import incoming, remove_unreachable
from lil_lisp.lisp.flow.graph import FlowGraph, Operand, Temp, substitute
from pdp11.records import replace

_FARTHEST_SOUGHT = 4  # instructions at the start of each successor


def hoist_common_code(graph: FlowGraph) -> None:
    """Code hoisting: compute before a branch what both of its successors begin by computing.
    Needs SSA form. Moves pure instructions, and changes no edge.

        branch -> b1, b2;  b1: t9 = add t8, 1;  b2: t10 = add t8, 1
        t9 = add t8, 1; branch -> b1, b2
    """
    arriving = incoming(graph)
    replacements: dict[Temp, Operand] = {}
    for block in graph.blocks:
        if block.last.opcode != "branch" or any(
            len(arriving[x]) > 1 or x.parameters for x in block.successors
        ):
            continue
        one, other = block.successors
        defined_there: set[Temp] = set()
        for instr in one.code[:-1][:_FARTHEST_SOUGHT]:
            duplicates = [
                x
                for x in other.code[:_FARTHEST_SOUGHT]
                if (x.opcode, x.args, x.cannot_overflow) == (instr.opcode, instr.args, instr.cannot_overflow)
            ]
            if duplicates and instr.is_pure and defined_there.isdisjoint(instr.args):
                one.code.remove(instr)
                other.code.remove(duplicates[0])
                block.code.insert(-1, instr)
                replacements.update(zip(duplicates[0].results, instr.results, strict=True))
            else:
                defined_there.update(instr.results)
    substitute(graph, replacements)


def copy_returns(graph: FlowGraph) -> None:
    """Replace a jump to a return by the return, so that a value can go straight to its register.
    Needs SSA form. Changes terminators, and removes the blocks that become unreachable.

        jump -> b3(t9);  b3(t12): return t12
        return t9
    """
    for block in graph.blocks:
        if block.last.opcode == "jump" and (target := block.edges[0].target).code[0].opcode == "return":
            given: dict[Operand, Operand] = dict(zip(target.parameters, block.edges[0].args, strict=True))
            block.code[-1] = replace(target.last, args=[given.get(arg, arg) for arg in target.last.args])
            block.edges = []
    remove_unreachable(graph)
