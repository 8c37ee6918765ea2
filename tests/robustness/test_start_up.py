"""What has to be right before any command can start."""

import os
import shutil
import subprocess
import sys

import pytest

from corpus_cases import CORPUS, LIL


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
