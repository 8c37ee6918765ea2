"""Colour, for a terminal whose user has not set NO_COLOR."""

import os
import re
import sys
from typing import TextIO

_BOLD, _RED, _GREEN, _BLUE, _MAGENTA, _CYAN = "1", "1;31", "1;32", "34", "1;35", "1;36"
_SEVERITIES = {"error": _RED, "warning": _MAGENTA}
_SOURCE_LINE = r"((?:=>)? *\d+ \| )(.*)"


def wants_colour(stream: TextIO) -> bool:
    return stream.isatty() and not os.environ.get("NO_COLOR") and os.environ.get("TERM") != "dumb"


def complain(message: object) -> None:
    """Write a diagnostic, or any other message, to standard error."""
    lines = str(message).split("\n")
    print("\n".join(map(_coloured, lines) if wants_colour(sys.stderr) else lines), file=sys.stderr)


def _painted(text: str, colour: str) -> str:
    return f"\033[{colour}m{text}\033[0m" if text else ""


def _coloured(line: str) -> str:
    if found := re.fullmatch(r"( *\d* \| )(.*)", line):
        is_caret = not found[1].strip(" |")
        return _painted(found[1], _BLUE) + (_painted(found[2], _GREEN) if is_caret else found[2])
    if found := re.fullmatch(r"( +)(hint:|note:)(.*)", line):
        return found[1] + _painted(found[2], _CYAN) + found[3]
    if found := re.fullmatch(r"(|.*?: )(error|warning)(:)(.*)", line):
        severity = _painted(found[2] + found[3], _SEVERITIES[found[2]])
        return _painted(found[1], _BOLD) + severity + _painted(found[4], _BOLD)
    return line


def highlighted(line: str, file: str) -> str:
    """Colour a numbered line of source in its file's language. Return any other line unchanged."""
    from pygments import highlight
    from pygments.formatters import TerminalFormatter

    from lil_lisp.lexers import lexer_for

    found, lexer = re.fullmatch(_SOURCE_LINE, line), lexer_for(file)
    if not (found and lexer):
        return line
    return _painted(found[1], _BLUE) + highlight(found[2], lexer, TerminalFormatter()).rstrip("\n")
