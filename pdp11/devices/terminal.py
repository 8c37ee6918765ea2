"""The host's terminal as the console's keyboard: here keys come when they will, and waiting is real."""

import io
import os
import select
from contextlib import suppress
from typing import BinaryIO, Self, cast

from pdp11.bus import Device
from pdp11.datapath import PC
from pdp11.devices.clock import PERIOD, SECOND
from pdp11.devices.console import Keyboard
from pdp11.stops import Stop

ESCAPE_KEY = 0o35  # control-]

# Instructions between glances at the terminal, for a program that wants keys and for one that does not.
OFTEN, SELDOM = PERIOD // 4, 10 * PERIOD
IMPATIENT = 20  # looks for a key between two glances, which show that there is nothing else to do


class Terminal(io.RawIOBase):
    """A stream of keys. It is raw for the length of a `with` statement."""

    def __init__(self, descriptor: int) -> None:
        self.typed = bytearray()  # and not yet read: all of a paste waits here
        self._descriptor = descriptor

    def __enter__(self) -> Self:
        import termios  # which not every host has

        self._original = termios.tcgetattr(self._descriptor)
        # Output is left alone, so a program that ends its lines with a bare line feed still looks right.
        incoming, outgoing, control, local, input_speed, output_speed, keys = termios.tcgetattr(
            self._descriptor
        )
        incoming &= ~(termios.ICRNL | termios.INLCR | termios.IGNCR | termios.IXON | termios.ISTRIP)
        local &= ~(termios.ICANON | termios.ECHO | termios.ISIG | termios.IEXTEN)
        keys[termios.VMIN], keys[termios.VTIME] = 1, 0
        setting = [incoming, outgoing, control, local, input_speed, output_speed, keys]
        termios.tcsetattr(self._descriptor, termios.TCSANOW, setting)
        return self

    def __exit__(self, *_: object) -> None:
        import termios

        with suppress(termios.error):  # it may have hung up
            termios.tcsetattr(self._descriptor, termios.TCSANOW, self._original)

    def read(self, size: int = -1, /) -> bytes:
        while not self.typed:
            self.gather(None)
        keys = bytes(self.typed[: size if size >= 0 else None])
        del self.typed[: len(keys)]
        return keys

    def gather(self, seconds: float | None) -> None:
        """Take in what has been typed, waiting that long for it. The escape key ends the run."""
        if not select.select([self._descriptor], [], [], seconds)[0]:
            return
        try:
            keys = os.read(self._descriptor, 1 << 16)
        except OSError:
            keys = b""
        self.typed += keys.replace(bytes([ESCAPE_KEY]), b"")
        if not keys or ESCAPE_KEY in keys:
            raise Stop("escape")


class TerminalKeyboard(Keyboard):
    def __init__(self, terminal: Terminal) -> None:
        super().__init__(cast(BinaryIO, terminal))
        self.terminal = terminal
        self.vain_looks = 0

    def next_key(self) -> int | None:
        if self.terminal.typed:
            return self.terminal.read(1)[0]
        self.vain_looks += 1
        return None


class Attendant(Device):
    """Glances at the terminal now and then, and lets the host rest while the program waits for a key."""

    def __init__(self, keyboard: TerminalKeyboard) -> None:
        self._keyboard = keyboard
        self._next_glance = 0
        self._wanted_until = 0  # the time up to which the program counts as wanting keys
        self._last_seen: tuple[list[int], list[int]] = [], []

    def reset(self) -> None:
        self.bus.wake_after(max(0, self._next_glance - self.bus.now), self)

    def wake(self) -> None:
        keyboard, bus = self._keyboard, self.bus
        if keyboard.vain_looks:
            self._wanted_until = bus.now + SECOND
        wants_keys = bus.now < self._wanted_until
        idle = wants_keys and (keyboard.vain_looks >= IMPATIENT or self._is_standing_still())
        keyboard.vain_looks = 0
        if idle:
            bus.skip(PERIOD - OFTEN)
        self._next_glance = bus.now + (OFTEN if wants_keys else SELDOM)
        self.reset()
        keyboard.terminal.gather(PERIOD / SECOND if idle and not keyboard.terminal.typed else 0)

    def _is_standing_still(self) -> bool:
        """So it is in WAIT, or in a loop that only an interrupt can end."""
        processor = self.bus.master
        registers, (old_registers, old_words) = processor.registers[:PC], self._last_seen
        words = list(processor.memory.words) if registers == old_registers else []
        self._last_seen = registers, words
        return bool(words) and words == old_words
