"""PPL's syntax tree. A part that could not be parsed is None, and its error has been reported."""

from __future__ import annotations

from typing import TypeAlias

from lap.syntax.positions import Position
from lil_lisp.ppl.cards import Token
from pdp11.named_tuples import NamedTuple
from pdp11.records import record


@record(frozen=True)
class Node:
    position: Position


# Values. A bare token is a number, a string, a register or `.CARRY`.


@record(frozen=True)
class Reference(Node):
    name: str
    displacement: Formula | Index | None = None


@record(frozen=True)
class Index(Node):
    """A register in an address. `step` is -1 for 'R, and 1 for R'."""

    register: str
    step: int = 0
    offset: Formula | None = None


@record(frozen=True)
class Indirect(Node):
    pointer: Reference | Index
    is_double: bool = False


@record(frozen=True)
class AddressOf(Node):
    cell: Value


Value: TypeAlias = Token | Reference | Indirect | AddressOf


@record(frozen=True)
class Formula(Node):
    """The report's signed constant expression, or a lone cell where one may stand in its place."""

    is_negative: bool
    first: Value
    rest: tuple[tuple[Token, Value], ...] = ()

    @property
    def lone_value(self) -> Value | None:
        return None if self.is_negative or self.rest else self.first


class Operation(NamedTuple):
    operator: Token
    operand: Value | None = None
    places: Formula | None = None


@record(frozen=True)
class Expression(Node):
    prefix: Token | None
    first: Value
    operations: list[Operation]


# Tests. A bare token is a condition, such as `.EQ`.


class Relation(NamedTuple):
    left: Formula
    operator: Token
    right: Formula


class Negation(NamedTuple):
    test: Test


class Junction(NamedTuple):
    needs_all: bool
    tests: list[Test]


Test: TypeAlias = Token | Relation | Negation | Junction


# Declarations.


@record(frozen=True)
class Repetition(Node):
    times: Formula | None
    fills: list[Fill]


Fill: TypeAlias = Token | Formula | Repetition


@record(frozen=True)
class Synonym(Node):
    cell: Reference | Token  # .OLDPC or .OLDPS
    offset: Formula | None


@record(frozen=True)
class Location(Node):
    address: Formula


@record(frozen=True)
class Definition(Node):
    name: str
    size: Formula | None
    given: Fill | Synonym | Location | None


class Attribute(NamedTuple):
    keyword: Token
    length: Formula | None = None


@record(frozen=True)
class Declaration(Node):
    attributes: list[Attribute]
    definitions: list[Definition]
    end: Position


@record(frozen=True)
class Unreadable(Node):
    """A declaration or a statement that was skipped. `names` are those that it may have declared."""

    names: tuple[str, ...] = ()


@record(frozen=True)
class Heading(Node):
    """`kind` is .MAIN, .INTERRUPT, .EXTERNAL, .INTERNAL or .DATA."""

    kind: str
    name: str
    link: str = "pc"
    location: Location | None = None


@record(frozen=True)
class Body:
    declarations: list[Declaration | Unreadable]
    procedures: list[Procedure]
    statements: list[Statement]


@record(frozen=True)
class Procedure:
    """A procedure or a data block. One that is only declared EXTERNAL has no body."""

    heading: Heading
    body: Body | None
    end: Position


# Statements.


@record(frozen=True)
class Assignment(Node):
    cells: list[Value]
    expression: Expression


@record(frozen=True)
class If(Node):
    test: Test | None
    then: Statement
    otherwise: Statement | None


@record(frozen=True)
class Sequence(Node):
    """A statement with a run of others in it, up to an `.END`."""

    statements: list[Statement]
    end: Position


@record(frozen=True)
class Case(Sequence):
    selector: Expression | None


@record(frozen=True)
class While(Sequence):
    test: Test | None


class ForList(NamedTuple):
    cell: Value
    start: Expression
    step: Formula | None
    until: Token
    relation: Token | None
    limit: Formula
    test: Test | None


@record(frozen=True)
class For(Sequence):
    lists: list[ForList]


@record(frozen=True)
class Block(Node):
    body: Body
    end: Position


@record(frozen=True)
class Labelled(Node):
    labels: list[Token]
    statement: Statement


@record(frozen=True)
class SimpleStatement(Node):
    """A null statement, a .GOTO, a .CALL, a .RETURN or a function."""

    keyword: str
    arguments: tuple[Token, ...] = ()
    code: Formula | None = None


Statement: TypeAlias = Assignment | If | Case | While | For | Block | Labelled | SimpleStatement | Unreadable


@record(frozen=True)
class Deck:
    options: frozenset[str]
    modules: list[Procedure]


def inner_statements(statement: Statement) -> list[Statement]:
    """List the statements directly inside this one. A block's are not included."""
    match statement:
        case If():
            return [statement.then, *([statement.otherwise] if statement.otherwise else [])]
        case Sequence():
            return statement.statements
        case Labelled():
            return [statement.statement]
    return []
