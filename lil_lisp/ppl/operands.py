"""Resolve a written value to an operand: its place, and what is known of its type and length."""

from typing import Literal

from lap.syntax.positions import Position
from lil_lisp.ppl import constants, tree
from lil_lisp.ppl.cards import Token
from lil_lisp.ppl.errors import numbered_error
from lil_lisp.ppl.names import BYTE, WORD, Cell, Manifest, Procedure, Scope, Type
from lil_lisp.ppl.places import (
    AutoIndexed,
    Computed,
    Constant,
    Deferred,
    Indexed,
    Place,
    Register,
    Stacked,
    Static,
)
from pdp11.records import record, replace

# How a value was written. An `integer` is an INTEGER literal, and a `formula` has operators or a sign.
Spelling = Literal["cell", "literal", "integer", "decimal", "bits", "formula", "character", "address"]


@record(frozen=True)
class Operand:
    """A resolved value. A register, an indirect cell and a number have no type or width of their own."""

    position: Position
    place: Place
    spelling: Spelling = "cell"
    type: Type | None = None
    width: int | None = None

    def suits(self, type: Type) -> bool:
        """Tell whether this can be used as `type`. A whole number serves as an INTEGER or an ADDRESS."""
        return type != "LOGICAL" if self.spelling in ("integer", "decimal") else self.type in (None, type)

    def check_fits(self, width: int) -> None:
        if isinstance(self.place, Constant) and not self.place.fits(width):
            raise numbered_error(
                83, self.position, f"this does not fit in a {'byte' if width == BYTE else 'word'}"
            )


def operand_of(value: tree.Value, scope: Scope, alters: bool = False) -> Operand:
    position = value.position
    match value:
        case Token(kind="register"):
            return Operand(position, Register(scope.use_register(value.text, position, alters)))
        case Token(kind="string"):
            if len(value.characters) != 1:
                raise numbered_error(104, position)
            return Operand(position, Constant(value.characters[0]), "character", "LOGICAL", BYTE)
        case Token():
            return Operand(position, Constant(value.number), "decimal" if value.kind == "number" else "bits")
        case tree.Indirect():
            return Operand(position, _indirect(value, scope))
        case tree.AddressOf():
            return Operand(position, _address(value.cell, scope), "address", "ADDRESS", WORD)
    return _named(value, scope, alters)


def target_of(value: tree.Value, scope: Scope) -> Operand:
    """Resolve a cell that is to be assigned to."""
    target = operand_of(value, scope, alters=True)
    if target.spelling != "cell":
        raise numbered_error(91, value.position)
    return target


def comparand_of(formula: tree.Formula, scope: Scope) -> Operand:
    """Resolve a lone value or a constant expression, which is an address if it starts with one."""
    if formula.lone_value:
        return operand_of(formula.lone_value, scope)
    value, first = constants.evaluate(formula, scope, too_large=83), formula.first
    named = scope.lookup(first.name) if isinstance(first, tree.Reference) else None
    is_address = value.label or (isinstance(named, Manifest) and named.type == "ADDRESS")
    return Operand(formula.position, value, "formula", "ADDRESS" if is_address else None)


def _named(reference: tree.Reference, scope: Scope, alters: bool = False) -> Operand:
    position, named = reference.position, scope.use(reference.name, reference.position, alters)
    if isinstance(named, Cell):
        return Operand(position, _element(named, reference, scope), "cell", named.type, named.width)
    if not isinstance(named, Manifest):
        what = "a procedure" if isinstance(named, Procedure) else "a label"
        raise numbered_error(88 if alters else 81, position, f"`{named.name}` is {what}, not a cell")
    if reference.displacement:
        raise numbered_error(22, position)
    # A WORD literal will do for a byte, if its value fits.
    literal = Operand(position, named.value, "literal", named.type, BYTE if named.width == BYTE else None)
    return replace(literal, spelling="integer", type=None) if named.type == "INTEGER" else literal


def _element(cell: Cell, reference: tree.Reference, scope: Scope) -> Static | Stacked | Indexed:
    index = reference.displacement if cell.is_array else None
    if isinstance(cell.place, Stacked):
        procedure = scope.procedure
        while procedure and procedure is not cell.frame:
            procedure.reaches_out, procedure = True, procedure.outer
        if isinstance(index, tree.Index):
            raise numbered_error(80, index.position, hint="take its .ADDRESS, and go through that")
        return cell.place.plus(constants.displacement(cell, reference, scope, negative=80))
    if not isinstance(index, tree.Index):
        return cell.place.plus(constants.displacement(cell, reference, scope))
    offset = constants.number(index.offset, scope, 84, low=-0o100000) if index.offset else 0
    address = cell.place.address.plus(offset)
    if address.label is None and not 0 <= address.number <= 0o177777:
        raise numbered_error(84, index.position)
    return Indexed(_register(index, scope), address, index.step * cell.width)


def _register(index: tree.Index, scope: Scope) -> str:
    return scope.use_register(index.register, index.position)


def _indirect(indirect: tree.Indirect, scope: Scope) -> Place:
    written = indirect.pointer
    if isinstance(written, tree.Reference):
        pointer = _named(written, scope)
        if pointer.type != "ADDRESS":
            raise numbered_error(75, written.position)
        return Static(pointer.place) if isinstance(pointer.place, Constant) else Deferred(pointer.place)
    register = _register(written, scope)
    place: Place = AutoIndexed(register, written.step)
    if not written.step:
        offset = constants.evaluate(written.offset, scope, too_large=84) if written.offset else Constant(0)
        if not offset.fits(WORD):
            raise numbered_error(84, written.position)
        place = Indexed(register, offset)
    return Deferred(place) if indirect.is_double else place


def _address(cell: tree.Value, scope: Scope) -> Place:
    if not isinstance(cell, tree.Reference):
        raise numbered_error(100, cell.position)
    named = scope.lookup(cell.name)
    if isinstance(named, Procedure) and named.is_external and not cell.displacement:
        scope.use(cell.name, cell.position)
        return Constant(0, named.label)
    place = _named(cell, scope).place
    if isinstance(place, Stacked | Indexed):
        return Computed(place)
    if not isinstance(place, Static):
        raise numbered_error(103, cell.position)
    return place.address
