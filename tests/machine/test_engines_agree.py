"""The python engine must be the step engine, only faster."""

import os
from functools import partial
from pathlib import Path
from random import Random

from machine.harness import (
    every_model,
    state,
)
from machine.random_code import random_case
from pdp11.engines.python import PythonEngine

CASES = int(os.environ.get("MACHINE_CASES", "400")) // 8
WORKLOADS = Path(__file__).parents[2] / "corpus" / "bench" / "workloads"


@every_model
def test_random_loops_that_fault_and_overwrite_themselves(model):
    for seed in range(CASES):
        random = Random(f"{model.name} {seed}")
        case = random_case(random, length=random.randint(2, 20), looping=True)
        steps = random.randrange(500, 1500)
        machine = case.machine(partial(PythonEngine, hot=seed % 4), model)
        assert state(machine.run(steps)) == state(case.machine("step", model).run(steps)), f"seed {seed}"
