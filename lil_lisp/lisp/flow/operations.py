"""The table of the flow graph's operations. A pass reads an operation's properties from its columns.

    move x    neg x    not x    swab x    sext x            sext extends the low byte's sign
    add, sub, mul, and, or, xor  x y
    shl, sar, shr  x n                                      n is a constant, 1 to 15
    ash x n                                                 left by n, or right by -n; needs EIS
    div, udiv  x y                      -> quotient, remainder
    add32, sub32, mul32  xh xl yh yl    -> high, low
    div32, udiv32  xh xl yh yl          -> quotient and remainder, two words each
    shl32, sar32, shr32, ashc  xh xl n  -> high, low        as for words
    widemul x y                         -> high, low        signed; needs EIS
    load, loadb  base displacement                          loadb extends the sign
    store, storeb  base displacement x
    bis, bisb, bic, bicb  base displacement mask            set or clear volatile bits in one instruction
    call target argument...             -> results
    lap                                                     in-line LAP

Each block ends with a terminator, which chooses among the block's edges:

    jump    branch x y    switch x    return x...    stop (never reached)

An opcode is a string of a Literal type, so mypy catches a misspelling. An Enum would be slower to compare
and hash in every pass.
"""

from typing import Literal

from pdp11.records import record

Opcode = Literal[
    "move", "neg", "not", "swab", "sext", "add", "sub", "mul", "and", "or", "xor",
    "shl", "sar", "shr", "ash", "div", "udiv",
    "add32", "sub32", "mul32", "div32", "udiv32", "shl32", "sar32", "shr32", "ashc", "widemul",
    "load", "loadb", "store", "storeb", "bis", "bisb", "bic", "bicb", "call", "lap",
    "jump", "branch", "switch", "return", "stop",
]  # fmt: skip


@record(frozen=True, slots=True)
class Operation:
    results: int = 1  # how many words; for a call, that depends on the callee
    commutative: bool = False
    identity: int | None = None  # if it is associative, the operand that changes nothing
    word_form: Opcode | None = None  # for an operation on longs, the same one on words
    # The operation that gives just the low word of the result, and which of the operands it takes.
    low_word: tuple[Opcode, tuple[int, ...]] | None = None
    routine: str | None = None  # the run-time routine that stands in for a missing instruction
    loads: int = 0  # bytes
    stores: int = 0  # bytes
    opaque: bool = False  # it runs code that is not in the graph
    terminator: bool = False
    edges: int | None = None  # of a terminator; None for any number


OPERATIONS: dict[Opcode, Operation] = {
    "move": Operation(),
    "neg": Operation(),
    "not": Operation(),
    "swab": Operation(),
    "sext": Operation(),
    "add": Operation(commutative=True, identity=0),
    "sub": Operation(),
    "mul": Operation(commutative=True, identity=1, routine="lil-mul"),
    "and": Operation(commutative=True, identity=0o177777),
    "or": Operation(commutative=True, identity=0),
    "xor": Operation(commutative=True, identity=0),
    "shl": Operation(),
    "sar": Operation(),
    "shr": Operation(),
    "ash": Operation(),
    "div": Operation(results=2, routine="lil-div"),
    "udiv": Operation(results=2, routine="lil-udiv"),
    "add32": Operation(results=2, word_form="add", low_word=("add", (1, 3))),
    "sub32": Operation(results=2, word_form="sub", low_word=("sub", (1, 3))),
    # These routines' names are short because link names must differ in their first eight characters.
    "mul32": Operation(results=2, word_form="mul", low_word=("mul", (1, 3)), routine="lil-lmul"),
    "div32": Operation(results=4, word_form="div", routine="lil-ldiv"),
    "udiv32": Operation(results=4, word_form="udiv", routine="lil-uldiv"),
    "shl32": Operation(results=2, word_form="shl", low_word=("shl", (1, 2))),
    "sar32": Operation(results=2, word_form="sar"),
    "shr32": Operation(results=2, word_form="shr"),
    "ashc": Operation(results=2),
    "widemul": Operation(results=2, commutative=True, low_word=("mul", (0, 1))),
    "load": Operation(loads=2),
    "loadb": Operation(loads=1),
    "store": Operation(results=0, stores=2),
    "storeb": Operation(results=0, stores=1),
    "bis": Operation(results=0, loads=2, stores=2),
    "bisb": Operation(results=0, loads=1, stores=1),
    "bic": Operation(results=0, loads=2, stores=2),
    "bicb": Operation(results=0, loads=1, stores=1),
    "call": Operation(results=0, opaque=True),
    "lap": Operation(results=0, opaque=True),
    "jump": Operation(results=0, terminator=True, edges=1),
    "branch": Operation(results=0, terminator=True, edges=2),
    "switch": Operation(results=0, terminator=True),
    "return": Operation(results=0, terminator=True, edges=0),
    "stop": Operation(results=0, terminator=True, edges=0),
}

# Views of the columns, for the passes' inner loops.
COMMUTATIVE = {opcode for opcode, row in OPERATIONS.items() if row.commutative}
OPAQUE = {opcode for opcode, row in OPERATIONS.items() if row.opaque}
HAS_EFFECT = {opcode for opcode, row in OPERATIONS.items() if row.stores or row.opaque or row.terminator}
PURE = {opcode for opcode, row in OPERATIONS.items() if opcode not in HAS_EFFECT and not row.loads}
ACCESS_WIDTH = {opcode: width for opcode, row in OPERATIONS.items() if (width := row.loads or row.stores)}
IDENTITY = {opcode: row.identity for opcode, row in OPERATIONS.items() if row.identity is not None}
LOW_WORD = {opcode: row.low_word for opcode, row in OPERATIONS.items() if row.low_word}
WORD_FORM: dict[Opcode, Opcode] = {
    opcode: row.word_form for opcode, row in OPERATIONS.items() if row.word_form
}
LONG_FORM = {word_form: opcode for opcode, word_form in WORD_FORM.items()}
