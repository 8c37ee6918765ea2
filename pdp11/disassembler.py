"""Disassembles machine code into MACRO-11 syntax."""

from collections.abc import Callable

from pdp11.datapath import PC, Operand
from pdp11.decoder import Decoded, decode
from pdp11.instructions import UNDEFINED_FLOATING
from pdp11.models import Feature, Model
from pdp11.records import record
from pdp11.words import signed

WHOLE_FAMILY = Model("PDP-11", ~Feature.BASIC)
REGISTER_NAMES = ("r0", "r1", "r2", "r3", "r4", "r5", "sp", "pc")
_MODES = ("{}", "({})", "({})+", "@({})+", "-({})", "@-({})", "({})", "@({})")
_FLAG_BITS = {"c": 0o1, "v": 0o2, "z": 0o4, "n": 0o10}


@record(frozen=True)
class Disassembly:
    words: tuple[int, ...]
    mnemonic: str
    operands: tuple[str, ...] = ()

    @property
    def text(self) -> str:
        return f"{self.mnemonic} {', '.join(self.operands)}".rstrip()


def disassemble(
    read_word: Callable[[int], int],
    address: int,
    model: Model = WHOLE_FAMILY,
    name_of: Callable[[int], str | None] = lambda address: None,
    name_held_at: Callable[[int, bool], str | None] = lambda address, is_relative: None,
) -> Disassembly:
    """Disassemble the instruction at `address`, or return a `.word` if there is none. Numbers are octal.

    `name_of` spells an address. `name_held_at` is given where an operand's word lies and whether
    that is relative to pc, and spells the operand if it knows better.
    """
    word = read_word(address)
    instruction = decode(word, WHOLE_FAMILY)
    if instruction is None or not model.can_have(instruction.row.needs) or not _can_be_written(instruction):
        return Disassembly((word,), ".word", (f"{word:o}",))
    if 0o240 <= word <= 0o277 and word != instruction.row.opcode:
        verb = "se" if word & 0o20 else "cl"
        return Disassembly((word,), "!".join(verb + flag for flag, bit in _FLAG_BITS.items() if word & bit))
    words = [word]

    def place(target: int) -> str:
        return name_of(target & 0o177777) or f"{target & 0o177777:o}"

    def general(operand: Operand) -> str:
        text = _MODES[operand.mode].format(REGISTER_NAMES[operand.register])
        if not operand.takes_word:
            return text
        here = (address + 2 * len(words)) & 0o177777
        words.append(read_word(here))
        is_relative = operand.register == PC and operand.mode >= 6
        at, name = "@" * (operand.mode & 1), name_held_at(here, is_relative)
        if is_relative:
            return at + (name or place(here + 2 + words[-1]))
        if operand.register == PC:
            return at + "#" + (name or (place(words[-1]) if at else f"{words[-1]:o}"))
        return at + (name or _offset(words[-1])) + text.lstrip("@")

    operands = _operands(instruction, address + 2, general, place)
    return Disassembly(tuple(words), instruction.row.name, operands)


def _can_be_written(op: Decoded) -> bool:
    """Whether an assembler can say it. Word 260 sets no flag, and there are only six accumulators."""
    lacks_accumulator = "F" in op.row.fields and op.word & 0o77 in (6, 7)
    return not (lacks_accumulator or op.word == 0o260 or op.row is UNDEFINED_FLOATING)


def _offset(word: int) -> str:
    return f"-{0o200000 - word:o}" if word > 0o177400 else f"{word:o}"


def _operands(
    op: Decoded, following: int, general: Callable[[Operand], str], place: Callable[[int], str]
) -> tuple[str, ...]:
    register = REGISTER_NAMES[op.register]
    accumulator = f"ac{op.register}"

    def last() -> str:
        names_accumulator = "F" in op.row.fields and not op.target.mode
        return f"ac{op.target.register}" if names_accumulator else general(op.target)

    match op.row.fields:
        case "SSDD":
            return general(op.source), general(op.target)
        case "DD" | "FD":
            return (last(),)
        case "AFS" | "ASS":
            return last(), accumulator
        case "AFD" | "ADD":
            return accumulator, last()
        case "RDD":
            return register, general(op.target)
        case "RSS":
            return general(op.target), register
        case "R":
            return (register,)
        case "BBB":
            return (place(following + 2 * signed(op.word, 8)),)
        case "RNN":
            return register, place(following - 2 * (op.word & 0o77))
        case "N" | "NN" | "CCC":
            return (f"{op.word & ~op.row.mask:o}",)
    return ()
