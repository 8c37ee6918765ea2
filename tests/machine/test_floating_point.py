"""The FP11, against SIMH and against exact arithmetic."""

import os
from fractions import Fraction
from random import Random

import pytest

import simh
from machine.harness import (
    ENGINES,
    MANAGED,
    assemble,
    machine_for,
    native,
    needs_llvm,
    run_bare,
    state,
    tape,
    words,
)
from pdp11.fp11 import arithmetic
from pdp11.image import Image
from pdp11.instructions import INSTRUCTIONS
from pdp11.models import MODELS, PDP_11_70, Feature, Quirk
from pdp11.words import unpacked

ROUNDS = int(os.environ.get("MACHINE_CASES", "400")) // 400
WITH_FP11 = [model for model in MODELS.values() if model.has(Feature.FP11)]
ROWS = [row for row in INSTRUCTIONS.values() if row.is_floating]
TABLE, CASES, CASE_WORDS = 0o2000, 400, 24
# A case is an instruction of two words, FPS, R0, the operand in memory, and accumulators 0, 1 and 4.
# Those are replaced by what they become. The last four words get the PSW, R1's step, and FEC and FEA.
RUNNER = f"""
        mov #1000, sp
        mov #trapped, @#244
        mov #{TABLE:o}, r5
next:   mov (r5), slot
        mov 2(r5), slot+2
        clr (r5)
        ldfps #200
        ldd 40(r5), ac0
        std ac0, ac4
        ldd 20(r5), ac0
        ldd 30(r5), ac1
        ldfps 4(r5)
        mov 6(r5), r0
        mov r5, r1
        add #10, r1
        ccc
slot:   nop
        nop
        mov @#177776, 50(r5)
        mov slot+2, 2(r5)
        stfps 4(r5)
        mov r0, 6(r5)
        mov r1, 52(r5)
        stst 54(r5)
        ldfps #200
        std ac0, 20(r5)
        std ac1, 30(r5)
        ldd ac4, ac0
        std ac0, 40(r5)
        add #{2 * CASE_WORDS:o}, r5
        cmp r5, #{TABLE + 2 * CASE_WORDS * CASES:o}
        blo next
        halt
trapped: inc (r5)
        rti
"""


def random_number(random, exponent):
    exponent = (
        random.choice([exponent] * 4 + [0, 1, 0o200, 0o377, exponent + random.randint(-60, 60)]) & 0o377
    )
    run_of_ones = (1 << random.randint(0, 55)) - (1 << random.randint(0, 55))
    field = random.choice([0, -1, run_of_ones, run_of_ones, random.getrandbits(55), random.getrandbits(55)])
    bits = random.getrandbits(1) << 63 | exponent << 55 | field % (1 << 55)
    return [bits >> shift & 0o177777 for shift in (48, 32, 16, 0)]


def random_case(random):
    row = random.choice(ROWS + [row for row in ROWS if row.fields.startswith("A")] * 2)
    exponent = random.choice([random.randrange(256), 0o200 + random.randrange(34)])
    operand = random.choice([0o11, 0o11, 0o21, 0o27, *((1, 4, 6) if "F" in row.fields else (0,))])
    word = row.opcode | (random.randrange(2) << 6 | operand) & ~row.mask
    word = word if random.random() > 0.01 else 0o170013  # which is undefined
    integer = random.choice([0, 1, 0o177, 0o200, 0o177600, 0o177601, 0o100000, random.getrandbits(16)])
    second = random_number(random, exponent)[0] if word & 0o77 == 0o27 else 0o240
    status = random.getrandbits(16) & random.choice([0o7757, 0o147757, 0o357])
    numbers = [word for _ in range(4) for word in random_number(random, exponent)]
    return [word, second, status, integer, *numbers, 0, 0, 0, 0]


def random_program(seed):
    random, runner = Random(seed), assemble(RUNNER)
    cases = [random_case(random) for _ in range(CASES)]
    return cases, Image((*runner.segments, (TABLE, b"".join(words(*case) for case in cases))), runner.entry)


def is_undefined_variable(case):
    return case[2] & 0o4000 and 0o100000 in (case[1] & 0o177600, case[4] & 0o177600)


def in_octal(values):
    return " ".join(f"{value:06o}" for value in values)


@simh.needs_simh
@pytest.mark.parametrize("model", WITH_FP11, ids=lambda model: model.name)
@pytest.mark.parametrize("round", range(max(1, ROUNDS)))
def test_random_instructions_agree_with_simh(model, round):
    cases, image = random_program(f"{model.name} {round}")
    outcome, end = machine_for(image, "step", model).run(100_000), TABLE + 2 * CASE_WORDS * CASES
    with simh.Simh(model.name) as judge:
        judge.command("set cpu fpp")
        judge.load(tape(image))
        assert (outcome.stop, judge.run("step 100000")[1]) == ("halt", "HALT instruction")
        theirs, ours = judge.examine(f"{TABLE:o}-{end - 2:o}"), list(unpacked(outcome.memory[TABLE:end]))
    for number, case in enumerate(cases):
        if model.has(Feature.FP11_MAINTENANCE) and case[0] & 0o177700 == 0o170100:
            ours[number * CASE_WORDS + 2] &= ~0o20  # LDFPS may set the maintenance bit, which SIMH lacks
        if Quirk.TRAPS_MINUS_ZERO_LATE in model.quirks and is_undefined_variable(case):
            continue  # where SIMH fails DEC's diagnostics
        here = slice(number * CASE_WORDS, (number + 1) * CASE_WORDS)
        assert in_octal(ours[here]) == in_octal(theirs[here]), in_octal(case)


