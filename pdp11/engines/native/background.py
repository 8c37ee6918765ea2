"""Compiles on another thread, while the machine goes on. LLVM and native code both release the GIL."""

import atexit
import os
from collections import deque
from collections.abc import Callable
from contextvars import copy_context
from threading import Event, Lock, Thread

_TURN = Lock()  # held by the job in hand
_IS_EXITING = Event()


class Job:
    """Writes a function's IR and then compiles it. Urgent jobs go before the others."""

    def __init__(self, write: Callable[[], str], compile: Callable[[str], bytes], is_urgent: bool) -> None:
        self.is_cancelled = False
        self.done = Event()
        self._write, self._compile = write, compile
        self.context = copy_context()  # in which the cache may be off, even for what the job imports
        self._image: bytes | None = None
        self._error: Exception | None = None
        _WORKER.add(self, is_urgent)

    def result(self) -> bytes | None:
        """Return the object file, or None if the job was given up or LLVM cannot be loaded."""
        if self._error and not isinstance(self._error, ImportError | OSError):
            raise self._error
        return self._image

    def run(self) -> None:
        try:
            text = self._write() if self._is_wanted() else ""
            if self._is_wanted():
                self._image = self._compile(text)
        except Exception as error:  # `result` raises it in the machine's thread
            self._error = error
        self.done.set()

    def _is_wanted(self) -> bool:
        return not (self.is_cancelled or _IS_EXITING.is_set())


class _Worker:
    """The queues of jobs, and a thread that lasts until they are empty."""

    def __init__(self) -> None:
        self._lock = Lock()
        self._urgent, self._others = deque[Job](), deque[Job]()
        self.is_running = False

    def add(self, job: Job, is_urgent: bool) -> None:
        with self._lock:
            (self._urgent if is_urgent else self._others).append(job)
            was_running, self.is_running = self.is_running, True
        try:
            if not was_running:
                Thread(target=self._work, name="pdp11 compiler", daemon=True).start()
        except RuntimeError:  # the host has no thread to give
            self._work()

    def _work(self) -> None:
        while True:
            with _TURN:
                with self._lock:
                    queue = self._urgent or self._others
                    self.is_running = bool(queue)
                    if not queue:
                        return
                    job = queue.popleft()
                job.context.run(job.run)

    def forget_thread(self) -> None:
        """Give up the jobs that are waiting, in a child that a fork has left with no thread to do them."""
        for job in *self._urgent, *self._others:
            job.done.set()
        self._lock, self._urgent, self._others, self.is_running = Lock(), deque(), deque(), False
        _TURN.release()


_WORKER = _Worker()


def is_compiling() -> bool:
    return _WORKER.is_running


@atexit.register
def _leave_llvm() -> None:
    """Start nothing more, and let the job in hand end: C's `exit` destroys tables that LLVM is using."""
    _IS_EXITING.set()
    with _TURN:
        pass


if hasattr(os, "register_at_fork"):  # a child must not inherit LLVM in mid-compilation
    os.register_at_fork(
        before=_TURN.acquire, after_in_parent=_TURN.release, after_in_child=_WORKER.forget_thread
    )
