"""The native engine on other kinds of host: compiling for them, and doing without it where it cannot work."""

import ctypes
import json
import os
import subprocess
import sys
from random import Random

import pytest

from machine.harness import assemble, machine_for
from machine.random_code import CODE, random_case
from pdp11.decoder import decode
from pdp11.engines import auto, check_installed
from pdp11.engines.translation.profile import Profile
from pdp11.engines.translation.region_selection import select_region
from pdp11.instructions import INSTRUCTIONS
from pdp11.models import PDP_11_40, PDP_11_70

pytest.importorskip("llvmlite")

from pdp11.engines.native import (
    cache,
    disk_loop,
    handlers,
    host,
    loader,
    region_writer,
    routines,
    self_test,
    shapes,
)
from pdp11.engines.native.host import Host

COUNT = assemble("mov #20000., r1\n1$: inc r0\nsob r1, 1$\nhalt")

# LLVM aborts when it cannot compile something, so it gets a process of its own.
COMPILE = """
import json, sys
from pdp11.engines.native import compiler
json.dump([compiler.compile_object(text, sys.argv[1]).hex() for text in json.load(sys.stdin)], sys.stdout)
"""


@pytest.fixture(scope="module")
def every_kind_of_function():
    """The ways in and out, handlers for every operation and every mode, and regions of random code."""
    ways = routines.write_exit, routines.write_jump, routines.write_entry, routines.write_recorder
    texts = [write(mmu) for write in ways for mmu in (None, PDP_11_70.mmu)]
    texts += [routines.write_remap(PDP_11_70.mmu), disk_loop.write_disk_loop(PDP_11_70)]
    texts += [handlers.write_handler(shape, PDP_11_70, for_psw=False) for shape in (0o171412, 0o174402)]
    for shape in 0o000002, 0o104400, 0o006612, 0o112012:
        texts += [handlers.write_handler(shape, PDP_11_70, for_psw, is_mapped=True) for for_psw in (0, 1)]
    operations = [row.opcode | 0o1121 & ~row.mask for row in INSTRUCTIONS.values()]
    modes = [
        0o010000 | operand << 6 | operand for operand in (*range(0, 0o100, 0o10), *range(7, 0o100, 0o10))
    ]
    for shape in sorted({shapes.shape_of(decode(word, PDP_11_40)) for word in (0o7, *operations, *modes)}):
        texts.append(handlers.write_handler(shape, PDP_11_40, for_psw=False))
    texts += [
        handlers.write_handler(shape, PDP_11_40, for_psw=True) for shape in (0o011002, 0o050012, 0o152712)
    ]
    loops = [random_case(Random(seed), length=8, looping=True) for seed in range(12)]
    regions = [
        select_region(CODE, loop.machine("step", PDP_11_40).processor, Profile(eager=True)) for loop in loops
    ]
    assert any(region.loops for region in regions)
    return texts + [region_writer.write_region(region) for region in regions if region.instructions]


@pytest.mark.parametrize(
    ("triple", "magic"),
    [
        ("aarch64-unknown-linux-gnu", b"\x7fELF"),
        ("arm64-apple-darwin23.0.0", b"\xcf\xfa\xed\xfe\x0c\0\0\1"),
        ("x86_64-apple-darwin23.0.0", b"\xcf\xfa\xed\xfe\x07\0\0\1"),
        (
            "x86_64-pc-windows-msvc-elf",
            b"\x7fELF",
        ),  # llvmlite has Windows use ELF for code that is run at once
        ("aarch64-pc-windows-msvc-elf", b"\x7fELF"),
    ],
    ids=["linux-arm64", "macos-arm64", "macos-x86-64", "windows-x86-64", "windows-arm64"],
)
def test_every_kind_of_function_compiles_for(triple, magic, every_kind_of_function):
    child = subprocess.run(
        [sys.executable, "-c", COMPILE, triple],
        input=json.dumps(every_kind_of_function),
        capture_output=True,
        text=True,
    )
    assert (child.returncode, child.stderr) == (0, "")
    images = [bytes.fromhex(image) for image in json.loads(child.stdout)]
    assert [image[: len(magic)] for image in images] == [magic] * len(every_kind_of_function)
    if "linux" in triple:
        assert all(map(loader._position_independent_code, images))


