"""Algebraic simplification and known-bits analysis: the identities that `simplify` applies.

Needs SSA form. Replaces an instruction by cheaper ones, or by a value that is already there.

    t9 = mul t8, 4
    t9 = shl t8, 2
"""

from collections import Counter

from lap.asm.conditions import MIRRORED
from lil_lisp.lisp.flow.builder import Words
from lil_lisp.lisp.flow.graph import ONES, SIGN, ZERO, Const, Instruction, Operand, Temp, number, word
from lil_lisp.lisp.flow.numbers import shift_by_constant
from lil_lisp.lisp.flow.operations import WORD_FORM, Opcode
from lil_lisp.lisp.passes.folding import fold, holds
from pdp11.models import Feature, Model
from pdp11.words import signed

_LOW_BYTE = 0o377
# A comparison with one of these is a comparison with zero, which needs no operand.
_NEAR_ZERO = {("lt", 1): "le", ("ge", 1): "gt", ("gt", ONES): "ge", ("le", ONES): "lt"}
_NEAR_ZERO |= {("lo", 1): "eq", ("his", 1): "ne", ("hi", 0): "ne", ("los", 0): "eq"}
_NEAR_ZERO |= {("his", SIGN): "lt", ("lo", SIGN): "ge"}


def _log2(value: int | None) -> int | None:
    return value.bit_length() - 1 if value and value.bit_count() == 1 else None


def _long_log2(high: Operand, low: Operand) -> int | None:
    upper, lower = number(high), number(low)
    return None if upper is None or lower is None else _log2(upper << 16 | lower)


