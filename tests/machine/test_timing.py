"""The times of a run are the handbook's."""

import csv
import json
import subprocess
import sys
from io import BytesIO
from pathlib import Path

import pytest

import lil
from corpus_cases import CORPUS
from machine.harness import needs_llvm
from pdp11 import PDP_11_40, Bare, Image, Machine
from pdp11.meter import Meter

KERNELS = CORPUS / "bench" / "kernels"


def metered(image, engine="auto", model=PDP_11_40):
    machine = Machine(image, Bare(BytesIO(), BytesIO()), model, engine)
    meter = Meter(machine)
    return machine.run(1_000_000), meter


@pytest.mark.parametrize(
    ("code", "nanoseconds"),
    [
        ("(mov r0 r1)", 900),
        ("(mov cell r1)", 2920),
        ("(mov r1 cell)", 2840),
        ("(movb cell cell)", 4780),
        ("(cmp r1 (imm 1))", 2660),
        ("(cmp (imm 1) r1)", 2440),
        ("(inc cell)", 3230),
        ("(asr r1)", 1250),
        ("(mul (imm 3) r1)", 9860),
        ("(ash (imm 8) r1)", 6160),
        ("(ash (imm -2) r1)", 4160),
        ("(ash cell r1)", 1740 + 2780 + 900),
        ("(ashc r2 r0)", 280 + 2780),
        ("(bne on) (nop)", 1760),
        ("(beq on) (nop)", 1400),
        ("(sec)", 1720),
        ("(clc)", 2020),
    ],
)
def test_an_instruction_takes_its_time(code, nanoseconds):
    source = f"start {code} on (halt) cell (word 3)"
    image = lil.build(lil.compile_source(source, "lap"), target="bare").linked.image
    assert metered(image)[1].times[image.entry] == nanoseconds


@pytest.mark.parametrize("kernel", ["parser", "records"])
def test_the_assembly_kernels_take_their_recorded_time(kernel, tmp_path):
    caller = ".link 1000\nmov #157000,sp\njsr pc,bench\nhalt\n"
    (tmp_path / "k.mac").write_text(caller + (KERNELS / f"{kernel}.mac").read_text())
    command = [Path(sys.executable).with_name("pdpy11"), tmp_path / "k.mac", "-o", tmp_path / "k.raw"]
    subprocess.run(command, check=True, capture_output=True)
    content = (tmp_path / "k.raw").read_bytes()
    run, meter = metered(Image(((0o1000, content),), 0o1000, 0o1000 + len(content)))
    with (KERNELS / "peers.tsv").open() as file:
        [row] = [row for row in csv.DictReader(file, delimiter="\t") if row["kernel"] == kernel]
    assert run.registers[0] == int(row["result"]) & 0o177777
    assert round(sum(meter.times[0o1012:]) / 1000) == int(row["assembly_microseconds"])


@pytest.mark.parametrize("engine", ["python", pytest.param("native", marks=needs_llvm)])
def test_counting_blocks_agrees_with_stepping(engine):
    """The loop shifts by a variable, reads a device in the middle of a block, and patches itself."""
    source = """start (mov (imm 300) r0)
      again (inc r1) (ash r0 r1) (inc r2) (tst (@ r3)) (ash (imm -3) r2) (mov (imm #o177570) r3)
      (bit (imm 4) r0) (beq patch) (clr r3) (inc (patch 2))
      patch (ash (imm 0) r4) (sob r0 again) (halt)"""
    image = lil.build(lil.compile_source(source, "lap"), target="bare").linked.image
    (run, fast), (_, slow) = metered(image, engine), metered(image, "step")
    assert (fast.counts, fast.times) == (slow.counts, slow.times)
    assert (run.stop, run.engine, sum(fast.counts)) == ("halt", engine, run.instructions)


@needs_llvm
def test_counting_follows_the_mapping():
    """Page 1 is put at 100000 and at 120000 by turns, and each has its own routine."""
    source = """start (mov (imm #o1000) sp) (mov (imm #o77406) (abs #o172300)) (mov (imm #o77406) (abs #o172302))
      (mov (imm #o77406) (abs #o172316)) (mov (imm #o7600) (abs #o172356))
      (mov (imm #o5201) (abs #o100000)) (mov (imm #o207) (abs #o100002)) (mov (imm #o207) (abs #o120000))
      (mov (imm #o1000) (abs #o172342)) (inc (abs #o177572)) (mov (imm 400) r0) (mov (imm #o200) r2)
      again (jsr pc (abs #o20000)) (jsr pc (abs #o20000)) (xor r2 (abs #o172342)) (sob r0 again) (halt)"""
    image = lil.build(lil.compile_source(source, "lap"), target="bare").linked.image
    (run, fast), (_, slow) = (metered(image, x, PDP_11_40.with_memory(128 << 10)) for x in ("native", "step"))
    assert (fast.counts, fast.times) == (slow.counts, slow.times)
    assert (run.engine, fast.counts[0o20000], fast.counts[0o20002]) == ("native", 800, 400)


@pytest.mark.parametrize(
    ("cpu", "microseconds", "basis"),
    [
        ("11/40", 2.3 + 3 * 0.99 + 2 * 1.76 + 1.4 + 2.42, "on the 11/40"),
        ("11/20", 3.8 + 3 * 2.3 + 2 * 2.6 + 1.5 + 1.8, "on the 11/20"),
        ("1801vm1", (24 + 3 * 12 + 3 * 16 + 12) / 3, "on the 1801vm1"),
        ("11/70", 12.61, "on the 11/70, by the 11/40's times, since we lack its own"),
    ],
)
def test_a_run_is_timed_on_its_own_model(cpu, microseconds, basis):
    unit = lil.compile_source("start (mov (imm 3) r0) again (dec r0) (bne again) (halt)", "lap")
    program = lil.build(unit, target="bare", cpu=cpu)
    result = program.run(timing=True)
    assert (result.microseconds, result.timing_basis) == (pytest.approx(microseconds, abs=0.01), basis)
    assert program.run().microseconds is None


def test_the_command_reports_time(command):
    Path("t.lap").write_text("start (mov r0 r1) (halt)")
    status, _, errors = command("run t.lap --target bare --timing --profile --report r.json")
    assert status == 0
    assert "2 instructions, 3.32 microseconds on the 11/40" in errors
    assert json.loads(Path("r.json").read_text())["microseconds"] == 3.32


def test_a_live_call_is_timed_as_it_ran():
    module = lil.Module()
    lil.define(module, "(defglobal (g word)) (defun (f word) () (incf g) (if (= g 1) (* g 25173) 0))")
    assert module.f.microseconds is None
    module.f()
    first = module.f.microseconds
    module.f()
    assert first > module.f.microseconds > 2.42
    assert module.g == 2
