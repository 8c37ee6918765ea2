"""What the server knows of a file, in any language, after one run of its compiler."""

from __future__ import annotations

import re
import signal
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cache, cached_property
from pathlib import Path
from typing import Literal

from lap.binary import Binary
from lap.syntax.expansions import Expansion, Expansions
from lap.syntax.limits import abandon, within_limits
from lap.syntax.log import Log
from lap.syntax.positions import NOWHERE, Position, Source
from lap.syntax.sources import read_source, sources_read_by
from lil_lisp.lsp.files import Files
from lil_lisp.lsp.text import LISP_WORD, Point, Span, path_of
from lil_lisp.options import Options
from pdp11.records import field, record

TIME_LIMIT = 20  # seconds for one run of a compiler, so that a macro which never returns cannot hang us

Kind = Literal["function", "macro", "type", "field", "constant", "variable", "label", "module", "keyword"]


@record(eq=False)
class Definition:
    """Something that a name can mean."""

    name: str
    kind: Kind
    summary: str  # as the language would write it
    position: Position = NOWHERE  # of its name
    documentation: str = ""
    extent: Span | None = None  # of its whole text, if that has parts
    link_name: str = ""  # if other files can use it, or if it is external
    is_external: bool = False
    is_local: bool = False  # to the definition that it lies in
    children: list[Definition] = field(default_factory=list)

    @property
    def point(self) -> Point:
        return self.position.line_and_column


class Analysis(ABC):
    """Answers questions about the file `focus`, which is `files.root` or is included by it."""

    word: re.Pattern[str] = LISP_WORD
    comment: re.Pattern[str] = re.compile(r"\s*;+ ?(.*)")  # a line of its own
    language: str = "lisp"  # for colouring in Markdown
    has_forms = True  # it is written as s-expressions

    def __init__(self, focus: Path, files: Files, options: Options) -> None:
        self.focus, self.files, self.options = focus, files, options
        self.path_of = cache(path_of)
        self.log = Log()
        self.source = Source(str(files.root))
        self.definitions: list[Definition] = []
        self.builtins: list[Definition] = []
        self.uses: dict[Point, Definition] = {}  # where the compiler has said what a name means
        self.expansions = Expansions(nothing=None)
        self.may_lack_names = False  # code that was not run might have defined some
        with self.compiling(self.log):
            self.source = read_source(files.root, charset=files.charset)
            self.analyse()
        self.text = files.text_of(focus)

    @abstractmethod
    def analyse(self) -> None:
        """Run the compiler's front end on `source`, and fill `definitions`."""

    @abstractmethod
    def assemble(self, log: Log) -> Binary | None:
        """Run the rest of the compiler, as far as is meaningful."""

    @contextmanager
    def compiling(self, log: Log) -> Iterator[None]:
        with (
            log.recovering(),
            sources_read_by(self.files.read),
            within_limits(self.source),
            _time_limit(self.source),
        ):
            yield

    @cached_property
    def binary(self) -> Binary | None:
        """The file's code. Making it adds the back end's diagnostics to the log."""
        with self.compiling(self.log):
            return self.assemble(self.log)
        return None

    def is_here(self, position: Position) -> bool:
        return position.line > 0 and self.path_of(position.source) == self.focus

    def outline(self) -> list[Definition]:
        """List the file's outermost definitions, with the others as their children."""
        own = [each for each in self.definitions if self.is_here(each.position) and not each.is_external]
        outermost: list[Definition] = []
        for each in sorted(own, key=lambda each: each.point):
            each.children = []
            parent = self._parent(each)
            (parent.children if parent else outermost).append(each)
        return outermost

    def _parent(self, definition: Definition) -> Definition | None:
        around = [
            each
            for each in self._containers
            if each.extent and each.extent.holds(definition.point) and each.point < definition.point
        ]
        return max(around, key=lambda each: each.point, default=None)

    @cached_property
    def _containers(self) -> list[Definition]:
        return [each for each in self.definitions if each.extent and self.is_here(each.position)]

    def visible_at(self, point: Point) -> list[Definition]:
        """List what can be named at a point, the nearest first."""
        near = []
        for each in self.definitions:
            parent = self._parent(each) if each.is_local and self.is_here(each.position) else None
            if parent and parent.extent and parent.extent.holds(point):
                near.append((parent.point, each))
        near.sort(key=lambda pair: pair[0], reverse=True)
        far = [each for each in self.definitions if not each.is_local]
        return [*(each for _, each in near), *far, *self.builtins]

    def meanings_of(self, word: Span) -> list[Definition]:
        """Find what a word in the file names. There are several only where the compiler has not chosen."""
        if word.start in self.uses:
            return [self.uses[word.start]]
        name = self.text.within(word).lower()
        named = [each for each in self.visible_at(word.start) if each.name.lower() == name]
        return named[:1]

    def size_of(self, definition: Definition) -> str:
        """Say how many bytes of code a function has, by the line table."""
        if not (definition.extent and self.binary):
            return ""
        source, size = definition.position.source, 0
        for line in (line for segment in self.binary.segments for line in segment.lines):
            *_, written = [line.position, *(x for x in line.position.outward() if x.source == source)]
            if written.source == source and definition.extent.holds(written.line_and_column):
                size += line.size
        return f"{size} bytes"

    def expansion_at(self, point: Point) -> tuple[Span, Expansion] | None:
        """Find the innermost macro call around a point."""
        calls = {
            position.line_and_column: each
            for each in self.expansions.values()
            if self.is_here(position := getattr(each.call, "position", NOWHERE))
            and is_written(position)
            and each.macro != "include"
        }
        around = self.text.forms_around(point) if calls else []
        return next(((span, calls[span.start]) for span in around if span.start in calls), None)

    def comments_on(self, position: Position) -> str:
        """Return the comment lines just above a definition that starts its line."""
        lines = position.source.lines
        found = []
        for line in reversed(lines[: max(position.line - 1, 0)]):
            if not (comment := self.comment.fullmatch(line.rstrip())):
                break
            found.append(comment[1].strip())
        return "\n".join(reversed(found))


def is_written(position: Position) -> bool:
    """Tell a form that stands in the text from one that a macro has made, which has its call's position."""
    call = position.call
    return not call or call.position[:3] != position[:3]


def keywords(names: Iterable[str]) -> list[Definition]:
    return [Definition(name, "keyword", name) for name in sorted(names)]


@contextmanager
def _time_limit(source: Source) -> Iterator[None]:
    def give_up(*_: object) -> None:
        raise abandon(Position(source), f"checking was stopped after {TIME_LIMIT} seconds")

    if not hasattr(signal, "SIGALRM"):
        yield
        return
    before = signal.signal(signal.SIGALRM, give_up)
    signal.setitimer(signal.ITIMER_REAL, TIME_LIMIT, 1)  # and again, in case a macro catches it
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, before)
