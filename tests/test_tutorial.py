"""Follow the tutorial: save each file that it shows, and type each command."""

import os
import re
import subprocess
import sys
from pathlib import Path

import simh

PAGE = (Path(__file__).parents[1] / "docs/tutorial.md").read_text("utf-8")


@simh.needs_simh
def test_each_command_prints_what_is_shown(tmp_path):
    for name, text in re.findall(r"^;;; (\S+)\n(.*?)^```", PAGE, re.M | re.S):
        (tmp_path / name).write_text(text)
    shown, printed = re.findall(r"^\$ (.*)\n((?:(?!\$ |```).*\n)*)", PAGE, re.M), []
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    for line, _ in shown:
        output = subprocess.check_output(
            line, shell=True, cwd=tmp_path, env=environment, stdin=subprocess.DEVNULL, text=True, timeout=120
        )
        printed.append((line, output))
    assert shown and printed == shown
