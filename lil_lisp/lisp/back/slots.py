"""What an instruction does to the spill slots and to the stack, for `frame` and `shrink_wrap`."""

from lil_lisp.lisp.back.machine import (
    POP,
    PUSH,
    SP,
    MachineInstruction,
    Memory,
    place_of,
    places_read,
    places_written,
)
from lil_lisp.lisp.back.operations import CARRY_READERS
from lil_lisp.lisp.flow.graph import SLOTS, Const, Temp
from pdp11.words import signed


def slots_of(instr: MachineInstruction) -> list[Temp]:
    for operand in instr.operands:
        if type(operand) is Memory and operand.displacement.label is SLOTS:  # which is rare
            return [place for place in places_read(instr) + places_written(instr) if place > SP]
    return []


def depends_on_sp(instr: MachineInstruction) -> bool:
    return instr.opcode == "lap" or SP in instr.operands


def bytes_pushed(instr: MachineInstruction) -> int:
    """Return the bytes by which an instruction deepens the stack."""
    if instr.opcode == "pop":
        assert isinstance(instr.operands[0], Const)
        return -signed(instr.operands[0].value)
    return -2 * sum(x.increment for x in instr.operands if isinstance(x, Memory) and x.base == SP)


def slot_overwritten(instr: MachineInstruction) -> Temp | None:
    """Return the slot that an instruction overwrites, if a push could do that instead."""
    slot = place_of(instr.operands[-1]) if instr.opcode in ("mov", "clr", "sxt") else None
    return slot if slot and slot > SP and slot not in places_read(instr) else None


def make_pop(instr: MachineInstruction, slot: Temp) -> bool:
    """Make the last reading of a slot a pop, if it can be one."""
    is_read_once = slots_of(instr).count(slot) == 1 and slot not in places_written(instr)
    if not is_read_once or instr.opcode == "call" or PUSH in instr.operands:
        return False
    for n, operand in enumerate(instr.operands):
        if isinstance(operand, Memory) and place_of(operand._replace(deferred=False)) == slot:
            instr.operands[n] = POP._replace(deferred=operand.deferred)
    return True


def flags_matter_after(code: list[MachineInstruction], n: int) -> bool:
    reader = next(instr for instr in code[n + 1 :] if instr.opcode != "mov")
    return reader.opcode in ("branch", "sxt", *CARRY_READERS)
