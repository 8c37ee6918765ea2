"""The RL11 controller, or on the Q-bus the RLV12, with up to four RL01 and RL02 drives."""

from collections.abc import Mapping

from pdp11.devices import DONE, ERROR, INTERRUPT_ENABLE
from pdp11.devices.disks.controller import (
    BOOTSTRAP_WORDS,
    COMMAND_TIME,
    CYLINDER_TIME,
    Controller,
    sectors_in,
)
from pdp11.devices.disks.images import RL01, RL02, DiskImage

RLCS, RLBA, RLDA, RLMP, RLBAE = range(0o174400, 0o174412, 2)
NO_OPERATION, WRITE_CHECK, GET_STATUS, SEEK, READ_HEADER, WRITE, READ, READ_UNCHECKED = range(8)

# RLCS
DRIVE_READY, _EXTENSION, _WRITABLE = 0o1, 0o60, 0o1516
INCOMPLETE, WRITE_CHECK_ERROR, HEADER_NOT_FOUND, NO_MEMORY = 0o2000, 0o4000, 0o12000, 0o20000
DRIVE_ERROR = 0o40000
# RLDA, for a seek and for getting the status
_CLEAR_ERRORS, _INWARD, _LOWER_HEAD = 0o10, 0o4, 0o20
# A drive's status
SEEKING, LOCKED_ON, BRUSHES_HOME, HEADS_OUT, IS_RL02 = 0o4, 0o5, 0o10, 0o20, 0o200
VOLUME_CHECK, WRITE_GATE_ERROR, PROTECTED = 0o1000, 0o2000, 0o20000

_SECTORS, _SECTOR_SIZE = RL01.sectors, RL01.sector_size
_CRC_16 = 0o120001


