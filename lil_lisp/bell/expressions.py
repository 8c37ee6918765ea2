"""Evaluate expressions from left to right, in and out of double quotes, and turn them into tests."""

from functools import partial

from hy.models import Bytes, String

from lap.asm import control
from lap.syntax.diagnostics import CompileError, error
from lap.syntax.log import Log
from lap.syntax.positions import Position
from lil_lisp.bell import syntax
from lil_lisp.bell.compile_time import absolute, evaluate_constant
from lil_lisp.bell.definitions import Definitions
from lil_lisp.bell.locatives import (
    DEFAULT_SIZE,
    Locative,
    Symbol,
    Type,
    Value,
    condition,
    immediate,
    opposite,
)
from lil_lisp.bell.regions import Regions
from lil_lisp.bell.run_time import Instructions, hint_for_condition
from lil_lisp.bell.sections import Part, Sections
from lil_lisp.bell.syntax import Chain, Logical, Name, Node, Prefix, Suffix, Suffixed
from lil_lisp.bell.tokens import RELATIONS
from lil_lisp.bell.unary import apply_unary, indexed, indirect
from pdp11.records import replace

WITHOUT_CODE = ("sizeof", "|||")  # the binary operators that mean the same in and out of quotes
_RETYPING = ("&", "mem", "reg", "word", "byte")
_ZERO = immediate(0)


def string_part(content: bytes) -> tuple[str, String | Bytes]:
    """Make the LAP part for a string, padded to whole words."""
    content += bytes(len(content) % 2)
    return "ascii", String(content.decode()) if content.isascii() else Bytes(content)


