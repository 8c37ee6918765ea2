"""Time the core against SIMH on the workloads, each as a whole process, one after the other."""

import argparse
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import geometric_mean, median

import lil

WORKLOADS = Path(__file__).parent / "workloads"
_COMMANDS = Path(sys.executable).parent
_ROUNDS = 2  # the offset of a workload's repeat count


def tape_of(source: Path, share: float, folder: Path) -> Path:
    """Assemble a workload with pdpy11, to do that share of its work."""
    raw, tape = folder / "workload.raw", folder / "workload.lda"
    subprocess.run([_COMMANDS / "pdpy11", source, "-o", raw], check=True, capture_output=True)
    image = bytearray(raw.read_bytes())
    rounds = int.from_bytes(image[_ROUNDS : _ROUNDS + 2], "little")
    image[_ROUNDS : _ROUNDS + 2] = max(1, round(rounds * share)).to_bytes(2, "little")
    raw.write_bytes(image)
    lil.build(raw, input_format="raw").save(tape)
    return tape


def timed(command: list[str | Path], **variables: str) -> tuple[float, str]:
    start = time.perf_counter()
    output = subprocess.check_output(command, stdin=subprocess.DEVNULL, env=os.environ | variables, text=True)
    return time.perf_counter() - start, output


def on_simh(tape: Path) -> tuple[float, int]:
    """The seconds, and r0."""
    script = tape.with_suffix(".ini")
    script.write_text(f"set cpu 11/40\nload {tape}\ngo\nexamine r0\nquit\n")
    seconds, output = timed(["pdp11", script])
    return seconds, int(re.findall(r"R0:\s*([0-7]+)", output)[-1], 8)


def on_engine(tape: Path, engine: str) -> tuple[float, int, int]:
    """The seconds, r0, and the instructions. The cache is beside the tape, so it starts empty."""
    report = tape.with_suffix(".json")
    command: list[str | Path] = [_COMMANDS / "lil", "run", tape, "--engine", engine, "--report", report]
    seconds, _ = timed(command, XDG_CACHE_HOME=str(tape.parent))
    outcome = json.loads(report.read_text())
    return seconds, outcome["registers"][0], outcome["instructions"]


def main(words: list[str]) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--share", type=float, default=1.0, help="of each workload's repeat count (default 1)"
    )
    parser.add_argument("--engine", default="auto")
    parser.add_argument(
        "--runs", type=int, default=3, help="after the first, to take the median of (default 3)"
    )
    arguments = parser.parse_args(words)
    if not shutil.which("pdp11"):
        parser.error("SIMH's `pdp11` is not on the PATH (Debian's package is `simh`)")
    print("workload       r0 instructions  SIMH s  ours s  SIMH M/s  ours M/s  / SIMH  first run")
    ratios, first_ratios, agrees = [], [], True
    for source in sorted(WORKLOADS.glob("*.mac")):
        with tempfile.TemporaryDirectory() as folder:
            tape = tape_of(source, arguments.share, Path(folder))
            pairs = [(on_simh(tape), on_engine(tape, arguments.engine)) for _ in range(1 + arguments.runs)]
        (_, expected), (first, checksum, instructions) = pairs[0]
        theirs = median(simh[0] for simh, _ in pairs)
        ours = median(run[0] for _, run in pairs[1:] or pairs)
        right = all(run[1] == expected for _, run in pairs)
        agrees &= right
        ratios.append(theirs / ours)
        first_ratios.append(theirs / first)
        print(
            f"{source.stem:10} {checksum:06o} {instructions:12} {theirs:7.2f} {ours:7.2f}",
            f"{instructions / theirs / 1e6:9.1f} {instructions / ours / 1e6:9.1f}",
            f"{ratios[-1]:7.3f} {first_ratios[-1]:10.3f}" + " WRONG" * (not right),
        )
    print(f"{'geomean':66} {geometric_mean(ratios):7.3f} {geometric_mean(first_ratios):10.3f}")
    return 0 if agrees else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
