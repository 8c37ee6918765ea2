"""Compare the code for the kernels with the C compilers' figures in kernels/peers.tsv."""

import argparse
import csv
import sys
from dataclasses import dataclass
from pathlib import Path
from statistics import geometric_mean

import lil

KERNELS = Path(__file__).parent / "kernels"
PEERS = ("v7", "gcc_os", "gcc_o2")
_CALLER = "start (mov (imm lil-stack) sp) (jsr pc _bench) (halt)"
_CALLER_INSTRUCTIONS = 3
_ROW = "{:10} {:>8} {:>12} {:>6} {:>6} {:>7} {:>6} {:>9}"


@dataclass(frozen=True)
class Figures:
    result: int
    bytes: int  # of the object's text
    instructions: int  # that `bench` runs, its return included


def peers() -> dict[str, dict[str, int]]:
    with (KERNELS / "peers.tsv").open() as file:
        return {
            row.pop("kernel"): {key: int(n) for key, n in row.items()}
            for row in csv.DictReader(file, delimiter="\t")
        }


def measure(kernel: str, level: str, cpu: str = "11/40") -> Figures:
    path = KERNELS / f"{kernel}.lil"
    unit = lil.compile_source(path.read_text("utf-8"), name=str(path), optimize=level, cpu=cpu)
    run = lil.build(lil.compile_source(_CALLER, "lap"), unit, target="bare", cpu=cpu).run()
    result = (run.registers[0] ^ 0o100000) - 0o100000
    return Figures(result, unit.binary.size("text"), run.instructions - _CALLER_INSTRUCTIONS)


def report(level: str) -> bool:
    """Print a table, and say whether every checksum is right."""
    print(
        _ROW.format(
            f"-O{level}", "checksum", "instructions", "/ V7", "/ best", "bytes", "/ best", "/ gcc -O2"
        )
    )
    all_ratios, all_right = [], True
    for kernel, peer in peers().items():
        ours = measure(kernel, level)
        ratios = [
            ours.instructions / peer["v7_instructions"],
            ours.instructions / min(peer[f"{name}_instructions"] for name in PEERS),
            ours.bytes / min(peer[f"{name}_bytes"] for name in PEERS),
            ours.bytes / peer["gcc_o2_bytes"],
        ]
        all_ratios.append(ratios)
        all_right &= ours.result == peer["result"]
        print(
            _row(kernel, ours.result, ours.instructions, ours.bytes, ratios)
            + " WRONG" * (ours.result != peer["result"])
        )
    print(_row("geomean", "", "", "", [geometric_mean(column) for column in zip(*all_ratios, strict=True)]))
    return all_right


def _row(name: str, result: object, instructions: object, size: object, ratios: list[float]) -> str:
    shown = [f"{ratio:.2f}" for ratio in ratios]
    return _ROW.format(name, result, instructions, *shown[:2], size, *shown[2:])


def main(words: list[str]) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "-O", dest="levels", action="append", choices=["0", "s", "2"], help="default: 2 and s"
    )
    outcomes = [report(level) for level in parser.parse_args(words).levels or ["2", "s"]]
    return 0 if all(outcomes) else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
