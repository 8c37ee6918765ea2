"""Choose where each section of each binary goes."""

from collections.abc import Iterable
from itertools import pairwise

from lap.binary import RELOCATABLE, Binary, Section
from lap.link.resolution import Resolution
from lap.linked import Piece
from lap.syntax.diagnostics import error
from lap.syntax.log import Log
from lap.syntax.positions import whole_file
from pdp11.records import field, record
from pdp11.words import ADDRESS_SPACE, even

STACK_LIMIT = 0o400
ABOVE_THE_STACK = 0o2000  # where a program that is placed downward starts, unless it is given a top


@record(frozen=True)
class LoadArea:
    """The memory that a program may use, and what its loader expects."""

    base: int = 0o1000
    top: int = ADDRESS_SPACE
    may_slide: bool = False  # up from `base`, to keep clear of absolute code
    starts_at_base: bool = False  # whatever its entry is
    loads_bss: bool = True  # because nothing will clear it
    stack_size: int | None = None  # None for all that is free
    ends_at_top: bool = False  # rather than starting at `base`, if it is placed downward
    is_movable: bool = False  # by its loader, which needs to know what to change


@record
class Placement:
    """The addresses that have been chosen for the sections, the common blocks and the stack."""

    bases: list[dict[Section, int]]  # for each binary
    commons: dict[str, int] = field(default_factory=dict)
    pieces: list[Piece] = field(default_factory=list)
    sections: dict[Section, range] = field(default_factory=dict)
    stack: int = 0


def place_upward(resolution: Resolution, area: LoadArea, reserved: int, log: Log) -> Placement:
    """Place like sections together, upward from the base and after `reserved` bytes.

    Common blocks go at the end of bss. If the program may slide, it takes the first gap that fits.
    """
    units = resolution.units
    size = reserved + resolution.total_size
    taken = absolute_pieces(units, log)
    gaps = _gaps([piece.addresses for piece in taken], area.base, area.top)
    start = next((gap.start for gap in gaps if len(gap) >= size and area.may_slide), area.base)
    placement = Placement([{"absolute": 0} for _ in units], pieces=list(taken))
    address = start + reserved
    for section in RELOCATABLE:
        first = start if section == "text" else address
        for unit, bases in zip(units, placement.bases, strict=True):
            bases[section], address = address, address + unit.size(section)
            if address > bases[section]:
                placement.pieces.append(Piece(unit.name, section, range(bases[section], address)))
        for common in resolution.commons if section == "bss" else []:
            placement.commons[common.name], address = address, address + even(common.value)
            placement.pieces.append(
                Piece(common.name, section, range(placement.commons[common.name], address))
            )
        placement.sections[section] = range(first, address)
    check_fit(placement, range(start, address), area, resolution, log)
    free = _gaps([piece.addresses for piece in placement.pieces], STACK_LIMIT, area.top)
    placement.stack = max(free, key=len, default=range(area.top)).stop
    if area.stack_size is not None:
        placement.stack = min(address + area.stack_size, area.top)
    return placement


def place_downward(resolution: Resolution, area: LoadArea, reserved: int, log: Log) -> Placement:
    """Place as PPL does: each binary whole and below the one before, then common blocks, then the stack."""
    size, taken = resolution.total_size, absolute_pieces(resolution.units, log)
    start = area.top - size if area.ends_at_top else area.base
    if area.may_slide and not area.ends_at_top:  # and past absolute code, the stack needs room again
        stack_size = area.base - STACK_LIMIT
        gaps = _gaps([piece.addresses for piece in taken], area.base, area.top)
        starts = [(gap.start + stack_size if gap.start > area.base else gap.start, gap.stop) for gap in gaps]
        start = next((low for low, high in starts if low + size <= high), start)
    address = end = start + size
    sections: dict[Section, range] = {
        **dict.fromkeys(RELOCATABLE, range(end, end)),
        "text": range(start, end),
    }
    placement = Placement([], pieces=list(taken), sections=sections, stack=start)
    for unit in resolution.units:
        bases: dict[Section, int] = {"absolute": 0}
        placement.bases.append(bases)
        for section in reversed(RELOCATABLE):
            bases[section] = address = address - unit.size(section)
            if unit.size(section):
                placement.pieces.append(
                    Piece(unit.name, section, range(address, address + unit.size(section)))
                )
    for common in resolution.commons:
        placement.commons[common.name] = address = address - even(common.value)
        placement.pieces.append(Piece(common.name, "bss", range(address, address + even(common.value))))
    check_fit(placement, range(start, end), area, resolution, log)
    return placement


def stack_floor(pieces: Iterable[Piece], stack: int) -> int:
    """Return the lowest address that a stack which starts at `stack` can use."""
    below = [even(piece.addresses.stop) for piece in pieces if piece.addresses.start < stack]
    return min(max([STACK_LIMIT, *below]), stack)


def absolute_pieces(units: list[Binary], log: Log) -> list[Piece]:
    """List the absolute segments in order of address, and report any that overlap."""
    segments = sorted(
        ((s, unit) for unit in units for s in unit.absolute_segments), key=lambda x: x[0].origin
    )
    for (lower, lower_unit), (upper, upper_unit) in pairwise(segments):
        if (overlap := min(lower.origin + len(lower.content) - upper.origin, len(upper.content))) > 0:
            message = (
                f"the code at {upper.origin:06o} overlaps that from {lower.origin:06o} by {overlap} bytes"
            )
            notes = [f"that starts at {lower_unit.position_of(lower)}"]
            log.record(error(upper_unit.position_of(upper), message, notes=notes))
    return [Piece(unit.name, "absolute", range(s.origin, s.origin + len(s.content))) for s, unit in segments]


def check_fit(placement: Placement, block: range, area: LoadArea, resolution: Resolution, log: Log) -> None:
    """Check that `block`, all the relocatable sections, fits in memory and avoids the absolute code."""
    movable = [piece for piece in placement.pieces if piece.section != "absolute"]
    if block and (over := max(block.stop - area.top, area.base - block.start)) > 0:
        largest = sorted(movable, key=lambda piece: -len(piece.addresses))[:3]
        raise error(
            whole_file(resolution.units[resolution.own_count - 1].name),
            f"the program is too large: {over} bytes are over",
            notes=[
                f"it takes {len(block)} bytes, and has from {area.base:06o} up to {area.top:06o}",
                *(f"{piece.owner} has {len(piece.addresses)} bytes of {piece.section}" for piece in largest),
            ],
        )
    for unit in resolution.units:
        for segment in unit.absolute_segments:
            end = segment.origin + len(segment.content)
            if (overlap := min(end, block.stop) - max(segment.origin, block.start)) > 0:
                message = (
                    f"the code at {segment.origin:06o} overlaps the relocatable sections by {overlap} bytes"
                )
                notes = [f"they run from {block.start:06o} up to {block.stop:06o}"]
                log.record(error(unit.position_of(segment), message, notes=notes))


def _gaps(taken: list[range], low: int, high: int) -> list[range]:
    """Return the word-aligned free ranges between `low` and `high`."""
    gaps = []
    for span in [*sorted(taken, key=lambda span: span.start), range(high, high)]:
        gaps.append(range(low, min(span.start, high) & ~1))
        low = max(low, even(span.stop))
    return [gap for gap in gaps if gap]