class Rl11(Controller):
    """The controller. It is free again as soon as a seek has begun, and a transfer waits for its drive.

    It neither seeks nor changes heads by itself, so a transfer must lie on the track under the heads.
    """

    vector = 0o160
    status_address = RLCS
    latches, commands, steady = (RLBA, RLDA, RLMP), (RLCS,), (RLCS,)

    def __init__(self, images: Mapping[int, DiskImage], has_22_bits: bool) -> None:
        super().__init__(images)
        self.addresses = range(RLCS, RLBAE + 2 * has_22_bits)
        self._extension_mask = 0o77 if has_22_bits else 0o3
        units = len(RL01.units)
        self._tracks = [0] * units  # the cylinder and the head
        self._sectors = [0] * units  # the next to come under the heads
        self._arrivals: dict[int, int] = {}  # when each seek that is under way ends
        self._drive_errors = [VOLUME_CHECK] * units

    def reset(self) -> None:
        self._control, self._errors = DONE, 0
        self._address = self._extension = self._disk_address = 0
        self._words = [0]  # RLMP, which holds three after a header is read
        self._due = 0  # when the command that is under way ends
        self._set_alarm()

    def read_bootstrap(self, unit: int) -> None:
        self._control, self._words = DONE | unit << 8 | READ << 1, [-BOOTSTRAP_WORDS & 0o177777]
        self._drive_errors[unit] = 0
        self._transfer()
        self._control = DONE | unit << 8

    # Registers

    def register(self, address: int) -> int:
        if address != RLCS:
            return {RLBA: self._address, RLDA: self._disk_address, RLMP: self._words[0]}.get(
                address, self._extension
            )
        errors = self._errors | (DRIVE_ERROR if self._drive_errors[self._unit] & WRITE_GATE_ERROR else 0)
        is_ready = self._unit in self.images and not self._is_seeking
        status = self._control | self._extension << 4 & _EXTENSION | (DRIVE_READY if is_ready else 0)
        return status | errors | (ERROR if errors else 0)

    def read(self, address: int) -> int:
        return self._words.pop(0) if address == RLMP and len(self._words) > 1 else self.register(address)

    def set_register(self, address: int, value: int) -> None:
        if address == RLCS:
            self._set_control(value)
        elif address == RLBA:
            self._address = value & ~1
        elif address == RLDA:
            self._disk_address = value
        elif address == RLMP:
            self._words = [value]
        else:
            self._extension = value & self._extension_mask

    def _set_control(self, value: int) -> None:
        before = self._control
        if not before & DONE:  # a command is under way
            self._control = before & ~INTERRUPT_ENABLE | value & INTERRUPT_ENABLE
            return
        self._control = value & (_WRITABLE | DONE)
        self._extension = self._extension & ~3 | value >> 4 & 3
        if not value & DONE:
            self._errors = 0
            self.bus.withdraw(self)
            waits = self._is_seeking and self._function not in (NO_OPERATION, GET_STATUS)
            delay = self._arrivals[self._unit] - self.bus.now if waits else 0
            self._due = self.bus.now + delay + (COMMAND_TIME if self._moves_data else COMMAND_TIME // 10)
        elif not value & INTERRUPT_ENABLE:
            self.bus.withdraw(self)
        elif not before & INTERRUPT_ENABLE:
            self.bus.request(self)
        self._set_alarm()

    def _set_alarm(self) -> None:
        """Ask to be woken when the command ends or a drive arrives, whichever is first."""
        self.wake_at_first_of(*self._arrivals.values(), None if self._control & DONE else self._due)

    @property
    def _unit(self) -> int:
        return self._control >> 8 & 3

    @property
    def _function(self) -> int:
        return self._control >> 1 & 7

    @property
    def _moves_data(self) -> bool:
        return self._function in (WRITE_CHECK, WRITE, READ, READ_UNCHECKED)

    @property
    def _is_seeking(self) -> bool:
        return self._unit in self._arrivals

    # Commands

    def wake(self) -> None:
        now = self.bus.now
        self._arrivals = {unit: due for unit, due in self._arrivals.items() if due > now}
        if not self._control & DONE and self._due <= now:
            self._carry_out_command()
        self._set_alarm()

    def _carry_out_command(self) -> None:
        if self._function == NO_OPERATION:
            pass
        elif self._unit not in self.images:
            self._errors |= INCOMPLETE  # no drive answers
        elif self._function == GET_STATUS:
            self._get_status()
        elif self._function == SEEK:
            self._seek()
        elif self._function == READ_HEADER:
            self._read_header()
        else:
            self._transfer()
        self._control |= DONE
        if self._control & INTERRUPT_ENABLE:
            self.bus.request(self)

    def _get_status(self) -> None:
        unit, image = self._unit, self.images[self._unit]
        if self._disk_address & _CLEAR_ERRORS:
            self._drive_errors[unit] = 0
        status = (SEEKING if self._is_seeking else LOCKED_ON) | BRUSHES_HOME | HEADS_OUT
        status |= (self._tracks[unit] & 1) << 6 | (IS_RL02 if image.drive is RL02 else 0)
        self._words = [status | self._drive_errors[unit] | (PROTECTED if image.is_write_protected else 0)]

    def _seek(self) -> None:
        """Move the heads by a number of cylinders, stopping at either edge."""
        unit, distance = self._unit, self._disk_address >> 7
        start = self._tracks[unit] >> 1
        wanted = start + distance if self._disk_address & _INWARD else start - distance
        cylinder = max(0, min(wanted, self.images[unit].drive.cylinders - 1))
        self._tracks[unit] = cylinder << 1 | (self._disk_address & _LOWER_HEAD != 0)
        if cylinder != start:
            self._arrivals[unit] = self.bus.now + abs(cylinder - start) * CYLINDER_TIME

    def _read_header(self) -> None:
        unit = self._unit
        header = self._tracks[unit] << 6 | self._sectors[unit]
        self._words = [header, 0, _crc_16(header)]
        self._sectors[unit] = (self._sectors[unit] + 1) % _SECTORS

    def _transfer(self) -> None:
        """Move the data, and leave the registers just past it."""
        unit, function, image = self._unit, self._function, self.images[self._unit]
        track, sector = divmod(self._disk_address, 0o100)
        if function == WRITE and image.is_write_protected:
            self._drive_errors[unit] |= WRITE_GATE_ERROR
            return
        if function == READ_UNCHECKED:
            track, sector = self._tracks[unit], self._sectors[unit]
        if track != self._tracks[unit] or sector >= _SECTORS:
            self._errors |= HEADER_NOT_FOUND
            return
        wanted = 0o200000 - self._words[0]
        possible = min(wanted, (_SECTORS - sector) * _SECTOR_SIZE // 2)
        address = self._extension << 16 | self._address
        moved = self._move_data(image, (track * _SECTORS + sector) * _SECTOR_SIZE, address, possible)
        if moved < wanted:
            self._errors |= NO_MEMORY if moved < possible else HEADER_NOT_FOUND

        end, sectors = address + 2 * moved, sectors_in(moved, _SECTOR_SIZE // 2)
        self._address, self._extension = end & 0o177777, end >> 16 & self._extension_mask
        self._words = [(self._words[0] + moved) & 0o177777]
        self._disk_address = (self._disk_address + sectors) & 0o177777
        self._sectors[unit] = (sector + sectors) % _SECTORS

    def _move_data(self, image: DiskImage, offset: int, address: int, words: int) -> int:
        """Read, write or check at most `words`, and return how many found memory."""
        if self._function in (READ, READ_UNCHECKED):
            return self.to_memory(address, image.read(offset, 2 * words))
        data = self.from_memory(address, words)
        if self._function == WRITE:
            image.write(offset, data)
        elif data != image.read(offset, len(data)):
            self._errors |= WRITE_CHECK_ERROR
        return len(data) // 2


def _crc_16(header: int) -> int:
    """The check word of a header, whose second word is zero."""
    for _ in range(32):
        header = header >> 1 ^ (_CRC_16 if header & 1 else 0)
    return header
