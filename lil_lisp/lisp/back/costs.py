"""Weigh finished code, so that of several ways to compile a function the best can be kept."""

from lil_lisp.lisp.back.machine import MachineBlock, MachineGraph, Memory, size_of
from lil_lisp.lisp.flow.analysis import frequencies
from lil_lisp.lisp.flow.graph import Temp

_INSTRUCTION = 3  # beside the memory references that it makes


def block_weights(graph: MachineGraph) -> dict[MachineBlock, int]:
    """A guess at how often each block runs."""
    return {block: 1 + int(32 * often) for block, often in frequencies(graph).items()}


def cost_of(code: MachineGraph, for_size: bool) -> tuple[int, int]:
    weights, words, time = block_weights(code), 0, 0
    for block, following in zip(code.blocks, [*code.blocks[1:], None], strict=True):
        jumps = _jumps(block, following)
        size = sum(map(size_of, block.code[:-1])) + jumps
        data = sum(1 + x.deferred for op in block.code for x in op.operands if isinstance(x, Memory))
        words += size
        time += weights[block] * (size + data + _INSTRUCTION * (len(block.code) - 1 + jumps))
    return (words, time) if for_size else (time, words)


def _jumps(block: MachineBlock, following: MachineBlock | None) -> int:
    """The words that the block's ending adds. A SOB is a DEC and its branch in one."""
    if block.last.name == "jump":
        return int(block.successors != [following])
    if block.last.name != "branch":
        return size_of(block.last)
    last = block.code[-2] if len(block.code) > 1 else block.last
    is_sob = last.name == "dec" and isinstance(last.operands[0], Temp) and block.last.detail in ("eq", "ne")
    return 1 + (following not in block.successors) - is_sob
