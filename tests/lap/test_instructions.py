"""Every instruction in every mode, against pdpy11."""

from itertools import product

import pytest

import lil
from lap.syntax.operations import MNEMONICS
from lap_programs import errors, pdpy11, unit, words
from lisp_programs import facts
from pdp11.disassembler import disassemble
from pdp11.models import MODELS
from pdp11.words import packed, unpacked

REGISTERS = ["r0", "r1", "r2", "r3", "r4", "r5", "sp", "pc"]
MODES = {
    "R": "R",
    "(@ R)": "(R)",
    "(post+ R)": "(R)+",
    "(@ (post+ R))": "@(R)+",
    "(pre- R)": "-(R)",
    "(@ (pre- R))": "@-(R)",
    "(index -6 R)": "-6(R)",
    "(@ (index #o102 R))": "@102(R)",
}
OPERANDS = [
    (ours.replace("R", r), theirs.replace("R", r)) for ours, theirs in MODES.items() for r in REGISTERS
]
OPERANDS += [
    ("(imm -3)", "#-3"),
    ("(abs #o177564)", "@#177564"),
    ("top", "top"),
    ("(@ top)", "@top"),
    ("#o60", "60"),
]
PLAIN = [(r, r) for r in REGISTERS]
ACCUMULATORS = [(f"ac{n}", f"ac{n}") for n in range(6)]


def spellings(name):
    """Each legal list of operands, as pairs of ours and theirs."""
    memory = [each for each in OPERANDS if each not in PLAIN]
    destinations = memory if name in ("jmp", "jsr", "tstset", "wrtlck") else OPERANDS
    choices = {
        "": [],
        "SSDD": [OPERANDS, OPERANDS],
        "DD": [destinations],
        "RDD": [PLAIN, destinations],
        "RSS": [OPERANDS, PLAIN],
        "R": [PLAIN],
        "BBB": [[(f"($ {2 * n})", f"HERE{2 * n:+o}") for n in range(-127, 129)]],
        "RNN": [PLAIN, [(f"($ {-2 * n})", f"HERE{-2 * n:+o}") for n in range(-1, 63)]],
        "FD": [ACCUMULATORS + memory],
        "AFS": [ACCUMULATORS + memory[::3], ACCUMULATORS[:4]],
        "AFD": [ACCUMULATORS[:4], ACCUMULATORS + memory[::3]],
        "ASS": [OPERANDS[::3], ACCUMULATORS[:4]],
        "ADD": [ACCUMULATORS[:4], OPERANDS[::3]],
        "N": [[(str(n), str(n)) for n in range(8)]],
        "NN": [[(str(n), f"{n}.") for n in range(64)]],
        "CCC": [[(str(n), f"{n}.") for n in range(256)]],
    }
    cases = list(product(*choices[MNEMONICS[name].picture.lstrip("01234567")]))
    # Every pair of modes, with every register on either side, though only MOV has every pair of registers.
    return cases[::5] if len(cases) > 1000 and name != "mov" else cases


@pytest.mark.parametrize("name", MNEMONICS)
def test_it_assembles_as_pdpy11_does(name):
    cases = spellings(name)
    ours = "".join(f"({name} {' '.join(x for x, _ in case)})\n" for case in cases)
    lines = [f"{name.replace('sys', 'trap')} {', '.join(x for _, x in case)}\n" for case in cases]
    theirs = "".join(
        f"l{n}: {line.replace('HERE', f'l{n}')}" if "HERE" in line else line for n, line in enumerate(lines)
    )
    assert words("top " + ours, cpu="11/73") == list(unpacked(pdpy11(".link 1000\ntop:\n" + theirs)[1]))


@pytest.mark.parametrize("high", range(0, 0o200000, 0o10000), ids=oct)
def test_words_disassemble_and_assemble_back(high):
    """It tries every word, except that the other double-operand instructions get one in seven of MOV's."""
    image, lines, is_like_mov = [], [], high >> 12 & 7 not in (0, 7) and high != 0o10000
    for word in range(high, high + 0o10000, 7 if is_like_mov else 1):
        address = 0o1000 + 2 * len(image)
        memory = {address: word, address + 2: word * 7 % 0o200000, address + 4: 0o177776}
        statement = disassemble(
            memory.__getitem__, address, name_of=lambda at: f"base+{at - 0o1000:o}".replace("+-", "-")
        )
        image += statement.words
        if "!" in statement.mnemonic:  # MACRO-11 takes this, though pdpy11 does not
            lines.append(
                ".word " + "!".join(f"{MNEMONICS[x].opcode:o}" for x in statement.mnemonic.split("!"))
            )
        elif statement.mnemonic == "sob":  # pdpy11 knows only distances for it
            lines.append(f"sob {statement.operands[0]}, .+({statement.operands[1]}-.)")
        else:
            lines.append(statement.text)
    assert pdpy11(".link 1000\nbase:\n" + "\n".join(lines) + "\n")[1] == packed(image)