@needs_llvm
@pytest.mark.parametrize("round", range(max(1, ROUNDS)))
def test_random_instructions_agree_in_native_code(round):
    _, image = random_program(round)
    machine, stepped = (machine_for(image, engine, PDP_11_70) for engine in ("handlers", "step"))
    assert state(machine.run(100_000)) == state(stepped.run(100_000))


@needs_llvm
@pytest.mark.parametrize("model", [PDP_11_70, MANAGED["11/70"]], ids=["flat", "mapped"])
def test_a_loop_needs_no_python_in_either_precision(model, monkeypatch):
    """It adds up 1/n, and changes precision at each term."""
    image = assemble("""
            mov #1000, sp
    1$:     inc r0
            ldcid r0, ac1
            ldd #40200, ac3
            divd ac1, ac3
            std ac3, -(sp)
            addd (sp)+, ac0
            stfps r1
            mov #200, r2
            xor r2, r1
            ldfps r1
            stcdi ac0, r3
            br 1$""")
    machine, stepped = (machine_for(image, engine, model) for engine in (native(warm=1), "step"))
    stepped.run(1 + 12 * 100)
    machine.run(1 + 12 * 20)
    monkeypatch.setattr(machine.processor.fp11, "execute", None)
    assert machine.run(12 * 80).registers[3] == 5
    assert machine.processor.get_state() == stepped.processor.get_state()


def test_the_engines_agree():
    program = assemble("""
            mov #1000, sp
            mov #trapped, @#244
            ldfps #1200
            mov #100, r0
            ldcid #3, ac0
    1$:     muld #41000, ac0
            std ac0, -(sp)
            cmpd (sp)+, ac1
            cfcc
            bmi 2$
            stexp ac0, r1
            add r1, r2
    2$:     sob r0, 1$
            halt
    trapped: inc r3
            rti""")
    first, *others = (state(machine_for(program, engine, PDP_11_70).run(5000)) for engine in ENGINES)
    assert (first["stop"], first["registers"][3], first["registers"][6]) == ("halt", 1, 0o1000)
    assert others == [first] * len(others)


def test_an_unhandled_exception_is_named():
    outcome, _ = run_bare("divf ac1, ac0", model=PDP_11_70)
    assert "floating-point division by zero" in outcome.fault


@pytest.mark.parametrize("instruction", ["tstf", "ldf", "ldcdf"])
@pytest.mark.parametrize(("cpu", "flags"), [("11/23", 0o14), ("11/34", 0o14), ("11/70", 0o14), ("11/73", 0)])
def test_the_flags_that_an_undefined_variable_leaves(instruction, cpu, flags):
    source = (
        f"ldfps #44000\n.word {INSTRUCTIONS[instruction].opcode | 0o27:o}, 100000\nstfps r0\nstst r1\nhalt"
    )
    assert run_bare(source, model=MODELS[cpu])[0].registers[:2] == (0o144000 | flags, 0o14)


@pytest.mark.parametrize(("cpu", "status"), [("11/45", 0o040020), ("11/70", 0o040020), ("11/34", 0o140000)])
def test_only_the_large_units_have_ldub_and_the_maintenance_bit(cpu, status):
    outcome, _ = run_bare("ldfps #40020\n.word 170003\nstfps r0\nhalt", model=MODELS[cpu])
    assert outcome.registers[0] == status


def test_a_snapshot_holds_the_accumulators():
    machine = machine_for(assemble("ldcif #5, ac2\nstcfi ac2, r0\nclrf ac2\nhalt"), "step", PDP_11_70)
    machine.step()
    saved = machine.snapshot()
    machine.run()
    machine.restore(saved)
    assert machine.run().registers[0] == 5


def exact(number):
    size = Fraction(number.fraction, 1 << 59) * Fraction(2) ** (number.exponent - arithmetic.BIAS)
    return -size if number.is_negative else size


@pytest.mark.parametrize(
    ("compute", "operator"),
    [(arithmetic.multiply, Fraction.__mul__), (arithmetic.divide, Fraction.__truediv__)],
)
def test_a_product_or_a_quotient_is_within_half_a_unit(compute, operator):
    random = Random(0)
    for _ in range(500):
        left, right = (
            arithmetic.with_exponent(random.getrandbits(64) - (1 << 63), random.randint(100, 150))
            for _ in "lr"
        )
        found = arithmetic.unpack(arithmetic.pack(arithmetic.rounded(compute(left, right), 56)))
        unit = Fraction(2) ** (found.exponent - arithmetic.BIAS - 56)
        assert abs(exact(found) - operator(exact(left), exact(right))) <= unit / 2
