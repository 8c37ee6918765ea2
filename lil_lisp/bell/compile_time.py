"""Binary operators between double quotes, which work on the values of locatives (section 15)."""

import operator as op
from collections.abc import Callable

from lap.syntax.diagnostics import error
from lap.syntax.positions import Position
from lil_lisp.bell.locatives import WORD, Locative, Value, condition, hint_for_undefined
from lil_lisp.bell.sections import Distances
from pdp11.records import replace
from pdp11.words import quotient, signed

SHIFT_HINT = "`<<` and `>>` compare without sign; to shift, write x ** n for left and x ** -n for right"

_RELATIONS = {"==": op.eq, "~=": op.ne, "<": op.lt, "<=": op.le, ">": op.gt, ">=": op.ge}
_ARITHMETIC: dict[str, Callable[[int, int], int]] = {
    "~": lambda n, m: ~(n ^ m),
    "~~": op.xor,
    "|": op.or_,
    "&": op.and_,
    "&~": lambda n, m: n & ~m,
    "**": lambda n, m: n << m if m > 0 else n >> -m,
    "*": op.mul,
    "/": quotient,
    "|||": lambda n, m: n & 0o377 | m << 8,
}


def evaluate_constant(
    operator: str, x: Locative, y: Locative, distances: Distances, position: Position
) -> Locative:
    """Evaluate a binary operator at compile time. Assignments are handled by `Definitions`."""
    if operator in _RELATIONS:
        if not (x.value.bias or y.value.bias):
            return condition(_RELATIONS[operator](signed(x.value.offset), signed(y.value.offset)))
        if (difference := distances.between(y.value, x.value, position)) is None:
            message = f"`{operator}` can compare two values only if they have the same relocation bias"
            raise error(position, message, hint_for_undefined(x, y))
        return condition(_RELATIONS[operator](signed(difference), 0))
    if operator == "sizeof":
        return replace(x, size=absolute(y, operator, position) & WORD)
    if operator not in (*_ARITHMETIC, "+", "-"):
        hint = SHIFT_HINT if operator[:2] in ("<<", ">>") else ""
        raise error(position, f"`{operator}` works only at run time, so not in double quotes", hint)
    if x.is_condition or y.is_condition:
        raise error(position, f"`{operator}` cannot work on a condition", "`&&` and `||` join conditions")
    return replace(x, value=_arithmetic(operator, x, y, distances, position))


def _arithmetic(operator: str, x: Locative, y: Locative, distances: Distances, position: Position) -> Value:
    match operator:
        case "+" if x.value.bias and y.value.bias:
            message = "at most one side of `+` may be relocatable or undefined"
            raise error(position, message, hint_for_undefined(y, x))
        case "+":
            return Value(x.value.offset, x.value.bias or y.value.bias).plus(y.value.offset)
        case "-" if not y.value.bias:
            return x.value.plus(-y.value.offset)
        case "-":
            if (difference := distances.between(y.value, x.value, position)) is None:
                message = "a relocatable or undefined value can be taken only from one with the same bias"
                raise error(position, message, hint_for_undefined(y, x))
            return Value(difference)
    n, m = absolute(x, operator, position), absolute(y, operator, position)
    if operator == "/" and not m:
        raise error(position, "this divides by zero")
    return Value(_ARITHMETIC[operator](n, m) & WORD)


def absolute(x: Locative, operator: str, position: Position) -> int:
    """Return a locative's signed value, which must be absolute.

    Its type is ignored: a difference of labels is a memory operand, but is still a number.
    """
    if x.is_condition:
        raise error(position, f"`{operator}` needs an absolute value, not a condition")
    if x.value.bias:
        message = f"`{operator}` needs an absolute value, not one that is relocatable or undefined"
        raise error(position, message, hint_for_undefined(x))
    return signed(x.value.offset)
