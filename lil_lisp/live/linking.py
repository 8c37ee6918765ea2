"""An incremental linker, which adds binaries to a live module's memory and removes them, one at a time.

When a name gets a new address, the words that refer to it are patched, so nothing else is linked again.
All the work is done on a copy of memory. The session keeps a copy of the linker only if it has succeeded.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from copy import copy

from lap.binary import RELOCATABLE, SIGNIFICANT, Binary, Line, Section, Symbol
from lap.link.linker import EntryPoint, link
from lap.link.placement import LoadArea, Placement
from lap.link.resolution import Library, Resolution
from lap.linked import Linked, Piece
from lap.syntax.diagnostics import error
from lap.syntax.log import Log
from lap.syntax.positions import Position, whole_file
from lil_lisp.live.heap import Heap
from pdp11.image import Image
from pdp11.records import record, replace
from pdp11.words import ADDRESS_SPACE, bytes_for, number_in

PRIVATE = "#"  # begins each symbol that is no link name. It goes on with a number, a space and a label
_SMALLEST_STACK = 0o1400  # bytes


@record(frozen=True)
class Placed:
    """A binary in memory, with the addresses of the words that refer to each outside name."""

    binary: Binary
    bases: Mapping[Section, int]
    sites: Mapping[str, list[int]]

    @property
    def text(self) -> range:
        return range(self.bases["text"], self.bases["text"] + self.binary.size("text"))

    def symbols(self) -> Iterator[Symbol]:
        for each in self.binary.symbols:
            if each.home:
                yield replace(each, value=(self.bases[each.home] + each.value) % ADDRESS_SPACE)

    def lines(self) -> Iterator[Line]:
        for segment in self.binary.segments:
            start = self.bases[segment.section] + segment.origin
            yield from (line._replace(address=start + line.address) for line in segment.lines)


class Linker:
    def __init__(self, name: str, room: range) -> None:
        """The binaries go at the top of `room`, and the rest of it is the stack."""
        self.name, self.floor, self.heap = name, room.start, Heap(room.stop)
        self.memory = bytearray(ADDRESS_SPACE)  # as it was linked, whatever the program has stored since
        self.changes: list[range] = []  # of `memory`, since this copy was made
        self.units: dict[object, Placed] = {}  # by whatever key the caller gives
        self.symbols: dict[str, int] = {}
        self._short_names: set[str] = set()
        self._moved_from: dict[str, int] = {}  # for each name whose users have yet to be patched

    def copy(self) -> Linker:
        other = copy(self)
        vars(other).update({name: copy(value) for name, value in vars(self).items()}, changes=[])
        return other

    def allocate(self, size: int, position: Position) -> int:
        address = self.heap.allocate(size)
        if (over := self.floor + _SMALLEST_STACK - address) > 0:
            raise error(position, f"the module is too large: {over} bytes are over")
        return address

    def write(self, address: int, content: bytes) -> None:
        self.memory[address : address + len(content)] = content
        self.changes.append(range(address, address + len(content)))

    def address_of(self, name: str) -> int:
        """Look up a link name, of which an a.out object knows only the start."""
        return self.symbols[name if name in self.symbols else name[:SIGNIFICANT]]

    def define(self, name: str, address: int) -> None:
        self.undefine(name)
        self.symbols[name] = address

    def undefine(self, name: str) -> None:
        if name in self.symbols:
            self._moved_from.setdefault(name, self.symbols.pop(name))

    def remove(self, key: object) -> None:
        """Free a binary's memory and its names. The next `link` must supply those that are still used."""
        if not (unit := self.units.pop(key, None)):
            return
        for symbol in unit.symbols():
            if symbol.exported and self.symbols.get(symbol.name) == symbol.value:
                self.undefine(symbol.name)
        for segment in unit.binary.absolute_segments:
            self.write(segment.origin, bytes(len(segment.content)))
        self.heap.free(range(unit.text.start, unit.text.start + unit.binary.total_size))

    def link(
        self,
        binaries: Mapping[object, Binary],
        libraries: Sequence[Library],
        log: Log,
        wanted: Iterable[Symbol] = (),
    ) -> None:
        """Add the binaries and the library members that they need. `wanted` are more names to find."""
        wanted = (*wanted, *self._lost())
        given = [*binaries.values(), Binary(self.name, (), wanted)]
        known = self._known_to(given)
        resolution = Resolution([*given, *known], libraries, log)
        for each in wanted:
            if not resolution.find(each.name, given[-1]):
                log.record(error(each.position, f"`{each.name}` is undefined"))
        placement = self._place(resolution)
        linked = link(resolution, LoadArea(), log, lambda *_: placement, EntryPoint(0, "text", 0))
        log.stop_if_failed()
        for address, content in linked.image.segments:
            self.write(address, content)
        members = range(resolution.own_count, len(resolution.units))
        keys = {**dict(enumerate(binaries)), **{number: object() for number in members}}
        placed = {key: _placed(resolution, n, placement.bases[n]) for n, key in keys.items()}
        for unit in placed.values():
            for symbol in (each for each in unit.symbols() if each.exported):
                self.define(symbol.name, symbol.value)
                if unit.binary.has_short_names:
                    self._short_names.add(symbol.name)
        for name, address in placement.commons.items():
            self.define(name, address)
        self._patch()
        self.units |= placed

    def _lost(self) -> list[Symbol]:
        """List the names that have been removed, but are still used."""
        gone = {name for name in self._moved_from if name not in self.symbols}
        return [
            Symbol(name, "external", position=whole_file(unit.binary.name))
            for unit in (self.units.values() if gone else ())
            if not gone.isdisjoint(unit.sites)
            for name in gone.intersection(unit.sites)
        ]

    def _known_to(self, binaries: list[Binary]) -> list[Binary]:
        """Make binaries that define the link names so far, and the private names that are mentioned."""
        symbols = [each for binary in binaries for each in binary.symbols]
        names = {name for name in self.symbols if name[0] != PRIVATE}
        names |= {each.name for each in symbols if each.name in self.symbols}
        names -= {each.name for each in symbols if each.exported and each.home}
        return [
            Binary(
                self.name,
                (),
                tuple(Symbol(name, "absolute", self.symbols[name], True) for name in group),
                has_short_names=is_short,
            )
            for group, is_short in ((names - self._short_names, False), (names & self._short_names, True))
        ]

    def _place(self, resolution: Resolution) -> Placement:
        # To the linker's own names, such as `_end`, the program seems to end where the stack does.
        below = Piece(self.name, "absolute", range(self.floor))
        sections = dict.fromkeys(RELOCATABLE, range(self.floor, self.floor))
        placement = Placement([], pieces=[below], sections=sections)
        for unit in resolution.units:
            start = self.allocate(unit.total_size, whole_file(unit.name))
            bases = {section: start + offset for section, offset in unit.offsets.items()}
            placement.bases.append({**bases, "absolute": 0})
        for common in resolution.commons:
            placement.commons[common.name] = self.allocate(common.value, common.position)
        placement.stack = self.heap.bottom
        return placement

    def _patch(self) -> None:
        """Add the distance that a name has moved to each word that refers to it, pc-relative or not."""
        moves = {name: self.symbols.get(name, old) - old for name, old in self._moved_from.items()}
        self._moved_from = {}
        for name, distance in moves.items():
            for unit in self.units.values() if distance else ():
                for site in unit.sites.get(name, ()):
                    self.write(site, bytes_for(number_in(bytes(self.memory[site : site + 2])) + distance, 2))

    def view(self, only: Placed | None = None) -> Linked:
        """Describe what is loaded as a linked program, to explain a fault or to disassemble one binary."""
        units = [only] if only else list(self.units.values())
        symbols = [each for unit in units for each in unit.symbols()]
        own = {each.name for each in symbols if each.exported}
        symbols += [Symbol(name, "data", at, True) for name, at in self.symbols.items() if name not in own]
        relocated = [unit.text.start + at for unit in units for at in unit.binary.segment("text").relocations]
        return Linked(
            Image(tuple((x.text.start, bytes(self.memory[x.text.start : x.text.stop])) for x in units), 0),
            tuple(replace(each, name=each.name.rpartition(" ")[2]) for each in symbols),
            tuple(sorted((line for unit in units for line in unit.lines()), key=lambda line: line.address)),
            relocated=dict.fromkeys(relocated, ""),
        )


def _placed(resolution: Resolution, number: int, bases: Mapping[Section, int]) -> Placed:
    binary, sites = resolution.units[number], defaultdict[str, list[int]](list)
    for segment in binary.segments:
        for offset, (base, _) in segment.relocations.items():
            is_outside = isinstance(base, int) and not binary.symbols[base].home
            if is_outside and (found := resolution.find(binary.symbols[int(base)].name, binary)):
                sites[found.symbol.name].append(bases[segment.section] + segment.origin + offset)
    return Placed(binary, bases, dict(sites))
