"""Reads the code and the relocations of the ELF objects that LLVM makes, each of which has one function."""

import struct

from pdp11.named_tuples import NamedTuple

_MAGIC = b"\x7fELF\2\1"  # of 64 bits, and little-endian
_PROGRAM, _SYMBOLS, _RELOCATIONS = 1, 2, 4  # the types of sections
_EXECUTABLE = 4  # a flag
_SYMBOL_SIZE = 24


class Relocation(NamedTuple):
    position: int
    kind: int  # each architecture has its own numbers
    symbol: str
    addend: int


def read(image: bytes) -> tuple[bytes, list[Relocation]] | None:
    """Return an object's code and relocations, or None if it is in another format."""
    if not image.startswith(_MAGIC):
        return None
    table, entry_size, entries = struct.unpack_from("<Q10xHH", image, 40)
    sections = [struct.unpack_from("<4xIQ8xQQI", image, table + n * entry_size) for n in range(entries)]
    code = relocations = b""
    symbols = names = 0
    for kind, flags, start, size, link in sections:
        if kind == _PROGRAM and flags & _EXECUTABLE:
            code += image[start : start + size]
        elif kind == _RELOCATIONS:
            relocations += image[start : start + size]
        elif kind == _SYMBOLS:
            symbols, names = start, sections[link][2]

    def name(symbol: int) -> str:
        start = names + struct.unpack_from("<I", image, symbols + symbol * _SYMBOL_SIZE)[0]
        return image[start : image.index(0, start)].decode()

    rows = struct.iter_unpack("<QIIq", relocations)
    return code, [Relocation(position, kind, name(symbol), addend) for position, kind, symbol, addend in rows]
