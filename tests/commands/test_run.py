"""`lil run` as a front panel: its options, what it says of faults, and images from other tools."""

import json
import re
from dataclasses import replace
from pathlib import Path

import pytest

import lil
from lil_lisp.commands import main
from machine.harness import assemble, needs_llvm, tape, words


@pytest.fixture
def lil_run(tmp_path, monkeypatch, capfdbinary):
    """Gives the status, standard output, standard error and the report."""
    monkeypatch.chdir(tmp_path)

    def lil_run(program, *options):
        """`program` is the bytes of a file, or MACRO-11 for another assembler to make a tape of."""
        Path("program").write_bytes(tape(assemble(program)) if isinstance(program, str) else program)
        try:
            status = main(["run", "program", "--report", "report", *options])
        except SystemExit as usage:
            status = usage.code
        output, errors = capfdbinary.readouterr()
        report = json.loads(Path("report").read_text()) if Path("report").exists() else None
        return status, output, errors.decode(), report

    return lil_run


def a_out(source):
    ((_, text),) = assemble(source, origin=0).segments
    return words(0o407, len(text), 0, 0, 0, 0, 0, 1) + text


def test_the_front_panel(lil_run):
    options = "--start 1002 --deposit 2000=1 --deposit 2000=17 --deposit 177776=341 --switches 125252"
    status, _, _, report = lil_run("halt\nmov @#2000, r0\nmov @#177570, r1\nhalt", *options.split())
    assert status == 0
    assert report == {
        "stop": "halt",
        "instructions": 3,
        "registers": [0o17, 0o125252, 0, 0, 0, 0, 0, 0o1014],
        "psw": 0o351,
        "engine": report["engine"],
    }


@pytest.mark.parametrize("engine", ["step", "python", pytest.param("native", marks=needs_llvm)])
def test_the_step_limit(lil_run, engine):
    status, _, errors, report = lil_run("1$: inc r0\nbr 1$", "--max-steps", "10001", "--engine", engine)
    assert (status, report["stop"], report["registers"][0], report["engine"]) == (124, "limit", 5001, engine)
    assert "10001 instructions" in errors


def test_a_trace_goes_to_standard_error(lil_run):
    _, output, errors, _ = lil_run("mov #301, r1\nmovb r1, @#177566\nhalt", "--trace")
    assert output == b"A"
    assert [line.split() for line in errors.splitlines()][1:] == [
        [
            "001004",
            "movb",
            "r1,",
            "@#177566",
            "000000",
            "000301",
            "000000",
            "000000",
            "000000",
            "000000",
            "000000",
            "000",
            "-----",
        ],
        [
            "001010",
            "halt",
            "000000",
            "000301",
            "000000",
            "000000",
            "000000",
            "000000",
            "000000",
            "010",
            "-N---",
        ],
    ]


def test_eight_bits_and_paper_tape(lil_run):
    Path("in").write_bytes(b"\xc1")
    source = "inc @#177550\nmov @#177552, r0\nmov r0, @#177556\nmov r0, @#177566\nhalt"
    _, output, _, _ = lil_run(source, "--eight-bit", "--tape-in", "in", "--tape-out", "out")
    assert output == Path("out").read_bytes() == b"\xc1"


@pytest.mark.parametrize(
    ("options", "status", "complaint"),
    [
        ("--start 1001", 2, "not an even address"),
        ("--start 8", 2, "invalid octal"),
        ("--deposit 1000", 2, "ADDR=VALUE"),
        ("--deposit 200000=1", 2, "not an even address"),
        ("--deposit 1000=200000", 2, "does not fit"),
        ("--switches 200000", 2, "does not fit"),
        ("--deposit 160000=1", 1, "cannot deposit: bus error on address 160000"),
        ("--tape-in missing", 1, "missing: error: cannot open this tape"),
        ("--target unix --root missing", 1, "must be a directory"),
        ("--target unix --tape-in program", 1, "no paper tape"),
    ],
)
def test_bad_options(lil_run, options, status, complaint):
    found, _, errors, _ = lil_run("halt", *options.split())
    assert found == status
    assert complaint in errors


def test_a_tape_that_does_not_start_itself_needs_a_start(lil_run):
    image = replace(assemble("inc r0\nhalt"), entry=1)
    assert "give --start" in lil_run(tape(image))[2]
    assert lil_run(tape(image), "--start", "1000")[3]["registers"][0] == 1


def test_an_a_out_and_a_raw_image_from_other_tools(lil_run):
    assert lil_run(a_out("trap 46\ntrap 1"), "--switches", "52")[0] == 0o52
    raw = assemble("mov pc, r0\nhalt").segments[0][1]
    assert lil_run(raw, "--input-format", "raw", "--load-at", "4000")[3]["registers"][0] == 0o4002


@pytest.mark.parametrize(
    ("program", "complaint"),
    [
        (tape(assemble("nop\nhalt")).replace(words(0o240), words(0o241)), "checksum"),
        (tape(assemble("nop\nhalt"))[:8], "ends"),
        (a_out("nop\ntrap 1")[:-1], "ends"),
    ],
)
def test_a_damaged_file_is_refused_with_an_offset(lil_run, program, complaint):
    status, _, errors, _ = lil_run(program)
    assert status == 1
    assert complaint in errors
    assert re.search(r"(offset|byte) \d+", errors)


def test_a_fault_is_explained(lil_run):
    status, _, errors, report = lil_run("mov #2001, r3\nsec\nclr (r3)")
    assert (status, report["stop"]) == (125, "fault")
    for fact in "odd address 002001 at PC 001006", "`clr (r3)`", "r3=002001", "pc=001010", "psw=":
        assert fact in errors


def test_a_fault_shows_its_source_line(tmp_path):
    source = tmp_path / "odd.lil"
    source.write_text(
        "(defglobal (nowhere word volatile (address #o160000)))\n(defun main ()\n  (setq nowhere 5))\n"
    )
    result = lil.build(source, target="bare").run()
    assert result.status == 125
    assert result.message.startswith(f"{source}:3:")
    assert "(setq nowhere 5)" in result.message
    assert "`mov #5, @#160000`" in result.message