class Evaluator:
    """Evaluates expressions to locatives. It emits code for their operators unless `is_quoted`."""

    def __init__(self, regions: Regions, code: Sections, log: Log) -> None:
        self.regions, self.code = regions, code
        self.definitions = Definitions(regions, code, log)
        self.instructions = Instructions(code, log)
        self.is_quoted = False

    def evaluate(self, node: Node) -> Locative:
        match node:
            case Name():
                return self.definitions.meaning(self.regions.find(node))
            case syntax.Number(_, value):
                return immediate(value)
            case syntax.String(position, content):
                if len(content) > 2:
                    hint = "='text' puts it in the data section, and is its address"
                    raise error(position, "a string of more than two characters is not an operand", hint)
                return immediate(int.from_bytes(content, "little"))
            case Chain():
                return self.constant_chain(node)[0] if self.is_quoted else self.operation(node)
            case Prefix():
                return self.prefixed(node)
            case Suffixed():
                return self.suffixed(self.evaluate(node.head), node)
            case syntax.Indirect(position, inner):
                return indirect(self.evaluate(inner), position)
            case syntax.Quoted():
                return self.quoted(node)
            case syntax.Relation(_, operator):
                return condition(RELATIONS[operator])
            case syntax.Declaration():
                return self.definitions.declare(node, self.evaluate)
        assert isinstance(node, Logical)
        if not self.is_quoted:
            raise error(
                node.position, f"`{node.operator}` joins conditions only in the test of an `if` or a loop"
            )
        outcomes = map(self.constant_test, node.operands)
        return condition(all(outcomes) if node.operator == "&&" else any(outcomes))

    # Unary operators and brackets.

    def prefixed(self, node: Prefix) -> Locative:
        operator, operand, position = node.operator, node.operand, node.position
        if operator == "=":
            return self.literal(operand, position)
        if operator == "-" and isinstance(operand, Suffixed):
            x, is_negated = self.signed_offset(operand)
            return x if is_negated else apply_unary(operator, x, position)
        if operator in _RETYPING and self.is_quoted and (layout := _retyped_layout(node)):
            return self.evaluate(layout)
        x = self.evaluate(operand)
        if operator == "sizeof":
            if isinstance(early := x.value.bias, Symbol) and x.size == DEFAULT_SIZE:
                early.sized_at = early.sized_at or position
            return immediate(self.code.distances.size_of(x, position))
        return apply_unary(operator, x, position)

    def signed_offset(self, node: Suffixed) -> tuple[Locative, bool]:
        """Evaluate `node` after a minus sign, and say whether it took the sign, as `-2[r5]` does."""
        head, first = self.evaluate(node.head), node.suffixes[0]
        if head.number is None or (first.operator != "[" and not self.is_quoted):
            return self.suffixed(head, node), False
        negative = apply_unary("-", head, node.position)
        if first.operator != "[":
            return self.suffixed(negative, node, is_named=False), True
        index = self.evaluate(first.items[0])
        is_offset = index.is_plain(Type.REGISTER)
        x = self.subscripted(negative if is_offset else head, index, first.position)
        return self.suffixed(x, replace(node, suffixes=node.suffixes[1:]), is_named=False), is_offset

    def literal(self, operand: Node, position: Position) -> Locative:
        """Evaluate unary `=`: put the operand in the data section, and return its address."""
        items: tuple[object, ...]
        if isinstance(operand, syntax.String):
            content = operand.content + bytes(len(operand.content) % 2)
            content += bytes(0 if content.endswith(b"\0") else 2)
            items, size = string_part(content), len(content)
        else:
            value = immediate(self.evaluate(operand).required_number(position, "unary `=`")).value
            words = [value, Value(0)] if value.offset > 0o377 else [value]
            items, size = ("word", *words), 2 * len(words)
        return Locative(Type.IMMEDIATE, self.code.literal(Part(position, items)), size=size)

    def suffixed(self, x: Locative, node: Suffixed, is_named: bool = True) -> Locative:
        base = _name_in(node.head) if is_named else None
        for suffix in node.suffixes:
            if suffix.operator == "[":
                x, base = self.subscripted(x, self.evaluate(suffix.items[0]), suffix.position), None
            elif suffix.operator == "++":
                x, base = apply_unary("++", x, suffix.position), None
            elif self.is_quoted:
                x = self.definitions.lay_out(x, base, suffix.items, self.evaluate)
            else:
                x = self.call(x, suffix)
        return x

    def subscripted(self, x: Locative, index: Locative, position: Position) -> Locative:
        if index.number is None or x.is_condition:
            return indexed(x, index, position)
        return replace(x, value=x.value.plus(index.number * self.code.distances.size_of(x, position)))

    def call(self, function: Locative, suffix: Suffix) -> Locative:
        if function.is_address and isinstance(entry := function.value.bias, Symbol):
            entry.locative = replace(entry.locative, size=0)
        arguments = []
        for item in suffix.items:
            arguments.append(argument := self.evaluate(item))
            if argument.is_condition:
                raise error(item.position, "a condition cannot be an argument", hint_for_condition(argument))
        self.code.position = suffix.position
        return self.instructions.call(function, arguments, self.regions.may_use_top_of_stack)

    # Binary operators at run time.

    def operation(self, chain: Chain) -> Locative:
        x = self.evaluate(chain.first)
        for infix in chain.infixes:
            operator, y = self.right_side(infix)
            self.code.position = infix.position
            if operator in WITHOUT_CODE:
                x = evaluate_constant(operator, x, y, self.code.distances, infix.position)
            else:
                x = self.instructions.operate(operator, x, y)
        return x

    def right_side(self, infix: syntax.Infix) -> tuple[str, Locative]:
        """Evaluate an operator's right operand, reading `x = -y` as `x =- y` and `x = ~y` as `x =~ y`."""
        match infix.operator, infix.operand:
            case "=", Prefix(_, "-", Suffixed() as operand):
                y, is_negated = self.signed_offset(operand)
                return "=" if is_negated else "=-", y
            case "=", Prefix(position, "-" | "~" as sign, operand):
                y = self.evaluate(operand)
                return ("=", apply_unary(sign, y, position)) if y.is_condition else ("=" + sign, y)
        return infix.operator, self.evaluate(infix.operand)

    # Binary operators at compile time.

    def quoted(self, node: syntax.Quoted) -> Locative:
        if self.is_quoted:
            return self.evaluate(node.inner)
        self.is_quoted = True
        try:
            x = self.evaluate(node.inner)
            self.definitions.commit()
        except CompileError:
            self.definitions.abandon()
            raise
        finally:
            self.is_quoted = False
        return x

    def constant_chain(self, chain: Chain) -> tuple[Locative, Symbol | None]:
        """Evaluate a chain at compile time.

        Return the result and any symbol that it was assigned to, which later operators continue to change.
        """
        definitions, first, owner = self.definitions, chain.first, None
        if isinstance(first, Name) and chain.infixes[0].operator in ("=", "=-", "=~"):
            definitions.begin_assignment(owner := self.regions.assignee(first), first.position)
            x = owner.locative
        elif isinstance(first, Chain):
            x, owner = self.constant_chain(first)
        else:
            x = self.evaluate(first)
        for infix in chain.infixes:
            operator, position = infix.operator, infix.position
            if operator == "->" and isinstance(infix.operand, Name):
                definitions.begin_assignment(
                    receiver := self.regions.assignee(infix.operand), infix.operand.position
                )
                definitions.assign(receiver, x, infix.operand.position)
            elif operator in ("=", "=-", "=~") and owner:
                x = self.assigned(*self.right_side(infix), position)
            elif operator in ("=", "=-", "=~", "->"):
                side = "right" if operator == "->" else "left"
                raise error(position, f"`{operator}` in double quotes needs an identifier on its {side}")
            else:
                x = evaluate_constant(
                    operator, x, self.evaluate(infix.operand), self.code.distances, position
                )
            if owner:
                x = definitions.assign(owner, x, chain.position)
        return x, owner

    def assigned(self, operator: str, y: Locative, position: Position) -> Locative:
        if operator == "=":
            return y
        if operator == "=~" and y.is_condition:
            return opposite(y)
        n = absolute(y, operator, position)
        return replace(y, value=immediate(-n if operator == "=-" else ~n).value)

    def constant_test(self, node: Node) -> bool:
        x = self.evaluate(node)
        if x.is_condition and isinstance(x.condition, bool):
            return x.condition
        return x.required_number(node.position, "a test in double quotes") != 0

    # Tests.

    def test(self, node: Node) -> control.Test:
        """Turn an expression into a short-circuit test."""
        inner, negations = _without_nots(node)
        if not isinstance(inner, Logical):
            return control.Leaf(partial(self.condition, inner, negations))
        tests = [self.test(operand) for operand in inner.operands]
        whole = control.All(tests) if inner.operator == "&&" else control.Any(tests)
        return control.Not(whole) if negations % 2 else whole

    def condition(self, node: Node, negations: int) -> str | bool:
        """Emit one leaf of a test, and return its branch condition, or its outcome if that is constant."""
        x = self.evaluate(node)
        self.code.position = node.position
        if x.number is not None and not (self.code.codes and self.code.codes.result is x):
            return (~x.number if negations % 2 else x.number) != 0
        if negations and x.is_plain(Type.IMMEDIATE) and x.value.bias:
            x = apply_unary("~", x, node.position)
        if not x.is_condition:
            x = self.instructions.relate("~=", x, _ZERO)
        return (opposite(x) if negations % 2 else x).condition


def _without_nots(node: Node) -> tuple[Node, int]:
    count = 0
    while isinstance(node, Prefix) and node.operator == "~":
        node, count = node.operand, count + 1
    return node, count


def _name_in(node: Node) -> Name | None:
    while isinstance(node, Prefix) and node.operator in _RETYPING:
        node = node.operand
    return node if isinstance(node, Name) else None


def _retyped_layout(node: Node) -> Suffixed | None:
    """Move a retyping prefix onto a layout's start, so that `"mem 0100(a, b)"` gives its names that type."""
    match node:
        case Suffixed(position, head, [*earlier, Suffix(_, "(") as last]):
            return Suffixed(position, Suffixed(position, head, earlier) if earlier else head, [last])
        case Prefix(_, operator, operand) if operator in _RETYPING and (inner := _retyped_layout(operand)):
            return replace(inner, head=replace(node, operand=inner.head))
    return None
