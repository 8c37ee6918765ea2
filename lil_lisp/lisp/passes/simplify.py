"""Dominator-based value numbering, with constant and copy propagation and algebraic simplification.

Needs SSA form. Rewrites instructions, decides branches, removes dead code and straightens jumps, in rounds.

    t10 = add t8, t9; t11 = add t8, t9; t12 = sub t10, t11; return t12
    return 0
"""

from lil_lisp.lisp.flow.analysis import dominance_of, remove_unreachable, use_counts
from lil_lisp.lisp.flow.builder import Words
from lil_lisp.lisp.flow.graph import ZERO, Const, FlowBlock, FlowGraph, Instruction, Operand, Temp, resolved
from lil_lisp.lisp.flow.operations import ACCESS_WIDTH, COMMUTATIVE, OPERATIONS, Opcode
from lil_lisp.lisp.front.tree import Function
from lil_lisp.lisp.passes.algebra import Algebra
from lil_lisp.lisp.passes.dead_code import remove_dead_code
from lil_lisp.lisp.passes.jumps import straighten, take_edge
from lil_lisp.lisp.passes.ssa import drop_trivial_parameters
from pdp11.models import Model

# Each round can show the next more to do, but little is left after a few.
_MOST_ROUNDS = 6


def simplify(graph: FlowGraph, cpu: Model) -> None:
    for _ in range(_MOST_ROUNDS):
        changed = _Round(graph, cpu).run()
        remove_unreachable(graph)
        changed |= drop_trivial_parameters(graph)
        remove_dead_code(graph)
        if not (straighten(graph) or changed):
            break


class _Round(Algebra):
    """One walk down the dominator tree, so that every value is met before its uses."""

    def __init__(self, graph: FlowGraph, cpu: Model) -> None:
        super().__init__(cpu, use_counts(graph))
        self.graph = graph
        self.dominance = dominance_of(graph)
        self.replacements: dict[Temp, Operand] = {}
        self.available: dict[tuple[object, ...], tuple[Instruction, FlowBlock]] = {}
        self.block = graph.blocks[0]
        self.position = graph.function.position

    def run(self) -> bool:
        decided = False
        for block in self.dominance.preorder():
            self.block, instrs, block.code = block, block.code, []
            for instr in instrs:
                self.position = instr.position
                instr.args = resolved(instr.args, self.replacements)
                if instead := self.add(instr):
                    self.replacements.update(zip(instr.results, instead, strict=True))
                    for old, new in zip(instr.results, instead, strict=True):
                        self.uses[new] += self.uses[old]
                        if new in instr.args:
                            self.uses[new] -= 1
            for edge in block.edges:
                edge.args = resolved(edge.args, self.replacements)
            if block.last.opcode == "branch" and (taken := self.decide(block.last)) is not None:
                take_edge(block, block.edges[0 if taken else 1])
                decided = True
        self.graph.tracker.replace(self.replacements)
        return decided or bool(self.replacements)

    def emit(self, opcode: Opcode, *args: Operand) -> Words:
        results = [self.graph.new_temp() for _ in range(OPERATIONS[opcode].results)]
        return self.add(Instruction(opcode, results, list(args), self.position)) or list(results)

    def add(self, instr: Instruction) -> Words | None:
        """Append an instruction to the block, or return the values that make it needless."""
        if instr.is_pure:
            if instr.opcode in COMMUTATIVE and isinstance(instr.args[0], Const):
                instr.args.reverse()
            if instead := self.rewrite(instr.opcode, instr.args):
                return instead
            key = (instr.opcode, instr.cannot_overflow, *instr.args)
            if key in self.available and self.dominance.dominates(self.available[key][1], self.block):
                return list(self.available[key][0].results)
            self.available[key] = instr, self.block
        elif instr.opcode in ACCESS_WIDTH:
            self.simplify_access(instr)
        elif instr.opcode == "call":
            match instr.args[0]:  # a pointer may have turned out constant, though perhaps to data
                case Const(0, Function() as callee):
                    instr.callee = callee
        self.learn(instr)
        self.block.code.append(instr)
        return None

    def simplify_access(self, instr: Instruction) -> None:
        match instr.args[:2]:
            case [Const() as base, Const() as displacement] if None in (base.label, displacement.label):
                instr.args[:2] = ZERO, *self.emit("add", base, displacement)
        if instr.opcode == "storeb":
            instr.args[2] = self.low_byte(instr.args[2])
