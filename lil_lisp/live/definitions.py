"""A live module's definitions, which come in batches. A later one replaces an earlier of its name."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from copy import copy
from pathlib import Path

from hy.models import Expression, List, Symbol

from lap.syntax.diagnostics import Diagnostic
from lap.syntax.forms import Form, at, head_of, is_hy_do, is_none, name_of, position_of
from lap.syntax.log import Log
from lap.syntax.macros import Macro
from lap.syntax.positions import Source
from lap.syntax.printer import one_line
from lil_lisp.lisp.front.checker import DECLARATIONS, Checker
from lil_lisp.lisp.front.module_files import ModuleFile
from lil_lisp.lisp.front.program import Program, load_library
from lil_lisp.lisp.front.tree import Function
from lil_lisp.options import Options
from pdp11.records import record, replace

# The name space, the name, and for a function its parameters' types.
Key = tuple[str, str, str]
_SPACES = {"defun": "function", "defexternal": "function", "defglobal": "value", "defmanifest": "value"}
_GIVE_WAY = ("format", "format-into")  # the standard macros that a Hy macro of the same name replaces
# The attributes of a program that checking more forms may change.
_TABLES = (
    *("types", "values", "field_names", "globals", "handlers", "modules", "in_force", "_own_names"),
    *("_forward_literals", "_enumerations", "_module_names", "_loading", "_lacks_module"),
)


@record(frozen=True)
class Definitions:
    batches: tuple[tuple[Form, ...], ...] = ()
    replaced: frozenset[tuple[int, Key]] = frozenset()  # each with the number of its batch
    companions: tuple[Source, ...] = ()  # files that keep their names to themselves

    def plus(self, forms: list[Form]) -> Definitions:
        """Add a batch. A redefined macro is also replaced where it stood, so that its calls change too."""
        macros = {_macro_name(form): form for form in forms if _macro_name(form)}
        if not macros:
            return replace(self, batches=(*self.batches, tuple(forms)))
        earlier = tuple(
            tuple(macros.get(_macro_name(form), form) for form in batch) for batch in self.batches
        )
        return replace(self, batches=(*earlier, tuple(forms)))

    def gathered(self, options: Options, macros: Mapping[str, Macro]) -> tuple[Definitions, LiveProgram]:
        """Collect the declarations, and start again if any turns out to be replaced by a later one.

        What a macro call defines is known only once the macro has run.
        """
        program = LiveProgram(options, self, macros)
        if program.outdated:
            return replace(self, replaced=self.replaced | program.outdated).gathered(options, macros)
        return self, program

    def checked(
        self, options: Options, macros: Mapping[str, Macro], log: Log
    ) -> tuple[Definitions, LiveProgram]:
        definitions, program = self.gathered(options, macros)
        program.check()
        log.extend(program.log.take())
        log.stop_if_failed()
        return definitions, program


class LastingLog(Log):
    """A log that serves for one entry after another, since a program's checkers keep hold of theirs."""

    def take(self) -> list[Diagnostic]:
        """Return the diagnostics so far, and forget them."""
        diagnostics = self.diagnostics
        super().__init__()
        return diagnostics


