"""Lower loads, stores and block copies."""

from lil_lisp.lisp.flow.accesses import MemoryAccess
from lil_lisp.lisp.flow.builder import Builder, Words
from lil_lisp.lisp.flow.graph import ZERO, Const, Operand, word
from lil_lisp.lisp.flow.numbers import normalised
from lil_lisp.lisp.flow.operations import OPERATIONS, Opcode
from lil_lisp.lisp.front.constants import static_value
from lil_lisp.lisp.front.tree import Aggregate, Component
from lil_lisp.lisp.front.types import (
    BYTE,
    UBYTE,
    WORD,
    Array,
    Structure,
    Type,
    is_aggregate,
    is_word_aligned,
    storage_of,
    word_count,
)
from pdp11.records import field, record

_MOST_MOVES_IN_LINE = 4


@record(frozen=True)
class Table:
    """A constant array or structure, as the label of a Const. A string's label is its bytes.

    Tables with equal contents are equal, so that a program holds only one of them.
    """

    contents: Aggregate = field(compare=False)
    type: Type
    values: tuple[object, ...] = field(hash=False)
    name: str = field(default="constant", compare=False)

    @staticmethod
    def of(node: Aggregate) -> "Table":
        return Table(
            node, node.type, tuple((offset, x.type.size, static_value(x)) for offset, x in node.items)
        )


@record(frozen=True)
class Location:
    """A place in memory: its address as a base and a displacement, and what the source says lies there."""

    base: Operand
    displacement: Const
    type: Type
    access: MemoryAccess
    volatile: bool = False

    def part(self, offset: int, type: Type) -> "Location":
        """Narrow to a piece of a block copy, which is still an access to the whole."""
        return Location(self.base, self.displacement.plus(offset), type, self.access, self.volatile)

    def component(self, node: Component) -> "Location":
        """Narrow to a field or an element. The caller adds any variable indices."""
        displacement = self.displacement.plus(node.offset)
        return Location(self.base, displacement, node.type, self.access.within(node), self.volatile)


def located(address: Operand, type: Type, variable: str = "", volatile: bool = False) -> Location:
    access = MemoryAccess(type, type, variable)
    if isinstance(address, Const):
        return Location(ZERO, address, type, access, volatile)
    return Location(address, ZERO, type, access, volatile)


def _emit_access(
    builder: Builder, opcode: Opcode, place: Location, word_index: int, *stored: Operand
) -> Words:
    args = [place.base, place.displacement.plus(2 * word_index), *stored]
    instr = builder.append(opcode, args, OPERATIONS[opcode].results)
    instr.access, instr.volatile = place.access, place.volatile
    return list(instr.results)


def address(builder: Builder, place: Location) -> Operand:
    if place.base == ZERO:
        return place.displacement
    return (
        place.base if place.displacement == ZERO else builder.compute("add", place.base, place.displacement)
    )


def load(builder: Builder, place: Location) -> Words:
    """Load the value at `place`. That of an aggregate is its address."""
    if is_aggregate(place.type):
        return [address(builder, place)]
    opcode: Opcode = "loadb" if place.type.size == 1 else "load"
    words = [_emit_access(builder, opcode, place, n)[0] for n in range(word_count(place.type))]
    return normalised(builder, words, UBYTE) if storage_of(place.type) == UBYTE else words


def store(builder: Builder, place: Location, words: Words, from_volatile: bool = False) -> None:
    if is_aggregate(place.type):
        _copy(builder, place, located(words[0], place.type, volatile=from_volatile))
        return
    opcode: Opcode = "storeb" if place.type.size == 1 else "store"
    for n, each in enumerate(words):
        _emit_access(builder, opcode, place, n, each)


def change_bits(builder: Builder, place: Location, mask: int, sets: bool) -> None:
    """Set or clear bits by one instruction, which no interrupt can divide."""
    opcodes: tuple[Opcode, Opcode] = ("bicb", "bisb") if place.type.size == 1 else ("bic", "bis")
    _emit_access(builder, opcodes[sets], place, 0, word(mask))


def clear(builder: Builder, place: Location) -> None:
    _copy(builder, place, None)


def _copy(builder: Builder, target: Location, source: Location | None) -> None:
    """Copy an aggregate, in line or by a loop. With no source, fill it with zeros."""
    type = target.type
    is_union = isinstance(type, Structure) and type.is_union
    if is_union or not (target.volatile or (source and source.volatile)):
        # Nobody can tell how it was moved, or its fields overlap, so use the widest moves that will do.
        unit = WORD if is_word_aligned(type) else BYTE
        type = Array(unit, (range(type.size // unit.size),))

    def copy_part(target: Location, source: Location | None, offset: int, type: Type) -> None:
        target, source = target.part(offset, type), source and source.part(offset, type)
        if is_aggregate(type):
            _copy(builder, target, source)
        else:
            store(builder, target, load(builder, source) if source else [ZERO] * word_count(type))

    match type:
        case Structure():
            for each in sorted(type.layout().fields.values(), key=lambda each: each.offset):
                copy_part(target, source, each.offset, each.type)
        case Array(element) if type.length <= _MOST_MOVES_IN_LINE:
            for n in range(type.length):
                copy_part(target, source, n * element.size, element)
        case Array(element):
            ends = [target, source] if source else [target]

            def copy_element(cursors: Words) -> Words:
                places = [
                    Location(cursor, ZERO, element, end.access, end.volatile)
                    for cursor, end in zip(cursors, ends, strict=True)
                ]
                copy_part(places[0], places[1] if source else None, 0, element)
                return [builder.compute("add", cursor, word(element.size)) for cursor in cursors]

            builder.repeat(word(type.length), [address(builder, end) for end in ends], copy_element)
