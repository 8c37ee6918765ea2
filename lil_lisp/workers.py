"""Do work on several processors, in forked children that each send back some bytes."""

import os
import select
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import NoReturn, Self

from pdp11.records import field, record

_MOST_BY_DEFAULT = 8  # processes, since each takes some memory
_SIGKILL = 9  # as POSIX has it. The module `signal` is slow to import


def usual_jobs() -> int:
    """Count the processors that we may use."""
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(count, _MOST_BY_DEFAULT)


@record(eq=False)
class Child:
    pid: int
    pipe: int
    received: bytearray = field(default_factory=bytearray)
    is_done: bool = False
    has_succeeded: bool = False


class Workers:
    """Runs at most `jobs` children at a time. With one job it never forks.

    A child that fails, for whatever reason, says nothing. Its caller then does the work itself, and so
    meets any error just as it would have on one processor.
    """

    def __init__(self, jobs: int = 1) -> None:
        self._jobs = jobs
        self._running: dict[int, Child] = {}  # by their pipes

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for child in list(self._running.values()):
            with suppress(ProcessLookupError):
                os.kill(child.pid, _SIGKILL)
            self._reap(child)

    @property
    def can_fork(self) -> bool:
        # Another thread might hold a lock, which nobody would ever release in the child.
        return self._jobs > 1 and hasattr(os, "fork") and threading.active_count() == 1

    def start(self, work: Callable[[], bytes]) -> Child | None:
        """Start a child as soon as there is room for it. Return None if the system has none to give."""
        while len(self._running) >= self._jobs:
            self.wait_for_any()
        try:
            reading, writing = os.pipe()
        except OSError:
            return None
        try:
            pid = os.fork()
        except OSError:
            os.close(reading)
            os.close(writing)
            return None
        if pid == 0:
            _serve(work, writing, [reading, *self._running])
        os.close(writing)
        child = self._running[reading] = Child(pid, reading)
        return child

    def result(self, child: Child) -> bytes | None:
        """Wait for what a child sends. Return None if it has failed."""
        while not child.is_done:
            self.wait_for_any()
        return bytes(child.received) if child.has_succeeded else None

    def wait_for_any(self) -> None:
        """Read from the children until one of them has ended."""
        poller = select.poll()
        for pipe in self._running:
            poller.register(pipe, select.POLLIN)
        while self._running:
            for pipe, _ in poller.poll():
                if not (data := os.read(pipe, 1 << 16)):
                    self._reap(self._running[pipe])
                    return
                self._running[pipe].received += data

    def _reap(self, child: Child) -> None:
        del self._running[child.pipe]
        os.close(child.pipe)
        child.is_done = True
        with suppress(ChildProcessError):  # if SIGCHLD is ignored, there is no telling how it ended
            child.has_succeeded = os.waitpid(child.pid, 0)[1] == 0


def _serve(work: Callable[[], bytes], pipe: int, parents_pipes: list[int]) -> NoReturn:
    """Be the child. It leaves without unwinding, so that nothing of the parent's is flushed or cleaned up."""
    status = 1
    try:
        for each in parents_pipes:
            os.close(each)
        with open(pipe, "wb") as stream:
            stream.write(work())
        status = 0
    finally:
        os._exit(status)
