"""Detects a system that idles in a loop, as RT-11 does, and not in WAIT.

A loop is idle if one lap of it leaves the processor and memory exactly as they were, since then only a device
can end it. Proving that is costly, so the attempts back off. After a proof it is enough, for a while, to find
the registers in one of the states that the loop goes through.
"""

from collections.abc import Iterator

from pdp11.booting.timebases import TICKS_PER_SECOND
from pdp11.datapath import get_psw
from pdp11.processor import Processor

_STRIDE = 20
_LONGEST_LOOP = _STRIDE * _STRIDE  # instructions
_SHORTEST_BACKOFF, _LONGEST_BACKOFF = 200, 4_000_000  # instructions between attempts
_PATIENCE = 20  # failed attempts in a row, after which output only brings the backoff down to this:
_BACKOFF_AFTER_OUTPUT = 1_000_000
_PROOF_LIFETIME = _WAIT_LIFETIME = 5 * TICKS_PER_SECOND

_Registers = tuple[int, ...]


class SpinDetector:
    def __init__(self, processor: Processor) -> None:
        self._processor = processor
        self._loop: set[_Registers] = set()  # the states of the last idle loop
        self._proof: Iterator[int] | None = None  # under way
        self._trusted_until = self._waits_until = 0  # in ticks
        self._next_attempt, self._backoff = 0, _SHORTEST_BACKOFF
        self._failures = 0  # attempts since the last that succeeded
        self._transfers = 0  # by DMA, at the last look

    @property
    def loop_length(self) -> int:
        return len(self._loop)

    @property
    def is_proving(self) -> bool:
        return self._proof is not None

    def is_spinning(self, tick: int) -> bool:
        return tick < self._trusted_until and self._registers() in self._loop

    def note_wait(self, tick: int) -> None:
        """A system that uses WAIT is unlikely to spin."""
        self._waits_until, self._proof = tick + _WAIT_LIFETIME, None

    def note_output(self) -> None:
        """A system is likely to idle soon after it prints, unless it has long been looked at in vain."""
        if self._failures < _PATIENCE:
            self._next_attempt, self._backoff = 0, _SHORTEST_BACKOFF
        else:
            self._backoff = min(self._backoff, _BACKOFF_AFTER_OUTPUT)
            self._next_attempt = min(self._next_attempt, self._processor.bus.instructions + self._backoff)

    def advance_proof(self, tick: int) -> int:
        """Begin or continue a proof, if one is due. Return the time until its next step, or else 0."""
        count, transfers = self._processor.bus.instructions, self._processor.memory.transfers
        if transfers != self._transfers:  # a system that is using its disks is not idle
            self._transfers, self._proof = transfers, None
            return 0
        if not self._proof:
            if count < self._next_attempt or tick < self._waits_until or self.is_spinning(tick):
                return 0
            self._proof = self._prove(tick)
        if not (delay := next(self._proof, 0)):
            self._proof, self._next_attempt = None, count + self._backoff
            self._backoff = min(2 * self._backoff, _LONGEST_BACKOFF)
        return delay

    def _prove(self, tick: int) -> Iterator[int]:
        """Look for an idle loop, yielding the number of instructions to run before each sample."""
        self._failures += 1
        # Baby steps and giant steps find the registers repeated in any short loop, with few samples.
        seen = set()
        for gap in [1] * _STRIDE + [_STRIDE] * _STRIDE:
            seen.add(self._registers())
            yield gap
            if self._registers() in seen:
                break
        else:
            return
        lap = [self._registers()]
        yield 1
        while self._registers() != lap[0]:
            if len(lap) == _LONGEST_LOOP:
                return
            lap.append(self._registers())
            yield 1
        before = self._everything()
        yield len(lap)
        if self._everything() == before:
            self._loop, self._trusted_until = set(lap), tick + _PROOF_LIFETIME
            self._backoff, self._failures = _SHORTEST_BACKOFF, 0

    def _registers(self) -> _Registers:
        return *self._processor.registers, get_psw(self._processor)

    def _everything(self) -> object:
        return self._processor.get_state(), self._processor.memory.contents()
