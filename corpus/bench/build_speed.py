"""Time start-up and building against Hy's start-up and against release 0.1, each as a whole process."""

import argparse
import io
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path
from statistics import median
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[2]
KERNELS = ROOT / "corpus/bench/kernels"
_RELEASE = "89556e0"  # the commit of 0.1
_LIL = "import sys; from lil_lisp.commands import main; sys.exit(main())"
_HELLOS = {
    "print.lil": '(defun main () (print "Hello, world {}") (newline))',
    "format.lil": '(defun main () (format t "Hello, world {}: ~d~%" 42))',
    "macro.lil": "(defmacro square [x] `(* ~x ~x))"
    '(defun main () (print "Hello {}") (loop for n from 1 to 5 do (print (square n))))',
}
_EDITED = "(defun (bench word) ()"
_QUICK_RUNS = 3  # of a short command, for each run of a long one


class Cost(NamedTuple):
    seconds: float
    cpu_seconds: float  # with those of its children
    megabytes: float  # of the largest process


class Toolchain:
    """A checkout, run by this Python with a cache of its own."""

    def __init__(self, checkout: Path, folder: Path) -> None:
        self.folder, self.cache = folder, Path(tempfile.mkdtemp(dir=folder))
        self.environment = os.environ | {
            "PYTHONPATH": os.pathsep.join([str(checkout), str(checkout / "hy_src")]),
            "XDG_CACHE_HOME": str(self.cache),
        }
        for name in "PYTHONDONTWRITEBYTECODE", "LIL_NO_CACHE":
            self.environment.pop(name, None)
        self.python(f"import lil_lisp; assert lil_lisp.__file__.startswith({str(checkout)!r})")

    def python(self, code: str, *words: str) -> Cost:
        start = time.perf_counter()
        with subprocess.Popen(
            [sys.executable, "-c", code, *words],
            cwd=self.folder,
            env=self.environment,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
        ) as process:
            _, status, usage = os.wait4(process.pid, 0)
        if status:
            sys.exit(f"this failed: {' '.join(words) or code}")
        megabytes = usage.ru_maxrss / (1 << 20 if sys.platform == "darwin" else 1 << 10)
        return Cost(time.perf_counter() - start, usage.ru_utime + usage.ru_stime, megabytes)

    def lil(self, *words: str) -> Cost:
        return self.python(_LIL, *words)


def install_release(folder: Path) -> Path:
    archive = subprocess.run(["git", "-C", ROOT, "archive", _RELEASE], stdout=subprocess.PIPE)
    if archive.returncode:
        sys.exit(f"git has no commit {_RELEASE} here: give --release with a checkout of 0.1")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder / "release", filter="data")
    return folder / "release"


class Row(NamedTuple):
    title: str
    target: float
    peer: list[Cost]
    old: list[Cost]
    new: list[Cost]

    def __str__(self) -> str:
        def ratios(costs: list[Cost]) -> str:
            if not costs:
                return " " * len("00.00 (0.00)")
            pairs = list(zip(costs, self.peer, strict=True))
            elapsed = median(ours.seconds / theirs.seconds for ours, theirs in pairs)
            cpu = median(ours.cpu_seconds / theirs.cpu_seconds for ours, theirs in pairs)
            return f"{elapsed:5.2f} ({cpu:4.2f})"

        seconds, megabytes = median(x.seconds for x in self.new), max(x.megabytes for x in self.new)
        figures = f"{ratios(self.old)}  {ratios(self.new)}  {self.target:6}  {seconds:7.2f}  {megabytes:3.0f}"
        return f"{self.title:42}{figures}"


def starting(old: Toolchain, new: Toolchain, runs: int) -> list[Row]:
    """The three take turns, so that a change in the host's load falls on all."""
    (new.folder / "halt.lap").write_text("(org #o1000) start (halt)\n")
    new.lil("build", "halt.lap", "-o", "halt.lda")
    rows = {
        "halt.lda": Row("a one-instruction tape, over `import hy`", 1.5, [], [], []),
        "print.lil": Row("a new hello program, over `import hy`", 3, [], [], []),
        "format.lil": Row("the same with `format`", 3, [], [], []),
        "macro.lil": Row("the same with a macro and a `loop`", 3, [], [], []),
    }
    for run in range(1 + runs):
        for file, text in _HELLOS.items():
            (new.folder / file).write_text(text.format(run))
        for file, row in rows.items():
            row.peer.append(new.python("import hy"))
            if file != "format.lil":  # which 0.1 does not have
                row.old.append(old.lil("run", file))
            row.new.append(new.lil("run", file))
            if not run:  # it has only compiled the bytecode
                del row.peer[:], row.old[:], row.new[:]
    return list(rows.values())


def building(old: Toolchain, new: Toolchain, runs: int) -> list[Row]:
    sources = [Path(shutil.copy(each, new.folder)) for each in sorted(KERNELS.glob("*.lil"))]
    longest = max(sources, key=lambda each: each.stat().st_size)
    text, line = longest.read_text("utf-8"), ["library", "-O2", *(x.name for x in sources), "-o", "kernels.a"]
    assert _EDITED in text
    before: list[Cost] = []  # 0.1 has no cache, so an edit makes no difference to it
    uncached = Row("the kernels with nothing cached, over 0.1", 0.7, before, before, [])
    edited = Row("the same after editing one function", 0.3, before, before, [])
    for _ in range(runs):
        shutil.rmtree(new.cache)
        longest.write_text(text, "utf-8")
        uncached.new.append(new.lil(*line))
        before.append(old.lil(*line))
        longest.write_text(text.replace(_EDITED, f"{_EDITED}\n  (putchar 10)"), "utf-8")
        edited.new.append(new.lil(*line))
    return [uncached, edited]


def main(argv: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--release", type=Path, metavar="DIR", help="a checkout of 0.1 (default: from git)")
    parser.add_argument("--runs", type=int, default=3, metavar="N", help="of each build (default 3)")
    arguments = parser.parse_args(argv)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name).resolve()
        old = Toolchain(arguments.release.resolve() if arguments.release else install_release(folder), folder)
        new = Toolchain(ROOT, folder)
        rows = starting(old, new, _QUICK_RUNS * arguments.runs) + building(old, new, arguments.runs)
    print(f"{'ratio of elapsed time (of CPU time)':42}{'0.1':>12}  {'now':>12}  target  seconds   MB")
    print(*rows, sep="\n")
    return 0


if __name__ == "__main__":
    sys.exit(main())
