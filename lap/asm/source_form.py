"""Read LAP's source form, `LAP part; part END`, as the s-expressions that it stands for."""

import re
from collections.abc import Callable
from typing import Any

from funcparserlib.parser import NoParseError, Parser, finished, forward_decl, many, maybe, some
from hy.models import Expression, Integer

from lap.syntax.diagnostics import CompileError, error
from lap.syntax.forms import Form, at, expression, head_of, position_of, symbol
from lap.syntax.limits import count_tokens
from lap.syntax.log import Log
from lap.syntax.operations import DIRECTIVES, OPERATIONS, REGISTERS
from lap.syntax.positions import Position, Source
from lap.syntax.reader import read_forms
from lap.syntax.sources import described
from lap.syntax.spelling import suggestion
from pdp11.records import record, replace

_TYPES = {"integer", "octal", "boolean", "symbol", "real", "long"}
_KEYWORDS = {"end", "begin", "function", "global"}
_TOKEN = re.compile(
    r"""(?P<blank>[ \t\f\v\n]+|%[^\n]*)
      | (?P<number>0[oxb][0-9a-f]+|[0-9]+q|[0-9]+\.?)(?![\w$.])
      | (?P<character>\#[/\\](?:(?:control-|meta-)*(?:[a-z]+|.)))
      | (?P<name>[a-z_$.][\w$.]*)
      | (?P<string>"(?:[^"\\\n]|\\.)*")
      | (?P<mark>[-+*#@(),;:'])""",
    re.VERBOSE | re.IGNORECASE | re.ASCII,
)


@record(frozen=True)
class _Token:
    kind: str
    text: str
    position: Position
    is_spaced: bool  # from the token before, since a space may separate fields
    starts_field: bool = False  # a sign with a space before it and none after


def read_source_form(source: Source, log: Log) -> list[Form]:
    count_tokens(source.text, source, _TOKEN)
    tokens = _tokens(source)
    grammar = _grammar(log)
    try:
        return grammar.parse(tokens)
    except NoParseError as problem:
        if problem.state.max >= len(tokens):
            raise error(tokens[-1].position, "the file ends before its `END`", kind="unfinished") from None
        token = tokens[problem.state.max]
        raise error(token.position, f"did not expect `{token.text}` here", "a `;` ends each part") from None


def _tokens(source: Source) -> list[_Token]:
    tokens, index, line, line_start, is_spaced = [], 0, 1, 0, True
    text = source.text
    while index < len(text):
        position = Position(source, line, index - line_start + 1)
        if not (found := _TOKEN.match(text, index)):
            raise error(position, _lexical_error(text[index : index + 20]))
        kind, index = found.lastgroup or "", found.end()
        if kind != "blank":
            starts_field = is_spaced and not text[index : index + 1].isspace()
            spelling = found[0].lower() if kind == "name" else found[0]
            tokens.append(_Token(kind, spelling, position, is_spaced, starts_field))
        elif "\n" in found[0]:
            line, line_start = line + found[0].count("\n"), found.start() + found[0].rindex("\n") + 1
        is_spaced = kind == "blank"
    return tokens


def _lexical_error(text: str) -> str:
    if not (text[0].isascii() and text[0].isprintable()):
        return f"stray character {described(text[0])}"
    return "this string is not closed" if text[0] == '"' else f"cannot read `{text.split()[0]}`"


def _literal(token: _Token) -> Form:
    """Convert a literal token to a form. Strings and characters are read as they are in s-expressions."""
    try:
        if token.kind != "number":
            return at(token.position, read_forms(replace(token.position.source, text=token.text), Log())[0])
        text = token.text.lower().rstrip(".")
        radix = 10 if text.isdigit() else 0  # 0 takes the radix from a prefix
        value = int(text[:-1], 8) if text.endswith("q") else int(text, radix)
        return at(token.position, Integer(value))
    except CompileError as problem:
        raise error(token.position, problem.diagnostics[0].message) from None
    except ValueError:
        raise error(token.position, f"`{token.text[:20]}` is not a number") from None


