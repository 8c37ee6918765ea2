"""Lends the RK11 and its disks to native code for the length of a run, and takes them back.

A busy Unix makes a transfer every few thousand instructions, and in Python it would cost more than they do.
`disk_loop` generates the code that does the transfers, and this is the layout of the tables that it shares.
"""

import ctypes
import struct
import sys
from itertools import accumulate

from pdp11.devices.disks.images import RK05
from pdp11.devices.disks.rk11 import READ, RKCS, WRITE, Rk11
from pdp11.engines.native.frame import Frame, MonitorTables
from pdp11.engines.native.interpreter import Interpreter
from pdp11.engines.native.page_tables import ABSENT, PageTables
from pdp11.mmu import PAGE_SHIFT
from pdp11.processor import Processor

_UNITS = len(RK05.units)
_BUS_SPACE = 1 << 18
_BUS_PAGES = (_BUS_SPACE >> PAGE_SHIFT) + 17  # a transfer may run 128K beyond the end

# What `Rk11.lend` gives. Then what native code reports, and what it is told.
REGISTERS, BUFFER, IDENTIFIED, CYLINDERS, _REPORT = accumulate([0, 4, 1, 1, _UNITS])
IS_USED, WANTS_INTERRUPT, DELAY, IDLE_TIME, TRANSFERS, DELIVERED = range(_REPORT, _REPORT + 6)
OTHERS_PENDING, CONTROL_SLOT, INTERRUPT, PWRITE, FUNCTIONS, FILES, CONTENTS, MARKS, BUS_PAGES, _END = (
    accumulate(
        [
            DELIVERED + 1,
            1,  # OTHERS_PENDING: the lowest status that masks every other device's interrupt
            1,  # CONTROL_SLOT: where the page tables have their copy of RKCS
            2,  # INTERRUPT: the address of the code that enters a handler
            2,  # PWRITE: the address of the C library's function
            _UNITS,  # FUNCTIONS: for each drive, a bit for each function that it can do
            _UNITS,  # FILES: the descriptor of the file that its writes go to as well, plus one, or zero
            2 * _UNITS,  # CONTENTS: the address of its image
            2 * _UNITS,  # MARKS: the address of that image's marks of changed chunks
            _BUS_PAGES,  # BUS_PAGES: the physical address of each 8K of the addresses that DMA uses
        ]
    )
)
_STATE = struct.Struct(f"<{OTHERS_PENDING + 1}I")
_NO_REPORT = (0,) * (OTHERS_PENDING - _REPORT)


class DiskLoan:
    def __init__(self, controller: Rk11, frame: Frame, pages: PageTables, interpreter: Interpreter) -> None:
        self._controller, self._processor, self._frame = controller, controller.bus.master, frame
        self._tables = MonitorTables(_END)
        self._routes: list[tuple[int, int]] | None = None
        self._views: list[object] = []  # which keep the images' buffers in place
        self._fixed = dict.fromkeys(controller.images, 0)  # the functions that each drive could ever do
        self._tables.fields[CONTROL_SLOT] = pages.slots[RKCS]
        self._put_address(INTERRUPT, interpreter.interrupt)
        self._put_address(PWRITE, pwrite := _pwrite())
        for unit, image in controller.images.items():
            for table, buffer in (CONTENTS, image.content), (MARKS, image.marks):
                self._views.append(view := ctypes.c_char.from_buffer(buffer))
                self._put_address(table + 2 * unit, ctypes.addressof(view))
            if len(image.content) >= RK05.size:
                self._fixed[unit] = 1 << READ | bool(pwrite or not image.file) << WRITE

    def _put_address(self, field: int, address: int) -> None:
        self._tables.fields[field + 1], self._tables.fields[field] = divmod(address, 1 << 32)

    def refresh(self) -> None:
        """Describe the drives and the routes of DMA, which only Python can change."""
        controller, fields = self._controller, self._tables.fields
        for unit, functions in self._fixed.items():
            file = controller.images[unit].file
            is_locked = controller.is_protected(unit) or bool(file and file.closed)
            fields[FUNCTIONS + unit] = functions & ~(is_locked << WRITE)
            fields[FILES + unit] = file.fileno() + 1 if file and not is_locked else 0
        if (routes := list(self._processor.memory.route_dma(0, _BUS_SPACE))) != self._routes:
            self._routes = routes
            self._fill_bus_pages(routes)

    def begin(self, others_pending: int) -> bool:
        """Lend the controller if it is idle, and return whether it is lent."""
        if self._controller.vector in self._processor.served or not (state := self._controller.lend()):
            return False
        _STATE.pack_into(self._tables.fields, 0, *state, *_NO_REPORT, others_pending)
        self._frame.link_monitor(self._tables)
        return True

    def _fill_bus_pages(self, routes: list[tuple[int, int]]) -> None:
        starts = [at for start, length in routes for at in range(start, start + length, 1 << PAGE_SHIFT)]
        for page, start in enumerate(starts + [ABSENT] * (_BUS_PAGES - len(starts))):
            self._tables.fields[BUS_PAGES + page] = start

    def end(self) -> int:
        """Give the controller its new state. Return how many of the posted writes it has had already."""
        fields = self._tables.fields
        if fields[IS_USED]:
            if fields[IDLE_TIME]:
                self._controller.bus.skip(fields[IDLE_TIME])
            self._processor.memory.transfers += fields[TRANSFERS]
            self._controller.take_back(fields[:_REPORT].tolist(), fields[WANTS_INTERRUPT] > 0, fields[DELAY])
        return fields[DELIVERED]


def loan_of_disks(
    processor: Processor, frame: Frame, pages: PageTables, interpreter: Interpreter
) -> DiskLoan | None:
    controller = processor.bus.device_at(RKCS)
    return DiskLoan(controller, frame, pages, interpreter) if type(controller) is Rk11 else None


def _pwrite() -> int:
    """Return the address of the C library's `pwrite`, or zero if the host has none."""
    if sys.platform == "win32":
        return 0
    return ctypes.cast(ctypes.CDLL(None).pwrite, ctypes.c_void_p).value or 0
