"""Executes a floating-point instruction symbolically, for a handler or a stencil.

The unit's modes decide the lengths of operands, so an instruction is written out once for each that matters.
"""

from collections.abc import Callable
from contextlib import suppress

from pdp11.datapath import Cpu
from pdp11.decoder import Decoded
from pdp11.engines.native.frame import FLOATING
from pdp11.engines.native.ir import Function
from pdp11.fp11.datapath import ACCUMULATORS, DOUBLE_MODE, LONG_MODE, Abandoned, FloatingDatapath
from pdp11.fp11.instructions import SEMANTICS
from pdp11.values import Value


def modes_used_by(op: Decoded) -> list[int]:
    """Return the bits of FPS on which an instruction's operands depend."""
    if op.row.name in ("ldcif", "stcfi"):
        return [DOUBLE_MODE, LONG_MODE]
    return [DOUBLE_MODE] if "A" in op.row.fields or "F" in op.row.fields else []


def status_in(code: Function) -> Value:
    return code.read(code.place(FLOATING, ACCUMULATORS, "i64"), 16)


class SymbolicFp11(FloatingDatapath):
    """The unit in known `modes`. Its effects wait for `commit`, and an exception fails a guard."""

    def __init__(
        self, cpu: Cpu, code: Function, guard: Callable[[Value], None], modes: dict[int, bool]
    ) -> None:
        self.cpu, self._code, self._guard, self._modes = cpu, code, guard, modes
        self.status = status_in(code)
        self._writes: list[tuple[Value, Value]] = []

    def execute(self, op: Decoded) -> None:
        with suppress(Abandoned):
            SEMANTICS[op.row.name](self, op)

    def commit(self) -> None:
        for number, bits in *self._writes, (ACCUMULATORS, self.status):
            self._code.write(self._code.place(FLOATING, number, "i64"), 64, bits)

    def is_in_mode(self, bit: int) -> bool:
        return self._modes[bit]

    def happens(self, condition: Value) -> bool:
        self._guard(condition)
        return False

    def signal(self, code: int) -> bool:
        return self.happens(True)

    def read_accumulator(self, number: Value) -> Value:
        return self._code.variable(f"load i64, ptr {self._code.place(FLOATING, number, 'i64')}", -1)

    def write_accumulator(self, number: Value, bits: Value) -> None:
        self._writes.append((number, bits))