Rule = Parser[_Token, Any]


def _token(test: Callable[[_Token], bool]) -> Rule:
    return some(test)


def _exactly(text: str, test: Callable[[_Token], bool] = lambda token: True) -> Rule:
    """Make a rule that accepts one keyword or punctuation mark."""
    return _token(lambda token: token.kind in ("mark", "name") and token.text == text and test(token))


def _form(token: _Token, *items: Form) -> Form:
    return at(token.position, expression(*items))


def _symbol(token: _Token) -> Form:
    return at(token.position, symbol(token.text))


def _operand_rule() -> Rule:
    name = (
        _token(lambda t: t.kind == "name" and t.text not in _KEYWORDS and t.text not in REGISTERS) >> _symbol
    )
    register = _token(lambda t: t.kind == "name" and t.text in REGISTERS) >> _symbol
    literal = _token(lambda t: t.kind in ("number", "string", "character")) >> _literal
    string = _token(lambda t: t.kind == "string") >> _literal
    opener, closer = -_exactly("("), -_exactly(")")
    datum, field, factor = forward_decl(), forward_decl(), forward_decl()

    # datum = literal | - literal | name | ( datum... )
    negative = -_exactly("-") + literal >> (lambda n: Integer(-n) if isinstance(n, Integer) else n)
    word = _token(lambda t: t.kind == "name") >> _symbol
    datum.define(
        literal | negative | word | opener + many(datum + -maybe(_exactly(","))) + closer >> Expression
    )

    # factor = literal | RAD50 ( string ) | name | ' datum | - factor | ( field )
    factor.define(
        literal
        | _exactly("'") + datum >> (lambda x: _form(x[0], "quote", x[1]))
        | opener + _exactly("quote") + datum + closer >> (lambda x: _form(x[0], "quote", x[1]))
        | _exactly("rad50") + opener + string + closer >> (lambda x: _form(x[0], "rad50", x[1]))
        | name
        | _exactly("-") + factor >> (lambda x: _form(x[0], "-", x[1]))
        | opener + field + closer
    )
    # field = term { (+ | -) term }      term = factor { * factor }
    term = factor + many(-_exactly("*") + factor) >> (
        lambda x: expression("*", x[0], *x[1]) if x[1] else x[0]
    )
    sign = _exactly("+") | _exactly("-", lambda token: not token.starts_field)
    addend = sign + term >> (lambda x: x[1] if x[0].text == "+" else _form(x[0], "-", x[1]))
    field.define(term + many(addend) >> (lambda x: expression("+", x[0], *x[1]) if x[1] else x[0]))

    # operand = [@] ( R | (R) | (R)+ | -(R) | #field | field | field(R) )
    indexed = -_exactly("(", lambda token: not token.is_spaced) + register + closer
    direct = (
        register
        | opener + register + closer + maybe(_exactly("+"))
        >> (lambda x: expression("post+" if x[1] else "@", x[0]))
        | -_exactly("-") + opener + register + closer >> (lambda r: expression("pre-", r))
        | _exactly("#") + field >> (lambda x: _form(x[0], "imm", x[1]))
        | field + maybe(indexed) >> (lambda x: x[0] if x[1] is None else expression("index", *x))
    )
    return _exactly("@") + direct >> (lambda x: _form(x[0], "@", x[1])) | direct


