"""Read a deck's cards, and cut their text into tokens."""

import re
from bisect import bisect_right
from collections.abc import Iterator
from itertools import accumulate

from lap.syntax.diagnostics import CompileError, error
from lap.syntax.forms import character_code
from lap.syntax.limits import count_tokens
from lap.syntax.log import Log
from lap.syntax.positions import Position, Source
from lil_lisp.ppl.errors import numbered_error
from pdp11.named_tuples import NamedTuple
from pdp11.records import record

TEXT_COLUMNS, CARD_COLUMNS = 72, 80

_SEQUENCE_FIELD = re.compile(r"[A-Za-z0-9 ]{0,7}[0-9]")
_TOKEN = re.compile(
    r"""(?P<blank>\s+|\#:(?s:.*?):\#)
      | (?P<comment>\#:(?s:.*))
      | (?P<string>(?:\.E)?"(?:[^"\n]|"")*+")
      | (?P<unclosed>(?:\.E)?"[^\n;]*)
      | (?P<bits>\.[XOB]\(\w*\)?)
      | (?P<keyword>\.[A-Z]\w*)
      | (?P<register>R[0-5]\b)
      | (?P<name>[A-Z]\w*)
      | (?P<number>[0-9]+)
      | (?P<mark>[~^¬][=<>]|[<>]=|[-+*/=<>~^¬&|!@'(),;:])
      | (?P<stray>.)""",
    re.VERBOSE | re.IGNORECASE | re.ASCII,
)
_SAME_MARKS = str.maketrans("^¬!", "~~|")
_DIGITS = {"X": "0123456789ABCDEF", "O": "01234567", "B": "01"}
_MAX_DIGITS = 40  # any more make a number that is too large for every use


class Card(NamedTuple):
    text: str
    sequence: str = ""


@record(frozen=True)
class Token:
    """`text` is in upper case. A `fault` holds the error to raise when the parser comes to it."""

    kind: str
    text: str
    position: Position
    number: int = 0
    characters: bytes = b""
    fault: CompileError | None = None


def read_cards(source: Source, free_form: bool, log: Log) -> list[Card]:
    lines = source.text.removesuffix("\n").split("\n")
    return [
        _card(line.rstrip(), Position(source, number, TEXT_COLUMNS + 1), free_form, log)
        for number, line in enumerate(lines, 1)
    ]


def _card(line: str, margin: Position, free_form: bool, log: Log) -> Card:
    """Split a line into its text and its sequence number, which is in columns 73 to 80."""
    text, rest = line[:TEXT_COLUMNS], line[TEXT_COLUMNS:]
    if _SEQUENCE_FIELD.fullmatch(rest):
        cuts_a_word = len(line) < CARD_COLUMNS and (text[-1] + rest[0]).isalnum()
        if cuts_a_word and free_form:
            return Card(line)
        if cuts_a_word:
            log.warn(margin, f"`{rest}` is past column {TEXT_COLUMNS}, and is taken for a sequence number")
        return Card(text, rest)
    if rest and not free_form:
        message = f"this text is past column {TEXT_COLUMNS}, and is not a sequence number"
        log.record(error(margin, message, "break the line, or give --free-form"))
    return Card(line)


def scan(source: Source, cards: list[Card]) -> Iterator[Token]:
    """Cut the cards' text into tokens, the last of which has the kind `end`."""
    starts = [0, *accumulate(len(card.text) + 1 for card in cards)]
    after = Position(source, 1, 1)
    count_tokens(text := "\n".join(card.text for card in cards), source, _TOKEN)
    for found in _TOKEN.finditer(text):
        if found.lastgroup != "blank":
            line = bisect_right(starts, found.start())
            position = Position(source, line, found.start() - starts[line - 1] + 1)
            after = position._replace(column=position.column + len(found[0].partition("\n")[0]))
            try:
                yield _token(found.lastgroup or "", found[0], position)
            except CompileError as fault:
                yield Token("fault", "", position, fault=fault)
    yield Token("end", "", after)


def _token(kind: str, written: str, position: Position) -> Token:
    text = written.upper()
    match kind:
        case "comment":
            raise error(position, "the deck ends before this comment does", "close it with :#")
        case "unclosed":
            raise numbered_error(37, position)
        case "string":
            return Token(kind, written, position, characters=_characters(written, position))
        case "number":
            return Token(kind, text, position, _number(text, 10))
        case "bits":
            return Token(kind, text, position, _bits(text, position))
        case "stray":
            return Token(kind, written, position)
    return Token(kind, text.translate(_SAME_MARKS), position)


def _number(digits: str, base: int) -> int:
    return int(digits.lstrip("0")[:_MAX_DIGITS] or "0", base)


def _bits(text: str, position: Position) -> int:
    allowed, digits = _DIGITS[text[1]], text[3:].removesuffix(")")
    for column, digit in enumerate(digits, position.column + 3):
        if digit not in allowed:
            raise numbered_error(6, position._replace(column=column))
    if not digits:
        raise numbered_error(7 if text.endswith(")") else 6, position)
    if not text.endswith(")"):
        raise numbered_error(4, position._replace(column=position.column + len(text)))
    return _number(digits, len(allowed))


def _characters(written: str, position: Position) -> bytes:
    """Encode a string's characters, in EBCDIC if it has the prefix `.E`."""
    prefix, _, quoted = written.partition('"')
    text = quoted[:-1].replace('""', '"')
    if not prefix:
        return bytes(character_code(character, position) for character in text)
    try:
        return text.encode("cp037")
    except UnicodeEncodeError as problem:
        raise error(position, f"EBCDIC has no code for U+{ord(text[problem.start]):04X}") from None
