"""Skips the instants at which nothing can stop the program, by running native code that follows its calls."""

from __future__ import annotations

from bisect import bisect_right
from collections import defaultdict
from typing import TYPE_CHECKING

from lap.debug_info import Constant, Framed, Place, Register
from lil_lisp.debug.call_stack import LINE, CallStack
from lil_lisp.debug.goals import Goal
from lil_lisp.debug.source_map import SourceMap
from pdp11.engines import check_installed

if TYPE_CHECKING:
    from pdp11.engines.native.following import Follower, Probe

SHORT_RUN = 10_000  # instructions that could have been skipped, after which native code is worth loading


class FastForward:
    def __init__(self, source_map: SourceMap, calls: CallStack, is_allowed: bool) -> None:
        self._source_map, self._calls, self._is_allowed = source_map, calls, is_allowed
        self._follower: Follower | None = None
        self._chances = 0
        self._goal: Goal | None = None
        self._instants: list[int] = []  # the goal's, in order

    @property
    def is_running(self) -> bool:
        return self._follower is not None

    def skip(self, goal: Goal, end: int) -> int | None:
        """Run on, to the instant `end` at most, and return the last instant that the call stack has seen.

        That is the present one, or the one before. None means that nothing has run.
        """
        calls = self._calls
        if not (self._is_allowed and goal.is_far()):
            return None
        if self._follower and self._follower.is_mapped != calls.processor.is_mapped:
            self._follower = self._goal = None  # it was made for flat memory
        if not (follower := self._follower or self._start()):
            return None
        if goal is not self._goal:
            follower.stop_at(goal.addresses, goal.watched)
            self._goal, self._instants = goal, sorted(goal.instants)
        now, top = calls.processor.bus.instructions, calls.top
        if (later := bisect_right(self._instants, now)) < len(self._instants):
            end = min(end, self._instants[later])
        call_site = top.caller.pc if top.caller else None
        if not (progress := follower.run(end - now, top.base, call_site, top.is_own)):
            return None
        calls.catch_up(progress)
        return progress.instant

    def _start(self) -> Follower | None:
        self._chances += 1
        if self._chances <= SHORT_RUN:
            return None
        try:
            check_installed("native")
            from pdp11.engines.native.following import Follower

            scopes = self._source_map.scopes
            entries = [address for address, scope in scopes.items() if scope.is_entry]
            tail_calls = [address for address, scope in scopes.items() if scope.is_tail_call]
            self._follower = Follower(self._calls.processor, self._probes(), entries, tail_calls)
        except (ValueError, ImportError, OSError):  # there is no native engine here
            self._is_allowed = False
        return self._follower

    def _probes(self) -> dict[int, list[Probe]]:
        """List what the call stack records at each address: the line, and the variables just assigned."""
        probes: dict[int, list[Probe]] = defaultdict(list)
        for address, location in self._calls.line_steps.items():
            probes[address].append(_probe(LINE, None)._replace(constant=location))
        for address, scope in self._source_map.scopes.items():
            if scope.assigned:
                probes[address] += [_probe(key, place) for key, place in scope.assigned]
        return probes


def _probe(key: object, place: Place | None) -> Probe:
    from pdp11.engines.native.following import Probe

    match place:
        case Register(number):
            return Probe(key, register=number)
        case Framed(offset):
            return Probe(key, offset=offset)
        case Constant(number):
            return Probe(key, constant=number)
    return Probe(key)
