"""Reverse execution by checkpoints, record and replay.

An instant is identified by the count of instructions before it. Going back restores a checkpoint and runs
forwards from there. Input and system calls are replayed from a record, and output is not repeated.
"""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from io import RawIOBase
from typing import Any, BinaryIO, cast

from lil_lisp.build.program import Program
from lil_lisp.build.running import RunOptions, Streams, start_machine
from lil_lisp.debug.call_stack import CallStack
from lil_lisp.debug.errors import CommandError
from lil_lisp.debug.fast_forward import FastForward
from lil_lisp.debug.goals import NEVER, Goal, Predicate, as_goal
from lil_lisp.debug.source_map import SourceMap
from pdp11.datapath import Trap
from pdp11.machine import Machine, Outcome, Snapshot
from pdp11.named_tuples import NamedTuple
from pdp11.records import replace
from pdp11.stops import Stop

_FIRST_INTERVAL = 5000  # instructions between checkpoints, until there are too many
_NATIVE_INTERVAL = 50_000  # the least, once native code does the replaying
_MAX_CHECKPOINTS = 256
_MAX_CHECKPOINT_BYTES = 100 << 20  # in all, which allows a large memory fewer
_FIRST_WINDOW = 1000  # instructions that a search looks back over. Each further try looks twice as far
_LONGEST_WINDOW = 100_000
_PAGE = 128  # bytes

# Called at each instant that its goal does not let be skipped.
# It returns 0 to accept this instant, 1 for the one before, or None.
Search = Callable[[], int | None]


class _Checkpoint(NamedTuple):
    instant: int
    machine: Snapshot
    calls: Any


class _RecordedCall(NamedTuple):
    """The effect of a system call on the registers and memory."""

    state: tuple[int, ...]
    pages: list[tuple[int, bytes]]
    stop: Stop | None


class _Output(RawIOBase):
    """An output stream that discards what is written during a replay."""

    def __init__(self, stream: BinaryIO, is_replay: Predicate) -> None:
        self._stream, self._is_replay = stream, is_replay

    def write(self, data: Any) -> int:
        if not self._is_replay():
            self._stream.write(data)
            self._stream.flush()
        return len(data)


