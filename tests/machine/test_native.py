"""What only the native engine has: shapes, a cache, a loader, and the host to keep safe."""

import json
import os
import signal
import subprocess
import sys
from random import Random

import pytest

from machine.harness import assemble, every_model, machine_for, native, state, tape, word_at
from pdp11 import PDP_11_40, Bare
from pdp11.decoder import decode
from pdp11.engines import auto

pytest.importorskip("llvmlite")

from pdp11.engines.native import background, frame, loader, shapes, translator
from pdp11.engines.native.cache import Cache

both_tiers = pytest.mark.parametrize("engine", ["handlers", "regions"])
SUM = assemble("mov #10., r2\n1$: mov #50000., r1\n2$: add r1, r0\nsob r1, 2$\nsob r2, 1$\nhalt")
TOTAL = 10 * sum(range(50_001)) % 0o200000


def test_a_shape_and_its_register_numbers_give_back_the_instruction():
    words_by_shape = {}
    for word in range(0o200000):
        if instruction := decode(word, PDP_11_40):
            shape = decode(shapes.shape_of(instruction), PDP_11_40)
            words_by_shape.setdefault(shape.word, []).append(word)
            actual = shapes.register_numbers(shape, word)
            assert (shape.row, len(set(actual.values()))) == (instruction.row, len(actual))
            if shape.row.picture.endswith(("SS", "DD")):
                assert actual.get(shape.target.register, shape.target.register) == instruction.target.register
            if "R" in shape.row.picture:
                assert actual.get(shape.register, shape.register) == instruction.register
    for shape, words in words_by_shape.items():
        is_listed = decode(shape, PDP_11_40).row.fields != "RSS"
        assert sorted(shapes.words_of(decode(shape, PDP_11_40))) == words * is_listed


@both_tiers
@every_model
def test_the_psw_is_read_and_written_under_interrupts(engine, model):
    image = assemble("""
            mov #1000, sp
            mov #tick, @#100
            mov #100, @#177546
            mov #177776, r3
    1$:     inc r1
            mov r1, r2
            bic #20, r2
            mov r2, (r3)
            add (r3), r0
            bisb #340, (r3)
            movb @#177776, r4
            add r4, r0
            br 1$
    tick:   add (sp), r5
            add r1, r5
            rti""")
    outcome = machine_for(image, engine, model).run(45_000)
    assert state(outcome) == state(machine_for(image, "step", model).run(45_000))
    assert outcome.registers[5]


@both_tiers
@pytest.mark.parametrize("size", [0o160000, 0o200000])
def test_stores_to_every_address_stay_inside_guest_memory(engine, size):
    image = assemble("""
            mov #1000, sp
            mov #skip, @#4
            mov #-1, r0
            mov #2000, r1
    1$:     mov r0, (r1)
            movb r0, (r1)
            add #377, r1
            bcc 1$
            mov r0, @#177777
            halt
    skip:   rti""")
    machine = (
        machine_for(image, engine, target=Bare(memory_size=size)) if size < 0o200000 else flat(image, engine)
    )
    assert machine.run().stop == "halt"
    shared = machine.engine._frame.bytes
    assert word_at(machine.run(0), 0o2000) == 0o177777
    assert not any(shared[frame.FLAT.memory + size : frame.FLAT.guards])


def flat(image, engine):
    """A machine with memory at every address, and no devices."""

    class AllCore:
        memory_size = 0o200000

        def start(self, processor, image):
            pass

    return machine_for(image, engine, target=AllCore())


def test_noise_runs_as_it_does_when_stepped():
    """A few words, so that there are few shapes to compile; but they are run wherever they fall."""
    random = Random(1)
    words = [random.randrange(0o200000) for _ in range(40)]
    for _ in range(20):
        noise = b"".join(random.choice(words).to_bytes(2, "little") for _ in range(0o100000))
        image = type(SUM)(((0, noise),), entry=0o177700)
        assert state(flat(image, "handlers").run(1000)) == state(flat(image, "step").run(1000))


def test_the_code_cache_is_flushed_when_it_is_full(monkeypatch):
    monkeypatch.setattr(translator, "MAX_CODE_BYTES", 0)
    machine = machine_for(SUM, native(hot=5))
    assert machine.run().registers[0] == TOTAL
    assert sum(map(bool, machine.engine._frame.regions)) == 1