class Algebra:
    """The rules. A subclass supplies `emit`, by which they make new instructions."""

    def __init__(self, cpu: Model, uses: Counter[Operand]) -> None:
        self.has_eis = cpu.has(Feature.EIS)
        self.uses = uses
        self.definition_of: dict[Operand, Instruction] = {}
        self.bit_masks: dict[Operand, int] = {}

    def emit(self, opcode: Opcode, *args: Operand) -> Words:
        raise NotImplementedError

    def learn(self, instr: Instruction) -> None:
        """Record an instruction's definitions, and the bits that its result may have set."""
        for result in instr.results:
            self.definition_of[result] = instr
        if len(instr.results) == 1:
            self.bit_masks[instr.results[0]] = self._result_bits(instr.opcode, instr.args)

    def operands_of(self, operand: Operand, opcode: Opcode) -> Words:
        """Return the operands of the instruction that defines `operand`, if it has this opcode."""
        definition = self.definition_of.get(operand)
        return definition.args if definition and definition.opcode == opcode else []

    def possible_bits(self, operand: Operand) -> int:
        """Return the bits that may be set in a value."""
        known = number(operand)
        return self.bit_masks.get(operand, ONES) if known is None else known

    def _result_bits(self, opcode: Opcode, args: Words) -> int:
        if opcode not in ("and", "or", "xor", "add", "shl", "shr", "sar", "swab", "sext"):
            return ONES
        match opcode, [self.possible_bits(arg) for arg in args]:
            case "and", [x, y]:
                return x & y
            case "or" | "xor", [x, y]:
                return x | y
            case "add", [x, y]:
                return min(ONES, (1 << (x + y).bit_length()) - 1)
            case "shl" | "shr" | "sar" | "swab" | "sext", bit_masks if folded := fold(opcode, bit_masks):
                return folded[0]
        return ONES

    def low_byte(self, operand: Operand) -> Operand:
        """Strip extensions and masks that do not change a value's low byte."""
        match self.operands_of(operand, "sext") or self.operands_of(operand, "and"):
            case [whole]:
                return self.low_byte(whole)
            case [whole, Const(bits, None)] if bits & _LOW_BYTE == _LOW_BYTE:
                return self.low_byte(whole)
        return operand

    def rewrite(self, opcode: Opcode, args: Words) -> Words | None:
        """Return the values to use instead of a pure instruction's results, if an identity applies."""
        if opcode == "move":
            return args
        if Temp not in map(type, args):
            values = [value for value in map(number, args) if value is not None]
            if len(values) == len(args):
                folded = fold(opcode, values)
                return None if folded is None else list(map(Const, folded))
        if opcode in WORD_FORM or opcode == "ashc":
            return self._long(opcode, args)
        return (
            self._sum(opcode, args)
            or self._product(opcode, args)
            or self._logic(opcode, args)
            or self._shift(opcode, args)
        )

    def _sum(self, opcode: Opcode, args: Words) -> Words | None:
        match opcode, args:
            case "add" | "sub", [x, Const(0, None)]:
                return [x]
            case "add", [Const() as x, Const(offset, None)] | [Const(offset, None), Const() as x]:
                return [x.plus(offset)]
            case "add", [x, Const() as y] if self.uses[x] == 1:
                match self.operands_of(x, "add"):
                    case [inner, Const() as z] if None in (y.label, z.label):
                        return self.emit("add", inner, *self.emit("add", y, z))
            case "sub", [x, Const(amount, None)]:
                return self.emit("add", x, word(-amount))
            case "sub", [Const(0, None), x]:
                return self.emit("neg", x)
            case "sub" | "xor", [x, y] if x == y:
                return [ZERO]
            case "neg" | "not" | "swab", [x]:
                return self.operands_of(x, opcode) or None
        return None

    def _product(self, opcode: Opcode, args: Words) -> Words | None:
        match opcode, args:
            case "mul", [_, Const(0, None)]:
                return [ZERO]
            case "mul", [x, Const(0o177777, None)]:
                return self.emit("neg", x)
            case "mul", [x, y] if (places := _log2(number(y))) is not None:
                return shift_by_constant(self.emit, "shl", [x], places)
            case "div", [x, Const(1, None)]:
                return [x, ZERO]
            case "div", [x, y] if (
                self.possible_bits(x) < SIGN and self.possible_bits(y) < SIGN and _log2(number(y))
            ):
                return self.emit("udiv", x, y)
            case "udiv", [x, y] if (places := _log2(number(y))) is not None:
                low_bits = self.emit("and", x, Const((1 << places) - 1))
                return [*shift_by_constant(self.emit, "shr", [x], places), *low_bits]
        return None

    def _logic(self, opcode: Opcode, args: Words) -> Words | None:
        match opcode, args:
            case "and" | "or", [x, y] if x == y:
                return [x]
            case "and", [x, y] if not self.possible_bits(x) & self.possible_bits(y):
                return [ZERO]
            case "and", [x, Const(bits, None)]:
                return self._masked(x, bits)
            case "or" | "xor", [x, Const(0, None)]:
                return [x]
            case "or", [_, Const(0o177777, None) as ones]:
                return [ones]
            case "xor", [x, Const(0o177777, None)]:
                return self.emit("not", x)
            case "sext", [x] if (
                self.possible_bits(x) < 0o200 or self.operands_of(x, "loadb") or self.operands_of(x, "sext")
            ):
                return [x]
            case "sext", [x] if self.low_byte(x) != x:
                return self.emit("sext", self.low_byte(x))
        return None

    def _masked(self, x: Operand, bits: int) -> Words | None:
        if not self.possible_bits(x) & ~bits:
            return [x]
        if bits <= _LOW_BYTE and self.low_byte(x) != x:
            return self.emit("and", self.low_byte(x), Const(bits))
        match self.operands_of(x, "and"), self.operands_of(x, "shr"):
            case [inner, Const(others, None)], _:
                return self.emit("and", inner, Const(bits & others))
            case _, [inner, Const(places) as count] if self.uses[x] == 1 and (self.has_eis or places < 4):
                return self.emit("and", *self.emit("sar", inner, count), Const(bits & ONES >> places))
        return None

    def _shift(self, opcode: Opcode, args: Words) -> Words | None:
        match opcode, args:
            case "ash", [x, Const(count, None)]:
                return shift_by_constant(self.emit, "shl" if count < SIGN else "sar", [x], abs(signed(count)))
            case "shl" | "shr" | "sar", [x, Const(count)]:
                if self._result_bits(opcode, args) == 0:
                    return [ZERO]
                lost = ~_LOW_BYTE if opcode == "shl" else _LOW_BYTE
                if count == 8 and opcode != "sar" and not self.possible_bits(x) & lost:
                    return self.emit("swab", x)
                if opcode == "shr" and self.possible_bits(x) < SIGN and (self.has_eis or count < 8):
                    return self.emit("sar", *args)
                match self.operands_of(x, opcode):
                    case [inner, Const(earlier)] if self.uses[x] == 1 or earlier == 15:
                        return shift_by_constant(self.emit, opcode, [inner], count + earlier)
        return None

    def _as_word(self, high: Operand, low: Operand) -> Operand | None:
        """Return the signed word of which this long is an extension, if there is one."""
        if self.operands_of(high, "sar") == [low, Const(15)] or (
            high == ZERO and self.possible_bits(low) < SIGN
        ):
            return low
        return low if high == Const(ONES) and (number(low) or 0) >= SIGN else None

    def _long(self, opcode: Opcode, args: Words) -> Words | None:
        match opcode, args:
            case "add32" | "mul32", [Const() as xh, Const() as xl, yh, yl] if not isinstance(yl, Const):
                return self.emit(opcode, yh, yl, xh, xl)
            case "add32" | "sub32", [xh, xl, yh, Const(0, None)]:
                return [*self.emit(WORD_FORM[opcode], xh, yh), xl]
            case "mul32", [_, _, Const(0, None), Const(0, None)]:
                return [ZERO, ZERO]
            case "mul32", [xh, xl, yh, yl] if (places := _long_log2(yh, yl)) is not None:
                return shift_by_constant(self.emit, "shl", [xh, xl], places)
            case "udiv32", [xh, xl, yh, yl] if (places := _long_log2(yh, yl)) is not None:
                below = (1 << places) - 1
                low_bits = [*self.emit("and", xh, word(below >> 16)), *self.emit("and", xl, word(below))]
                return [*shift_by_constant(self.emit, "shr", [xh, xl], places), *low_bits]
            case "mul32", [xh, xl, yh, yl] if self._as_word(xh, xl) and self._as_word(yh, yl):
                return self.emit("widemul", xl, yl) if self.has_eis else None
            case "ashc", [high, low, Const(count, None)]:
                return shift_by_constant(
                    self.emit, "shl" if count < SIGN else "sar", [high, low], abs(signed(count))
                )
            case "shr32" | "sar32", [Const(0, None), low, count]:
                return [ZERO, *self.emit("shr", low, count)]
        return None

    def decide(self, branch: Instruction) -> bool | None:
        """Return whether a branch is taken, if that is certain. Otherwise make its test the cheapest."""
        left, right = branch.args
        if left == right:
            return holds(branch.condition, 0, 0)
        if isinstance(left, Const) and number(right) is None:
            left, right, branch.condition = right, left, MIRRORED[branch.condition]
        bound = number(right)
        if bound is not None:
            if (known := number(left)) is not None:
                return holds(branch.condition, known, bound)
            if (verdict := self._by_range(branch.condition, self.possible_bits(left), bound)) is not None:
                return verdict
            if (branch.condition, bound) in _NEAR_ZERO:
                branch.condition, right = _NEAR_ZERO[branch.condition, bound], ZERO
        if right == ZERO:
            match branch.condition, self.operands_of(left, "and"), self.operands_of(left, "sar"):
                case "eq" | "ne", [whole, Const(0o100000, None)], _:
                    left, branch.condition = whole, "ge" if branch.condition == "eq" else "lt"
                case "lt" | "ge", _, [whole, _]:
                    left = whole
        branch.args = [left, right]
        return None

    @staticmethod
    def _by_range(condition: str, mask: int, bound: int) -> bool | None:
        """Decide a comparison with a constant from the bits that may be set in the other operand."""
        if condition in ("eq", "ne"):
            return condition == "ne" if bound & ~mask else None
        ends = (0, mask) if condition in ("lo", "los", "hi", "his") or mask < SIGN else (SIGN, SIGN - 1)
        verdicts = {holds(condition, end, bound) for end in ends}
        return verdicts.pop() if len(verdicts) == 1 else None
