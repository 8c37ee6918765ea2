"""Flatten nested lists of parts, expand the macros among them, and read the files that they include."""

import operator
from collections.abc import Iterable, Iterator
from contextlib import nullcontext
from pathlib import Path

from hy.models import Expression, Integer, List, String

from lap.asm.fields import radix_50_words
from lap.asm.reading import read_either_form
from lap.syntax.diagnostics import CompileError, error
from lap.syntax.forms import (
    HY_FORMS,
    Form,
    at,
    expression,
    head_of,
    identifier,
    is_hy_form,
    is_none,
    octal,
    position_of,
    symbols_in,
)
from lap.syntax.hy_adapter import is_core_macro, rebuilt
from lap.syntax.limits import PARTS
from lap.syntax.log import Log
from lap.syntax.macros import Macro, Macros, MacroTable
from lap.syntax.operations import (
    BRICKS,
    DIRECTIVES,
    FIRM_OPERATIONS,
    LATER_MNEMONICS,
    OPERAND_WORDS,
    OPERATIONS,
    REGISTERS,
)
from lap.syntax.positions import NOWHERE, Position
from lap.syntax.printer import brief
from lap.syntax.sources import OpenFiles, read_source
from lap.syntax.spelling import suggestion

# Hints for the mnemonics of other assemblers.
_FOREIGN_MNEMONICS = {
    "call": "a call is (jsr pc name)",
    "ret": "(rts pc) leaves a subroutine, and (return) a `function`",
    "push": "a push is (mov operand (pre- sp))",
    "pop": "a pop is (mov (post+ sp) operand)",
}


def flatten(forms: Iterable[Form], macros: Macros, log: Log, table: MacroTable | None = None) -> list[Form]:
    """Expand macros and splice nested lists, leaving only labels, instructions and pseudo-instructions.

    Each brick's body is flattened too. Errors go to `log`.
    """
    flattener = _Flattener(macros, log, table)
    parts = flattener.body(forms, NOWHERE)
    parts = flattener.with_mnemonics_as_labels(parts)
    flattener.check_label_lists(parts)
    return parts


