"""Choose instructions for arithmetic. The machine works in place, so a result starts as a copy."""

from collections import Counter

from lil_lisp.lisp.back.machine import R0, R1, Argument, MachineGraph
from lil_lisp.lisp.back.operands import Operands
from lil_lisp.lisp.flow.graph import (
    COMMUTATIVE,
    ONES,
    SIGN,
    ZERO,
    Const,
    Instruction,
    Operand,
    Temp,
    number,
    word,
)
from pdp11.models import Feature, Model

_SINGLE_OPERAND = {"neg": "neg", "not": "com", "swab": "swab"}
_STEPS = {1: "inc", ONES: "dec"}
_MOST_LONG_STEPS = 2  # beyond which ASHC is worth the moves to and from r0 and r1


class Arithmetic(Operands):
    def __init__(self, graph: MachineGraph, uses: Counter[Operand], cpu: Model) -> None:
        super().__init__(graph, uses)
        self.has_eis, self.is_extended = cpu.has(Feature.EIS), cpu.has(Feature.EXTENDED)
        self.live_after: set[Temp] = set()
        self.parameters: set[Temp] = set()

    def compute(self, step: Instruction) -> None:
        target, first = step.results[-1], step.args[0]
        match step.op, step.args:
            case "move", _:
                self.move(first, target)
            case "sext", _:
                self.emit("movb", self.byte_source(first), target)
            case "and", [_, Const(0o377, None)] if self.foldable(first, "loadb", "load"):
                source = self.byte_source(first)
                self.emit("clr", target)
                self.emit("bisb", source, target)
            case "sar", [_, Const(15)]:
                self.spread_sign(self.source(first), target)
            case "div", [_, Const(2, None)] if self.uses and not self.uses[target]:
                self.move(self.source(first), half := step.results[0])
                self.emit("cmp", Const(SIGN - 1), half)  # a negative number is rounded up
                self.emit("adc", half)
                self.emit("asr", half)
            case "div" | "udiv", _:
                self.divide(step)
            case "add32" | "sub32", _:
                self.add_longs(step)
            case "shl32" | "sar32" | "shr32" | "ashc", _:
                self.shift_long(step)
            case "widemul", [x, y]:
                factors = self.source(x), self.source(y)
                self.move(factors[0], R0)
                self.emit("mul", factors[1], R0, also_writes=(R1,))
                self.take_pair(step)
            case op, args:
                if op in COMMUTATIVE and self.fitness(args[1]) > self.fitness(first):
                    args = args[::-1]
                self.move(self.source(args[0]), target)
                self.in_place(op, target, args[-1])

    def fitness(self, operand: Operand) -> int:
        """How good an operand is to work on in place: best, a loop's variable that is not needed again."""
        if not isinstance(operand, Temp):
            return -1
        if operand in self.live_after:
            return 0
        return 1 if self.foldable(operand, "load", "not") else 3 if operand in self.parameters else 2

    def in_place(self, op: str, target: Argument, other: Operand) -> None:
        """Change `target` by `op`, whose second operand, if it takes one, is `other`."""
        known = number(other)
        match op:
            case "neg" | "not" | "swab":
                self.emit(_SINGLE_OPERAND[op], target)
            case "add" | "sub" if known in _STEPS:
                self.emit(_STEPS[known if op == "add" else -known & ONES], target)
            case "add" if known and known > SIGN:
                self.emit("sub", word(-known), target)
            case "add" | "sub" | "mul" | "ash":
                self.emit(op, self.source(other), target)
            case "or":
                self.emit("bis", self.source(other), target)
            case "and" if known == 0o177400 and isinstance(target, Temp):
                self.emit("clrb", target)
            case "and":
                self.emit("bic", self.complement(other), target)
            case "xor" if self.is_extended:
                self.emit("xor", self.in_register(self.source(other)), target)
            case "xor":
                other = self.value(other)
                only_other = self.copy_of(other)
                self.emit("bic", target, only_other)
                self.emit("bic", other, target)
                self.emit("bis", only_other, target)
            case _:
                assert known is not None
                self.shift(op, target, known)

    def complement(self, operand: Operand) -> Argument:
        if (known := number(operand)) is not None:
            return word(~known)
        if negation := self.foldable(operand, "not"):
            self.absorb(negation)
            return self.source(negation.args[0])
        temp = self.copy_of(self.source(operand))
        self.emit("com", temp)
        return temp

    def shift(self, op: str, target: Argument, count: int) -> None:
        if op == "shr" and count != 8 and count > 2 and self.has_eis:
            self.emit("ash", word(-count), target)
            self.emit("bic", word(~(ONES >> count)), target)
            return
        if count >= 8 and (op == "shr" or not self.has_eis):
            for name in {"shl": ("swab", "clrb"), "shr": ("clrb", "swab"), "sar": ("swab",)}[op]:
                self.emit(name, target)
            if op == "sar":
                self.emit("movb", target, target)
            count -= 8
        elif op == "shr":  # once the sign is clear, an arithmetic shift will do
            self.emit("clc")
            self.emit("ror", target)
            count -= 1
        if count > 1 and self.has_eis:
            self.emit("ash", word(count if op == "shl" else -count), target)
        else:
            for _ in range(count):
                self.emit("asl" if op == "shl" else "asr", target)

    def spread_sign(self, source: Argument, target: Temp) -> None:
        if self.is_extended and not isinstance(source, Const):
            self.emit("tst", source)
            self.emit("sxt", target)
        else:
            self.emit("clr", target)
            self.emit("cmp", Const(SIGN - 1), source)  # borrows if the sign is set
            self.emit("sbc", target)

    def take_pair(self, step: Instruction) -> None:
        self.emit("mov", R0, step.results[0])
        self.emit("mov", R1, step.results[1])

    def divide(self, step: Instruction) -> None:
        dividend, divisor = map(self.source, step.args)
        self.move(dividend, R1)
        if step.op == "div":
            self.spread_sign(R1, R0)
        else:
            self.emit("clr", R0)
        cannot_overflow = step.detail == "fits" or number(divisor) not in (None, 1, ONES)
        self.emit("div" if cannot_overflow else "divide", divisor, R0, also_reads=(R1,), also_writes=(R1,))
        self.code[-1].detail = [not self.uses or self.uses[result] > 0 for result in step.results]
        self.take_pair(step)

    def add_longs(self, step: Instruction) -> None:
        (high, low), left, right = step.results, step.args[:2], step.args[2:]
        is_negation = step.op == "sub32" and left == [ZERO, ZERO]
        if is_negation or (step.op == "add32" and self.fitness(right[1]) > self.fitness(left[1])):
            left, right = right, left
        sources = [self.source(operand) for operand in (*left, *right)]
        self.move(sources[0], high)
        self.move(sources[1], low)
        if is_negation:
            self.emit("neg", high)
            self.emit("neg", low)
        else:
            self.emit(step.op[:3], sources[3], low)
        self.emit("adc" if step.op == "add32" else "sbc", high)
        if sources[2] != ZERO:
            self.emit(step.op[:3], sources[2], high)

    def shift_long(self, step: Instruction) -> None:
        op, (high, low, count) = step.op, map(self.source, step.args)
        places = (number(count) or 0) - (op == "shr32")
        by_ashc = op == "ashc" or (self.has_eis and places > _MOST_LONG_STEPS)
        upper, lower = (R0, R1) if by_ashc else step.results
        self.move(high, upper)
        self.move(low, lower)
        if op == "shr32":
            self.emit("clc")
            self.emit("ror", upper)
            self.emit("ror", lower)
        if by_ashc:
            count = count if op == "ashc" else word(places if op == "shl32" else -places)
            self.emit("ashc", count, R0, also_reads=(R1,), also_writes=(R1,))
            self.take_pair(step)
            return
        for _ in range(places):
            for name, half in (
                (("asl", lower), ("rol", upper)) if op == "shl32" else (("asr", upper), ("ror", lower))
            ):
                self.emit(name, half)
