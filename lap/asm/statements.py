"""The assembler's own representation of a program: statements, as the parser makes them from parts."""

from __future__ import annotations

from typing import TypeAlias

from lap.asm.fields import Field, Name, Variable
from lap.binary import Section
from lap.syntax.positions import Position
from pdp11.datapath import SP
from pdp11.instructions import Instruction
from pdp11.named_tuples import NamedTuple
from pdp11.records import field, record


class Operand(NamedTuple):
    """A general operand: a mode, a register, and the field of the extra word if the mode has one."""

    mode: int
    register: int
    field: Field | None = None
    is_relative: bool = False  # the field is an address, to be reached from pc


PUSH, POP = Operand(4, SP), Operand(2, SP)


@record(eq=False)
class Label:
    position: Position
    name: Name


@record(eq=False)
class Operation:
    """One instruction. `value` is a branch's target or a trap's code."""

    position: Position
    row: Instruction
    operands: tuple[Operand, ...] = ()
    register: int | None = None
    value: Field | None = None
    reads_variable: bool = False  # the first operand was written as a brick's variable


@record(eq=False)
class Jump:
    """A branch that relaxation lengthens until it reaches. `row` is its shortest form."""

    position: Position
    row: Instruction
    value: Field
    register: int | None = None
    size: int = 2


@record(eq=False)
class Data:
    position: Position
    width: int
    fields: tuple[Field, ...]


@record(eq=False)
class Text:
    position: Position
    content: bytes


@record(eq=False)
class Space:
    position: Position
    amount: Field | None  # None for enough to reach an even address
    size: int = 0


@record(eq=False)
class SectionSwitch:
    """A `section` or an `org`: what follows goes into that section, or to that origin."""

    position: Position
    section: Section
    origin: Field | None = None


@record(eq=False)
class Return:
    position: Position


@record(eq=False)
class Brick:
    """A block with stack variables. A `function` has a name, and a `prog` has `pushes` to initialise them."""

    position: Position
    name: Name | None = None
    variables: list[Variable] = field(default_factory=list)
    pushes: list[Operation] = field(default_factory=list)
    body: list[Statement] = field(default_factory=list)


Statement: TypeAlias = Label | Operation | Jump | Data | Text | Space | SectionSwitch | Return | Brick


@record
class Module:
    """One source's statements, and what it says about names."""

    statements: list[Statement] = field(default_factory=list)
    names: list[Name] = field(default_factory=list)
    exports: dict[Name, Position] = field(default_factory=dict)
    commons: dict[Name, Field] = field(default_factory=dict)
    main_entry: Name | None = None
    has_short_names: bool = False
