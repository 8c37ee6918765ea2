"""The two kinds of time that a booted system can keep. Both count the ticks of its line clock."""

from time import monotonic
from typing import Protocol

from pdp11.booting.keys import Keys
from pdp11.bus import Bus

TICKS_PER_SECOND = 60
COUNTED_TICK = 100_000  # instructions

_LATE_TICK_TIME = 2000  # instructions, at least
_POLL_SECONDS = 0.004  # between looks at the host's clock and keyboard, while the system is busy
_FEWEST_INSTRUCTIONS, _MOST_INSTRUCTIONS = 1000, 250_000  # between those looks


class Timebase(Protocol):
    max_backlog: int  # how many ticks the clock may fall behind, and still make up

    def ticks(self, bus: Bus) -> int:
        """How many ticks have fallen due."""

    def busy_interval(self, bus: Bus) -> int:
        """How many instructions may run before the time is looked at again."""

    def late_tick_interval(self) -> int:
        """How many instructions may run between ticks, while the clock catches up."""

    def rest(self, bus: Bus, keys: Keys, ticks: int) -> None:
        """Let at most `ticks` pass, running no instruction. A key may end the rest sooner."""


class CountedTime:
    """Time that is counted in instructions, so that a run repeats exactly. Idle time is skipped."""

    max_backlog = 1

    def ticks(self, bus: Bus) -> int:
        return bus.now // COUNTED_TICK

    def busy_interval(self, bus: Bus) -> int:
        return COUNTED_TICK - bus.now % COUNTED_TICK

    def late_tick_interval(self) -> int:
        return _LATE_TICK_TIME

    def rest(self, bus: Bus, keys: Keys, ticks: int) -> None:
        keys.poll(0 if keys.typed or keys.has_ended else 1 / TICKS_PER_SECOND)
        if ticks:
            bus.skip(self.busy_interval(bus))


class RealTime:
    """The host's time."""

    max_backlog = 10 * TICKS_PER_SECOND

    def __init__(self) -> None:
        self._start = self._last_look = monotonic()
        self._last_count, self._interval = 0, _FEWEST_INSTRUCTIONS

    def ticks(self, bus: Bus) -> int:
        return int((monotonic() - self._start) * TICKS_PER_SECOND)

    def busy_interval(self, bus: Bus) -> int:
        now, instructions = monotonic(), bus.instructions - self._last_count
        if instructions >= self._interval:
            fitting = int(instructions * _POLL_SECONDS / max(now - self._last_look, 1e-6))
            self._interval = max(_FEWEST_INSTRUCTIONS, min(fitting, 2 * self._interval, _MOST_INSTRUCTIONS))
        self._last_look, self._last_count = now, bus.instructions
        return self._interval

    def late_tick_interval(self) -> int:
        """Spread the ticks out, or a scheduler would charge all of the host's pause to one process."""
        return max(_LATE_TICK_TIME, self._interval)

    def rest(self, bus: Bus, keys: Keys, ticks: int) -> None:
        keys.poll(max(0, self._start + (self.ticks(bus) + ticks) / TICKS_PER_SECOND - monotonic()))
