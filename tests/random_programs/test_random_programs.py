"""Every level and CPU against an independent evaluator. LIL_RANDOM_PROGRAMS says how many to try."""

import os
from io import BytesIO
from random import Random

import pytest
from hypothesis import HealthCheck, Phase, given, reject, seed, settings
from hypothesis import strategies as st

import lil
from pdp11.bare import Bare
from pdp11.machine import Machine
from random_programs.evaluator import Evaluator, TooLong
from random_programs.generator import Generator, text_of

SHARES = 4  # so that several workers can take them
EXAMPLES = int(os.environ.get("LIL_RANDOM_PROGRAMS", 80)) // SHARES
MACHINES = [
    {"cpu": "11/40"},
    {"cpu": "11/20", "target": "bare"},
    {"cpu": "11/40", "checks": True},
    {"target": "bk"},
]


def check(program, **machine):
    expected = Evaluator(program).run()
    text = "\n".join(map(text_of, program))
    for level in "0s2":
        unit = lil.compile_source(text, optimize=level, **machine)
        result = lil.build(unit, **machine).run(max_steps=20_000_000, engine="python")
        assert (result.output.decode(), result.message) == (expected, ""), f"-O{level} {machine}\n{text}"


@pytest.mark.parametrize("share", range(SHARES))
def test_every_level_agrees_with_the_evaluator(share):
    @seed(share)
    @settings(
        max_examples=EXAMPLES,
        deadline=None,
        database=None,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )
    @given(st.integers(0, 2**32))
    def agrees(number):
        try:
            check(Generator(Random(number * SHARES + share)).program(), **MACHINES[share])
        except TooLong:
            reject()

    agrees()


def volatile_accesses(text, level):
    """Each read and write of the globals, which are all volatile and at fixed addresses."""
    linked = lil.build(lil.compile_source(text, optimize=level), target="bare").linked
    machine = Machine(linked.image, Bare(BytesIO(), BytesIO()), engine="step")
    processor, accesses = machine.processor, []

    def watching(access):
        def watched(address, size, *value):
            if address in WATCHED:
                accesses.append((address, size.bytes, *value))
            return access(address, size, *value)

        return watched

    processor.load, processor.store = watching(processor.load), watching(processor.store)
    assert machine.run(max_steps=1_000_000).stop == "halt"
    return accesses


WATCHED = range(0o120000, 0o140000)


@pytest.mark.parametrize("number", range(12))
def test_every_level_makes_the_same_volatile_accesses(number):
    program = Generator(Random(number)).program()
    for address, form in zip(WATCHED[::512], (x for x in program if x[0] == "defglobal"), strict=False):
        form[1][2:] = ["volatile", ["address", address]]
    text = "\n".join(text_of(form) for form in program).replace("(dump))", ")")
    plain = volatile_accesses(text, "0")
    assert plain
    assert volatile_accesses(text, "s") == plain == volatile_accesses(text, "2")
