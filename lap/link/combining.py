"""Partial linking, as by `ld -r`: make one relocatable binary of several."""

from pathlib import PurePath

from lap.binary import RELOCATABLE, Binary, Relocation, Section, Segment, Symbol, needs_of
from lap.control_sections import as_section, end_to_end, join, split_all
from lap.link.resolution import Resolution
from lap.syntax.diagnostics import error
from lap.syntax.limits import check_fits_memory
from lap.syntax.log import Log
from lap.syntax.positions import whole_file
from pdp11.records import replace
from pdp11.words import ADDRESS_SPACE, add_to_word


def combine(name: str, binaries: list[Binary], log: Log) -> Binary:
    """Merge like sections, and resolve the names that the binaries share. Others stay external."""
    for binary in binaries:
        check_has_no_fixups(binary)
    if any(binary.control_sections for binary in binaries):  # which have to stay apart
        units = split_all(binaries)
        return join(name, [x if x.control_sections else as_section(x, PurePath(x.name).stem) for x in units])
    combiner = _Combiner(Resolution(binaries, [], log))
    check_fits_memory(sum(combiner.sizes.values()), whole_file(name))
    log.stop_if_failed()
    return combiner.binary(name)


def check_has_no_fixups(binary: Binary) -> None:
    if binary.fixups:
        message = "this has byte or complex relocations, which cannot be kept in another object"
        raise error(whole_file(binary.name), message, "give the .OBJ file itself when the program is linked")


class _Combiner:
    def __init__(self, resolution: Resolution) -> None:
        self.resolution, self.units = resolution, resolution.units
        self.sizes: dict[Section, int] = dict.fromkeys(RELOCATABLE, 0)
        self.bases: list[dict[Section, int]] = []
        for unit in self.units:
            self.bases.append({**self.sizes, "absolute": 0})
            self.sizes = {section: size + unit.size(section) for section, size in self.sizes.items()}
        # What is still to be found when the whole program is linked.
        self.unresolved: dict[str, Symbol] = {}
        for number, unit in enumerate(self.units):
            for symbol in unit.symbols:
                if not (resolved := self.resolve(number, symbol)).home:
                    self.unresolved.setdefault(resolved.name, resolved)
        self.numbers = {name: number for number, name in enumerate(self.unresolved)}

    def resolve(self, unit: int, symbol: Symbol) -> Symbol:
        """Return a symbol as the merged binary has it: its definition, rebased, if there is one."""
        if not symbol.home:
            unit, symbol = self.resolution.find(symbol.name, self.units[unit]) or (unit, symbol)
        if not symbol.home:
            return symbol
        return replace(symbol, value=(symbol.value + self.bases[unit][symbol.home]) % ADDRESS_SPACE)

    def binary(self, name: str) -> Binary:
        everything = [(n, symbol) for n, unit in enumerate(self.units) for symbol in unit.symbols]
        defined = [self.resolve(n, x) for n, x in everything if x.home]
        symbols = (*self.unresolved.values(), *defined)
        mains = [
            self.resolve(n, u.symbols[u.main_entry])
            for n, u in enumerate(self.units)
            if u.main_entry is not None
        ]
        segments = [self.merge_section(section) for section in RELOCATABLE if self.sizes[section]]
        segments += [
            self.relocate(n, each) for n, unit in enumerate(self.units) for each in unit.absolute_segments
        ]
        return Binary(
            name,
            tuple(segments),
            symbols,
            needs_of(self.units),
            symbols.index(mains[0]) if mains else None,
            any(unit.has_short_names for unit in self.units),
        )

    def merge_section(self, section: Section) -> Segment:
        return end_to_end(
            section, (self.relocate(n, unit.segment(section)) for n, unit in enumerate(self.units))
        )

    def relocate(self, unit: int, segment: Segment) -> Segment:
        content, relocations = bytearray(segment.content), {}
        for offset, (base, is_relative) in segment.relocations.items():
            if not isinstance(base, int):
                added = self.bases[unit][base]
            else:
                symbol = self.resolve(unit, self.units[unit].symbols[base])
                base, added = (symbol.home, symbol.value) if symbol.home else (self.numbers[symbol.name], 0)
            add_to_word(content, offset, added)
            if is_relative or base != "absolute":
                relocations[offset] = Relocation(base, is_relative)
        return replace(segment, content=bytes(content), relocations=relocations)
