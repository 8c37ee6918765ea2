"""Keep a loop's constants in the registers that it leaves free, since an immediate takes time to fetch.

Needs allocated code. Adds a move before the loop, in a new block if need be.

    b1: add #6, r0; cmp r0, r1; branch.lo -> b1, b2
    mov #6, r2;  b1: add r2, r0; cmp r0, r1; branch.lo -> b1, b2
"""

from collections import defaultdict

from lil_lisp.lisp.back.costs import Costs
from lil_lisp.lisp.back.machine import R0, REGISTERS, MachineBlock, MachineGraph, MachineInstruction, reroute
from lil_lisp.lisp.flow.analysis import Liveness, dominance_of, edge_frequencies, frequencies, has_loop
from lil_lisp.lisp.flow.graph import Const, Temp
from pdp11.instructions import INSTRUCTIONS
from pdp11.records import replace

# What a constant must save in each call, in nanoseconds, beyond the time to load it. A register that the
# function did not change before has to be saved by someone.
_LEAST_GAIN, _LEAST_GAIN_FOR_A_NEW_REGISTER = 4_000, 8_700
_MOST_ENTRIES = 2  # of a loop, since each needs the loads


def hoist_loop_constants(graph: MachineGraph, costs: Costs) -> None:
    if not has_loop(graph):
        return
    dominance, runs, taken = dominance_of(graph), frequencies(graph), edge_frequencies(graph)
    live, loops = Liveness(graph).before, dominance.loops
    changed = {register for instr in graph.instructions() for register in instr.writes()}
    named = {block: _registers_named(block) for block in runs}
    entries = {
        header: [(source, edge) for source, edge in dominance.incoming[header] if source not in body]
        for header, body in loops.items()
    }
    loads: defaultdict[MachineBlock, list[MachineInstruction]] = defaultdict(list)

    def free_in(header: MachineBlock) -> set[Temp]:
        free = set(REGISTERS).difference(live[header], *(named[block] for block in loops[header]))
        return free if len(entries[header]) <= _MOST_ENTRIES else set()

    for header in reversed(loops):  # inner loops first
        savings = (
            _savings([x for x in dominance.order if x in loops[header]], runs, costs)
            if free_in(header)
            else {}
        )
        for constant in sorted(savings, key=savings.__getitem__, reverse=True):
            # Each free register, with the outermost loop in which it is free.
            widest = {x: outer for outer in reversed(loops) if header in loops[outer] for x in free_in(outer)}
            options = []
            for register in sorted(free_in(header)):
                loads_run = sum(taken[edge] for _, edge in entries[widest[register]])
                least = _LEAST_GAIN if register in changed else _LEAST_GAIN_FOR_A_NEW_REGISTER
                loading = loads_run * costs.time("mov", constant, register)
                options.append((savings[constant] - loading - least, register))
            gain, register = max(options, key=lambda option: option[0], default=(0, R0))
            if gain > 0:
                outer = widest[register]
                loads[outer].append(MachineInstruction("mov", [constant, register], outer.code[0].position))
                changed.add(register)
                for block in loops[outer]:
                    named[block].add(register)
                    for instr in filter(_may_use_register, block.code):
                        instr.operands = [register if x == constant else x for x in instr.operands]
    for header, moves in loads.items():
        for source, edge in entries[header]:
            code = [replace(move, operands=[*move.operands]) for move in moves]
            if source.last.opcode == "jump":
                source.code[-1:-1] = code
            else:
                graph.blocks.insert(graph.blocks.index(header), reroute(edge, code, code[0].position))


def _registers_named(block: MachineBlock) -> set[Temp]:
    return {
        register
        for instr in block.code
        for register in (REGISTERS if instr.opcode == "lap" else instr.reads() + instr.writes())
    }


def _may_use_register(instr: MachineInstruction) -> bool:
    return instr.opcode in INSTRUCTIONS and len(instr.operands) == 2


def _savings(blocks: list[MachineBlock], runs: dict[MachineBlock, float], costs: Costs) -> dict[Const, float]:
    """Find the time that each constant would save in these blocks by being in a register."""
    savings: defaultdict[Const, float] = defaultdict(float)
    for block in blocks:
        for instr in filter(_may_use_register, block.code):
            for constant in (each for each in instr.operands if isinstance(each, Const)):
                if instr.opcode not in ("ash", "ashc"):  # whose time depends on the constant
                    faster = [R0 if each == constant else each for each in instr.operands]
                    saving = costs.time(instr.opcode, *instr.operands) - costs.time(instr.opcode, *faster)
                    savings[constant] += runs[block] * saving
    return savings
