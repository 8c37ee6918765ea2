"""Points and spans in a file's text. They count lines and characters from 1, as the compilers do."""

import os
import re
from bisect import bisect_right
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path

from lap.syntax.positions import Source
from pdp11.named_tuples import NamedTuple

PACKAGE = Path(__file__).resolve().parents[1]

Point = tuple[int, int]
LISP_WORD = re.compile(r"""[^\s()\[\]{};"'`~@][^\s()\[\]{};"'`~]*|@""")

_TOKEN = re.compile(
    r"""(?P<blank>\s+|;[^\n]*)
      | (?P<comment>\#\|)
      | (?P<string>"(?:[^"\\]|\\.)*+"|\#\[(?P<delimiter>[^\[\]\n]*)\[.*?\](?P=delimiter)\])
      | (?P<unclosed>")
      | (?P<open>[(\[{])
      | (?P<close>[)\]}])
      | (?P<prefix>~@|\#'|['`~@])
      | (?P<atom>\#/.|(?:\#\\(?:control-|meta-)*.|[^\s()\[\]{};"])[^\s()\[\]{};"'`~]*)""",
    re.VERBOSE | re.DOTALL | re.IGNORECASE,
)
_COMMENT_BRACKET = re.compile(r"#\||\|#")


class Span(NamedTuple):
    start: Point
    end: Point  # just past its last character

    def holds(self, point: Point) -> bool:
        return self.start <= point < self.end


class Token(NamedTuple):
    kind: str
    start: int
    end: int


def path_of(source: Source) -> Path:
    """Find a source's real file. The library's sources are named from our package's folder."""
    return Path(os.path.realpath(PACKAGE / source.name))


def tokens(text: str, index: int = 0) -> Iterator[Token]:
    """Cut s-expressions into tokens, without comments. Unlike the reader, this accepts any text."""
    while found := _TOKEN.match(text, index):
        index = _comment_end(text, index) if found.lastgroup == "comment" else found.end()
        if found.lastgroup not in ("blank", "comment"):
            yield Token(found.lastgroup or "", *found.span())


def _comment_end(text: str, start: int) -> int:
    depth = 0
    for bracket in _COMMENT_BRACKET.finditer(text, start):
        depth += 1 if bracket[0] == "#|" else -1
        if depth == 0:
            return bracket.end()
    return len(text)


class Text:
    """A file's text, with `\\n` between its lines."""

    def __init__(self, content: str) -> None:
        self.content = content
        self.lines = content.split("\n")
        self._starts = [0, *(found.end() for found in re.finditer("\n", content))]

    def line(self, number: int) -> str:
        return self.lines[number - 1] if 0 < number <= len(self.lines) else ""

    def point(self, offset: int) -> Point:
        line = bisect_right(self._starts, offset)
        return line, offset - self._starts[line - 1] + 1

    def offset(self, point: Point) -> int:
        line, column = point
        if line > len(self.lines):
            return len(self.content)
        return self._starts[max(line, 1) - 1] + min(max(column - 1, 0), len(self.line(line)))

    def span(self, start: int, end: int) -> Span:
        return Span(self.point(start), self.point(end))

    def within(self, span: Span) -> str:
        return self.content[self.offset(span.start) : self.offset(span.end)]

    def end_of_line(self, number: int) -> Point:
        return number, len(self.line(number).rstrip()) + 1

    def word_at(self, point: Point, pattern: re.Pattern[str]) -> Span | None:
        """Find the word that a cursor is on, or just after."""
        line, column = point
        words = pattern.finditer(self.line(line))
        spans = [Span((line, each.start() + 1), (line, each.end() + 1)) for each in words]
        return next((each for each in reversed(spans) if each.start <= (line, column) <= each.end), None)

    @cached_property
    def forms(self) -> dict[Point, Span]:
        """The span of each list, string and atom, by its start. A list comes after its contents."""
        spans, opened = [], []
        for token in tokens(self.content):
            if token.kind == "open":
                opened.append(token.start)
            else:
                spans.append(
                    self.span(opened.pop() if token.kind == "close" and opened else token.start, token.end)
                )
        return {each.start: each for each in spans}

    def forms_around(self, point: Point) -> list[Span]:
        """List the forms that hold a point, the innermost first."""
        return [each for each in self.forms.values() if each.holds(point)]
