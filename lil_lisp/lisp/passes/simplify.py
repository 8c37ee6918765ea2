"""Propagate constants and copies, apply the algebra, and compute each value once. Needs SSA form."""

from lil_lisp.lisp.flow.analysis import dominance_of, remove_unreachable, use_counts
from lil_lisp.lisp.flow.builder import Words
from lil_lisp.lisp.flow.graph import (
    COMMUTATIVE,
    LOADS,
    RESULT_COUNTS,
    STORES,
    ZERO,
    Const,
    FlowBlock,
    FlowGraph,
    Instruction,
    Operand,
    Temp,
    resolve,
)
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
        self.computed: dict[tuple[object, ...], tuple[Instruction, FlowBlock]] = {}
        self.block = graph.blocks[0]
        self.position = graph.function.position

    def run(self) -> bool:
        decided = False
        for block in self.dominance.preorder():
            self.block, steps, block.code = block, block.code, []
            for step in steps:
                self.position = step.position
                step.args = [resolve(arg, self.replacements) for arg in step.args]
                if instead := self.add(step):
                    self.replacements.update(zip(step.results, instead, strict=True))
                    for old, new in zip(step.results, instead, strict=True):
                        self.uses[new] += self.uses[old] - (new in step.args)
            for edge in block.edges:
                edge.args = [resolve(arg, self.replacements) for arg in edge.args]
            if block.last.op == "branch" and (taken := self.decide(block.last)) is not None:
                take_edge(block, block.edges[0 if taken else 1])
                decided = True
        return decided or bool(self.replacements)

    def emit(self, op: str, *args: Operand) -> Words:
        results = [self.graph.new_temp() for _ in range(RESULT_COUNTS.get(op, 1))]
        return self.add(Instruction(op, results, list(args), self.position)) or list(results)

    def add(self, step: Instruction) -> Words | None:
        """Append `step` to the block, unless its results can be had otherwise."""
        if step.is_pure:
            if step.op in COMMUTATIVE and isinstance(step.args[0], Const):
                step.args.reverse()
            if instead := self.rewrite(step.op, step.args):
                return instead
            key = (step.op, step.detail == "fits", *step.args)
            if key in self.computed and self.dominance.dominates(self.computed[key][1], self.block):
                return list(self.computed[key][0].results)
            self.computed[key] = step, self.block
        elif step.op in LOADS | STORES:
            self.simplify_access(step)
        elif step.op == "call":
            match step.args[0]:  # a pointer may have turned out constant, though perhaps to data
                case Const(0, Function() as callee):
                    step.detail = callee
        self.learn(step)
        self.block.code.append(step)
        return None

    def simplify_access(self, step: Instruction) -> None:
        match step.args[:2]:
            case [Const() as base, Const() as displacement] if None in (base.label, displacement.label):
                step.args[:2] = ZERO, *self.emit("add", base, displacement)
        if step.op == "storeb":
            step.args[2] = self.low_byte(step.args[2])
