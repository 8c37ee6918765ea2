"""SIMH and each engine run the same random code, and must end in the same state."""

import os
import re
from random import Random

import pytest

import simh
from machine.harness import ENGINES, assemble, every_managed_model, machine_for, state, tape, word_at
from machine.random_code import COPY, DESCRIPTORS, EDGES, MMR0, MMR1, MMR2, SETUP, managed_case, random_case
from pdp11.datapath import PC, SP, TRACE
from pdp11.fp11.instructions import LDUB
from pdp11.mmu import IO_PAGE, TOO_LONG, TRAPPED
from pdp11.models import MODELS, PDP_11_20, PDP_11_40, Feature, Quirk
from pdp11.processor import STACK_LIMIT

pytestmark = simh.needs_simh
CASES = int(os.environ.get("MACHINE_CASES", "400"))
LOW_CORE = 0o1400
# These leave SIMH as it starts. It names the registers of whichever mode and set it last stopped in.
CLEAR = [
    *("reset", "d psw 0", "d 0 240", "d pc 0", "step", "d 0 0", "d usp 0", "d ssp 0", "d fps 0"),
    *("d fec 0", "d fea 0"),
    *(f"d fac{number}{half} 0" for number in range(6) for half in "hl"),
    *(f"d r1{number} 0" for number in range(6)),
]


def is_maintenance(word, processor):
    """Whether the FP11's maintenance bit is set, or this is LDUB. SIMH has neither."""
    return processor.model.has(Feature.FP11_MAINTENANCE) and (word == LDUB or processor.fp11.status & 0o20)


def comparable_run(case, model):
    """The step engine's machine and outcome. There is none if the case loops, or SIMH is no judge of it."""
    machine, strayed = case.machine("step", model), []
    processor = machine.processor

    def watched(access):
        def watching(address, size, value=None):
            plain_psw = address == 0o177776 and (value or 0) <= 0o377
            is_setup = processor.instruction_address >= SETUP and case.image.entry == SETUP
            if not (plain_psw or is_setup) and address not in range(0o160000, 0o160100):
                strayed.append(address)
            return access(address, size) if value is None else access(address, size, value)

        return watching

    def note_doubts(machine):
        """SIMH fails DEC's tests of the stack limit's register, and of the tracing of RTI and RTT."""
        text = machine.disassemble(machine.registers[PC])
        traced_return = machine.psw & TRACE and text in ("rti", "rtt")
        sound_stack = machine.registers[SP] in range(STACK_LIMIT + 0o10, 0o20000, 2)
        # Its 11/40 always has memory management, which gives meanings to a PSW's high byte, and to MFPI.
        managed = any(machine.memory.read(vector + 2) > 0o377 for vector in range(0o4, 0o40, 4))
        managed |= model is PDP_11_40 and re.fullmatch(r"m[ft]p[id] .*|\.word (10)?6[56]..", text) is not None
        # It carries out CSM outside the kernel on any model, even if MMR3 forbids that.
        is_csm = (processor.peek_code(machine.registers[PC]) or 0) & 0o177700 == 0o7000
        if is_csm and processor.is_mapped and not processor.can_call_supervisor():
            strayed.append(text)
        if is_maintenance(processor.peek_code(machine.registers[PC]), processor):
            strayed.append(text)
        if model is not PDP_11_20 and (traced_return or not sound_stack or managed):
            strayed.append(machine.registers[PC])

    machine.bus.read, machine.bus.write = watched(machine.bus.read), watched(machine.bus.write)
    machine.trace = note_doubts
    abort = processor._abort

    def note_abort(error):
        """SIMH aborts alike on every model, and so fails DEC's tests of these corners."""
        quirks, pc = model.quirks, machine.registers[PC]
        if Quirk.ABORT_CANCELS_AUTOINCREMENT in quirks and processor._last_step[1] > 0:
            strayed.append(error)
        if Quirk.FAILED_FETCH_STEPS_PC in quirks and processor.peek_code(pc - 2) is None:
            strayed.append(error)
        if Quirk.STACK_ABORTS_ARE_FATAL in quirks and processor._stack_address == processor._last_address:
            strayed.append(error)
        # It sets MFPS's flags before it has the address, and reads the operand of ABSF or NEGF as a source.
        text = machine.disassemble(processor.instruction_address)
        if text.startswith(("mfps", "absf", "negf")):
            strayed.append(error)
        # On every model, its MMR2 takes an address before the fetch, and its MMR1 records the PC.
        if (kind := model.mmu) and kind.loads_mmr2_after_fetch and text == "?":
            strayed.append(error)
        if kind and kind.has_mmr1 and not kind.records_step_of(PC) and re.search(r"#|\(pc\)", text):
            strayed.append(error)
        abort(error)

    def note_missing_memory(physical):
        if processor.memory.size <= physical < IO_PAGE:
            strayed.append(physical)

    processor._abort = note_abort
    if Quirk.MISSING_MEMORY_ABORTS_FIRST in model.quirks:  # which SIMH's does not
        processor.mmu.before_abort = note_missing_memory
    outcome = machine.run(400)
    return machine, outcome if outcome.stop == "halt" and not strayed else None


