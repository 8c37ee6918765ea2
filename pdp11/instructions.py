"""The instruction table, which the assembler, the optimiser and the CPU all read."""

from enum import Flag, auto
from functools import partial

from pdp11.models import Feature
from pdp11.records import record, replace

_LETTERS_AS_0 = str.maketrans("ABCDFNRS", "00000000")
_DIGITS_AS_7 = str.maketrans("01234567", "77777777")


class Access(Flag):
    """What an instruction does with its DD operand. SS is always read."""

    ADDRESS = 0
    READ = auto()
    WRITE = auto()
    MODIFY = READ | WRITE


@record(frozen=True)
class Instruction:
    """One row of the table.

    `picture` is the handbook's: SS and DD are general operands, R a register, and N and NN numbers.
    FS and FD are floating operands, whose mode 0 names an accumulator. BBB (a branch offset), CCC (a trap
    code), and A (an accumulator) with its operand take the low byte; `base` gives the bit above it.
    `flags` is the effect on N, Z, V and C: `*` computed, `-` kept, `0` cleared, `1` set.
    """

    name: str
    picture: str
    flags: str = "----"
    access: Access = Access.ADDRESS
    needs: Feature = Feature.BASIC
    byte_form: bool = False
    is_byte: bool = False
    base: int = 0

    @property
    def fields(self) -> str:
        """The letters of the picture, such as SSDD."""
        return self.picture.lstrip("01234567")

    @property
    def has_operand(self) -> bool:
        """Whether the last field is an addressing mode and a register."""
        return self.picture.endswith(("SS", "DD", "FS", "FD"))

    @property
    def is_floating(self) -> bool:
        return self.needs is Feature.FP11

    @property
    def is_branch(self) -> bool:
        """SOB is one too."""
        return self.fields in ("BBB", "RNN")

    @property
    def opcode(self) -> int:
        """The instruction's word with every operand field zero."""
        return int(self.picture.translate(_LETTERS_AS_0), 8) | self.base

    @property
    def mask(self) -> int:
        """The bits of the word that identify the instruction."""
        if self.fields.startswith(("BBB", "CCC", "A")):
            return 0o177400
        return int(self.picture.translate(_DIGITS_AS_7).translate(_LETTERS_AS_0), 8) & 0o177777


READ, WRITE, MODIFY = Access.READ, Access.WRITE, Access.MODIFY

_ROWS = [
    Instruction("mov", "01SSDD", "**0-", WRITE, byte_form=True),
    Instruction("cmp", "02SSDD", "****", READ, byte_form=True),
    Instruction("bit", "03SSDD", "**0-", READ, byte_form=True),
    Instruction("bic", "04SSDD", "**0-", MODIFY, byte_form=True),
    Instruction("bis", "05SSDD", "**0-", MODIFY, byte_form=True),
    Instruction("add", "06SSDD", "****", MODIFY),
    Instruction("sub", "16SSDD", "****", MODIFY),
    Instruction("clr", "0050DD", "0100", WRITE, byte_form=True),
    Instruction("com", "0051DD", "**01", MODIFY, byte_form=True),
    Instruction("inc", "0052DD", "***-", MODIFY, byte_form=True),
    Instruction("dec", "0053DD", "***-", MODIFY, byte_form=True),
    Instruction("neg", "0054DD", "****", MODIFY, byte_form=True),
    Instruction("adc", "0055DD", "****", MODIFY, byte_form=True),
    Instruction("sbc", "0056DD", "****", MODIFY, byte_form=True),
    Instruction("tst", "0057DD", "**00", READ, byte_form=True),
    Instruction("ror", "0060DD", "****", MODIFY, byte_form=True),
    Instruction("rol", "0061DD", "****", MODIFY, byte_form=True),
    Instruction("asr", "0062DD", "****", MODIFY, byte_form=True),
    Instruction("asl", "0063DD", "****", MODIFY, byte_form=True),
    Instruction("swab", "0003DD", "**00", MODIFY),  # the 11/20 keeps V
    Instruction("sxt", "0067DD", "-*0-", WRITE, needs=Feature.EXTENDED),
    Instruction("xor", "074RDD", "**0-", MODIFY, needs=Feature.EXTENDED),
    Instruction("mul", "070RSS", "**0*", needs=Feature.EIS),
    Instruction("div", "071RSS", "****", needs=Feature.EIS),
    Instruction("ash", "072RSS", "****", needs=Feature.EIS),
    Instruction("ashc", "073RSS", "****", needs=Feature.EIS),
    Instruction("br", "000BBB", base=0o400),
    Instruction("bne", "001BBB"),
    Instruction("beq", "001BBB", base=0o400),
    Instruction("bge", "002BBB"),
    Instruction("blt", "002BBB", base=0o400),
    Instruction("bgt", "003BBB"),
    Instruction("ble", "003BBB", base=0o400),
    Instruction("bpl", "100BBB"),
    Instruction("bmi", "100BBB", base=0o400),
    Instruction("bhi", "101BBB"),
    Instruction("blos", "101BBB", base=0o400),
    Instruction("bvc", "102BBB"),
    Instruction("bvs", "102BBB", base=0o400),
    Instruction("bcc", "103BBB"),
    Instruction("bcs", "103BBB", base=0o400),
    Instruction("sob", "077RNN", needs=Feature.EXTENDED),
    Instruction("jmp", "0001DD"),
    Instruction("jsr", "004RDD"),
    Instruction("rts", "00020R"),
    Instruction("mark", "0064NN", needs=Feature.EXTENDED),
    Instruction("emt", "104CCC", "****"),
    Instruction("trap", "104CCC", "****", base=0o400),
    Instruction("halt", "000000"),
    Instruction("wait", "000001"),
    Instruction("rti", "000002", "****"),
    Instruction("bpt", "000003", "****"),
    Instruction("iot", "000004", "****"),
    Instruction("reset", "000005"),
    Instruction("rtt", "000006", "****", needs=Feature.EXTENDED),
    Instruction("mtps", "1064DD", "****", READ, needs=Feature.PS_MOVES, is_byte=True),
    Instruction("mfps", "1067DD", "**0-", WRITE, needs=Feature.PS_MOVES, is_byte=True),
    Instruction("mfpi", "0065DD", "**0-", READ, needs=Feature.PREVIOUS_I),
    Instruction("mtpi", "0066DD", "**0-", WRITE, needs=Feature.PREVIOUS_I),
    Instruction("mfpd", "1065DD", "**0-", READ, needs=Feature.PREVIOUS_D),
    Instruction("mtpd", "1066DD", "**0-", WRITE, needs=Feature.PREVIOUS_D),
    Instruction("spl", "00023N", needs=Feature.SPL),
    Instruction("mfpt", "000007", needs=Feature.MFPT),
    Instruction("csm", "0070DD", "----", READ, needs=Feature.J11),
    Instruction("tstset", "0072DD", "**0*", MODIFY, needs=Feature.J11),
    Instruction("wrtlck", "0073DD", "**0-", WRITE, needs=Feature.J11),
    # Words 240 to 277 clear (or, from 260, set) any choice of the four flags. These have names.
    Instruction("nop", "000240"),
    Instruction("clc", "000241", "---0"),
    Instruction("clv", "000242", "--0-"),
    Instruction("clz", "000244", "-0--"),
    Instruction("cln", "000250", "0---"),
    Instruction("ccc", "000257", "0000"),
    Instruction("sec", "000261", "---1"),
    Instruction("sev", "000262", "--1-"),
    Instruction("sez", "000264", "-1--"),
    Instruction("sen", "000270", "1---"),
    Instruction("scc", "000277", "1111"),
]

