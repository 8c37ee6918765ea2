"""Hy macros for Lisp LIL and LAP: defining them, calling them, and keeping positions through them."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from copy import copy
from functools import cache, lru_cache, partial
from pathlib import Path
from types import ModuleType
from typing import Protocol

import hy
from hy.models import Expression, List, Object, Sequence, Symbol

from lap.syntax import hy_adapter
from lap.syntax.diagnostics import CompileError, Diagnostic, already_reported
from lap.syntax.expansions import Expansions
from lap.syntax.forms import (
    Form,
    at,
    expression,
    head_of,
    home_of,
    identifier,
    is_hy_form,
    name_of,
    position_of,
    symbol,
    symbols_in,
)
from lap.syntax.hy_adapter import MacroFunction
from lap.syntax.hy_code import Templates, with_hy_numbers
from lap.syntax.limits import EXPANDED_FORMS, abandon
from lap.syntax.macro_errors import check_commas, check_parameters, explain
from lap.syntax.positions import MacroCall, Position
from lap.syntax.reader import LispReader, ReaderMacro
from pdp11.records import record, replace

DEEPEST_EXPANSION = 1000
_FORMS_PER_CALL = 10  # what a call costs, whatever it makes


class Home(Protocol):
    """A module whose macros are called from outside it."""

    macros: "Macros"


@record(frozen=True)
class Macro:
    name: str
    function: MacroFunction
    is_standard: bool = False
    gives_way: bool = False  # to a function or a field that has the name by which it is called
    home: Home | None = None  # the module that defined it, if that is not the caller's

    def exported_by(self, home: Home) -> "Macro":
        return self if self.is_standard or self.home else replace(self, home=home)


MacroTable = Mapping[str, Macro]
FindMacro = Callable[[Form], Macro | None]


@cache
def standard_macros(module: ModuleType) -> MacroTable:
    """The macros of one of our own modules."""
    names = {
        hy.unmangle(name).replace("_", "-"): function
        for name, function in hy_adapter.macros_in(module).items()
    }
    return {name: Macro(name, function, is_standard=True) for name, function in names.items()}


@lru_cache(maxsize=4096)
def spellings(name: str) -> tuple[str, str]:
    """A name as Hy usually writes it, and as Python does. It may have a prefix, as `kit.big?` has."""
    parts = [part and hy.mangle(part) for part in name.split(".")]
    return ".".join(map(_unmangled, parts)), ".".join(parts)


def _unmangled(name: str) -> str:
    try:
        return hy.unmangle(name)
    except (KeyError, ValueError):  # it only looks mangled
        return name


def _failed_already(*_: Form) -> None:
    """Stands for a macro whose definition is wrong, so that its calls add no errors."""
    raise already_reported()


class Macros:
    """One program's compile-time environment: a Hy module, and the macros defined in it so far."""

    def __init__(
        self,
        table: MacroTable | None = None,
        names: Mapping[str, object] | None = None,
        user_code: bool = True,
        folder: Path | None = None,
    ) -> None:
        """Hy modules are imported from `folder`, or by default from beside the form that is being run."""
        self.folder = folder
        # Replaced, never changed, so that whoever keeps it keeps the macros of that moment.
        self.table: MacroTable = table or {}
        self.user_code = user_code
        self.expansions = Expansions(nothing=expression())
        self.module = ModuleType("lil_program")
        self.module.__file__ = "<program>"
        self.local_modules = hy_adapter.LocalModules()
        self.templates = Templates()
        vars(self.module).update(names or {}, **self.templates.names)

    # Defining.

    def is_definition(self, form: Form, table: MacroTable | None = None) -> bool:
        """Is this a form for `define`?"""
        is_taken = head_of(form) in ("defreader", "pragma") and self.find(form, table)
        return is_hy_form(form) and not is_taken

    def define(self, form: Form, is_local: bool = False) -> MacroTable:
        """Run Hy code for its effect, and give the macros that it made. Local ones are not kept here."""
        try:
            return self._define(form, is_local)
        except CompileError:
            if head_of(form) == "defmacro" and len(form) > 1 and (name := name_of(form[1])):
                self.table = {name: Macro(name, _failed_already), **self.table}
            raise

    def _define(self, form: Form, is_local: bool) -> MacroTable:
        head, position = head_of(form), position_of(form)
        self._check_user_code_allowed(head or "", position)
        check_parameters(form)
        runs_now = head in ("eval-when-compile", "eval-and-compile")
        code = expression("do" if runs_now else head, *form[1:]).replace(form, recursive=False)
        before = dict(hy_adapter.macros_in(self.module))
        with self._running(position, f"`{head}` failed"):
            self._evaluate(code, position)
        # Hy mangles `a-b` and `a_b` alike, so take a macro's name as it is written where we can.
        written = [form[1]] if head == "defmacro" else [x for x in symbols_in(form) if head == "require"]
        return self._update_table(before, written, is_local and not runs_now)

    def _evaluate(self, code: Form, position: Position) -> object:
        code = self.templates.marked(with_hy_numbers(code))
        return hy_adapter.evaluate(code, self.module, position.source.name)

    def _update_table(
        self, before: dict[str, MacroFunction], written: list[Form], is_local: bool = False
    ) -> MacroTable:
        """Bring our table up to date with the module's, which Hy code may have changed since `before`."""
        now = hy_adapter.macros_in(self.module)
        if now == before:
            return {}
        as_written = {hy.mangle(name): str(name) for name in written}
        made = {}
        for key, function in list(now.items()):
            if function is not before.get(key):
                name = as_written.get(key) or spellings(key)[0]
                made[name.lower()] = Macro(name, function)
                # A program's own `when` is for the program: later macro bodies still mean Hy's.
                if hy_adapter.is_core_macro(key):
                    del now[key]
        if is_local:
            now.clear()
            now.update(before)
        else:
            deleted = {spellings(key)[0].lower() for key in before.keys() - now.keys()}
            kept = {name: x for name, x in self.table.items() if spellings(name)[0] not in deleted}
            self.table = {**kept, **made}
        return made

    def _check_user_code_allowed(self, name: str, position: Position) -> None:
        if not self.user_code:
            message = f"`{name}` would run Hy code, which --no-user-code forbids"
            raise CompileError([Diagnostic(position, message, kind="refused code", subject=name)])

    # Finding.

    def find(self, form: Form, table: MacroTable | None = None) -> Macro | None:
        """The macro that `form` calls, if it calls one. Those of `table` come first."""
        if not (isinstance(form, Expression) and form and (name := identifier(form[0]))):
            return None
        if (home := home_of(form[0])) and (macro := home.macros.table.get(name)):
            return macro if home.macros is self else macro.exported_by(home)
        table = table or self.table
        if macro := table.get(name) or self.table.get(name):
            return macro
        if name == "do-mac":
            return Macro(name, lambda *body: self._do_mac(form, body), gives_way=True)
        if name.startswith("hy.r.") and len(form[0]) > 4:
            return Macro(".".join(form[0][1:]), lambda *_: self._require_once(form))
        for other in spellings(name):
            if (macro := table.get(other) or self.table.get(other)) and not macro.is_standard:
                return replace(macro, gives_way=True)
        return None

    def _do_mac(self, form: Form, body: tuple[Form, ...]) -> object:
        self._check_user_code_allowed("do-mac", position_of(form))
        return self._evaluate(expression("do", *body).replace(form, recursive=False), position_of(form))

    def _require_once(self, form: Form) -> object:
        self._check_user_code_allowed("hy.R", position_of(form))
        _, _, _, module, *name = form[0]
        return hy_adapter.call_macro(hy_adapter.required_once(module, ".".join(name)), form, self.module)

    def reader_macro(self, tag: str) -> ReaderMacro | None:
        function = hy_adapter.reader_macros_of(vars(self.module)).get(tag)
        return partial(self.call_reader_macro, tag, function) if function else None

    # Calling.

    def call_reader_macro(
        self, tag: str, function: MacroFunction, reader: LispReader, position: Position
    ) -> Form | None:
        with self._running(position, f"the reader macro `#{tag}` failed"), reader.as_current_reader():
            try:
                result = function(reader, tag)
            except hy.PrematureEndOfInput:
                raise reader.unfinished() from None
            return None if result is None else _stamp(result, position, keep_arguments=False)

    def expand(self, macro: Macro, form: Form, find: FindMacro | None = None) -> Form:
        """Expand one call, once. A Python list in the result becomes a Hy list, and None the symbol.

        `find` knows the macros that are in scope at the call, for `hy.macroexpand`.
        """
        if macro.home and macro.home.macros is not self:
            return macro.home.macros.expand(macro, form, find or self.find)
        position = position_of(form)
        call = MacroCall(macro.name, position, macro.is_standard)
        if call.depth > DEEPEST_EXPANSION:
            raise abandon(position, f"`{macro.name}` is still expanding after {DEEPEST_EXPANSION} levels")
        EXPANDED_FORMS.spend(_FORMS_PER_CALL, position)
        before = dict(hy_adapter.macros_in(self.module))
        expander = partial(self._expand_for_macro, find or self.find, position)
        with self._running(position, f"the macro `{macro.name}` failed", macro, expander):
            result = hy_adapter.call_macro(macro.function, form, self.module)
            expansion = _stamp(result, position._replace(call=call), macro.is_standard, macro.home)
        if not macro.is_standard:
            self._update_table(before, [])
            check_commas(expansion, macro.function)
        return expansion

    def _expand_for_macro(
        self, find: FindMacro, position: Position, form: Form, brought: Mapping[str, MacroFunction]
    ) -> Form | None:
        """One step of `hy.macroexpand`, called by the macro at `position`."""
        if not (isinstance(form, Expression) and form and identifier(form[0])):
            return None
        form = as_form(form, position)
        name = form[0] if isinstance(form[0], Symbol) else ".".join(form[0][1:])
        function, own = brought.get(key := hy.mangle(name)), hy_adapter.macros_in(self.module)
        macro = Macro(str(name), function) if function and function is not own.get(key) else find(form)
        return self.expand(macro, form, find) if macro else None

    @contextmanager
    def _running(
        self,
        position: Position,
        lead: str,
        macro: Macro | None = None,
        expander: hy_adapter.Expander | None = None,
    ) -> Iterator[None]:
        """Run Hy code, and turn whatever it raises into a diagnostic that starts with `lead`."""
        try:
            if macro and macro.is_standard:
                yield
            else:
                folder = self.folder or Path(position.source.name).parent
                with hy_adapter.running_in(self.module, expander), self.local_modules.visible(folder):
                    yield
        except CompileError:
            raise
        except (Exception, SystemExit) as problem:
            name = ((macro.is_standard and position.standard_macro) or macro.name) if macro else None
            raise explain(problem, position, lead, name) from None


def as_form(value: object, position: Position) -> Form:
    """Convert a macro's value to a Hy model, giving `position` to whatever has none."""
    return _stamp(value, position, keep_arguments=True)


def _stamp(result: object, inherited: Position, keep_arguments: bool, home: Home | None = None) -> Form:
    """Copy a macro's result as models, each with a position that records the call.

    A standard macro's arguments are left alone: nobody needs to hear that an error was inside a `when`.
    The names that the macro itself has supplied are given its `home`.
    """
    own = getattr(result, "position", None)
    if own and keep_arguments:
        return result
    position = own._replace(call=inherited.call) if own else inherited
    if isinstance(result, list | tuple):  # as Hy's sequences are too
        EXPANDED_FORMS.spend(len(result), inherited)
        items = [_stamp(item, position, keep_arguments, home) for item in result]
        return at(
            position, hy_adapter.rebuilt(result, items) if isinstance(result, Sequence) else List(items)
        )
    if isinstance(result, Symbol):
        word = at(position, symbol(result))
        if home_of(word):
            word.copied_from = result
        elif home and (not own or hasattr(result, "is_in_template")):
            word.home = home
        return word
    return at(position, copy(result) if isinstance(result, Object) else hy.as_model(result))
