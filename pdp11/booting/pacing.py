"""The clock and the keyboard of a booted system, and the pacer that gives them their ticks and keys."""

from collections.abc import Callable

from pdp11.booting.keys import Keys
from pdp11.booting.spinning import SpinDetector
from pdp11.booting.timebases import COUNTED_TICK, TICKS_PER_SECOND, Timebase
from pdp11.bus import Device
from pdp11.datapath import Size
from pdp11.devices import DONE, INTERRUPT_ENABLE
from pdp11.devices.clock import LineClock
from pdp11.devices.console import Keyboard
from pdp11.devices.terminal import ESCAPE_KEY, IDLE_POLLS
from pdp11.processor import Processor
from pdp11.stops import Stop

# These times are in instructions.
_POLLING_LOOP_TIME = 64  # between the polls of a program that wants nothing but a key
_HANDLER_TIME = 200  # a first guess at how long an idle system takes over a tick or a key

# These are in ticks. Many systems discard what is typed before they prompt, so a line waits for silence.
# 2.9BSD's `getty` does so a second after it prompts.
_SHORT_SILENCE, _LONG_SILENCE = 3, TICKS_PER_SECOND * 5 // 4
_LONG_REST = 4  # after a second's silence, ticks come in batches, since waking the host is costly

_ECHO_ALLOWANCE = 8  # characters beyond the keys of a line, for its end and a short prompt


class PacedClock(Device):
    """The KW11-L line clock."""

    addresses, vector, priority = LineClock.addresses, LineClock.vector, LineClock.priority
    commands = steady = addresses[::2]

    def reset(self) -> None:
        self.status = DONE

    def read(self, address: int) -> int:
        return self.status

    def write(self, address: int, size: Size, value: int) -> None:
        if not address & 1:
            self.status = value & INTERRUPT_ENABLE | self.status & value & DONE
            if self.status != INTERRUPT_ENABLE | DONE:
                self.bus.withdraw(self)

    def tick(self) -> None:
        self.status |= DONE
        if self.status & INTERRUPT_ENABLE:
            self.bus.request(self)


class PacedKeyboard(Device):
    """The KL11's keyboard. `on_polling` is called when a program does nothing but look for a key."""

    addresses, vector, priority = Keyboard.addresses, Keyboard.vector, Keyboard.priority

    def __init__(self, on_polling: Callable[[], None]) -> None:
        self._on_polling = on_polling
        self.done = self._buffer = 0  # RESET loses no key
        self.empty_polls = self._last_poll = 0

    def reset(self) -> None:
        self._enabled = 0

    def read(self, address: int) -> int:
        if address != self.addresses.start:
            self.done = 0
            self.bus.withdraw(self)
            return self._buffer
        in_loop = not self.done and self.bus.instructions - self._last_poll <= _POLLING_LOOP_TIME
        self._last_poll, self.empty_polls = self.bus.instructions, self.empty_polls + 1 if in_loop else 0
        if self.empty_polls == IDLE_POLLS:
            self._on_polling()
        return self.done | self._enabled

    def write(self, address: int, size: Size, value: int) -> None:
        if address == self.addresses.start:
            was_enabled, self._enabled = self._enabled, value & INTERRUPT_ENABLE
            if not self._enabled:
                self.bus.withdraw(self)
            elif self.done and not was_enabled:
                self.bus.request(self)

    def strike(self, key: int) -> None:
        self._buffer, self.done = key, DONE
        if self._enabled:
            self.bus.request(self)


