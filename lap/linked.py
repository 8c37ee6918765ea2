"""A linked program: its image, and what is known of where everything in it came from."""

import re
from collections.abc import Mapping
from functools import cached_property

from lap.binary import Line, Section, Symbol, line_at
from lap.syntax.positions import Position
from pdp11.image import Image
from pdp11.models import Feature
from pdp11.named_tuples import NamedTuple
from pdp11.records import field, record
from pdp11.words import ADDRESS_SPACE, even


class Piece(NamedTuple):
    """The addresses that one section of one binary, or one common block, occupies."""

    owner: str
    section: Section
    addresses: range


class LoadRelocation(NamedTuple):
    """What a loader needs in order to move all the relocatable sections as one block."""

    block: range
    words: Mapping[int, int]  # the addresses of those that change: 1 to add the distance, -1 to take it away
    entry_moves: bool


@record(frozen=True)
class Linked:
    """The linker's output, in which a symbol's value is its address.

    One that is read from a file may have only an image.
    """

    image: Image
    symbols: tuple[Symbol, ...] = ()
    lines: tuple[Line, ...] = ()  # in order of address
    pieces: tuple[Piece, ...] = ()
    sections: Mapping[Section, range] = field(default_factory=dict)
    # Where the linker has put an address, each with the name that it could not find, if that is so.
    relocated: Mapping[int, str] = field(default_factory=dict)
    stack: int = 0o1000
    top: int = ADDRESS_SPACE
    movable: LoadRelocation | None = None
    needs: Feature = Feature.BASIC

    @cached_property
    def memory(self) -> bytes:
        memory = bytearray(ADDRESS_SPACE)
        for address, content in self.image.segments:
            memory[address : address + len(content)] = content
        return bytes(memory)

    @property
    def extent(self) -> range:
        """From the lowest byte that is loaded to the highest, in whole words."""
        spans = [(address, address + len(content)) for address, content in self.image.segments if content]
        if not spans:
            return range(0)
        return range(min(spans)[0] & ~1, even(max(end for _, end in spans)))

    def word(self, address: int) -> int:
        return int.from_bytes(self.memory[address : address + 2], "little")

    def address_of(self, name: str) -> int | None:
        """Look up a name's address. An exported name is preferred to a local one."""
        found = [symbol for symbol in self.symbols if symbol.name == name]
        return max(found, key=lambda symbol: symbol.exported).value if found else None

    def line_at(self, address: int) -> Line | None:
        return line_at(self.lines, address)

    def position_at(self, address: int) -> Position | None:
        line = self.line_at(address)
        return line and line.position


class LoadMemory:
    """Memory that a loader is filling, with a record of which bytes it has loaded."""

    def __init__(self) -> None:
        self._memory = bytearray(ADDRESS_SPACE)
        self._loaded = bytearray(ADDRESS_SPACE)  # a 1 for each byte that has been given

    def put(self, address: int, content: bytes) -> None:
        self._memory[address : address + len(content)] = content
        self._loaded[address : address + len(content)] = b"\1" * len(content)

    def drop(self, addresses: range) -> None:
        self._loaded[addresses.start : addresses.stop] = bytes(len(addresses))

    def first_loaded(self, addresses: range) -> int | None:
        found = self._loaded.find(1, addresses.start, addresses.stop)
        return found if found >= 0 else None

    def image(self, entry: int) -> Image:
        runs = [run.span() for run in re.finditer(b"\1+", self._loaded)]
        segments = tuple((start, bytes(self._memory[start:end])) for start, end in runs)
        return Image(segments, entry, self._loaded.rfind(1) + 1)
