"""The console, the clock and paper tape, polled and interrupting."""

import io

import pytest

from machine.harness import assemble, every_engine, machine_for, run_bare, state
from pdp11 import Bare
from pdp11.devices.clock import PERIOD

pytestmark = every_engine
EVERY_BYTE = bytes(range(256))


def run_with(source, engine, **devices):
    return machine_for(assemble("mov #1000, sp\n" + source), engine, target=Bare(**devices)).run(1_000_000)


@pytest.mark.parametrize(("eight_bit", "expected"), [(True, EVERY_BYTE), (False, EVERY_BYTE[:128] * 2)])
def test_the_console_changes_nothing_but_the_eighth_bit(engine, eight_bit, expected):
    source = """
    1$: tstb @#177560
        bpl 1$
        mov @#177562, r0
        bmi 2$
        movb r0, @#177566
        br 1$
    2$: halt"""
    output = io.BytesIO()
    outcome = run_with(
        source, engine, stdin=io.BytesIO(EVERY_BYTE), stdout=output, eight_bit_console=eight_bit
    )
    assert (outcome.stop, output.getvalue()) == ("halt", expected)


def test_keys_interrupt_and_wait_ends_when_they_run_out(engine):
    source = """
        mov #key, @#60
        mov #100, @#177560
    1$: wait
        br 1$
    key: movb @#177562, @#177566
        rti"""
    outcome, output = run_bare(source, engine, input=b"pasted\r\n" * 40)
    assert (outcome.stop, output) == ("wait", b"pasted\r\n" * 40)


def test_wait_skips_to_the_clock(engine):
    source = """
        mov #tick, @#100
        mov #100, @#177546
    1$: wait
        cmp r0, #100.
        bne 1$
        reset
        wait
    tick: inc r0
        rti"""
    outcome, _ = run_bare(source, engine)
    assert (outcome.stop, outcome.registers[0], outcome.instructions) == ("wait", 100, 3 + 100 * 5 + 2)


def test_the_clock_interrupts_every_engine_at_the_same_instruction(engine):
    source = "mov #tick, @#100\nmov #100, @#177546\n1$: inc r1\nbr 1$\ntick: add r1, r0\ninc r2\nrti"
    outcome, _ = run_bare(source, engine, max_steps=5 * PERIOD + 77)
    assert outcome.registers[2] == 5
    assert state(outcome) == state(run_bare(source, "step", max_steps=5 * PERIOD + 77)[0])


def test_interrupts_come_by_priority(engine):
    source = """
        mov #340, @#177776
        mov #tick, @#100
        mov #300, @#102
        mov #ready, @#64
        mov #200, @#66
        mov #100, @#177564
        mov #100, @#177546
    1$: tstb @#177546
        bpl 1$
        mov #300, @#177776
        mov #1, r0
        clr @#177776
        halt
    tick: mul #10, r1
        add #6, r1
        add r0, r2
        rti
    ready: mul #10, r1
        add #4, r1
        rti"""
    assert run_bare(source, engine)[0].registers[1:3] == (0o64, 1)


def test_a_tape_is_copied_by_polling(engine):
    source = """
    1$: inc @#177550
    2$: bit #100200, @#177550
        beq 2$
        bmi 3$
        movb @#177552, @#177556
        br 1$
    3$: halt"""
    punch = io.BytesIO()
    assert run_with(source, engine, tape=EVERY_BYTE, punch=punch).stop == "halt"
    assert punch.getvalue() == EVERY_BYTE


def test_a_tape_is_copied_by_interrupts(engine):
    source = """
        mov #frame, @#70
        mov #punched, @#74
        mov #100, @#177554
    1$: wait
        br 1$
    punched: mov #101, @#177550
        rti
    frame: tst @#177550
        bmi 2$
        movb @#177552, @#177556
    2$: rti"""
    punch = io.BytesIO()
    assert run_with(source, engine, tape=EVERY_BYTE, punch=punch).stop == "wait"
    assert punch.getvalue() == EVERY_BYTE


def test_with_no_tape_both_say_so(engine):
    outcome = run_with("mov @#177550, r0\nmov @#177554, r1\nmov @#177570, r2\nhalt", engine, switches=0o1234)
    assert outcome.registers[:3] == (0o100000, 0o100200, 0o1234)
