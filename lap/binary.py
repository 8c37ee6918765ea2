"""The relocatable binary: what the assembler makes and the linker takes."""

from bisect import bisect_right
from collections.abc import Iterable, Mapping, Sequence
from functools import reduce
from itertools import accumulate
from operator import or_
from typing import Literal

from lap.syntax.positions import NOWHERE, Position, whole_file
from pdp11.models import Feature
from pdp11.named_tuples import NamedTuple
from pdp11.records import field, record
from pdp11.words import even

Section = Literal["text", "data", "quoted", "bss", "absolute"]
# Those that the linker places, in the order in which it does.
RELOCATABLE: tuple[Section, ...] = ("text", "data", "quoted", "bss")
SIGNIFICANT = 8  # the characters of a link name that count, in a.out and in Bell LIL


@record(frozen=True)
class Symbol:
    """An entry of the symbol table. Its value is an offset in its section, or a common block's size.

    The position is that of its definition, or for an external name that of its first use.
    """

    name: str
    section: Section | Literal["common", "external"]
    value: int = 0
    exported: bool = False
    position: Position = NOWHERE

    @property
    def home(self) -> Section | None:
        """The section that defines it; None for an external name or a common block."""
        return None if self.section == "common" or self.section == "external" else self.section


class Relocation(NamedTuple):
    """Tells the linker to add an address to a word: a section's, or that of the symbol with that number.

    For a pc-relative word, the linker then subtracts the address of the following word.
    """

    base: Section | int
    is_relative: bool = False


Operator = Literal["+", "-", "*", "/", "&", "|", "^", "neg", "~"]
UNARY_OPERATORS = ("neg", "~")


class Fixup(NamedTuple):
    """A byte or a word that the linker computes, where no `Relocation` will do. DEC's objects have them."""

    section: Section
    offset: int
    size: int
    terms: tuple[int | Operator | Relocation, ...]  # in postfix; a relocation stands for its base's address


class Line(NamedTuple):
    """An entry of the line table: the source position of a range of bytes."""

    address: int
    size: int
    position: Position
    is_code: bool


def line_at(lines: Sequence[Line], address: int) -> Line | None:
    """Find the entry that covers an address, by binary search. The lines must be sorted by address."""
    number = bisect_right(lines, address, key=lambda line: line.address) - 1
    return lines[number] if number >= 0 and address < lines[number].address + lines[number].size else None


@record(frozen=True)
class Segment:
    """Contiguous bytes, with relocations and lines by offset. Only an absolute segment has an origin."""

    section: Section
    content: bytes
    origin: int = 0
    relocations: Mapping[int, Relocation] = field(default_factory=dict)
    lines: tuple[Line, ...] = ()


class ControlSection(NamedTuple):
    """The share of a binary that belongs to one control section. It starts where the previous one ends."""

    name: str
    sizes: Mapping[Section, int]  # of the relocatable sections, in bytes
    absolute_count: int
    symbol_count: int


@record(frozen=True)
class Binary:
    """An object module. It has at most one segment for each relocatable section; bss is all zeros."""

    name: str
    segments: tuple[Segment, ...]
    symbols: tuple[Symbol, ...] = ()
    needs: Feature = Feature.BASIC
    main_entry: int | None = None  # the number of the symbol at which the program starts
    has_short_names: bool = False  # only the first eight characters of a link name count
    control_sections: tuple[ControlSection, ...] = ()
    fixups: tuple[Fixup, ...] = ()
    floor: int | None = None  # for one made of DEC's objects, where the memory that .ASECT reserves ends

    def segment(self, section: Section) -> Segment:
        return next((each for each in self.segments if each.section == section), Segment(section, b""))

    def size(self, section: Section) -> int:
        """Return a section's size in bytes, rounded up to a whole word."""
        return even(len(self.segment(section).content))

    @property
    def total_size(self) -> int:
        return sum(map(self.size, RELOCATABLE))

    @property
    def offsets(self) -> dict[Section, int]:
        """Where each section starts, if the relocatable ones lie end to end from 0."""
        starts = accumulate(map(self.size, RELOCATABLE), initial=0)
        return {"absolute": 0, **dict(zip(RELOCATABLE, starts, strict=False))}

    @property
    def absolute_segments(self) -> list[Segment]:
        return [each for each in self.segments if each.section == "absolute" and each.content]

    def position_of(self, segment: Segment) -> Position:
        return segment.lines[0].position if segment.lines else whole_file(self.name)


def needs_of(binaries: Iterable[Binary]) -> Feature:
    """Return the optional CPU features that any of the binaries needs."""
    return reduce(or_, (each.needs for each in binaries))