def other_registers(machine):
    """The values of the registers that an outcome lacks, by SIMH's names, each with the bits to compare."""
    processor, found = machine.processor, {}
    if unit := processor.fp11:
        for number, bits in enumerate(unit.registers[:6]):
            found |= {
                f"fac{number}h": (bits >> 32 & 0xFFFFFFFF, -1),
                f"fac{number}l": (bits & 0xFFFFFFFF, -1),
            }
        found["fps"] = unit.status, -1
    if processor.is_mapped:
        mmu, kind = processor.mmu, processor.model.mmu
        found["usp"] = processor.stack_pointer(3), -1
        # SIMH sets A when it aborts, and sets "instruction completed" when it is not.
        bits = {MMR0: ~0o200 if mmu.read(MMR0) >> 13 else ~0o376, MMR1: -kind.has_mmr1, MMR2: -1}
        if mmu.read(MMR0) & TOO_LONG:  # it also notes a trap for an access that it aborts
            bits[MMR0] &= ~TRAPPED
        bits |= {
            pdr + 2 * page: ~0o200 for pdr in DESCRIPTORS.values() for page in (0, 1, 2, 3, 8, 9, 10, 11)
        }
        found |= {
            f"{0o17600000 | at:o}": (mmu.read(at), mask) for at, mask in bits.items() if at in mmu.slots
        }
    return found


def assert_same_on_simh(judge, case, machine, ours, seed):
    """Compare the registers, low memory, and every other word that we changed. Leave all clear."""
    judge.load(tape(case.image))
    registers = zip(simh.REGISTERS.split(","), case.registers, strict=True)
    judge.command(*(f"d {name} {value:o}" for name, value in registers), f"d psw {case.psw:o}")
    assert judge.run("step 1000") == (b"", "HALT instruction"), f"seed {seed}"
    before = case.machine("step", machine.processor.model).run(0).memory
    blocks = [
        at for at in range(LOW_CORE, len(before), 64) if before[at : at + 64] != ours.memory[at : at + 64]
    ]
    addresses = [*range(0, LOW_CORE, 2), *(at for block in blocks for at in range(block, block + 64, 2))]
    expected = dict(zip([*simh.REGISTERS.split(","), "psw"], [*ours.registers, ours.psw], strict=True))
    expected |= {f"{address:o}": word_at(ours, address) for address in addresses}
    spans = ",".join([f"0-{LOW_CORE - 2:o}", *(f"{block:o}-{block + 62:o}" for block in blocks)])
    found = dict(zip(expected, judge.examine(f"{simh.REGISTERS},psw,{spans}"), strict=True))
    for name, (value, mask) in other_registers(machine).items():
        expected[name], found[name] = value & mask, judge.examine(name)[0] & mask
    judge.command(
        "d 0-7776 0",
        f"d {COPY:o}-{COPY + 0o1776:o} 0",
        *(f"d {block:o}-{block + 62:o} 0" for block in blocks),
        *CLEAR,
    )
    differences = {
        name: f"{value:o}, not {found[name]:o}" for name, value in expected.items() if value != found[name]
    }
    assert not differences, f"seed {seed}"


