"""Whole programs: the corpus here and on SIMH, random tests, and linking."""

import random

import pytest

import lil
import simh
from bell_programs import output, unit
from corpus_cases import CORPUS, Case

PROGRAMS = [
    Case(path.with_suffix(".l")) for x in ("bell-lil", "mixed") for path in sorted(CORPUS.glob(f"{x}/*.out"))
]
each_program = pytest.mark.parametrize("case", PROGRAMS, ids=lambda case: case.path.stem)


def for_bare(case):
    """`calls.l` asks Unix to close a file that is not open, so on the bare machine a trap handler says no."""
    refusal = "(org #o34) (word refuse 0) (section text) refuse (bis (imm 1) (index 2 sp)) (rti)"
    others = [case.path.parent / word for word in case.words]
    return lil.build(case.path, *others, lil.compile_source(refusal, "lap"), target="bare")


@each_program
def test_program_prints_what_it_should(case):
    for program in case.build(), for_bare(case):
        result = program.run(input=case.beside(".in"))
        assert (result.output, result.status) == (case.beside(".out"), 0)


@simh.needs_simh
@each_program
def test_its_tape_prints_the_same_on_simh(case):
    tape = for_bare(case).to_bytes("lda")
    assert simh.run_tape(tape, input=case.beside(".in")).output == case.beside(".out")


def random_test(chance, depth, leaves):
    """A test in LIL and in Python. A leaf that is evaluated sets a bit of its own in `seen`."""
    if depth and chance.random() < 0.8:
        ours, python = chance.choice([("&&", " and "), ("||", " or ")])
        parts = [random_test(chance, depth - 1, leaves) for _ in range(2)]
        sign, word = chance.choice([("", ""), ("~", "not ")])
        return (
            f"{sign}({f' {ours} '.join(x for x, _ in parts)})",
            f"({word}({python.join(x for _, x in parts)}))",
        )
    answer, bit = chance.random() < 0.5, 1 << len(leaves)
    if chance.random() < 0.4:
        return str(answer), str(answer)
    leaves.append(bit)
    return f"seen | {bit} {'>' if answer else '=='} 0", f"(seen.append({bit}) or {answer})"


@pytest.mark.parametrize("seed", range(3))
def test_random_tests_agree_with_python(seed):
    chance, body, expected = random.Random(seed), "", ""
    shapes = [
        "if ({}) r2 = 1; else r2 = 0;",
        "r2 = 0; while ({}) {{ r2 = 1; break; }}",
        "r2 = 1; g#{{ if ({}) break; r2 = 0; }}",
    ]
    for number in range(60):
        ours, python = random_test(chance, 3, [])
        seen = []
        answer = eval(python, {"seen": seen})
        statement = shapes[number % 3].format(ours).replace("#", str(number))
        body += f"seen = 0; {statement} _printf(='%d %d,', r2, seen);\n"
        expected += f"{int(answer)} {sum(seen)},"
    assert output(body, '".bss(seen)";') == expected


def kinds(text):
    return {each.name: (each.section, each.value) for each in unit(text).binary.symbols if each.exported}


def test_an_undefined_name_with_a_size_is_a_common_block_unless_it_is_an_entry():
    text = '"extern big sizeof 10, entry(), idle"; r0 = big + small + &entry; called(); goto gone; jsr r5; saver;'
    assert kinds(text) == {
        **{"big": ("common", 10), "small": ("common", 2), "idle": ("common", 2)},
        **dict.fromkeys(["entry", "called", "gone", "saver"], ("external", 0)),
    }


def test_only_what_is_declared_extern_is_exported():
    text = '"extern f, n, v"; "n = 5"; ".bss(u, v)"; g{ 0; } f{ "extern inner"; 0; inner{ 0; } }'
    assert kinds(text) == {"f": ("text", 2), "n": ("absolute", 5), "v": ("bss", 2), "inner": ("text", 4)}


def test_two_files_share_a_common_block_and_names_that_lap_cannot_spell():
    first = '"extern _main, pool sizeof 4"; _main{ pool[0] = 40; .add.(); r0 = pool + r6; rts pc; }'
    second = '"extern .add., r6"; .add.{ pool + 1; rts pc; } r6{ 1; }'
    assert lil.build(unit(first), unit(second, "second.l")).run().status == 42


def test_a_longer_name_from_another_language_matches_by_eight_characters():
    other = lil.compile_source("(function _multiply_by_two (n) (mov n r0) (asl r0))", "lap")
    assert lil.build(unit('"extern _main"; _main{ _multiplication(21); rts pc; }'), other).run().status == 42


def test_a_forgotten_extern_for_main_stops_the_link():
    with pytest.raises(lil.CompileError, match="extern"):
        lil.build(unit("_main{ rts pc; }"))


def test_a_fault_is_placed_in_the_source():
    result = lil.build(unit('"extern _main";\n_main{ r0 = 1;\n r0 = [r0]; }')).run()
    assert result.message.startswith("test.l:3:5: ")


def test_lap_gives_a_name_any_link_spelling():
    text = '(link-name stand-in "r0") (entry stand-in) stand-in (word stand-in)'
    assert [each.name for each in lil.compile_source(text, "lap").binary.symbols] == ["r0"]
    with pytest.raises(lil.CompileError, match="malformed"):
        lil.compile_source('(link-name stand-in "two words")', "lap")
