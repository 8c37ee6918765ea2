"""The reference FP11: it runs `instructions` on integers, and records and raises exceptions."""

from collections.abc import MutableSequence
from contextlib import suppress
from typing import TYPE_CHECKING

from pdp11.datapath import Trap
from pdp11.decoder import Decoded
from pdp11.fp11.datapath import (
    ACCUMULATORS,
    BAD_OPCODE,
    CONVERSION,
    DIVISION_BY_ZERO,
    ERROR,
    NO_TRAPS,
    OVERFLOW,
    UNDEFINED,
    UNDERFLOW,
    Abandoned,
    FloatingDatapath,
)
from pdp11.fp11.instructions import SEMANTICS
from pdp11.values import Value

if TYPE_CHECKING:
    from pdp11.processor import Processor

VECTOR = 0o244

# Each exception's cause, and the bit of FPS that enables it, if it can be disabled.
_EXCEPTIONS = {
    BAD_OPCODE: ("illegal floating-point instruction", 0),
    DIVISION_BY_ZERO: ("floating-point division by zero", 0),
    CONVERSION: ("floating-point number too large for an integer", 0o400),
    OVERFLOW: ("floating-point overflow", 0o1000),
    UNDERFLOW: ("floating-point underflow", 0o2000),
    UNDEFINED: ("undefined floating-point variable", 0o4000),
}


class Fp11(FloatingDatapath):
    """One processor's floating-point unit."""

    cpu: "Processor"

    def __init__(self, processor: "Processor") -> None:
        self.cpu = processor
        # The accumulators and then FPS. Native code shares them.
        self.registers: MutableSequence[int] = [0] * (ACCUMULATORS + 1)
        self._trap: Trap | None = None  # to be taken when the instruction ends

    @property
    def status(self) -> int:
        return self.registers[ACCUMULATORS]

    @status.setter
    def status(self, value: int) -> None:
        self.registers[ACCUMULATORS] = value

    def get_state(self) -> tuple[int, ...]:
        return *self.registers, self.exception_code, self.exception_address

    def set_state(self, state: tuple[int, ...]) -> None:
        *registers, self.exception_code, self.exception_address = state
        for number, value in enumerate(registers):
            self.registers[number] = value

    def execute(self, op: Decoded) -> None:
        self._trap, self.overflow = None, 0
        with suppress(Abandoned):
            SEMANTICS[op.row.name](self, op)
        if self._trap:
            self.cpu.trap(self._trap)

    def is_in_mode(self, bit: int) -> bool:
        return self.status & bit != 0

    def happens(self, condition: Value) -> bool:
        return bool(condition)

    def read_accumulator(self, number: int) -> int:
        return self.registers[number]

    def write_accumulator(self, number: int, bits: int) -> None:
        self.registers[number] = bits

    def signal(self, code: int) -> bool:
        cause, enable = _EXCEPTIONS[code]
        if enable and not self.status & enable:
            return False
        self.status |= ERROR
        self.exception_code, self.exception_address = code, self.cpu.instruction_address
        if not self.status & NO_TRAPS:
            self._trap = Trap(VECTOR, cause)
        return True
