"""The KL11 console: a keyboard and a printer, each with a status register and a buffer."""

from collections.abc import Callable
from typing import BinaryIO

from pdp11.bus import Device
from pdp11.datapath import Size
from pdp11.devices import DONE, ERROR, INTERRUPT_ENABLE
from pdp11.devices.clock import PERIOD, SECOND
from pdp11.devices.idling import Samples, is_idling
from pdp11.stops import Stop

CONTROL_D = 0o4
END_OF_INPUT = ERROR | CONTROL_D

# These times are in instructions.
KEY_TIME = SECOND // 10  # a teletype's, between two keys that interrupt
TYPE_AHEAD_TIME = 60 * SECOND  # how long a key waits for a busy program that polled for the last one
FIRST_KEY_TIME = 1000  # before the first of them, and between tries while there is none
MIN_SAMPLE_INTERVAL, MAX_SAMPLE_INTERVAL = 100, PERIOD // 4  # between checks for an idle loop
TIGHT_LOOP_TIME = 16  # between the polls of a program that has nothing else to do
PRINT_TIME = 100

# A program that reads the end of input, or prints in reply to it, this often does not recognise it.
MAX_EOF_READS, MAX_EOF_REPLIES = 100_000, 1000
MAX_EMPTY_POLLS = 1000  # in a tight loop, once no key can come


class RecordedInput:
    """Records the keys as it reads them, so that they can be replayed after a snapshot is restored."""

    def __init__(self, stream: BinaryIO) -> None:
        self._stream = stream
        self._keys = bytearray()

    def key(self, number: int) -> int:
        if number == len(self._keys):
            self._keys += self._stream.read(1)
        return self._keys[number] if number < len(self._keys) else END_OF_INPUT


class Keyboard(Device):
    """The console keyboard, which delivers each key when the program is ready for it.

    A program that polls gets a key as soon as it looks. Keys that interrupt come at a teletype's pace,
    and the time between them is skipped while the program idles. Some programs, such as DEC's BASIC, poll
    for their input and take interrupts only to catch a break key, throwing any other away. So after a key
    that was polled for, the next does not interrupt until the program idles or has run for a long time.
    """

    addresses = range(0o177560, 0o177564)
    vector = 0o60
    priority = 4

    def __init__(self, stream: BinaryIO) -> None:
        self._input = RecordedInput(stream)
        self._keys_delivered = 0
        self._buffer = 0
        self._done = 0
        self._due = 0  # when the next key may interrupt
        self._held_until = 0  # and when it does so even if the program is busy
        self._samples: Samples = {}
        self._sample_interval = MIN_SAMPLE_INTERVAL
        self._last_sampled = -1  # the count of instructions
        self._eof_reads = self._eof_replies = 0
        self._awaits_eof_reply = False  # nothing has been printed since the end of input was read
        self._is_disconnected = False  # it has stopped offering the end of input
        self._last_empty_poll = self._empty_polls = 0

    def reset(self) -> None:
        self._enabled = 0

    def read(self, address: int) -> int:
        if address == self.addresses.start:
            if not self._done and not self._enabled:
                self._deliver_key()
            return self._done | self._enabled
        if self._done and self._buffer == END_OF_INPUT:
            self._eof_reads, self._awaits_eof_reply = self._eof_reads + 1, True
            if self._eof_reads == MAX_EOF_READS:
                self._is_disconnected, self._done = True, 0
        elif self._done:
            self._done = 0
            self._due = self.bus.now + KEY_TIME
            self._held_until = 0 if self._enabled else self.bus.now + TYPE_AHEAD_TIME
            self._schedule_next_key()
        return self._buffer

    def write(self, address: int, size: Size, value: int) -> None:
        if address == self.addresses.start and value & INTERRUPT_ENABLE != self._enabled:
            self._enabled = value & INTERRUPT_ENABLE
            if not (self._done or self.is_typed_ahead()):
                self._held_until = 0
            self._due = self._due or self.bus.now + FIRST_KEY_TIME
            self._schedule_next_key()

    def wake(self) -> None:
        if self._is_disconnected:
            if not self._enabled and not self.bus.can_interrupt(self.bus.master.priority):
                raise Stop("wait")
        elif self._time_left():
            self._skip_idle_time()
        else:
            if not self._done:
                self._deliver_key()
            if not self._done:
                self.bus.wake_after(FIRST_KEY_TIME, self)
            elif self._buffer != END_OF_INPUT:
                self.bus.request(self)

    def note_printed(self, character: int) -> None:
        """Disconnect the keyboard if the program's echo shows that it takes the end of input for a key."""
        if self._awaits_eof_reply:
            self._eof_replies, self._awaits_eof_reply = self._eof_replies + 1, False
            if character == CONTROL_D or self._eof_replies == MAX_EOF_REPLIES:
                self._is_disconnected, self._done = True, 0

    def next_key(self) -> int | None:
        """Return the next key, or None if there is none yet."""
        return None if self._is_disconnected else self._input.key(self._keys_delivered)

    def is_typed_ahead(self) -> bool:
        return True

    def _time_left(self) -> int:
        return max(0, max(self._due, self._held_until) - self.bus.now)

    def _schedule_next_key(self) -> None:
        self.bus.withdraw(self)
        if self._enabled:
            self._samples, self._sample_interval = {}, MIN_SAMPLE_INTERVAL
            self.bus.wake_after(min(MIN_SAMPLE_INTERVAL, self._time_left()), self)

    def _skip_idle_time(self) -> None:
        """Advance the time while the program is idle, but never past another device's next event."""
        bus = self.bus
        is_in_wait, self._last_sampled = bus.instructions == self._last_sampled, bus.instructions
        if is_in_wait or is_idling(bus.master, self._samples):
            self._held_until, self._sample_interval = 0, MIN_SAMPLE_INTERVAL
            until_alarm, until_tick = bus.next_alarm() - bus.instructions, PERIOD - bus.now % PERIOD
            bus.skip(max(0, min(self._time_left(), until_alarm, until_tick)))
        else:
            self._sample_interval = min(self._sample_interval + MIN_SAMPLE_INTERVAL // 4, MAX_SAMPLE_INTERVAL)
        bus.wake_after(min(self._sample_interval, self._time_left()), self)

    def _deliver_key(self) -> None:
        if (key := self.next_key()) is not None:
            self._buffer, self._done = key, DONE
            self._keys_delivered += 1
        elif self._is_disconnected:
            in_tight_loop = self.bus.now - self._last_empty_poll <= TIGHT_LOOP_TIME
            self._last_empty_poll = self.bus.now
            self._empty_polls = self._empty_polls + 1 if in_tight_loop else 0
            if self._empty_polls == MAX_EMPTY_POLLS:
                self._empty_polls = 0
                self.bus.wake_after(0, self)


class Printer(Device):
    """The console printer. It is busy only while interrupts are enabled, so polling never has to spin."""

    addresses = range(0o177564, 0o177570)
    vector = 0o64
    priority = 4
    commands = steady = addresses[::2]

    def __init__(
        self, stream: BinaryIO, eight_bit: bool, on_print: Callable[[int], None] = lambda _: None
    ) -> None:
        self._stream = stream
        self._on_print = on_print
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
        self._on_print(character)
        if self._enabled:
            self._done = 0
            self.bus.withdraw(self)
            self.bus.wake_after(PRINT_TIME, self)
