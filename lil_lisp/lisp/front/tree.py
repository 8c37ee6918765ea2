"""The typed tree, in which macros are expanded, names are resolved and conversions are explicit."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Literal

from hy.models import Symbol

from lap.syntax.forms import Form
from lap.syntax.positions import Position
from lil_lisp.lisp.front.types import BitRange, Signature, Type
from pdp11.records import field, fields, record

# What names stand for.


@record(eq=False)
class Variable:
    name: str
    type: Type
    in_memory: bool = False  # its address is taken
    position: Position | None = None  # of its name, where the program binds it


@record(eq=False)
class Global:
    name: str
    type: Type
    position: Position
    volatile: bool = False
    aligned: bool = False
    address: int | None = None
    initial: Node | None = None
    link_name: str | None = None
    external: bool = False
    module: str = ""  # empty for the main source


@record(frozen=True)
class Interrupt:
    vector: int
    priority: int


@record(eq=False)
class Function:
    """A function or an interrupt handler. An external has a link name and no body."""

    name: str
    signature: Signature
    position: Position
    parameters: list[Variable] = field(default_factory=list)
    body: Block | None = None
    link_name: str | None = None
    address_taken: bool = False
    interrupt: Interrupt | None = None
    in_library: bool = False
    returns: bool = True
    split_from: str = ""  # the name of the function of which the compiler has made this a part
    module: str = ""

    @property
    def is_main(self) -> bool:
        """A module's own `main` is a private function like any other."""
        return self.name == "main" and not self.module

    @property
    def keeps_c_convention(self) -> bool:
        return self.link_name is not None or self.address_taken


@record(eq=False)
class Label:
    used: bool = False


@record(eq=False)
class Node:
    """An expression, with its type."""

    type: Type
    position: Position | None = field(default=None, kw_only=True)


# Constants.


@record(eq=False)
class Constant(Node):
    value: int
    is_manifest: bool = False


@record(eq=False)
class Text(Node):
    """A string literal."""

    characters: bytes


@record(eq=False)
class Aggregate(Node):
    """An array or structure: constants at their offsets, and zeros between."""

    items: list[tuple[int, Node]]


@record(eq=False)
class FunctionValue(Node):
    """`#'name`. It has several candidates until a function type selects one overload."""

    candidates: list[Function]


# Places.


@record(eq=False)
class Local(Node):
    variable: Variable


@record(eq=False)
class Static(Node):
    """A use of a global variable."""

    variable: Global


@record(eq=False)
class Dereference(Node):
    pointer: Node


@record(eq=False)
class Component(Node):
    """A field or an element: `offset` bytes, and then each index times its stride, into `whole`."""

    whole: Node
    offset: int
    indices: list[tuple[Node, int]] = field(default_factory=list)


@record(eq=False)
class BitField(Node):
    """A field of `whole`, which has a `bits` type. It may be assigned to, but has no address."""

    whole: Node
    bits: BitRange


# Operations.

Relation = Literal["=", "≠", "<", "≤", ">", "≥"]


@record(eq=False)
class AddressOf(Node):
    place: Node


@record(eq=False)
class Convert(Node):
    value: Node


@record(eq=False)
class Operation(Node):
    """An arithmetic or bitwise operation. The operands have the node's type, except a shift's count."""

    operator: str
    operands: list[Node]


@record(eq=False)
class Comparison(Node):
    relation: Relation
    left: Node
    right: Node


@record(eq=False)
class Guard(Node):
    """A run-time check, which gives `value` or stops the program.

    The value must be in `allowed`, or if that is None, must not be zero.
    """

    value: Node
    message: str
    allowed: range | None = None


@record(eq=False)
class Assign(Node):
    place: Node
    value: Node


@record(eq=False)
class Call(Node):
    """A direct or indirect call. The argument for a `ref` parameter is a pointer."""

    callee: Function | Node
    signature: Signature
    arguments: list[Node]


class LispName(Symbol):
    """A name in in-line LAP that is the program's, and not LAP's own."""


@record(eq=False)
class InlineLap(Node):
    """A `lap` form. `operands` gives the constant, global or local for each LispName in `parts`."""

    parts: list[Form]
    operands: dict[str, Node]


# Control.


@record(eq=False)
class Declare(Node):
    """Binds variables to the first values of `value`, or to zero, until the enclosing Sequence ends."""

    variables: list[Variable]
    value: Node | None
    is_overwritten: bool = False  # every byte is about to be assigned, so none need be zeroed


@record(eq=False)
class Sequence(Node):
    steps: list[Node]


@record(eq=False)
class MultipleValues(Node):
    """Multiple values, as made by `values`."""

    values: list[Node]


@record(eq=False)
class If(Node):
    test: Node
    then: Node
    otherwise: Node


@record(eq=False)
class Block(Node):
    body: Node
    exits: list[ReturnFrom] = field(default_factory=list)


@record(eq=False)
class ReturnFrom(Node):
    """A `return` or `return-from`, which exits `block` with `value`."""

    block: Block
    value: Node


@record(eq=False)
class TagBody(Node):
    items: list[Node | Label]


@record(eq=False)
class Go(Node):
    label: Label


def children(node: Node) -> Iterator[Node]:
    for name in (each.name for each in fields(type(node)) if each.name not in ("block", "exits", "operands")):
        value = getattr(node, name)
        items = [index for index, _ in value] if name == "indices" else value
        items = [item for _, item in value] if isinstance(node, Aggregate) and name == "items" else items
        yield from (x for x in (items if isinstance(items, list) else [items]) if isinstance(x, Node))
    if isinstance(node, Operation):
        yield from node.operands


def whole_of(node: Node) -> Node:
    """Find the outermost object that a field or an element is part of."""
    while isinstance(node, Component | BitField):
        node = node.whole
    return node


def is_place(node: Node) -> bool:
    return isinstance(whole_of(node), Local | Static | Dereference)
