"""Jumps take the shortest form that reaches."""

import sys

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lil
from lap_programs import unit, words
from lisp_programs import facts


@facts("""
(jeq end) (space 254) end => 256
(jeq end) (space 256) end => 262
(jbr end) (space 254) end => 256
(jbr end) (space 256) end => 260
top (space 254) (jne top) => 256
top (space 256) (jne top) => 262
top (space 124) (jsob r1 top) => 126
top (space 126) (jsob r1 top) => 130
top (space 252) (jsob r1 top) => 256
top (space 254) (jsob r1 top) => 262
(jsob r1 end) (nop) end => 6
(jeq (end 2)) (space 252) end => 254
(jeq (end 2)) (space 254) end => 260
(jeq a) (jeq b) (space 250) (nop) a (nop) b => 258
(jeq a) (jeq b) (space 250) (nop) a (nop) (nop) b => 268
(jlo away) (section data) away => 6
""")
def test_size(form, expected):
    assert 2 * len(words(form)) == int(expected)


def test_absolute_code_branches_to_a_number_or_to_another_origin():
    binary = unit("(org #o1000) (jeq #o1400) (jeq near) (jeq #o1500) (org #o1100) near (nop)").binary
    assert [line.size for line in binary.segments[0].lines] == [2, 2, 6]


JUMPS = st.lists(
    st.tuples(st.sampled_from(["jbr", "jne"]), st.integers(-4, 4), st.integers(0, 64)),
    min_size=1,
    max_size=24,
)


@settings(max_examples=150, derandomize=True, database=None, deadline=None)
@given(JUMPS)
def test_a_tangle_of_jumps_gets_the_least_sizes(jumps):
    targets = [min(max(n + hop, 0), len(jumps)) for n, (_, hop, _) in enumerate(jumps)]
    text = "".join(f"l{n} ({name} l{targets[n]}) (space {2 * gap})" for n, (name, _, gap) in enumerate(jumps))
    sizes, before = [2] * len(jumps), None
    while sizes != before:  # the plain, quadratic way
        starts = [sum(sizes[k] + 2 * jumps[k][2] for k in range(n)) for n in range(len(jumps) + 1)]
        reaches = [-256 <= starts[target] - starts[n] - 2 <= 254 for n, target in enumerate(targets)]
        before, sizes = (
            sizes,
            [2 if ok else 4 if jump[0] == "jbr" else 6 for ok, jump in zip(reaches, jumps, strict=True)],
        )
    image = words(f"{text} l{len(jumps)}", address=0)
    assert 2 * len(image) == starts[-1]
    for start, size, target in zip(starts, sizes, targets, strict=False):
        last = image[(start + size) // 2 - 1]
        offset = 2 * ((last & 0o377 ^ 0o200) - 0o200) if size == 2 else last
        assert (start + size + offset) % 0o200000 == starts[target]


@pytest.mark.parametrize("cpu", ["11/20", "11/40"])
@pytest.mark.parametrize("gap", [0, 100, 300])
def test_every_form_of_jsob_counts(gap, cpu):
    text = f"(mov (imm 5) r1) (clr r0) top (inc r0) {'(nop)' * gap} (jsob r1 top) (sys 1)"
    assert lil.build(unit(text, cpu=cpu), cpu=cpu).run().status == 5


def lines_run_to_assemble_a_chain(length):
    """Each jump is at its limit, and spans the next. The last does not reach, so all grow, one by one."""
    text = (
        "".join(f"(jbr l{n}) (space 124) l{n - 1} (space 4) " for n in range(length))
        + f"(space 300) l{length - 1}"
    )
    count = 0

    def tracer(frame, event, argument):
        nonlocal count
        count += 1
        return tracer

    earlier = sys.gettrace()
    sys.settrace(tracer)
    try:
        binary = unit(text).binary
    finally:
        sys.settrace(earlier)
    assert [line.size for line in binary.segments[0].lines[:-1:3]] == [4] * length
    return count


def test_a_chain_of_growth_takes_work_in_proportion():
    assert lines_run_to_assemble_a_chain(480) < 2.3 * lines_run_to_assemble_a_chain(240)
