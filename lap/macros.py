"""Hy macros for Lisp LIL and LAP: defining them, calling them, and keeping positions through them."""

import re
import sys
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, redirect_stdout
from copy import copy
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType

import hy
from hy.models import Expression, List, Object, Sequence, Symbol

from lap import hy_adapter
from lap.diagnostics import CompileError, error
from lap.expansions import Expansions
from lap.forms import UNQUOTES, Form, at, expression, head_of, name_of, position_of, symbol, symbols_in
from lap.limits import EXPANDED_FORMS, abandon
from lap.positions import MacroCall, Position

DEEPEST_EXPANSION = 1000
_FORMS_A_CALL = 10  # what a call costs, whatever it makes


@dataclass(frozen=True)
class Macro:
    name: str
    function: hy_adapter.MacroFunction
    is_standard: bool = False


MacroTable = Mapping[str, Macro]


def standard_macros(module: ModuleType) -> dict[str, Macro]:
    """The macros of one of our own modules."""
    names = {
        hy.unmangle(name).replace("_", "-"): function
        for name, function in hy_adapter.macros_in(module).items()
    }
    return {name: Macro(name, function, is_standard=True) for name, function in names.items()}


class Macros:
    """The compile-time world of one program: a Hy module, and the macros defined in it so far."""

    def __init__(
        self,
        table: MacroTable | None = None,
        names: Mapping[str, object] | None = None,
        user_code: bool = True,
    ) -> None:
        # Replaced, never changed, so that whoever keeps it keeps the macros of that moment.
        self.table: MacroTable = table or {}
        self.user_code = user_code
        self.expansions = Expansions()
        self.module = ModuleType("lil_program")
        self.module.__file__ = "<program>"
        self.local_modules = hy_adapter.LocalModules()
        self.template_positions: list[Position] = []
        vars(self.module).update(names or {}, _lil_template=self._place_template)

    def define(self, form: Form) -> None:
        """Run one of the HY_FORMS."""
        head, position = head_of(form), position_of(form)
        if not self.user_code:
            raise error(position, f"`{head}` would run Hy code, which --no-user-code forbids")
        runs_now = head in ("eval-when-compile", "eval-and-compile")
        code = at(position, expression("do" if runs_now else head, *form[1:]).replace(form, recursive=False))
        with self._running(position, f"`{head}` failed"):
            made = hy_adapter.evaluate(self._mark_templates(code), self.module, position.source.name)
        # Hy mangles `a-b` and `a_b` alike, so take a macro's name as it is written where we can.
        written = [form[1]] if head == "defmacro" else [x for x in symbols_in(form) if head == "require"]
        spellings = {hy.mangle(name): str(name) for name in written}
        names = {spellings.get(key) or hy.unmangle(key): function for key, function in made.items()}
        self.table = {**self.table, **{name.lower(): Macro(name, made) for name, made in names.items()}}

    def find(self, form: Form, table: MacroTable | None = None) -> Macro | None:
        """The macro that `form` calls, if it calls one."""
        if not (isinstance(form, Expression) and form):
            return None
        name = name_of(form[0])
        if head_of(form[0]) == ".":  # as after `(require kit)`
            name = ".".join(name_of(part) or "" for part in form[0][1:])
        return (table or self.table).get(name or "") or self.table.get(name or "")

    def expand(self, macro: Macro, form: Form) -> Form:
        """Expand one call, once. A Python list in the result becomes a Hy list, and None the symbol."""
        position = position_of(form)
        call = MacroCall(macro.name, position)
        if call.depth > DEEPEST_EXPANSION:
            raise abandon(position, f"`{macro.name}` is still expanding after {DEEPEST_EXPANSION} levels")
        EXPANDED_FORMS.spend(_FORMS_A_CALL, position)
        with self._running(position, f"`{macro.name}`", macro):
            result = hy_adapter.call_macro(macro.function, list(form)[1:], self.module)
            return _stamp(result, position._replace(call=call), macro.is_standard)

    @contextmanager
    def _running(self, position: Position, what: str, macro: Macro | None = None) -> Iterator[None]:
        """Run Hy code, and turn whatever it raises into a diagnostic."""
        try:
            if macro and macro.is_standard:
                yield
            else:
                # Standard output is the compiled program's alone.
                with (
                    self.local_modules.visible(Path(position.source.name).parent),
                    redirect_stdout(sys.stderr),
                ):
                    yield
        except CompileError:
            raise
        except (Exception, SystemExit) as problem:
            raise _explain(problem, position, what, macro) from None

    def _mark_templates(self, form: Form) -> Form:
        """Make quasiquotes remember their positions, so that an error can point into a macro's template."""
        if not isinstance(form, Expression | List) or head_of(form) == "quote":
            return form
        if head_of(form) == "quasiquote" and len(form) == 2 and isinstance(form[1], Expression):
            return self._marked_template(form[1])
        return hy_adapter.rebuilt(form, [self._mark_templates(item) for item in form])

    def _marked_template(self, template: Form) -> Form:
        """Hy code that builds `template`, with each part that is written out in it at its own position."""
        contents = template
        if isinstance(template, Expression) and head_of(template) not in ("quasiquote", *UNQUOTES):
            contents = Expression([self._marked_item(item) for item in template])
        code = expression("quasiquote", contents)
        if hasattr(template, "position") and head_of(template) not in UNQUOTES:
            self.template_positions.append(position_of(template))
            code = expression("_lil_template", code, len(self.template_positions) - 1)
        return code.replace(template, recursive=False)

    def _marked_item(self, item: Form) -> Form:
        if head_of(item) in UNQUOTES:
            return self._mark_templates(item)
        return expression("unquote", self._marked_template(item)).replace(item, recursive=False)

    def _place_template(self, form: Form, number: int) -> Form:
        return at(self.template_positions[number], form)


