"""Call the run-time library for the operations that this CPU has no instruction for."""

from lil_lisp.lisp.flow.conventions import Routine
from lil_lisp.lisp.flow.graph import SIGN, Const, FlowGraph, Instruction, number
from pdp11.models import Feature, Model

# Link names must differ in their first eight characters.
_LONG_ROUTINES = {"mul32": "lmul", "div32": "ldiv", "udiv32": "uldiv"}


def legalise(graph: FlowGraph, cpu: Model) -> None:
    for step in graph.instructions():
        if _needs_routine(step, cpu):
            step.detail = Routine("lil-" + _LONG_ROUTINES.get(step.op, step.op))
            step.op, step.args = "call", [Const(0, step.detail), *step.args]


def _needs_routine(step: Instruction, cpu: Model) -> bool:
    match step.op:
        case "mul32" | "div32" | "udiv32":
            return True
        case "udiv":  # DIV is signed, but with such a divisor, so is the quotient
            fits = step.detail == "fits" or 2 <= (number(step.args[1]) or 0) < SIGN
            return not (cpu.has(Feature.EIS) and fits)
        case "mul" | "div":
            return not cpu.has(Feature.EIS)
    return False
