"""Hy's REPL, in which a Lisp LIL definition or expression is compiled and run on the PDP-11."""

import builtins
import keyword
import sys
from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

import hy
from hy.models import Expression, Integer, Sequence, String, Symbol

from lap.syntax import hy_adapter
from lap.syntax.diagnostics import CompileError, error
from lap.syntax.forms import Form, head_of, identifier, is_hy_form, name_of, symbols_in
from lap.syntax.log import Log
from lap.syntax.macro_errors import COMMA_HINT, check_parameters, described, shows_hy_internals
from lap.syntax.positions import whole_file
from lap.syntax.printer import one_line
from lap.syntax.reader import FindReaderMacro, LispReader, ReaderMacro
from lap.syntax.sources import source_from_text
from lil_lisp.lisp.front.checker import DECLARATIONS, SPECIAL_FORMS, YIELDING_FORMS
from lil_lisp.live.calling import Fault
from lil_lisp.live.definitions import LiveProgram, is_declaration, top_level_forms
from lil_lisp.live.embedding import macros_around
from lil_lisp.live.module import LiveFunction, Module, define
from lil_lisp.live.printing import shown_for_hy, written
from lil_lisp.live.reading import Code
from pdp11.records import record

_PRELUDE = "(import lil) (require lil [deflil lap])"
_NAME = "<repl>"
# Nobody takes these for Lisp LIL, so there is no need to say that Hy ran them.
_HY_STATEMENTS = ("setv", "defn", "defclass", "defmacro", "defreader", "deflil", "import", "require", "del")


@record(frozen=True)
class _ForHy:
    """A form is left to Hy. If it was tried as Lisp LIL and looks like it, `problem` is why that failed."""

    problem: CompileError | None = None
    is_doubtful: bool = False  # if Hy fails too, it was more likely meant as Lisp LIL
    has_hy_variable: bool = False


def _read(text: str, reader_macro: FindReaderMacro | None) -> Iterator[tuple[Form, str]]:
    """Yield each form with its source text."""
    reader, start = LispReader(source_from_text(_NAME, text), Log(), reader_macro), 0
    for form in reader.forms():
        yield form, reader.text[start : reader.index]
        start = reader.index


def _is_unfinished(problem: CompileError) -> bool:
    return problem.diagnostics[0].kind == "unfinished"


def is_complete(text: str, reader_macro: FindReaderMacro | None = None) -> bool:
    try:
        list(_read(text, reader_macro))
    except CompileError as problem:
        return not _is_unfinished(problem)
    return True


