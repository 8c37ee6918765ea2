"""Move constants out of address arithmetic and into displacements, where they cost no instruction."""

from collections import Counter

from lil_lisp.lisp.flow.analysis import definitions, reverse_postorder, use_counts
from lil_lisp.lisp.flow.graph import LOADS, STORES, Const, FlowGraph, Instruction, Operand, word


def _only_for_addresses(graph: FlowGraph, as_base: Counter[Operand]) -> set[Operand]:
    """The values that no instruction wants but to make an address. A loop's next index is still one."""
    uses = Counter(arg for step in graph.instructions() for arg in step.args if step.op != "branch")
    counted, found = as_base.copy(), set[Operand]()
    for block in reversed(reverse_postorder(graph)):
        for step in reversed(block.code):
            if step.op in ("add", "shl", "mul") and counted[step.results[0]] == uses[step.results[0]] > 0:
                found.add(step.results[0])
                counted.update(step.args)
    return found


def fold_addresses(graph: FlowGraph) -> None:
    """Needs SSA form. A sum that is wanted for itself is left: its operand would need a register too."""
    makers, uses = definitions(graph), use_counts(graph)
    accesses = [step for step in graph.instructions() if step.op in LOADS | STORES]
    as_base = Counter(step.args[0] for step in accesses)
    for_addresses = _only_for_addresses(graph, as_base)

    def split(operand: Operand, code: list[Instruction], at: Instruction) -> tuple[Operand, Const] | None:
        """`operand` as a simpler value plus a constant. What that value needs is added to `code`."""

        def remade(op: str, *args: Operand) -> Operand:
            code.append(Instruction(op, [graph.new_temp()], list(args), at.position))
            return code[-1].results[0]

        match makers.get(operand):
            case Instruction("add", _, [rest, Const() as constant]):
                return rest, constant
            case Instruction("shl" | "mul" as op, _, [index, Const(scale, None) as by]):
                match makers.get(index):
                    case Instruction("add", _, [rest, Const(offset, None)]):
                        return remade(op, rest, by), word(offset << scale if op == "shl" else offset * scale)
            case Instruction("add", _, [one, other]):
                for part, rest in (other, one), (one, other):
                    if part in for_addresses and (found := split(part, code, at)):
                        return remade("add", rest, found[0]), found[1]
        return None

    for block in graph.blocks:
        code: list[Instruction] = []
        for step in block.code:
            while step.op in LOADS | STORES and uses[step.args[0]] == as_base[step.args[0]]:
                displacement, needs = step.args[1], list[Instruction]()
                assert isinstance(displacement, Const)
                found = split(step.args[0], needs, step)
                if not found or None not in (displacement.label, found[1].label):
                    break
                base, constant = found
                code += needs
                labelled = constant if displacement.label is None else displacement
                step.args[:2] = base, Const(constant.value, labelled.label).plus(displacement.value)
            code.append(step)
        block.code = code
