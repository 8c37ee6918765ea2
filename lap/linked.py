"""A linked program: its image, and what is known of where everything in it came from."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from lap.binary import MEMORY_SIZE, Line, Section, Symbol, line_at
from lap.positions import Position
from pdp11.image import Image
from pdp11.models import Feature


class Piece(NamedTuple):
    """What one binary, or one common block, takes up."""

    owner: str
    section: Section
    addresses: range


class Movable(NamedTuple):
    """What a loader needs in order to move all the relocatable sections as one block."""

    block: range
    words: Mapping[int, int]  # the addresses of those that change: 1 to add the distance, -1 to take it away
    entry_moves: bool


@dataclass(frozen=True)
class Linked:
    """An image read from a file may have nothing else. Here a symbol's value is its address."""

    image: Image
    symbols: tuple[Symbol, ...] = ()
    lines: tuple[Line, ...] = ()  # in order of address
    pieces: tuple[Piece, ...] = ()
    sections: Mapping[Section, range] = field(default_factory=dict)
    # Where the linker has put an address, each with the name that it could not find, if that is so.
    relocated: Mapping[int, str] = field(default_factory=dict)
    stack: int = 0o1000
    top: int = MEMORY_SIZE
    movable: Movable | None = None
    needs: Feature = Feature.BASIC

    @cached_property
    def memory(self) -> bytes:
        memory = bytearray(MEMORY_SIZE)
        for address, content in self.image.segments:
            memory[address : address + len(content)] = content
        return bytes(memory)

    @property
    def extent(self) -> range:
        """From the lowest byte that is loaded to the highest, in whole words."""
        spans = [(address, address + len(content)) for address, content in self.image.segments if content]
        if not spans:
            return range(0)
        return range(min(spans)[0] & ~1, (max(end for _, end in spans) + 1) & ~1)

    def word(self, address: int) -> int:
        return int.from_bytes(self.memory[address : address + 2], "little")

    def address_of(self, name: str) -> int | None:
        """An exported name is preferred to a local one."""
        found = [symbol for symbol in self.symbols if symbol.name == name]
        return max(found, key=lambda symbol: symbol.exported).value if found else None

    def line_at(self, address: int) -> Line | None:
        return line_at(self.lines, address)

    def position_at(self, address: int) -> Position | None:
        line = self.line_at(address)
        return line and line.position
