"""Programs as console commands: a script for SIMH, or keystrokes for ODT."""

import re
from collections.abc import Iterator

from lap.linked import Linked, LoadMemory
from lap.syntax.diagnostics import error
from lap.syntax.positions import Position, Source
from lap.syntax.sources import source_from_bytes
from pdp11.words import ADDRESS_SPACE, even, packed

_SIMH_LINE = r"(?:d|dep|deposit)\s+([0-7]+)\s+([0-7]+)|(?:g|go|run)\s+([0-7]+)|((?:set|q|exit)\w*\b.*|)"
_ODT_KEYS = re.compile(r"([0-7]+) ?([/\ng])|\s+")


def _runs(linked: Linked) -> Iterator[range]:
    """The addresses of the words that are loaded, run by run."""
    done = 0
    for address, content in linked.image.segments:
        yield range(max(address & ~1, done), address + len(content), 2)
        done = even(address + len(content))


def write_simh(linked: Linked) -> bytes:
    lines = [f"d {address:06o} {linked.word(address):06o}\n" for run in _runs(linked) for address in run]
    return "".join([*lines, f"go {linked.image.entry:06o}\n"]).encode()


def write_odt(linked: Linked) -> bytes:
    runs = [
        f"{run.start:06o}/" + "".join(f"{linked.word(address):06o}\n" for address in run) + "\r"
        for run in _runs(linked)
        if run
    ]
    return "".join([*runs, f"{linked.image.entry:06o}G"]).encode()


def looks_like_simh(text: str) -> bool:
    return (
        re.match(r"(?:\s*+(?:;|set\b).*+)*+\s*+d(?:ep|eposit)?\s+[0-7]+\s+[0-7]", text, re.IGNORECASE)
        is not None
    )


def looks_like_odt(text: str) -> bool:
    return re.match(r"\s*+[0-7]+/[0-7]+\s", text) is not None


class _Console:
    """The effect of console commands on a machine: the words deposited, and the start address."""

    def __init__(self) -> None:
        self.loading = LoadMemory()
        self.entry = 1  # odd, as on a tape that does not start itself

    def deposit(self, address: int, value: int, position: Position) -> None:
        if address % 2 or max(address, value) >= ADDRESS_SPACE:
            raise error(position, f"cannot deposit {value:o} at {address:o}")
        self.loading.put(address, packed([value]))

    def linked(self, source: Source) -> Linked:
        if self.entry >= ADDRESS_SPACE:
            raise error(Position(source), f"cannot start at {self.entry:o}")
        return Linked(self.loading.image(self.entry))


def read_simh(name: str, data: bytes) -> Linked:
    source, console = source_from_bytes(name, data), _Console()
    for number, line in enumerate(source.lines, 1):
        position = Position(source, number, 1)
        if not (found := re.fullmatch(_SIMH_LINE, line.partition(";")[0].strip().lower())):
            raise error(position, "expected `d ADDRESS VALUE` or `go ADDRESS`, in octal")
        if found[1]:
            console.deposit(int(found[1], 8), int(found[2], 8), position)
        elif found[3]:
            console.entry = int(found[3], 8)
    return console.linked(source)


def read_odt(name: str, data: bytes) -> Linked:
    source, console = source_from_bytes(name, data), _Console()
    index, line, address = 0, 1, 1
    text = source.text.lower()
    while index < len(text):
        position = Position(source, line, 1)
        if not (found := _ODT_KEYS.match(text, index)):
            raise error(position, "expected `ADDRESS/`, a value or `ADDRESSG`, in octal")
        if found[2] == "/":
            address = int(found[1], 8)
        elif found[2] == "g":
            console.entry = int(found[1], 8)
        elif found[2]:
            console.deposit(address, int(found[1], 8), position)
            address += 2
        index, line = found.end(), line + found[0].count("\n")
    return console.linked(source)