# Loading


def returning(number):
    from pdp11.engines.native.compiler import compile_object

    return compile_object(f"define i32 @code() #0 {{ ret i32 {number} }}\n")


def test_copied_code_is_flushed_from_the_instruction_cache(monkeypatch):
    flushed = []
    monkeypatch.setattr(loader, "_instruction_cache_flusher", lambda: lambda *span: flushed.append(span))
    if not loader._position_independent_code(image := returning(1)):
        pytest.skip("this host's code is never copied")
    address = loader.Loader().load(image)
    assert flushed == [(address, address + 64)]


def test_llvm_links_what_cannot_be_flushed_and_keeps_the_functions_apart(monkeypatch):
    def refuse():
        raise OSError

    monkeypatch.setattr(loader, "_instruction_cache_flusher", refuse)
    functions = loader.Loader()
    addresses = [functions.load(returning(number)) for number in range(5)]
    assert functions._linker
    assert [ctypes.CFUNCTYPE(ctypes.c_int)(address)() for address in addresses] == [*range(5)]


# Choosing an engine


@pytest.fixture
def pretend(monkeypatch, tmp_path):
    """Have the choice of engine made as on another host, with an empty cache."""
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr(auto, "LONG_RUN", 0)

    def be(other):
        self_test._passes_self_test.cache_clear()
        for module in host, self_test:
            monkeypatch.setattr(module, "this_host", lambda: other)

    yield be
    self_test._passes_self_test.cache_clear()


def engine_of_a_long_run():
    outcome = machine_for(COUNT, "auto").run()
    assert outcome.registers[0] == 20_000
    return outcome.engine


@pytest.mark.parametrize("other", [Host("linux", "riscv64"), Host("linux", "aarch64", 32)], ids=str)
def test_auto_uses_python_on_an_unsupported_host(pretend, other):
    pretend(other)
    assert engine_of_a_long_run() == "python"
    with pytest.raises(ValueError, match=f"this is a {other.bits}-bit one on {other.architecture}"):
        check_installed("native")


def test_an_untested_host_runs_one_self_test(pretend, monkeypatch):
    pretend(Host("darwin", "aarch64"))
    assert engine_of_a_long_run() == "native"
    pretend(Host("darwin", "aarch64"))
    monkeypatch.delattr(subprocess, "run")
    assert engine_of_a_long_run() == "native"


@pytest.mark.parametrize(
    "fault",
    [
        "from pdp11.engines.native import compiler; compiler.compile_object = lambda *_, **options: os._exit(134)",
        "from pdp11.engines.native import ir; ir._ARITHMETIC['|'] = 'and'",
    ],
    ids=["abort", "wrong code"],
)
def test_auto_uses_python_after_a_failed_self_test(pretend, monkeypatch, tmp_path, fault):
    (tmp_path / "sitecustomize.py").write_text(f"import os\n{fault}")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    pretend(Host("win32", "x86_64"))
    assert engine_of_a_long_run() == "python"
    with pytest.raises(ValueError, match="did not pass its self-test"):
        check_installed("native")


def test_a_self_test_that_cannot_be_run_is_not_recorded(pretend, monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "executable", str(tmp_path / "absent"))
    pretend(Host("darwin", "aarch64"))
    assert engine_of_a_long_run() == "python"
    assert cache.Cache().get("self-test") is None


def test_each_kind_of_host_has_its_own_cache(monkeypatch):
    editions = set()
    for other in Host("darwin", "aarch64"), Host("darwin", "x86_64"), Host("linux", "aarch64"):
        monkeypatch.setattr(cache, "this_host", lambda other=other: other)
        editions.add(cache._version.__wrapped__())
    assert len(editions) == 3
