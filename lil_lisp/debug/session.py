"""A debugging session: a program, its breakpoints, and execution forwards and backwards between stops."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import TypeVar

from lil_lisp.build.program import Program
from lil_lisp.build.running import RunOptions, Streams
from lil_lisp.debug.breakpoints import Breakpoint, StopPoint, Watchpoint
from lil_lisp.debug.call_stack import Frame
from lil_lisp.debug.errors import CommandError
from lil_lisp.debug.goals import Goal, Predicate, as_goal
from lil_lisp.debug.source_map import SourceMap
from lil_lisp.debug.timeline import Search, Timeline
from lil_lisp.debug.values import View
from pdp11.datapath import PC
from pdp11.records import replace

P = TypeVar("P", bound=StopPoint)


class Session:
    """A program under the debugger. A move that stops short of its goal leaves the reasons in `messages`."""

    def __init__(self, program: Program, streams: Callable[[], Streams], options: RunOptions) -> None:
        """`streams` is called for each run."""
        self.program, self.source_map = program, SourceMap(program.linked)
        self._streams, self._options = streams, options
        self.timeline = Timeline(program, self.source_map, streams(), options)
        self.points: dict[int, StopPoint] = {}
        self.messages: list[str] = []
        self.has_started = False
        self.selected = 0  # how many frames out from the innermost
        self._points_made = 0
        self._failed_check = program.linked.address_of("lil-check-failed")

    def close(self) -> None:
        self.timeline.close()

    def restart(self, arguments: list[str] | None) -> None:
        if arguments is not None:
            self._options = replace(self._options, arguments=arguments)
        if self._options.write:  # the disks' locks must be released first
            self.timeline.close()
        fresh = Timeline(self.program, self.source_map, self._streams(), self._options)
        self.timeline.close()
        self.timeline, self.has_started = fresh, False
        for watch in self._enabled(Watchpoint):
            if watch.frame:
                del self.points[watch.number]

    def add(self, point: P) -> P:
        self._points_made += 1
        point.number = self._points_made
        self.points[point.number] = point
        return point

    # The current state.

    @property
    def has_ended(self) -> bool:
        """Whether the program cannot continue. A bare program can, after a HALT of its own."""
        outcome = self.timeline.outcome
        return outcome is not None and (outcome.stop != "halt" or self.is_in_exit)

    @property
    def is_in_exit(self) -> bool:
        halt = self.timeline.processor.instruction_address
        return halt not in self.source_map.locations and self.source_map.function_at(halt) == "_exit"

    def frames(self) -> list[Frame]:
        """Return the call stack, innermost first, without the start-up code."""
        timeline = self.timeline
        frame = timeline.calls.frame
        if timeline.outcome and timeline.outcome.stop in ("fault", "exit"):
            frame = frame._replace(registers=(*frame.registers[:PC], timeline.processor.instruction_address))
        frames = list(frame.and_callers())
        # The start-up code is of no interest once it has called the program.
        own = [number for number, each in enumerate(frames) if each.source_pc in self.source_map.locations]
        return frames[: own[-1] + 1] if own else frames

    def view(self, frame: Frame | None = None) -> View:
        if not self.timeline.in_own_program:
            raise CommandError("another process or program is running, of which nothing is known")
        frame = frame or self.frames()[self.selected]
        return View(self.source_map, self.timeline.machine, frame, self.timeline.calls.frame)

    def _innermost(self) -> View:
        return View(self.source_map, self.timeline.machine, self.timeline.calls.frame)

    def _enabled(self, kind: type[P]) -> list[P]:
        return [each for each in self.points.values() if isinstance(each, kind) and each.is_enabled]

    # The goals of the stepping commands, as predicates.

    def next_line(self, over_calls: bool) -> Predicate:
        calls = self.timeline.calls
        frames = self.frames()[self.selected :]
        if not (over_calls and any(each.source_pc in self.source_map.locations for each in frames)):
            return lambda: calls.begins_line
        is_inside = self._within(frames[0].and_callers())
        return replace(is_inside, test=lambda: calls.begins_line and is_inside())

    def same_frame_or_caller(self) -> Predicate:
        return self._within(self.timeline.calls.top.and_callers())

    def out_of(self, frame: Frame) -> Predicate:
        return self._within(frame.caller.and_callers() if frame.caller else ())

    def _within(self, frames: Iterable[Frame]) -> Goal:
        """Make the goal of having one of `frames` innermost. A replay may pass their entries again."""
        calls, identities = self.timeline.calls, {each.identity for each in frames}
        return Goal(
            lambda: calls.top.identity in identities,
            is_far=lambda: calls.top.identity not in identities,
            instants=frozenset(entered_at for entered_at, _ in identities),
        )

    def _with_stop_points(self, predicate: Predicate) -> Goal:
        """Keep a move from skipping any instant at which a breakpoint or a watchpoint may stop it."""
        goal, watches = as_goal(predicate), self._enabled(Watchpoint)
        # These are evaluated at every instant of their own frame, or of any if they have none.
        owners = [each.frame for each in watches if not each.place]
        is_in_owner = self._within(filter(None, owners))
        watched = (address & ~1 for each in watches for piece in each.pieces for address in piece)
        return Goal(
            goal.test,
            is_far=lambda: goal.is_far() and all(owners) and not is_in_owner(),
            addresses=goal.addresses.union(self._breakpoints_by_address()),
            instants=goal.instants | is_in_owner.instants,
            watched=frozenset(watched),
        )

    # Execution.

    def resume(self, should_finish: Predicate, from_this_instant: bool = False) -> None:
        """Run forwards until `should_finish` holds, or a breakpoint, a watchpoint or the end stops the
        program.
        """
        timeline, self.messages, self.selected = self.timeline, [], 0
        if self.has_ended and timeline.now:
            raise CommandError("the program has ended", "`run` starts it again, and `back` goes back into it")
        self.has_started = True
        breaks, watches = self._breakpoints_by_address(), self._started_watchpoints()
        registers, stopped_by = timeline.processor.registers, list[StopPoint]()

        def should_stop() -> bool:
            if watches:
                self._check_watchpoints(watches, stopped_by)
            if registers[PC] in breaks:
                self._check_breakpoints(breaks[registers[PC]], stopped_by)
            return bool(self.messages) or should_finish() or timeline.is_interrupted

        if not (from_this_instant and not timeline.outcome and should_stop()):
            timeline.run(replace(self._with_stop_points(should_finish), test=should_stop))
        if timeline.outcome:
            self._check_watchpoints(watches, stopped_by)
            self._report_outcome()
        self._finish_move(stopped_by)

    def resume_backwards(self, is_wanted: Predicate) -> None:
        """Go back to the latest instant at which `is_wanted` holds, or a stop point triggers."""
        timeline, self.messages, self.selected = self.timeline, [], 0
        breaks, registers = self._breakpoints_by_address(), timeline.processor.registers
        if timeline.now <= timeline.earliest:
            raise CommandError("there is nothing before this to go back to")

        def start_search() -> Search:
            watches = self._started_watchpoints()

            def search() -> int | None:
                changes = [each.check_for_change(timeline.calls, self._innermost) for each in watches]
                stop_messages = (
                    x.stop_message(self._innermost(), timeline.calls) for x in breaks.get(registers[PC], ())
                )
                if timeline.now < origin and (is_wanted() or any(stop_messages)):
                    return 0
                return 1 if any(each is not None for each in changes) else None

            return search

        origin, stopped_by = timeline.now, list[StopPoint]()
        if timeline.search_back(start_search, self._with_stop_points(is_wanted)):
            self._report_next_changes(stopped_by)
            self._check_breakpoints(breaks.get(registers[PC], []), stopped_by)
        elif not timeline.is_interrupted:
            self.messages.append("this is as far back as it goes")
        self._finish_move(stopped_by)

    def _report_next_changes(self, stopped_by: list[StopPoint]) -> None:
        """Run one instruction ahead and return, to report the watched values that it will change."""
        timeline, now = self.timeline, self.timeline.now
        if watches := self._started_watchpoints():
            timeline.run(lambda: True)
            for watch in watches:
                if (before := watch.check_for_change(timeline.calls, self._innermost)) is not None:
                    stopped_by.append(watch)
                    self.messages.append(f"{_title(watch)} is about to change from {before} to {watch.shown}")
            timeline.go_back_to(now)

    def _breakpoints_by_address(self) -> dict[int, list[Breakpoint]]:
        """Index the enabled breakpoints. The routine for a failed check always has one."""
        breaks: dict[int, list[Breakpoint]] = {} if self._failed_check is None else {self._failed_check: []}
        for point in self._enabled(Breakpoint):
            for address in point.addresses:
                breaks.setdefault(address, []).append(point)
        return breaks

    def _started_watchpoints(self) -> list[Watchpoint]:
        watches = self._enabled(Watchpoint)
        for watch in watches:
            watch.start(self.timeline.calls, self._innermost)
        return watches

    def _check_breakpoints(self, points: list[Breakpoint], stopped_by: list[StopPoint]) -> None:
        view = self._innermost()
        if view.frame.source_pc == self._failed_check:
            self.messages.append(
                view.string_at(view.frame.registers[0]).decode(errors="replace").rstrip() + "\n"
            )
            self.selected = min(1, len(self.frames()) - 1)
        for point in points:
            if stop_message := point.stop_message(view, self.timeline.calls):
                stopped_by.append(point)
                self.messages.append(stop_message)

    def _check_watchpoints(self, watches: list[Watchpoint], stopped_by: list[StopPoint]) -> None:
        calls = self.timeline.calls
        for watch in watches:
            frame = watch.frame
            if frame and calls.top.depth < frame.depth and self.timeline.now > frame.entered_at:
                if self.points.pop(watch.number, None):
                    self.messages.append(f"{_title(watch)} is deleted, since its function has returned")
            elif (before := watch.check_for_change(calls, self._innermost)) is not None:
                stopped_by.append(watch)
                writer = self.source_map.locations.get(calls.previous_pc) or f"{calls.previous_pc:06o}"
                self.messages.append(f"{_title(watch)} changed from {before} to {watch.shown} at {writer}")

    def _report_outcome(self) -> None:
        timeline, outcome = self.timeline, self.timeline.outcome
        assert outcome
        if outcome.stop == "fault":
            self.messages.append(f"fault: {outcome.fault}")
            with suppress(CommandError):  # stop before the instruction, with its operands unchanged
                timeline.go_back_to(timeline.now - 1)
        elif outcome.stop == "exit" or self.is_in_exit:
            status = outcome.status if outcome.stop == "exit" else outcome.registers[0]
            self.messages.append(f"the program exited with status {status}")
        elif outcome.stop == "halt":
            self.messages.append(f"the program halted at {timeline.processor.instruction_address:06o}")
        elif outcome.stop == "wait":
            self.messages.append("the program has ended: it waits, and no interrupt can come")
        else:
            self.messages.append(f"the program has reached the limit of {outcome.instructions} instructions")

    def _finish_move(self, stopped_by: list[StopPoint]) -> None:
        for point in stopped_by:
            point.hits += 1
            if isinstance(point, Breakpoint) and point.is_temporary:
                del self.points[point.number]
        if self.timeline.is_interrupted:
            self.timeline.is_interrupted = False
            self.messages.append("interrupted")


def _title(watch: Watchpoint) -> str:
    return f"watchpoint {watch.number}: {watch.description}"
