"""Lay a program out with its text in ROM, and its variables in RAM with their initial values in ROM."""

from lap.binary import RELOCATABLE, Section
from lap.link.placement import LoadArea, Placement, check_fit, place_upward
from lap.link.resolution import Resolution
from lap.linked import Linked, LoadMemory, Piece
from lap.syntax.diagnostics import error
from lap.syntax.log import Log
from lap.syntax.positions import whole_file
from pdp11.records import replace
from pdp11.words import ADDRESS_SPACE, even, packed


def place_apart(rom: range, resolution: Resolution, ram: LoadArea, reserved: int, log: Log) -> Placement:
    """Place the text at the start of `rom`, and the other sections and the stack in `ram`."""
    # Place them all as one block far above any memory, and then move each part down to where it belongs.
    block = place_upward(resolution, LoadArea(base=ADDRESS_SPACE, top=4 * ADDRESS_SPACE), 0, log)
    shifts: dict[Section, int] = {
        "absolute": 0,
        **dict.fromkeys(RELOCATABLE, ram.base - block.sections["data"].start),
    }
    shifts["text"] = rom.start - ADDRESS_SPACE

    def moved(addresses: range, section: Section) -> range:
        return range(addresses.start + shifts[section], addresses.stop + shifts[section])

    placement = Placement(
        [{section: base + shifts[section] for section, base in bases.items()} for bases in block.bases],
        {name: address + shifts["bss"] for name, address in block.commons.items()},
        [piece._replace(addresses=moved(piece.addresses, piece.section)) for piece in block.pieces],
        {section: moved(addresses, section) for section, addresses in block.sections.items()},
        ram.top,
    )
    check_fit(placement, placement.sections["text"], LoadArea(rom.start, rom.stop), resolution, log)
    check_fit(placement, range(ram.base, placement.sections["bss"].stop), ram, resolution, log)
    return placement


def with_initial_values(linked: Linked, rom: range, name: str) -> Linked:
    """Move all that would be loaded outside the ROM, vectors included, into a table after the text.

    The table is the one that `runtime/start/copy-data.lap` reads.
    """
    memory, table = LoadMemory(), b""
    for address, content in linked.image.segments:
        memory.put(address, content)

    for address, content in linked.image.segments:
        start, stop = address & ~1, even(address + len(content))
        for outside in range(start, min(stop, rom.start)), range(max(start, rom.stop), stop):
            if outside:
                table += (
                    packed([len(outside) // 2, outside.start]) + linked.memory[outside.start : outside.stop]
                )
                memory.drop(outside)
    table += packed([0])
    place = range(linked.sections["text"].stop, linked.sections["text"].stop + len(table))
    if (over := place.stop - (memory.first_loaded(place) or rom.stop)) > 0:
        note = f"the {len(table)} bytes of its initial values follow the text, from {place.start:06o}"
        raise error(whole_file(name), f"the program is too large: {over} bytes are over", notes=[note])
    memory.put(place.start, table)
    pieces = sorted([*linked.pieces, Piece("initial values", "data", place)], key=lambda x: x.addresses.start)
    image = memory.image(linked.image.entry)
    return replace(linked, image=image, pieces=tuple(pieces), top=max(linked.top, rom.stop))
