"""Hy's reader, with Lisp's numbers, characters and comments, and a position on every form.

`LispReader` overrides methods of Hy's reader that Hy does not document, so it is tied to Hy's version.
"""

import re
from collections.abc import Callable, Iterator
from io import StringIO

import hy
from hy.models import Expression, Integer, Symbol

from lap.syntax.diagnostics import CompileError, Kind, error
from lap.syntax.forms import Form, at, character_code, symbol
from lap.syntax.hy_adapter import TextReader
from lap.syntax.limits import count_tokens
from lap.syntax.log import Log
from lap.syntax.positions import Position, Source
from lap.syntax.sources import described, is_stray

DEEPEST_NESTING = 400
_MAX_DIGITS = 1000

_ROUGH_TOKEN = re.compile(r"""(?P<blank>;.*)|\#[/\\].|"(?:[^"\\]|\\.)*+"?|[(\[{'`~]|[^\s()\[\]{};"'`~]+""")
# Most of any source: a name, an operator or a small number, about which there is nothing to check.
_PLAIN_ATOM = re.compile(
    r"(?:([A-Za-z][-+*/<>=!?\w]*|[-+*/<>=]+)|0|[1-9][0-9]{0,8})(?=[ \n()\[\]])", re.ASCII
)
_DECIMAL = r"([-+]?[0-9]+(?:_[0-9]+)*)\.?"
_NUMBERED_NAME = r"(?i)[a-z][^.]*\.[0-9]+(/[0-9]+)?"  # as generated names are printed
_RADIX = r"(?i)([oxb0])([-+]?[0-9a-f]+)"
_RADIXES = {"o": 8, "0": 8, "x": 16, "b": 2}
_HY_ONLY_NUMBER = r"(?i)[-+]?(inf|nan)|.*j|.*,.*"
_COMMENT_BRACKET = re.compile(r"#\||\|#")
_CLOSERS = {")": "(", "]": "[", "}": "{"}
_CHARACTERS = {"space": 0o40, "newline": 0o12, "return": 0o15, "tab": 0o11, "escape": 0o33, "rubout": 0o177}
_SHIFT_KEYS: dict[str, Callable[[int], int]] = {
    "control-": lambda code: code & 0o237,  # keeps a meta bit
    "meta-": lambda code: code | 0o200,
}


# Takes the reader, which stands just after a `#tag`, and the position of the `#`. None is no form at all.
ReaderMacro = Callable[["LispReader", Position], Form | None]
FindReaderMacro = Callable[[str], ReaderMacro | None]


def read_forms(source: Source, log: Log) -> list[Form]:
    """Read a whole file. Warnings go to `log`; the first error ends the reading."""
    return list(each_form(source, log))


def each_form(source: Source, log: Log, reader_macro: FindReaderMacro | None = None) -> Iterator[Form]:
    """Read forms lazily, so that each can use the reader macros that those before it define."""
    count_tokens(source.text, source, _ROUGH_TOKEN)
    return LispReader(source, log, reader_macro).forms()


