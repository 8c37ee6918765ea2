"""A piece of the compiler's work, whose result comes from the cache, a child process, or doing it."""

import marshal
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from typing import Generic, TypeVar

from lil_lisp.lisp.fingerprints import Fingerprint, Uncacheable
from lil_lisp.workers import Child, Workers
from pdp11.cache import Cache
from pdp11.named_tuples import NamedTuple

T = TypeVar("T")

_WORTH_A_PROCESS = 300  # objects in the fingerprint, which take several times as long to compile as a fork


class Resources(NamedTuple):
    """What a compilation may use to save time. Neither changes its result."""

    cache: Cache | None = None
    workers: Workers = Workers()


class Task(Generic[T]):
    """The call of `work`, which must depend on nothing but `inputs`, and have no effect but on them."""

    def __init__(
        self,
        work: Callable[[], T],
        inputs: Sequence[object],
        resources: Resources,
        *,
        bodies: bool,
        may_fork: bool,
        is_kept: Callable[[T], bool] = lambda _: True,
    ) -> None:
        """Look in the cache. Only a task that `may_fork` can be given to `start_together`."""
        self._work, self._is_kept = work, is_kept
        self._cache, self._workers = resources
        self._fingerprint: Fingerprint | None = None
        self._content: bytes | None = None
        self._child: Child | None = None
        self._turn = 0  # among the child's tasks
        self.size = 0  # of the work that a child could take over
        may_fork = may_fork and self._workers.can_fork
        if self._cache or may_fork:
            with suppress(Uncacheable, RecursionError, ValueError):  # the last for a number too long to write
                self._fingerprint = Fingerprint(inputs, bodies)
        if self._fingerprint:
            self._content = self._cache.get(self._fingerprint.key) if self._cache else None
            if self._content is None and may_fork:
                self.size = self._fingerprint.size

    @staticmethod
    def start_together(tasks: Iterable["Task[T]"]) -> None:
        """Give the tasks to one child, if they are worth it."""
        batch = [each for each in tasks if each.size]
        if batch and are_worth_a_process(batch):
            child = batch[0]._workers.start(lambda: marshal.dumps([x._keep(x._work()) for x in batch]))
            for turn, task in enumerate(batch):
                task._child, task._turn = child, turn

    @property
    def is_running(self) -> bool:
        return self._child is not None and not self._child.is_done

    def result(self) -> T:
        content = self._content
        if self._child and (contents := self._workers.result(self._child)):
            content = marshal.loads(contents)[self._turn]
        if self._fingerprint and content is not None:
            return self._fingerprint.load(content)
        result = self._work()
        if self._cache:
            with suppress(Uncacheable):
                self._keep(result)
        return result

    def _keep(self, result: T) -> bytes:
        """Serialise the result, and put it in the cache."""
        if not (self._fingerprint and self._is_kept(result)):
            raise Uncacheable
        content = self._fingerprint.dump(result)
        if self._cache:
            self._cache.put(self._fingerprint.key, content)
        return content


def are_worth_a_process(tasks: Iterable[Task[T]]) -> bool:
    return sum(each.size for each in tasks) >= _WORTH_A_PROCESS
