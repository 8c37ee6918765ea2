"""Make a source readable while it is being typed, so that the rest of the file can be checked.

A repair adds characters only after a line's last token, or overwrites them, so every form keeps its position.
"""

import re
from functools import lru_cache

from lap.syntax.diagnostics import CompileError, Diagnostic
from lap.syntax.limits import within_limits
from lap.syntax.log import Log
from lap.syntax.positions import Position, Source
from lap.syntax.reader import read_forms
from lil_lisp.bell.preprocessor import STRING
from lil_lisp.lsp.text import Point, Text, Token, tokens
from pdp11.records import field, record

PLACEHOLDER = "0"

_MOST_REPAIRS = 30
_CLOSERS = {"(": ")", "[": "]", "{": "}"}
BELL_TOKEN = re.compile(rf"(?P<blank>%.*|^#.*)|{STRING}|(?P<open>[({{])|(?P<close>[)}}])|\S", re.MULTILINE)
_BELL_TOP_LEVEL = re.compile(r"\n[\w.]+\s*\{|\Z")
_TOP_LEVEL = re.compile(r"\n\(|\Z")


@record
class Repair:
    """A text that the reader accepts, with what was wrong in the original."""

    content: str
    errors: list[Diagnostic] = field(default_factory=list)
    guesses: list[Point] = field(default_factory=list)  # where a placeholder stands for what was unreadable


@lru_cache(maxsize=64)
def repaired(name: str, content: str, charset: str, has_reader_macros: bool) -> Repair:
    """Mend the reader's errors one by one. With `has_reader_macros`, stop at the first unknown `#tag`."""
    repair = Repair(content)
    for _ in range(_MOST_REPAIRS):
        source = Source(name, repair.content, charset)
        problem = _reading_error(source)
        if not problem or not problem.line:
            break
        if not _close_a_form(repair, source):
            if has_reader_macros and problem.kind == "undefined reader macro":
                break
            _overwrite(repair, problem)
    return repair


def _reading_error(source: Source) -> Diagnostic | None:
    try:
        with within_limits(source):
            read_forms(source, Log())
    except CompileError as problem:
        return problem.diagnostics[-1]
    return None


def _overwrite(repair: Repair, problem: Diagnostic) -> None:
    """Blank a stray closing bracket, or put a placeholder over a token that cannot be read."""
    content, text = repair.content, Text(repair.content)
    start = text.offset(problem.position.line_and_column)
    before = [each for each in tokens(content) if each.start < start]
    if content.startswith("#|", start):
        end, filler = len(content), ""
    elif before and before[-1].kind == "prefix" and content[start : start + 1] in ")]}":
        start, end, filler = before[-1].start, before[-1].end, PLACEHOLDER
    else:
        token = next(tokens(content, start), Token("close", start, start + 1))
        end, filler = token.end, "" if token.kind == "close" else PLACEHOLDER
    if filler:
        repair.guesses.append(text.point(start))
    repair.errors.append(problem)
    repair.content = (
        content[:start] + filler + re.sub(".", " ", content[start + len(filler) : end]) + content[end:]
    )


def _close_a_form(repair: Repair, source: Source) -> bool:
    """Close the first top-level form that never ends, before the next `(` that is at the margin."""
    content = repair.content
    if (start := _unclosed_form(content)) is None:
        return False
    margin = _TOP_LEVEL.search(content, start)
    assert margin
    head, tail = content[: margin.start()], content[margin.start() :]
    if (quote := _unclosed_string(head, start)) is not None:
        line_end = len(head) if (found := head.find("\n", quote)) < 0 else found
        head = f'{head[:line_end]} "{head[line_end:]}'
        repair.guesses.append(Text(content).point(quote))
    closings = _closings(head, start)
    for opener, offset in reversed(closings):
        head = head[:offset] + _CLOSERS[content[opener]] + head[offset:]
    for opener in [quote] if quote is not None else [opener for opener, _ in closings[:1]]:
        position = Position(source, *Text(content).point(opener))
        repair.errors.append(Diagnostic(position, f"this `{content[opener]}` is not closed"))
    repair.content = head + tail
    return repair.content != content


def _unclosed_form(content: str) -> int | None:
    depth = start = 0
    for token in tokens(content):
        if depth == 0:
            start = token.start
        if token.kind == "unclosed":
            return start
        depth = max(0, depth + (token.kind == "open") - (token.kind == "close"))
    return start if depth else None


def _unclosed_string(content: str, start: int) -> int | None:
    """If a quote is missing, find the string that lacks it: the first to swallow a line of code."""
    found = list(tokens(content, start))
    unclosed = [each.start for each in found if each.kind == "unclosed"]
    strings = [each for each in found if each.kind == "string" and unclosed]
    swallowing = [each.start for each in strings if re.search(r"\n\s*\(", content[each.start : each.end])]
    return min([*swallowing, *unclosed], default=None)


def _closings(content: str, start: int) -> list[tuple[int, int]]:
    """Pair each bracket that is left open with the offset at which the indentation says that it ends."""
    found, text = list(tokens(content, start)), Text(content)
    missing = sum((each.kind == "open") - (each.kind == "close") for each in found)
    opened: list[int] = []
    closings: list[tuple[int, int]] = []
    end = start
    for token in found:
        if token.kind != "close" and "\n" in content[end : token.start]:
            indent = text.point(token.start)[1]
            while len(opened) > 1 and len(closings) < missing and text.point(opened[-1])[1] >= indent > 1:
                closings.append((opened.pop(), end))
        if token.kind == "open":
            opened.append(token.start)
        elif token.kind == "close" and opened:
            opened.pop()
        end = token.end
    return closings + [(opener, end) for opener in reversed(opened)]


def repaired_bell(name: str, content: str) -> Repair:
    """Balance Bell LIL's brackets: close a `{` before the next group at the margin, and blank any other."""
    repair = Repair(content)
    if any(len(re.findall(r"[(){}]", line)) % 2 for line in re.findall("^#.*", content, re.MULTILINE)):
        return repair  # a `# define` may supply what seems to be missing
    for _ in range(_MOST_REPAIRS):
        if (start := _unpaired_bracket(content)) is None:
            break
        bracket, point = content[start], Text(content).point(start)
        message = (
            f"this `{bracket}` is not closed" if bracket in "({" else f"this `{bracket}` has nothing to close"
        )
        repair.errors.append(Diagnostic(Position(Source(name, content), *point), message))
        if bracket == "{" and (margin := _BELL_TOP_LEVEL.search(content, start)):
            end = max(x.end() for x in BELL_TOKEN.finditer(content, start, margin.start()) if not x["blank"])
            repair.content = content = content[:end] + "}" + content[end:]
        else:
            repair.content = content = content[:start] + " " + content[start + 1 :]
            repair.guesses.append(point)
    return repair


def _unpaired_bracket(content: str) -> int | None:
    """If the brackets do not balance, find the likeliest cause. Round and curly ones may legally pair."""
    opened: list[int] = []
    unlike: list[tuple[int, int]] = []
    for found in BELL_TOKEN.finditer(content):
        if found["open"]:
            opened.append(found.start())
        elif found["close"] and not opened:
            return unlike[0][1] if unlike else found.start()
        elif found["close"] and _CLOSERS[content[opener := opened.pop()]] != found[0]:
            unlike.append((opener, found.start()))
    return (unlike[0][0] if unlike else opened[-1]) if opened else None
