"""Every level and CPU against an independent evaluator. LIL_RANDOM_PROGRAMS says how many to try."""

import os
from random import Random

import pytest
from hypothesis import HealthCheck, Phase, given, reject, seed, settings
from hypothesis import strategies as st

import lil
from random_programs.evaluator import Evaluator, TooLong
from random_programs.generator import Generator, text_of

SHARES = 4  # so that several workers can take them
EXAMPLES = int(os.environ.get("LIL_RANDOM_PROGRAMS", 48)) // SHARES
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
