"""Cut the text into tokens, and tell the brackets that hold statements from those that do not."""

import re

from lap.binary import SIGNIFICANT
from lap.syntax.diagnostics import CompileError, error
from lap.syntax.forms import character_code
from lap.syntax.limits import count_tokens
from lap.syntax.log import Log
from lap.syntax.positions import Position
from lap.syntax.sources import described
from lil_lisp.bell.preprocessor import STRING, Text
from pdp11.records import record

KEYWORDS = {
    *("break", "byte", "continue", "do", "else", "extern", "goto", "if"),
    *("jsr", "local", "mem", "reg", "rts", "sizeof", "sys", "while", "word"),
}
# Each relation, with the condition on which its branch is taken.
RELATIONS = {
    **{"==": "eq", "~=": "ne", "<": "lt", "<=": "le", ">": "gt", ">=": "ge"},
    **{"<<": "lo", "<<=": "los", ">>": "hi", ">>=": "his"},
}
PREFIXES = {"--", "=", "&", "-", "~", "|||", "mem", "reg", "word", "byte", "rts", "jsr", "sys", "sizeof"}
INFIXES = {
    *RELATIONS,
    *("=", "->", "=-", "=~", "+", "-", "*", "/", "|", "&", "&~", "~", "~~"),
    *("?", "?&", "<>", "<*>", "**", "***", "|||", "sizeof"),
}
_OPERATORS = {*PREFIXES, *INFIXES, "++", "&&", "||"}
_PLAIN_SPELLINGS = str.maketrans("^!{}", "|~()")
_ESCAPES = {"0": "\0", "a": "\6", "e": "\4", "n": "\n", "p": "\33", "r": "\r", "t": "\t"}
_PARTNERS = {"(": ")", "{": "}"}

_TOKEN = re.compile(
    rf"""(?P<blank>[ \t\n\f\v]+|%.*)
       | (?P<name>\\?[a-zA-Z_.][\w.]*)
       | (?P<number>[0-9]+)
       | (?P<string>{STRING})
       | (?P<operator>[-=+<>?*/&|~^!]+)
       | (?P<punctuation>[",;(){{}}\[\]])
       | (?P<stray>['#].*|.)""",
    re.VERBOSE | re.ASCII,
)


@record(slots=True, eq=False)
class Token:
    """Its kind is `name`, `number`, `string`, `group`, `end`, `fault`, or else its own plain spelling.

    A `group` is an opening bracket that holds statements. A `fault` has been reported already.
    """

    kind: str
    text: str
    position: Position
    number: int = 0
    content: bytes = b""


def read_tokens(text: Text, whole: Position, log: Log) -> list[Token]:
    """Cut the text into tokens, and add an `end`. Errors go to `log`, and are raised if brackets are
    unbalanced.
    """
    count_tokens(joined := str(text), whole.source, _TOKEN)
    lexer, tokens = _Lexer(log), []
    for found in _TOKEN.finditer(joined):
        if found.lastgroup != "blank":
            token = Token(found.lastgroup or "", found[0], text.position(found.start()))
            try:
                lexer.interpret(token)
            except CompileError as problem:
                log.record(problem)
                token.kind = "fault"
            tokens.append(token)
    if not _mark_groups(tokens):
        if not any(token.kind == "fault" and token.text[0] in "'#" for token in tokens):
            log.record(_unbalanced(tokens))
        log.stop_if_failed()
    return [*tokens, Token("end", "", tokens[-1].position if tokens else whole)]


