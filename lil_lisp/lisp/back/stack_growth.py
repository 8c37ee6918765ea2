"""Keep the instructions that an 11/40 cannot restart away from new stack, which Unix grows by restarting.

Needs the frame written. An instruction cannot be restarted if its destination steps a register through which
its source reads, since the kernel cannot tell which of the two faulted.

    mov 4(sp), -(sp)
    inc -(sp); mov 6(sp), (sp)
"""

from lil_lisp.lisp.back.machine import PUSH, SP, MachineGraph, MachineInstruction, Memory
from lil_lisp.lisp.flow.graph import word
from pdp11.records import replace

_TOP = Memory(SP)


def make_restartable(graph: MachineGraph) -> None:
    needs_probe = graph.frame_size > 0 and any(map(_may_overrun_frame, graph.instructions()))
    for block in graph.blocks:
        block.code = [new for instr in block.code for new in _rewritten(instr, needs_probe)]


def stepped_in_both(instr: MachineInstruction) -> Memory | None:
    """Return the destination, if it steps a register that the source reads through."""
    match instr.operands:
        case [Memory(base), Memory() as destination] if destination.increment and base == destination.base:
            return destination
    return None


def _may_overrun_frame(instr: MachineInstruction) -> bool:
    """Whether an instruction that cannot be restarted might be the first to touch a local variable."""
    destination = stepped_in_both(instr)
    return instr.opcode == "lap" or (destination is not None and destination.base != SP)


def _rewritten(instr: MachineInstruction, needs_probe: bool) -> list[MachineInstruction]:
    here = instr.position
    if needs_probe and instr.opcode == "sub" and instr.operands[-1] == SP:
        return [instr, MachineInstruction("tst", [_TOP], here)]
    if stepped_in_both(instr) != PUSH:
        return [instr]
    source = instr.operands[0]
    if source == PUSH:  # not a SUB: the pops that free these words cannot be the first to touch them either
        return [MachineInstruction("tst", [PUSH], here), MachineInstruction("tst", [PUSH], here)]
    assert isinstance(source, Memory) and not source.increment
    source = source._replace(displacement=word(source.displacement.value + 2))
    # Unlike TST and CLR, an INC keeps the carry.
    return [MachineInstruction("inc", [PUSH], here), replace(instr, operands=[source, _TOP])]
