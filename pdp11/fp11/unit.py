"""The FP11's registers, operands, exceptions and instructions. Every engine uses this one unit."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import TYPE_CHECKING, cast

from pdp11.datapath import PC, WORD, Operand, Size, Trap
from pdp11.decoder import Decoded
from pdp11.fp11 import arithmetic
from pdp11.fp11.arithmetic import (
    BIAS,
    DOUBLE,
    LOW_HALF,
    MAX_EXPONENT,
    SIGN,
    SINGLE,
    Unpacked,
    exponent_of,
    unpack,
)
from pdp11.instructions import UNDEFINED_FLOATING
from pdp11.models import Feature, Quirk
from pdp11.records import replace
from pdp11.words import signed

if TYPE_CHECKING:
    from pdp11.processor import Processor

VECTOR = 0o244

# The status register, FPS.
C, V, Z, N, FLAGS = 0o1, 0o2, 0o4, 0o10, 0o17
CHOP, LONG_MODE, DOUBLE_MODE, NO_TRAPS, ERROR = 0o40, 0o100, 0o200, 0o40000, 0o100000
_WRITABLE, _MAINTENANCE = 0o147757, 0o20

LDUB = 0o170003  # names a microinstruction at which to trap in maintenance mode. There are none here

# The exception codes, each with its cause and the bit of FPS that enables it, if it can be disabled.
BAD_OPCODE, DIVISION_BY_ZERO, CONVERSION, OVERFLOW, UNDERFLOW, UNDEFINED = range(2, 14, 2)
_EXCEPTIONS = {
    BAD_OPCODE: ("illegal floating-point instruction", 0),
    DIVISION_BY_ZERO: ("floating-point division by zero", 0),
    CONVERSION: ("floating-point number too large for an integer", 0o400),
    OVERFLOW: ("floating-point overflow", 0o1000),
    UNDERFLOW: ("floating-point underflow", 0o2000),
    UNDEFINED: ("undefined floating-point variable", 0o4000),
}


class _Abandoned(Exception):
    """An exception has been recorded, and the instruction goes no further."""


class Fp11:
    """One processor's floating-point unit."""

    def __init__(self, processor: "Processor") -> None:
        self.cpu = processor
        self.has_maintenance = processor.model.has(Feature.FP11_MAINTENANCE)
        self.accumulators = [0] * 6
        self.status = self.exception_code = self.exception_address = 0
        self._trap: Trap | None = None  # to be taken when the instruction ends
        self._overflow = 0  # V, if the instruction has overflowed

    def get_state(self) -> tuple[int, ...]:
        return *self.accumulators, self.status, self.exception_code, self.exception_address

    def set_state(self, state: tuple[int, ...]) -> None:
        *self.accumulators, self.status, self.exception_code, self.exception_address = state

    def execute(self, op: Decoded) -> None:
        self._trap, self._overflow = None, 0
        with suppress(_Abandoned):
            _SEMANTICS[op.row.name](self, op)
        if self._trap:
            self.cpu.trap(self._trap)

    def signal(self, code: int) -> bool:
        """Record an exception, unless it is disabled. Return whether it was recorded."""
        cause, enable = _EXCEPTIONS[code]
        if enable and not self.status & enable:
            return False
        self.status |= ERROR
        self.exception_code, self.exception_address = code, self.cpu.instruction_address
        if not self.status & NO_TRAPS:
            self._trap = Trap(VECTOR, cause)
        return True

    # Lengths are in words. A value is aligned to the left of 64 bits, whatever its length.

    @property
    def length(self) -> int:
        return 4 if self.status & DOUBLE_MODE else 2

    @property
    def other_length(self) -> int:
        return 2 if self.status & DOUBLE_MODE else 4

    @property
    def integer_length(self) -> int:
        return 2 if self.status & LONG_MODE else 1

    def get(self, accumulator: int, length: int = 0) -> int:
        bits = self.accumulators[accumulator]
        return bits if (length or self.length) == 4 else bits & ~LOW_HALF

    def set(self, accumulator: int, bits: int, length: int = 0) -> None:
        """Store in an accumulator. A single number leaves its low half alone."""
        kept = 0 if (length or self.length) == 4 else LOW_HALF
        self.accumulators[accumulator] = bits & ~kept | self.accumulators[accumulator] & kept

    # Operands

    def locate(self, operand: Operand, length: int) -> int:
        return _of_length(operand, length).locate(self.cpu) or 0

    def locate_float(self, operand: Operand, length: int) -> int:
        if not operand.mode and operand.register >= len(self.accumulators):
            self.signal(BAD_OPCODE)
            raise _Abandoned
        return self.locate(operand, length)

    def read_words(self, operand: Operand, address: int, length: int) -> int:
        bits = cast(int, operand.read(self.cpu, address)) << 48
        for n in range(1, _words_in(operand, length)):
            bits |= self.cpu.load((address + 2 * n) & WORD.mask, WORD) << 48 - 16 * n
        return bits

    def write_words(self, operand: Operand, address: int, length: int, bits: int) -> None:
        operand.write(self.cpu, address, bits >> 48)
        for n in range(1, _words_in(operand, length)):
            self.cpu.store((address + 2 * n) & WORD.mask, WORD, bits >> 48 - 16 * n & WORD.mask)

    def read_float(self, op: Decoded, address: int, length: int) -> int:
        """Read a number. Minus zero, if it comes from memory, is the undefined variable."""
        if not op.target.mode:
            return self.get(op.target.register, length)
        bits = self.read_words(op.target, address, length)
        if bits >= SIGN and not exponent_of(bits) and self.signal(UNDEFINED):
            is_late = Quirk.TRAPS_MINUS_ZERO_LATE in self.cpu.model.quirks
            if is_late and op.row.name in ("ldf", "ldcdf"):
                self.set_flags(bits)
            if not (is_late and op.row.name in ("tstf", "absf", "negf")):
                raise _Abandoned
        return bits

    def write_float(self, operand: Operand, address: int, length: int, bits: int) -> None:
        if operand.mode:
            self.write_words(operand, address, length, bits)
        else:
            self.set(operand.register, bits, length)

    def source(self, op: Decoded, length: int = 0) -> int:
        length = length or self.length
        return self.read_float(op, self.locate_float(op.target, length), length)

    def store_integer(self, op: Decoded, length: int, value: int) -> None:
        bits = value % (1 << 16 * length) << 64 - 16 * length
        self.write_words(op.target, self.locate(op.target, length), length, bits)

    # Results

    def round(self, number: Unpacked, length: int = 0) -> int:
        precision = DOUBLE if (length or self.length) == 4 else SINGLE
        return self.chop(number if self.status & CHOP else arithmetic.rounded(number, precision))

    def chop(self, number: Unpacked) -> int:
        """Pack a result. One that is out of range wraps round if its trap is enabled, or else is zero."""
        if number.exponent > MAX_EXPONENT:
            self._overflow = V
            return arithmetic.pack(number) if self.signal(OVERFLOW) else 0
        if number.fraction and number.exponent <= 0 and not self.signal(UNDERFLOW):
            return 0
        return arithmetic.pack(number)

    def set_flags(self, bits: int) -> None:
        flags = (N if bits >= SIGN else 0) | (0 if exponent_of(bits) else Z) | self._overflow
        self.status = self.status & ~FLAGS | flags

    def set_result(self, op: Decoded, bits: int) -> None:
        self.set(op.register, bits)
        self.set_flags(bits)

    def set_integer_flags(self, value: int, has_failed: bool = False) -> None:
        """Set the flags for an integer result, both here and in the processor."""
        self.status = self.status & ~FLAGS | (N if value < 0 else 0) | (0 if value else Z) | has_failed * C
        self.copy_flags()

    def copy_flags(self) -> None:
        cpu, flags = self.cpu, self.status
        cpu.n, cpu.z, cpu.v, cpu.c = flags >> 3 & 1, flags >> 2 & 1, flags >> 1 & 1, flags & 1


