"""How long each instruction takes, in nanoseconds, on the models whose figures we have.

DEC's figures are for core memory without memory management, and a real machine may differ by a tenth or
two. The extra time of a byte at an odd address is left out. An instruction that is not in a model's table,
such as a floating-point one, is timed as an ordinary one with the same operands.
"""

from collections.abc import Callable

from pdp11.decoder import Decoded
from pdp11.instructions import INSTRUCTIONS, Access
from pdp11.models import Model
from pdp11.named_tuples import NamedTuple
from pdp11.records import record
from pdp11.words import signed

_TRAPS = ("emt", "trap", "bpt", "iot")


class Execution(NamedTuple):
    """All that an instruction's time depends on. An immediate is mode 2, and a name is mode 6."""

    name: str
    source: int = 0  # the mode of a double-operand instruction's first operand
    target: int = 0  # the mode of the last field: DD, or the SS of an EIS instruction
    taken: bool = False  # of a branch
    places: int = 0  # of ASH and ASHC: to the left if positive


@record(frozen=True, eq=False)
class Timing:
    model: str  # whose figures they are
    nanoseconds: Callable[[Execution], int]


def execution_of(op: Decoded) -> Execution:
    """Describe an instruction, as far as its first word tells."""
    return Execution(op.row.name, op.source.mode, op.target.mode if op.row.has_operand else 0)


def shifted(execution: Execution, count: int) -> Execution:
    """Complete the description of an ASH or an ASHC, whose operand is `count`."""
    return execution._replace(places=signed(count & 0o77, 6))


def _word_form(name: str) -> str:
    return name.removesuffix("b") if INSTRUCTIONS[name].is_byte else name


# The PDP-11/40 Processor Handbook, appendix C. A tuple is indexed by addressing mode.

_OPERAND_40 = (0, 780, 840, 1740, 840, 1740, 1460, 2360)
_TARGET_AFTER_REGISTER_40 = (0, 900, 900, 1800, 900, 1800, 1740, 2640)
_MOV_FROM_REGISTER_40 = (900, 2420, 2420, 3180, 2420, 3180, 2840, 3680)
_MOV_FROM_MEMORY_40 = (1460, 2420, 2420, 3180, 2420, 3180, 3180, 4020)
_JMP_40 = (0, 1800, 2100, 2300, 1900, 2300, 2360, 2920)
_JSR_40 = (0, 2940, 3240, 3440, 3040, 3440, 3500, 4060)
_EIS_SOURCE_40 = (280, 780, 980, 1740, 980, 1740, 1740, 2640)
_OTHERS_40 = {"rts": 2420, "mark": 2560, "rti": 2920, "rtt": 2920, "halt": 2420, "wait": 2240}
_OTHERS_40 |= {"reset": 80_000_000} | dict.fromkeys(_TRAPS, 5800)


def _time_on_11_40(execution: Execution) -> int:
    name, source, target, taken, places = execution
    row = INSTRUCTIONS[name]
    match _word_form(name):
        case "mov" if row.is_byte and not target:
            return _OPERAND_40[source] + 1800
        case "mov":
            by_target = _MOV_FROM_MEMORY_40 if source else _MOV_FROM_REGISTER_40
            return _OPERAND_40[source] + by_target[target] + 140 * row.is_byte
        case "add" | "sub" | "cmp" | "bit" | "bic" | "bis":
            if not target:
                return _OPERAND_40[source] + (1600 if source else 990)
            by_target = _OPERAND_40 if source else _TARGET_AFTER_REGISTER_40
            return _OPERAND_40[source] + by_target[target] + (1900 if name == "sub" else 1760)
        case "xor":
            return _OPERAND_40[target] + (1760 if target else 990)
        case "ror" | "asr":
            return _OPERAND_40[target] + (2060 if target else 1390 if row.is_byte else 1250)
        case "sxt":
            return _OPERAND_40[target] + (1770 if target else 900)
        case "jmp":
            return _JMP_40[target]
        case "jsr":
            return _JSR_40[target]
        case "sob":
            return 2360 if taken else 2040
        case "mul":
            return _EIS_SOURCE_40[target] + 8880
        case "div":
            return _EIS_SOURCE_40[target] + 11300
        case "ash":
            return _EIS_SOURCE_40[target] + (2580 if places < 0 else 2780) + 300 * abs(places)
        case "ashc":
            return _EIS_SOURCE_40[target] + (3260 if places else 2780) + 300 * abs(places)
    if row.is_branch:
        return 1760 if taken else 1400
    if row.has_operand:
        return _OPERAND_40[target] + (1770 if target else 990)
    return _OTHERS_40.get(name, 1720 if "1" in row.flags else 2020)  # the rest set or clear condition codes


