"""Loads compiled functions into executable memory.

Where the host allows it, their bytes are simply copied, end to end, which is quicker to do and to run than
LLVM's page for each, and does not need LLVM at all. Anything else goes through LLVM's linker: macOS and
Windows have their own rules for executable memory, which it knows.
"""

import ctypes
import mmap
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import TYPE_CHECKING

from pdp11.engines.native import elf
from pdp11.engines.native.host import this_host

if TYPE_CHECKING:
    from pdp11.engines.native.compiler import Linker

_CHUNK = 1 << 20
_ALIGNMENT = 64  # a cache line


class Loader:
    """Owns executable memory. The code that it loads is freed with it."""

    def __init__(self) -> None:
        self.size = 0  # in bytes, without what LLVM's linker adds to fill its pages
        self._chunks: list[mmap.mmap] = []
        self._linker: Linker | None = None

    def load(self, image: bytes) -> int:
        """Load an object file, and return the address of its function."""
        if code := _position_independent_code(image):
            with suppress(OSError):  # the host may forbid memory that is both written and run, or lack libgcc
                return self.copy(code)
        from pdp11.engines.native.compiler import Linker

        self._linker = self._linker or Linker()
        self.size += len(image)
        return self._linker.link(image)

    def copy(self, code: bytes) -> int:
        """Load code that can be put anywhere. Raise OSError if the host forbids it."""
        flush = _instruction_cache_flusher()
        code += bytes(-len(code) % _ALIGNMENT)
        if not self._chunks or self._chunks[-1].tell() + len(code) > len(self._chunks[-1]):
            access = mmap.PROT_READ | mmap.PROT_WRITE | mmap.PROT_EXEC
            self._chunks.append(mmap.mmap(-1, max(_CHUNK, len(code)), mmap.MAP_PRIVATE, access))
        chunk = self._chunks[-1]
        address = ctypes.addressof(ctypes.c_char.from_buffer(chunk)) + chunk.tell()
        self.size += chunk.write(code)
        flush(address, address + len(code))
        return address


@cache
def _instruction_cache_flusher() -> Callable[[int, int], None]:
    """Return a function that flushes the instruction cache over a range. x86-64 needs no flush."""
    if this_host().architecture == "x86_64":
        return lambda start, end: None
    prototype = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p)
    try:
        return prototype(("__clear_cache", ctypes.CDLL("libgcc_s.so.1")))
    except AttributeError as error:
        raise OSError("libgcc cannot flush the instruction cache") from error


def _position_independent_code(image: bytes) -> bytes | None:
    """Extract an ELF object's code. Return None if it needs relocation, or cannot be copied."""
    code, relocations = elf.read(image) or (b"", [])
    return code if code and not relocations and hasattr(mmap, "PROT_EXEC") else None
