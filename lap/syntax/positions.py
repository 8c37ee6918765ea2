"""Where a piece of a program came from: its file, line and column, and the macros on the way."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

from pdp11.named_tuples import NamedTuple
from pdp11.records import field, record


@record(frozen=True)
class Source:
    """A program's text, with `\\n` between lines. `name` is its path as the user gave it."""

    name: str
    text: str = field(default="", repr=False, compare=False)
    charset: str = field(default="ascii", repr=False, compare=False)  # in which its strings reach the machine

    @cached_property
    def lines(self) -> list[str]:
        return self.text.split("\n")


class DebugInfo:
    """The base of what a position can carry for the debugger. `lap.debug_info.Scope` derives from it."""


class Position(NamedTuple):
    """A place in a source. Lines and columns count from 1, and line 0 stands for the file as a whole.

    Comparisons ignore `debug_info`, so that asking for it cannot change the code that is generated.
    """

    source: Source
    line: int = 0
    column: int = 0
    call: MacroCall | None = None
    debug_info: DebugInfo | None = None

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Position) and self[:-1] == other[:-1]

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return hash(self[:-1])

    def __str__(self) -> str:
        return f"{self.source.name}:{self.line}:{self.column}" if self.line else self.source.name

    @property
    def line_and_column(self) -> tuple[int, int]:
        return self.line, self.column

    @property
    def standard_macro(self) -> str | None:
        """The standard macro that the user called, if it made what is here. None if the user wrote this."""
        name = None
        for call in self.calls():
            if not call.is_standard:
                break
            name = call.macro
        return name

    def outward(self) -> list[Position]:
        """Return this position, and then that of each macro call that led to it."""
        return [self, *(call.position for call in self.calls())]

    def calls(self) -> Iterator[MacroCall]:
        """The macro calls that led here, innermost first."""
        call = self.call
        while call:
            yield call
            call = call.position.call


class MacroCall:
    """One link in the chain of macro expansions that produced a form."""

    def __init__(self, macro: str, position: Position, is_standard: bool = False) -> None:
        self.macro = macro
        self.is_standard = is_standard
        self.position = position
        self.depth: int = position.call.depth + 1 if position.call else 1


def whole_file(name: str) -> Position:
    return Position(Source(name))


NOWHERE = whole_file("lil")
