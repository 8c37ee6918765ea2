"""The frame: one block of memory that holds all the machine state that native code can see.

Native code makes each guest address sixteen bits wide before it uses it. Under memory management it then adds
an offset from the page tables, which leads to physical memory or to an absent zone above it. Each table here
has room for all such addresses. That is why no program can reach the host's memory.
"""

import ctypes
import mmap
import struct
from array import array
from collections.abc import Sequence
from itertools import accumulate
from typing import Any

from pdp11.datapath import WORD, Size
from pdp11.memory import Memory
from pdp11.mmu import PHYSICAL_SPACE
from pdp11.named_tuples import NamedTuple
from pdp11.words import ADDRESS_SPACE

TRACE_LENGTH = 4096

# What is copied in before each run, and out after it: a 32-bit cell each, the registers first.
STATE = struct.Struct("<" + "H2x" * 13 + "5I")
CELLS = {
    name: 4 * number
    for number, name in enumerate(
        [
            *("r0", "r1", "r2", "r3", "r4", "r5", "sp", "pc", "n", "z", "v", "c", "status"),
            "pending",  # the lowest status that masks every pending interrupt
            "served",  # a bit for each of the first vectors, set if the host serves its traps
            "fuel",  # how many more instructions may run
            "last",  # the address of the last instruction, under memory management
            "posted",  # how many writes to devices are waiting
            "stack_limit",
            "psw_address",  # or something that is no address, if the PSW is not on the bus
            "warm",  # the hotness above which a jump exits to Python
        ]
    )
}

# The addresses of the code that goes back to Python, that goes to PC, and that refills a page's entries.
LEAVE, JUMP, REMAP = 128, 136, 144
MONITOR = 152  # the address of the running monitor's tables
FLOATING, _HEADER = 192, 256  # the FP11's registers, of 64 bits each


class Layout(NamedTuple):
    """Where each table starts."""

    memory: int  # the guest's, and zeros above its end
    text: int  # separate text, or else all that `page_tables` keeps
    guards: int  # for each address, a bit for each kind of access that must exit
    hotness: int  # for each address, a signed count that each jump to it raises
    regions: int  # for each address, the code that starts there, or zero
    trace: int  # for each instruction in a recording, its virtual address and three words
    places: int  # and its physical address
    size: int


def _layout(addresses: int, text: int) -> Layout:
    sizes = addresses + 64, text, addresses + 64, 4 * addresses, 8 * addresses
    return Layout(*accumulate([_HEADER, *sizes, 8 * TRACE_LENGTH, 4 * TRACE_LENGTH]))


FLAT = _layout(ADDRESS_SPACE, text=ADDRESS_SPACE + 64)
MAPPED = _layout(PHYSICAL_SPACE + ADDRESS_SPACE, text=2 * ADDRESS_SPACE)


def guard_bit(size: Size, writing: bool) -> int:
    """Return the bit in the guards for this kind of access."""
    return (1 if size is WORD else 2) << 2 * writing


# The guards of a word's even and odd address. A word access to an odd address always exits.
_OPEN, _READ_ONLY, _ABSENT = bytes([0b0000, 0b0101]), bytes([0b1100, 0b1101]), bytes([0b1111, 0b1111])


class MonitorTables:
    """Zeroed fields of 32 bits, for one of the `monitors`."""

    def __init__(self, length: int) -> None:
        block = mmap.mmap(-1, 4 * length, access=mmap.ACCESS_COPY)
        self.fields = memoryview(block).cast("I")
        self.address = ctypes.addressof(ctypes.c_char.from_buffer(block))


class Frame:
    """Python's views of the frame's tables."""

    def __init__(self, memory: Memory, is_mapped: bool) -> None:
        """Move `memory`'s words into the frame, so that nothing need be copied later."""
        at = MAPPED if is_mapped else FLAT
        self.bytes = memoryview(mmap.mmap(-1, at.size, access=mmap.ACCESS_COPY))
        self.address = ctypes.addressof(ctypes.c_char.from_buffer(self.bytes))
        self.text = self.address + (at.text if memory.separate_text else at.memory)
        self.cells = self.bytes[:LEAVE].cast("I")
        self.hotness = self.bytes[at.hotness : at.regions].cast("i")
        self.regions = self.bytes[at.regions : at.trace].cast("Q")
        self.trace = self.bytes[at.trace : at.places].cast("Q")
        self.places = self.bytes[at.places :].cast("I")

        memory.move_to(self.bytes[at.memory : at.memory + memory.size].cast("H"))
        if memory.separate_text:
            self.bytes[at.text : at.text + ADDRESS_SPACE].cast("H")[:] = array("H", memory.separate_text)
        self._read_only = memory.read_only
        self._guards = self.bytes[at.guards : at.guards + len(self.regions)]
        usual = (_READ_ONLY * ((memory.read_only + 1) // 2) + _OPEN * (memory.size // 2))[: memory.size]
        self._guards[: len(usual)] = usual
        self._guards[len(usual) :] = _ABSENT * ((len(self._guards) - len(usual)) // 2)

    def get(self, cell: str) -> int:
        return self.cells[CELLS[cell] // 4]

    def set(self, cell: str, value: int) -> None:
        self.cells[CELLS[cell] // 4] = value

    def link(self, leave: int, jump: int, remap: int) -> None:
        struct.pack_into("3Q", self.bytes, LEAVE, leave, jump, remap)

    def share_floating(self, registers: Sequence[int]) -> Any:
        """Move the FP11's registers into the frame, and return them."""
        view = self.bytes[FLOATING : FLOATING + 8 * len(registers)].cast("q")
        view[:] = array("q", registers)
        return view

    def link_monitor(self, tables: MonitorTables) -> None:
        struct.pack_into("Q", self.bytes, MONITOR, tables.address)

    def protect(self, address: int) -> None:
        """Make native code exit before it writes to this word."""
        self._guards[address : address + 2] = _READ_ONLY

    def unprotect(self, address: int) -> None:
        self._guards[address : address + 2] = _READ_ONLY if address < self._read_only else _OPEN
