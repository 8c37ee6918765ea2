"""Answer a macro's questions about the program. `lil_macros.compiler` is the side that asks."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from types import SimpleNamespace

import hy  # noqa: F401  (lets Python import Hy modules)
import lil_macros.compiler as compiler

from lap.syntax.forms import Form, head_of, position_of, symbol
from lap.syntax.macros import as_form
from lap.syntax.positions import Position
from lil_lisp.lisp.front import scopes, types
from lil_lisp.lisp.front.checker import Checker, sequence, shadowing
from lil_lisp.lisp.front.forms.bindings import Scope, bind_in_parallel
from lil_lisp.lisp.front.tree import (
    AddressOf,
    Assign,
    Block,
    Constant,
    InlineLap,
    Label,
    Local,
    Node,
    Text,
    is_place,
    whole_of,
)
from lil_lisp.lisp.front.type_forms import resolve_type
from pdp11.records import record

# What a program's macros may call without importing anything.
QUERIES = {"type_of": compiler.type_of, "layout_of": compiler.layout_of, "value_of": compiler.value_of}


@contextmanager
def answering(checker: Checker, position: Position) -> Iterator[None]:
    """Direct the queries of macros to `checker`, for the duration."""
    token = compiler.asked.set(Answers(checker, position))
    try:
        yield
    finally:
        compiler.asked.reset(token)


@record(frozen=True)
class Answers:
    """Answers the queries in `lil_macros.compiler`, checking forms as if they replaced the macro call."""

    checker: Checker
    position: Position

    def type_of(self, form: Form, under: list[Form]) -> Form | None:
        node = self._probe(form, under)
        if node.type == types.NEVER or not types.values_of(node.type):
            return None
        return (
            node if isinstance(node.type, types.Generic) else self.checker.with_default_type(node)
        ).type.form

    def value_of(self, form: Form, under: list[Form]) -> int | str | None:
        node = self._probe(form, under)
        if isinstance(node, Text):
            return node.characters.decode("latin-1")
        return node.value if isinstance(node, Constant) else None

    def is_place(self, form: Form, under: list[Form]) -> bool:
        return is_place(self._probe(form, under))

    def is_defined(self, kind: str, name: Form) -> bool:
        checker, word = self.checker, symbol(name)
        if kind == "type":
            return word.lower() in types.PREDEFINED or bool(scopes.find_type(checker.module, word))
        return checker.is_value(word) if kind == "value" else word.lower() in checker.labels

    def uses_of(self, form: Form, under: list[Form]) -> dict[str, bool]:
        with self._inside(under) as bound:
            nodes = list(_nodes_in(self.checker.probe(as_form(form, self.position))))
        used = {node.variable for node in nodes if isinstance(node, Local)}
        changed = {place.variable for place in _places_changed(nodes) if isinstance(place, Local)}
        return {
            name: node.variable in changed
            for name, node in bound.items()
            if isinstance(node, Local) and node.variable in used
        }

    def _probe(self, form: Form, under: list[Form]) -> Node:
        with self._inside(under):
            return self.checker.probe(as_form(form, self.position))

    @contextmanager
    def _inside(self, under: list[Form]) -> Iterator[Scope]:
        """Enter each `let`, block and `tagbody` that `under` describes, and give the variables bound."""
        checker = self.checker
        bound: Scope = {}
        with ExitStack() as scopes:
            for each in under:
                if head_of(each) == "block":
                    block = Block(types.NO_VALUE, sequence([]))
                    scopes.enter_context(shadowing(checker.blocks, {each[1].lower(): block}))
                elif head_of(each) == "tagbody":
                    scopes.enter_context(shadowing(checker.labels, {each[1].lower(): Label()}))
                else:
                    scope, _ = bind_in_parallel(checker, as_form(each, self.position))
                    scopes.enter_context(shadowing(checker.variables, scope))
                    bound |= scope
            yield bound

    def line_end(self) -> str | None:
        return self.checker.program.options.line_end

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


def _nodes_in(root: Node) -> Iterator[Node]:
    """Walk the tree under `root`, and yield every node."""
    pending: list[object] = [root]
    while pending:
        match item := pending.pop():
            case Node():
                yield item
                # A block and its exits refer to one another.
                pending += [part for name, part in vars(item).items() if name not in ("block", "exits")]
            case list() | tuple():
                pending += item
            case dict():
                pending += item.values()


def _places_changed(nodes: list[Node]) -> Iterator[Node]:
    """Yield the objects that are assigned to, or could be through a pointer or by in-line LAP."""
    for node in nodes:
        if isinstance(node, Assign | AddressOf):
            yield whole_of(node.place)
        elif isinstance(node, InlineLap):
            yield from node.operands.values()


def _details(type: types.Type) -> dict[str, object]:
    """Describe a type in the attributes that `layout-of` gives a macro."""
    match type:
        case types.Enumeration():
            return {"kind": "enumeration", "low": type.low, "high": type.high, "literals": type.literals}
        case types.Range():
            return {"kind": "number", "low": type.low, "high": type.high, "widened": types.widened(type).form}
        case types.Pointer():
            return {"kind": "pointer", "target": type.target.form}
        case types.Array():
            return {
                "kind": "array",
                "element": type.element.form,
                "dimensions": type.dimensions,
                "enumerations": [each and each.form for each in type.index_types],
            }
        case types.Bits():
            return {
                "kind": "bits",
                "storage": type.storage.form,
                "fields": {
                    name: SimpleNamespace(type=each.type.form, position=each.position, width=each.width or 1)
                    for name, each in type.ranges
                },
            }
        case types.Structure():
            fields = type.layout().fields.items()
            return {
                "kind": "union" if type.is_union else "structure",
                "fields": {
                    name: SimpleNamespace(type=each.type.form, offset=each.offset) for name, each in fields
                },
            }
    return {"kind": "function"}
