"""Disassemble a linked program into instructions and data, named by its symbols."""

import re
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator, Mapping

from lap.binary import Line, Section, Symbol
from lap.linked import Linked
from lap.syntax.positions import Position
from pdp11.disassembler import WHOLE_FAMILY, Disassembly, disassemble
from pdp11.image import Image
from pdp11.models import Model
from pdp11.records import record, replace
from pdp11.words import ADDRESS_SPACE, unpacked

_WORDS_PER_ROW = 3
_MAX_LABEL_OFFSET = 0o400
_SYS = 0o104400
# The words that follow each of Unix's calls, for code in which nothing else tells them from instructions.
_V6_ARGUMENTS = {
    **dict.fromkeys((0, 10, 12, 17, 22, 28, 31, 32, 37, 43), 1),
    **dict.fromkeys((3, 4, 5, 8, 9, 11, 15, 16, 18, 19, 48), 2),
    **{14: 3, 21: 3, 26: 3, 44: 4},
}
_V7_ARGUMENTS = _V6_ARGUMENTS | {16: 3, 19: 3, 30: 2, 33: 2, 35: 1, 51: 1, 54: 3, 59: 3, 60: 1, 61: 1}
_ARGUMENTS = {"unix": _V6_ARGUMENTS, "v7": _V7_ARGUMENTS}


def argument_words(instruction: int, target: str) -> int:
    """Count the words of data that follow an instruction, as they do a Unix system call."""
    return _ARGUMENTS.get(target, {}).get(instruction - _SYS, 0)


def as_operand(name: str | None) -> str | None:
    """Put bars around a label that has a hyphen, so that `|a-b|+2` does not read as a subtraction."""
    return name and re.sub(r"^(.*-.*?)(\+[0-7]+)?$", r"|\1|\2", name)


@record(frozen=True)
class Row:
    """An instruction, up to three words of data, one odd byte, or a stretch of zeros."""

    address: int
    content: bytes
    labels: tuple[str, ...]
    statement: Disassembly
    position: Position | None

    @property
    def octal(self) -> str:
        if len(self.content) == 1:
            return f"{self.content[0]:03o}"
        return " ".join(f"{word:06o}" for word in unpacked(self.content[: 2 * _WORDS_PER_ROW]))


def labels_of(linked: Linked) -> dict[int, list[Symbol]]:
    """Return the symbols at each address: exported names first, and local labels last."""
    labels: defaultdict[int, list[Symbol]] = defaultdict(list)
    starts = {line.address for line in linked.lines}
    for symbol in sorted(linked.symbols, key=lambda symbol: (not symbol.exported, "/" in symbol.name)):
        if symbol.section != "absolute" or (symbol.value in starts and _is_absolute(linked, symbol.value)):
            labels[symbol.value].append(symbol)
    return labels


def _is_absolute(linked: Linked, address: int) -> bool:
    return any(piece.section == "absolute" and address in piece.addresses for piece in linked.pieces)


def rows(
    linked: Linked,
    names: Mapping[int, list[str]] | None = None,
    model: Model = WHOLE_FAMILY,
    target: str = "",
) -> Iterator[Row]:
    """Disassemble the image by linear sweep. `names`, if given, replace the labels of its symbol table.

    Where no source lines tell code from data, the `target` says which words are a system call's arguments.
    """
    if (text := linked.image.separate_text) is not None:
        for is_text, segments in (True, ((0, text),)), (False, linked.image.segments):
            symbols = tuple(each for each in linked.symbols if (each.section == "text") == is_text)
            sections: dict[Section, range] = {"text": range(len(text) if is_text else 0)}
            space = replace(linked, image=Image(segments, 0, 0), symbols=symbols, sections=sections)
            yield from rows(space, model=model, target=target)
        return
    if names is None:
        names = {address: [each.name for each in found] for address, found in labels_of(linked).items()}
    disassembler = _Disassembler(linked, names, model, target)
    for start, content in linked.image.segments:
        address = start
        while address < start + len(content):
            yield (row := disassembler.row(address, start + len(content)))
            address += len(row.content)


class _Disassembler:
    def __init__(self, linked: Linked, names: Mapping[int, list[str]], model: Model, target: str) -> None:
        self.linked, self.names, self.model, self.target = linked, names, model, target
        self.arguments = range(0)  # of the last system call
        self.labelled = sorted(names)
        edges = {edge for line in linked.lines for edge in (line.address, line.address + line.size)}
        self.boundaries = sorted({*names, *edges, ADDRESS_SPACE})

    def row(self, address: int, end: int) -> Row:
        """Decode one row, which never runs past a label or the end of a source line's code."""
        limit = min(end, self.boundaries[bisect_right(self.boundaries, address)])
        line = self.linked.line_at(address)
        if address % 2 or limit == address + 1:
            statement, size = Disassembly((), ".byte", (f"{self.linked.memory[address]:o}",)), 1
        elif address in self.arguments:
            statement, size = self.data(
                address, self.linked.memory[address : min(limit, self.arguments.stop)]
            )
        else:
            statement = disassemble(self.linked.word, address, self.model, self.name_of, self.name_held_at)
            size = 2 * len(statement.words)
            if address + size > limit or not self.is_code(address, line):
                statement, size = self.data(address, self.linked.memory[address:limit])
            elif not line:
                count = argument_words(statement.words[0], self.target)
                self.arguments = range(address + 2, address + 2 + 2 * count)
        labels = tuple(self.names.get(address, ()))
        return Row(
            address, self.linked.memory[address : address + size], labels, statement, line and line.position
        )

    def is_code(self, address: int, line: Line | None) -> bool:
        return line.is_code if line else address in self.linked.sections.get("text", range(ADDRESS_SPACE))

    def data(self, address: int, content: bytes) -> tuple[Disassembly, int]:
        zeros = (len(content) - len(content.lstrip(b"\0"))) // 2
        if zeros > _WORDS_PER_ROW and not any(address + 2 * n in self.linked.relocated for n in range(zeros)):
            return Disassembly((), ".blkw", (f"{zeros:o}",)), 2 * zeros
        words = unpacked(content[: min(len(content) & ~1, 2 * _WORDS_PER_ROW)])
        operands = tuple(
            self.name_held_at(address + 2 * n, False) or f"{word:o}" for n, word in enumerate(words)
        )
        return Disassembly(words, ".word", operands), 2 * len(words)

    def name_of(self, address: int) -> str | None:
        """Write an address as the nearest label before it, plus an offset."""
        number = bisect_right(self.labelled, address) - 1
        if number < 0 or (offset := address - self.labelled[number]) > _MAX_LABEL_OFFSET:
            return None
        return as_operand(self.names[self.labelled[number]][0] + (f"+{offset:o}" if offset else ""))

    def name_held_at(self, address: int, is_relative: bool) -> str | None:
        """Name the value of the word at `address`, if the linker relocated that word."""
        if address not in self.linked.relocated:
            return None
        return as_operand(self.linked.relocated[address]) or (
            None if is_relative else self.name_of(self.linked.word(address))
        )
