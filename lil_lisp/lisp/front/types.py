"""Lisp LIL's types: their sizes and ranges, and how they are written."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from math import prod
from typing import TypeGuard

from lap.syntax.forms import Form, expression, symbol
from lap.syntax.printer import one_line
from pdp11.records import field, record


class Type:
    @property
    def size(self) -> int:
        return 2

    @property
    def form(self) -> Form:
        """A type generator, or a name, that means this type."""
        raise NotImplementedError

    def __str__(self) -> str:
        return f"`{one_line(self.form)}`"


@record(frozen=True)
class Range(Type):
    """A type whose values are the integers from `low` to `high`, both included."""

    low: int
    high: int

    def holds(self, other: Range) -> bool:
        return self.low <= other.low and other.high <= self.high

    @property
    def storage(self) -> Number:
        """The smallest machine type that holds every value, signed if possible."""
        return next(number for number in NUMBERS if number.holds(self))

    @property
    def size(self) -> int:
        return self.storage.size


@record(frozen=True)
class Number(Range):
    """A machine integer type."""

    name: str
    bits: int

    @property
    def size(self) -> int:
        return self.bits // 8

    @property
    def storage(self) -> Number:
        return self

    @property
    def signed(self) -> bool:
        return self.low < 0

    @property
    def form(self) -> Form:
        return symbol(self.name)

    def wrap(self, value: int) -> int:
        return (value - self.low) % (1 << self.bits) + self.low

    def has_pattern(self, other: Range) -> bool:
        """Tell whether the values of `other` fit this width, as signed or as unsigned numbers."""
        return other.low >= -(1 << self.bits - 1) and other.high < 1 << self.bits


BYTE = Number(-128, 127, "byte", 8)
UBYTE = Number(0, 255, "ubyte", 8)
WORD = Number(-(2**15), 2**15 - 1, "word", 16)
UWORD = Number(0, 2**16 - 1, "uword", 16)
LONG = Number(-(2**31), 2**31 - 1, "long", 32)
ULONG = Number(0, 2**32 - 1, "ulong", 32)
NUMBERS = (BYTE, UBYTE, WORD, UWORD, LONG, ULONG)


@record(frozen=True)
class Generic(Range):
    """The type of a literal, or of a choice among literals, until its context gives it one."""

    @property
    def storage(self) -> Number:
        return WORD if WORD.holds(self) else LONG

    @property
    def form(self) -> Form:
        return self.storage.form

    def __str__(self) -> str:
        return "a number"


@record(frozen=True)
class Subrange(Range):
    name: str = ""

    @property
    def form(self) -> Form:
        return symbol(self.name) if self.name else expression("enumeration", expression(self.low, self.high))


@record(frozen=True)
class Enumeration(Range):
    """Named literals, or with a `parent`, a run of another enumeration's."""

    literals: tuple[str, ...]
    name: str = ""
    parent: Enumeration | None = None

    @property
    def root(self) -> Enumeration:
        return self.parent or self

    @property
    def form(self) -> Form:
        if self.name:
            return symbol(self.name)
        if self.parent:
            return expression("enumeration", expression(self.literals[0], self.literals[-1]))
        return expression("enumeration", *self.literals)


BOOLE = Enumeration(0, 1, ("false", "true"), "boole")


@record(frozen=True)
class Pointer(Type):
    target: Type

    @property
    def form(self) -> Form:
        return symbol("string") if self.target == BYTE else expression("pointer", self.target.form)


STRING = Pointer(BYTE)


@record(frozen=True)
class Array(Type):
    element: Type
    dimensions: tuple[range, ...]
    enumerations: tuple[tuple[int, Enumeration], ...] = ()  # those that are dimensions, each with its axis

    @property
    def index_types(self) -> list[Enumeration | None]:
        """For each dimension, the enumeration that indexes it, or None if numbers do."""
        return [dict(self.enumerations).get(axis) for axis in range(len(self.dimensions))]

    @property
    def row(self) -> Type:
        """What the first index alone picks."""
        if len(self.dimensions) == 1:
            return self.element
        enumerations = tuple((axis - 1, each) for axis, each in self.enumerations if axis)
        return Array(self.element, self.dimensions[1:], enumerations)

    @property
    def length(self) -> int:
        return prod(map(len, self.dimensions))

    @property
    def size(self) -> int:
        return self.length * self.element.size

    @property
    def form(self) -> Form:
        bounds = [expression(each.start, each.stop) if each.start else each.stop for each in self.dimensions]
        for axis, enumeration in self.enumerations:
            bounds[axis] = enumeration.form
        return expression("array", self.element.form, *bounds)


@record(frozen=True)
class Field:
    type: Type
    offset: int


@record(frozen=True)
class Layout:
    fields: dict[str, Field]
    size: int
    included: Structure | None


