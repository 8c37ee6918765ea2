"""The run-time library, which is alike on every target."""

import pytest

import lil
from lap_programs import run, unit
from lisp_programs import facts

TARGETS = ["unix", "bare", "rt11", "bk"]
CALL = "(defmacro call [f #* xs] `(~@(gfor x (reversed xs) `(mov ~x (pre- sp))) (jsr pc ~f) (add (imm ~(* 2 (len xs))) sp)))"


@pytest.mark.parametrize(("target", "cpu"), [("unix", "11/40"), ("bare", "11/20")])
@facts("""
'"%d %d %d %d" '0 '-1 '32767 '-32768 => 0 -1 32767 -32768
'"%o %x %l %x" '-1 '#xbeef '-1 '10 => 177777 beef 65535 a
'"[%5d|%2d|%12s|%3c|%1o]" '-42 '1234 '"text" '#/z '0 => [  -42|1234|        text|  z|0]
'"[%s|%%|%2%|%q|%" '"" => [|%| %|q|
""")
def test_printf(form, expected, target, cpu):
    program = lil.build(
        unit(f"{CALL} (function _main () (call _printf {form}))", cpu=cpu), target=target, cpu=cpu
    )
    assert program.run().output.decode() == expected


@pytest.mark.parametrize("target", TARGETS)
def test_input_is_copied_to_its_end(target):
    text = f"{CALL} (function _main () top (call _getchar) (tst r0) (bmi end) (call _putchar r0) (br top) end (clr r0))"
    result = lil.build(unit(text), target=target).run(input=b"a\r\n\x04\0z")
    assert (result.output, result.status) == (b"a\r\n\x04\0z", 0)


def test_exit_gives_its_status():
    text = f"{CALL} (function _main () (call _exit '7))"
    assert (run(text).status, run(text, target="bare").registers[0]) == (7, 7)


def test_files_and_memory(tmp_path):
    text = f"""{CALL} (function _main ()
      (call _creat '"f" '#o644) (mov r0 r2) (call _write r2 '"abcdef" '6) (call _close r2)
      (call _sbrk '10) (mov r0 r3) (call _sbrk '0) (sub r3 r0) (mov r0 r4)
      (call _open '"f" '0) (mov r0 r2) (call _seek r2 '2 '0) (call _read r2 r3 '9) (call _printf '"%s %d %d" r3 r0 r4)
      (call _open '"none" '0) (mov r0 r2) (call _close '9) (mov r0 r3) (call _sbrk '-1000) (call _sbrk '32000) (call _sbrk '32000)
      (call _printf '" %d %d %d" r2 r3 r0))"""
    assert lil.build(unit(text)).run(root=tmp_path).output == b"cdef 4 10 -1 -1 -1"


@pytest.mark.parametrize(("entry", "exit"), [("(jsr r5 csv)", "cret"), ("(jsr r5 rsave) (2)", "rretrn")])
def test_c_frames(entry, exit):
    text = f"""{CALL} (function _main () (mov '2 r2) (mov '3 r3) (mov '4 r4) (call f '9) (call _printf '"%d%d%d%d" r0 r2 r3 r4))
      f {entry} (clr (@ sp)) (clr r2) (clr r3) (clr r4) (mov (index 4 r5) r0) (jmp {exit})"""
    assert run(text).output == b"9234"