def _grammar(log: Log) -> Rule:
    name = _token(lambda t: t.kind == "name" and t.text not in _KEYWORDS)
    comma, opener, closer = -maybe(_exactly(",")), -_exactly("("), -_exactly(")")
    semicolons = -many(_exactly(";"))
    names = name + many(comma + name) >> (lambda x: [x[0], *x[1]])
    type = _token(lambda t: t.kind == "name" and t.text in _TYPES)
    number = _token(lambda t: t.kind == "number")
    body = forward_decl()

    # declaration = (type | GLOBAL) name, ... ;
    declarations = many((type | _exactly("global")) + names + semicolons >> list)
    # ending = END [( number )] [name]
    ending = _exactly("end") + maybe(opener + number + closer) + maybe(name) >> (lambda x: _Ending(*x))
    # procedure = [type] FUNCTION name [( name, ... )] ; declaration... body ending
    parameters = maybe(opener + maybe(names) + closer)
    procedure: Rule = (
        maybe(type) + -_exactly("function") + name + parameters + semicolons + declarations + body + ending
    )
    # block = BEGIN [( number )] declaration... body ending
    block = _exactly("begin") + maybe(opener + number + closer) + semicolons + declarations + body + ending
    # instruction = name operand, ... | number
    instruction = name + many(_operand_rule() + comma) >> (lambda x: _form(x[0], _symbol(x[0]), *x[1]))
    word = (number | opener + number + closer) >> (lambda token: _form(token, _literal(token)))

    # part = { name : } [procedure | block | instruction]
    labels = many(name + -_exactly(":"))
    action = procedure >> (lambda x: _function(log, *x)) | block >> list | instruction | word
    part = labels + maybe(action) >> (lambda x: _part(log, *x))
    # body = part { ; part }
    body.define(
        part + many(-_exactly(";") + part) >> (lambda x: [form for each in [x[0], *x[1]] for form in each])
    )
    return -_exactly("lap") + body + -_exactly("end") + semicolons + -finished


@record(frozen=True)
class _Ending:
    """An `END`, with the depth and the name that may follow it."""

    word: _Token
    depth: _Token | None
    name: _Token | None

    def check(self, log: Log, names: list[_Token], depth: _Token | None) -> None:
        if self.name and self.name.text not in [each.text for each in names]:
            opened = f"`{names[-1].text}`" if names else "a block with no label"
            log.record(error(self.name.position, f"this `END {self.name.text}` closes {opened}"))
        if self.depth and depth and _literal(self.depth) != _literal(depth):
            log.record(error(self.depth.position, f"`END ({self.depth.text})` closes `BEGIN ({depth.text})`"))


def _typed_names(declarations: list[list[Any]]) -> list[tuple[_Token, _Token]]:
    """Pair each declared name with its type. GLOBAL names are left out, since the linker places them."""
    shared = {name.text for type, names in declarations if type.text == "global" for name in names}
    return [(name, type) for type, names in declarations for name in names if name.text not in shared]


def _function(
    log: Log,
    type: _Token | None,
    name: _Token,
    parameters: list[_Token] | None,
    declarations: list[list[Any]],
    body: list[Form],
    ending: _Ending,
) -> Form:
    ending.check(log, [name], None)
    spellings = [each.text for each in parameters or []]
    declared = [
        (name.text, _form(type, _symbol(name), type.text)) for name, type in _typed_names(declarations)
    ]
    heading = [dict(declared).get(each.text, _symbol(each)) for each in parameters or []]
    if variables := [form for spelling, form in declared if spelling not in spellings]:
        body = [_form(name, "prog", Expression(variables), *body)]
    title = _form(type, _symbol(name), type.text) if type else _symbol(name)
    return _form(type or name, "function", title, Expression(heading), *body)


def _part(log: Log, labels: list[_Token], action: Any) -> list[Form]:
    if isinstance(action, list):
        begin, depth, declarations, body, ending = action
        ending.check(log, labels, depth)
        variables = [_form(type, _symbol(name), type.text) for name, type in _typed_names(declarations)]
        action = _form(begin, "prog", Expression(variables), *body)
    elif action is not None:
        action = _check_operation(action, log)
    return [*map(_symbol, labels), *([] if action is None else [action])]


def _check_operation(instruction: Form, log: Log) -> Form | None:
    """Report an unknown operation, which in the source form cannot be a label, and drop it."""
    head = head_of(instruction)
    if head is None or head in OPERATIONS or head in DIRECTIVES:
        return instruction
    hint = suggestion(head, sorted({*OPERATIONS, *DIRECTIVES})) or "a label ends with a colon"
    log.record(error(position_of(instruction), f"unknown operation `{head}`", hint, kind="undefined"))
    return None
