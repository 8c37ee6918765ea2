"""Errors and warnings about the user's input: how they are raised, gathered and shown."""

import gc
import sys
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from difflib import get_close_matches
from typing import Literal

from lap.positions import Position, Source

_RECURSION_LIMIT = 30_000
_SELDOM = (200_000, 20, 20)
_MOST_CALLS_SHOWN = 8
_WIDEST_LINE_SHOWN = 160
_LONGEST_MESSAGE_SHOWN = 600
_MOST_NAMES_COMPARED = 300
_MOST_ERRORS = 1000

_spent: ContextVar[Counter[object] | None] = ContextVar("spent", default=None)


@dataclass(frozen=True)
class Diagnostic:
    position: Position
    message: str
    hint: str = ""
    notes: tuple[str, ...] = ()
    severity: Literal["error", "warning"] = "error"

    @property
    def file(self) -> str:
        return self.position.source.name

    @property
    def line(self) -> int:
        return self.position.line

    @property
    def column(self) -> int:
        return self.position.column

    def __str__(self) -> str:
        lines = [f"{self.position}: {self.severity}: {_abridged(self.message)}", *_excerpt(self.position)]
        if self.hint:
            lines.append(f"   hint: {self.hint}")
        lines += [f"   note: {note}" for note in (*self.notes, *_macro_chain(self.position))]
        return "\n".join(lines)


def _abridged(message: str) -> str:
    half = _LONGEST_MESSAGE_SHOWN // 2
    return message if len(message) <= _LONGEST_MESSAGE_SHOWN else f"{message[:half]} ... {message[-half:]}"


def _excerpt(position: Position) -> list[str]:
    """The source line, with a caret under the column."""
    if not position.source.text or not 0 < position.line <= len(position.source.lines):
        return []
    start = max(0, position.column - _WIDEST_LINE_SHOWN // 2 - 20)
    text = position.source.lines[position.line - 1][start : start + _WIDEST_LINE_SHOWN]
    text = "".join(c if c.isprintable() or c == "\t" else " " for c in text).rstrip()
    indent = len(text[: max(0, position.column - 1 - start)].expandtabs())
    return [f"{position.line:5} | {text.expandtabs()}", f"      | {' ' * indent}^"]


def _macro_chain(position: Position) -> list[str]:
    notes = [f"in the expansion of `{call.macro}`, called at {call.position}" for call in position.calls()]
    if len(notes) > _MOST_CALLS_SHOWN:
        half = _MOST_CALLS_SHOWN // 2
        notes[half:-half] = [f"... and {len(notes) - 2 * half} more expansions ..."]
    return notes


class CompileError(Exception):
    """The input is wrong. Any other exception is our own fault."""

    def __init__(self, diagnostics: Iterable[Diagnostic]) -> None:
        self.diagnostics = list(diagnostics)
        super().__init__(self.diagnostics)

    def __str__(self) -> str:
        return "\n".join(map(str, self.diagnostics))


def error(position: Position, message: str, hint: str = "", notes: Iterable[str] = ()) -> CompileError:
    """An exception to raise for one error."""
    return CompileError([Diagnostic(position, message, hint, tuple(notes))])


class _Abandoned(BaseException):
    """No handler on the way out, not even a macro's, takes this for an error to recover from."""


def abandon(position: Position, message: str, after: Iterable[Diagnostic] = ()) -> BaseException:
    """An exception to raise past a limit. It ends the whole compilation, which raises `CompileError`."""
    problem = CompileError([*after, Diagnostic(position, message)])
    return problem if _spent.get() is None else _Abandoned(problem)


def spent_so_far() -> Counter[object]:
    """How much the compilation in progress has used of each of the allowances in `limits`."""
    return Counter() if (spent := _spent.get()) is None else spent


@contextmanager
def room_to_recurse(source: Source) -> Iterator[None]:
    """Hold one compilation. It may nest as deeply as the readers accept, and ends if it passes a limit."""
    if _spent.get() is not None:
        yield
        return
    limit, thresholds, outside = sys.getrecursionlimit(), gc.get_threshold(), _spent.set(Counter())
    # Most of what a compiler makes lives on, and searching it is a fifth of the time.
    gc.set_threshold(*_SELDOM)
    sys.setrecursionlimit(max(limit, _RECURSION_LIMIT))
    try:
        yield
    except _Abandoned as abandoned:
        raise abandoned.args[0] from None
    except RecursionError:
        raise error(Position(source), "the program's forms or definitions are nested too deeply") from None
    except MemoryError:
        raise error(Position(source), "there is not enough memory to compile this") from None
    finally:
        _spent.reset(outside)
        sys.setrecursionlimit(limit)
        gc.set_threshold(*thresholds)


def suggestion(name: str, known: Iterable[str]) -> str:
    """A hint for a name that may be misspelt, or nothing."""
    known = list(known)
    if len(known) > _MOST_NAMES_COMPARED:
        start, end = name[:3], name[-3:]
        known = [x for x in known if x[:3] == start or x[-3:] == end][:_MOST_NAMES_COMPARED]
    close = get_close_matches(name, known, n=1, cutoff=0.75) or [
        x for x in known if sorted(x) == sorted(name)
    ]
    return f"did you mean `{close[0]}`?" if close else ""


@dataclass
class Log:
    """The diagnostics of one build, so that a run can report all its independent errors."""

    diagnostics: list[Diagnostic] = field(default_factory=list)
    failed: bool = False
    _errors: int = 0
    _seen: set[tuple[str, str]] = field(default_factory=set)

    def add(self, diagnostic: Diagnostic) -> None:
        self.failed |= diagnostic.severity == "error"
        # A macro that repeats its argument would otherwise repeat the argument's errors.
        key = (str(diagnostic.position), diagnostic.message)
        if key not in self._seen:
            self._seen.add(key)
            self.diagnostics.append(diagnostic)
            self._errors += diagnostic.severity == "error"
            if self._errors > _MOST_ERRORS and _spent.get() is not None:
                errors = (each for each in self.diagnostics if each.severity == "error")
                raise abandon(diagnostic.position, f"stopping after {_MOST_ERRORS:,} errors", errors)

    def warn(self, position: Position, message: str, hint: str = "") -> None:
        self.add(Diagnostic(position, message, hint, severity="warning"))

    def record(self, problem: CompileError) -> None:
        for diagnostic in problem.diagnostics:
            self.add(diagnostic)

    @contextmanager
    def recovering(self) -> Iterator[None]:
        """Record an error raised in the body, and go on after it."""
        try:
            yield
        except CompileError as problem:
            self.record(problem)

    def stop_if_failed(self) -> None:
        """Raise the errors so far, if there are any. Warnings stay in the log."""
        if self.failed:
            raise CompileError(each for each in self.diagnostics if each.severity == "error")
