"""The cost model: what machine code costs in words and in nanoseconds, and how the two are traded."""

from collections.abc import Iterable
from functools import cache
from typing import Any

from lil_lisp.lisp.back.machine import (
    Argument,
    MachineBlock,
    MachineGraph,
    MachineInstruction,
    Memory,
    size_of,
    words_of,
)
from lil_lisp.lisp.back.operations import MachineOpcode
from lil_lisp.lisp.flow.analysis import frequencies
from lil_lisp.lisp.flow.graph import ZERO, Const, Temp, number
from pdp11.models import Model
from pdp11.records import record
from pdp11.timing import Execution, Timing, timing_of
from pdp11.words import signed

# An opcode and its operands: an instruction that is being considered.
Step = tuple[MachineOpcode, *tuple[Argument, ...]]

_WEIGHT_OF_ONE_RUN = 32
# The nanoseconds that a word of code must save, each time that it runs, to be worth having.
_PRICE_OF_A_WORD = {True: 300, False: 1_000_000}
_TYPICAL_SHIFT = 4  # places, where the count is not known
# The real instruction that takes about as long as each pseudo-instruction.
_TIMED_AS = {"call": "jsr", "divide": "div", "pop": "add", "bias": "add", "lap": "nop"}


@record(frozen=True)
class Costs:
    cpu: Model
    for_speed: bool

    def time(self, name: str, *operands: Argument, taken: bool = False) -> int:
        """Return an instruction's time in nanoseconds. Its operands are in the assembler's order."""
        name, modes, places = _TIMED_AS.get(name, name), [0, 0, *map(_mode, operands)], 0
        if name in ("mul", "div", "ash", "ashc"):
            modes[-2:] = 0, modes[-2]
        if name in ("ash", "ashc"):
            places = _TYPICAL_SHIFT if (known := number(operands[0])) is None else signed(known)
        return _nanoseconds(timing_of(self.cpu), name, modes[-2], modes[-1], taken, places)

    def price(self, nanoseconds: float, words: int) -> float:
        """Combine a time and a size into the one figure that is to be made least."""
        return nanoseconds + _PRICE_OF_A_WORD[self.for_speed] * words

    def of_steps(self, steps: Iterable[Step]) -> float:
        return sum(self.price(self.time(*step), words_of(step[0], step[1:])) for step in steps)

    def of_function(self, code: MachineGraph) -> float:
        """Price a finished function: its size, and the estimated time of one call."""
        runs, total = frequencies(code), 0.0
        for block, following in zip(code.blocks, [*code.blocks[1:], None], strict=True):
            jumps = _jumps(block, following)
            time = sum(self.time(instr.opcode, *instr.operands) for instr in block.code[:-1])
            time += jumps * self.time("br", taken=True)
            total += self.price(runs[block] * time, sum(map(size_of, block.code[:-1])) + jumps)
        return total


@cache
def _nanoseconds(timing: Timing, *execution: Any) -> int:
    return timing.nanoseconds(Execution(*execution))


def _mode(operand: Argument) -> int:
    if type(operand) is not Memory:
        return 2 if type(operand) is Const else 0
    if operand.increment:
        return (2 if operand.increment > 0 else 4) + operand.deferred
    if operand.deferred:
        return 7
    if operand.base:
        return 1 if operand.displacement == ZERO else 6
    return 3 if operand.displacement.label is None else 6


def block_weights(graph: MachineGraph) -> dict[MachineBlock, int]:
    """Estimate how often each block runs, as a positive integer."""
    return {block: 1 + int(_WEIGHT_OF_ONE_RUN * frequency) for block, frequency in frequencies(graph).items()}


def _jumps(block: MachineBlock, following: MachineBlock | None) -> int:
    """Count the words that a block's terminator adds. A SOB is a DEC and its branch in one."""
    if block.last.opcode == "jump":
        return int(block.successors != [following])
    if block.last.opcode != "branch":
        return size_of(block.last)
    last: MachineInstruction = block.code[-2] if len(block.code) > 1 else block.last
    is_sob = (
        last.opcode == "dec" and isinstance(last.operands[0], Temp) and block.last.condition in ("eq", "ne")
    )
    words = 1 if following in block.successors else 2
    return words - 1 if is_sob else words
