"""Every engine must be the step engine, only faster."""

import os
from functools import partial
from pathlib import Path
from random import Random

import pytest

from machine.harness import ENGINES, HAS_LLVM, assemble, every_model, machine_for, native, needs_llvm, state
from machine.random_code import random_case
from pdp11.engines.python import PythonEngine

CASES = int(os.environ.get("MACHINE_CASES", "400")) // 8
WORKLOADS = Path(__file__).parents[2] / "corpus" / "bench" / "workloads"


def assert_random_loops_agree(model, cases, engine_for):
    for seed in range(cases):
        random = Random(f"{model.name} {seed}")
        case = random_case(random, length=random.randint(2, 20), looping=True)
        steps = random.randrange(500, 1500)
        machine = case.machine(engine_for(seed), model)
        assert state(machine.run(steps)) == state(case.machine("step", model).run(steps)), f"seed {seed}"


@every_model
def test_random_loops_that_fault_and_overwrite_themselves(model):
    assert_random_loops_agree(model, CASES, lambda seed: partial(PythonEngine, hot=seed % 4))


@needs_llvm
@every_model
def test_random_loops_in_native_code(model):
    assert_random_loops_agree(model, CASES // 2, lambda seed: native(hot=[0, 3, 20, 10_000][seed % 4]))


@pytest.mark.parametrize("source", sorted(WORKLOADS.glob("*.mac")), ids=lambda path: path.stem)
def test_the_start_of_each_workload(source):
    image = assemble(source.read_text())
    engines = [name for name in ENGINES if name in ("python", "handlers")] + [native(hot=300)] * HAS_LLVM
    expected = state(machine_for(image, "step").run(40_001))
    for engine in engines:
        assert state(machine_for(image, engine).run(40_001)) == expected, engine
