"""Analyse LAP, in either form."""

import re
from collections.abc import Iterable, Iterator
from itertools import tee

from lap.asm.parser import parse
from lap.asm.parts import flatten
from lap.asm.reading import is_source_form, read_either_form
from lap.asm.sections import assemble_sections
from lap.asm.source_form import read_source_form
from lap.binary import Binary
from lap.syntax.diagnostics import CompileError
from lap.syntax.forms import GENSYM, Form, head_of, identifier, position_of
from lap.syntax.log import Log
from lap.syntax.macros import Macros
from lap.syntax.operations import (
    BRICKS,
    DIRECTIVES,
    JUMPS,
    MNEMONICS,
    OPERAND_WORDS,
    PSEUDO_INSTRUCTIONS,
    REGISTERS,
)
from lap.syntax.positions import Position
from lap.syntax.printer import one_line
from lil_lisp.build.languages import LANGUAGES
from lil_lisp.lisp.front.shapes import is_list
from lil_lisp.lsp.analysis import Analysis, Definition, Kind, keywords
from lil_lisp.lsp.findings import refused_form
from lil_lisp.lsp.lisp_definitions import macro_definition, routine_defined_by, top_level
from lil_lisp.lsp.text import Point, Span
from pdp11.records import replace

_MOST_FAULTY_LINES = 10


def _builtins() -> Iterator[Definition]:
    for name, row in MNEMONICS.items():
        yield Definition(name, "keyword", name, documentation=f"Opcode `{row.picture}`, NZVC `{row.flags}`.")
    for name, row in JUMPS.items():
        yield Definition(
            name, "keyword", name, documentation=f"`{row.name}`, or a longer form if that cannot reach."
        )
    for name, usage in {**PSEUDO_INSTRUCTIONS, **DIRECTIVES}.items():
        yield Definition(name, "keyword", f"({name} {usage})" if usage else f"({name})")
    yield from keywords([*REGISTERS, *OPERAND_WORDS])


class LapAnalysis(Analysis):
    parts: list[Form] | None = None  # until the whole file has been read

    def analyse(self) -> None:
        self.builtins = list(_builtins())
        macros = Macros(user_code=self.options.user_code)
        self.expansions = macros.expansions
        if is_source_form(self.source):
            self.has_forms, self.word = False, re.compile(r"[\w$.]+")
            self.comment = re.compile(r"\s*%+ ?(.*)")
        reading = read_either_form(self.source, self.log, macros) if self.has_forms else self._source_form()
        to_flatten, forms = tee(reading)  # which is lazy, since a form may define a reader macro
        is_partial = self.log.failed  # lines were left out, so any further error may be false
        parts = flatten(to_flatten, macros, Log() if is_partial else self.log)
        self.parts = None if is_partial else parts
        self.may_lack_names = any(
            refused_form(x) not in (None, "defmacro", "import") for x in self.log.errors
        )
        self.definitions = list(self._defined_in(parts, False))
        for form in top_level(list(forms), self.expansions):
            if head_of(form) == "defmacro" and len(form) > 1:
                self.definitions += routine_defined_by(form)
        known = {each.name for each in self.definitions}
        self.definitions += [macro_definition(*pair) for pair in macros.table.items() if pair[0] not in known]
        exported = {identifier(x) for part in parts if head_of(part) == "entry" for x in list(part)[1:]}
        for each in self.definitions:
            is_function = each.kind == "function"
            if not each.is_local and (is_function or each.name in exported):
                each.link_name = each.name
            if not each.is_local or each.kind == "label":
                each.documentation = each.documentation or self.comments_on(each.position)

    def _source_form(self) -> list[Form]:
        """Read the source form. After an error, leave out its line, so that the rest can be listed."""
        source = self.source
        for attempt in range(_MOST_FAULTY_LINES):
            try:
                # What a failed attempt logs comes from the parser's backtracking.
                forms = read_source_form(source, log := Log())
                self.log.extend(log.diagnostics)
                return forms
            except CompileError as problem:
                self.log.extend(problem.diagnostics if attempt == 0 else [])
                lines = source.text.split("\n")
                lines[problem.diagnostics[0].line - 1] = ""
                source = replace(source, text="\n".join(lines))
                if not is_source_form(source):
                    break
        return []

    def assemble(self, log: Log) -> Binary | None:
        if self.parts is None:
            return None
        is_mended = any(each.errors for each in self.files.repairs.values())
        if not (log.failed or is_mended):
            parts = self.parts
            if self.options.constants:
                parts = LANGUAGES["lap"].compile(self.source, self.options, log)
            return assemble_sections(parts, self.source, self.options.cpu, log)
        # Parts are missing, so each instruction can be checked, but not the layout or the stack.
        if not self.may_lack_names and "control-section" not in map(head_of, self.parts):
            parse(self.parts, Position(self.source), self.options.cpu, log)
        return None

    def _defined_in(self, parts: Iterable[Form], is_local: bool) -> Iterator[Definition]:
        for part in parts:
            head = head_of(part) or ""
            if identifier(part):
                yield from _named(part, "label", f"{identifier(part)}:", is_local)
            elif head in ("equ", "common") and len(part) > 1:
                yield from _named(
                    part[1], "constant" if head == "equ" else "variable", one_line(part), is_local
                )
            elif head in BRICKS and len(part) > BRICKS[head]:
                yield from self._brick(part, head, is_local)

    def _brick(self, part: Form, head: str, is_local: bool) -> Iterator[Definition]:
        split = 1 + BRICKS[head]
        heading, variables = list(part)[:split], part[split - 1]
        summary = f"({' '.join(map(one_line, heading))})"
        if head == "function":
            bricks = list(_named(part[1], "function", summary, is_local))
        else:
            bricks = [Definition(f"({head})", "module", summary, position_of(part), is_local=True)]
        for each in bricks:
            each.extent = self._extent_of(part)
            yield each
        for variable in variables if is_list(variables) else ():
            yield from _named(variable, "variable", one_line(variable), True)
        yield from self._defined_in(list(part)[split:], True)

    def _extent_of(self, part: Form) -> Span | None:
        position = position_of(part)
        text = self.files.text_of(self.path_of(position.source))
        if position.call:
            return None
        if not is_source_form(position.source):
            return text.forms.get(position.line_and_column)
        points = sorted(_points_in(part))
        end = re.compile(r"\bend\b", re.IGNORECASE).search(text.content, text.offset(points[-1]))
        return Span(points[0], text.point(end.end()) if end else text.end_of_line(points[-1][0]))

    def visible_at(self, point: Point) -> list[Definition]:
        return [each for each in super().visible_at(point) if each.kind != "module"]

    def meanings_of(self, word: Span) -> list[Definition]:
        """Find a name's definition. One that the file does not define is external."""
        name = self.text.within(word).lower()
        if found := super().meanings_of(word):
            return found
        is_name = re.match(r"[a-z_]", name)
        return [Definition(name, "label", name, link_name=name, is_external=True)] if is_name else []


def _named(form: Form, kind: Kind, summary: str, is_local: bool) -> Iterator[Definition]:
    """Describe `name`, or the name in `(name type)`."""
    word = form if identifier(form) or not is_list(form) or not form else form[0]
    if (name := identifier(word)) and not name.startswith(GENSYM):
        yield Definition(name, kind, summary, position_of(word), is_local=is_local)


def _points_in(form: Form) -> Iterator[Point]:
    if (position := position_of(form)).line:
        yield position.line_and_column
    for item in form if is_list(form) else ():
        yield from _points_in(item)