class _Flattener:
    def __init__(self, macros: Macros, log: Log, table: MacroTable | None) -> None:
        self.macros, self.log, self.table = macros, log, table
        self.open_files: OpenFiles | None = None  # while a file is being included
        self.label_lists: list[tuple[Form, Position]] = []  # each could be a misspelt instruction
        self.doubtful: dict[int, Form] = {}  # by identity: instructions, such as (setf), that could be labels

    def body(self, forms: Iterable[Form], around: Position) -> list[Form]:
        parts: list[Form] = []
        self.splice(forms, around, parts)
        return parts

    def splice(self, forms: Iterable[Form], around: Position, parts: list[Form]) -> None:
        for form in forms:
            try:
                self.add(form, position_of(form, around), parts)
            except CompileError as problem:
                self.log.record(problem)

    def add(self, form: Form, position: Position, parts: list[Form], is_result: bool = False) -> None:
        """Append the parts for one form. `is_result` says that a macro returned it."""
        PARTS.spend(1, position)
        head = head_of(form)
        if identifier(form) is not None:
            if not is_none(form):
                parts.append(form)
        elif macro := self.find_macro(form):
            result = self.expand(macro, form)
            self.add(result, position_of(result, position), parts, is_result=True)
        elif self.macros.is_definition(form, self.table) and not _is_labelled_code(form):
            made = self.macros.define(form)
            self.table = self.table and {**self.table, **made}
        elif is_result and head == "do" and "do" not in map(identifier, _operand_symbols(form)):
            self.splice(list(form)[1:], position, parts)  # Hy's `do`, since nothing in it uses such a label
        elif head == "include" and (name := _only_string(form)) is not None:
            self.include(form, name, position, parts)
        elif head == "rad50" and (text := _only_string(form)) is not None:
            parts.append(at(position, expression("word", *map(octal, radix_50_words(text, position)))))
        elif head in BRICKS:
            split = 1 + BRICKS[head]
            items = list(form)
            parts.append(at(position, Expression(items[:split] + self.body(items[split:], position))))
        elif head in LATER_MNEMONICS and not any(map(_is_operand, list(form)[1:])):
            if any(map(self.holds_code, list(form)[1:])):
                self.splice(form, position, parts)
            else:
                parts.append(self.expand_operands(form))
                if all(map(identifier, form)):
                    self.doubtful[id(form)] = form
        elif head in OPERATIONS or (isinstance(form, Expression) and form and isinstance(form[0], Integer)):
            parts.append(self.expand_operands(form))
        elif isinstance(form, Expression | List):
            if isinstance(form, Expression) and form and (label := identifier(form[0])):
                self.check_is_label(label, form, position, is_result)
            self.splice(form, position, parts)
        else:
            hint = f"a word is written ({brief(form)})" if isinstance(form, Integer) else ""
            raise error(position, f"`{brief(form)}` is neither a label nor an instruction", hint)

    def include(self, form: Form, name: String, position: Position, parts: list[Form]) -> None:
        """Append the parts of a file, in either form, whose name is relative to the file that names it."""
        source = read_source(Path(position.source.name).parent / str(name), position)
        outer, files = self.open_files, self.open_files or OpenFiles()
        self.open_files = files
        try:
            with nullcontext() if outer else files.reading(position.source), files.reading(source, position):
                forms = []
                for each in read_either_form(source, self.log, self.macros):  # a macro may change the reader
                    forms.append(each)
                    self.splice([each], position, parts)
        finally:
            self.open_files = outer
        self.macros.expansions.record(form, "include", at(position, List(forms)))

    def find_macro(self, form: Form) -> Macro | None:
        macro = self.macros.find(form, self.table)
        if macro is None or macro.is_standard:  # those are Lisp LIL's
            return None
        gives_way = macro.gives_way and (head_of(form) in FIRM_OPERATIONS or _is_labelled_code(form))
        return None if gives_way else macro

    def expand(self, macro: Macro, form: Form) -> Form:
        result = self.macros.expand(macro, form, self.find_macro)
        self.macros.expansions.record(form, macro.name, result)
        return result

    def expand_operands(self, form: Form) -> Form:
        """Expand each `do-mac` in an instruction. Any other name that heads an operand is a term of a sum."""
        if not isinstance(form, Expression):
            return form
        if head_of(form) == "do-mac" and (macro := self.find_macro(form)):
            return self.expand_operands(self.expand(macro, form))
        items = [self.expand_operands(item) for item in form]
        return form if all(map(operator.is_, items, form)) else at(position_of(form), rebuilt(form, items))

    def holds_code(self, form: Form) -> bool:
        """Whether a form is a part or a list of parts, which no operand can be."""
        if not isinstance(form, Expression | List) or head_of(form) == "quote":
            return False
        if isinstance(form, List) or not form or (len(form) == 1 and isinstance(form[0], Integer)):
            return True
        if head_of(form) in FIRM_OPERATIONS or (head_of(form) != "do-mac" and self.find_macro(form)):
            return True
        return any(map(self.holds_code, form))

    def with_mnemonics_as_labels(self, parts: list[Form]) -> list[Form]:
        """Take a list such as (setf) for labels, if the program uses that name and has not defined it."""
        labels = {*_names_used(parts)} - {*_names_defined(parts)} if self.doubtful else set()
        if labels.isdisjoint(map(head_of, self.doubtful.values())):
            return parts

        def rewritten(parts: Iterable[Form]) -> Iterator[Form]:
            for part in parts:
                if id(part) in self.doubtful and head_of(part) in labels:
                    yield from part
                elif (head := head_of(part)) in BRICKS:
                    heading, body = list(part)[: 1 + BRICKS[head]], list(part)[1 + BRICKS[head] :]
                    yield at(position_of(part), Expression([*heading, *rewritten(body)]))
                else:
                    yield part

        return list(rewritten(parts))

    def check_is_label(self, name: str, form: Form, position: Position, is_result: bool) -> None:
        """Check a list that starts with an unknown name, which is a label or a misspelt instruction."""
        rest = list(form)[1:]
        if any(map(_is_operand, rest)):
            if name in DIRECTIVES:
                raise error(position, f"this `{name}` is malformed", f"write ({name} {DIRECTIVES[name]})")
            raise error(position, f"unknown operation `{name}`", self.hint(name), kind="undefined")
        if all(map(identifier, rest)) and (rest or not is_result):
            self.label_lists.append((form, position))

    def check_label_lists(self, parts: list[Form]) -> None:
        """Report lists of bare names, such as (call f), unless the program uses the first as a label."""
        used = {"start", *_names_used(parts)} if self.label_lists else set()
        for form, position in self.label_lists:
            name = identifier(form[0]) or ""
            if name not in used:
                notes = [f"`{brief(form)}` would only define labels, and nothing refers to `{name}`"]
                self.log.record(
                    error(position, f"unknown operation `{name}`", self.hint(name), notes, kind="undefined")
                )
            elif not used.issuperset(map(identifier, form)):
                message = f"`{name}` names no operation, so `{brief(form)}` only defines labels"
                self.log.warn(position, message, self.hint(name))

    def hint(self, name: str) -> str:
        return _FOREIGN_MNEMONICS.get(name) or suggestion(
            name.lstrip("."), sorted({*OPERATIONS, *DIRECTIVES, *self.macros.table})
        )