class _Lexer:
    def __init__(self, log: Log) -> None:
        self.log = log
        self.keywords = set(KEYWORDS)
        self.spellings = {keyword: [keyword] for keyword in KEYWORDS}
        self.seen = set(KEYWORDS)

    def interpret(self, token: Token) -> None:
        match token.kind:
            case "name":
                self.name(token)
            case "number":
                self.number(token)
            case "string":
                token.content = _characters(token)
            case "stray":
                raise _stray(token)
            case kind:
                token.kind = token.text.translate(_PLAIN_SPELLINGS)
                if kind == "operator" and token.kind not in _OPERATORS:
                    raise _run_together(token)

    def name(self, token: Token) -> None:
        is_escaped = token.text.startswith("\\")
        token.text = spelling = token.text.removeprefix("\\").lower()
        start = spelling[:SIGNIFICANT]
        if is_escaped:
            self.keywords.discard(start)
        if start in self.keywords:
            token.kind = start
        if spelling not in self.seen:
            self.seen.add(spelling)
            if alike := self.spellings.setdefault(start, []):
                message = f"`{spelling}` and `{alike[0]}` agree in eight characters, so they are one name"
                self.log.warn(token.position, message)
            alike.append(spelling)

    def number(self, token: Token) -> None:
        digits, radix = token.text, 8 if token.text.startswith("0") else 10
        for digit in digits[-16:]:  # no earlier one can reach the low sixteen bits
            token.number = (token.number * radix + int(digit)) & 0o177777
        if radix == 8 and set(digits) & set("89"):
            self.log.warn(token.position, "a leading 0 makes this number octal, but it has an 8 or a 9 in it")
        elif radix == 10 and digits != str(token.number):
            self.log.warn(token.position, f"this does not fit in a word, and is taken as {token.number}")


def _characters(token: Token) -> bytes:
    text = re.sub(r"\\(.)", lambda found: _ESCAPES.get(found[1], found[1]), token.text[1:-1], flags=re.DOTALL)
    return bytes(character_code(character, token.position) for character in text)


def _stray(token: Token) -> CompileError:
    character = token.text[0]
    if character == "'":
        return error(token.position, "this string is not closed on its line", r"\' is a quote in a string")
    if character == "#":
        hint = "a command starts in column 1, and counts only if the file's first character is `#`"
        return error(token.position, "`#` means something only to the preprocessor", hint)
    if character.isascii() and character.isprintable():
        hint = "a label is written as a group: name{ ... }" if character == ":" else ""
        return error(token.position, f"stray character `{character}`", hint)
    return error(token.position, f"stray character {described(character)}")


def _run_together(token: Token) -> CompileError:
    """Make the error for a run of operator characters that is no operator."""
    plain, text = token.kind, token.text
    message = f"`{text[:20]}` is not an operator"
    if plain.startswith("/*"):
        return error(token.position, message, "a comment starts with `%`")
    if plain.endswith("=") and plain[:-1] in INFIXES:
        hint = f"`x {text[:-1]} y` changes x already; between two operators, put a space"
        return error(token.position, message, hint)
    cuts = [n for n in range(1, 4) if plain[:n] in _OPERATORS and plain[n:] in _OPERATORS]
    example = f": `{text[: cuts[-1]]} {text[cuts[-1] :]}`" if cuts else ""
    return error(
        token.position, message, f"operators that touch run together, so put a space between{example}"
    )


def _mark_groups(tokens: list[Token]) -> bool:
    """Mark each opening bracket that holds a `;` as a group, and say whether the brackets balance."""
    openers: list[Token] = []
    for token in tokens:
        if token.kind == "(":
            openers.append(token)
        elif token.kind == ";" and openers:
            openers[-1].kind = "group"
        elif token.kind == ")":
            if not openers:
                return False
            if openers.pop().kind == "group" and openers:
                openers[-1].kind = "group"
    return not openers


def _unbalanced(tokens: list[Token]) -> CompileError:
    """Make the error for unbalanced brackets. A mismatched pair is legal, but is the likeliest cause."""
    openers: list[Token] = []
    lacks_closer = sum((token.text in _PARTNERS) - (token.kind == ")") for token in tokens) > 0
    for token in tokens:
        if token.text in _PARTNERS:
            openers.append(token)
        elif token.kind == ")":
            is_unlike = openers and _PARTNERS[openers[-1].text] != token.text
            if not openers or (is_unlike and not lacks_closer):
                return error(token.position, f"this `{token.text}` has nothing to close")
            if is_unlike:
                break
            openers.pop()
    return error(openers[-1].position, f"this `{openers[-1].text}` is never closed")