def test_it_only_interprets_once_it_has_compiled_enough(monkeypatch):
    monkeypatch.setattr(translator, "MAX_COMPILATIONS", 0)
    machine = machine_for(SUM, "regions")
    assert machine.run(2003).registers[1] == 49_000
    assert not any(machine.engine._frame.regions)


def test_llvms_linker_loads_what_cannot_be_copied(monkeypatch):
    monkeypatch.setattr(loader, "_position_independent_code", lambda image: None)
    machine = machine_for(SUM, "regions")
    assert machine.run().registers[0] == TOTAL
    assert machine.engine._translator._loader._linker


def test_code_is_still_watched_after_auto_changes_engine(monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr(auto, "LONG_RUN", 1000)
    machine = machine_for(assemble("1$: inc r0\nbr 1$"), "auto")
    assert [machine.run(steps).engine for steps in (100, 10_000)] == ["step", "python"]
    monkeypatch.setattr(auto, "LONG_RUN", 0)
    assert machine.run(1_000_000).engine == "native"
    machine.deposit(0o1000, 0o5201)  # inc r1
    assert machine.run(1000).registers[:2] == (1_010_100 // 2 % 0o200000, 500)


def test_a_machine_goes_on_after_control_c_in_mid_translation(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    machine = machine_for(assemble("1$: inc r0\nnop\nbr 1$"), "regions")
    assert machine.engine.name == "native"
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(loader.Loader, "load", interrupt)
        machine.run(3000)
    machine.run(3000)
    machine.deposit(0o1002, 0o5201)  # inc r1
    assert machine.run(3000).registers[:2] == (2000, 1000)


@pytest.mark.parametrize("is_patched", [False, True])
def test_it_runs_on_while_a_region_is_compiled(monkeypatch, is_patched):
    monkeypatch.setattr("pdp11.engines.native.tiering.SHORT_RUN", 0)
    image = assemble(f"1$: inc r0\nadd #{100 + is_patched}., r2\nswab r3\nbr 1$")
    machine = machine_for(image, native(hot=100, in_background=True))
    pending, regions = machine.engine._translator._pending, machine.engine._frame.regions
    with background._TURN:
        assert machine.run(8000).registers[0] == 2000
        (job,) = (each.job for each in pending)
        if is_patched:
            machine.deposit(0o1000, 0o5201)  # inc r1
    job.done.wait()
    assert machine.run(40).registers[:2] == ((2000, 10) if is_patched else (2010, 0))
    assert bool(regions[0o1000]) != is_patched


# The cache


@pytest.fixture
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    return tmp_path / "cache"


def files_in(home):
    """Those of machine code, not of bytecode."""
    return sorted(home.glob(f"lil-lisp/{sys.platform}*/*"))


def test_the_cache_gives_back_only_what_is_whole_and_was_asked_for(home):
    Cache().put("name", b"code", key="text")
    assert [Cache().get("name", key) for key in ("text", "other")] == [b"code", None]
    (file,) = files_in(home)
    whole = file.read_bytes()
    file.with_name("alias").write_bytes(whole)
    assert Cache().get("alias", "text") is None
    for damaged in b"", whole[:-1], whole[:-1] + b"!", whole + b"\0":
        file.write_bytes(damaged)
        assert Cache().get("name", "text") is None


def test_a_cached_region_is_not_used_for_other_words():
    for step in 3, 5, 3:
        machine = machine_for(assemble(f"1$: com r1\nadd #{step}, r0\nbr 1$"), native(hot=3000))
        assert machine.run(30_000).registers[0] == 10_000 * step
        assert machine.engine._translator.has_region(0o1000)


def test_a_cached_region_is_used_long_before_it_would_be_compiled():
    image = assemble("1$: neg r1\ninc r0\nbr 1$")
    machine_for(image, native(hot=3000)).run(30_000)
    machine = machine_for(image, "handlers")
    assert machine.run(30_000).registers[0] == 10_000
    assert machine.engine._translator.has_region(0o1000)


def test_a_cache_that_others_can_write_is_not_used(home):
    Cache().put("name", b"code")
    files_in(home)[0].parent.chmod(0o777)
    assert Cache().get("name") is None


def start(folder, *options, image=SUM, prelude="", name="run"):
    """`lil run`, as a process of its own."""
    (folder / f"{name}.lda").write_bytes(tape(image))
    script = f"import sys\n{prelude}\nfrom lil_lisp.commands import main\nsys.exit(main())"
    command = [sys.executable, "-c", script, "run", f"{name}.lda", "--report", f"{name}.json", *options]
    return subprocess.Popen(
        command, cwd=folder, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.PIPE
    )


def finish(process, folder, name="run"):
    assert (process.communicate(timeout=120), process.returncode) == ((b"", b""), 0)
    report = json.loads((folder / f"{name}.json").read_text())
    return report["engine"], report["registers"][0]


IMPATIENT = "from pdp11.engines import auto; auto.LONG_RUN = 0"
NO_COMPILER = "sys.modules['llvmlite.binding'] = None"


def test_a_cache_is_filled_by_two_at_once_then_used_then_repaired(home, tmp_path):
    racers = {name: start(tmp_path, "--engine", "native", name=name) for name in ("one", "two")}
    assert [finish(process, tmp_path, name) for name, process in racers.items()] == [("native", TOTAL)] * 2
    assert finish(start(tmp_path, "--engine", "native", prelude=NO_COMPILER), tmp_path) == ("native", TOTAL)
    for file in files_in(home):
        whole = file.read_bytes()
        file.write_bytes(whole[:100] + bytes(20) + whole[120:])
    assert finish(start(tmp_path, "--engine", "native"), tmp_path) == ("native", TOTAL)
    assert finish(start(tmp_path, "--engine", "native", prelude=NO_COMPILER), tmp_path) == ("native", TOTAL)


def test_it_runs_where_there_can_be_no_cache(home, tmp_path):
    home.write_text("a file, where a folder should be")
    assert finish(start(tmp_path, prelude=IMPATIENT), tmp_path) == ("native", TOTAL)


def test_a_cache_that_cannot_be_written_is_left_as_it_was(home, monkeypatch):
    def refuse(*_):
        raise PermissionError

    monkeypatch.setattr(os, "replace", refuse)
    Cache().put("name", b"code")
    assert files_in(home) == []


def test_a_short_run_compiles_nothing(home, tmp_path):
    image = assemble("mov #10000., r1\n1$: inc r0\nsob r1, 1$\nhalt")
    assert finish(start(tmp_path, image=image), tmp_path) == ("python", 10_000)
    assert files_in(home) == []


@pytest.mark.parametrize("prelude", ["sys.modules['llvmlite'] = None", NO_COMPILER])
def test_auto_does_without_llvm(home, tmp_path, prelude):
    assert finish(start(tmp_path, prelude=f"{prelude}\n{IMPATIENT}"), tmp_path) == ("python", TOTAL)


def test_asking_for_it_without_llvmlite_says_what_to_install(tmp_path):
    process = start(tmp_path, "--engine", "native", prelude="sys.modules['llvmlite'] = None")
    assert b"pip install llvmlite" in process.communicate(timeout=120)[1]
    assert process.returncode == 2


SLOW_COMPILER = """
import time
from pdp11.engines.native import interpreter, tiering
tiering.SHORT_RUN, compile = 0, interpreter.Interpreter.compile
def slowly(self, text, *more):
    return time.sleep(600) if ".slot" in text else compile(self, text, *more)
interpreter.Interpreter.compile = slowly
"""


def test_the_command_does_not_wait_for_a_region_to_be_compiled(home, tmp_path):
    assert finish(start(tmp_path, "--engine", "native", prelude=SLOW_COMPILER), tmp_path) == ("native", TOTAL)


def test_control_c_stops_an_endless_loop(tmp_path):
    """It prints once its loop has been translated, and then goes round that loop for good."""
    source = """
            mov #40., r2
    1$:     sub r3, r1
            sob r1, 1$
            sob r2, 1$
            movb #52, @#177566
            dec r3
            mov #2, r1
            br 1$"""
    prelude = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    with start(tmp_path, "--engine", "native", image=assemble(source), prelude=prelude) as process:
        try:
            assert process.stdout.read(1) == b"*"
            process.send_signal(signal.SIGINT)
            assert process.wait(timeout=20) == 130
        finally:
            process.kill()
