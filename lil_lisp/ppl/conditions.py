"""Turn Boolean expressions into LAP's short-circuit tests."""

from lap.asm import control
from lap.asm.conditions import UNSIGNED
from lap.syntax.positions import Position
from lil_lisp.ppl import tree
from lil_lisp.ppl.cards import Token
from lil_lisp.ppl.context import Context
from lil_lisp.ppl.emitter import Emitter
from lil_lisp.ppl.errors import numbered_error
from lil_lisp.ppl.expressions import Kind, is_constant, kind_of
from lil_lisp.ppl.names import BYTE, WORD
from lil_lisp.ppl.operands import Operand, comparand_of
from lil_lisp.ppl.places import Constant
from pdp11.records import replace

_CONDITIONS = {"=": "eq", "~=": "ne", "<": "lt", "<=": "le", ">": "gt", ">=": "ge", "~<": "ge", "~>": "le"}
NEVER = control.Leaf(lambda: False)  # in place of a test that has an error


def test_of(test: tree.Test | None, context: Context, flags_are_fresh: bool = True) -> control.Test:
    """Compile a test. Errors go to the log, so that the statements under it are still checked."""
    if test:
        with context.log.recovering():
            return _test(test, context, flags_are_fresh)
    return NEVER


def _test(test: tree.Test, context: Context, is_first: bool) -> control.Test:
    match test:
        case Token(text=keyword):
            if not is_first:
                raise numbered_error(136, test.position)
            return control.Leaf(lambda: keyword[1:].lower())
        case tree.Negation(inner):
            return control.Not(_test(inner, context, is_first))
        case tree.Junction(needs_all, tests):
            parts = [_test(each, context, is_first and n == 0) for n, each in enumerate(tests)]
            return control.All(parts) if needs_all else control.Any(parts)
    return _relation(test, context)


def _relation(relation: tree.Relation, context: Context) -> control.Leaf:
    """Check that the two sides of a relation agree in type and length, and compile it."""
    operator, scope, code = relation.operator, context.scope, context.code
    for side in relation.left, relation.right:
        if isinstance(side.first, tree.AddressOf):
            raise numbered_error(
                138, side.position, hint="put the address in a cell or an ADDRESS literal first"
            )
    if relation.left.rest and not is_constant(relation.left.first, scope):
        message = "expected a comparison operator, since a cell is compared as it stands"
        raise numbered_error(111, relation.left.rest[0][0].position, message)
    left, right = comparand_of(relation.left, scope), comparand_of(relation.right, scope)
    if left.spelling != "cell" and right.spelling != "cell":
        raise numbered_error(124, operator.position)
    if operator.text in (".BIT", ".BITB"):
        return _bit_test(left, operator, right, code)
    # Here an INTEGER literal is a constant expression, and those have no length.
    left, right = (replace(x, width=None) if x.spelling == "integer" else x for x in (left, right))
    kind = kind_of([left, right] if left.spelling == "cell" else [right, left])
    for operand in left, right:
        # A constant expression may be compared with a cell of any type.
        is_number = isinstance(operand.place, Constant) and operand.type != "LOGICAL"
        if not (is_number or operand.suits(kind.type)):
            raise numbered_error(112, right.position)
        if operand.width not in (None, kind.width):
            raise numbered_error(115, right.position)
        operand.check_fits(kind.width)
    if kind.type == "LOGICAL" and operator.text not in ("=", "~="):
        raise numbered_error(111, operator.position, "LOGICAL values are equal or unequal, and have no order")
    return comparison(left, operator.text, right, kind, left.position, code)


def _bit_test(left: Operand, operator: Token, right: Operand, code: Emitter) -> control.Leaf:
    width = BYTE if operator.text == ".BITB" else WORD
    for operand in left, right:
        if operand.spelling == "decimal":
            raise numbered_error(106, operand.position)
        if not operand.suits("LOGICAL"):
            raise numbered_error(112, operand.position, f"{operator.text} tests LOGICAL values")
        if operand.width not in (None, width):
            raise numbered_error(114, operand.position)
        operand.check_fits(width)

    def prepare() -> str:
        code.position = left.position
        code.op("bit", left.place, right.place, width=width)
        return "ne"

    return control.Leaf(prepare)


def comparison(
    left: Operand, relation: str, right: Operand, kind: Kind, position: Position, code: Emitter
) -> control.Leaf:
    """Make a test that emits CMP, or TST against zero. Addresses are compared without sign."""

    def prepare() -> str:
        code.position = position
        if right.place == Constant(0):
            code.op("tst", left.place, width=kind.width)
        else:
            code.op("cmp", left.place, right.place, width=kind.width)
        return UNSIGNED[_CONDITIONS[relation]] if kind.type == "ADDRESS" else _CONDITIONS[relation]

    return control.Leaf(prepare)
