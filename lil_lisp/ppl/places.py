"""Places: where an operand is, in terms that are close to the addressing modes."""

from __future__ import annotations

from typing import TypeAlias

from lap.syntax.forms import Form, expression, symbol
from pdp11.records import record, replace


@record(frozen=True)
class Constant:
    """A number, plus the address of a label if it has one."""

    number: int
    label: str | None = None

    def plus(self, number: int) -> Constant:
        return replace(self, number=self.number + number)

    def fits(self, width: int) -> bool:
        bits = 8 * width
        return -(1 << bits - 1) <= self.number < 1 << bits and not (self.label and width == 1)

    @property
    def field(self) -> Form:
        if self.label is None:
            return self.number
        return expression("+", self.label, self.number) if self.number else symbol(self.label)


@record(frozen=True)
class Register:
    register: str


@record(frozen=True)
class Static:
    address: Constant

    def plus(self, number: int) -> Static:
        return Static(self.address.plus(number))


@record(frozen=True)
class Stacked:
    """A cell on the stack, which is at sp when the stack has this depth."""

    depth: int

    def plus(self, number: int) -> Stacked:
        return Stacked(self.depth - number)


@record(frozen=True)
class Indexed:
    """A register plus an address. No mode also changes the register, so `step` bytes take INC or DEC."""

    register: str
    address: Constant
    step: int = 0


@record(frozen=True)
class AutoIndexed:
    """Autoincrement if `step` is 1, and autodecrement if it is -1."""

    register: str
    step: int


@record(frozen=True)
class Deferred:
    pointer: Place


@record(frozen=True)
class Computed:
    """The address of a cell, where it is known only as the program runs."""

    cell: Stacked | Indexed


Place: TypeAlias = Constant | Register | Static | Stacked | Indexed | AutoIndexed | Deferred | Computed
PUSH, POP, SP = AutoIndexed("sp", -1), AutoIndexed("sp", 1), Register("sp")


def base_of(place: Place) -> Place:
    """Strip one level of indirection or address-taking from a place."""
    match place:
        case Deferred(inner) | Computed(inner):
            return inner
    return place


def register_of(place: Place) -> str | None:
    base = base_of(place)
    return base.register if isinstance(base, Register | Indexed | AutoIndexed) else None


def changes_register(place: Place) -> bool:
    """Tell whether using a place increments or decrements its register."""
    base = base_of(place)
    return isinstance(base, Indexed | AutoIndexed) and base.step != 0
