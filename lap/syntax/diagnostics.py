"""Errors and warnings about the user's input: how they are raised and shown."""

from collections.abc import Iterable
from os import PathLike
from typing import Literal

from lap.syntax.positions import Position, whole_file
from pdp11.records import field, record

_MAX_CALLS_SHOWN = 8
_WIDEST_LINE_SHOWN = 160
_LONGEST_MESSAGE_SHOWN = 600

# What the editor and the prompt must tell apart. An error is `undefined` if a definition would prevent it.
Kind = Literal["undefined", "undefined reader macro", "refused code", "unfinished"]


@record(frozen=True)
class Diagnostic:
    """An error or a warning. It prints with its source line, its hint and its chain of macro calls."""

    position: Position
    message: str
    hint: str = ""
    notes: tuple[str, ...] = ()
    severity: Literal["error", "warning"] = "error"
    kind: Kind | None = field(default=None, repr=False, compare=False)
    subject: str = field(default="", repr=False, compare=False)  # the form that was refused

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
    written = (call for call in position.calls() if not call.position.standard_macro)
    notes = [f"in the expansion of `{call.macro}`, called at {call.position}" for call in written]
    if len(notes) > _MAX_CALLS_SHOWN:
        half = _MAX_CALLS_SHOWN // 2
        notes[half:-half] = [f"... and {len(notes) - 2 * half} more expansions ..."]
    return notes


class CompileError(Exception):
    """The input is wrong. Any other exception is our own fault."""

    def __init__(self, diagnostics: Iterable[Diagnostic]) -> None:
        self.diagnostics = list(diagnostics)
        super().__init__(self.diagnostics)

    def __str__(self) -> str:
        return "\n".join(map(str, self.diagnostics))


def error(
    position: Position, message: str, hint: str = "", notes: Iterable[str] = (), kind: Kind | None = None
) -> CompileError:
    """Make the exception for one error. The caller raises it."""
    return CompileError([Diagnostic(position, message, hint, tuple(notes), kind=kind)])


def already_reported() -> CompileError:
    """Make an exception that gives up silently, because the error behind it is in the log already."""
    return CompileError([])


def file_error(file: str | PathLike[str], message: str, hint: str = "") -> CompileError:
    """Make an error that is about a file as a whole."""
    return error(whole_file(str(file)), message, hint)
