"""Match a form against the shape that it should have, written with Hy's model patterns."""

from typing import Any

from funcparserlib.parser import NoParseError, Parser, many, maybe, some
from hy.model_patterns import FORM, STR, SYM, whole
from hy.models import Expression, List

from lap.diagnostics import CompileError, error
from lap.forms import Form, position_of
from lap.printer import brief

__all__ = ["FORM", "FORMS", "LIST", "PAIRS", "STR", "SYM", "Shape", "is_list", "many", "maybe", "misfit"]


def is_list(form: Form) -> bool:
    # A macro that builds bindings or parameters in a Python list gives us square brackets.
    return isinstance(form, Expression | List)


LIST = some(is_list)
FORMS = many(FORM)
PAIRS = many(FORM + FORM)


class Shape:
    """`usage` shows the user what `patterns` match."""

    def __init__(self, usage: str, *patterns: Parser[Any, Any]) -> None:
        self.usage = usage
        self.parser = whole(patterns)

    def match(self, form: Form, skip: int = 0) -> tuple[Any, ...]:
        """The parts of `form`, after its first `skip`."""
        if is_list(form):
            try:
                return tuple(self.parser.parse(list(form)[skip:]))
            except NoParseError:
                pass
        raise misfit(form, self.usage)


def misfit(form: Form, usage: str) -> CompileError:
    return error(position_of(form), f"expected {usage}, but found {brief(form)}")
