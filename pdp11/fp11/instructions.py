"""The semantics of the FP11's instructions, from which every engine is derived.

As in `pdp11.semantics`, they run on symbolic values too. They may branch on the modes, and on `happens`.
"""

from collections.abc import Callable

from pdp11.datapath import WORD
from pdp11.decoder import Decoded
from pdp11.fp11 import arithmetic
from pdp11.fp11.arithmetic import BIAS, DOUBLE, SIGN, SINGLE, Unpacked, exponent_of, unpack
from pdp11.fp11.datapath import (
    BAD_OPCODE,
    CONVERSION,
    DIVISION_BY_ZERO,
    DOUBLE_MODE,
    FLAGS,
    LONG_MODE,
    FloatingDatapath,
    N,
    Z,
    accumulator_of,
)
from pdp11.instructions import UNDEFINED_FLOATING
from pdp11.models import Feature
from pdp11.values import choose, equal, signed

LDUB = 0o170003  # names a microinstruction at which to trap in maintenance mode. There are none here
_WRITABLE, _MAINTENANCE = 0o147757, 0o20  # of FPS

_Semantics = Callable[[FloatingDatapath, Decoded], None]
SEMANTICS: dict[str, _Semantics] = {}


def _implements(*names: str) -> Callable[[_Semantics], _Semantics]:
    def define(semantics: _Semantics) -> _Semantics:
        SEMANTICS.update(dict.fromkeys(names, semantics))
        return semantics

    return define


# Status


@_implements("cfcc")
def _copy_condition_codes(unit: FloatingDatapath, op: Decoded) -> None:
    unit.copy_flags()


@_implements("setf", "seti", "setd", "setl")
def _set_mode(unit: FloatingDatapath, op: Decoded) -> None:
    bit = DOUBLE_MODE if op.row.opcode & 1 else LONG_MODE
    unit.status = unit.status | bit if op.row.opcode & 0o10 else unit.status & ~bit


@_implements(UNDEFINED_FLOATING.name)
def _bad_opcode(unit: FloatingDatapath, op: Decoded) -> None:
    if not (op.word == LDUB and unit.cpu.model.has(Feature.FP11_MAINTENANCE)):
        unit.signal(BAD_OPCODE)


@_implements("ldfps")
def _load_status(unit: FloatingDatapath, op: Decoded) -> None:
    writable = _WRITABLE | _MAINTENANCE * unit.cpu.model.has(Feature.FP11_MAINTENANCE)
    unit.status = op.target.value(unit.cpu) & writable


@_implements("stfps")
def _store_status(unit: FloatingDatapath, op: Decoded) -> None:
    unit.store_integer(op, 1, unit.status)


@_implements("stst")
def _store_exception(unit: FloatingDatapath, op: Decoded) -> None:
    unit.store_integer(op, 2, unit.exception_code << 16 | unit.exception_address)


# Moves and comparisons


@_implements("ldf")
def _load(unit: FloatingDatapath, op: Decoded) -> None:
    unit.set_result(op, unit.source(op))


@_implements("stf")
def _store(unit: FloatingDatapath, op: Decoded) -> None:
    unit.write_float(op, unit.locate_float(op.target, unit.length), unit.length, unit.get(accumulator_of(op)))


@_implements("clrf")
def _clear(unit: FloatingDatapath, op: Decoded) -> None:
    unit.write_float(op, unit.locate_float(op.target, unit.length), unit.length, 0)
    unit.set_flags(0)


@_implements("tstf", "absf", "negf")
def _test_or_change_sign(unit: FloatingDatapath, op: Decoded) -> None:
    address = unit.locate_float(op.target, unit.length)
    bits = unit.read_float(op, address, unit.length)
    if op.row.name != "tstf":
        bits = choose(exponent_of(bits), bits ^ SIGN if op.row.name == "negf" else bits & ~SIGN, 0)
        unit.write_float(op, address, unit.length, bits)
    unit.set_flags(bits)


@_implements("cmpf")
def _compare(unit: FloatingDatapath, op: Decoded) -> None:
    source, bits = arithmetic.ordinal(unit.source(op)), unit.get(accumulator_of(op))
    own = arithmetic.ordinal(bits)
    unit.status = unit.status & ~FLAGS | N * (source < own) | Z * equal(source, own)
    unit.set(accumulator_of(op), choose(source | own, bits, 0))  # if both are zero, it becomes a true zero


# Arithmetic


def _define_arithmetic(name: str, compute: Callable[[Unpacked, Unpacked], Unpacked]) -> None:
    @_implements(name)
    def semantics(unit: FloatingDatapath, op: Decoded) -> None:
        source = unpack(unit.source(op))
        if compute is arithmetic.divide and unit.happens(equal(source.fraction, 0)):
            unit.signal(DIVISION_BY_ZERO)
        else:
            unit.set_result(op, unit.round(compute(unpack(unit.get(accumulator_of(op))), source)))


_define_arithmetic("addf", arithmetic.add)
_define_arithmetic("subf", lambda own, source: arithmetic.add(own, arithmetic.negated(source)))
_define_arithmetic("mulf", arithmetic.multiply)
_define_arithmetic("divf", arithmetic.divide)


@_implements("modf")
def _multiply_and_split(unit: FloatingDatapath, op: Decoded) -> None:
    product = arithmetic.multiply(unpack(unit.source(op)), unpack(unit.get(accumulator_of(op))))
    whole, fraction = arithmetic.split(product, DOUBLE if unit.length == 4 else SINGLE)
    unit.set(accumulator_of(op) | 1, unit.chop(whole))
    unit.set_result(op, unit.round(fraction))


# Conversions


@_implements("ldcdf")
def _load_converting(unit: FloatingDatapath, op: Decoded) -> None:
    unit.set_result(op, unit.round(unpack(unit.source(op, unit.other_length))))


@_implements("stcfd")
def _store_converting(unit: FloatingDatapath, op: Decoded) -> None:
    length = unit.other_length
    address = unit.locate_float(op.target, length)
    bits = unit.round(unpack(unit.get(accumulator_of(op))), length)
    unit.write_float(op, address, length, bits)
    unit.set_flags(bits)


@_implements("ldcif")
def _load_integer(unit: FloatingDatapath, op: Decoded) -> None:
    length = unit.integer_length
    bits = unit.read_words(op.target, unit.locate(op.target, length), length)
    unit.set_result(op, unit.round(arithmetic.from_integer(bits >> 64 - 16 * length)))


@_implements("stcfi")
def _store_integer(unit: FloatingDatapath, op: Decoded) -> None:
    length, value = unit.integer_length, arithmetic.to_integer(unpack(unit.get(accumulator_of(op))))
    sign = 1 << 16 * length - 1
    if has_failed := unit.happens((value < -sign) | (value > sign - 1)):
        value = 0
        unit.signal(CONVERSION)
    unit.set_integer_flags(value, has_failed)
    unit.store_integer(op, length, value)


@_implements("ldexp")
def _load_exponent(unit: FloatingDatapath, op: Decoded) -> None:
    exponent = signed(op.target.value(unit.cpu), WORD.sign) + BIAS
    unit.set_result(op, unit.chop(arithmetic.with_exponent(unit.get(accumulator_of(op)), exponent)))


@_implements("stexp")
def _store_exponent(unit: FloatingDatapath, op: Decoded) -> None:
    exponent = exponent_of(unit.get(accumulator_of(op))) - BIAS
    unit.set_integer_flags(exponent)
    unit.store_integer(op, 1, exponent)
