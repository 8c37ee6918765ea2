"""Fields: sums of a number and multiples of names, whose values are known only after layout."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import TypeAlias

from hy.models import Bytes, Expression, Float, Integer, List, String

from lap.syntax.diagnostics import error
from lap.syntax.forms import Form, head_of, identifier, position_of, string_bytes
from lap.syntax.operations import OPERAND_WORDS, REGISTERS
from lap.syntax.positions import Position
from lap.syntax.printer import brief
from pdp11 import radix50
from pdp11.named_tuples import NamedTuple
from pdp11.records import record

# What is quoted: a number, the bytes of a string or a name, or a list's elements followed by its last rest.
Datum: TypeAlias = "int | bytes | tuple[Datum, ...]"


@record(eq=False)
class Name:
    """One binding of an identifier. Labels with the same spelling in two bricks are two names."""

    spelling: str
    position: Position  # of its definition, or until then of its first use
    owner: str = ""  # the brick to which it is local, if any
    is_defined: bool = False
    equals: Field | None = None  # what `equ` made it
    has_error: bool = False  # its `equ` had an error


@record(eq=False)
class Variable:
    """A parameter or a variable, which lies `offset` bytes above where sp is as its brick's parts begin."""

    spelling: str
    brick: object
    offset: int
    size: int = 2


@record(frozen=True)
class Cell:
    """A word of quoted data. As a term, it stands for that word's address."""

    datum: Datum


@record(frozen=True)
class Product:
    left: Field
    right: Field


Term: TypeAlias = Name | Variable | Cell | Product


class Field(NamedTuple):
    """An assembly-time expression in linear form: a number plus terms, each with a factor."""

    number: int = 0
    terms: tuple[tuple[Term, int], ...] = ()  # each with its factor

    def plus(self, other: Field, factor: int = 1) -> Field:
        """Return `self + factor * other`."""
        factors = dict(self.terms)
        for term, times in other.terms:
            factors[term] = factors.get(term, 0) + times * factor
        return Field(self.number + other.number * factor, tuple(x for x in factors.items() if x[1]))

    def times(self, other: Field) -> Field:
        if self.terms and other.terms:
            return field_of(Product(self, other))
        return Field().plus(other, self.number) if other.terms else Field().plus(self, other.number)

    def leaves(self) -> Iterator[Term]:
        for term, _ in self.terms:
            if isinstance(term, Product):
                yield from term.left.leaves()
                yield from term.right.leaves()
            else:
                yield term

    @property
    def anchor(self) -> Term | None:
        """The only term, if the field is just that term plus a number."""
        return self.terms[0][0] if len(self.terms) == 1 and self.terms[0][1] == 1 else None


def field_of(term: Term) -> Field:
    return Field(0, ((term, 1),))


def parse_field(form: Form, around: Position, look_up: Callable[[str, Position], Term]) -> Field:
    """Parse a form as a field. `look_up` resolves each identifier, `$` included."""
    if isinstance(form, Integer):
        return Field(int(form))
    position = position_of(form, around)
    if (name := identifier(form)) is not None:
        if name in REGISTERS:
            raise error(position, f"the register `{name}` cannot be part of a field")
        return field_of(look_up(name, position))
    if not isinstance(form, Expression) or not form:
        hint = "quote it for its address, or lay it down with `ascii`" if isinstance(form, String) else ""
        raise error(position, f"`{brief(form)}` is not a field", hint or _float_hint(form))
    head, rest = head_of(form), list(form)[1:]
    if head == "quote" and len(rest) == 1:
        return field_of(Cell(_datum(rest[0], position)))
    if head == "rad50" and len(rest) == 1 and isinstance(rest[0], String):
        if len(words := radix_50_words(rest[0], position)) > 1:
            raise error(position, "a word of Radix-50 holds only three characters")
        return Field(sum(words))
    if head in ("-", "*", "+") and rest:
        first, *others = (parse_field(item, position, look_up) for item in rest)
        if head == "-" and not others:
            return Field().plus(first, -1)
        for other in others:
            first = first.times(other) if head == "*" else first.plus(other, 1 if head == "+" else -1)
        return first
    if head in OPERAND_WORDS or head == "quote":
        raise error(position, f"`{brief(form)}` is not a field")
    total = Field()
    for item in form:
        total = total.plus(parse_field(item, position, look_up))
    return total


def radix_50_words(text: String, around: Position) -> list[int]:
    for character in text:
        if not character.isascii() or character.upper() not in radix50.ALPHABET:
            hint = "it has the letters, the digits, the blank, and $ . %"
            raise error(position_of(text, around), f"Radix-50 has no {character!r}", hint)
    return radix50.encode(str(text))


def _datum(form: Form, around: Position) -> Datum:
    position = position_of(form, around)
    if isinstance(form, Integer):
        if not -0o100000 <= form <= 0o177777:
            raise error(position, f"{int(form)} does not fit in a word (-32768 to 65535)")
        return int(form) & 0o177777
    if (name := identifier(form)) is not None:
        if not name.isascii():
            raise error(position, f"`{name}` cannot be quoted, since it is not ASCII")
        return name.encode()
    if isinstance(form, String | Bytes):
        return string_bytes(form)
    if isinstance(form, Expression | List):
        return _list(list(form), position)
    raise error(position, f"`{brief(form)}` cannot be quoted", _float_hint(form))


def _list(items: list[Form], position: Position) -> Datum:
    """Normalise a list or a dotted list, so that equal data share a cell however they were written."""
    rest: Datum = 0
    if len(items) > 2 and identifier(items[-2]) == ".":
        items, rest = items[:-2], _datum(items[-1], position)
    for item in items:
        if identifier(item) == ".":
            message = "a dot goes between a list's elements and its one rest"
            raise error(position_of(item, position), message, "write (a . b) or (a b . c)")
    elements = [_datum(item, position) for item in items]
    return (*elements, *(rest if isinstance(rest, tuple) else [rest])) if elements else 0


def _float_hint(form: Form) -> str:
    return "there is no floating point" if isinstance(form, Float) else ""


def constant(field: Field, inside: frozenset[Name] = frozenset()) -> int | None:
    """Evaluate a field, or return None if it depends on an address. `inside` detects a circular `equ`."""
    total = field.number
    for term, factor in field.terms:
        value = None
        if isinstance(term, Name) and term.equals and term not in inside:
            value = constant(term.equals, inside | {term})
        elif isinstance(term, Product):
            left, right = constant(term.left, inside), constant(term.right, inside)
            value = None if left is None or right is None else left * right
        if value is None:
            return None
        total += value * factor
    return total
