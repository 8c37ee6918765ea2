"""Declare cells and literals, and set aside their storage."""

from typing import cast

from lap.syntax.diagnostics import error
from lil_lisp.ppl import constants, tree
from lil_lisp.ppl.cards import Token
from lil_lisp.ppl.context import Context
from lil_lisp.ppl.errors import numbered_error
from lil_lisp.ppl.fills import emit_data, fill_values
from lil_lisp.ppl.names import BYTE, WORD, Cell, Manifest, Named, Scope, Type, external_label
from lil_lisp.ppl.places import Constant, Stacked, Static
from pdp11.records import record
from pdp11.words import even

_CLASSES = {
    **dict.fromkeys(["INTEGER", "ADDRESS", "LOGICAL"], "type"),
    **dict.fromkeys(["RELATIVE", "STACKED", "LITERAL"], "allocation"),
    **dict.fromkeys(["BYTE", "WORD"], "length"),
    **dict.fromkeys(["EXTERNAL", "INTERNAL"], "scope"),
    "STRING": "string",
}
_DEVICES_IN_18_BITS = 0o760000
_MAX_STACK_DEPTH = 0o160000


@record(frozen=True)
class _Attributes:
    type: Type
    width: int
    allocation: str
    scope: str | None
    string_length: int | None


def declare_all(context: Context, declarations: list[tree.Declaration | tree.Unreadable]) -> int:
    """Declare a block's names, and return the depth of the stack once it holds their cells."""
    declarer = _Declarer(context)
    for declaration in declarations:
        context.mark(declaration.position)
        if isinstance(declaration, tree.Unreadable):
            names = [name for name in declaration.names if not context.scope.lookup(name)]
        else:
            names = [definition.name for definition in declaration.definitions]
            with context.log.recovering():
                attributes = declarer.attributes(declaration)
                for definition in declaration.definitions:
                    with context.log.recovering():
                        declarer.define(definition, attributes)
            context.code.position = declaration.end  # for the code that moves sp
        for name in names:  # so that one fault does not make an error of every use
            context.scope.names.setdefault(name, Named(name, declaration.position))
    return declarer.depth


def location_of(location: tree.Location, scope: Scope) -> int:
    """Evaluate a `.LOCATION`. The 18-bit address of a device is reduced to 16 bits."""
    address = constants.number(location.address, scope, 3, high=0o777776)
    if 0o177777 <= address < _DEVICES_IN_18_BITS:
        raise numbered_error(3, location.address.position)
    return address & 0o177777