@cache
def _of_length(operand: Operand, length: int) -> Operand:
    """Return an operand that steps its register by `length` words."""
    return replace(operand, size=Size(2 * length, WORD.mask, WORD.sign))


def _words_in(operand: Operand, length: int) -> int:
    """A register or an immediate operand holds only the first word."""
    return 1 if not operand.mode or (operand.mode, operand.register) == (2, PC) else length


_Semantics = Callable[[Fp11, Decoded], None]
_SEMANTICS: dict[str, _Semantics] = {}


def _implements(*names: str) -> Callable[[_Semantics], _Semantics]:
    def define(semantics: _Semantics) -> _Semantics:
        _SEMANTICS.update(dict.fromkeys(names, semantics))
        return semantics

    return define


# Status


@_implements("cfcc")
def _copy_condition_codes(unit: Fp11, op: Decoded) -> None:
    unit.copy_flags()


@_implements("setf", "seti", "setd", "setl")
def _set_mode(unit: Fp11, op: Decoded) -> None:
    bit = DOUBLE_MODE if op.word & 1 else LONG_MODE
    unit.status = unit.status | bit if op.word & 0o10 else unit.status & ~bit


@_implements(UNDEFINED_FLOATING.name)
def _bad_opcode(unit: Fp11, op: Decoded) -> None:
    if not (op.word == LDUB and unit.has_maintenance):
        unit.signal(BAD_OPCODE)


