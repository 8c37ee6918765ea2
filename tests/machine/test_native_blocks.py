"""The native engine's middle tier: blocks, which are copied and patched together from stencils."""

import pytest

from machine.harness import MANAGED, assemble, machine_for, native, state
from pdp11 import PDP_11_40

pytest.importorskip("llvmlite")

from pdp11.engines.native import background, blocks, loader, translator
from pdp11.engines.native.host import Host, this_host
from pdp11.engines.native.interpreter import interpreter_for

pytestmark = pytest.mark.skipif(this_host() != Host("linux", "x86_64"), reason="this host has no stencils")


def blocks_of(machine):
    return sorted(machine.engine._translator._blocks)


def run_in_blocks(source, slices=(2000,), model=PDP_11_40):
    """Return the machine, having seen that it agrees with stepping after each slice."""
    image = assemble(source)
    machine, stepped = (machine_for(image, engine, model) for engine in (native(warm=1), "step"))
    for steps in slices:
        assert state(machine.run(steps)) == state(stepped.run(steps))
    return machine


def test_a_run_can_end_at_any_instruction_of_a_block():
    source = """
    1$:     add r0, r1
            bpl 2$
            swab r1
            br 3$
    2$:     add #12345, r0
            ror r1
    3$:     adc r2
            sob r3, 1$
            br 1$"""
    assert 0o1000 in blocks_of(run_in_blocks(source, slices=[200, *range(1, 30)]))


def test_a_block_survives_stores_to_its_operands():
    machine = run_in_blocks("1$: add #1, r0\nmov r0, 2$ + 2\n2$: add #0, r1\nbr 1$")
    code = machine.engine._frame.regions[0o1000]
    machine.run(2000)
    assert machine.engine._frame.regions[0o1000] == code != 0


def test_an_instruction_that_keeps_changing_is_left_out():
    source = "mov #1, r1\n1$: sob r3, 2$\n2$: xor r1, 3$\n3$: inc r4\nbr 1$"
    machine = run_in_blocks(source)
    assert machine.registers[4:6] == [250, 250]
    assert 0o1004 in blocks_of(machine)
    assert 0o1012 not in machine.memory.write_hooks


def test_long_straight_code_becomes_a_chain_of_blocks():
    machine = run_in_blocks(f"1$: .repeat {2 * blocks.MAX_LENGTH + 9}. {{ inc r0 }}\njmp 1$")
    assert blocks_of(machine) == [0o1000 + 2 * blocks.MAX_LENGTH * n for n in range(3)]


def test_sob_with_pc_is_no_ordinary_branch():
    run_in_blocks("mov #1$, @#4\n1$: mov #1000, sp\ninc r0\n.word 77700")


def test_a_block_is_not_entered_once_its_page_is_too_short_or_elsewhere():
    """The routine is at physical 20074, across two blocks of memory, and is called through pages 1 and 2."""
    source = """
            mov #1000, sp
            mov #abort, @#250
            mov #77406, @#172300
            mov #77406, @#172304
            mov #77406, @#172316
            mov #200, @#172342
            mov #200, @#172344
            mov #7600, @#172356
    again:  mov #1, @#177572
            mov #1000, sp
            mov #77406, @#172302
            mov #20., r5
    2$:     jsr pc, @#20074
            sob r5, 2$
            jsr pc, @#40074
            mov #6, @#172302
            jsr pc, @#20074
            halt
    abort:  add (sp), r3
            br again
            . = 20074
            inc r0
            add pc, r1
            inc r2
            rts pc"""
    machine = run_in_blocks(".link 1000\n" + source, model=MANAGED["11/40"])
    assert 0o20074 in blocks_of(machine)
    assert machine.registers[0] > machine.registers[2] > 200


def test_a_block_runs_until_the_region_at_its_head_is_ready(monkeypatch):
    monkeypatch.setattr("pdp11.engines.native.tiering.SHORT_RUN", 0)
    source = "1$: inc r0\nadd #4321, r2\nswab r3\nbr 1$"
    run_in_blocks(source)  # which compiles the stencils
    machine = machine_for(assemble(source), native(hot=100, warm=10, in_background=True))
    code = machine.engine._translator
    with background._TURN:
        assert machine.run(8000).registers[0] == 2000
        assert (machine.engine._frame.regions[0o1000] > 0, code.has_region(0o1000)) == (True, False)
    code._pending[0].job.done.wait()
    assert (machine.run(8000).registers[0], code.has_region(0o1000)) == (4000, True)
    machine.deposit(0o1004, 1)  # an operand, on which only the region relies
    assert (machine.engine._frame.regions[0o1000] > 0, code.has_region(0o1000)) == (True, False)
    machine.deposit(0o1000, 0o5201)  # inc r1
    assert machine.run(40).registers[:2] == (4000, 10)


def test_blocks_are_flushed_with_the_code_cache(monkeypatch):
    monkeypatch.setattr(translator, "MAX_CODE_BYTES", 0)
    machine = run_in_blocks("mov #1000, sp\n1$: jsr pc, 2$\nbr 1$\n2$: inc r0\nrts pc", slices=[300])
    assert len(blocks_of(machine)) <= 1 < machine.registers[0]


def test_it_interprets_where_code_cannot_be_copied(monkeypatch):
    def refuse(*_):
        raise PermissionError

    monkeypatch.setattr(loader.Loader, "copy", refuse)
    monkeypatch.setattr(interpreter_for(PDP_11_40).stencils, "are_supported", True)
    assert blocks_of(run_in_blocks("1$: inc r0\nbr 1$")) == []
