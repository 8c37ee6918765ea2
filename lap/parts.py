"""Flatten nested lists of parts, and expand the macros among them."""

from collections.abc import Iterable

from hy.models import Expression, Integer, List, Symbol

from lap.diagnostics import CompileError, error
from lap.forms import HY_FORMS, Form, at, head_of, identifier, position_of
from lap.limits import PARTS
from lap.log import Log
from lap.macros import Macro, Macros, MacroTable
from lap.operations import BRICKS, OPERAND_WORDS, OPERATIONS, REGISTERS
from lap.positions import NOWHERE, Position
from lap.printer import brief
from lap.spelling import suggestion


def flatten(forms: Iterable[Form], macros: Macros, log: Log, table: MacroTable | None = None) -> list[Form]:
    """Labels, instructions and pseudo-instructions, with each brick's body flat too. Errors go to `log`."""
    return _Flattener(macros, log, table).body(forms, NOWHERE)


class _Flattener:
    def __init__(self, macros: Macros, log: Log, table: MacroTable | None) -> None:
        self.macros, self.log, self.table = macros, log, table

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
        PARTS.spend(1, position)
        head = head_of(form)
        if identifier(form) is not None:
            parts.append(form)
        elif macro := self.find_macro(form):
            result = self.macros.expand(macro, form)
            self.macros.expansions.record(form, macro.name, result)
            if not (isinstance(result, Symbol) and result == Symbol("None")):
                self.add(result, position_of(result, position), parts, is_result=True)
        elif head in HY_FORMS:
            self.macros.define(form)
            self.table = None
        elif head in BRICKS:
            split = 1 + BRICKS[head]
            items = list(form)
            parts.append(at(position, Expression(items[:split] + self.body(items[split:], position))))
        elif head in OPERATIONS or (isinstance(form, Expression) and form and isinstance(form[0], Integer)):
            parts.append(form)
        elif isinstance(form, Expression | List):
            if isinstance(form, Expression) and form and (label := identifier(form[0])):
                self.check_is_label(label, form, position, is_result)
            self.splice(form, position, parts)
        else:
            hint = f"a word is written ({brief(form)})" if isinstance(form, Integer) else ""
            raise error(position, f"`{brief(form)}` is neither a label nor an instruction", hint)

    def find_macro(self, form: Form) -> Macro | None:
        macro = self.macros.find(form, self.table)
        return None if macro and macro.is_standard else macro  # those are Lisp LIL's

    def check_is_label(self, name: str, form: Form, position: Position, is_result: bool) -> None:
        """A list may start with a label, but so does a misspelt instruction."""
        rest = list(form)[1:]
        labels_only = all(map(identifier, rest))
        if not (labels_only or any(map(_is_operand, rest))) or (is_result and not rest):
            return
        hint = suggestion(name.lstrip("."), sorted({*OPERATIONS, *self.macros.table}))
        if any(map(_is_operand, rest)):
            raise error(position, f"unknown operation `{name}`", hint)
        self.log.warn(position, f"`{name}` names no operation, so `{brief(form)}` only defines labels", hint)


def _is_operand(form: Form) -> bool:
    if (name := identifier(form)) is not None:
        return name in REGISTERS or name == "$"
    if not isinstance(form, Expression | List):
        return True
    if head_of(form) in OPERATIONS:
        return False
    # A sum, as (table 2), is no part; a list of parts headed by a label, as (index (clr r0)), is.
    is_mode = head_of(form) in (*OPERAND_WORDS, "quote") and not any(head_of(x) in OPERATIONS for x in form)
    return is_mode or (head_of(form) == "$")
