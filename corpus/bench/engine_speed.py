"""Time the core against SIMH on the workloads, each as a whole process, one after the other."""

import argparse
import json
import re
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import geometric_mean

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


def timed(command: list[str | Path]) -> tuple[float, str]:
    start = time.perf_counter()
    done = subprocess.run(command, check=True, stdin=subprocess.DEVNULL, capture_output=True, text=True)
    return time.perf_counter() - start, done.stdout


def on_simh(tape: Path) -> tuple[float, int]:
    """The seconds, and r0."""
    script = tape.with_suffix(".ini")
    script.write_text(f"set cpu 11/40\nload {tape}\ngo\nexamine r0\nquit\n")
    seconds, output = timed(["pdp11", script])
    return seconds, int(re.findall(r"R0:\s*([0-7]+)", output)[-1], 8)


def on_engine(tape: Path, engine: str) -> tuple[float, int, int]:
    """The seconds, r0, and the instructions."""
    report = tape.with_suffix(".json")
    seconds, _ = timed([_COMMANDS / "lil", "run", tape, "--engine", engine, "--report", report])
    outcome = json.loads(report.read_text())
    return seconds, outcome["registers"][0], outcome["instructions"]


def main(words: list[str]) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--share", type=float, default=1.0, help="of each workload's repeat count (default 1)"
    )
    parser.add_argument("--engine", default="python")
    arguments = parser.parse_args(words)
    if not shutil.which("pdp11"):
        parser.error("SIMH's `pdp11` is not on the PATH (Debian's package is `simh`)")
    print(f"{'workload':10}     r0 instructions  SIMH M/s {arguments.engine:>7} M/s  / SIMH")
    ratios, agrees = [], True
    for source in sorted(WORKLOADS.glob("*.mac")):
        with tempfile.TemporaryDirectory() as folder:
            tape = tape_of(source, arguments.share, Path(folder))
            theirs, expected = on_simh(tape)
            ours, checksum, instructions = on_engine(tape, arguments.engine)
        ratios.append(theirs / ours)
        agrees &= checksum == expected
        rates = f"{instructions / theirs / 1e6:9.1f} {instructions / ours / 1e6:11.1f} {ratios[-1]:7.3f}"
        print(
            f"{source.stem:10} {checksum:06o} {instructions:12} {rates}" + " WRONG" * (checksum != expected)
        )
    print(f"{'geomean':52} {geometric_mean(ratios):7.3f}")
    return 0 if agrees else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