class _Declarer:
    def __init__(self, context: Context) -> None:
        self.context, self.scope, self.code = context, context.scope, context.code
        self.depth = context.code.depth
        self.is_data_block = context.module.heading.kind == ".DATA"

    def attributes(self, declaration: tree.Declaration) -> _Attributes:
        """Check a declaration's attributes against each other, and fill in the defaults."""
        given_attributes: dict[str, str] = {}
        length = None
        for keyword, written_length in declaration.attributes:
            attribute = keyword.text[1:]
            if earlier := given_attributes.get(_CLASSES[attribute]):
                raise numbered_error(
                    13 if {earlier, attribute} == {"LITERAL", "RELATIVE"} else 12, keyword.position
                )
            given_attributes[_CLASSES[attribute]] = attribute
            _check_agreement(set(given_attributes.values()), keyword)
            if attribute == "STACKED" and self.is_data_block:
                raise numbered_error(47, keyword.position)
            if written_length:
                length = constants.number(written_length, self.scope, 15, low=1)
        allocation = given_attributes.get("allocation", "RELATIVE" if self.is_data_block else "STACKED")
        if allocation == "STACKED" and given_attributes.get("scope") == "EXTERNAL":
            raise numbered_error(125, declaration.position)
        type = cast(Type, "LOGICAL" if length else given_attributes.get("type", "INTEGER"))
        width = BYTE if length or given_attributes.get("length") == "BYTE" else WORD
        return _Attributes(type, width, allocation, given_attributes.get("scope"), length)

    def define(self, definition: tree.Definition, attributes: _Attributes) -> None:
        self.code.position, given = definition.position, definition.given
        if attributes.scope == "EXTERNAL" and (given or attributes.allocation == "LITERAL"):
            raise numbered_error(126, (given or definition).position)
        if attributes.allocation == "LITERAL":
            self.literal(definition, attributes)
            return
        size = self.array_size(definition, attributes)
        label = external_label(definition.name)
        is_exported = self.is_data_block and attributes.scope is None
        if is_exported and definition.name == self.context.module.heading.name:
            raise numbered_error(16, definition.position, f"`{definition.name}` is the name of the block")
        if not (is_exported or attributes.scope == "EXTERNAL"):
            label = self.code.new_label(definition.name.lower())
        cell = Cell(
            definition.name,
            definition.position,
            attributes.type,
            attributes.width,
            size or attributes.width,
            size is not None,
            Static(Constant(0, label)),
            is_external=is_exported or attributes.scope == "EXTERNAL",
        )
        if isinstance(given, tree.Synonym):
            self.synonym(cell, given, attributes.allocation, label)
        elif isinstance(given, tree.Location):
            self.located(cell, given, attributes.allocation)
        elif attributes.allocation == "STACKED":
            self.stacked(cell, given)
        elif attributes.scope == "EXTERNAL":
            self.context.declare(cell)
        else:
            self.relative(cell, given, label)

    def array_size(self, definition: tree.Definition, attributes: _Attributes) -> int | None:
        if definition.size is None:
            return attributes.string_length
        if attributes.string_length:
            raise numbered_error(14, definition.size.position)
        size = constants.number(definition.size, self.scope, 17, low=1)
        if size % attributes.width:
            raise numbered_error(17, definition.size.position)
        return size

    def literal(self, definition: tree.Definition, attributes: _Attributes) -> None:
        if definition.size:
            raise numbered_error(13, definition.size.position)
        match definition.given:
            case None:
                raise numbered_error(45, definition.position)
            case tree.Synonym() | tree.Location() as given:
                raise numbered_error(19 if isinstance(given, tree.Synonym) else 18, given.position)
            case fill:
                [value] = fill_values(fill, attributes.type, attributes.width, None, self.scope)
        self.context.declare(
            Manifest(definition.name, definition.position, attributes.type, attributes.width, value)
        )

    def stacked(self, cell: Cell, fill: tree.Fill | None) -> None:
        """Allocate a cell on the stack, in whole words. The first declared has the highest address."""
        depth = self.depth + even(cell.size)
        if depth > _MAX_STACK_DEPTH:
            raise error(cell.position, f"the stacked cells come to {depth} bytes, which is more than memory")
        cell.place, cell.frame, cell.block_depth = Stacked(depth), self.scope.procedure, self.code.depth
        self.context.declare(cell)
        self.depth = depth
        if fill:
            raise numbered_error(139, fill.position, hint="declare it .RELATIVE, or assign to it")

    def located(self, cell: Cell, location: tree.Location, allocation: str) -> None:
        if self.is_data_block or allocation != "RELATIVE":
            raise numbered_error(48 if self.is_data_block else 18, location.position)
        address = location_of(location, self.scope)
        if address % cell.width:
            raise numbered_error(3, location.address.position)
        if address + cell.size > 0o200000:
            raise numbered_error(
                3, location.address.position, "from here, the array would run off the end of memory"
            )
        cell.place, cell.is_odd = Static(Constant(address)), address % 2 == 1
        self.context.declare(cell)

    def relative(self, cell: Cell, fill: tree.Fill | None, label: str) -> None:
        """Allocate and fill a static cell.

        A data block packs its bytes. Elsewhere an array starts on a word, so that it can have word synonyms.
        """
        context = self.context
        if cell.size > context.room:
            raise error(cell.position, "the deck's RELATIVE cells come to more than 64 KB")
        context.declare(cell)
        context.room -= cell.size
        context.cell_labels.add(label)
        is_aligned = cell.width == WORD or (cell.is_array and not self.is_data_block)
        values: list[Constant] = []
        with context.log.recovering():
            if fill:
                size = cell.size if cell.is_array else None
                values = fill_values(fill, cell.type, cell.width, size, self.scope)
        with context.writing_to(context.cells):
            if is_aligned and context.cells_end_odd:
                self.code.emit("even")
            if cell.is_external:
                self.code.emit("entry", label)
            self.code.place(label)
            emit_data(self.code, values, cell.width, cell.size)
        cell.is_odd = context.cells_end_odd and not is_aligned
        context.cells_end_odd = cell.is_odd != (cell.size % 2 == 1)

    def synonym(self, cell: Cell, synonym: tree.Synonym, allocation: str, label: str) -> None:
        """Declare a cell as an alias of part or all of another."""
        original, offset = self.original(cell, synonym.cell)
        position = synonym.cell.position
        if isinstance(original.place, Stacked) != (allocation == "STACKED"):
            raise numbered_error(46, position)
        if cell.width == BYTE and not cell.is_array and original.width == WORD:
            offset += 1 - (constants.number(synonym.offset, self.scope, 25, high=1) if synonym.offset else 0)
        elif synonym.offset:
            raise numbered_error(24, synonym.offset.position)
        cell.is_odd = original.is_odd != (offset % 2 == 1)
        if cell.width == WORD and not cell.is_array and original.width == BYTE and not original.is_array:
            raise numbered_error(31, position)
        if cell.width == WORD and cell.is_odd:
            raise numbered_error(29, position)
        if offset + cell.size > original.size:
            raise numbered_error(30, position)
        cell.place, cell.original = original.place.plus(offset), original.original or original
        cell.frame, cell.block_depth = original.frame, original.block_depth
        self.context.declare(cell)
        if cell.is_external:
            self.export_synonym(cell, label)

    def export_synonym(self, cell: Cell, label: str) -> None:
        assert isinstance(cell.place, Static)
        address = cell.place.address
        # A link name cannot stand for a name that is defined in another module.
        cell.is_external = address.label in self.context.cell_labels
        if cell.is_external:
            with self.context.writing_to(self.context.cells):
                self.code.emit("entry", label)
                self.code.emit("equ", label, address.field)

    def original(self, cell: Cell, written: tree.Reference | Token) -> tuple[Cell, int]:
        """Find the cell that a synonym names, and the offset into it."""
        if isinstance(written, Token):
            program = self.context.program
            if program.kind != ".INTERRUPT":
                raise numbered_error(
                    28, written.position, f"only an interrupt procedure has an {written.text}"
                )
            if cell.width != WORD or cell.is_array:
                raise numbered_error(44, written.position, f"a synonym of {written.text} is a single word")
            place = Stacked(0 if written.text == ".OLDPC" else -2)
            return Cell(written.text, written.position, cell.type, WORD, WORD, False, place, frame=program), 0
        named = self.scope.use(written.name, written.position)
        if not isinstance(named, Cell):
            raise numbered_error(21, written.position)
        return named, constants.displacement(named, written, self.scope)


def _check_agreement(given_attributes: set[str], latest: Token) -> None:
    if "STRING" in given_attributes and given_attributes & {"INTEGER", "ADDRESS", "WORD"}:
        raise numbered_error(14, latest.position)
    if {"STRING", "LITERAL"} <= given_attributes:
        raise numbered_error(13, latest.position)
    if {"ADDRESS", "BYTE"} <= given_attributes:
        raise numbered_error(12, latest.position, "an ADDRESS is a word, so it cannot be a BYTE")