class Timeline:
    """One run of a program, in which any earlier instant can be visited again."""

    def __init__(
        self, program: Program, source_map: SourceMap, streams: Streams, options: RunOptions
    ) -> None:
        if options.tape_out:
            raise CommandError("the debugger has no paper-tape punch, since a tape cannot be wound back")
        self._cleanup = ExitStack()
        outputs = [
            cast(BinaryIO, _Output(each, self._is_replay)) for each in (streams.stdout, streams.stderr)
        ]
        stepping = replace(options, engine="step")
        self.machine = start_machine(program, Streams(streams.stdin, *outputs), stepping, self._cleanup)
        self.processor = self.machine.processor
        self.calls = CallStack(source_map, self.processor)
        self._fast_forward = FastForward(source_map, self.calls, options.engine in ("auto", "native"))
        self.outcome: Outcome | None = None  # set if the machine itself stopped at this instant
        self.is_interrupted = False
        self._limit = options.max_steps
        self._goal = NEVER
        self._last_seen = -1
        self._furthest = 0
        self._present: _Checkpoint | None = None  # the furthest instant, while we are behind it
        self._checkpoints: list[_Checkpoint] = []
        self._interval, self._next_checkpoint = _FIRST_INTERVAL, 0
        self._recorded_calls: dict[tuple[int, int], _RecordedCall] = {}
        self._is_single_process = True
        self._trapped_registers: tuple[int, ...] = ()  # of the frame that a trap is leaving
        self.machine.trace = self._before_instruction
        self.processor.trap_observer = self
        self.run(lambda: True)

    def close(self) -> None:
        self._cleanup.close()

    @property
    def now(self) -> int:
        return self.machine.instructions

    @property
    def in_own_program(self) -> bool:
        """Whether the debugged program is running, and not a child process or one started by `exec`."""
        return self.machine.processor is self.processor

    # Forwards.

    def run(self, should_stop: Predicate) -> None:
        """Run until `should_stop` holds at some later instant, or the machine stops with an `outcome`."""
        self._goal = as_goal(should_stop)
        outcome = self.machine.run(None if self._limit is None else self._limit - self.now)
        self._furthest = max(self._furthest, self.now)
        self.outcome = None if outcome.stop == "breakpoint" else outcome

    def _before_instruction(self, machine: Machine) -> None:
        """Observe this instant, and then run on from it for as long as native code can."""
        bus = machine.bus
        while bus.instructions != self._last_seen:
            self._last_seen = bus.instructions
            if bus.master is not self.processor:
                self._is_single_process = False
                if self.is_interrupted:
                    raise Stop("breakpoint")
                return
            self._observe(bus.instructions)
            end = self._present.instant if self._present else self._next_checkpoint
            if (seen := self._fast_forward.skip(self._goal, end)) is not None:
                self._last_seen = seen
                if bus.instructions >= bus.deadline:  # an interrupt may come before the next instant
                    return

    def _observe(self, now: int) -> None:
        self.calls.before_instruction()
        if self._present and now == self._present.instant:
            self.machine.restore(
                self._present.machine
            )  # the kernel's state was not updated during the replay
            self._present = None
        if now >= self._next_checkpoint:
            self._add_checkpoint()
        if self._goal.test():
            raise Stop("breakpoint")

    # The processor's `TrapObserver` hooks. `serve_trap` is below.

    def before_trap(self, trap: Trap) -> None:
        self._trapped_registers = self.calls.before_trap(is_interrupt=trap.cause == "interrupt")

    def after_trap(self, trap: Trap) -> None:
        self.calls.enter(trap.cause, self._trapped_registers)

    # Record and replay.

    def _is_replay(self) -> bool:
        return self.now <= self._furthest

    def serve_trap(self, trap: Trap, serve: Callable[[Trap], None]) -> None:
        """Make a system call and record its effect, or during a replay, apply the recorded effect."""
        if not (self._is_single_process and self.in_own_program):
            serve(trap)
            return
        key = self.now, trap.vector
        if not (self._is_replay() and key in self._recorded_calls):
            self._recorded_calls[key] = self._record_call(serve, trap)
        else:
            self.processor.set_state(self._recorded_calls[key].state)
            for address, content in self._recorded_calls[key].pages:
                self.processor.memory.write_bytes(address, content)
        if stop := self._recorded_calls[key].stop:
            raise stop.with_traceback(None)

    def _record_call(self, serve: Callable[[Trap], None], trap: Trap) -> _RecordedCall:
        """Make a system call, and find the pages that it changes by comparing memory before and after."""
        memory, stop = self.processor.memory, None
        before = memory.read_bytes(0, memory.size)
        try:
            serve(trap)
        except Stop as raised:
            stop = raised
        after = memory.read_bytes(0, memory.size)
        starts = range(0, len(before), _PAGE) if before != after else ()
        pages = [(n, page) for n in starts if (page := after[n : n + _PAGE]) != before[n : n + _PAGE]]
        return _RecordedCall(self.processor.get_state(), pages, stop)

    # Backwards.

    def _checkpoint(self) -> _Checkpoint:
        return _Checkpoint(self.now, self.machine.snapshot(), self.calls.save())

    def _add_checkpoint(self) -> None:
        """Take a checkpoint. When there are too many, drop every other one and double the interval."""
        with suppress(ValueError):  # there are several processes
            self._checkpoints.append(self._checkpoint())
        if len(self._checkpoints) > min(
            _MAX_CHECKPOINTS, _MAX_CHECKPOINT_BYTES // self.processor.memory.size
        ):
            self._checkpoints, self._interval = self._checkpoints[::2], 2 * self._interval
        if self._fast_forward.is_running:
            self._interval = max(self._interval, _NATIVE_INTERVAL)
        self._next_checkpoint = self.now + self._interval

    @property
    def earliest(self) -> int:
        return self._checkpoints[0].instant if self._checkpoints else self.now

    @contextmanager
    def changing(self) -> Iterator[None]:
        """Let the user change the state, then discard the history, since no replay would match it."""
        if self.outcome and self.outcome.stop != "halt":
            raise CommandError("the program has ended")
        if self._present:
            raise CommandError(
                "the past cannot be changed", f"`stepi {self._furthest - self.now}` comes back to the present"
            )
        yield
        self.calls.note_instruction()
        self._checkpoints.clear()
        self._recorded_calls.clear()
        self._add_checkpoint()

    def _restore(self, checkpoint: _Checkpoint) -> None:
        try:
            here = self._checkpoint() if self._is_single_process else None
        except ValueError:
            here = None
        if not here:
            raise CommandError("there is no going back once the program has called `fork` or `exec`")
        self._present = self._present or here
        self.machine.restore(checkpoint.machine)
        self.calls.restore(checkpoint.calls)
        self._last_seen, self.outcome = checkpoint.instant, None

    def go_back_to(self, instant: int) -> None:
        instant = max(instant, self.earliest)
        if instant < self.now:
            self._restore([each for each in self._checkpoints if each.instant <= instant][-1])
        while instant > self.now:  # a bare program may have been continued after a HALT
            self.run(self.reaching(instant))

    def reaching(self, instant: int) -> Goal:
        return Goal(lambda: self.now >= instant, instants=frozenset([instant]))

    def search_back(self, start_search: Callable[[], Search], goal: Goal) -> bool:
        """Go to the latest earlier instant that the search accepts, replaying ever longer windows.

        If there is none, go to the earliest instant and return False. `goal` says what may be skipped.
        """
        origin = end = self.now
        window = _FIRST_WINDOW
        while end > self.earliest:
            self.go_back_to(end - window)
            start = self.now
            if wanted := [x for x in self._matching_instants(start_search(), goal, end) if x < origin]:
                self.go_back_to(wanted[-1])
                return True
            end, window = start, min(2 * window, max(self._interval, _LONGEST_WINDOW))
            if self.is_interrupted:
                break
        self.go_back_to(end)
        return False

    def _matching_instants(self, search: Search, goal: Goal, end: int) -> list[int]:
        found = []

        def visit() -> bool:
            if (ago := search()) is not None:
                found.append(self.now - ago)
            return self.now >= end

        visit()
        while self.now < end:
            self.run(replace(goal, test=visit).also_at([end]))
        return found
