"""A module's top level: collect the declarations in one reading, and resolve each when it is needed."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

import hy  # noqa: F401  (lets Python import Hy modules)
from hy.models import List

import lil_lisp.lisp.front.forms  # noqa: F401  (fills SPECIAL_FORMS)
import lil_macros
from lap.syntax.diagnostics import error
from lap.syntax.forms import Form, at, expression, head_of, is_hy_do, is_none, name_of, position_of, symbol
from lap.syntax.log import Log
from lap.syntax.macros import Macro, Macros, MacroTable, standard_macros
from lap.syntax.positions import NOWHERE, Position, Source
from lap.syntax.printer import brief
from lap.syntax.reader import each_form
from lap.syntax.sources import OpenFiles
from lil_lisp.lisp.front import declarations
from lil_lisp.lisp.front.checker import DECLARATIONS, SPECIAL_FORMS, Checker
from lil_lisp.lisp.front.hints import declaration_hint
from lil_lisp.lisp.front.library_forms import library_forms
from lil_lisp.lisp.front.module_files import LIBRARY_FOLDER, ModuleFile
from lil_lisp.lisp.front.namespaces import Namespace, Provisions, ambiguous
from lil_lisp.lisp.front.provisions import provide
from lil_lisp.lisp.front.queries import QUERIES
from lil_lisp.lisp.front.shapes import STR, SYM, Shape, many
from lil_lisp.options import Options

if TYPE_CHECKING:
    from lil_lisp.lisp.front.program import Program

_INCLUDE = Shape('(include "file")', STR)
_USE = Shape(
    "(use name...)", many(SYM), hint="a module's name has no quotes and no .lil, as in (use strings)"
)
_PROVIDE = Shape("(provide name...)", many(SYM))


class Module(Namespace):
    """One source with the files that it includes: its names, its macros, and the checks still to be run."""

    def __init__(
        self, name: str, program: Program, options: Options, standard: Provisions, is_library: bool
    ) -> None:
        super().__init__(name, standard)
        self.program, self.is_library = program, is_library
        self.log: Log = program.log
        self.options: Options = options
        folder = LIBRARY_FOLDER if is_library else None
        self.macros = Macros(standard_macros(lil_macros), QUERIES, options.user_code, folder)
        self.forms: list[Form] = []
        self.provisions = Provisions(name)
        # Deferred work, in the order in which `check_declarations` does it.
        self.pending_checks: list[Callable[[], object]] = []
        self.final_checks: list[Callable[[], object]] = []
        self._local_macros: list[tuple[Form, MacroTable]] = []  # each with its defining form
        self._open_files = OpenFiles()
        constants = options.constants
        self.gather([expression("defmanifest", at(NOWHERE, symbol(name)), x) for name, x in constants])
        self.overrides = dict(constants)

    def read(self, source: Source) -> None:
        self.forms = self._read_file(source)

    def check_declarations(self) -> None:
        """Resolve every declaration. The bodies of the functions are left for the program to check."""
        jobs, self.pending_checks, self.final_checks = (*self.pending_checks, *self.final_checks), [], []
        for job in jobs:
            with self.log.recovering():
                job()

    def _read_file(self, source: Source, named_at: Position = NOWHERE) -> list[Form]:
        with self._open_files.reading(source, named_at):
            forms = []
            for form in (
                library_forms(source)
                if self.is_library
                else each_form(source, self.log, self.macros.reader_macro)
            ):
                forms.append(form)
                self.gather([form])
        return forms

    def gather(self, forms: list[Form]) -> None:
        """Process top-level forms: run macro definitions, expand macro calls, and enter declarations."""
        for form in forms:
            with self.log.recovering():
                self._gather_form(form)

    def declare(self, checker: Checker, form: Form) -> None:
        """Enter one declaration. A live module overrides this to skip those that it has replaced."""
        declarations.declare(checker, form)

    def define_macros(self, form: Form, is_local: bool = False) -> MacroTable:
        """Run a Hy form and return the macros that it defines. It runs once, however often it is checked."""
        if (
            head_of(form) == "defmacro"
            and len(form) > 1
            and name_of(form[1]) in (*SPECIAL_FORMS, *DECLARATIONS)
        ):
            raise error(position_of(form[1]), f"`{form[1]}` is a special form, and cannot be a macro")
        if not is_local:
            return self.macros.define(form)
        for definition, table in self._local_macros:
            if definition is form:
                return table
        table = self.macros.define(form, is_local)
        self._local_macros.append((form, table))
        return table

    def _gather_form(self, form: Form) -> None:
        head, checker = head_of(form), self.program.checker_for(self)
        if head in DECLARATIONS:
            self.declare(checker, form)
        elif self.macros.is_definition(form):
            self.define_macros(form)
        elif head == "include":
            self._include(form)
        elif head == "progn":
            self.gather(list(form)[1:])
        elif isinstance(form, List):
            self.gather(list(form))
        elif is_hy_do(form) and self.macros.table["do"].is_standard:
            self.gather(list(form)[1:])
        elif is_none(form):
            pass
        elif (expansion := checker.expand_once(form)) is not None:
            self._gather_form(expansion)
        elif head == "use":  # after macros, since a program may have its own `use` and `provide`
            checker.each(_USE.match(form, 1)[0], self._use)
        elif head == "provide":
            (words,) = _PROVIDE.match(form, 1)
            self.final_checks.append(lambda: checker.each(words, lambda word: provide(self, word)))
        else:
            hint = declaration_hint(form)
            raise error(
                position_of(form), f"expected a declaration, but found {brief(form)}", hint, kind="undefined"
            )

    def _include(self, form: Form) -> None:
        (name,), position = _INCLUDE.match(form, 1), position_of(form)
        path = Path(position.source.name).parent / str(name)
        file = ModuleFile(LIBRARY_FOLDER.parent / path, True) if self.is_library else ModuleFile(path)
        forms = self._read_file(file.read(position), position)
        self.program.expansions.record(form, "include", at(position, expression("progn", *forms)))

    def _use(self, word: Form) -> None:
        provisions = self.program.module_named(str(word), position_of(word), self).provisions
        if provisions not in self.used:
            self.used.append(provisions)
            self.field_names |= provisions.field_names
            for name in [*provisions.macros, *provisions.functions]:
                self._use_operator(name)

    def _use_operator(self, name: str) -> None:
        """Enter a used macro in the table, unless the module has its own. A clash is an error if called."""
        providers = [each for each in self.used if name in each.macros or name in each.functions]
        meanings = {each.macros.get(name) for each in providers}
        current = self.macros.table.get(name)
        if meanings == {None} or (current and not current.is_standard and not current.home):
            return

        def refuse(*_: Form) -> None:
            raise ambiguous(name, self.program.expanding_at, providers)

        only = meanings.pop() if len(meanings) == 1 else None
        self.macros.table = {**self.macros.table, name: only or Macro(name, refuse, home=self)}
