"""Machines in several threads share LLVM, an interpreter and the cache."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from machine.harness import needs_llvm
from pdp11.cache import Cache, is_off, turned_off
from pdp11.engines.native.background import Job

# A process of its own starts with LLVM not yet loaded, and may abort.
RACE = """
import gc, sys
from concurrent.futures import ThreadPoolExecutor
from random import Random
from threading import Barrier

from machine.harness import native, state
from machine.random_code import random_case
from pdp11 import PDP_11_40

if sys.argv[1] == "linked":
    from pdp11.engines.native import loader
    loader._position_independent_code = lambda image: None

def run(thread):
    start.wait()
    for seed in range(2):
        case = random_case(Random(f"{thread} {seed}"), length=5, looping=True)
        machine = case.machine(native(hot=3 * seed), PDP_11_40)
        assert state(machine.run(1000)) == state(case.machine("step", PDP_11_40).run(1000))
        gc.collect()  # which frees an earlier machine's code while others compile
    return machine.engine._interpreter

sys.setswitchinterval(1e-5)
start = Barrier(4)
with ThreadPoolExecutor(4) as threads:
    print(len(set(threads.map(run, range(4)))), "interpreter")
"""


@needs_llvm
@pytest.mark.parametrize("loading", ["copied", "linked"])
def test_four_machines_start_at_once_with_an_empty_cache(loading, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    child = subprocess.run(
        [sys.executable, "-c", RACE, loading], cwd=Path(__file__).parents[1], capture_output=True, text=True
    )
    assert (child.returncode, child.stdout, child.stderr) == (0, "1 interpreter\n", "")


def test_threads_that_write_one_entry_of_the_cache_always_read_a_whole_one(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    contents = [bytes([number]) * 20_000 * number for number in range(1, 5)]

    def write_and_read(content):
        Cache("test").put("name", content)
        return Cache("test").get("name")

    with ThreadPoolExecutor(4) as threads:
        assert set(threads.map(write_and_read, contents * 50)) <= set(contents)
    assert [file.name for file in tmp_path.glob("lil-lisp/test/*")] == ["name"]


ENDING = """
import time
from machine.harness import assemble, machine_for, native
from pdp11.engines.native import tiering

tiering.SHORT_RUN = 0
image = assemble("1$: " + "add (r1), r0\\n mov r0, 100(r1)\\n" * 30 + "br 1$")
machine = machine_for(image, native(hot=50, in_background=True))
while not machine.engine._translator._pending:
    machine.run(1000)
time.sleep(0.03)
"""


@needs_llvm
def test_python_can_exit_while_a_region_is_being_compiled(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    child = subprocess.run(
        [sys.executable, "-c", ENDING], cwd=Path(__file__).parents[1], capture_output=True, timeout=120
    )
    assert (child.returncode, child.stderr) == (0, b"")


def test_a_job_finds_the_cache_off_if_its_machine_does():
    with turned_off():
        job = Job(lambda: "", lambda text: bytes([is_off()]), is_urgent=False)
    job.done.wait()
    assert job.result() == b"\1"
