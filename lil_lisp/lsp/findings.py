"""Turn an analysis's diagnostics into ranges of one file, and leave out those that skipped code explains."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Literal

from lap.syntax.diagnostics import Diagnostic
from lap.syntax.positions import Position
from lil_lisp.lsp.analysis import Analysis
from lil_lisp.lsp.files import is_ours
from lil_lisp.lsp.text import Point, Span
from pdp11.records import record


@record(frozen=True)
class Finding:
    span: Span
    message: str
    severity: Literal["error", "warning", "information"]
    related: tuple[tuple[Position, str], ...] = ()


def refused_form(diagnostic: Diagnostic) -> str | None:
    """Name the form, if this diagnostic is a refusal to run Hy code."""
    return diagnostic.subject if diagnostic.kind == "refused code" else None


def findings_of(analysis: Analysis, why_skipped: str) -> list[Finding]:
    """List what is to be shown in the file. Another file's errors are summed up where it is named."""
    if is_ours(analysis.focus):  # the library has rules of its own, which a program's would break
        return []
    findings: list[Finding] = []
    summarised: set[tuple[Path, bool]] = set()
    for diagnostic in _credible(analysis):
        position, refused = diagnostic.position, refused_form(diagnostic)
        path = analysis.path_of(position.source)
        notes = [f"hint: {diagnostic.hint}"] * bool(diagnostic.hint) + [
            f"note: {x}" for x in diagnostic.notes
        ]
        message = "\n".join([diagnostic.message, *notes])
        if refused:
            unchecked = "what depends on it is not checked"
            unchecked += ", nor are undefined names reported" if analysis.may_lack_names else ""
            message = f"`{refused}` was skipped, so {unchecked}: {why_skipped}"
        severity: Literal["error", "warning", "information"] = (
            "information" if refused else diagnostic.severity
        )
        if point := _place_in_file(analysis, position):
            is_there = analysis.is_here(position) and point == position.line_and_column
            related = () if is_there or not position.line else ((position, "it arises here"),)
            findings.append(Finding(_span_at(analysis, point), message, severity, related))
        elif path == analysis.focus:
            findings.append(Finding(Span((1, 1), analysis.text.end_of_line(1)), message, severity))
        elif severity != "warning" and (path, bool(refused)) not in summarised:
            summarised.add((path, bool(refused)))
            message = f"in {path.name}, line {position.line}: {message}"
            findings.append(Finding(_mention(analysis, path), message, severity, ((position, "it is here"),)))
    return findings


def _credible(analysis: Analysis) -> Iterator[Diagnostic]:
    """Yield the errors of reading, and then the compiler's diagnostics, less those that may be false."""
    doubtful: dict[Path, list[Span]] = {}
    for path, repair in analysis.files.repairs.items():
        for each in repair.errors:
            if not (analysis.may_lack_names and each.kind == "undefined reader macro"):
                yield each
        text = analysis.files.text_of(path)
        if analysis.has_forms:
            doubtful[path] = [span for point in repair.guesses for span in text.forms_around(point)[-1:]]
        else:
            doubtful[path] = [Span((line, 1), (line + 1, 1)) for line, _ in repair.guesses]
    for each in analysis.log.diagnostics:
        written = each.position.outward()[-1]
        spans = doubtful.get(analysis.path_of(written.source), [])
        is_guess = any(span.holds(written.line_and_column) for span in spans)
        if refused_form(each) or not (
            is_guess or (analysis.may_lack_names and each.kind in ("undefined", "undefined reader macro"))
        ):
            yield each


def _place_in_file(analysis: Analysis, position: Position) -> Point | None:
    """Choose where to show a diagnostic: in a macro's argument if it is there, or else at the call."""
    points = [each.line_and_column for each in position.outward() if analysis.is_here(each)]
    call = analysis.text.forms.get(points[-1]) if len(points) > 1 else None
    return next((each for each in points if not call or call.holds(each)), None)


def _span_at(analysis: Analysis, point: Point) -> Span:
    """Find the form or the word that starts at a point. Of a long form, only the first line is taken."""
    text, (line, column) = analysis.text, point
    if analysis.has_forms and (form := text.forms.get(point)):
        return Span(point, min(form.end, text.end_of_line(line)))
    if word := analysis.word.match(text.line(line), column - 1):
        return Span(point, (line, word.end() + 1))
    last = len(text.line(line))
    return Span((line, max(1, min(column, last))), (line, min(column, last) + 1))


def _mention(analysis: Analysis, path: Path) -> Span:
    """Find where the file names another. If it does not, that is reached through a third."""
    text = analysis.text
    for name in re.escape(path.stem), r"[^\s()]+":
        pattern = rf"(?:\(use|include)\s[^()]*?(?<![-\w])({name})(?![-\w])"
        if found := re.search(pattern, text.content, re.IGNORECASE):
            return text.span(*found.span(1))
    return Span((1, 1), text.end_of_line(1))