class LiveProgram(Program):
    """A program made of batches, which skips replaced definitions and notes newly outdated ones."""

    log: LastingLog

    def __init__(self, options: Options, definitions: Definitions, macros: Mapping[str, Macro]) -> None:
        log = LastingLog()
        self.in_force: dict[Key, tuple[int, Form]] = {}
        self.outdated: set[tuple[int, Key]] = set()
        self._replaced, self._batch = definitions.replaced, -1
        super().__init__(options, log, load_library(options, log))
        self._own_names = {key[1] for batch in definitions.batches for x in batch for key, _ in pieces(x)}
        self._offered: Mapping[str, Macro] = {}
        self._given_way: dict[str, Macro] = {}
        self.offer(macros)
        for self._batch, forms in enumerate(definitions.batches):
            self.gather(list(forms))
        for source in definitions.companions:
            if (file := ModuleFile(Path(source.name))).identity not in self.modules:
                self.add_module(file, source, options)

    @contextmanager
    def tentatively(self, log: Log) -> Iterator[None]:
        """Let the body check more forms, and undo that if it fails. Its warnings are moved to `log`."""
        self.log.take()  # whatever a look at a macro call has left
        saved = {name: copy(getattr(self, name)) for name in _TABLES}
        saved["functions"] = {name: list(overloads) for name, overloads in self.functions.items()}
        try:
            yield
        except BaseException:
            vars(self).update(saved, pending_checks=[], final_checks=[])
            self.unchecked_bodies = {x: check for x, check in self.unchecked_bodies.items() if x.in_library}
            raise
        finally:
            diagnostics = self.log.take()
        log.extend(diagnostics)

    def enter(self, batch: int, key: Key, piece: Form) -> None:
        """Declare one thing, and put it in force."""
        self.in_force[key] = batch, piece
        self._own_names.add(key[1])
        super().declare(Checker(self, self.macros.table), piece)

    def offer(self, macros: Mapping[str, Macro]) -> None:
        """Bring the surrounding Hy macros into scope. Lisp LIL's macros and the module's names win."""
        table = {**self.macros.table, **self._given_way}
        ours = {name: x for name, x in table.items() if x is not self._offered.get(name)}
        self._offered = {name: macro for name, macro in macros.items() if name not in self._own_names}
        yielding = [name for name in _GIVE_WAY if name in self._offered and name in ours]
        self._given_way = {name: ours.pop(name) for name in yielding if ours[name].is_standard}
        self.macros.table = {**self._offered, **ours}

    def callable_named(self, name: str) -> list[Function]:
        """List the overloads that Python may call: the module's own, newest first, and then used ones."""
        own, standard = self.functions.get(name, []), self.standard.functions.get(name, [])
        used = [each() for each in self.functions_named(name) if each not in own and each not in standard]
        for function in used:
            self.need(function, function.position)
        return [*(function() for function in reversed(own)), *used]

    def declare(self, checker: Checker, form: Form) -> None:
        found = list(pieces(form)) if self._batch >= 0 else []
        if not found:
            super().declare(checker, form)
        for key, piece in found:
            if (self._batch, key) in self._replaced:
                continue
            if (earlier := self.in_force.get(key, (self._batch,))[0]) != self._batch:
                self.outdated.add((earlier, key))
                continue
            self.in_force[key] = self._batch, piece
            with self.log.recovering():
                super().declare(checker, piece)


def _macro_name(form: Form) -> str | None:
    return name_of(form[1]) if head_of(form) == "defmacro" and len(form) > 1 else None


def pieces(form: Form) -> Iterator[tuple[Key, Form]]:
    """Split a declaration into one for each thing that it defines, each with its key."""
    head = head_of(form) or ""
    if not head.startswith("def") or head in ("defmacro", "defreader") or len(form) < 2:
        return
    is_plural = head == "defglobal" or (head == "defmanifest" and not isinstance(form[1], Symbol))
    for heading in list(form)[1 : None if is_plural else 2]:
        parameters = form[2] if _SPACES.get(head) == "function" and len(form) > 2 else ()
        typed = [each for each in parameters if head_of(each)] if isinstance(parameters, Expression) else []
        types = [one_line(each[1]) for each in typed if len(each) > 1]
        key = _SPACES.get(head, head), name_of(heading) or head_of(heading) or "", " ".join(types).lower()
        yield key, at(position_of(form), Expression([form[0], heading])) if is_plural else form


def is_declaration(form: Form, program: LiveProgram) -> bool:
    """Tell whether a form is a declaration, or a macro call whose expansion begins with one."""
    first = next(top_level_forms(form, program), None)
    if (head := head_of(first)) in ("use", "provide"):
        return not program.has_function_or_field(head or "")
    return head in (*DECLARATIONS, "include") or program.macros.is_definition(first)


def top_level_forms(form: Form, program: LiveProgram) -> Iterator[Form]:
    """Expand the module's macros in a top-level form, and flatten its sequences."""
    checker = Checker(program, program.macros.table)
    with Log().recovering():
        while (macro := checker.macro_of(form)) and not macro.is_standard:
            form = checker.expand_once(form)
    is_headed = head_of(form) == "progn" or is_hy_do(form)
    if is_headed or isinstance(form, List):
        for each in list(form)[is_headed:]:
            yield from top_level_forms(each, program)
    elif not is_none(form):
        yield form
