"""The instruction table, which the assembler, the optimiser and the CPU all read."""

from dataclasses import dataclass, replace
from enum import Flag, auto

from pdp11.models import Feature


class Access(Flag):
    """What an instruction does with its DD operand. SS is always read."""

    ADDRESS = 0
    READ = auto()
    WRITE = auto()
    MODIFY = READ | WRITE


@dataclass(frozen=True)
class Instruction:
    """One row of the table.

    `picture` is the handbook's: SS and DD are general operands, R a register and NN a number.
    BBB (a branch offset) and CCC (a trap code) take the low byte; `base` gives the bit above it.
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
    def is_branch(self) -> bool:
        """SOB is one too."""
        return self.fields in ("BBB", "RNN")

    @property
    def opcode(self) -> int:
        """The instruction's word with every operand field zero."""
        return int("".join(digit if digit.isdigit() else "0" for digit in self.picture), 8) | self.base

    @property
    def mask(self) -> int:
        """The bits of the word that identify the instruction."""
        if self.picture.endswith(("BBB", "CCC")):
            return 0o177400
        return int("".join("7" if digit.isdigit() else "0" for digit in self.picture), 8) & 0o177777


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


def _byte_form(row: Instruction) -> Instruction:
    return replace(row, name=row.name + "b", picture="1" + row.picture[1:], byte_form=False, is_byte=True)


INSTRUCTIONS = {row.name: row for row in [*_ROWS, *(_byte_form(row) for row in _ROWS if row.byte_form)]}
SYNONYMS = {"bhis": "bcc", "blo": "bcs", "sys": "trap"}
