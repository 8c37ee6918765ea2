"""Traps, the trace bit and the stack limit, where the models differ and where SIMH is no judge."""

import pytest

from machine.harness import assemble, every_engine, every_model, machine_for, run_bare, word_at
from pdp11 import PDP_11_20, PDP_11_40
from pdp11.models import BK_0010

pytestmark = every_engine


def trapping(source, vector, engine, model=PDP_11_40):
    """r5 is 1 if the trap was taken."""
    return run_bare(f"mov #caught, @#{vector:o}\n{source}\nhalt\ncaught: inc r5\nhalt", engine, model)[0]


@pytest.mark.parametrize(
    ("instruction", "on_11_20", "on_11_40"),
    [
        ("clr -(sp)", 1, 1),
        ("tst -(sp)", 1, 0),
        ("cmp -(sp), r0", 1, 0),
        ("clr -2(sp)", 0, 1),
        ("tst -2(sp)", 0, 0),
        ("clr (sp)", 0, 0),
        ("jsr pc, .+4", 1, 1),
    ],
)
def test_what_meets_the_stack_limit(engine, instruction, on_11_20, on_11_40):
    for model, expected in (PDP_11_20, on_11_20), (PDP_11_40, on_11_40):
        assert trapping(f"mov #400, sp\n{instruction}", 4, engine, model).registers[5] == expected


def test_a_store_in_the_red_zone_is_abandoned(engine):
    outcome = trapping("mov #-1, @#336\nclr 336-1000(sp)", 4, engine)
    assert outcome.registers[5:7] == (1, 0)
    assert word_at(outcome, 0o336) == 0o177777
    assert word_at(outcome, 2) == 0o10  # the flags are still those of the MOV


@pytest.mark.parametrize("stack", [0o340, 0, 0o1001])
def test_a_trap_that_the_stack_cannot_take_uses_the_emergency_one(engine, stack):
    outcome = trapping(f"mov #2000, @#30\nmov #{stack:o}, sp\nemt 0", 4, engine)
    assert outcome.registers[5:7] == (1, 0)
    assert word_at(outcome, word_at(outcome, 0) - 2) == 0o104000


@pytest.mark.parametrize(
    ("model", "instruction", "steps"), [(PDP_11_40, "rti", 0), (PDP_11_40, "rtt", 1), (PDP_11_20, "rti", 1)]
)
def test_how_soon_tracing_starts(engine, model, instruction, steps):
    source = f"mov #20, -(sp)\nmov #1$, -(sp)\n{instruction}\n1$: inc r0\ninc r0"
    outcome = trapping(source, 0o14, engine, model)
    assert (outcome.registers[0], outcome.registers[5]) == (steps, 1)


def test_a_traced_rti_that_clears_the_bit_does_not_trap(engine):
    source = "clr -(sp)\nmov #2$, -(sp)\nmov #20, -(sp)\nmov #1$, -(sp)\nrtt\n1$: rti\n2$: nop"
    assert trapping(source, 0o14, engine).registers[5] == 0


def test_only_the_11_20_can_store_the_trace_bit(engine):
    for model, expected in (PDP_11_20, 1), (PDP_11_40, 0):
        assert trapping("mov #20, @#177776\nnop", 0o14, engine, model).registers[5] == expected


def test_only_the_11_40_has_a_high_byte_to_its_psw(engine):
    for model, expected in (PDP_11_20, 1), (PDP_11_40, 0):
        assert trapping("tstb @#177777", 4, engine, model).registers[5] == expected


def test_the_bk_has_sob_but_no_multiplier(engine):
    assert trapping("mov #2, r0\nsob r0, .", 0o10, engine, BK_0010).registers[5] == 0
    assert trapping("mul r0, r1", 0o10, engine, BK_0010).registers[5] == 1
    assert trapping("tst @#177304", 4, engine, BK_0010).registers[5] == 1


@pytest.mark.parametrize(
    ("source", "fault"),
    [
        ("tst @#1", "odd address 000001 at PC 001004: the vector at 4 is not set"),
        ("tst @#160000", "bus error on address 160000 at PC 001004: the vector at 4 is not set"),
        (".word 7", "reserved instruction at PC 001004: the vector at 10 is not set"),
        ("jsr pc, .", "stack overflow at PC 001004: the vector at 4 is not set"),
        ("mov pc, @#20\ninc sp\niot", "IOT instruction at PC 001012: the stack cannot take the trap (odd"),
    ],
)
@every_model
def test_a_trap_with_no_handler_is_a_fault(engine, model, source, fault):
    outcome, _ = run_bare(source, engine, model)
    assert outcome.stop == "fault"
    assert outcome.fault.startswith(fault)


def test_the_host_can_serve_a_vector(engine):
    machine = machine_for(assemble("mov #300., r1\n1$: emt 5\nsob r1, 1$\nhalt"), engine)
    machine.deposit(0o30, 0o2000)  # a handler that must not be used
    machine.registers[6] = 0o1000
    served = []
    machine.processor.served[0o30] = lambda trap: served.append(machine.registers[1])
    assert machine.run().stop == "halt"
    assert served == list(range(300, 0, -1))
