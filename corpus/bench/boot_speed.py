"""Time Unix V6 against SIMH: boot it, assemble `dc` from its source, and compute with the result.

LIL_V6_DISKS names the root disk and the source disk, with a colon between. Neither is changed. Each emulator
runs as a whole process, behind a pseudo-terminal, and is typed at as soon as the shell prompts.
"""

import argparse
import os
import pty
import re
import select
import shutil
import subprocess
import sys
import tempfile
import time
from itertools import pairwise
from pathlib import Path
from statistics import median
from typing import NamedTuple

_LIL = Path(sys.executable).parent / "lil"
_PATIENCE = 120  # seconds, for each reply
_PAUSE = 0.5  # seconds before logging in, since V6 discards what is typed just after it asks
_PROMPT = "\n# "

# The usual root disk lists eight terminals that are not there, and `init` starts them again and again.
_ONE_TERMINAL = "echo 18- >/etc/ttys; kill -1 1; sleep 1"

# What is typed at the shell in each phase. The first also counts the time from the start.
PHASES = {
    "boot": "{set_up}",
    "compile": "chdir /tmp; as /usr/source/s1/dc?.s; strip a.out; sum a.out",
    # V6's dc keeps its numbers in a file. Short ones stay in its buffers, and long ones go through the disk.
    "short": "echo '50k 2v 3v* 5v* 7v* p' | a.out",
    "long": "echo '7 {power}^ 3 {power}^/ 1000003%p' | a.out",
}


class Run(NamedTuple):
    phases: list[float]  # seconds, by the clock
    processor: float  # seconds, in all
    results: list[str]


def converse(command: list[str | Path], words: dict[str, object], environment: dict[str, str]) -> Run:
    ours, theirs = pty.openpty()
    times, replies = [time.perf_counter()], []
    child = subprocess.Popen(command, stdin=theirs, stdout=theirs, env=os.environ | environment)
    os.close(theirs)

    def expect(text: str) -> None:
        reply = ""
        while text not in reply:
            if not select.select([ours], [], [], _PATIENCE)[0]:
                raise TimeoutError(f"{command[0]} did not print {text!r}, but {reply!r}")
            reply += bytes(byte & 0o177 for byte in os.read(ours, 4096)).decode()
        replies.append(re.sub(r"[\0\r\x7f]", "", reply).strip())

    try:
        for prompt, line in ("@", "rkunix"), ("login: ", "root"):
            expect(prompt)
            time.sleep(_PAUSE)
            os.write(ours, f"{line}\r".encode())
        expect(_PROMPT)
        for line in PHASES.values():
            os.write(ours, f"{line.format_map(words)}\r".encode())
            expect(_PROMPT)
            times.append(time.perf_counter())
    finally:
        child.kill()
        usage = os.wait4(child.pid, 0)[2]
        os.close(ours)
    phases = [later - earlier for earlier, later in pairwise(times)]
    return Run(phases, usage.ru_utime + usage.ru_stime, replies[-3:])


def on_simh(disks: list[str], words: dict[str, object], folder: Path) -> Run:
    """SIMH writes to its disks, so it gets copies."""
    lines = ["set cpu 11/40", "set cpu 256k", "set tto 7b"]
    lines += [
        f"attach rk{unit} {shutil.copyfile(disk, folder / f'rk{unit}')}" for unit, disk in enumerate(disks)
    ]
    (script := folder / "v6.ini").write_text("\n".join([*lines, "boot rk0", "quit", ""]))
    return converse(["pdp11", script], words, {})


def on_ours(disks: list[str], words: dict[str, object], cache: Path) -> Run:
    return converse([_LIL, "boot", *disks, "--cpu", "11/40"], words, {"XDG_CACHE_HOME": str(cache)})


def main(argv: list[str]) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--power", type=int, default=600, help="to which dc raises two numbers (default 600)")
    add("--runs", type=int, default=3, help="with a warm cache, to take the median of (default 3)")
    add("--warm-ups", type=int, default=3, help="runs that only fill the cache (default 3)")
    add("--one-terminal", action="store_true", help="first stop `init` from starting terminals without end")
    add("--cache", type=Path, help="a folder to keep the cache in (default: a new one)")
    arguments = parser.parse_args(argv)
    if not shutil.which("pdp11"):
        parser.error("SIMH's `pdp11` is not on the PATH (Debian's package is `simh`)")
    if len(disks := os.environ.get("LIL_V6_DISKS", "").split(":")) != 2:
        parser.error("LIL_V6_DISKS must name V6's root disk and its source disk, with a colon between")

    def show(title: str, seconds: list[float]) -> None:
        print(f"{title:12}", *(f"{each:8.2f}" for each in seconds), flush=True)

    def columns(run: Run) -> list[float]:
        return [*run.phases, sum(run.phases[1:]), sum(run.phases), run.processor]

    print(f"{'seconds':12}", *(f"{name:>8}" for name in (*PHASES, "work", "all", "all, CPU")))
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        words = {"power": arguments.power, "set_up": _ONE_TERMINAL if arguments.one_terminal else ""}
        cache = (arguments.cache or folder).resolve()
        for number in range(arguments.warm_ups):
            show(f"our run {number + 1}", columns(on_ours(disks, words, cache)))
        pairs = [(on_simh(disks, words, folder), on_ours(disks, words, cache)) for _ in range(arguments.runs)]
    simh, ours = ([*map(median, zip(*map(columns, runs), strict=True))] for runs in zip(*pairs, strict=True))
    show("SIMH", simh)
    show("ours, warm", ours)
    show("SIMH / ours", [theirs / own for theirs, own in zip(simh, ours, strict=True)])
    if wrong := [pair for pair in pairs if pair[0].results != pair[1].results]:
        print("WRONG:", *(run.results for run in wrong[0]), sep="\n")
    return 1 if wrong else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
