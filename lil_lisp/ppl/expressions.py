"""Infer an expression's type and length, and check that all its parts agree with them."""

from collections.abc import Iterator, Sequence

from lap.syntax.positions import Position
from lil_lisp.ppl import constants, tree
from lil_lisp.ppl.cards import Token
from lil_lisp.ppl.context import Context
from lil_lisp.ppl.errors import numbered_error
from lil_lisp.ppl.names import BYTE, WORD, Scope, Type
from lil_lisp.ppl.operands import Operand, comparand_of, operand_of
from lil_lisp.ppl.places import Constant
from pdp11.named_tuples import NamedTuple
from pdp11.records import record

_LOGICAL = {"com", "swab", "lhs", "bis", "bic"}
_EITHER = {"add", "sub", "asl", "asr"}  # INTEGER or ADDRESS; the rest are INTEGER
_MARKS = {"+": "add", "-": "sub", "*": "mul", "/": "div"}
_WITH_CARRY = {"add": "adc", "sub": "sbc"}
KE11_OPERATORS = {"mul", "div", "ahs", "lhs"}
_MAX_SHIFT, _MAX_FAST_SHIFT = 15, 31


@record(frozen=True)
class Operator:
    """One operator, named for its instruction, with any right operand. A fast shift's is its count."""

    position: Position
    name: str
    width: int | None = None
    operand: Operand | None = None
    times: int = 1
    is_prefix: bool = False

    @property
    def type(self) -> Type | None:
        if self.name in _LOGICAL:
            return "LOGICAL"
        return None if self.name in _EITHER else "INTEGER"

    @property
    def is_fast_shift(self) -> bool:
        return self.name in ("ahs", "lhs")


@record(frozen=True)
class Computation:
    """An expression with its names resolved: a first operand, and the operators to apply to it."""

    first: Operand
    operators: list[Operator]

    def parts(self) -> Iterator[Operand | Operator]:
        """Yield the operands and operators in the order in which they are written."""
        yield from (operator for operator in self.operators[:1] if operator.is_prefix)
        yield self.first
        for operator in self.operators:
            if not operator.is_prefix:
                yield operator
            if operator.operand and not operator.is_fast_shift:
                yield operator.operand


class Kind(NamedTuple):
    type: Type
    width: int


def kind_of(parts: Sequence[Operand | Operator]) -> Kind:
    """Take the type from the first part that has one, and likewise the length."""
    type: Type = next((part.type for part in parts if part.type), "INTEGER")
    return Kind(type, next((part.width for part in parts if part.width), WORD))


def computation_of(expression: tree.Expression, context: Context) -> Computation:
    operators = []
    if prefix := expression.prefix:
        operators.append(Operator(prefix.position, "neg" if prefix.text == "-" else "com", is_prefix=True))
    first = operand_of(expression.first, context.scope)
    return Computation(
        first, operators + [_operator(operation, context) for operation in expression.operations]
    )


def _operator(operation: tree.Operation, context: Context) -> Operator:
    token, written, places = operation
    position, scope = token.position, context.scope
    name = _MARKS.get(token.text) or token.text[1:].lower()
    width: int | None = None if name in ("add", "sub") else WORD
    if len(name) == 4 and name != "swab":  # a byte operator, such as .ASLB
        name, width = name[:-1], BYTE
    if name in KE11_OPERATORS:
        if "HSAU" not in context.options:
            raise numbered_error(95, position)
        context.ke11_first_used = context.ke11_first_used or position
    if isinstance(written, Token) and written.text == ".CARRY":
        return Operator(position, _WITH_CARRY[name])
    if places is None:
        return Operator(position, name, width, operand_of(written, scope) if written else None)
    if name in KE11_OPERATORS:
        return Operator(position, name, width, _fast_count(places, scope))
    is_name = isinstance(places.lone_value, Token | tree.Reference)
    if is_name and comparand_of(places, scope).spelling == "cell":
        raise numbered_error(96, places.position)
    if (times := constants.number(places, scope, 96, high=constants.UNBOUNDED)) > _MAX_SHIFT:
        raise numbered_error(127, places.position)
    return Operator(position, name, width, times=times)


def _fast_count(places: tree.Formula, scope: Scope) -> Operand:
    if places.lone_value is None and not is_constant(places.first, scope):
        raise numbered_error(98, places.position)
    count = comparand_of(places, scope)
    if not count.suits("INTEGER"):
        raise numbered_error(98, places.position)
    if isinstance(count.place, Constant) and abs(count.place.number) > _MAX_FAST_SHIFT:
        raise numbered_error(127, places.position, f"a fast shift is of {_MAX_FAST_SHIFT} places at most")
    return count


def is_constant(value: tree.Value, scope: Scope) -> bool:
    return operand_of(value, scope).spelling != "cell"


def check_parts(parts: Sequence[Operand | Operator], kind: Kind) -> None:
    for part in parts:
        if isinstance(part, Operator):
            _check_operator(part, kind)
        else:
            _check_operand(part, kind)
    for part in parts:
        if isinstance(part, Operator) and part.name in ("add", "sub") and part.operand:
            check_addition(part.operand, kind)


def check_addition(amount: Operand, kind: Kind) -> None:
    if kind.width == BYTE and amount.place not in (Constant(-1), Constant(0), Constant(1)):
        raise numbered_error(99, amount.position)


def _check_operator(operator: Operator, kind: Kind) -> None:
    if operator.name == "swab" and kind != ("LOGICAL", WORD):
        raise numbered_error(105, operator.position)
    if operator.type not in (None, kind.type) or (operator.type is None and kind.type == "LOGICAL"):
        message = f"this operator does not work on {kind.type} values"
        raise numbered_error(93 if operator.is_prefix else 60, operator.position, message)
    if operator.width not in (None, kind.width):
        hint = "an operator on bytes ends in B" if operator.name not in _MARKS.values() else "it takes words"
        raise numbered_error(94, operator.position, hint=hint)


def _check_operand(operand: Operand, kind: Kind) -> None:
    if operand.spelling == "character" and kind != ("LOGICAL", BYTE):
        raise numbered_error(102, operand.position)
    if not operand.suits(kind.type):
        if number := {"address": 101, "decimal": 106}.get(operand.spelling):
            raise numbered_error(number, operand.position)
        message = f"this is {operand.type or 'INTEGER'}, in an assignment whose type is {kind.type}"
        raise numbered_error(89, operand.position, message, "go through a register or a synonym")
    if operand.width not in (None, kind.width):
        raise numbered_error(94, operand.position)
    operand.check_fits(kind.width)
