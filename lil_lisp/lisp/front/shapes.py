"""Match a form against the shape that it should have, written with Hy's model patterns."""

from functools import cached_property
from typing import Any

from funcparserlib.parser import NoParseError, Parser, many, maybe, some
from hy.model_patterns import FORM, STR, SYM, whole
from hy.models import Expression, List

from lap.syntax.diagnostics import CompileError, error
from lap.syntax.forms import Form, at, name_of, position_of
from lap.syntax.printer import brief

__all__ = [
    "FORM",
    "FORMS",
    "LIST",
    "PAIRS",
    "STR",
    "SYM",
    "Shape",
    "is_list",
    "malformed",
    "many",
    "maybe",
    "quoted",
]


def is_list(form: Form) -> bool:
    # A macro that builds bindings or parameters in a Python list gives us square brackets.
    return isinstance(form, Expression | List)


def _as_list(form: Form) -> Form:
    return form if is_list(form) else at(position_of(form), Expression())


# Where only a list can stand, `nil` is the empty one, as in Lisp.
LIST: Parser[Any, Any] = some(lambda form: is_list(form) or name_of(form) == "nil") >> _as_list
FORMS = many(FORM)
PAIRS = many(FORM + FORM)


class Shape:
    """The syntax of a form: `patterns` parse it, and `usage` describes it in an error."""

    def __init__(self, usage: str, *patterns: Parser[Any, Any], hint: str = "") -> None:
        self.usage, self.hint, self._patterns = usage, hint, patterns

    @cached_property
    def parser(self) -> Parser[Any, Any]:
        return whole(self._patterns)

    def match(self, form: Form, skip: int = 0) -> tuple[Any, ...]:
        """Parse the items of `form` after the first `skip`, and return one result for each pattern."""
        if is_list(form):
            try:
                return tuple(self.parser.parse(list(form)[skip:]))
            except NoParseError:
                pass
        raise malformed(form, self.usage, self.hint)


def malformed(form: Form, usage: str, hint: str = "") -> CompileError:
    """Make the error for a malformed form. If a standard macro produced it, blame the macro's call."""
    position = position_of(form)
    if macro := position.standard_macro:
        return error(position, f"this `{macro}` is malformed", f"a part of it should be {usage}")
    return error(position, f"expected {usage}, but found {brief(form)}", hint)


def quoted(form: Form, otherwise: str = "this") -> str:
    """Show a form in a message. Use `otherwise` if a standard macro made it, since the user never saw it."""
    return otherwise if position_of(form).standard_macro else brief(form)