@_implements("ldfps")
def _load_status(unit: Fp11, op: Decoded) -> None:
    unit.status = cast(int, op.target.value(unit.cpu)) & (_WRITABLE | _MAINTENANCE * unit.has_maintenance)


@_implements("stfps")
def _store_status(unit: Fp11, op: Decoded) -> None:
    unit.store_integer(op, 1, unit.status)


@_implements("stst")
def _store_exception(unit: Fp11, op: Decoded) -> None:
    unit.store_integer(op, 2, unit.exception_code << 16 | unit.exception_address)


# Moves and comparisons


@_implements("ldf")
def _load(unit: Fp11, op: Decoded) -> None:
    unit.set_result(op, unit.source(op))


@_implements("stf")
def _store(unit: Fp11, op: Decoded) -> None:
    unit.write_float(op.target, unit.locate_float(op.target, unit.length), unit.length, unit.get(op.register))


@_implements("clrf")
def _clear(unit: Fp11, op: Decoded) -> None:
    unit.write_float(op.target, unit.locate_float(op.target, unit.length), unit.length, 0)
    unit.set_flags(0)


@_implements("tstf", "absf", "negf")
def _test_or_change_sign(unit: Fp11, op: Decoded) -> None:
    address = unit.locate_float(op.target, unit.length)
    bits = unit.read_float(op, address, unit.length)
    if op.row.name != "tstf":
        bits = 0 if not exponent_of(bits) else bits ^ SIGN if op.row.name == "negf" else bits & ~SIGN
        unit.write_float(op.target, address, unit.length, bits)
    unit.set_flags(bits)


@_implements("cmpf")
def _compare(unit: Fp11, op: Decoded) -> None:
    source, own = arithmetic.ordinal(unit.source(op)), arithmetic.ordinal(unit.get(op.register))
    unit.status = unit.status & ~FLAGS | (N if source < own else Z if source == own else 0)
    if source == own == 0:
        unit.set(op.register, 0)


# Arithmetic


def _define_arithmetic(name: str, compute: Callable[[Unpacked, Unpacked], Unpacked]) -> None:
    @_implements(name)
    def semantics(unit: Fp11, op: Decoded) -> None:
        source = unpack(unit.source(op))
        if compute is arithmetic.divide and not source.fraction:
            unit.signal(DIVISION_BY_ZERO)
        else:
            unit.set_result(op, unit.round(compute(unpack(unit.get(op.register)), source)))


_define_arithmetic("addf", arithmetic.add)
_define_arithmetic("subf", lambda own, source: arithmetic.add(own, arithmetic.negated(source)))
_define_arithmetic("mulf", arithmetic.multiply)
_define_arithmetic("divf", arithmetic.divide)


@_implements("modf")
def _multiply_and_split(unit: Fp11, op: Decoded) -> None:
    product = arithmetic.multiply(unpack(unit.source(op)), unpack(unit.get(op.register)))
    whole, fraction = arithmetic.split(product, DOUBLE if unit.length == 4 else SINGLE)
    unit.set(op.register | 1, unit.chop(whole))
    unit.set_result(op, unit.round(fraction))


# Conversions


@_implements("ldcdf")
def _load_converting(unit: Fp11, op: Decoded) -> None:
    unit.set_result(op, unit.round(unpack(unit.source(op, unit.other_length))))


@_implements("stcfd")
def _store_converting(unit: Fp11, op: Decoded) -> None:
    length = unit.other_length
    address = unit.locate_float(op.target, length)
    bits = unit.round(unpack(unit.get(op.register)), length)
    unit.write_float(op.target, address, length, bits)
    unit.set_flags(bits)


@_implements("ldcif")
def _load_integer(unit: Fp11, op: Decoded) -> None:
    length = unit.integer_length
    bits = unit.read_words(op.target, unit.locate(op.target, length), length)
    unit.set_result(op, unit.round(arithmetic.from_integer(signed(bits, 64) >> 64 - 16 * length)))


@_implements("stcfi")
def _store_integer(unit: Fp11, op: Decoded) -> None:
    length, value = unit.integer_length, arithmetic.to_integer(unpack(unit.get(op.register)))
    if has_failed := signed(value, 16 * length) != value:
        value = 0
        unit.signal(CONVERSION)
    unit.set_integer_flags(value, has_failed)
    unit.store_integer(op, length, value)


@_implements("ldexp")
def _load_exponent(unit: Fp11, op: Decoded) -> None:
    exponent = signed(cast(int, op.target.value(unit.cpu))) + BIAS
    unit.set_result(op, unit.chop(arithmetic.with_exponent(unit.get(op.register), exponent)))


@_implements("stexp")
def _store_exponent(unit: Fp11, op: Decoded) -> None:
    exponent = exponent_of(unit.get(op.register)) - BIAS
    unit.set_integer_flags(exponent)
    unit.store_integer(op, 1, exponent)
