"""The KL11 console: a keyboard and a printer, each with a status register and a buffer."""

from typing import BinaryIO

from pdp11.bus import Device
from pdp11.datapath import Size
from pdp11.devices import DONE, ERROR, INTERRUPT_ENABLE

END_OF_INPUT = ERROR | 0o4  # control-D
KEY_TIME = 1000  # instructions that an interrupt handler's program gets to digest each key
PRINT_TIME = 100


class _Recording:
    """Keeps what it has read, so that a machine which is restored is given the same keys again."""

    def __init__(self, stream: BinaryIO) -> None:
        self._stream = stream
        self._keys = bytearray()

    def key(self, number: int) -> int:
        if number == len(self._keys):
            self._keys += self._stream.read(1)
        return self._keys[number] if number < len(self._keys) else END_OF_INPUT


class Keyboard(Device):
    """A key is struck only when the program looks for one and has taken the last, so none is lost."""

    addresses = range(0o177560, 0o177564)
    vector = 0o60
    priority = 4

    def __init__(self, stream: BinaryIO) -> None:
        self._input = _Recording(stream)
        self._keys_struck = 0
        self._buffer = 0
        self._done = 0

    def reset(self) -> None:
        self._enabled = 0

    def read(self, address: int) -> int:
        if address == self.addresses.start:
            if not self._done and not self._enabled:
                self._strike()
            return self._done | self._enabled
        if self._done and self._buffer != END_OF_INPUT:
            self._done = 0
            self._listen()
        return self._buffer

    def write(self, address: int, size: Size, value: int) -> None:
        if address == self.addresses.start and value & INTERRUPT_ENABLE != self._enabled:
            self._enabled = value & INTERRUPT_ENABLE
            self._listen()

    def wake(self) -> None:
        if not self._done:
            self._strike()
        if not self._done:
            self._listen()
        elif self._buffer != END_OF_INPUT:
            self.bus.request(self)

    def next_key(self) -> int | None:
        """None means that there is none yet."""
        return self._input.key(self._keys_struck)

    def _listen(self) -> None:
        self.bus.withdraw(self)
        if self._enabled:
            self.bus.wake_after(0 if self._done else KEY_TIME, self)

    def _strike(self) -> None:
        if (key := self.next_key()) is not None:
            self._buffer, self._done = key, DONE
            self._keys_struck += 1


class Printer(Device):
    """It takes time only when it is to interrupt, so a program that polls it never has to spin."""

    addresses = range(0o177564, 0o177570)
    vector = 0o64
    priority = 4

    def __init__(self, stream: BinaryIO, eight_bit: bool) -> None:
        self._stream = stream
        self._mask = 0o377 if eight_bit else 0o177

    def reset(self) -> None:
        self._enabled = 0
        self._done = DONE

    def read(self, address: int) -> int:
        return self._done | self._enabled if address == self.addresses.start else 0

    def write(self, address: int, size: Size, value: int) -> None:
        if address == self.addresses.start:
            self._enable(value & INTERRUPT_ENABLE)
        elif address == self.addresses.start + 2:
            self._print(value & self._mask)

    def wake(self) -> None:
        self._done = DONE
        self.bus.request(self)

    def _enable(self, enabled: int) -> None:
        if not enabled:
            self._done = DONE
            self.bus.withdraw(self)
        elif not self._enabled:
            self.bus.request(self)
        self._enabled = enabled

    def _print(self, character: int) -> None:
        self._stream.write(bytes([character]))
        self._stream.flush()
        if self._enabled:
            self._done = 0
            self.bus.withdraw(self)
            self.bus.wake_after(PRINT_TIME, self)
