"""The FP11 as its instructions see it: its status, its accumulators, its operands and its rounding."""

from abc import ABC, abstractmethod
from functools import cache
from typing import Any

from pdp11.datapath import PC, WORD, Cpu, Operand, Size
from pdp11.decoder import Decoded
from pdp11.fp11 import arithmetic
from pdp11.fp11.arithmetic import DOUBLE, LOW_HALF, MAX_EXPONENT, SINGLE, Unpacked, exponent_of
from pdp11.models import Quirk
from pdp11.records import replace
from pdp11.values import Value, equal, signed

ACCUMULATORS = 6

# The status register, FPS.
C, V, Z, N, FLAGS = 0o1, 0o2, 0o4, 0o10, 0o17
CHOP, LONG_MODE, DOUBLE_MODE, NO_TRAPS, ERROR = 0o40, 0o100, 0o200, 0o40000, 0o100000

# The exception codes.
BAD_OPCODE, DIVISION_BY_ZERO, CONVERSION, OVERFLOW, UNDERFLOW, UNDEFINED = range(2, 14, 2)


class Abandoned(Exception):
    """An exception has been recorded, and the instruction goes no further."""


def accumulator_of(op: Decoded) -> Any:
    return op.word >> 6 & 3


class FloatingDatapath(ABC):
    """`Fp11` implements this on integers, and the native engine on symbolic expressions."""

    cpu: Cpu
    status: Any
    exception_code = exception_address = 0
    overflow = 0  # V, if the instruction has overflowed

    @abstractmethod
    def is_in_mode(self, bit: int) -> bool: ...

    @abstractmethod
    def happens(self, condition: Value) -> bool:
        """Test for an exception. Native code leaves the instruction to `Fp11` if there is one."""

    @abstractmethod
    def signal(self, code: int) -> bool:
        """Record an exception, unless it is disabled. Return whether it was recorded."""

    @abstractmethod
    def read_accumulator(self, number: Any) -> Any: ...

    @abstractmethod
    def write_accumulator(self, number: Any, bits: Any) -> None: ...

    # Lengths are in words. A value is aligned to the left of 64 bits, whatever its length.

    @property
    def length(self) -> int:
        return 4 if self.is_in_mode(DOUBLE_MODE) else 2

    @property
    def other_length(self) -> int:
        return 2 if self.is_in_mode(DOUBLE_MODE) else 4

    @property
    def integer_length(self) -> int:
        return 2 if self.is_in_mode(LONG_MODE) else 1

    def get(self, accumulator: Value, length: int = 0) -> Any:
        bits = self.read_accumulator(accumulator)
        return bits if (length or self.length) == 4 else bits & ~LOW_HALF

    def set(self, accumulator: Value, bits: Value, length: int = 0) -> None:
        """Store in an accumulator. A single number leaves its low half alone."""
        kept = 0 if (length or self.length) == 4 else LOW_HALF
        self.write_accumulator(accumulator, bits & ~kept | self.read_accumulator(accumulator) & kept)

    # Operands

    def locate(self, operand: Operand, length: int) -> Any:
        return _of_length(operand, length).locate(self.cpu)

    def locate_float(self, operand: Operand, length: int) -> Any:
        if not operand.mode and operand.register >= ACCUMULATORS:
            self.signal(BAD_OPCODE)
            raise Abandoned
        return self.locate(operand, length)

    def read_words(self, operand: Operand, address: Value, length: int) -> Any:
        bits = signed(operand.read(self.cpu, address), WORD.sign) << 48
        for n in range(1, _words_in(operand, length)):
            bits |= self.cpu.load((address + 2 * n) & WORD.mask, WORD) << 48 - 16 * n
        return bits

    def write_words(self, operand: Operand, address: Value, length: int, bits: Value) -> None:
        operand.write(self.cpu, address, bits >> 48 & WORD.mask)
        for n in range(1, _words_in(operand, length)):
            self.cpu.store((address + 2 * n) & WORD.mask, WORD, bits >> 48 - 16 * n & WORD.mask)

    def read_float(self, op: Decoded, address: Value, length: int) -> Any:
        """Read a number. Minus zero, if it comes from memory, is the undefined variable."""
        if not op.target.mode:
            return self.get(op.word & 7, length)
        bits = self.read_words(op.target, address, length)
        if self.happens((bits < 0) & equal(exponent_of(bits), 0)) and self.signal(UNDEFINED):
            is_late = Quirk.TRAPS_MINUS_ZERO_LATE in self.cpu.model.quirks
            if is_late and op.row.name in ("ldf", "ldcdf"):
                self.set_flags(bits)
            if not (is_late and op.row.name in ("tstf", "absf", "negf")):
                raise Abandoned
        return bits

    def write_float(self, op: Decoded, address: Value, length: int, bits: Value) -> None:
        if op.target.mode:
            self.write_words(op.target, address, length, bits)
        else:
            self.set(op.word & 7, bits, length)

    def source(self, op: Decoded, length: int = 0) -> Any:
        length = length or self.length
        return self.read_float(op, self.locate_float(op.target, length), length)

    def store_integer(self, op: Decoded, length: int, value: Value) -> None:
        sign = 1 << 16 * length - 1
        bits = signed(value & 2 * sign - 1, sign) << 64 - 16 * length
        self.write_words(op.target, self.locate(op.target, length), length, bits)

    # Results

    def round(self, number: Unpacked, length: int = 0) -> Any:
        precision = DOUBLE if (length or self.length) == 4 else SINGLE
        return self.chop(arithmetic.rounded(number, precision, self.status & CHOP))

    def chop(self, number: Unpacked) -> Any:
        """Pack a result. One that is out of range wraps round if its trap is enabled, or else is zero."""
        if self.happens(number.exponent > MAX_EXPONENT):
            self.overflow = V
            return arithmetic.pack(number) if self.signal(OVERFLOW) else 0
        if self.happens((number.fraction > 0) & (number.exponent < 1)) and not self.signal(UNDERFLOW):
            return 0
        return arithmetic.pack(number)

    def set_flags(self, bits: Value) -> None:
        flags = N * (bits < 0) | Z * equal(exponent_of(bits), 0) | self.overflow
        self.status = self.status & ~FLAGS | flags

    def set_result(self, op: Decoded, bits: Value) -> None:
        self.set(accumulator_of(op), bits)
        self.set_flags(bits)

    def set_integer_flags(self, value: Value, has_failed: bool = False) -> None:
        """Set the flags for an integer result, both here and in the processor."""
        self.status = self.status & ~FLAGS | N * (value < 0) | Z * equal(value, 0) | has_failed * C
        self.copy_flags()

    def copy_flags(self) -> None:
        cpu, flags = self.cpu, self.status
        cpu.n, cpu.z, cpu.v, cpu.c = flags >> 3 & 1, flags >> 2 & 1, flags >> 1 & 1, flags & 1


@cache
def _of_length(operand: Operand, length: int) -> Operand:
    """Return an operand that steps its register by `length` words."""
    return replace(operand, size=Size(2 * length, WORD.mask, WORD.sign))


def _words_in(operand: Operand, length: int) -> Any:
    """A register or an immediate operand holds only the first word."""
    return 1 if not operand.mode or (operand.mode, operand.register) == (2, PC) else length
