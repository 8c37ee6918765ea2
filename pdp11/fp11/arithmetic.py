"""The FP11's number formats, and its arithmetic before rounding.

A number is kept as the 64 bits of the double format, read as a signed integer: a sign, an exponent in
excess 128, and a fraction from a half up to one, whose leading bit is hidden. The single format is the upper
32. Any number whose exponent field is zero counts as zero. The hardware works with three guard bits and drops
what falls beyond them. Like `semantics`, all this runs on symbolic values too.
"""

from typing import Any

from pdp11.named_tuples import NamedTuple
from pdp11.values import Value, bit_length, choose, equal, quotient

SIGN = -1 << 63
BIAS, MAX_EXPONENT = 0o200, 0o377
SINGLE, DOUBLE = 24, 56  # bits of precision
LOW_HALF = (1 << 32) - 1

_GUARD_BITS = 3
_WIDTH = DOUBLE + _GUARD_BITS
_FIELD_BITS = DOUBLE - 1
_HIDDEN_BIT = 1 << _FIELD_BITS
_HALF_WIDTH = 30  # a product is made of four such pieces, so that none needs more than 64 bits
_DIGIT = 7  # bits of a quotient that one division gives, for the same reason


class Unpacked(NamedTuple):
    """A number with its guard bits, and an exponent that may be out of range. Zero has no fraction."""

    is_negative: Any
    exponent: Any
    fraction: Any


def _clamped(value: Value, least: int, most: int) -> Value:
    return choose(value < least, least, choose(value > most, most, value))


def _or_zero(number: Unpacked) -> Unpacked:
    """Clear the sign and the exponent of a number that has no fraction."""
    return Unpacked(*(choose(number.fraction, field, 0) for field in number))


def exponent_of(bits: Value) -> Any:
    return bits >> _FIELD_BITS & MAX_EXPONENT


def unpack(bits: Value) -> Unpacked:
    exponent = exponent_of(bits)
    return Unpacked(*(choose(exponent, field, 0) for field in with_exponent(bits, exponent)))


def with_exponent(bits: Value, exponent: Value) -> Unpacked:
    return Unpacked(bits < 0, exponent, (bits & _HIDDEN_BIT - 1 | _HIDDEN_BIT) << _GUARD_BITS)


def pack(number: Unpacked) -> Any:
    """Return a number's bits, without its guard bits, and with the low eight bits of its exponent."""
    field = number.fraction >> _GUARD_BITS & _HIDDEN_BIT - 1
    return choose(number.is_negative, SIGN, 0) | (number.exponent & MAX_EXPONENT) << _FIELD_BITS | field


def _normalised(is_negative: Value, exponent: Value, fraction: Value) -> Unpacked:
    excess = bit_length(fraction) - _WIDTH
    shifted = fraction >> choose(excess > 0, excess, 0) << choose(excess > 0, 0, 0 - excess)
    return _or_zero(Unpacked(is_negative, exponent + excess, shifted))


def rounded(number: Unpacked, precision: int, is_chopped: Value = 0) -> Unpacked:
    """Add half a unit in the last place, so that dropping the rest rounds a tie away from zero."""
    half = choose(is_chopped | equal(number.fraction, 0), 0, 1 << _WIDTH - precision - 1)
    return _normalised(number.is_negative, number.exponent, number.fraction + half)


def negated(number: Unpacked) -> Unpacked:
    return number._replace(is_negative=number.is_negative ^ (number.fraction > 0))


def add(left: Unpacked, right: Unpacked) -> Unpacked:
    is_level = equal(left.exponent, right.exponent)
    is_smaller = choose(is_level, left.fraction < right.fraction, left.exponent < right.exponent)
    small = Unpacked(*(choose(is_smaller, own, other) for own, other in zip(left, right, strict=True)))
    large = Unpacked(*(choose(is_smaller, other, own) for own, other in zip(left, right, strict=True)))
    aligned = small.fraction >> _clamped(large.exponent - small.exponent, 0, _WIDTH)
    total = large.fraction + choose(small.is_negative ^ large.is_negative, 0 - aligned, aligned)
    return _normalised(large.is_negative, large.exponent, total)


def multiply(left: Unpacked, right: Unpacked) -> Unpacked:
    (a, b), (c, d) = ((x.fraction >> _HALF_WIDTH, x.fraction & (1 << _HALF_WIDTH) - 1) for x in (left, right))
    middle = a * d + b * c + (b * d >> _HALF_WIDTH)
    product = (a * c << 2 * _HALF_WIDTH - _WIDTH) + (middle >> _WIDTH - _HALF_WIDTH)
    return _normalised(left.is_negative ^ right.is_negative, left.exponent + right.exponent - BIAS, product)


def divide(left: Unpacked, right: Unpacked) -> Unpacked:
    """Do long division, on numbers whose guard bits are clear."""
    rest, divisor = left.fraction >> _GUARD_BITS, right.fraction >> _GUARD_BITS
    result: Value = 0
    for done in range(0, _WIDTH, _DIGIT):
        bits = min(_DIGIT, _WIDTH - done)
        digit = quotient(rest << bits, divisor)
        result, rest = (result << bits) + digit, (rest << bits) - digit * divisor
    return _normalised(left.is_negative ^ right.is_negative, left.exponent - right.exponent + BIAS, result)


def split(number: Unpacked, precision: int) -> tuple[Unpacked, Unpacked]:
    """Return the whole part and the fraction. A whole part that exceeds the precision leaves no fraction."""
    whole_bits = number.exponent - BIAS
    places = choose(whole_bits > precision, 0, _WIDTH - _clamped(whole_bits, 0, precision))
    rest = number.fraction & (1 << places) - 1
    whole = _or_zero(number._replace(fraction=number.fraction - rest))
    return whole, _normalised(number.is_negative, number.exponent, rest)


def from_integer(value: Value) -> Unpacked:
    return _normalised(value < 0, BIAS + _WIDTH, choose(value < 0, 0 - value, value))


def to_integer(number: Unpacked) -> Any:
    """Convert, rounding towards zero. A number that needs more than 59 bits gives one that needs 59."""
    magnitude = number.fraction >> _clamped(BIAS + _WIDTH - number.exponent, 0, _WIDTH)
    return choose(number.is_negative, 0 - magnitude, magnitude)


def ordinal(bits: Value) -> Any:
    """Return an integer that compares with others as the number does."""
    return choose(exponent_of(bits), choose(bits < 0, SIGN - bits, bits), 0)
