"""The RK11-D controller, with up to eight RK05 drives."""

from collections.abc import Mapping, Sequence
from typing import Any

from pdp11.devices import DONE, ERROR, INTERRUPT_ENABLE
from pdp11.devices.disks.controller import (
    BOOTSTRAP_WORDS,
    COMMAND_TIME,
    CYLINDER_TIME,
    SECTOR_TIME,
    Controller,
    sectors_in,
)
from pdp11.devices.disks.images import RK05, DiskImage
from pdp11.named_tuples import NamedTuple
from pdp11.values import Value, choose, quotient
from pdp11.words import packed

RKDS, RKER, RKCS, RKWC, RKBA, RKDA, _UNUSED, RKDB = range(0o177400, 0o177420, 2)
CONTROL_RESET, WRITE, READ, WRITE_CHECK, SEEK, READ_CHECK, DRIVE_RESET, WRITE_LOCK = range(8)

# RKCS
GO, STOP_ON_SOFT_ERROR, FORMAT, INHIBIT_INCREMENT = 0o1, 0o400, 0o2000, 0o4000
SEARCH_COMPLETE, HARD_ERROR = 0o20000, 0o40000
_WRITABLE, _EXTENSION = 0o6576, 0o60
# RKER
WRITE_CHECK_ERROR, _SOFT_ERRORS = 0o1, 0o3
NO_SECTOR, NO_CYLINDER, NO_DRIVE, NO_MEMORY = 0o40, 0o100, 0o200, 0o2000
PROGRAMMING_ERROR, WRITE_LOCKED, OVERRUN = 0o4000, 0o20000, 0o40000
# RKDS
AT_SECTOR, PROTECTED, HEADS_READY, DRIVE_READY, COUNTER_OK, IS_RK05 = 0o20, 0o40, 0o100, 0o200, 0o400, 0o4000

SECTOR_WORDS = RK05.sector_size // 2
SECTORS = RK05.size // RK05.sector_size


class Registers(NamedTuple):
    """The registers that describe a transfer. They may be symbolic, since native code does transfers too."""

    control: Any = DONE
    word_count: Any = 0  # negated
    address: Any = 0
    disk_address: Any = 0

    @property
    def function(self) -> Any:
        return self.control >> 1 & 7

    @property
    def unit(self) -> Any:
        return self.disk_address >> 13

    @property
    def cylinder(self) -> Any:
        return self.disk_address >> 5 & 0o377

    @property
    def sector(self) -> Any:
        return self.disk_address & 0o17

    @property
    def block(self) -> Any:
        """The sector's number on the whole disk."""
        return (self.disk_address >> 4 & 0o777) * RK05.sectors + self.sector

    @property
    def words(self) -> Any:
        return 0o200000 - self.word_count

    @property
    def memory_address(self) -> Any:
        return (self.control & _EXTENSION) << 12 | self.address

    @property
    def resting_cylinder(self) -> Any:
        """Where a transfer that ended here leaves the heads."""
        return choose(self.cylinder < RK05.cylinders, self.cylinder, RK05.cylinders - 1)

    def with_latch(self, address: int, value: Value) -> "Registers":
        if address == RKBA:
            return self._replace(address=value & ~1)
        return self._replace(word_count=value) if address == RKWC else self._replace(disk_address=value)

    def started(self, command: Value) -> "Registers":
        return self._replace(
            control=self.control & ~(_WRITABLE | DONE | SEARCH_COMPLETE) | command & _WRITABLE
        )

    def advanced(self, words: Value, sectors: Value, distance: Value) -> "Registers":
        """Return the registers as they are after so many words and sectors, and so many bytes of memory."""
        end, block = self.memory_address + distance, self.block + sectors
        track = quotient(block, RK05.sectors)
        return Registers(
            self.control & ~_EXTENSION | end >> 12 & _EXTENSION,
            self.word_count + words & 0o177777,
            end & 0o177777,
            self.unit << 13 | track << 4 | block - track * RK05.sectors,
        )


def seek_time(start: Value, end: Value) -> Any:
    return COMMAND_TIME + choose(start < end, end - start, start - end) * CYLINDER_TIME


