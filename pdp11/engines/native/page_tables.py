"""The part of the frame through which native code uses memory management.

Each mode has a table with an entry for every 64-byte block of its I and D spaces. An entry is two offsets, to
add to the virtual address for a read and for a write. If the access needs the MMU itself, the offset leads to
the absent zone, where every guard is set. So translating an address costs one load and one addition, and
changing mode costs only a new pointer to the table.

The MMU's registers and the processor's banked ones are moved here too, so that neither side has to copy them.
A device may let its writes be posted in a queue, and its steady registers be read from a copy.
"""

import struct
from array import array
from itertools import accumulate
from typing import Any

from pdp11.bus import Device
from pdp11.datapath import BYTE, D_SPACE, I_SPACE, KERNEL, WORD
from pdp11.devices.panel import PSW, StatusWord
from pdp11.engines.native.frame import MAPPED, Frame
from pdp11.managed_processor import BANKED, ManagedProcessor
from pdp11.mmu import (
    BLOCK_SHIFT,
    BLOCKS_PER_PAGE,
    ENABLED,
    MMR0,
    MMR3,
    PAGES,
    PDRS,
    PHYSICAL_SPACE,
    SLOTS,
    first_page,
    writable_bits,
)
from pdp11.models import IO_PAGE_SIZE

ABSENT = PHYSICAL_SPACE  # the offset of a block that native code may not use
PSW_SLOT = 5  # one that the MMU leaves free
LATCHES, COMMANDS, _ALL_SLOTS = SLOTS, SLOTS + 32, SLOTS + 64  # the slots of devices' registers
MAX_POSTED, URGENT = 8, 0o400  # the second marks the count if native code exited to deliver a command
_POSTED_WRITE = struct.Struct("<3H2x")  # the address, the value, and the size in bytes

# A mode's table: its stack limit, where each space's descriptors are in the frame, and the entries.
TABLE_STACK_LIMIT, TABLE_DESCRIPTORS, TABLE_ENTRIES = 0, 4, 64
BLOCKS = PAGES * BLOCKS_PER_PAGE
_ENTRY = struct.Struct("<2i")
TABLE_SIZE = TABLE_ENTRIES + 2 * BLOCKS * _ENTRY.size

TABLES, REGISTERS, _SPARE_DESCRIPTORS, WRITABLE_BITS, BANKED_REGISTERS, SLOT_NUMBERS, POSTED, _ = accumulate(
    [
        MAPPED.text,
        4 * TABLE_SIZE,
        2 * _ALL_SLOTS,  # REGISTERS: the MMU's, and the copies of devices'
        2 * PAGES,  # _SPARE_DESCRIPTORS: which writes mark while memory management is off
        2 * _ALL_SLOTS,  # WRITABLE_BITS: of each of the MMU's, or for a device's, whether it has a copy
        2 * BANKED,  # BANKED_REGISTERS
        IO_PAGE_SIZE,  # SLOT_NUMBERS: for each byte of the I/O page, its register, or zero
        MAX_POSTED * _POSTED_WRITE.size,  # POSTED
    ]
)


class PageTables:
    def __init__(self, processor: ManagedProcessor, frame: Frame) -> None:
        self._processor, self._mmu, self._bytes = processor, processor.mmu, frame.bytes
        self._spaces = (I_SPACE, D_SPACE) if self._mmu.kind.has_data_space else (I_SPACE,)
        self._mmu.registers = self._share(REGISTERS, array("H", self._mmu.registers))
        processor.banked = self._share(BANKED_REGISTERS, array("H", processor.banked))
        self._share(WRITABLE_BITS, array("H", writable_bits(self._mmu.kind)))
        has_psw = isinstance(processor.bus.device_at(PSW), StatusWord)
        self._copies: list[tuple[int, Device, int]] = []  # each one's slot, device and address
        self._words = self._bytes[REGISTERS : REGISTERS + 2 * _ALL_SLOTS].cast("H")
        self._mmu.reports_first_writes = False
        self.slots = self._mmu.slots | {PSW: PSW_SLOT * has_psw} | self._device_slots()  # by address
        for address, slot in self.slots.items():
            struct.pack_into("2B", self._bytes, SLOT_NUMBERS + address % IO_PAGE_SIZE, slot, slot)
        self._mmu.invalidate()

    def _device_slots(self) -> dict[int, int]:
        devices = self._processor.bus.devices
        latches = [address for device in devices for address in device.latches]
        commands = [address for device in devices for address in device.commands]
        slots = dict(zip(latches, range(LATCHES, COMMANDS), strict=False))
        slots |= dict(zip(commands, range(COMMANDS, _ALL_SLOTS), strict=False))
        for device in devices:
            for address in slots.keys() & device.steady:
                self._copies.append((slots[address], device, address))
                self._bytes[WRITABLE_BITS + 2 * slots[address]] = 1
        return slots

    def deliver(self, first: int, end: int) -> None:
        """Deliver these of the posted writes."""
        queue = self._bytes[POSTED + first * _POSTED_WRITE.size : POSTED + end * _POSTED_WRITE.size]
        for address, value, size in _POSTED_WRITE.iter_unpack(queue):
            self._processor.bus.write(address, WORD if size == WORD.bytes else BYTE, value)

    def _share(self, start: int, words: "array[int]") -> Any:
        view = self._bytes[start : start + 2 * len(words)].cast("H")
        view[:] = words
        return view

    def copy_steady_registers(self) -> None:
        for slot, device, address in self._copies:
            self._words[slot] = device.read(address)

    def refresh(self) -> None:
        """Refill the entries of the pages that were changed from Python."""
        if not (stale := self._mmu.stale):
            return
        for mode in {mode for mode, _ in stale}:
            self._fill_header(mode)
        while stale:
            mode, page = stale.pop()
            for space in self._spaces:
                self._fill_page(mode, space, page)

    def _fill_header(self, mode: int) -> None:
        registers = self._mmu.registers
        descriptors = [_SPARE_DESCRIPTORS] * 2
        if registers[MMR0] & ENABLED:
            firsts = (first_page(mode, space, registers[MMR3]) for space in (I_SPACE, D_SPACE))
            descriptors = [REGISTERS + 2 * (PDRS + first) for first in firsts]
        limit = self._processor.stack_limit if mode == KERNEL else 0
        struct.pack_into("<3I", self._bytes, TABLES + mode * TABLE_SIZE, limit, *descriptors)

    def _fill_page(self, mode: int, space: int, page: int) -> None:
        window, block = self._mmu.window(mode, space, page), page * BLOCKS_PER_PAGE
        offset = window.base - block << BLOCK_SHIFT
        entry = _ENTRY.pack(offset if window.readable else ABSENT, offset if window.writable else ABSENT)
        absent = _ENTRY.pack(ABSENT, ABSENT)
        entries = absent * window.first + entry * (window.end - window.first)
        entries += absent * (BLOCKS_PER_PAGE - max(window.first, window.end))
        start = TABLES + mode * TABLE_SIZE + TABLE_ENTRIES + (space * BLOCKS + block) * _ENTRY.size
        self._bytes[start : start + len(entries)] = entries
