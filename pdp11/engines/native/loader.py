"""Puts compiled functions where they can be run.

On x86-64 their bytes are simply copied, end to end, which is quicker to do and to run than LLVM's page
for each, and does not need LLVM at all. Anything else goes through LLVM's linker.
"""

import ctypes
import mmap
import struct
from contextlib import suppress
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pdp11.engines.native.compiler import Linker

_CHUNK = 1 << 20
_ALIGNMENT = 64  # a cache line
_X86_64_ELF = b"\x7fELF\2\1", b"\x3e\0"
_PROGRAM, _RELOCATIONS, _EXECUTABLE = 1, 4, 4  # two of ELF's section types, and one of its flags


class Loader:
    """The code that it has loaded lasts as long as it does."""

    def __init__(self) -> None:
        self.size = 0  # roughly, the memory that it holds
        self._chunks: list[mmap.mmap] = []
        self._linker: Linker | None = None

    def load(self, image: bytes) -> int:
        """The address of the function in an object file."""
        if code := _movable_code(image):
            with suppress(OSError):  # some hosts allow no memory that can be both written and run
                return self._copy(code)
        from pdp11.engines.native.compiler import Linker

        self._linker = self._linker or Linker()
        self.size += len(image) + 4 * mmap.PAGESIZE
        return self._linker.link(image)

    def _copy(self, code: bytes) -> int:
        code += bytes(-len(code) % _ALIGNMENT)
        if not self._chunks or self._chunks[-1].tell() + len(code) > len(self._chunks[-1]):
            access = mmap.PROT_READ | mmap.PROT_WRITE | mmap.PROT_EXEC
            self._chunks.append(mmap.mmap(-1, max(_CHUNK, len(code)), mmap.MAP_PRIVATE, access))
        chunk = self._chunks[-1]
        address = ctypes.addressof(ctypes.c_char.from_buffer(chunk)) + chunk.tell()
        self.size += chunk.write(code)
        return address


def _movable_code(image: bytes) -> bytes | None:
    """The object's code, if it would run anywhere as it is."""
    if (image[:6], image[18:20]) != _X86_64_ELF or not hasattr(mmap, "PROT_EXEC"):
        return None
    table, entry_size, entries = struct.unpack_from("<Q10xHH", image, 40)
    code = b""
    for entry in range(table, table + entry_size * entries, entry_size):
        kind, flags, start, size = struct.unpack_from("<4xIQ8xQQ", image, entry)
        if kind == _RELOCATIONS:
            return None
        if kind == _PROGRAM and flags & _EXECUTABLE:
            code += image[start : start + size]
    return code