def is_compiled(model, seed):
    """As a rule, only one case in eight waits for LLVM, and only on three models."""
    return "MACHINE_CASES" in os.environ or (seed % 8 == 0 and model.name in ("11/20", "11/40", "11/70"))


def compare_random_cases(model, cases, make_case):
    compared = 0
    with simh.Simh(model.name, timeout=60 + CASES) as judge:
        if model.memory > 1 << 16:
            judge.command(f"set cpu {model.memory >> 10}k")
        if model.has(Feature.FP11):
            judge.command("set cpu fpp")
        for seed in range(cases):
            random = Random(f"{model.name} {seed}")
            case = make_case(random, length=random.randint(1, 8), model=model)
            machine, ours = comparable_run(case, model)
            if not ours:
                continue
            compared += 1
            assert_same_on_simh(judge, case, machine, ours, seed)
            for engine in ENGINES[1:]:
                if engine in ("handlers", "regions") and not is_compiled(model, seed):
                    continue
                assert state(case.machine(engine, model).run(1000)) == state(ours), f"seed {seed}, {engine}"
    assert compared > cases // 3


@pytest.mark.parametrize("name", [name for name in MODELS if name != "1801vm1"])
def test_random_sequences(name):
    compare_random_cases(MODELS[name], CASES // (2 if name in ("11/20", "11/40") else 8), random_case)


@every_managed_model
def test_random_sequences_under_memory_management(model):
    compare_random_cases(model, CASES // 10, managed_case)


def over_edge_values(body, firsts):
    """Runs `body` for each r0 in `firsts` and all edge values of r1 and r2, summing its results in r5."""
    return assemble(f"""
            mov #1000, sp
            mov #fold, @#20
            mov #firsts, r3
    first:  mov #edges, r4
    second: mov #edges, third
    again:  mov (r3), r0
            mov (r4), r1
            mov @third, r2
            {body}
            iot
            add #2, third
            cmp third, #firsts
            blo again
            tst (r4)+
            cmp r4, #firsts
            blo second
            tst (r3)+
            cmp r3, #third
            blo first
            halt
    fold:   add 2(sp), r5
            swab r5
            add r0, r5
            rol r5
            adc r5
            add r1, r5
            rti
    edges:  .word {", ".join(f"{value:o}" for value in EDGES)}
    firsts: .word {", ".join(f"{value:o}" for value in firsts)}
    third:  .word 0
    """)


def assert_same_registers(image, model):
    expected = simh.run_tape(tape(image), model.name).registers
    for engine in ENGINES:
        assert machine_for(image, engine, model).run().registers == expected, engine


@pytest.mark.parametrize("body", ["mul r2, r1\n mul r2, r0", "div r2, r0", "ash r2, r1", "ashc r2, r0"])
def test_extended_instructions_at_the_edges(body):
    assert_same_registers(over_edge_values(body, firsts=[0, 1, 0o100000, 0o177777]), PDP_11_40)


@pytest.mark.parametrize(
    "operation",
    [
        # SIMH fails DEC's tests of a divide that overflows, so this one never does.
        "mov r1, @#177304\n bic #1, r2\n bis #2, r2\n mov r2, @#177300",
        "mov r2, @#177306",
        "mov r2, @#177312",
        "mov r2, @#177314",
        "mov r2, @#177316",
        "movb r2, @#177304\n movb r0, @#177303",
    ],
)
def test_arithmetic_element_at_the_edges(operation):
    body = f"""mov r1, @#177304
               mov r0, @#177302
               {operation}
               mov @#177302, r0
               mov @#177304, r1
               add @#177310, r5"""
    assert_same_registers(over_edge_values(body, firsts=[0, 0o140000, 0o177777]), PDP_11_20)


def test_the_driver_passes_every_byte_both_ways():
    echo = assemble("""
    1$: tstb @#177560
        bpl 1$
        movb @#177562, r0
    2$: tstb @#177564
        bpl 2$
        movb r0, @#177566
        incb r0
        bne 1$
        halt""")
    assert simh.run_tape(tape(echo), input=bytes(range(256))).output == bytes(range(256))
