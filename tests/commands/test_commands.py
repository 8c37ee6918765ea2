"""The `lil` command, as a user's script sees it."""

import os
import re
import subprocess
from pathlib import Path
from unittest.mock import patch

import pytest

import lil
from corpus_cases import LIL, each_program, each_wrong_program
from lisp_programs import facts

HELLO = '(defun main ()\n  (print "hi"))\n'


@pytest.fixture(autouse=True)
def _sources(command):
    Path("hello.lil").write_text(HELLO)
    Path("wrong.lil").write_text("(defun main ()\n  (print nothing))\n")


@each_program
def test_a_corpus_program_prints_what_it_should(case):
    done = subprocess.run(
        [LIL, "run", case.path.name, *case.words],
        cwd=case.path.parent,
        input=case.beside(".in"),
        capture_output=True,
    )
    assert (done.returncode, done.stdout) == (0, case.beside(".out"))


@each_wrong_program
def test_a_wrong_corpus_program_is_refused_at_its_line(case, command):
    line, *texts = case.beside(".err").decode().splitlines()
    status, output, messages = command(["build", "-c", str(case.path), *case.words])
    assert (status, output) == (1, "")
    assert re.match(rf"{re.escape(str(case.path))}:{line}:\d+: error: ", messages)
    assert all(text.lower() in messages.lower() for text in texts)


@facts("""
build hello.lil => a.out
build -o hello.ptap hello.lil -O0 -Os => hello.ptap
build hello.lil -o HELLO.SAV => HELLO.SAV
build hello.lil --format odt -o hello.lda => hello.lda
build hello.lil --target bare -o hello => hello
build -c hello.lil => hello.rel
build hello.lil -o hello.rel => hello.rel
build -c hello.lil -o hello.o --engine step => hello.o
""")
def test_what_is_built_runs(form, expected, command):
    assert command(form) == (0, "", "")
    assert command(f"run {expected}") == (0, "hi", "")


@facts("""
frobnicate => 2 invalid choice
build => 2 required
build hello.lil -o hello.bin => 2 could be a tape
build hello.lil -o hello.lil => 2 would overwrite the source
build hello.lil -o x --map x => 2 the same name
build hello.lil -O3 => 2 invalid choice
build hello.lil --target unix -o x.lda => 2 cannot load
build -c hello.lil -o x.lda => 2 an object's format
build hello.lil --load-at 1001 => 2 not an even address
ir hello.lil --after lunch => 2 --after takes
build missing.lil => 1 missing.lil: error: cannot read
build hello.lil -l none => 1 there is no libnone.a
build hello.lil -o no/such/folder => 1 cannot write this file
build hello.lil hello.lil => 1 defined twice
run . => 1 cannot read
run /dev/null => 1 the file is empty
""")
def test_refusal(form, expected, command):
    status, output, messages = command(form)
    assert (status, output) == (int(expected[0]), "")
    assert expected[2:] in messages
    assert Path("hello.lil").read_text() == HELLO


def test_a_failure_reports_every_file_and_leaves_the_output_alone(command):
    Path("also.lap").write_text("(mov r0)")
    Path("out").write_text("old")
    status, _, messages = command("build wrong.lil also.lap -o out")
    assert (status, re.findall(r"^\S+ error", messages, re.MULTILINE)) == (
        1,
        ["wrong.lil:2:10: error", "also.lap:1:1: error"],
    )
    assert command("build hello.lil -o out --map no/map")[0] == 1
    assert (Path("out").read_text(), len(os.listdir())) == ("old", 4)


def test_a_program_needs_a_main(command):
    Path("part.lil").write_text("(export f) (defun f () (newline))")
    assert "has no `main`" in command("run part.lil")[2]


def test_several_sources_make_one_object_or_a_library(command):
    Path("f.lil").write_text("(export f) (defun f () (print 7))")
    Path("main.LAP").write_text("(function _main () (jsr pc _f) (clr r0))")
    assert command("build -c main.LAP f.lil -o both.rel")[0] == command("library f.lil -o libf.a")[0] == 0
    assert command("run both.rel") == command("run main.LAP -L . -lf") == (0, "7", "")


def test_the_listing_and_the_map_describe_the_image(command):
    command("build hello.lil -o hello.lda --listing list --map map")
    linked = lil.build("hello.lda").linked
    rows = re.findall(r"^([0-7]{6})  ((?:[0-7]{6} )+)", Path("list").read_text(), re.MULTILINE)
    listed = {
        int(address, 8) + 2 * n: int(word, 8)
        for address, words in rows
        for n, word in enumerate(words.split())
    }
    assert len(listed) > 30
    assert all(linked.word(address) == word for address, word in listed.items())
    assert 'hello.lil:2  (print "hi"))' in Path("list").read_text()
    [address] = re.findall(r"^([0-7]{6})  text +global +_putchar ", Path("map").read_text(), re.MULTILINE)
    assert int(address, 8) == lil.build("hello.lil", target="bare").symbols["_putchar"]


@pytest.mark.parametrize("name", ["x.rel", "x.o"])
def test_dis_names_what_an_object_refers_to(command, name):
    Path("x.lap").write_text(
        "top (jsr pc (away 2)) (mov (imm table) r0) (br top) (section data) table (word top)"
    )
    command(f"build -c x.lap -o {name}")
    texts = [line[30:].strip() for line in command(f"dis {name}")[1].splitlines()]
    assert texts == ["top:", "jsr pc, away+2", "mov #table, r0", "br top", "table:", ".word top"]


@pytest.mark.parametrize(("verb", "name"), [("ir", "again.lap"), ("expand", "again.lil")])
def test_what_is_shown_builds_to_the_same_bytes(command, verb, name):
    Path(name).write_text(command(f"{verb} hello.lil")[1])
    assert lil.build(name).to_bytes() == lil.build("hello.lil").to_bytes()


def test_a_closed_pipe_shows_no_traceback(tmp_path):
    (tmp_path / "long.lap").write_text("(nop)" * 9000)
    done = subprocess.run(
        f"'{LIL}' dis long.lap | head -1", shell=True, cwd=tmp_path, capture_output=True, text=True
    )
    assert (done.stdout.split(), done.stderr) == (["000000", "000240", "nop"], "")


@pytest.mark.parametrize("target", ["unix", "bare"])
@pytest.mark.parametrize(("closing", "printed"), [("<&-", "7"), (">&-", ""), ("2>&-", "7")])
def test_a_program_runs_without_a_standard_stream(tmp_path, target, closing, printed):
    (tmp_path / "seven.lil").write_text("(defun main () (print 7) 0)")
    line = f"'{LIL}' run seven.lil --target {target} {closing}"
    done = subprocess.run(line, shell=True, cwd=tmp_path, capture_output=True, text=True, input="")
    assert (done.returncode, done.stdout, done.stderr) == (0, printed, "")


def test_a_failing_input_leaves_the_output_working(command):
    Path("asks.lap").write_text("start (tstb (abs #o177560)) (br start)")
    with open(os.open(os.devnull, os.O_WRONLY)) as unreadable, patch("sys.stdin", unreadable):
        assert command("run asks.lap --target bare") == (1, "", "lil: error: Bad file descriptor\n")
    assert "tstb" in command("dis asks.lap")[1]
