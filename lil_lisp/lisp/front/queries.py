"""Answer a macro's questions about the program. `lil_macros.compiler` is the side that asks."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from types import SimpleNamespace

import hy  # noqa: F401  (lets Python import Hy modules)
import lil_macros.compiler as compiler

from lap.forms import Form, position_of
from lap.macros import as_form
from lap.positions import Position
from lil_lisp.lisp.front import types
from lil_lisp.lisp.front.checker import Checker, shadowing
from lil_lisp.lisp.front.forms.bindings import bind_in_parallel
from lil_lisp.lisp.front.tree import Constant, Node, Text, is_place
from lil_lisp.lisp.front.type_forms import resolve_type

# What a program's macros may call without importing anything.
QUESTIONS = {name: getattr(compiler, name) for name in ("type_of", "layout_of", "value_of")}


@contextmanager
def answering(checker: Checker, position: Position) -> Iterator[None]:
    token = compiler.asked.set(Answers(checker, position))
    try:
        yield
    finally:
        compiler.asked.reset(token)


@dataclass(frozen=True)
class Answers:
    """Forms are understood as if they stood in place of the macro call at `position`."""

    checker: Checker
    position: Position

    def type_of(self, form: Form, under: list[Form]) -> Form | None:
        node = self._probe(form, under)
        if node.type == types.NEVER or not types.values_of(node.type):
            return None
        return (node if isinstance(node.type, types.Generic) else self.checker.settled(node)).type.form

    def value_of(self, form: Form, under: list[Form]) -> int | str | None:
        node = self._probe(form, under)
        if isinstance(node, Text):
            return node.characters.decode("latin-1")
        return node.value if isinstance(node, Constant) else None

    def is_place(self, form: Form, under: list[Form]) -> bool:
        return is_place(self._probe(form, under))

    def _probe(self, form: Form, under: list[Form]) -> Node:
        with ExitStack() as scopes:
            for bindings in under:
                scope, _ = bind_in_parallel(self.checker, as_form(bindings, self.position))
                scopes.enter_context(shadowing(self.checker.variables, scope))
            return self.checker.probe(as_form(form, self.position))

    def warn(self, form: Form, message: str, hint: str) -> None:
        self.checker.log.warn(position_of(form, self.position), message, hint)

    def expansion_of(self, form: Form) -> Form:
        while (
            not self.checker.is_selector(form) and (expansion := self.checker.expand_once(form)) is not None
        ):
            form = expansion
        return form

    def layout_of(self, form: Form) -> SimpleNamespace:
        type = resolve_type(self.checker, as_form(form, self.position))
        return SimpleNamespace(size=type.size, **_details(type))


def _details(type: types.Type) -> dict[str, object]:
    match type:
        case types.Enumeration():
            return {"kind": "enumeration", "low": type.low, "high": type.high, "literals": type.literals}
        case types.Range():
            return {"kind": "number", "low": type.low, "high": type.high, "widened": types.widened(type).form}
        case types.Pointer():
            return {"kind": "pointer", "target": type.target.form}
        case types.Array():
            return {"kind": "array", "element": type.element.form, "dimensions": type.dimensions}
        case types.Structure():
            fields = type.layout().fields.items()
            return {
                "kind": "structure",
                "fields": {
                    name: SimpleNamespace(type=each.type.form, offset=each.offset) for name, each in fields
                },
            }
    return {"kind": "function"}
