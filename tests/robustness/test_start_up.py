"""What has to be right before any command can start."""

import os
import shutil
import subprocess
import sys
import tomllib

import pytest

from corpus_cases import CORPUS, LIL
from lil_lisp.commands.dispatch import COMMANDS, command_named


def imported_by(*words):
    script = "import sys, atexit; atexit.register(lambda: print(*sys.modules)); from lil_lisp.commands import main; sys.exit(main())"
    done = subprocess.run([sys.executable, "-c", script, *words], capture_output=True, text=True, check=True)
    return set(done.stdout.split())


def test_a_command_imports_only_what_it_uses(command, tmp_path):
    (tmp_path / "halt.lap").write_text("(org #o1000) start (halt)")
    assert command("build halt.lap -o halt.lda")[0] == 0
    running = imported_by("run", "halt.lda")
    assert "pdp11.machine" in running
    assert not running & {"hy", "lap.asm", "lap.link.linker", "lil_lisp.lisp", "lil_lisp.commands.build"}
    assert not running & {"dataclasses", "inspect", "pickle", "json", "hashlib", "tempfile", "logging"}
    assert not running & {"lap.formats.deck", "lap.formats.dec_object", "pdp11.devices.disks.rk11"}
    assembling = imported_by("run", "halt.lap")
    assert "lap.asm" in assembling
    assert not assembling & {"lil_lisp.lisp", "lil_macros", "lil_lisp.debug", "lil_lisp.live", "pygments"}
    assert not imported_by("--version") & {"hy", "lap", "pdp11.models", "argparse"}


def test_a_hello_program_imports_only_what_it_uses(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "hello.lil").write_text('(defun main () (print "Hello\\n"))')
    imported_by("run", "hello.lil")  # which may have to assemble the run-time library
    (tmp_path / "hello.lil").write_text('(defun main () (print "Goodbye\\n"))')
    by_hy = subprocess.check_output([sys.executable, "-c", "import hy, sys; print(*sys.modules)"], text=True)
    running = imported_by("run", "hello.lil") - set(by_hy.split())  # which depends on Python's version
    assert {"Goodbye", "lil_lisp.lisp.pipeline", "pdp11.systems.unix"} <= running
    assert not running & {"dataclasses", "json", "hashlib", "tempfile", "pygments", "lil_macros.loop_reader"}
    assert not running & {
        "lap.formats.aout",
        "lap.formats.deck",
        "lap.asm.source_form",
        "pdp11.devices.console",
    }


@pytest.fixture(scope="module")
def install(tmp_path_factory):
    """A copy of our packages, in which the commands have no bytecode."""
    folder = tmp_path_factory.mktemp("install")
    for package in "pdp11", "lap", "lil_lisp":
        shutil.copytree(CORPUS.parent / package, folder / package)
    shutil.rmtree(folder / "lil_lisp/commands/__pycache__", ignore_errors=True)
    return folder


@pytest.mark.parametrize(
    ("line", "is_cached"),
    [
        ([LIL, "--version"], True),
        ([LIL, "--version", "--", "--no-cache"], True),
        ([LIL, "--version", "--no-cache"], False),
        ([sys.executable, "-c", "from lil_lisp.commands.lc import main; main()", "-h", "--no-cache"], False),
        ([sys.executable, "-c", "import lil_lisp.commands.colour", "--no-cache"], True),
    ],
)
def test_only_our_own_no_cache_keeps_bytecode_out_of_the_cache(line, is_cached, install, tmp_path):
    settings = {"PYTHONDONTWRITEBYTECODE": "1", "PYTHONPATH": str(install), "XDG_CACHE_HOME": str(tmp_path)}
    subprocess.run(line, cwd=tmp_path, env=os.environ | settings, capture_output=True, check=True)
    assert (tmp_path / "lil-lisp").exists() == is_cached


@pytest.mark.parametrize("writes_no_bytecode", ["", "1"])
def test_a_module_that_is_edited_or_moved_is_not_loaded_as_it_was(writes_no_bytecode, install, tmp_path):
    settings = {"PYTHONDONTWRITEBYTECODE": writes_no_bytecode, "XDG_CACHE_HOME": str(tmp_path)}

    def load(folder):
        line = [sys.executable, "-c", f"import lil_lisp.trial{writes_no_bytecode}"]
        return subprocess.check_output(line, cwd=folder, env=os.environ | settings, text=True).split()

    module = install / f"lil_lisp/trial{writes_no_bytecode}.py"
    for word in "first", "second":
        module.write_text(f"print({word!r}, (lambda: 0).__code__.co_filename)")
        assert load(install) == load(install) == [word, str(module)]
    moved = install.rename(tmp_path / "moved")
    try:
        assert load(moved) == ["second", str(moved / module.relative_to(install))]
    finally:
        moved.rename(install)


def test_the_version_is_the_package_s(command):
    project = tomllib.loads((CORPUS.parent / "pyproject.toml").read_text())["project"]
    assert command("--version") == (0, f"lil-lisp {project['version']}\n", "")


def test_each_command_is_found_by_its_name():
    assert [command_named(name).name for name in COMMANDS] == list(COMMANDS)


@pytest.mark.parametrize(
    "line", [[LIL, "--version"], [sys.executable, "-c", "import lil"]], ids=["command", "import"]
)
def test_another_package_called_lap_is_named(line, tmp_path):
    (other := tmp_path / "lap/__init__.py").parent.mkdir()
    other.write_text("")
    done = subprocess.run(
        line, cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(tmp_path)}, capture_output=True, text=True
    )
    assert done.returncode == 1
    assert f"{other} hides lil-lisp's own package" in done.stderr.splitlines()[-1]
    assert line[0] != LIL or "Traceback" not in done.stderr


def test_hy_is_compiled_once_where_python_keeps_no_bytecode_and_again_when_it_changes(tmp_path):
    macros = tmp_path / "lil_macros"
    shutil.copytree(CORPUS.parent / "hy_src/lil_macros", macros, ignore=shutil.ignore_patterns("__pycache__"))
    (macros / "__init__.hy").write_text("(print 1)")
    settings = {
        "PYTHONDONTWRITEBYTECODE": "1",
        "HY_MESSAGE_WHEN_COMPILING": "1",
        "XDG_CACHE_HOME": str(tmp_path),
    }

    def load():
        line = [sys.executable, "-c", "import hy, lil_lisp, lil_macros"]
        done = subprocess.run(line, cwd=tmp_path, env=os.environ | settings, capture_output=True, text=True)
        return done.stdout, str(macros) in done.stderr

    assert [load(), load()] == [("1\n", True), ("1\n", False)]
    (macros / "__init__.hy").write_text("(print 2)")
    assert load() == ("2\n", True)