class Repl(hy.REPL):
    """The prompt. Its Lisp LIL lives in one module, which Hy knows as `machine`."""

    def __init__(self, *code: Code, **options: Any) -> None:
        """With files, the target is the one that a build of them would have. With none, it is `bare`."""
        super().__init__(locals={"__name__": "__main__"}, output_fn=shown_for_hy)
        self.ps1, self.ps2 = "lil> ", "...  "
        self._handed_over, self._is_lisp_mistake = _ForHy(), False
        hy.eval(hy.read_many(_PRELUDE), self.locals, module=self.module)
        self.machine = Module(
            *code,
            name="machine",
            _macros=lambda: macros_around(self.locals, {}),
            _usual_target="unix" if code else "bare",
            _warn=partial(print, file=sys.stderr),
            **options,
        )
        self.locals["machine"], self.session = self.machine, self.machine._session
        self.announce(0)
        for binary in self.session.loader.foreign.binaries:
            names = [each.name for each in binary.symbols if each.exported and each.section != "external"]
            print(f"{binary.name} has the link names {' '.join(names)}" if names else binary.name)

    def banner(self) -> str:
        settings = self.session.settings
        computer = f"a PDP-{settings.model.name} ({settings.target})"
        return f"Lisp LIL on {computer}, in Hy {hy.__version__}. Control-D leaves."

    def runsource(self, source: str, filename: str = "<stdin>", symbol: str = "exec") -> bool:
        read: list[tuple[Form, str]] = []
        forms: Iterable[tuple[Form, str]] = read
        try:
            read.extend(_read(source, self.reader_macro))
        except CompileError as problem:
            if _is_unfinished(problem):
                return True
            if not any(head_of(form) in ("defreader", "require") for form, _ in read):
                # Hy's reader may know better, and will say so if it does not.
                return super().runsource(source, filename, symbol) or self.credit_hy(_ForHy())
            forms = _read(source, self.reader_macro)  # the rest may be readable once those have run
        try:
            for form, text in forms:
                if verdict := self.run_as_lisp_lil(form):
                    self.run_as_hy(form, text, verdict)
        except (CompileError, Fault) as problem:
            self.start_line()
            print(problem, file=sys.stderr)
        return False

    def reader_macro(self, tag: str) -> ReaderMacro | None:
        """Find a reader macro that was defined at the prompt, or in a file that the module has read."""
        macros = self.session.program.macros
        if function := hy_adapter.reader_macros_of(self.locals).get(tag):
            return partial(macros.call_reader_macro, tag, function)
        return macros.reader_macro(tag)

    def showtraceback(self) -> None:
        """Show a compile error or a fault without a Python traceback."""
        problem, verdict = sys.exc_info()[1], self._handed_over
        if isinstance(problem, CompileError | Fault):
            self.start_line()
            print(problem, file=sys.stderr)
        elif verdict.is_doubtful and not verdict.has_hy_variable:
            self._is_lisp_mistake = True
        elif not self.explained(problem):
            super().showtraceback()

    def showsyntaxerror(self, *arguments: Any, **options: Any) -> None:
        if self._handed_over.is_doubtful:
            self._is_lisp_mistake, self.print_last_value = True, False
        elif not self.explained(sys.exc_info()[1]):
            super().showsyntaxerror(*arguments, **options)

    def explained(self, problem: BaseException | None) -> bool:
        """Show one of Hy's errors in our words, if Hy's own would show the state of its parser."""
        if problem is None or not shows_hy_internals(problem):
            return False
        self.print_last_value = False
        print(error(whole_file(_NAME), *described(problem)), file=sys.stderr)
        return True

    def start_line(self) -> None:
        if not self.session.console.at_line_start:
            self.session.console.write(b"\n")

    def run_as_hy(self, form: Form, text: str, verdict: _ForHy) -> None:
        """Evaluate a form as Hy. If a doubtful one fails, raise its Lisp LIL error in place of Hy's."""
        check_parameters(form)
        try:
            list(hy.read_many(text))
        except SyntaxError:  # it uses Lisp's notation, such as #o177
            self.locals["_lil_form"] = form
            text = "(hy.eval _lil_form)"
        self._handed_over, self._is_lisp_mistake, self.print_last_value = verdict, False, False
        try:
            super().runsource(text.strip())
        finally:
            self._handed_over = _ForHy()
        if self._is_lisp_mistake and verdict.problem:
            raise verdict.problem
        if head_of(form) not in _HY_STATEMENTS and not is_declaration(form, self.session.program):
            self.credit_hy(verdict)

    def credit_hy(self, verdict: _ForHy) -> bool:
        """Say that Hy has answered, and why Lisp LIL did not. Return False, as for a finished entry."""
        self.start_line()
        sys.stdout.flush()
        reason = f", since as Lisp LIL, {verdict.problem.diagnostics[0].message}" if verdict.problem else ""
        print(f"  ; Hy{reason}", file=sys.stderr)
        return False

    def run_as_lisp_lil(self, form: Form) -> _ForHy | None:
        """Compile and run a form as Lisp LIL, or say that it is for Hy."""
        program = self.session.program
        program.offer(self.session.macros())
        if program.macros.is_definition(form) or head_of(form) in ("quote", "quasiquote", "deflil"):
            return _ForHy()
        if _has_attributes(form, program):
            return _ForHy()
        if head_of(form) in ("use", "provide") and self.hy_knows(form[0]) and not program.macros.find(form):
            return _ForHy()
        if is_declaration(form, program):
            if all(map(is_hy_form, top_level_forms(form, program))) and self.hy_knows_call(form):
                return _ForHy()  # so that both languages have the macros that it defines
            define(self.machine, form)
            self.announce(len(self.session.definitions.batches) - 1)
            return None
        try:
            value, types = self.session.evaluate(form)
        except CompileError as problem:
            if verdict := self.second_chance(form, problem):
                return verdict
            raise
        self.start_line()
        for each, type in zip(value if len(types) > 1 else [value], types, strict=False):
            print(f"{written(each, type)} : {one_line(type.form)}")
        for name in self._repl_results_symbols:
            self.locals[name], value = value, self.locals[name]
        return None

    def second_chance(self, form: Form, problem: CompileError) -> _ForHy | None:
        """Decide whether Hy may try a form that is wrong as Lisp LIL. Not if it has words that Hy lacks."""
        head, words = head_of(form) or "", {word.lower() for word in symbols_in(form)}
        # Python has a `format` too, whose first argument is no destination.
        is_format = head == "format" and {"t", "standard-output"} & {*map(name_of, form[1:2])}
        if any(x.hint == COMMA_HINT for x in problem.diagnostics) or (is_format and "t" not in self.locals):
            return None
        ours, hys = set(self.lisp_names()), {word for word in words if self.hy_knows(word)}
        has_hy_variable = any(hy.mangle(word) in self.locals for word in words - ours)
        has_hy_syntax = _has_hy_syntax(form)
        passes_hy_values = has_hy_syntax and isinstance(self.locals.get(hy.mangle(head or "-")), LiveFunction)
        has_hy_head = head in hys - ours
        if (words & ours) - hys and not (has_hy_head or has_hy_variable or passes_hy_values):
            return None
        if has_hy_syntax:
            return _ForHy()
        return _ForHy(problem, not has_hy_head, has_hy_variable)

    def announce(self, first_batch: int) -> None:
        """Show the definitions of the batches from one on, and give Hy the names of their functions."""
        program = self.session.program
        for space, name, _ in [key for key, (batch, _) in program.in_force.items() if batch >= first_batch]:
            if space == "function":
                mangled = hy.mangle(name)
                is_free = isinstance(self.locals.get(mangled, LiveFunction), LiveFunction | type)
                if is_free and not hasattr(builtins, mangled):
                    self.locals[mangled] = LiveFunction(self.session, name)
                print(f"{name} : {one_line(program.functions[name][-1]().signature.form)}")
            else:
                print(f"{name} : {one_line(program.values[name]().type.form)}" if space == "value" else name)

    def lisp_names(self) -> Iterator[str]:
        program = self.session.program
        standard = [name for name, macro in program.macros.table.items() if macro.is_standard or macro.home]
        yield from (*SPECIAL_FORMS, *YIELDING_FORMS, *DECLARATIONS, *standard, "use")
        yield from (*program.function_names, *program.value_names, *program.field_names, *program.type_names)

    def hy_knows_call(self, form: Form) -> bool:
        name = identifier(form[0]) if isinstance(form, Expression) else None
        return name is not None and ("." in name or self.hy_knows(name))

    def hy_knows(self, word: str) -> bool:
        name = hy.mangle(word) if word.strip(".") else word
        is_macro = name in hy_adapter.macros_in(builtins) or name in hy_adapter.macros_of(self.locals)
        is_value = name in self.locals and not isinstance(self.locals[name], LiveFunction)
        return is_macro or is_value or hasattr(builtins, name) or keyword.iskeyword(name)

    def completions(self, prefix: str) -> list[str]:
        hy_names = hy_adapter.completions(prefix, self.locals)
        return sorted({*hy_names, *(name for name in self.lisp_names() if name.startswith(prefix.lower()))})


def _has_attributes(form: Form, program: LiveProgram) -> bool:
    """Tell whether a form uses Python attributes, other than in a macro's name or compile-time code."""
    if not isinstance(form, Sequence):
        return name_of(form) == "."
    macro = program.macros.find(form)
    if is_hy_form(form) or (macro and macro.name == "do-mac"):
        return False
    return any(_has_attributes(item, program) for item in list(form)[macro is not None :])


def _has_hy_syntax(form: Form) -> bool:
    """Tell whether a form has a list, a dict, a keyword or another literal that Lisp LIL lacks."""
    if isinstance(form, Expression):
        return any(map(_has_hy_syntax, form))
    return not isinstance(form, Symbol | Integer | String)
