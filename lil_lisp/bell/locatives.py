"""Locatives, the operands of Bell LIL, and the values and symbols of which they are made."""

from __future__ import annotations

from enum import Enum

from lap.asm.conditions import NEGATED
from lap.syntax.diagnostics import error
from lap.syntax.operations import JUMPS
from lap.syntax.positions import Position
from pdp11.named_tuples import NamedTuple
from pdp11.records import field, record, replace
from pdp11.words import signed

WORD = 0o177777
DEFAULT_SIZE = 2


@record(eq=False)
class Mark:
    """A place in a section. Only the assembler knows its address."""

    section: str


@record(eq=False)
class Symbol:
    """One edition of an identifier. Until it is defined, its value is relative to itself."""

    spelling: str
    position: Position  # of its definition, or until then of its first mention
    depth: int  # of its region
    locative: Locative = field(init=False)
    advanced: Locative | None = None  # what it has meant since names were laid out from it
    group_start: Value | None = None  # which it will be defined as, when its group closes
    is_defined: bool = False
    is_local: bool = False
    is_external: bool = False
    has_error: bool = False  # its definition had an error
    sized_at: Position | None = None  # where `sizeof` first gave the default, it being undefined
    entered_at: Position | None = None  # where control first went to it, other than by a call

    def __post_init__(self) -> None:
        self.locative = Locative(Type.MEMORY, Value(0, self))


class Value(NamedTuple):
    """A relocatable value: sixteen bits plus a bias. With no bias it is absolute, and with a symbol,
    undefined.
    """

    offset: int
    bias: Mark | Symbol | None = None

    def plus(self, number: int) -> Value:
        return Value(self.offset + number & WORD, self.bias)

    def resolved(self) -> Value:
        """Substitute for any symbols that have been defined since, with path compression."""
        waiting, value = [], self
        while isinstance(symbol := value.bias, Symbol) and symbol.is_defined:
            if not symbol.locative.is_address:
                message = (
                    f"`{symbol.spelling}` was taken for an address before this made it {symbol.locative}"
                )
                raise error(symbol.position, message, "define it before it is used")
            waiting.append((symbol, value.offset))
            value = symbol.locative.value
        for symbol, offset in reversed(waiting):
            symbol.locative = replace(symbol.locative, value=value)  # so that no chain is followed twice
            value = value.plus(offset)
        return value


class Extent(NamedTuple):
    """The size of a group, which is measured only if it is asked for."""

    start: Value
    end: Value


class Type(Enum):
    REGISTER = "a register"
    MEMORY = "a memory operand"
    IMMEDIATE = "an immediate"
    AUTOINCREMENT = "an autoincrement operand"
    AUTODECREMENT = "an autodecrement operand"
    INDEXED = "an indexed operand"
    CONDITION = "a condition"


_AUTO_INDEXED = (Type.AUTOINCREMENT, Type.AUTODECREMENT)


@record(frozen=True)
class Locative:
    """An operand: a type, which is its addressing mode, and a value. A register's value is its number."""

    type: Type
    value: Value
    is_indirect: bool = False
    index: int = 0  # the register, if it is indexed
    is_byte: bool = False
    size: int | Extent = field(default=DEFAULT_SIZE, compare=False)
    condition: str | bool = field(default=False, compare=False)  # a key of NEGATED, or the answer

    def __str__(self) -> str:
        if self.is_indirect:
            return "an indirect operand"
        if self.type is Type.IMMEDIATE and self.value.bias:
            return "an address that is not absolute"
        return self.type.value

    def is_plain(self, type: Type) -> bool:
        return self.type is type and not self.is_indirect

    @property
    def is_address(self) -> bool:
        """Whether this is a plain memory operand or immediate, which its value describes in full."""
        return self.is_plain(Type.MEMORY) or self.is_plain(Type.IMMEDIATE)

    @property
    def is_condition(self) -> bool:
        return self.type is Type.CONDITION

    @property
    def changes_register(self) -> bool:
        return self.type in _AUTO_INDEXED

    @property
    def register(self) -> int | None:
        """The register that the operand mentions, if any."""
        if self.type is Type.INDEXED:
            return self.index
        return self.value.offset if self.type is Type.REGISTER or self.changes_register else None

    @property
    def number(self) -> int | None:
        """Its signed value, if it is an absolute immediate."""
        return signed(self.value.offset) if self.is_plain(Type.IMMEDIATE) and not self.value.bias else None

    def required_number(self, position: Position, user: str) -> int:
        if self.number is None:
            raise error(position, f"{user} needs an absolute immediate, not {self}", hint_for_undefined(self))
        return self.number

    def checked(self, position: Position) -> Locative:
        if self.register is not None and self.type is not Type.INDEXED:
            if self.value.bias:
                raise error(position, "a register's number must be defined and absolute")
            if self.register > 7:
                raise error(position, f"there is no register {signed(self.register)}: they go from 0 to 7")
        return self


def immediate(number: int) -> Locative:
    return Locative(Type.IMMEDIATE, Value(number & WORD))


def register(number: int) -> Locative:
    return Locative(Type.REGISTER, Value(number))


def condition(name: str | bool) -> Locative:
    """Make a condition. Its value is the op code of its branch, or 0 for `false`."""
    if isinstance(name, bool):
        return Locative(Type.CONDITION, Value(JUMPS["jbr"].opcode if name else 0), condition=name)
    opcode = JUMPS["j" + name].opcode
    return Locative(Type.CONDITION, Value(opcode), condition=name)


def opposite(x: Locative) -> Locative:
    return condition(NEGATED[x.condition] if isinstance(x.condition, str) else not x.condition)


def hint_for_undefined(*locatives: Locative) -> str:
    names = [x.value.bias.spelling for x in locatives if isinstance(x.value.bias, Symbol)]
    return f"`{names[0]}` is not defined yet" if names else ""