# The PDP-11 Handbook of 1969, chapter 4, for the 11/20.

_SOURCE_20 = (0, 1500, 1500, 2700, 1500, 2700, 2700, 3900)
_TARGET_20 = (0, 1400, 1400, 2600, 1400, 2600, 2600, 3800)
_SAVED_BY_NOT_STORING_20 = 400
_BASIC_20 = {"bit": 2900, "bic": 2900, "bis": 2900, "jmp": 1200, "jsr": 4400, "rts": 3500, "rti": 4800}
_BASIC_20 |= {"halt": 1800, "wait": 1800, "reset": 20_000_000} | dict.fromkeys(_TRAPS, 9300)


def _time_on_11_20(execution: Execution) -> int:
    name, source, target, taken, _ = execution
    row = INSTRUCTIONS[name]
    if row.is_branch:
        return 2600 if taken else 1500
    saved = _SAVED_BY_NOT_STORING_20 if target and row.access is Access.READ else 0
    basic = _BASIC_20.get(_word_form(name), 2300 if row.fields else 1500)
    return basic + _SOURCE_20[source] + _TARGET_20[target] - saved


# The 1801VM1 in a BK-0010, in cycles of its 3 MHz clock, as Yu. A. Zaltsman gave them in
# Personalny kompyuter BK, number 1 of 1995. A second operand is quicker after a first that is in memory.

_READ_BK = (0, 12, 12, 20, 12, 20, 20, 28)
_READ_AFTER_REGISTER_BK = _JMP_BK = (0, 20, 20, 28, 20, 28, 28, 36)
_WRITE_BK = (0, 16, 16, 24, 16, 24, 24, 32)
_WRITE_AFTER_REGISTER_BK = (0, 20, 20, 32, 20, 32, 32, 40)
_JSR_BK = (0, 32, 32, 40, 32, 40, 40, 48)
_OTHERS_BK = {"sob": 20, "rts": 32, "mark": 36, "rti": 40, "rtt": 40, "wait": 1140, "reset": 1140}
_OTHERS_BK |= dict.fromkeys(_TRAPS, 68)


def _cycles_on_bk(execution: Execution) -> int:
    name, source, target, _, _ = execution
    row = INSTRUCTIONS[name]
    if name in ("jmp", "jsr"):
        return (_JMP_BK if name == "jmp" else _JSR_BK)[target]
    after_register = row.fields in ("SSDD", "RDD") and not source
    if row.access is Access.READ:
        by_target = _READ_AFTER_REGISTER_BK if after_register else _READ_BK
    else:
        by_target = _WRITE_AFTER_REGISTER_BK if after_register else _WRITE_BK
    return _OTHERS_BK.get(name, 16 if row.is_branch else 12) + _READ_BK[source] + by_target[target]


TIMING_11_40 = Timing("11/40", _time_on_11_40)
_TIMINGS = {
    "11/20": Timing("11/20", _time_on_11_20),
    "1801vm1": Timing("1801vm1", lambda execution: round(_cycles_on_bk(execution) * 1000 / 3)),
}


def timing_of(model: Model) -> Timing:
    """Return a model's own times, or the 11/40's if we have none for it."""
    return _TIMINGS.get(model.name, TIMING_11_40)
