"""Every engine must be the step engine, only faster."""

import os
from functools import partial
from pathlib import Path
from random import Random

import pytest

from machine.harness import (
    ENGINES,
    HAS_LLVM,
    MANAGED,
    assemble,
    every_managed_model,
    every_model,
    machine_for,
    native,
    needs_llvm,
    state,
)
from machine.random_code import managed_case, random_case
from pdp11.engines.python import PythonEngine
from pdp11.models import PDP_11_73

CASES = int(os.environ.get("MACHINE_CASES", "400")) // 8
WORKLOADS = Path(__file__).parents[2] / "corpus" / "bench" / "workloads"


# How soon code becomes a region or a block. The last leaves it all to the interpreter.
TIERS = [{"hot": 0}, {"warm": 0}, {"hot": 3}, {"hot": 20, "warm": 1}, {}]


def native_tier(seed):
    return native(**TIERS[seed % len(TIERS)])


def whole_state(machine, steps):
    """The outcome, and all else in the processor but what the MMU holds only until the next instruction."""
    outcome, processor = state(machine.run(steps)), machine.processor
    if not processor.mmu:
        return outcome
    mmr0, mmr1, mmr2, *others = processor.mmu.registers[1:]
    banked = processor.get_state()[14:]
    return outcome | {"banked": banked, "mmu": [mmr0, *others], "abort": mmr0 >> 13 and (mmr1, mmr2)}


def assert_random_loops_agree(model, cases, engine_for, make_case=random_case):
    for seed in range(cases):
        random = Random(f"{model.name} {seed}")
        case = make_case(random, length=random.randint(2, 20), looping=True, model=model)
        steps = random.randrange(500, 1500)
        machine = case.machine(engine_for(seed), model)
        assert whole_state(machine, steps) == whole_state(case.machine("step", model), steps), f"seed {seed}"


@every_model
def test_random_loops_that_fault_and_overwrite_themselves(model):
    assert_random_loops_agree(model, CASES, lambda seed: partial(PythonEngine, hot=seed % 4))


@needs_llvm
@every_model
def test_random_loops_in_native_code(model):
    assert_random_loops_agree(model, CASES // 2, native_tier)


@every_managed_model
def test_random_loops_under_memory_management(model):
    assert_random_loops_agree(
        model, CASES // 5, lambda seed: partial(PythonEngine, hot=seed % 4), managed_case
    )


@needs_llvm
@pytest.mark.parametrize("name", ["11/40", "11/70"])
def test_random_loops_under_memory_management_in_native_code(name):
    assert_random_loops_agree(MANAGED[name], CASES // 5, native_tier, managed_case)


@needs_llvm
def test_random_loops_on_a_model_that_leaves_memory_management_off():
    assert_random_loops_agree(PDP_11_73, CASES // 6, native_tier)


@pytest.mark.parametrize("source", sorted(WORKLOADS.glob("*.mac")), ids=lambda path: path.stem)
def test_the_start_of_each_workload(source):
    image = assemble(source.read_text())
    engines = [name for name in ENGINES if name in ("python", "handlers")]
    engines += [native(hot=300, warm=2)] * HAS_LLVM
    expected = state(machine_for(image, "step").run(40_001))
    for engine in engines:
        assert state(machine_for(image, engine).run(40_001)) == expected, engine
