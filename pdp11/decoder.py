"""Decodes an instruction word, using the instruction table."""

from pdp11.datapath import BYTE, SP, WORD, Operand, Size
from pdp11.instructions import INSTRUCTIONS, UNDEFINED_FLOATING, Access, Instruction
from pdp11.models import Model, Quirk
from pdp11.records import record

_ROWS = {(row.mask, row.opcode): row for row in INSTRUCTIONS.values()}
_MASKS = sorted({mask for mask, _ in _ROWS})


@record(frozen=True, slots=True)
class Decoded:
    """An instruction word and its row in the table. The row's picture says which fields are valid."""

    word: int
    row: Instruction
    size: Size
    source: Operand  # SS, or the R of XOR
    target: Operand  # the last field: DD, or the SS of an EIS instruction
    register: int  # R, or the accumulator A
    reads_source_first: bool  # before the destination's address is computed

    @property
    def length(self) -> int:
        """The size in bytes, including the index and immediate words."""
        general = [self.source, self.target] if self.row.has_operand else []
        return 2 + 2 * sum(operand.takes_word for operand in general)


def decode(word: int, model: Model) -> Decoded | None:
    """Decode `word` for `model`. Return None if it is a reserved instruction there."""
    row = _row_of(word)
    if row is None or not model.has(row.needs):
        return None
    size = BYTE if row.is_byte else WORD
    source_mode = word >> 9 & 7 if row.picture.endswith("SSDD") else 0

    def operand(mode: int, register: int, access: Access, is_target: bool) -> Operand:
        if Quirk.CHECKS_STACK_STORES in model.quirks:
            checks_stack = register == SP and Access.WRITE in access and mode in (1, 2, 4, 6)
        else:
            checks_stack = register == SP and mode in (4, 5)
        return Operand(mode, register, size, checks_stack, is_target, is_modified=access is Access.MODIFY)

    return Decoded(
        word,
        row,
        size,
        source=operand(source_mode, word >> 6 & 7, Access.READ, is_target=False),
        target=operand(word >> 3 & 7, word & 7, row.access, is_target=True),
        register=word & 7 if row.picture.endswith("R") else word >> 6 & (3 if row.is_floating else 7),
        reads_source_first=source_mode != 0 or Quirk.READS_SOURCE_FIRST in model.quirks,
    )


def _row_of(word: int) -> Instruction | None:
    for mask in _MASKS:
        if row := _ROWS.get((mask, word & mask)):
            return row
    if 0o240 <= word <= 0o277:  # a choice of flags with no name of its own
        return INSTRUCTIONS["scc" if word & 0o20 else "ccc"]
    return UNDEFINED_FLOATING if word >= UNDEFINED_FLOATING.opcode else None
