"""Concrete and symbolic values, for running `semantics` or executing it symbolically.

Arithmetic on integers computes a result. The same arithmetic on variables builds an expression tree, from
which a translator generates code. Values are exact and signed, a condition is 0 or 1, and no instruction
needs more than 64 bits.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import TypeAlias

from pdp11 import words
from pdp11.records import record

_Method: TypeAlias = "Callable[[Expression, Value], Value]"


def _both_ways(symbol: str) -> tuple[_Method, _Method]:
    """Make an operator's method and its reflected method, such as `__add__` and `__radd__`."""
    return (
        lambda self, other: Operation(symbol, (self, other)),
        lambda self, other: Operation(symbol, (other, self)),
    )


class Expression:
    """A symbolic value. `==` compares the trees: use `equal` to compare the values."""

    __slots__ = ()

    __add__, __radd__ = _both_ways("+")
    __sub__, __rsub__ = _both_ways("-")
    __mul__, __rmul__ = _both_ways("*")
    __and__, __rand__ = _both_ways("&")
    __or__, __ror__ = _both_ways("|")
    __xor__, __rxor__ = _both_ways("^")
    __lshift__, __rlshift__ = _both_ways("<<")
    __rshift__, __rrshift__ = _both_ways(">>")
    __lt__, __gt__ = _both_ways("<")

    def __bool__(self) -> bool:
        raise TypeError("an expression is neither true nor false yet: use `choose`")


Value: TypeAlias = int | Expression


@record(frozen=True, slots=True)
class Variable(Expression):
    name: str
    bits: int = 0o177777  # those that may be set, or -1 if it may be anything


@record(frozen=True, slots=True)
class Operation(Expression):
    operator: str  # a key of OPERATORS
    operands: tuple[Value, ...]


def equal(left: Value, right: Value) -> Value:
    if isinstance(left, int) and isinstance(right, int):
        return left == right
    return Operation("==", (left, right))


def choose(condition: Value, if_true: Value, if_false: Value) -> Value:
    """Select one of two values, like C's `?:`."""
    if isinstance(condition, int):
        return if_true if condition else if_false
    return Operation("choose", (condition, if_true, if_false))


def signed(value: Value, sign: Value) -> Value:
    """Read `value` as two's complement, with `sign` as its top bit."""
    if isinstance(value, int):
        return (value ^ sign) - sign
    return Operation("signed", (value, sign))


def quotient(dividend: Value, divisor: Value) -> Value:
    """Divide, rounding towards zero. Division by zero gives zero."""
    if isinstance(dividend, int) and isinstance(divisor, int):
        return words.quotient(dividend, divisor) if divisor else 0
    return Operation("quotient", (dividend, divisor))


def bit_length(value: Value) -> Value:
    """Count the significant bits of a number that is not negative."""
    return value.bit_length() if isinstance(value, int) else Operation("bit_length", (value,))


OPERATORS: dict[str, Callable[..., Value]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "&": operator.and_,
    "|": operator.or_,
    "^": operator.xor,
    "<<": operator.lshift,
    ">>": operator.rshift,
    "<": operator.lt,
    "==": equal,
    "choose": choose,
    "signed": signed,
    "quotient": quotient,
    "bit_length": bit_length,
}