# The FP11 has flags of its own. Those given here are the processor's.
_floating = partial(Instruction, needs=Feature.FP11)
_ROWS += [
    _floating("cfcc", "170000", "****"),
    _floating("setf", "170001"),
    _floating("seti", "170002"),
    _floating("setd", "170011"),
    _floating("setl", "170012"),
    _floating("ldfps", "1701DD", access=READ),
    _floating("stfps", "1702DD", access=WRITE),
    _floating("stst", "1703DD", access=WRITE),
    _floating("clrf", "1704FD", access=WRITE),
    _floating("tstf", "1705FD", access=READ),
    _floating("absf", "1706FD", access=MODIFY),
    _floating("negf", "1707FD", access=MODIFY),
    _floating("mulf", "171AFS"),
    _floating("modf", "171AFS", base=0o400),
    _floating("addf", "172AFS"),
    _floating("ldf", "172AFS", base=0o400),
    _floating("subf", "173AFS"),
    _floating("cmpf", "173AFS", base=0o400),
    _floating("stf", "174AFD", access=WRITE),
    _floating("divf", "174AFS", base=0o400),
    _floating("stexp", "175ADD", "**00", WRITE),
    _floating("stcfi", "175ADD", "**0*", WRITE, base=0o400),
    _floating("stcfd", "176AFD", access=WRITE),
    _floating("ldexp", "176ASS", base=0o400),
    _floating("ldcif", "177ASS"),
    _floating("ldcdf", "177AFS", base=0o400),
]
# The FP11 takes every word from 170000 up, and refuses with a trap of its own those that mean nothing.
UNDEFINED_FLOATING = _floating("undefined floating", "1700NN")


def _byte_form(row: Instruction) -> Instruction:
    return replace(row, name=row.name + "b", picture="1" + row.picture[1:], byte_form=False, is_byte=True)


INSTRUCTIONS = {row.name: row for row in [*_ROWS, *(_byte_form(row) for row in _ROWS if row.byte_form)]}
SYNONYMS = {"bhis": "bcc", "blo": "bcs", "sys": "trap"}
# The FP11's modes, and not the opcode, choose the precision and the length of an integer.
SYNONYMS |= {
    **{f"{verb}d": f"{verb}f" for verb in ("clr", "tst", "abs", "neg", "ld", "st")},
    **{f"{verb}d": f"{verb}f" for verb in ("add", "sub", "mul", "div", "mod", "cmp")},
    **dict.fromkeys(("stcfl", "stcdi", "stcdl"), "stcfi"),
    **dict.fromkeys(("ldcid", "ldclf", "ldcld"), "ldcif"),
    "stcdf": "stcfd",
    "ldcfd": "ldcdf",
}


def described(feature: Feature) -> str:
    """Name the instructions that need a feature, for a message."""
    if feature is Feature.FP11:
        return "floating point"
    *others, last = (row.name.upper() for row in _ROWS if row.needs is feature)
    return f"{', '.join(others)} or {last}" if others else last
