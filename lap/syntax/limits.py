"""Resource limits on one compilation. Each budget is far above what 64 KB of program needs."""

import gc
import re
import sys
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import islice
from threading import Lock

from lap.syntax.diagnostics import CompileError, Diagnostic, error
from lap.syntax.positions import Position, Source
from pdp11.records import record
from pdp11.words import ADDRESS_SPACE

_RECURSION_LIMIT = 30_000
_GC_THRESHOLDS = (200_000, 20, 20)  # high, so that it seldom runs
_spent: ContextVar[Counter[object] | None] = ContextVar("spent", default=None)


class _Abandoned(BaseException):
    """Ends a compilation. It is no `Exception`, so that no handler, not even a macro's, recovers from it."""


class _InterpreterSettings:
    """Raises Python's recursion limit and collector thresholds while any thread is compiling.

    All threads share them, and lowering the limit under one that is deep in a program aborts Python.
    So the first compilation to start changes them, and the last to end puts them back.
    """

    def __init__(self) -> None:
        self._lock = Lock()
        self._compilations = 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._compilations:
                self._limit, self._thresholds = sys.getrecursionlimit(), gc.get_threshold()
                sys.setrecursionlimit(max(self._limit, _RECURSION_LIMIT))
                # Most of what a compiler makes lives on, and searching it is a fifth of the time.
                gc.set_threshold(*_GC_THRESHOLDS)
            self._compilations += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._compilations -= 1
            if not self._compilations:
                gc.set_threshold(*self._thresholds)
                sys.setrecursionlimit(self._limit)


_interpreter_settings = _InterpreterSettings()


def abandon(position: Position, message: str, after: Iterable[Diagnostic] = ()) -> BaseException:
    """Make the exception for passing a limit. It ends the whole compilation, which raises `CompileError`."""
    problem = CompileError([*after, Diagnostic(position, message)])
    return _Abandoned(problem) if is_compiling() else problem


def spent_so_far() -> Counter[object]:
    """Return how much of each budget the current compilation has used."""
    return Counter() if (spent := _spent.get()) is None else spent


@contextmanager
def within_limits(source: Source) -> Iterator[None]:
    """Run one compilation with fresh budgets and a deep stack. A nested use shares the outer one's."""
    if is_compiling():
        yield
        return
    outside = _spent.set(Counter())
    try:
        with _interpreter_settings:
            yield
    except _Abandoned as abandoned:
        raise abandoned.args[0] from None
    except RecursionError:
        raise error(Position(source), "the program's forms or definitions are nested too deeply") from None
    except MemoryError:
        raise error(Position(source), "there is not enough memory to compile this") from None
    finally:
        _spent.reset(outside)


def is_compiling() -> bool:
    return _spent.get() is not None


@record(frozen=True)
class Budget:
    """A limit on how much of something a compilation may use, and the error for passing it."""

    limit: int
    message: str

    def spend(self, amount: int, position: Position) -> None:
        spent = spent_so_far()
        spent[self] += amount
        if spent[self] > self.limit:
            raise abandon(position, self.message.format(f"{self.limit:,}"))

    def extend(self, amount: int) -> None:
        spent_so_far()[self] -= amount


TOKENS = Budget(1_000_000, "the source has more than {} tokens")
INCLUDES = Budget(2_000, "files are included more than {} times")
INCLUDED_TEXT = Budget(8 << 20, "the included files come to more than {} characters")
EXPANDED_FORMS = Budget(500_000, "macros have made more than {} forms, beyond the source's own share")
PARTS = Budget(300_000, "the program has more than {} parts")
BYTES = Budget(4 << 20, "the program is too large: it fills more than {} bytes")

DEEPEST_INCLUDE = 50
FORMS_PER_TOKEN = 20  # so that the macros of a long source have more room than those of a short one


def count_tokens(text: str, source: Source, pattern: re.Pattern[str]) -> None:
    """Charge a source's tokens to their budget before reading it, since a pattern counts them far faster."""
    matches = (found for found in pattern.finditer(text) if found.lastgroup != "blank")
    count = sum(1 for _ in islice(matches, TOKENS.limit + 1))
    TOKENS.spend(count, Position(source))
    EXPANDED_FORMS.extend(FORMS_PER_TOKEN * count)


def check_fits_memory(size: int, position: Position) -> None:
    if size > ADDRESS_SPACE:
        raise error(position, f"the program is too large: {size - ADDRESS_SPACE} bytes are over 64 KB")