def _only_string(form: Form) -> String | None:
    return form[1] if len(form) == 2 and isinstance(form[1], String) else None


def _names_used(parts: Iterable[Form]) -> Iterator[str]:
    """The names in the fields of flat parts."""
    for part in parts:
        if identifier(part) is None:
            split = 1 + BRICKS.get(head_of(part) or "", len(part))
            yield from _names_in(list(part)[1:split])
            yield from _names_used(list(part)[split:])


def _names_defined(parts: Iterable[Form]) -> Iterator[str]:
    """The labels, `equ`s and functions of flat parts."""
    for part in parts:
        head = head_of(part) or ""
        if name := identifier(part[1] if head in ("equ", "function") and len(part) > 1 else part):
            yield name
        if head in BRICKS:
            yield from _names_defined(list(part)[1 + BRICKS[head] :])


def _names_in(fields: Iterable[Form]) -> Iterator[str]:
    for field in fields:
        if name := identifier(field):
            yield name
        elif isinstance(field, Expression | List) and head_of(field) != "quote":
            yield from _names_in(field)


def _is_labelled_code(form: Form) -> bool:
    """Is this a label and its instructions, though the label is spelt like `do-mac` or another Hy form?"""
    if head_of(form) in HY_FORMS:
        return False
    heads = [head_of(item) or "" for item in list(form)[1:]]
    return any(head in OPERATIONS and not is_core_macro(head) for head in heads)


def _operand_symbols(form: Form) -> Iterator[Form]:
    """The symbols in a list of parts, less its first and those in Hy code."""
    for item in list(form)[1:]:
        if not is_hy_form(item):
            yield from symbols_in(item)


def _is_operand(form: Form) -> bool:
    if (name := identifier(form)) is not None:
        return name in REGISTERS or name == "$"
    if not isinstance(form, Expression | List):
        return True
    if head_of(form) in OPERATIONS:
        return False
    # A sum, as (table 2), is no part; a list of parts headed by a label, as (index (clr r0)), is.
    has_code = any(head_of(item) in OPERATIONS for item in form)
    is_mode = head_of(form) in (*OPERAND_WORDS, "quote") and not has_code
    return is_mode or (head_of(form) == "$")