def as_form(value: object, position: Position) -> Form:
    """A model for something that a macro has made, at `position` wherever it has none of its own."""
    return _stamp(value, position, keep_arguments=True)


def _stamp(result: object, inherited: Position, keep_arguments: bool) -> Form:
    """Copy a macro's result as models, each with a position that records the call.

    A standard macro's arguments are left alone: nobody needs to hear that an error was inside a `when`.
    """
    own = getattr(result, "position", None)
    if own and keep_arguments:
        return result
    position = own._replace(call=inherited.call) if own else inherited
    if isinstance(result, list | tuple):  # as Hy's sequences are too
        EXPANDED_FORMS.spend(len(result), inherited)
    if isinstance(result, Sequence):
        return at(position, hy_adapter.rebuilt(result, [_stamp(x, position, keep_arguments) for x in result]))
    if isinstance(result, list | tuple):
        return at(position, List([_stamp(item, position, keep_arguments) for item in result]))
    if isinstance(result, Symbol):
        return at(position, symbol(result))
    return at(position, copy(result) if isinstance(result, Object) else hy.as_model(result))


def _explain(problem: BaseException, position: Position, what: str, macro: Macro | None) -> CompileError:
    """A macro blames a form by raising `SyntaxError` with a `form` attribute."""
    frames = traceback.extract_tb(problem.__traceback__)
    if isinstance(problem, SyntaxError) and hasattr(problem, "form"):
        return error(position_of(problem.form, position), f"{what}: {problem.msg}")
    arity = re.search(r"\(\) ((missing|takes) .*)", str(problem))
    if macro and isinstance(problem, TypeError) and arity and frames[-1].name == "call_macro":
        return error(position, f"the macro {what} has the wrong number of arguments: {arity[1]}")
    message = " ".join(str(getattr(problem, "msg", None) or problem).split())
    own = [
        frame for frame in frames if frame.filename == position.source.name or frame.filename.endswith(".hy")
    ]
    notes = [f"raised at {frame.filename}:{frame.lineno}" for frame in own[-1:]]
    if isinstance(problem, SyntaxError) and problem.filename and problem.lineno:
        notes = [f"raised at {problem.filename}:{problem.lineno}"]
    lead = f"the macro {what} failed" if macro else what
    return error(position, f"{lead}: {type(problem).__name__}: {message}", notes=notes)
