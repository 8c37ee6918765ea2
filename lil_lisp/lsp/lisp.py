"""Analyse Lisp LIL, by watching the type checker at work."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable
from functools import cached_property
from pathlib import Path

from lap.asm.sections import assemble_sections
from lap.binary import Binary
from lap.syntax.diagnostics import CompileError, already_reported
from lap.syntax.forms import GENSYM, Form, head_of, position_of, symbol
from lap.syntax.log import Log
from lap.syntax.positions import NOWHERE, Position, Source
from lap.syntax.printer import one_line
from lap.syntax.reader import read_forms
from lil_lisp.lisp.back.data import emit_data
from lil_lisp.lisp.front.checker import DECLARATIONS, SPECIAL_FORMS, YIELDING_FORMS, Checker
from lil_lisp.lisp.front.module_files import LIBRARY_FOLDER, find_module
from lil_lisp.lisp.front.modules import Module
from lil_lisp.lisp.front.program import Program, load_library
from lil_lisp.lisp.front.tree import Call, Dereference, Function, Local, Node
from lil_lisp.lisp.front.types import PREDEFINED, pointee_or_self, values_of
from lil_lisp.lisp.whole_program import Compilation
from lil_lisp.lsp.analysis import Analysis, Definition, is_written, keywords
from lil_lisp.lsp.findings import refused_form
from lil_lisp.lsp.lisp_definitions import definitions_in, macro_definition, provided, qualified
from lil_lisp.lsp.text import Point, Span
from pdp11.records import replace

Variables = dict[str, Node | None]

_TOP_LEVEL_WORDS = (*DECLARATIONS, "include", "use", "provide", "defmacro", "require")
_TYPE_WORDS = ("enumeration", "pointer", "array", "structure", "union", "bits", "true", "false")
_DEFINES_NO_NAMES = (None, "defmacro", "import", "pragma", "do-mac", "hy.R")


class _WatchedProgram(Program):
    """A program that notes what the checker finds in the file that is being edited."""

    def __init__(self, analysis: LispAnalysis, library: Program) -> None:
        self.analysis = analysis
        self.scopes: dict[Point, Variables] = {}  # by the start of each form
        self.nodes: dict[Point, Node] = {}
        self.bound: dict[Point, tuple[str, Node]] = {}  # the local variables, by where they are bound
        self.has_skipped_calls = False
        super().__init__(analysis.options, analysis.log, library)

    def checker_for(self, module: Module) -> Checker:
        return _Watcher(module, self) if not module.is_library else super().checker_for(module)

    def skips(self, name: str | None) -> bool:
        """Tell whether a macro of this name was not defined, although it might replace a standard one."""
        refusals = (each for each in self.log.errors if refused_form(each) == "defmacro")
        lines = (each.position.source.lines[each.line - 1][each.column - 1 :] for each in refusals)
        return any(line.lower().replace("[", " ").split()[1:2] == [name] for line in lines)


class _Watcher(Checker):
    def __init__(self, module: Module, watched: _WatchedProgram) -> None:
        super().__init__(module, module.macros.table)
        self.watched = watched

    def _point_of(self, position: Position | None) -> Point | None:
        is_wanted = position and is_written(position) and self.watched.analysis.is_here(position)
        return position.line_and_column if position and is_wanted else None

    def check(self, form: Form) -> Node:
        if not (point := self._point_of(position_of(form))):
            return super().check(form)
        self.watched.scopes[point] = dict(self.variables)
        self.watched.nodes[point] = node = super().check(form)
        return node

    def body(self, forms: Iterable[Form]) -> Node:
        for name, node in self.variables.items():
            if node and (point := self._point_of(_binding_of(node))):
                self.watched.bound[point] = name, node
        return super().body(forms)

    def expand_once(self, form: Form) -> Form | None:
        if self.module.options.user_code:
            return super().expand_once(form)
        try:
            if head_of(form) in self.macros and self.watched.skips(head_of(form)):
                raise already_reported()
            return super().expand_once(form)
        except CompileError as problem:
            if all(map(refused_form, problem.diagnostics)):
                self.watched.has_skipped_calls = True
                self.watched.analysis.may_lack_names |= self.depth == 0  # it stands for declarations
            raise


def _binding_of(node: Node) -> Position | None:
    """Find where a local variable is bound. A parameter that is passed by address is a dereference."""
    local = node.pointer if isinstance(node, Dereference) else node
    return local.variable.position if isinstance(local, Local) else None


class LispAnalysis(Analysis):
    def analyse(self) -> None:
        self._own: dict[Module, list[Definition]] = {}
        self._sizes: dict[Function | None, Counter[tuple[Position, str]]] = {}
        self.program = program = _WatchedProgram(self, load_library(self.options, self.log))
        self.expansions = program.expansions
        program.read(self.source)
        program.check()
        self.may_lack_names |= any(refused_form(each) not in _DEFINES_NO_NAMES for each in self.log.errors)
        self.definitions = self._defined_in(program)

    # Code.

    @property
    def _is_compilable(self) -> bool:
        if not hasattr(self, "program") or self.program.has_skipped_calls or self.may_lack_names:
            return False
        is_whole = not any(each.errors for each in self.files.repairs.values())
        return is_whole and all(map(refused_form, self.log.errors))

    def assemble(self, log: Log) -> Binary | None:
        """Compile without optimising, which is quick, unless only optimised code will do."""
        if not self._is_compilable:
            return None
        for level in "0", self.options.level:
            trial, binary = Log(), None
            self.program.options = replace(self.options, level=level)
            with trial.recovering():
                parts = Compilation(self.program, None).parts()
                binary = assemble_sections(parts, self.source, self.options.cpu, trial)
            if binary:
                break
        self.program.options = self.options
        log.extend(trial.diagnostics)
        return binary

    def size_of(self, definition: Definition) -> str:
        programs = (self.program, self.program.library or self.program)
        functions = [each for program in programs for each in program.all_functions()] + self.program.handlers
        function = next((each for each in functions if each.position == definition.position), None)
        if not function or definition.is_external:
            return ""
        if not self._is_compilable:
            return "Its size is not known while the program has errors, or calls macros that were skipped."
        how = f"at -O{self.options.level} on the {self.options.cpu.name}"
        with self.compiling(Log()):
            if size := self._sizes_with(None)[function.position, function.name]:
                return f"{size} bytes {how}"
            self.program.need(function, NOWHERE)
            if size := self._sizes_with(function)[function.position, function.name]:
                return f"{size} bytes {how}, on its own: in this program it is inlined or unused"
        return ""

    def _sizes_with(self, root: Function | None) -> Counter[tuple[Position, str]]:
        """Measure the program's functions. `root` is compiled even if nothing calls it."""
        if root not in self._sizes:
            compilation = Compilation(self.program, None)
            compilation.roots += [root] if root else []
            code, data, names = compilation.pieces()
            marks = [f"lil-mark-{number}" for number in range(len(code) + 1)]
            parts = [symbol(marks[0])]
            for mark, body in zip(marks[1:], code.values(), strict=True):
                parts += [*body, symbol(mark)]
            binary = assemble_sections(parts + emit_data(data, names), self.source, self.options.cpu, Log())
            addresses = {each.name: each.value for each in binary.symbols}
            sizes = Counter[tuple[Position, str]]()
            for number, each in enumerate(code):
                # A function's size includes any part that was split from it, and `main` its entry point.
                name = "main" if each in compilation.entry_points else each.split_from or each.name
                sizes[each.position, name] += addresses[marks[number + 1]] - addresses[marks[number]]
            self._sizes[root] = sizes
        return self._sizes[root]

    # Names.

    def _defined_in(self, module: Module) -> list[Definition]:
        if module not in self._own:
            self._own[module] = []
            with Log().recovering():  # a type whose layout has an error raises it again
                self._own[module].extend(definitions_in(module, module.forms, self.comments_on))
        return self._own[module]

    def _seen_by(self, module: Module) -> list[Definition]:
        used = [each for each in self.program.modules.values() if each.provisions in module.used]
        found = [
            *self._defined_in(module),
            *(x for each in used for x in provided(each, self._seen_by(each))),
        ]
        return list(dict.fromkeys(found))

    @cached_property
    def _globals(self) -> list[Definition]:
        """List all that the main module can name, the nearest first."""
        program, library = self.program, self.program.library
        assert library
        found = self._seen_by(program)
        known = {each.name for each in found if each.kind == "macro"}
        found += [macro_definition(*pair) for pair in program.macros.table.items() if pair[0] not in known]
        sources = {each.position.source: None for each in library.own_functions()}
        forms = [form for source in sources for form in read_forms(source, Log())]
        found += definitions_in(library, forms, self.comments_on)
        for name, special in {**SPECIAL_FORMS, **YIELDING_FORMS}.items():
            found.append(Definition(name, "keyword", special.shape.usage, documentation="A special form."))
        found += [
            Definition(name, "type", name, documentation=f"{x.size} bytes") for name, x in PREDEFINED.items()
        ]
        return [each for each in found if each.name[0] != "%"] + keywords([*_TOP_LEVEL_WORDS, *_TYPE_WORDS])

    def _locals_at(self, point: Point) -> list[Definition]:
        around = self.text.forms_around(point)
        scope = next((self.program.scopes[x.start] for x in around if x.start in self.program.scopes), {})
        return [
            self._local(name, node) if node else self._faulty_local(name, around[-1])
            for name, node in scope.items()
            if not name.startswith(GENSYM)
        ]

    def _local(self, name: str, node: Node) -> Definition:
        return Definition(
            name, "variable", f"({name} {one_line(node.type.form)})", _binding_of(node) or NOWHERE
        )

    def _faulty_local(self, name: str, declaration: Span) -> Definition:
        """Describe a variable whose binding was not checked, and take its first mention for that."""
        forms = (each for each in self.text.forms.values() if declaration.holds(each.start))
        first = next((each for each in forms if self.text.within(each).lower() == name), declaration)
        return Definition(name, "variable", name, Position(Source(str(self.focus)), *first.start))

    def _is_in_use(self, point: Point) -> bool:
        return any(
            re.match(r"\(\s*use\s", self.text.within(x), re.I) for x in self.text.forms_around(point)[-1:]
        )

    def _folders(self) -> list[Path]:
        return [Path(self.source.name).parent, *self.options.module_dirs]

    def visible_at(self, point: Point) -> list[Definition]:
        if not hasattr(self, "program"):
            return []
        if self._is_in_use(point):
            paths = [path for folder in (*self._folders(), LIBRARY_FOLDER) for path in folder.glob("*.lil")]
            return [Definition(path.stem, "module", str(path)) for path in paths if path != self.files.root]
        word = self.text.word_at(point, self.word)
        if word and "::" in self.text.within(word):
            return [x for each in self.program.modules.values() for x in qualified(each, self._seen_by(each))]
        return self._locals_at(point) + self._globals

    def meanings_of(self, word: Span) -> list[Definition]:
        if not hasattr(self, "program"):
            return []
        name = self.text.within(word).lower()
        if word.start in self.program.bound:
            return [self._local(*self.program.bound[word.start])]
        if own := [x for x in self.definitions if x.point == word.start and self.is_here(x.position)]:
            return [each for each in own if each.name == name] or own
        if self._is_in_use(word.start) and name != "use":
            return self._module_named(self.text.within(word))
        named = [each for each in self.visible_at(word.start) if each.name == name.removeprefix("lil/")]
        before = self.text.content[: self.text.offset(word.start)].rstrip()
        if before.endswith(("(", "#'")):
            call = self.text.point(len(before) - 1)
            return self._operators_among(named, call) or named[:1]
        values = [each for each in named if each.kind in ("variable", "constant")]
        types = [each for each in named if each.kind == "type"]
        is_value = word.start in self.program.scopes
        return ((values or types) if is_value else (types or values))[:1] or _nearest_kind(named)

    def _operators_among(self, named: list[Definition], call: Point) -> list[Definition]:
        """Find what the head of a list means: the overload or the field that the checker chose, if any."""
        node, expansion = self.program.nodes.get(call), self.expansion_at(call)
        operators = [each for each in named if each.kind in ("function", "macro", "field", "keyword")]
        if expansion and expansion[0].start == call:
            return [each for each in operators if each.kind == "macro"][:1]
        callee = node.callee if isinstance(node, Call) and isinstance(node.callee, Function) else None
        if callee and (chosen := [each for each in operators if each.position == callee.position]):
            return chosen[:1]
        if call not in self.program.scopes and any(each.kind == "variable" for each in named):
            return []  # it is a binding, or a clause
        argument = min((point for point in self.program.nodes if point > call), default=None)
        if node and argument and values_of((whole := self.program.nodes[argument]).type):
            owner = f" {one_line(pointee_or_self(values_of(whole.type)[0]).form)}"
            if fields := [
                each for each in operators if each.kind == "field" and each.summary.endswith(owner)
            ]:
                return fields[:1]
        return _nearest_kind(operators)

    def _module_named(self, name: str) -> list[Definition]:
        try:
            file = find_module(name, Position(self.source), self._folders())
        except CompileError:
            return []
        module = self.program.modules.get(file.identity)
        names = [f"`{each.name}`" for each in provided(module, self._seen_by(module))] if module else []
        documentation = f"Provides {', '.join(dict.fromkeys(names))}." if names else ""
        return [
            Definition(name, "module", f"(use {name})", Position(Source(str(file.path)), 1, 1), documentation)
        ]


def _nearest_kind(named: list[Definition]) -> list[Definition]:
    """Keep the first definition, and its overloads if it is a function or a field."""
    if named and named[0].kind in ("function", "field"):
        return [each for each in named if each.kind == named[0].kind]
    return named[:1]
