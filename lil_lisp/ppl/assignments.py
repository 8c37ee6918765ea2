"""The code of an assignment: each operator works in turn on the first cell of the left side."""

from lil_lisp.ppl import tree
from lil_lisp.ppl.context import Context
from lil_lisp.ppl.expressions import (
    ON_THE_UNIT,
    Computation,
    Step,
    check_parts,
    computation_of,
    kind_of,
)
from lil_lisp.ppl.names import BYTE, WORD
from lil_lisp.ppl.operands import Operand, target_of
from lil_lisp.ppl.places import (
    POP,
    PUSH,
    Constant,
    Deferred,
    Emitter,
    Place,
    Register,
    Stacked,
    Static,
    register_of,
    steps,
)

# The KE11-A's registers. Storing an operand in one of the last four sets it going.
_AC, _MQ = Static(Constant(0o177302)), Static(Constant(0o177304))
_UNIT = {"div": 0o177300, "mul": 0o177306, "lhs": 0o177314, "ahs": 0o177316}


def compile_assignment(assignment: tree.Assignment, context: Context) -> None:
    accumulator, *others = targets = [target_of(cell, context.scope) for cell in assignment.cells]
    computation = computation_of(assignment.expression, context)
    parts = [*targets, *computation.parts()]
    check_parts(parts, kind := kind_of(parts))
    assign(accumulator, computation, kind.width, context, is_used_again=bool(others))
    for other in others:
        context.code.position = other.position
        context.code.op("mov", accumulator.place, other.place, width=kind.width)


def assign(
    target: Operand, computation: Computation, width: int, context: Context, is_used_again: bool = False
) -> None:
    code, place = context.code, target.place
    source, rest = computation.first.place, computation.steps
    if steps(place) and isinstance(source, Constant) and rest and rest[0].is_prefix:
        # So that a negative constant takes one instruction, and so one step.
        number = -source.number if rest[0].name == "neg" else ~source.number
        source, rest = Constant(number % (1 << 8 * width)), rest[1:]
    if steps(place) and (rest or is_used_again):
        message = "this cell steps its register at each instruction, and is used by more than one"
        context.log.warn(target.position, message, "work the value out in another cell first")
    is_overwritten = source != place or steps(place) or not (rest or is_used_again)
    if is_overwritten:
        code.position = target.position
        code.move(source, place, width)
    for step in rest:
        if is_overwritten and step.operand and _reads(step.operand.place, place):
            message = "this reads the cell on the left, which no longer has its old value"
            context.log.warn(step.operand.position, message, "the first cell on the left is the accumulator")
        apply(step, place, width, code)
        is_overwritten = True


def _reads(source: Place, target: Place) -> bool:
    if isinstance(target, Register):
        return register_of(source) == target.register
    return source in (target, Deferred(target)) and not steps(target)


def apply(step: Step, place: Place, width: int, code: Emitter) -> None:
    code.position = step.position
    if step.operand is None:
        for _ in range(step.times):
            code.op(step.name, place, width=width)
    elif step.name in ON_THE_UNIT:
        _use_unit(step, step.operand, place, width, code)
    elif step.name in ("add", "sub"):
        add(step.operand.place, place, width, code, is_negative=step.name == "sub")
    else:
        code.op(step.name, step.operand.place, place, width=width)


def add(amount: Place, place: Place, width: int, code: Emitter, is_negative: bool = False) -> None:
    if amount in (Constant(1), Constant(-1)):
        code.op("dec" if (amount == Constant(1)) == is_negative else "inc", place, width=width)
    elif width == WORD:  # all else that can be added to a byte is 0
        code.op("sub" if is_negative else "add", amount, place)


def _use_unit(step: Step, operand: Operand, place: Place, width: int, code: Emitter) -> None:
    """The unit works on AC and MQ as one number, and loading MQ extends its sign into AC."""
    code.op("mov", place, _MQ, width=width)
    if step.name == "lhs" and width == BYTE:
        code.op("bic", Constant(0o177400), _MQ)
    elif step.name == "lhs":
        code.op("clr", _AC)
    source = operand.place
    if step.is_fast_shift and isinstance(source, Constant):  # its counts go the other way from PPL's
        source = Constant(-source.number)
    elif step.is_fast_shift:  # and it reads only six bits of one
        code.op("mov", source, PUSH, width=operand.width or WORD)
        code.op("neg", Stacked(code.depth))
        source = POP
    code.op("mov", source, Static(Constant(_UNIT[step.name])))
    code.op("mov", _MQ, place, width=width)
