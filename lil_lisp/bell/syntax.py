"""Bell LIL's syntax tree. A node is compiled at most once, so nodes compare by identity."""

from __future__ import annotations

from lap.binary import SIGNIFICANT
from lap.syntax.positions import Position
from pdp11.records import record


@record(frozen=True, eq=False)
class Node:
    position: Position


# Expressions.


@record(frozen=True, eq=False)
class Name(Node):
    spelling: str

    @property
    def key(self) -> str:
        return self.spelling[:SIGNIFICANT]


@record(frozen=True, eq=False)
class Number(Node):
    value: int


@record(frozen=True, eq=False)
class String(Node):
    content: bytes


@record(frozen=True, eq=False)
class Relation(Node):
    """A relational operator that stands alone."""

    operator: str


@record(frozen=True, eq=False)
class Quoted(Node):
    inner: Node


@record(frozen=True, eq=False)
class Declaration(Node):
    keyword: str
    items: list[Node]


@record(frozen=True, eq=False)
class Indirect(Node):
    inner: Node


@record(frozen=True, eq=False)
class Prefix(Node):
    operator: str
    operand: Node


@record(frozen=True, eq=False)
class Suffix(Node):
    """`[` with its subscript, `(` with its arguments, or `++`."""

    operator: str
    items: list[Node]


@record(frozen=True, eq=False)
class Suffixed(Node):
    head: Node
    suffixes: list[Suffix]


@record(frozen=True, eq=False)
class Infix(Node):
    """An infix operator and its right operand."""

    operator: str
    operand: Node


@record(frozen=True, eq=False)
class Chain(Node):
    """Infix operators, which are all of one precedence."""

    first: Node
    infixes: list[Infix]


@record(frozen=True, eq=False)
class Logical(Node):
    operator: str
    operands: list[Node]


# Statements. The null statement is a group of none.


@record(frozen=True, eq=False)
class Simple(Node):
    expression: Node


@record(frozen=True, eq=False)
class Group(Node):
    statements: list[Node]


@record(frozen=True, eq=False)
class Labelled(Node):
    label: Node
    group: Group


@record(frozen=True, eq=False)
class If(Node):
    test: Node
    then: Node
    otherwise: Node | None


@record(frozen=True, eq=False)
class Loop(Node):
    """`do before while (test) after`. A plain `while` has no `before`."""

    before: Node | None
    test: Node
    after: Node


@record(frozen=True, eq=False)
class Exit(Node):
    keyword: str  # break or continue
    label: Name | None


@record(frozen=True, eq=False)
class Goto(Node):
    target: Node