@facts("""
(jmp r0) => cannot go to a register
(jsr pc r3) => cannot go to a register
(jsr (@ r0) f) => expected a register
(mul r0 (imm 1)) => expected a register
(xor (imm 1) r0) => expected a register
(rts (@ sp)) => expected a register
(clr) => takes one operand
(nop r0) => takes no operands
(clr (@ (abs 2))) => deferred only once
(clr (post+ 2)) => expected a register
(clr (index r0 r1)) => cannot be part of a field
(clr (imm)) => malformed
(trap 256) => from 0 to 255
(mark 64) => from 0 to 63
(mov (imm 65536) r0) => does not fit
(mov (imm -32769) r0) => does not fit
(br ($ 1)) => odd address
(br ($ 258)) => out of reach
(br ($ -256)) => out of reach
(sob r0 ($ 4)) => out of reach
(sob r0 ($ -126)) => out of reach
(br elsewhere) => not defined here
(br #o1000) => cannot leave its section
(mvo r0 r1) => did you mean `mov`
(.word 1) => did you mean `word`
(jmpp (@ r0)) => unknown operation
(mov 1.5 r0) => no floating point
""")
def test_an_illegal_instruction_is_refused(form, expected):
    [found] = errors(f"(nop)\n{form}")
    assert found.line == 2
    assert expected in str(found)


@pytest.mark.parametrize("form", ["(sob r0 $)", "(xor r0 r1)", "(sxt r0)", "(mul r0 r1)", "(rtt)"])
def test_the_11_20_lacks_the_later_instructions(form):
    with pytest.raises(lil.CompileError, match="the 11/20 has no"):
        unit(form, cpu="11/20")
    with pytest.raises(lil.CompileError, match="which the 11/20 lacks"):
        lil.build(unit(form), cpu="11/20")


@facts("""
(mov r1 (post+ r1)) => models differ
(add r1 (@ (pre- r1))) => models differ
(jmp (post+ r1)) => models differ
(entry missing) => not defined here
""")
def test_a_doubtful_part_draws_a_warning(form, expected):
    [warning] = unit(form).warnings
    assert expected in str(warning)


def test_a_misspelt_operation_is_not_taken_for_a_label():
    with pytest.raises(lil.CompileError, match="did you mean `halt`"):
        unit("(hlt)")


@pytest.mark.parametrize(
    ("form", "models"),
    {
        "(mtps r0)": "11/03 1801vm1 11/23 11/34 11/73",
        "(mul r0 r1)": "11/23 11/34 11/40 11/45 11/70 11/73",
        "(mfpi r0)": "11/23 11/34 11/40 11/45 11/70 11/73",
        "(mtpd r0)": "11/23 11/34 11/45 11/70 11/73",
        "(spl 7)": "11/45 11/70 11/73",
        "(mfpt)": "11/23 11/73",
        "(csm r0)": "11/73",
        "(setd)": "11/23 11/34 11/45 11/70 11/73",
    }.items(),
)
def test_only_some_models_assemble_and_link_it(form, models):
    binary = unit(form, cpu="11/73")
    for cpu in MODELS:
        if cpu in models.split():
            assert lil.build(binary, cpu=cpu).image == lil.build(unit(form, cpu=cpu), cpu=cpu).image
        else:
            with pytest.raises(lil.CompileError, match=f"the {cpu} has no"):
                unit(form, cpu=cpu)
            with pytest.raises(lil.CompileError, match=f"which the {cpu} lacks"):
                lil.build(binary, cpu=cpu)


@facts("""
(jsr pc spl) spl (rts pc) => (jsr pc l) l (rts pc)
(jsr pc setf) (setf) (rts pc) => (jsr pc l) l (rts pc)
(br ldf) (br std) (ldf std) (nop) => (br l) (br l) l (nop)
(mtps (clr r0) (br mtps)) => l (clr r0) (br l)
(mfps (7)) => (7)
(prog () (br cfcc) (cfcc) (nop)) => (br l) l (nop)
(defmacro spl [n] `(mov (imm ~n) r0)) (spl 3) => (mov (imm 3) r0)
(defmacro two [] '(2)) (csm (two)) => (2)
setd (setd) (br setd) => l (#o170011) (br l)
(equ ac0 4) (mov (imm ac0) r0) (ldf ac0 ac1) => (mov (imm 4) r0) (#o172500)
x (mtps x) => (word #o106467 -4)
LAP; ldf: ldd (r0)+, ac1; stcdi r1, r2; br ldf; END => l (word #o172520 #o175502) (br l)
(function f (x) (mfpi x) (mtpi x)) => (mfpi (index 2 sp)) (mtpi (index 2 sp)) (rts pc)
(function f () (ldf ac2 ac3) (stf ac3 ac4)) => (ldf ac2 ac3) (stf ac3 ac4) (rts pc)
""")
def test_the_later_mnemonics_give_way_to_a_programs_own_names(form, expected):
    assert words(form, cpu="11/73") == words(expected, cpu="11/73")


@facts("""
(ldf (@ r0) ac4) => ac0 to ac3
(clrf sp) => ac0 to ac5
(spl 8) => from 0 to 7
(tstset r0) => not a register
""")
def test_a_later_instruction_is_checked(form, expected):
    with pytest.raises(lil.CompileError, match=expected):
        unit(form, cpu="11/73")
