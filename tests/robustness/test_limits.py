"""Past a limit, the command refuses with the file's name, in little memory."""

import resource
import struct
import subprocess
from pathlib import Path

import pytest

import lil
from corpus_cases import LIL

DEEP = 50_000


def main(body):
    return f"(defun main () {body})"


def deck(statements="", declarations=""):
    return f".PROCEDURE .MAIN P; .INTEGER A;\n{declarations}\n{statements}\n.END P;\n.DECKEND\n"


def each(template, count):
    return "".join(template.format(n, n + 1) + "\n" for n in range(count))


CASES = {
    "forever.lil": ("(defmacro m [] '(progn (m) (m))) (m)", "still expanding after 1000 levels"),
    "forever.lap": ("(defmacro m [] '[(m) (m)]) (m)", "still expanding after 1000 levels"),
    "doubling.lil": ("(defmacro m [x] `(m (+ ~x ~x)))" + main("(m 1)"), "macros have made more than"),
    "itself.lil": ('(include "itself.lil")', "includes itself"),
    "itself.l": ("#\n# include 'itself.l'\n", "includes itself"),
    "endless.lil": ('(include "/dev/zero")', "larger than the limit"),
    "defined.l": ("#\n# define a " + "b " * 100_000 + "\n" + "a " * 100_000, "too large"),
    "brackets.lil": ("(" * DEEP + ")" * DEEP, "nested"),
    "brackets.lap": ("LAP mov " + "(" * DEEP + "1" + ")" * DEEP + ", r0 END", "nested"),
    "brackets.l": ("r0 = " + "(" * DEEP + "1" + ")" * DEEP + ";", "nested"),
    "brackets.ppl": (deck(".IF " + "(\n" * DEEP + "A=1" + ")\n" * DEEP + ".THEN A=1;"), "nested"),
    "long.lil": ("a " * 4_000_000, "more than 1,000,000 tokens"),
    "long.l": (";" * 8_000_000, "more than 1,000,000 tokens"),
    "long.ppl": ((";" * 70 + "\n") * 100_000, "more than 1,000,000 tokens"),
    "digits.lil": (main("9" * DEEP), "more than 1,000 digits"),
    "wrong.lap": ("(nop r0)\n" * DEEP, "error"),
    "squares.lil": ("(defmanifest a0 3)" + each("(defmanifest a{1} (* a{0} a{0}))", 99), "4096 bits"),
    "types.lil": ("(deftype t0 word)" + each("(deftype t{1} (function (t{0} t{0})))", 60), "names"),
    "array.lil": ("(defglobal (a (array (array (array word 30000) 30000) 30000)))", "the most is 65534"),
    "origins.lap": ("(org 0) (space 60000)\n" * 1000, "too large"),
    "sections.lap": (each("(control-section s{0}) (space 60000)", 1000), "too large"),
    "repeats.ppl": (deck("", ".INTEGER .RELATIVE T(10)=(9999(9999(9999(9999(1)))));"), "PPL 41"),
    "arrays.ppl": (deck("", each(".INTEGER .RELATIVE T{0}(60000)=(30000(1));", 999)), "more than 64 KB"),
    "lies.o": (struct.pack("<8H", 0o407, 65534, 65534, 65534, 65532, 0, 0, 0), "bytes short"),
    "lies.a": (struct.pack("<H22s2H", 0o177545, b"x.o", 0o77777, 0o177777), "bytes short"),
    "lies.deck": (each(".ESD S{0} 0 177776\n.END S{0}", 1000), "more than 4 MB"),
}


def limited(kind, most):
    return lambda: resource.setrlimit(kind, (most, most))


@pytest.mark.parametrize("name", CASES)
def test_what_is_past_a_limit_is_refused(name, tmp_path):
    content, expected = CASES[name]
    (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
    done = subprocess.run(
        [LIL, "build", name],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        preexec_fn=limited(resource.RLIMIT_AS, 2 << 30),
    )
    first = done.stderr.partition("\n")[0]
    assert (done.returncode, first.partition(":")[0]) == (1, name)
    assert expected in first


def test_a_file_that_is_included_twice_at_every_level_is_refused(tmp_path):
    for level in range(41):
        (tmp_path / f"{level}.lil").write_text(f'(include "{level + 1}.lil")' * 2 * (level < 40))
    with pytest.raises(lil.CompileError, match="included more than 2,000 times"):
        lil.build(tmp_path / "0.lil")


def test_a_flood_of_errors_is_cut_short():
    with pytest.raises(lil.CompileError) as caught:
        lil.compile_source("(nop r0)\n" * 5000, "lap")
    assert [each.line for each in caught.value.diagnostics] == [*range(1, 1002), 1001]


@pytest.mark.parametrize("name", ["x.l", "x.ppl"])
def test_a_thousand_levels_of_brackets_are_within_the_limit(name, tmp_path):
    opened, closed = "(\n" * 1000, ")\n" * 1000
    texts = {
        "x.l": f"r0 = {opened}1{closed}; 0;",
        "x.ppl": deck(f"R0=0; .IF {opened}R0=0{closed}.THEN R0=1;"),
    }
    (tmp_path / name).write_text(texts[name])
    assert lil.build(tmp_path / name, target="bare").run().registers[0] == 1


def test_a_macro_can_fill_memory_a_word_at_a_time():
    text = "(defmacro cell [n] `(word ~n)) (defmacro table [] (lfor n (range 20000) `(cell ~n))) (table)"
    assert lil.compile_source(text, "lap").binary.size("text") == 40_000


def test_a_live_module_outlives_a_macro_that_never_ends():
    module = lil.Module()
    lil.define(module, "(defmacro m [] '(m)) (defun (one word) () 1)")
    with pytest.raises(lil.CompileError, match="still expanding"):
        lil.evaluate(module, "(m)")
    assert module.one() == 1


def test_a_full_disk_leaves_the_old_output(tmp_path):
    (tmp_path / "big.lap").write_text("start (space 9000) (1)")
    (tmp_path / "out").write_text("old")
    done = subprocess.run(
        [LIL, "build", "big.lap", "-o", "out"],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        preexec_fn=limited(resource.RLIMIT_FSIZE, 4096),
    )
    assert (done.returncode, done.stderr) == (1, "out: error: cannot write this file: File too large\n")
    assert {path.name: path.read_text() for path in tmp_path.glob("*out*")} == {"out": "old"}


def test_ctrl_c_while_compiling_leaves_the_old_output(command):
    interrupt = "(eval-when-compile (import signal) (signal.raise-signal signal.SIGINT))"
    Path("slow.lil").write_text(interrupt + main(""))
    Path("out").write_text("old")
    assert command("build slow.lil -o out") == (130, "", "")
    assert Path("out").read_text() == "old"


@pytest.mark.parametrize("line", ["build {}", "build -c {}", "run {}", "ir {}", "expand {}", "expand --steps {}", "dis {}", "library {} -o x.a", "link {} -o x", "repl {}", "explore {} -o x.html", "debug {}"])  # fmt: skip
@pytest.mark.parametrize("name", ["own.lil", "includes.lil", "inline.lil", "own.lap"])
def test_no_user_code_holds_for_every_command(line, name, command):
    trap = '(eval-when-compile (.close (open "sprung" "w")))'
    Path("own.lil").write_text(trap + main(""))
    Path("includes.lil").write_text('(include "own.lil")')
    Path("inline.lil").write_text(main(f"(lap {trap})"))
    Path("own.lap").write_text(trap)
    assert command(line.format(name) + " --no-user-code")[0] != 0
    assert not Path("sprung").exists()