@record(frozen=True, eq=False)
class Structure(Type):
    """A structure or a union. Its layout is computed lazily, since its fields may point back to it."""

    spelling: Form
    layout: Callable[[], Layout]
    is_union: bool = False

    @property
    def size(self) -> int:
        return self.layout().size

    @property
    def form(self) -> Form:
        return self.spelling


@record(frozen=True)
class BitRange:
    """Where a field of a `bits` type lies. One with no width is a `boole`."""

    position: int
    width: int | None

    @property
    def type(self) -> Range:
        return BOOLE if self.width is None else UWORD

    @property
    def largest(self) -> int:
        return (1 << (self.width or 1)) - 1

    @property
    def mask(self) -> int:
        return self.largest << self.position

    def extract(self, whole: int) -> int:
        return (whole & self.mask) >> self.position

    def deposit(self, whole: int, value: int) -> int:
        return whole & ~self.mask | value << self.position & self.mask


@record(frozen=True)
class Bits(Type):
    """A byte or a word whose bits have names. It is a scalar, so it is always loaded and stored whole."""

    storage: Number
    ranges: tuple[tuple[str, BitRange], ...]
    name: str = ""

    @property
    def fields(self) -> dict[str, BitRange]:
        return dict(self.ranges)

    @property
    def size(self) -> int:
        return self.storage.size

    @property
    def form(self) -> Form:
        if self.name:
            return symbol(self.name)
        fields = [expression(name, x.position, *([x.width] if x.width else [])) for name, x in self.ranges]
        return expression("bits", self.storage.form, *fields)


@record(frozen=True)
class Parameter:
    type: Type
    by_reference: bool = False

    @property
    def form(self) -> Form:
        return expression(self.type.form, "mode", "ref") if self.by_reference else self.type.form


@record(frozen=True)
class Signature(Type):
    parameters: tuple[Parameter, ...]
    results: tuple[Type, ...]

    @property
    def form(self) -> Form:
        parameters = expression(*(parameter.form for parameter in self.parameters))
        return expression("function", parameters, *(result.form for result in self.results))


@record(frozen=True)
class Special(Type):
    name: str

    @property
    def form(self) -> Form:
        return symbol(self.name)


ANY_FUNCTION = Special("function")
OVERLOADED = Special("overloaded function")
NEVER = Special("never")  # of a form such as `go`, which control does not come out of


@record(frozen=True)
class Values(Type):
    """The type of no value or of several. `why` and `hint` explain an unexpected lack of a value."""

    types: tuple[Type, ...]
    why: str = field(default="", compare=False)
    hint: str = field(default="", compare=False)


NO_VALUE = Values(())

PREDEFINED: dict[str, Type] = {
    **{number.name: number for number in NUMBERS},
    "boole": BOOLE,
    "string": STRING,
    "function": ANY_FUNCTION,
}


def values_of(type: Type) -> tuple[Type, ...]:
    return type.types if isinstance(type, Values) else (type,)


def as_type(types: tuple[Type, ...]) -> Type:
    return types[0] if len(types) == 1 else Values(types)


def is_numeric(type: Type) -> TypeGuard[Range]:
    return isinstance(type, Number | Generic | Subrange)


def is_aggregate(type: Type) -> bool:
    return isinstance(type, Array | Structure)


def is_address(type: Type) -> bool:
    return isinstance(type, Pointer | Signature) or type == ANY_FUNCTION


def pointee_or_self(type: Type) -> Type:
    """Return the type that a pointer points to, or any other type unchanged."""
    return type.target if isinstance(type, Pointer) else type


def fields_of(type: Type) -> Mapping[str, Field | BitRange]:
    """Return the fields of a structure, a union or a `bits` type. Other types have none."""
    if isinstance(type, Bits):
        return type.fields
    return type.layout().fields if isinstance(type, Structure) else {}


def storage_of(type: Type) -> Number:
    """Return the machine type that holds a scalar. Addresses are unsigned words."""
    return type.storage if isinstance(type, Range | Bits) else UWORD


def widened(type: Type) -> Number:
    """Promote a number's type to the one that it is computed in, which is at least a word."""
    storage = storage_of(type)
    return WORD if storage.size == 1 else storage


def is_word_aligned(type: Type) -> bool:
    if isinstance(type, Array):
        return is_word_aligned(type.element)
    return isinstance(type, Structure) or type.size > 1


def inclusion_depth(larger: Type, smaller: Type) -> int | None:
    """Count the `include`s from `larger` to `smaller`: 0 if they are one type, None if they are unrelated."""
    depth = 0
    while larger != smaller:
        included = larger.layout().included if isinstance(larger, Structure) else None
        if included is None:
            return None
        larger, depth = included, depth + 1
    return depth


def word_count(type: Type) -> int:
    """Count the words that values take in registers. An aggregate is represented by its address."""
    if isinstance(type, Values):
        return sum(map(word_count, type.types))
    if type == NEVER:
        return 0
    return 2 if storage_of(type).size == 4 else 1
