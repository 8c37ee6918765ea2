"""Corners in which DEC's diagnostics tell the larger models apart. Every engine must agree with `step`."""

import pytest

from machine.harness import ENGINES, run_bare, word_at
from machine.test_memory_management import REPORT, run
from pdp11.models import PDP_11_70

PAGE_1_TRAPS = "mov #77404, @#kpdr+2\n mov #2000, @#kpar+2\n mov #1001, @#mmr0\n"


# Traps that the stack cannot take


def failed_trap(stack, name, vector_psw=0o340):
    """Run an IOT at 1030 on this stack. Its handler is at 2000, and the trap to 4 leads to a halt."""
    source = f"""mov #1$, @#4
                 mov #2000, @#20
                 mov #{vector_psw:o}, @#22
                 mov #{stack:o}, sp
                 scc
                 iot
             1$: halt"""
    return run(source, name)


@pytest.mark.parametrize(
    ("name", "stack", "pc", "psw"),
    [
        *(("11/45", stack, 0o2000, 0o340) for stack in (0o340, 0o501, 0)),
        *(("11/70", stack, 0o1032, 0o17) for stack in (0o340, 0o501, 0)),
        ("11/23", 0o177700, 0o1032, 0o340),
        ("11/73", 0o501, 0o1032, 0o17),
        ("11/40", 0o340, 0o1032, 0o17),
    ],
)
def test_what_the_emergency_stack_saves(name, stack, pc, psw):
    outcome = failed_trap(stack, name)
    assert (outcome.registers[6], word_at(outcome, 0), word_at(outcome, 2)) == (0, pc, psw)


@pytest.mark.parametrize(("name", "pc", "psw"), [("11/45", 0o2000, 0o140000), ("11/70", 0o1034, 0o0)])
def test_a_trap_steps_the_stack_pointer_twice_before_its_first_push_fails(name, pc, psw):
    source = """mov #1$, @#250
                mov #2000, @#20
                mov #140000, @#22
                mov #0, @#updr
                ccc
                iot
            1$: mov (sp), r0
                mov 2(sp), r1
                mov @#mmr1, r2
                mov #30000, @#psw
                mfpi sp
                mov (sp), r3
                halt"""
    assert run(source, name).registers[:4] == (pc, psw, 0o173366, 0o177774)


@pytest.mark.parametrize(
    ("name", "store", "sp", "error"),
    [
        ("11/70", "clr -1(sp)", 0, 0o100),
        ("11/70", "clr 20000(sp)", 0, 0),
        ("11/70", "clr 176776(sp)", 0, 0o4),
        ("11/70", "tst -1(sp)", 0o774, 0o100),
        ("11/73", "clr -1(sp)", 0o774, 0o100),
        ("11/73", "inc sp\n clr (sp)", 0, 0o104),
    ],
)
def test_a_store_through_the_kernels_stack_pointer_that_fails(name, store, sp, error):
    outcome = run(f"mov #1$, @#4\n {store}\n halt\n 1$: mov @#177766, r0\n halt", name)
    assert (outcome.registers[6], outcome.registers[0]) == (sp, error)


@pytest.mark.parametrize("engine", ENGINES)
def test_the_red_zone_covers_the_psw_without_memory_management(engine):
    outcome, _ = run_bare("mov #1$, @#4\n clr sp\n mov #340, -(sp)\n 1$: halt", engine, PDP_11_70)
    assert (outcome.registers[6], outcome.psw) == (0, 0)


@pytest.mark.parametrize(("name", "saved"), [("11/45", 3), ("11/70", 1)])
def test_the_pc_after_a_fetch_that_fails(name, saved):
    assert run("mov #1$, @#4\n mov #1, pc\n 1$: mov (sp), r0\n halt", name).registers[0] == saved


@pytest.mark.parametrize(("name", "error"), [("11/73", 0o100), ("11/70", 0)])
def test_an_instruction_in_one_of_the_processors_registers(name, error):
    """The register holds RTS PC."""
    source = "mov #1$, @#4\n mov #207, @#upar\n jsr pc, @#upar\n 1$: mov @#177766, r0\n halt"
    assert run(source, name).registers[0] == error


# Tracing


@pytest.mark.parametrize(("name", "order"), [("11/70", 0o12), ("11/73", 0o21)])
def test_whether_a_traced_wait_waits(name, order):
    """Each handler shifts a digit into r0: 1 for the clock's interrupt, and 2 for the trace trap."""
    source = """mov #tick, @#100
                mov #traced, @#14
                mov #100, @#177546
                mov #20, -(sp)
                mov #1$, -(sp)
                rtt
            1$: wait
            2$: cmp r0, #10
                blo 2$
                halt
          tick: ash #3, r0
                inc r0
                rti
        traced: ash #3, r0
                add #2, r0
                bic #20, 2(sp)
                rti"""
    assert run(source, name).registers[0] == order


# Memory management on the 11/70


def test_the_unused_mode_has_no_data_space():
    source = f"mov #report, @#250\n mov #2, @#mmr3\n mov #20000, @#psw\n mfpd @#40000\n {REPORT}"
    assert run(source).registers[3] == 0o100105


def test_mmr0_shows_the_page_of_the_instruction_that_reads_it():
    source = "mov #77406, @#kpdr+6\n jmp @#1$+60000\n 1$: mov @#mmr0, r0\n halt"
    assert run(source).registers[0] == 0o7


def test_the_units_own_registers_neither_trap_nor_mark_their_page():
    source = f"""mov #report, @#250
                 mov #77404, @#kpdr+16
                 mov #1001, @#mmr0
                 mov @#kpdr+16, r0
                 tst @#170200
                 inc r0
                 {REPORT}"""
    outcome = run(source)
    assert (outcome.registers[0], outcome.registers[3]) == (0o77404, 0o11001)


def test_an_abort_stands_for_a_trap_in_the_same_instruction():
    outcome = run(f"mov #report, @#250\n {PAGE_1_TRAPS} mov @#20000, @#40000\n {REPORT}")
    assert (outcome.registers[3], outcome.registers[6]) == (0o111005, 0o774)


@pytest.mark.parametrize(("name", "vector"), [("11/70", 0o4), ("11/45", 0o250)])
def test_a_forbidden_access_to_missing_memory(name, vector):
    source = f"mov #1$, @#{vector:o}\n mov #7000, @#kpar+2\n tst @#20000\n 1$: mov @#mmr0, r0\n halt"
    assert run(source, name).registers[0] >> 15 == (vector == 0o250)


@pytest.mark.parametrize(("mmr3", "address"), [(0o20, 0o20100), (0o60, 0o200100)])
def test_the_processor_reaches_memory_through_the_unibus(mmr3, address):
    source = f"""mov #{mmr3:o}, @#mmr3
                 mov #1, @#170206
                 mov #77406, @#kpdr+2
                 mov #170200, @#kpar+2
                 mov #7, @#20100
                 movb @#20100, r0
                 halt"""
    outcome = run(source)
    assert (word_at(outcome, address), outcome.registers[0]) == (7, 7)


@pytest.mark.parametrize(("block", "kilobytes"), [(0o177000, 128), (0o170000, 3840)])
def test_a_unibus_address_times_out_beyond_memory_or_if_memory_is_full(block, kilobytes):
    source = f"""mov #1$, @#4
                 mov #20, @#mmr3
                 mov #77406, @#kpdr+2
                 mov #{block:o}, @#kpar+2
                 tst @#20000
             1$: mov @#177766, r0
                 halt"""
    assert run(source, memory=kilobytes << 10).registers[0] == 0o20