class LispReader(TextReader):
    def __init__(self, source: Source, log: Log, reader_macro: FindReaderMacro | None = None) -> None:
        super().__init__(source.text)
        self.source, self.log, self.find_reader_macro = source, log, reader_macro
        self.open_forms: list[Position] = []
        self.reader_table["#"] = LispReader.read_sharp
        self.reader_table["@"] = LispReader.read_dereference

    def forms(self) -> Iterator[Form]:
        return self.parse(StringIO(self.text), self.source.name)

    def try_parse_one_form(self) -> Form | None:
        self.slurp_space()
        if (atom := self.read_plain_atom()) is not None:
            return atom
        first = self.getc()
        if not first:
            raise self.unfinished()
        position = Position(self.source, *self.pos)
        if first in _CLOSERS:
            raise error(position, f"this `{first}` has no `{_CLOSERS[first]}` to close")
        if len(self.open_forms) >= DEEPEST_NESTING:
            raise error(position, f"forms are nested more than {DEEPEST_NESTING} deep")
        self.open_forms.append(position)
        handler = self.reader_table.get(first)
        try:
            form = handler(self, first) if handler else self.read_default(first)
        except hy.PrematureEndOfInput:
            raise self.unfinished() from None
        except (SyntaxError, ValueError) as problem:
            raise error(position, getattr(problem, "msg", str(problem))) from None
        self.open_forms.pop()
        return None if form is None else self.fill_pos(form, position.line_and_column)

    def read_plain_atom(self) -> Form | None:
        """Take a short cut to what `read_default` would give, if no reader macro has changed the syntax."""
        found = _PLAIN_ATOM.match(self.text, self.index)
        if not found or found[0][0] in self.reader_table or len(self.ends_ident) > len(self.NON_IDENT):
            return None
        word = found[0]
        self.index = found.end()
        line, end = self.pos
        atom = Symbol(word, from_parser=True) if found[1] else int.__new__(Integer, word)
        start = end - len(word) + 1
        atom._start_line = atom._end_line = line
        atom._start_column, atom._end_column = start, end
        atom.position = Position(self.source, line, start)
        return atom

    def fill_pos(self, model: Form, start: tuple[int, int]) -> Form:
        model.start_line, model.start_column = start
        model.end_line, model.end_column = self.pos
        if isinstance(model, Expression):
            for part in model:  # such as the `quote` of 'x, which has no text of its own
                if not hasattr(part, "position"):
                    self.fill_pos(part, start)
        return at(Position(self.source, *start), model)

    def unfinished(self) -> CompileError:
        position = self.open_forms[-1]
        opener = self.source.lines[position.line - 1][position.column - 1]
        return error(position, f"the file ends before this `{opener}` is closed", kind="unfinished")

    def refuse(self, message: str, hint: str = "", kind: Kind | None = None) -> CompileError:
        return error(self.open_forms[-1], message, hint, kind=kind)

    def read_default(self, key: str) -> Form:
        """Read a symbol, a number or a prefixed string, whose first character is `key`."""
        start = self.index
        word = key + self.read_ident()
        if not (word.isascii() and word.isprintable()):
            for character in filter(is_stray, word):
                raise self.refuse(f"stray character {described(character)}")
        if decimal := re.fullmatch(_DECIMAL, word):
            self.check_digits(word)
            if re.match(r"[-+]?0[0-9]", word):
                digits = decimal[1].lstrip("+-0") or "0"
                self.log.warn(
                    self.open_forms[-1],
                    f"`{word}` is decimal, despite its leading zero",
                    hint=f"octal is written #o{digits}",
                )
            return Integer(int(decimal[1]))
        has_prefix = self.peekc() == '"' and set(word) <= set("bfrt")
        if not has_prefix and "." not in word and (word[0].isalpha() or re.fullmatch(_HY_ONLY_NUMBER, word)):
            return symbol(word)
        if re.fullmatch(_NUMBERED_NAME, word) and self.peekc() != '"':
            return symbol(word)
        if self.peekc() == '"' and not has_prefix:
            raise self.refuse(f'`{word}` needs a space before the `"`')
        self.index = start
        form = super().read_default(key)
        return form if isinstance(form, Symbol | Expression) else _spelled(form, word)

    def check_digits(self, number: str) -> None:
        if len(number) > _MAX_DIGITS:
            raise self.refuse(f"this number has more than {_MAX_DIGITS:,} digits")

    def read_dereference(self, key: str) -> Form:
        if self.peekc().strip() in ("", ")", "="):
            return symbol(key + self.read_ident())
        return Expression([symbol("@"), self.parse_one_form()])

    def read_sharp(self, key: str) -> Form | None:
        """Read what follows `#`: a reader macro, a comment, a function, a character or a number."""
        start, tag = self.index, self.read_ident(just_peeking=True)
        if self.find_reader_macro and (macro := self.find_reader_macro(tag)):
            self.index += len(tag)
            return macro(self, self.open_forms[-1])
        match self.getc():
            case "|":
                self.skip_block_comment()
                return None
            case "'":
                return Expression([symbol("function"), self.parse_one_form()])
            case "/":
                return _spelled(Integer(self.character_code(self.getc())), self.text[start - 1 : self.index])
            case "\\":
                return _spelled(Integer(self.read_named_character()), self.text[start - 1 : self.index])
        self.index = start
        if number := re.fullmatch(_RADIX, word := self.read_ident()):
            self.check_digits(word)
            radix = _RADIXES[number[1].lower()]
            try:
                return _spelled(Integer(int(number[2], radix)), key + word)
            except ValueError:
                raise self.refuse(f"`#{word}` is not a number in base {radix}") from None
        if word and word not in self.reader_macros:
            hint = "`defreader` or `(require ... :readers [...])` must come in an earlier top-level form"
            unknown = self.refuse(
                f"reader macro '#{word}' is not defined", hint, kind="undefined reader macro"
            )
            raise CompileError([*self.log.errors, *unknown.diagnostics])  # one of those may say why
        self.index = start
        return self.tag_dispatch(key)

    def skip_block_comment(self) -> None:
        depth = 1
        for bracket in _COMMENT_BRACKET.finditer(self.text, self.index):
            depth += 1 if bracket[0] == "#|" else -1
            if depth == 0:
                self.index = bracket.end()
                return
        raise self.refuse("the file ends before this `#|` is closed", kind="unfinished")

    def read_named_character(self) -> int:
        for prefix, shift in _SHIFT_KEYS.items():
            if self.text[self.index : self.index + len(prefix)].lower() == prefix:
                self.index += len(prefix)
                return shift(self.read_named_character())
        name = self.getc()
        if name.isalnum():
            name += self.read_ident()
        if len(name) <= 1:
            return self.character_code(name)
        if name.lower() not in _CHARACTERS:
            raise self.refuse(f"no character is called `{name}`", f"the names are {', '.join(_CHARACTERS)}")
        return _CHARACTERS[name.lower()]

    def character_code(self, character: str) -> int:
        if not character:
            raise self.refuse("the file ends in the middle of a character")
        return character_code(character, self.open_forms[-1])


def _spelled(form: Form, spelling: str) -> Form:
    """Let a number print as it was written."""
    if isinstance(form, Integer) and spelling.isprintable() and spelling.isascii() and " " not in spelling:
        form.spelling = spelling
    return form
