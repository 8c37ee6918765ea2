"""Fold additions to a register into its accesses, as autoincrement or autodecrement, where that saves words.

Needs allocated code. Works within a block, as part of `peephole`.

    add #2, r1; mov -2(r1), r0
    mov (r1)+, r0
"""

from collections import defaultdict

from lil_lisp.lisp.back.machine import SP, MachineBlock, MachineInstruction, Memory
from lil_lisp.lisp.back.operations import CARRY_READERS
from lil_lisp.lisp.flow.graph import ZERO, Const, Temp
from pdp11.instructions import INSTRUCTIONS
from pdp11.named_tuples import NamedTuple
from pdp11.words import signed


class _Access(NamedTuple):
    instr: MachineInstruction
    operand: int
    offset: int  # of its address, from the register's value as the run begins
    size: int | None  # None if it cannot autoincrement


class _Run:
    """A stretch in which a register is only used as a base, and changed by constants."""

    def __init__(self) -> None:
        self.accesses: list[_Access] = []
        self.additions: list[MachineInstruction] = []
        self.total = 0


def use_autoincrement(block: MachineBlock, live_after: set[Temp]) -> None:
    runs: defaultdict[Temp, _Run] = defaultdict(_Run)
    dropped: set[MachineInstruction] = set()

    def end(register: Temp, is_needed: bool) -> None:
        if register in runs:
            dropped.update(_rewrite(runs.pop(register), register, is_needed))

    for n, instr in enumerate(block.code):
        if (addition := _constant_addition(instr)) and not _feeds_flags(block.code, n):
            register, amount = addition
            runs[register].additions.append(instr)
            runs[register].total += amount
            continue
        named = [each for each in instr.operands if isinstance(each, Temp)]
        is_overwrite = instr.opcode in ("mov", "movb", "clr") and instr.operands[-1] in named
        read = {*instr.also_reads, *(named[:-1] if is_overwrite else named)}
        for register in list(runs) if instr.opcode == "lap" else read:
            end(register, is_needed=True)
        for index, operand in enumerate(instr.operands):
            if isinstance(operand, Memory) and operand.base and operand.base not in (SP, *read):
                run = runs[operand.base]
                can_increment = instr.opcode in INSTRUCTIONS and operand.displacement.label is None
                size = (1 if instr.is_byte and not operand.deferred else 2) if can_increment else None
                run.accesses.append(
                    _Access(instr, index, run.total + signed(operand.displacement.value), size)
                )
        for register in instr.writes():
            end(register, is_needed=False)
    for register in list(runs):
        end(register, is_needed=register in live_after)
    block.code = [instr for instr in block.code if instr not in dropped]


def _constant_addition(instr: MachineInstruction) -> tuple[Temp, int] | None:
    """Match the addition of a constant to a register."""
    match instr.opcode, instr.operands:
        case "inc" | "dec", [Temp() as register]:
            return register, 1 if instr.opcode == "inc" else -1
        case "add" | "sub", [Const(amount, None), Temp() as register]:
            return register, signed(amount) if instr.opcode == "add" else -signed(amount)
    return None


def _feeds_flags(code: list[MachineInstruction], n: int) -> bool:
    reader = next(instr for instr in code[n + 1 :] if instr.opcode != "mov")
    return code[n + 1].opcode == "branch" or reader.opcode in CARRY_READERS


def _rewrite(run: _Run, register: Temp, is_needed: bool) -> list[MachineInstruction]:
    """Rewrite a run's accesses if that pays, and return the additions that are no longer needed.
    Unless the register `is_needed` afterwards, it may end with any value.
    """
    now, operands = 0, []
    for n, (instr, index, offset, size) in enumerate(run.accesses):
        old = instr.operands[index]
        assert isinstance(old, Memory)
        final = run.total if is_needed else offset
        onward = run.accesses[n + 1].offset if n + 1 < len(run.accesses) else final
        if size and offset == now and onward >= now + size and (not is_needed or run.total >= now + size):
            operands.append(Memory(register, ZERO, old.deferred, 1))
            now += size
        elif size and offset == now - size and (not is_needed or run.total <= offset):
            operands.append(Memory(register, ZERO, old.deferred, -1))
            now -= size
        else:
            operands.append(old._replace(displacement=Const(0, old.displacement.label).plus(offset - now)))
    before = [access.instr.operands[access.operand] for access in run.accesses]
    words = [
        sum(isinstance(x, Memory) and x.displacement != ZERO for x in each) for each in (operands, before)
    ]
    if (is_needed and now != run.total) or words[0] >= words[1] + 2 * len(run.additions):
        return []
    for access, operand in zip(run.accesses, operands, strict=True):
        access.instr.operands[access.operand] = operand
    return run.additions