class Pacer(Device):
    """Delivers ticks and keys when they are due, and lets time pass at no cost while the system idles.

    Once no key can come, the run ends when the system has idled for `patience` seconds without printing.
    """

    priority = LineClock.priority  # so that WAIT waits for it

    def __init__(self, processor: Processor, keys: Keys, time: Timebase, patience: float) -> None:
        self.clock, self.keyboard = PacedClock(), PacedKeyboard(self._note_polling)
        self.patience = patience
        self.idle_ticks = 0  # since anything was printed or typed
        self._keys, self._time, self._spin = keys, time, SpinDetector(processor)
        self._ticks_delivered = self._now = self._last_key = self._last_activity = 0
        self._last_key_count = 0  # of instructions
        self._has_printed = self._wants_pause = False
        self._starts_line = True
        self._unechoed = 0  # how many more characters have been printed than typed, since the last line began
        self._is_typed_ahead = False  # the next key was there before the last character was printed
        self._was_spinning = False  # at the last wake, and nothing has been delivered since
        self._settling_time = 0  # until the next sample of a system that may soon be spinning again

    def reset(self) -> None:
        self.bus.wake_after(_HANDLER_TIME, self)

    def note_printed(self) -> None:
        self._has_printed, self.keyboard.empty_polls = True, 0
        self._unechoed += 1
        self._is_typed_ahead = bool(self._keys.typed) or self._keys.has_ended

    def pause(self) -> None:
        """Stop the machine when the current instruction ends."""
        self._wants_pause = True
        self.bus.wake_after(0, self)

    def _note_polling(self) -> None:
        if not self._spin.is_proving:
            self.bus.wake_after(0, self)

    def wake(self) -> None:
        bus = self.bus
        if self._wants_pause:
            self._wants_pause = False
            bus.wake_after(1, self)
            raise Stop("breakpoint")
        before, self._now = self._now, self._time.ticks(bus)
        if bus.is_waiting:
            self.idle_ticks += min(self._now - before, 1)  # WAIT skips time too
            self._spin.note_wait(self._now)
        elif delay := self._spin.advance_proof(self._now):
            bus.wake_after(delay, self)
            return
        is_idle = bus.is_waiting or (self._spin.is_spinning(self._now) and not self._has_printed)
        is_idle = is_idle and not bus.is_active()
        if self._has_printed:
            self._spin.note_output()
            self._has_printed, self._last_activity, self.idle_ticks = False, self._now, 0
        try:
            delay = self._idle() if is_idle else self._busy()
        except Stop:
            bus.wake_after(1, self)  # for a run that is resumed
            raise
        self.keyboard.empty_polls = 0
        bus.wake_after(delay, self)

    def _busy(self) -> int:
        """Serve a busy system, and return how long to leave it alone."""
        self._keys.poll(0)
        self._deliver(is_idle=False)
        if self._last_key == self._now and not self._settling_time:
            self._settling_time = _HANDLER_TIME
        delay = self._time.busy_interval(self.bus)
        if self._ticks_delivered < self._now:
            delay = min(delay, self._time.late_tick_interval())
        self._was_spinning = False
        self._settling_time = 2 * self._settling_time if 2 * self._settling_time < delay else 0
        return self._settling_time or delay

    def _idle(self) -> int:
        """Serve an idle system, first resting if nothing is due, and return how long to leave it alone."""
        keys, is_waiting = self._keys, self.bus.is_waiting
        has_key_to_come = not keys.has_ended or (keys.typed and not self.keyboard.done)
        if not has_key_to_come and self.idle_ticks >= self.patience * TICKS_PER_SECOND:
            raise Stop("wait")
        if not self._deliver(is_idle=True):
            if not (is_waiting or self._was_spinning):  # it may not yet have seen what its handler did
                self._was_spinning = True
                return self._spin.loop_length
            self._rest()
            self._deliver(is_idle=True)
        elif is_waiting:  # WAIT has done the resting, but the keys still need a look
            self._time.rest(self.bus, keys, 0)
        self._was_spinning = False
        self._settling_time = 0 if is_waiting else _HANDLER_TIME
        return self._settling_time or self._time.busy_interval(self.bus)

    def _rest(self) -> None:
        keys, before = self._keys, self._now
        is_long = not keys.typed and before - self._last_activity > TICKS_PER_SECOND
        self._time.rest(self.bus, keys, _LONG_REST if is_long else 1)
        self._now = self._time.ticks(self.bus)
        self.idle_ticks += self._now - before

    def _deliver(self, is_idle: bool) -> bool:
        """Deliver a tick and a key, if they are due. Return whether either was."""
        backlog = self._time.max_backlog if self.clock.status & INTERRUPT_ENABLE else 1
        self._ticks_delivered = max(self._ticks_delivered, self._now - backlog)
        if has_tick := self._ticks_delivered < self._now and self.clock not in self.bus.requests:
            self._ticks_delivered += 1
            self.clock.tick()
        if has_key := self._is_key_due(is_idle):
            key = self._keys.take()
            self.keyboard.strike(key)
            self._unechoed = 0 if self._starts_line else self._unechoed - 1
            self._starts_line, self.idle_ticks = key < ord(" ") and key != ord("\t"), 0
            self._last_key = self._last_activity = self._now
            self._last_key_count = self.bus.instructions
        return has_tick or has_key

    def _is_key_due(self, is_idle: bool) -> bool:
        keys = self._keys
        if not keys.typed or self.keyboard.done:
            return False
        if self.keyboard.empty_polls >= IDLE_POLLS:
            return True
        if (self._starts_line or keys.typed[0] == ESCAPE_KEY) and not keys.is_attended:
            may_be_early = not is_idle or (self._is_typed_ahead and self._unechoed > _ECHO_ALLOWANCE)
            return self._now - self._last_activity >= (_LONG_SILENCE if may_be_early else _SHORT_SILENCE)
        # A busy system gets a key at each tick, or sooner if it has done a tick's work.
        has_had_time = (
            self._now > self._last_key or self.bus.instructions - self._last_key_count >= COUNTED_TICK
        )
        return is_idle or has_had_time
