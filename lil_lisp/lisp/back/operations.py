"""The table of the machine graph's operations. A pass reads an operation's properties from its columns.

A real instruction takes what it does to its operand, and its width, from `pdp11.instructions`.
Beside those there are pseudo-instructions, which `frame` and `emit` spell out:

    call target    pop bytes    lap    divide x, r0 (a DIV whose overflow wraps)
    bias #n, x (adds n if x is negative)
    jump    branch (on the condition codes)    switch r    return    stop    jmp target (a tail call)
"""

from typing import Literal

from pdp11.instructions import INSTRUCTIONS, Access
from pdp11.records import record, replace

MachineOpcode = Literal[
    "mov", "movb", "clr", "clrb", "sxt", "com", "comb", "neg", "negb", "inc", "incb", "dec", "decb",
    "asl", "aslb", "asr", "asrb", "rol", "ror", "adc", "sbc", "swab", "clc",
    "add", "sub", "bic", "bicb", "bis", "bisb", "xor", "mul", "div", "ash", "ashc",
    "cmp", "cmpb", "bit", "bitb", "tst", "tstb",
    "call", "pop", "lap", "divide", "bias", "jump", "branch", "switch", "return", "stop", "jmp",
]  # fmt: skip


@record(frozen=True, slots=True)
class MachineOperation:
    access: Access | None = None  # what it does to its last operand; any before that is only read
    register_operand: int | None = None  # which operand must be a register
    byte_form: MachineOpcode | None = None
    is_byte: bool = False
    compares: bool = False  # it only sets the condition codes
    reads_carry: bool = False
    logical: bool = False  # its immediate is a mask, and so is written in octal
    opaque: bool = False  # it runs code that is not in the graph
    words: int = 1  # without its operands'
    terminator: bool = False
    edges: int | None = None  # of a terminator; None for any number


_Row = MachineOperation
_ROWS: dict[MachineOpcode, MachineOperation] = {
    "mov": _Row(byte_form="movb"),
    "movb": _Row(register_operand=1),  # it extends the sign only into a register
    "clr": _Row(byte_form="clrb"),
    "clrb": _Row(Access.MODIFY),  # a register keeps its high byte
    "sxt": _Row(),
    "com": _Row(byte_form="comb"),
    "comb": _Row(),
    "neg": _Row(byte_form="negb"),
    "negb": _Row(),
    "inc": _Row(byte_form="incb"),
    "incb": _Row(),
    "dec": _Row(byte_form="decb"),
    "decb": _Row(),
    "asl": _Row(byte_form="aslb"),
    "aslb": _Row(),
    "asr": _Row(byte_form="asrb"),
    "asrb": _Row(),
    "rol": _Row(reads_carry=True),
    "ror": _Row(reads_carry=True),
    "adc": _Row(reads_carry=True),
    "sbc": _Row(reads_carry=True),
    "swab": _Row(),
    "clc": _Row(),
    "add": _Row(),
    "sub": _Row(),
    "bic": _Row(logical=True, byte_form="bicb"),
    "bicb": _Row(logical=True),
    "bis": _Row(logical=True, byte_form="bisb"),
    "bisb": _Row(logical=True),
    "xor": _Row(register_operand=0),
    "mul": _Row(Access.MODIFY, register_operand=1),
    "div": _Row(Access.MODIFY),
    "ash": _Row(Access.MODIFY, register_operand=1),
    "ashc": _Row(Access.MODIFY),
    "cmp": _Row(compares=True, byte_form="cmpb"),
    "cmpb": _Row(compares=True),
    "bit": _Row(compares=True, logical=True, byte_form="bitb"),
    "bitb": _Row(compares=True, logical=True),
    "tst": _Row(compares=True, byte_form="tstb"),
    "tstb": _Row(compares=True),
    "call": _Row(opaque=True),
    "pop": _Row(),
    "lap": _Row(opaque=True),
    "divide": _Row(Access.MODIFY, words=4),
    "bias": _Row(Access.MODIFY, words=3),
    "jump": _Row(terminator=True, edges=1),
    "branch": _Row(terminator=True, edges=2),
    "switch": _Row(Access.MODIFY, register_operand=0, terminator=True, words=2),
    "return": _Row(terminator=True, edges=0),
    "stop": _Row(terminator=True, edges=0),
    "jmp": _Row(terminator=True, edges=0),
}


def _completed(opcode: MachineOpcode, row: MachineOperation) -> MachineOperation:
    real = INSTRUCTIONS.get(opcode)
    return replace(row, access=row.access or real.access, is_byte=real.is_byte) if real else row


MACHINE_OPERATIONS = {opcode: _completed(opcode, row) for opcode, row in _ROWS.items()}

# Views of the columns, for the passes' inner loops.
WRITERS = {opcode for opcode, row in MACHINE_OPERATIONS.items() if row.access and Access.WRITE in row.access}
OVERWRITERS = {opcode for opcode, row in MACHINE_OPERATIONS.items() if row.access == Access.WRITE}
COMPARISONS = {opcode for opcode, row in MACHINE_OPERATIONS.items() if row.compares}
CARRY_READERS = {opcode for opcode, row in MACHINE_OPERATIONS.items() if row.reads_carry}
RUNS_OTHER_CODE = {opcode for opcode, row in MACHINE_OPERATIONS.items() if row.opaque}
BYTE_FORM: dict[MachineOpcode, MachineOpcode] = {
    opcode: row.byte_form for opcode, row in MACHINE_OPERATIONS.items() if row.byte_form
}