class Rk11(Controller):
    """The controller. Seeks overlap: each interrupts when it is accepted, and again when it is complete."""

    addresses = range(RKDS, RKDB + 2)
    vector = 0o220
    status_address = RKCS
    latches, commands, steady = (RKWC, RKBA, RKDA), (RKCS,), (RKCS,)

    def __init__(self, images: Mapping[int, DiskImage]) -> None:
        super().__init__(images)
        self._cylinders = [0] * len(RK05.units)

    def reset(self) -> None:
        self._locked: set[int] = set()
        self._seeks: dict[int, int] = {}  # when each moving drive arrives
        self._clear()

    def _clear(self) -> None:
        self._registers = Registers()
        self._errors = self._buffer = 0
        self._transfer_due: int | None = None
        self._wants_interrupt = False
        self._arrived: list[int] = []  # the drives whose seeks have yet to interrupt
        self._identified = 0  # the drive that last interrupted

    def read_bootstrap(self, unit: int) -> None:
        self._registers = Registers(READ << 1, -BOOTSTRAP_WORDS & 0o177777, 0, unit << 13)
        self._transfer()
        self._control = DONE

    # Registers

    def register(self, address: int) -> int:
        if address == RKCS:
            is_hard = self._errors & ~_SOFT_ERRORS
            return self._control | (ERROR if self._errors else 0) | (HARD_ERROR if is_hard else 0)
        if address == RKDS:
            return self._identified << 13 | self._drive_status()
        if address in self.latches:
            return self._registers[address - RKCS >> 1]
        return {RKER: self._errors, RKDB: self._buffer}.get(address, 0)

    def _drive_status(self) -> int:
        if self._unit not in self.images:
            return 0
        sector = self.bus.now // SECTOR_TIME % RK05.sectors
        status = IS_RK05 | COUNTER_OK | DRIVE_READY | sector
        status |= AT_SECTOR if sector == self._registers.sector else 0
        status |= PROTECTED if self.is_protected(self._unit) else 0
        return status | (HEADS_READY if self._unit not in self._seeks and self._control & DONE else 0)

    def set_register(self, address: int, value: int) -> None:
        if address == RKCS:
            self._set_control(value)
        elif address in self.latches and (address != RKDA or self._control & DONE):
            self._registers = self._registers.with_latch(address, value)

    def _set_control(self, value: int) -> None:
        if not value & INTERRUPT_ENABLE:
            self._wants_interrupt, self._arrived = False, []
        elif self._control & (DONE | INTERRUPT_ENABLE) == DONE:
            self._wants_interrupt = True
        # A transfer that is under way keeps its function, and only a control reset ends it.
        writable = _WRITABLE if self._control & DONE else INTERRUPT_ENABLE
        self._control = self._control & ~writable | value & writable
        if value & GO and value >> 1 & 7 == CONTROL_RESET:
            self._clear()
        elif value & GO and self._control & DONE:
            self._start(value)
        self._tell_bus()

    @property
    def _control(self) -> int:
        return self._registers.control

    @_control.setter
    def _control(self, value: int) -> None:
        self._registers = self._registers._replace(control=value)

    @property
    def _unit(self) -> int:
        return self._registers.unit

    def is_protected(self, unit: int) -> bool:
        return unit in self._locked or self.images[unit].is_write_protected

    # Native code borrows an idle controller, and does plain reads and writes without Python

    def lend(self) -> tuple[int, ...] | None:
        """Return the registers, RKDB, the identified drive and the heads' cylinders, if nothing is afoot."""
        if self._errors or self._seeks or self._arrived or self._wants_interrupt or not self._control & DONE:
            return None
        return *self._registers, self._buffer, self._identified, *self._cylinders

    def take_back(self, state: Sequence[int], wants_interrupt: bool, delay: int) -> None:
        """Take on a state like that which `lend` gave. If a transfer is under way, it ends after `delay`."""
        self._registers, (self._buffer, self._identified, *self._cylinders) = Registers(*state[:4]), state[4:]
        self._wants_interrupt = wants_interrupt
        self._transfer_due = None if self._control & DONE else self.bus.now + delay
        self._tell_bus()

    # Commands

    def _start(self, command: int) -> None:
        self._registers = self._registers.started(command)
        self._errors &= ~_SOFT_ERRORS
        self._wants_interrupt = False
        unit, function = self._unit, self._registers.function
        if error := self._refusal():
            self._errors |= error
        elif function == WRITE_LOCK:
            self._locked.add(unit)
        elif function == SEEK:
            self._seeks[unit] = self._move_heads(self._registers.cylinder)
        elif function == DRIVE_RESET:
            self._locked.discard(unit)
            self._seeks[unit] = self._move_heads(0)
        else:
            self._transfer_due = self._move_heads(self._registers.cylinder)
            return
        self._finish()

    def _refusal(self) -> int:
        """Return the error that stops the command from starting, if there is one."""
        function = self._registers.function
        if self._unit not in self.images:
            return NO_DRIVE
        if self._control & FORMAT and function not in (READ, WRITE):
            return PROGRAMMING_ERROR
        if function == WRITE and self.is_protected(self._unit):
            return WRITE_LOCKED
        if function in (WRITE_LOCK, DRIVE_RESET):
            return 0
        if self._registers.sector >= RK05.sectors:
            return NO_SECTOR
        return NO_CYLINDER if self._registers.cylinder >= RK05.cylinders else 0

    def _move_heads(self, cylinder: int) -> int:
        """Send the heads to a cylinder once they are at rest, and return when they will arrive."""
        unit = self._unit
        start, self._cylinders[unit] = self._cylinders[unit], cylinder
        return self._seeks.get(unit, self.bus.now) + seek_time(start, cylinder)

    def _finish(self) -> None:
        self._control |= DONE
        self._wants_interrupt = self._control & INTERRUPT_ENABLE != 0

    def wake(self) -> None:
        now = self.bus.now
        for unit in sorted(unit for unit, due in self._seeks.items() if due <= now):
            del self._seeks[unit]
            if self._control & INTERRUPT_ENABLE:
                self._arrived.append(unit)
            else:
                self._control |= SEARCH_COMPLETE
        if self._transfer_due is not None and self._transfer_due <= now:
            self._transfer_due = None
            self._transfer()
            self._finish()
        self._tell_bus()

    def acknowledge(self) -> None:
        if self._wants_interrupt:
            self._wants_interrupt, self._identified = False, self._unit
        elif self._arrived:
            self._identified = self._arrived.pop(0)
            self._control |= SEARCH_COMPLETE
        self._tell_bus()

    def _tell_bus(self) -> None:
        """Bring the interrupt request and the alarm up to date."""
        self.bus.withdraw(self)
        if self._control & DONE and (self._wants_interrupt or self._arrived):
            self.bus.request(self)
        self.wake_at_first_of(*self._seeks.values(), self._transfer_due)

    # Transfers

    def _transfer(self) -> None:
        """Move the data, and leave the registers just past it."""
        first, wanted = self._registers.block, self._registers.words
        reads_headers = self._registers.function == READ and self._control & FORMAT
        per_sector = 1 if reads_headers else SECTOR_WORDS
        possible = min(wanted, (SECTORS - first) * per_sector)
        if reads_headers:
            moved = self._store(packed([(first + n) // (2 * RK05.sectors) << 5 for n in range(possible)]))
        else:
            moved = self._move_data(first * RK05.sector_size, possible)
        if moved == possible < wanted:
            self._errors |= OVERRUN

        keeps_address = self._registers.function == READ_CHECK or self._control & INHIBIT_INCREMENT
        sectors, distance = sectors_in(moved, per_sector), 0 if keeps_address else 2 * moved
        self._registers = self._registers.advanced(moved, sectors, distance)
        self._cylinders[self._unit] = self._registers.resting_cylinder

    def _move_data(self, offset: int, words: int) -> int:
        """Read, write or check at most `words`, and return how many were done."""
        image = self.images[self._unit]
        if self._registers.function == READ_CHECK:
            return words
        if self._registers.function == READ:
            return self._store(image.read(offset, 2 * words))
        data = self._fetch(words)
        if self._registers.function == WRITE:
            image.write(offset, data)
            return len(data) // 2
        for start in range(0, len(data), RK05.sector_size):
            sector = data[start : start + RK05.sector_size]
            if sector != image.read(offset + start, len(sector)):
                self._errors |= WRITE_CHECK_ERROR
                if self._control & STOP_ON_SOFT_ERROR:
                    return (start + len(sector)) // 2
        return len(data) // 2

    def _store(self, data: bytes) -> int:
        if self._control & INHIBIT_INCREMENT:
            words = len(data) // 2 * self.to_memory(self._registers.memory_address, data[-2:])
        else:
            words = self.to_memory(self._registers.memory_address, data)
        self._note_moved(data[: 2 * words], len(data) // 2)
        return words

    def _fetch(self, words: int) -> bytes:
        if self._control & INHIBIT_INCREMENT:
            data = self.from_memory(self._registers.memory_address, 1) * words
        else:
            data = self.from_memory(self._registers.memory_address, words)
        self._note_moved(data, words)
        return data

    def _note_moved(self, data: bytes, wanted: int) -> None:
        self._buffer = int.from_bytes(data[-2:], "little")
        if len(data) < 2 * wanted:
            self._errors |= NO_MEMORY
