"""The form in which native functions pass the condition codes to each other.

Turning a result into four bits would cost more than most instructions do. So N, V and C are each passed as
a number whose sign is the flag, and Z as one that is zero if it is set. A result itself serves for N and Z.
"""

from collections.abc import Sequence

from pdp11.engines.translation.simplifier import possible_bits
from pdp11.values import Operation, Value, equal, signed


def unpack_flags(numbers: Sequence[Value]) -> list[Value]:
    n, z, v, c = numbers
    return [n < 0, equal(z, 0), v < 0, c < 0]


def pack_flags(flags: Sequence[Value]) -> list[Value]:
    n, z, v, c = flags
    return [_negative_if(n), _zero_if(z), _negative_if(v), _negative_if(c)]


def _negative_if(condition: Value) -> Value:
    match condition:
        case Operation("<", (number, 0)):
            return number
        case Operation("<", (0o177 | 0o77777 as most, number)) if 0 <= possible_bits(number) <= 2 * most + 1:
            return signed(number, most + 1)
        case Operation("<", (left, right)):
            return left - right
        case Operation("^", (left, right)) if possible_bits(condition) == 1:
            return _negative_if(left) ^ _negative_if(right)
    return 0 - condition


def _zero_if(condition: Value) -> Value:
    match condition:
        case Operation("==", (left, right)):
            return left ^ right
    return condition ^ 1
