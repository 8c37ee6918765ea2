"""Join control sections into one binary, and split them again.

A file's binary holds its control sections end to end, with a table of their sizes, so that the linker can
place each on its own.
"""

from bisect import bisect_left
from collections.abc import Iterable, Mapping

from lap.binary import (
    RELOCATABLE,
    Binary,
    ControlSection,
    Line,
    Relocation,
    Section,
    Segment,
    Symbol,
    needs_of,
)
from lap.syntax.limits import check_fits_memory
from lap.syntax.positions import whole_file
from pdp11.records import replace
from pdp11.words import ADDRESS_SPACE, add_to_word, even


def as_section(binary: Binary, name: str) -> Binary:
    """Mark a whole binary as one control section."""
    sizes = {section: len(binary.segment(section).content) for section in RELOCATABLE}
    table = ControlSection(name, sizes, len(binary.absolute_segments), len(binary.symbols))
    return replace(binary, control_sections=(table,))


def join(name: str, binaries: list[Binary]) -> Binary:
    """Concatenate binaries of one control section each. The names that they share are left for the linker."""
    check_fits_memory(sum(unit.total_size for unit in binaries), whole_file(name))
    bases: dict[Section, int] = dict.fromkeys(RELOCATABLE, 0)
    segments, symbols, mains = list[Segment](), list[Symbol](), list[int]()
    for unit in binaries:
        own = [unit.segment(section) for section in RELOCATABLE] + unit.absolute_segments
        segments += [_rebased(segment, bases, len(symbols)) for segment in own]
        if unit.main_entry is not None:
            mains.append(len(symbols) + unit.main_entry)
        symbols += _rebased_symbols(unit.symbols, bases)
        bases = {section: base + unit.size(section) for section, base in bases.items()}
    merged = [end_to_end(section, [x for x in segments if x.section == section]) for section in RELOCATABLE]
    return Binary(
        name,
        tuple(x for x in merged + [x for x in segments if x.section == "absolute"] if x.content),
        tuple(symbols),
        needs_of(binaries),
        mains[0] if mains else None,
        any(unit.has_short_names for unit in binaries),
        tuple(table for unit in binaries for table in unit.control_sections),
    )


def split(binary: Binary) -> list[Binary]:
    """Undo `join`. A binary with one control section, or with none, is returned whole."""
    if len(binary.control_sections) < 2:
        return [binary]
    units, absolute = [], iter(binary.absolute_segments)
    bases: dict[Section, int] = dict.fromkeys(RELOCATABLE, 0)
    first = 0
    for table in binary.control_sections:
        numbers = range(first, first + table.symbol_count)
        first = numbers.stop
        back = {section: -base for section, base in bases.items()}
        segments = [_slice(binary.segment(x), bases[x], size) for x, size in table.sizes.items() if size]
        segments += [next(absolute) for _ in range(table.absolute_count)]
        main = binary.main_entry
        units.append(
            replace(
                binary,
                name=f"{binary.name}({table.name})",
                segments=tuple(_rebased(segment, back, -numbers.start) for segment in segments),
                symbols=tuple(_rebased_symbols(binary.symbols[numbers.start : numbers.stop], back)),
                main_entry=main - numbers.start if main is not None and main in numbers else None,
                control_sections=(table,),
            )
        )
        bases = {section: base + even(table.sizes[section]) for section, base in bases.items()}
    return units


def split_all(binaries: Iterable[Binary]) -> list[Binary]:
    return [unit for binary in binaries for unit in split(binary)]


def is_consistent(binary: Binary) -> bool:
    """Whether the table of control sections, which may come from a damaged file, matches the binary."""
    tables = binary.control_sections
    return not tables or (
        sum(table.symbol_count for table in tables) == len(binary.symbols)
        and sum(table.absolute_count for table in tables) == len(binary.absolute_segments)
        and all(sum(even(table.sizes[x]) for table in tables) == binary.size(x) for x in RELOCATABLE)
        and all(
            offset + 2 <= len(segment.content) and (isinstance(base, str) or 0 <= base < len(unit.symbols))
            for unit in split(binary)
            for segment in unit.segments
            for offset, (base, _) in segment.relocations.items()
        )
    )


def end_to_end(section: Section, segments: Iterable[Segment]) -> Segment:
    """Concatenate segments, aligning each on a word."""
    content, relocations, lines = bytearray(), dict[int, Relocation](), list[Line]()
    for segment in segments:
        content += bytes(len(content) % 2)
        relocations.update({len(content) + offset: each for offset, each in segment.relocations.items()})
        lines += [line._replace(address=len(content) + line.address) for line in segment.lines]
        content += segment.content
    return Segment(section, bytes(content), 0, relocations, tuple(lines))


def _slice(segment: Segment, start: int, size: int) -> Segment:
    span = range(start, start + size)
    first, last = (bisect_left(segment.lines, x, key=lambda line: line.address) for x in (start, span.stop))
    return Segment(
        segment.section,
        segment.content[start : span.stop],
        0,
        {offset - start: segment.relocations[offset] for offset in span if offset in segment.relocations},
        tuple(line._replace(address=line.address - start) for line in segment.lines[first:last]),
    )


def _rebased_symbols(symbols: Iterable[Symbol], bases: Mapping[Section, int]) -> list[Symbol]:
    return [
        replace(each, value=(each.value + bases.get(each.home or "absolute", 0)) % ADDRESS_SPACE)
        for each in symbols
    ]


def _rebased(segment: Segment, bases: Mapping[Section, int], first_symbol: int) -> Segment:
    """Adjust a segment's references for sections that move by `bases`, and symbols by `first_symbol`."""
    content, relocations = bytearray(segment.content), dict(segment.relocations)
    for offset, relocation in segment.relocations.items():
        if isinstance(relocation.base, int):
            relocations[offset] = relocation._replace(base=relocation.base + first_symbol)
        else:
            add_to_word(content, offset, bases.get(relocation.base, 0))
    return replace(segment, content=bytes(content), relocations=relocations)
