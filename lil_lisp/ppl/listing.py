"""A deck's printed output, as its options select it."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator

from lap.control_sections import join
from lap.formats import deck
from lap.syntax.diagnostics import Diagnostic
from lil_lisp.ppl.errors import number_of
from lil_lisp.ppl.grammar import OPTIONS
from lil_lisp.ppl.modules import Compilation
from lil_lisp.ppl.names import Procedure
from lil_lisp.ppl.object_listing import Assembled, blocked_code, formatted_code
from lil_lisp.ppl.symbol_listing import SYMBOL_HEADING, symbol_table
from pdp11.named_tuples import NamedTuple

_LINES_A_PAGE = 56
_MARGIN = 21  # the columns before a card's image
_SOURCE_HEADING = f"{'LOC    BLK  N STMT':{_MARGIN}}{' CARD IMAGE ':=^72}{'SEQ.':8}  (SP+2)  CDNO"
_ERROR_HEADING = "ERROR  TEXT                     CARD/SEQUENCE"
_AROUND_AN_ERROR = 10


class Listings(NamedTuple):
    """The listing, and the copy of the object deck and the error report if COPY and ERRL ask for them."""

    listing: str
    copy: bytes | None
    error_report: str | None


def listings_of(compilation: Compilation) -> Listings:
    """Format a deck's listings. A deck with errors has a listing too, but no object code."""
    options = compilation.options
    modules = [Assembled(module, compilation.source) for module in compilation.modules]
    errors = [each for each in compilation.diagnostics if each.severity == "error"]
    printer = _Printer(compilation, errors)
    starts = [module.context.program.position.line for module in modules]
    after_last = len(compilation.cards) + 1
    printer.options_page(range(1, starts[0] if starts else after_last))
    for module, start, end in zip(modules, starts, [*starts[1:], after_last], strict=False):
        printer.module(module, range(start, max(end, start + 1)))
    copy = None
    if {"LOAD", "COPY"} <= options and not errors:
        copy = (
            deck.write(join(compilation.source.name, [each.binary for each in modules])) if modules else b""
        )
    report = _text([_ERROR_HEADING, *map(printer.report_line, errors)]) if "ERRL" in options else None
    return Listings("\f".join(printer.pages), copy, report)


def _text(lines: Iterable[str]) -> str:
    return "".join(line.rstrip() + "\n" for line in lines)


def _printable(text: str) -> str:
    """Replace unprintable characters with spaces, so that the columns stay aligned."""
    return "".join(each if each.isprintable() else " " for each in text)


class _Printer:
    def __init__(self, compilation: Compilation, errors: list[Diagnostic]) -> None:
        self.cards, self.options = compilation.cards, compilation.options
        self.errors: defaultdict[int, list[Diagnostic]] = defaultdict(list)
        for each in errors:
            self.errors[each.line].append(each)
        self.pages: list[str] = []

    def add_pages(self, title: str, subtitle: str | None, lines: list[str]) -> None:
        for start in range(0, len(lines) or 1, _LINES_A_PAGE):
            heading = [f"{title:100} PAGE {len(self.pages) + 1:4}", *([subtitle] if subtitle else []), ""]
            self.pages.append(_text(heading + lines[start : start + _LINES_A_PAGE]))

    def options_page(self, numbers: range) -> None:
        """Print the options in effect, and any cards that come before the first module."""
        lines = [line for number in numbers for line in self.card(number)]
        lines += ["", "OPTIONS IN EFFECT", *(f"    {'NO' * (x not in self.options)}{x}" for x in OPTIONS)]
        self.add_pages("PPL COMPILER", None, lines + self.error_summary(numbers))

    def module(self, module: Assembled, numbers: range) -> None:
        title = _printable(self.cards[numbers.start - 1].text.strip())
        self.add_pages(title, _SOURCE_HEADING, [*self.source(module, numbers), *self.error_summary(numbers)])
        if "BOBJ" in self.options and not any(self.errors[number] for number in numbers):
            self.add_pages(title, "OBJECT CODE WITH LINKER COMMANDS", list(blocked_code(module)))
        if self.options & {"XREF", "ATTR"}:
            lines = symbol_table(module, "XREF" in self.options, "ATTR" in self.options)
            self.add_pages(
                title,
                SYMBOL_HEADING + ("REFERENCES" if "XREF" in self.options else "ATTRIBUTES"),
                list(lines),
            )

    def source(self, module: Assembled, numbers: range) -> Iterator[str]:
        procedures = defaultdict(list)
        for named in module.context.declared:
            if isinstance(named, Procedure) and named.kind == ".INTERNAL":
                procedures[named.position.line].append(named.name)
        code = formatted_code(module, self.cards) if "FOBJ" in self.options else {}
        for number in numbers:
            yield from (f"{'':10}{name}" for name in procedures[number])
            statement, mark = module.first_on_card(number)
            margin = (
                f"{module.location_of_card(number):06o} {mark.block:3} {mark.nesting:2} {statement or '':4}"
            )
            yield from self.card(number, margin, f"{mark.depth + 2:6}")
            yield from code.get(number, ())

    def card(self, number: int, margin: str = "", depth: str = "") -> Iterator[str]:
        for each in self.errors[number]:
            message = re.sub(r" \[PPL \d+\]$", "", each.message)
            yield f"{'ERROR AT V':{_MARGIN + each.column - 1}}V {number_of(each) or '-'}  {message}"
        text, sequence = self.cards[number - 1]
        yield f"{margin:{_MARGIN}}{_printable(text):72}{sequence:8}  {depth:6}  {number:4}"

    def error_summary(self, numbers: range) -> list[str]:
        lines = [self.report_line(each) for number in numbers for each in self.errors[number]]
        return ["", _ERROR_HEADING, *lines] if lines else []

    def report_line(self, diagnostic: Diagnostic) -> str:
        text, sequence = self.cards[diagnostic.line - 1]
        column = diagnostic.column - 1
        before, after = text[:column][-_AROUND_AN_ERROR:], text[column : column + _AROUND_AN_ERROR]
        around = _printable(f"'{before:>{_AROUND_AN_ERROR}}?{after:{_AROUND_AN_ERROR}}'")
        return f"{number_of(diagnostic) or '-':>5}  {around}  {diagnostic.line}/{sequence.strip()}"
