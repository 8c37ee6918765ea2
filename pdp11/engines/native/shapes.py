"""Groups instructions into shapes, each of which has one handler in the native interpreter.

Instructions have the same shape if they differ only in a number, or in which of r0 to r5 they use.

A shape is named by one of its own instruction words, so `semantics` can execute it like any other.
"""

from itertools import permutations

from pdp11.datapath import SP
from pdp11.decoder import Decoded
from pdp11.instructions import UNDEFINED_FLOATING
from pdp11.values import Value

RESERVED_SHAPE = 0o10
_USING_R0 = "tstset", "wrtlck"


def shape_of(instruction: Decoded | None) -> int:
    """Return the canonical word of a shape: its number field cleared, and its registers renumbered.

    Return zero for an instruction that can have no handler.
    """
    if instruction is None:
        return RESERVED_SHAPE
    if instruction.row is UNDEFINED_FLOATING or instruction.row.name == "stst":  # only Python has FEC and FEA
        return 0
    word, shape = instruction.word, instruction.word & ~number_field(instruction)
    names: dict[int, int] = {}
    if _uses_pair(instruction):
        names = {instruction.register: instruction.register & 1, instruction.register | 1: 1}
    elif instruction.row.name in _USING_R0:
        names = {0: 0}
    for shift in _register_fields(instruction):
        if (register := word >> shift & 7) < SP:
            shape ^= (register ^ names.setdefault(register, 0 if shift else 2)) << shift
    return shape


def words_of(shape: Decoded) -> list[int]:
    """List the instructions that have a shape, unless it uses registers that are not in its word."""
    if _uses_pair(shape) or shape.row.name in _USING_R0:
        return []
    names = {shift: name for shift in _register_fields(shape) if (name := shape.word >> shift & 7) < SP}
    distinct, mask = sorted(set(names.values())), number_field(shape)
    return [
        shape.word
        ^ number
        ^ sum((name ^ registers[distinct.index(name)]) << at for at, name in names.items())
        for registers in permutations(range(SP), len(distinct))
        for number in range(0, mask + 1, mask & -mask or 1)
    ]


def register_numbers(shape: Decoded, word: Value) -> dict[int, Value]:
    """Map each register of `shape` to the register that the instruction `word` has in its place."""
    numbers = {shape.word >> shift & 7: word >> shift & 7 for shift in _register_fields(shape)}
    if _uses_pair(shape):
        numbers.setdefault(shape.register | 1, word >> 6 & 7 | 1)
    return {name: number for name, number in numbers.items() if name < SP}


def number_field(instruction: Decoded) -> int:
    """Return the mask of the bits that hold an offset, a count, a code or an accumulator."""
    picture = instruction.row.picture
    if picture.endswith(("BBB", "CCC")):
        return 0o377
    if instruction.row.fields.startswith("A"):
        return 0o300
    return 0o77 if picture.endswith("NN") else 0


def _register_fields(instruction: Decoded) -> list[int]:
    """Return the bit position of each register field."""
    picture = instruction.row.picture
    return [shift for shift, letter in ((6, picture[3]), (0, picture[5])) if letter in "RSD"]


def _uses_pair(instruction: Decoded) -> bool:
    return instruction.row.picture.endswith("RSS")
