"""Explain what went wrong in a macro or its definition, in the terms of the user's source."""

import re
import traceback

import hy
from hy.models import Expression, List

from lap.syntax import hy_adapter
from lap.syntax.diagnostics import CompileError, error
from lap.syntax.forms import Form, head_of, name_of, position_of, symbols_in
from lap.syntax.positions import Position

COMMA_HINT = "Hy unquotes with a tilde: write ~x for ,x and ~@x for ,@x"

_USAGES = {
    "defmacro": "(defmacro name [parameter... #* rest] form...)",
    "defn": "(defn name [parameter...] form...)",
    "fn": "(fn [parameter...] form...)",
    "for": "(for [name iterable] form...)",
    "if": "(if test then else), with all three",
    "import": "(import module), (import module [name...]) or (import module :as name)",
    "let": "(let [name value...] form...)",
    "require": "(require module [name...]), (require module :as name) or (require module :readers [name...])",
    "setv": "(setv name value...)",
}
_PATTERN_ERROR = r"parse error for pattern macro '(.*?)':"
_WRAPPING = r"hy\.errors\.\w+: "
_ATOM = r"hy\.models\.(?!Expression|List|Tuple|Dict|Set)\w+\('?(.*?)'?\)"
_SEQUENCE = r"hy\.models\.\w+\(\[.*\]\)"


def check_parameters(form: Form) -> None:
    """Refuse a `defmacro` whose parameters are written as in Common Lisp."""
    if head_of(form) != "defmacro" or len(form) < 3 or not isinstance(form[2], Expression):
        return
    words = {"&rest": "#*", "&body": "#*", "&optional": ""}
    names = [words.get(name, name) for each in form[2] if (name := name_of(each) or head_of(each))]
    hint = f"write (defmacro {name_of(form[1]) or 'name'} [{' '.join(filter(None, names))}] ...)"
    if any(word.startswith(",") for word in symbols_in(List(form[3:]))):
        hint += f". {COMMA_HINT}"
    raise error(position_of(form[2], position_of(form)), "a macro's parameters go in square brackets", hint)


def check_commas(expansion: Form, macro: hy_adapter.MacroFunction) -> None:
    """Refuse an expansion that has `,x` in it, where `x` is one of the macro's variables."""
    for word in symbols_in(expansion):
        name = word[1:].removeprefix("@") if word.startswith(",") else ""
        if name and hy.mangle(name) in macro.__code__.co_varnames:
            raise error(position_of(word), f"the comma of `{word}` does not unquote", COMMA_HINT)


def explain(problem: BaseException, position: Position, lead: str, macro: str | None) -> CompileError:
    """Turn an exception from Hy code into a diagnostic.

    A macro can blame a particular form by raising `SyntaxError` with a `form` attribute.
    """
    frames = traceback.extract_tb(problem.__traceback__)
    if isinstance(problem, SyntaxError) and hasattr(problem, "form"):
        return error(position_of(problem.form, position), f"{f'`{macro}`' if macro else lead}: {problem.msg}")
    arity = re.search(r"\(\) ((missing|takes) .*)", str(problem))
    if macro and isinstance(problem, TypeError) and arity and frames[-1].name == "call_macro":
        return error(position, f"the macro `{macro}` has the wrong number of arguments: {arity[1]}")
    own = [
        frame for frame in frames if frame.filename == position.source.name or frame.filename.endswith(".hy")
    ]
    notes = [f"raised at {frame.filename}:{frame.lineno}" for frame in own[-1:]]
    if isinstance(problem, SyntaxError) and problem.filename and problem.lineno:
        notes = [f"raised at {problem.filename}:{problem.lineno}"]
    message, hint = described(problem)
    if re.search(_PATTERN_ERROR, str(problem)) and (place := _pattern_error_position(problem, position)):
        return error(place, message, hint)
    return error(position, f"{lead}: {message}", hint, notes)


def _pattern_error_position(problem: BaseException, form: Position) -> Position | None:
    """Where Hy's compiler stopped, if that is in the text of the form that it was given."""
    while problem.__context__ and re.search(_PATTERN_ERROR, str(problem.__context__)):
        problem = problem.__context__
    if not isinstance(problem, SyntaxError) or problem.filename != form.source.name or form.call:
        return None
    place = Position(form.source, problem.lineno or 0, problem.offset or 0)
    return place if place.line_and_column >= form.line_and_column else None


def shows_hy_internals(problem: BaseException) -> bool:
    return isinstance(problem, SyntaxError) and re.search(_PATTERN_ERROR, str(problem)) is not None


def described(problem: BaseException) -> tuple[str, str]:
    """Return a message and a hint for an exception, without Hy's parser state or forms as Python objects."""
    text = str(getattr(problem, "msg", None) or problem).strip()
    message = " ".join((text.splitlines()[-1] if "Traceback (most recent" in text else text).split())
    if mismatch := re.search(_PATTERN_ERROR, message):
        usage = _USAGES.get(mismatch[1])
        return f"Hy's `{mismatch[1]}` is not written like this", f"in Hy code it is {usage}" if usage else ""
    if isinstance(problem, hy_adapter.NotAForm) and (kind := re.search(r"<class '(.*?)'>", message)):
        return f"a Python `{kind[1]}` cannot be part of a program", ""
    message = re.sub(_SEQUENCE, "(...)", re.sub(_ATOM, r"`\1`", message))
    if isinstance(problem, hy_adapter.HyError):  # its class says nothing to the user
        message = re.sub(_WRAPPING, "", message)
    else:
        message = f"{type(problem).__name__}: {message}"
    return message, COMMA_HINT if "hyx_XcommaX" in message else ""
