"""Write a binary as an RT-11 object module, and several as an object library."""

import re
from collections.abc import Iterator, Sequence
from pathlib import PurePath

from lap.binary import RELOCATABLE, Binary, Relocation, Section, Segment, Symbol
from lap.formats.cursor import Unwritable
from lap.formats.dec_framing import LIBRARY_MAGIC, Record
from lap.formats.dec_object import (
    BLOCK,
    LIBRARY_HEADER_SIZE,
    TEXT_HEADER_SIZE,
    Command,
    Entry,
    Flag,
)
from lap.object_modules import ABSOLUTE, global_name
from pdp11 import radix50
from pdp11.words import even, packed, round_up

STACK_SIZE = 0o20000  # bytes: DEC's linker leaves a program only the space below 1000

_PSECTS: dict[Section, str] = {
    "absolute": ABSOLUTE,
    "text": "l$text",
    "data": "l$data",
    "quoted": "l$quot",
    "bss": "l$bss",
}
_STACK_PSECT = "l$free"
_SHARED = Flag.OVERLAID | Flag.GLOBAL
_LIBRARY_VERSION = 0o500
# These keep a record within the 128 bytes that DEC's linker takes.
_ENTRIES_PER_GSD, _BYTES_PER_TEXT = 5, 28


def write(binary: Binary) -> bytes:
    return _in_blocks(_ModuleWriter(binary).module())


def write_library(binaries: Sequence[Binary]) -> bytes:
    """Write a header, a directory of the globals, and the modules."""
    writers = [_ModuleWriter(binary) for binary in binaries]
    _check_names([symbol for writer in writers for symbol in writer.exports])
    end = LIBRARY_HEADER_SIZE + 8 * sum(len(writer.exports) for writer in writers)
    start = round_up(end, BLOCK)
    directory, modules = b"", b""
    for writer in writers:
        place = packed(divmod(start + len(modules), BLOCK))
        directory += b"".join(_name(global_name(symbol.name)) + place for symbol in writer.exports)
        modules += (module := writer.module()) + bytes(len(module) % 2)
    bounds = packed([LIBRARY_HEADER_SIZE // 4, end, 0, *divmod(start + len(modules), BLOCK)])
    header = (LIBRARY_MAGIC + packed([_LIBRARY_VERSION])).ljust(LIBRARY_HEADER_SIZE - len(bounds), b"\0")
    front = header + bounds + directory
    return _in_blocks(front.ljust(start, b"\0") + modules + _record(Record.END_OF_LIBRARY, bytes(2)))


def _in_blocks(content: bytes) -> bytes:
    return content.ljust(round_up(len(content), BLOCK), b"\0")


def _record(kind: Record, content: bytes = b"") -> bytes:
    framed = packed([1, 6 + len(content), kind]) + content
    return framed + bytes([-sum(framed) & 0o377])


def _name(name: str) -> bytes:
    return packed(radix50.encode(name.upper().ljust(6)))


def _entry(name: str, kind: Entry, flags: int = 0, value: int = 0) -> bytes:
    return _name(name) + bytes([flags, kind]) + packed([value])


def _check_names(symbols: Sequence[Symbol]) -> None:
    owners: dict[str, str] = {}
    for symbol in symbols:
        if not re.match("[a-z$.]", name := global_name(symbol.name)):
            raise Unwritable(f"`{symbol.name}` does not start with a letter, as a global symbol must")
        if (other := owners.setdefault(name, symbol.name)) != symbol.name:
            raise Unwritable(f"`{other}` and `{symbol.name}` would both be the global {name.upper()}")


class _ModuleWriter:
    def __init__(self, binary: Binary) -> None:
        self.binary = binary
        # The names that our linker would define, each as a section and an offset.
        self.bounds = {
            "_etext": (_PSECTS["text"], binary.size("text")),
            "_edata": (_PSECTS["bss"], 0),
            "_end": (_STACK_PSECT, 0),
            "lil-stack": (_STACK_PSECT, STACK_SIZE),
        }
        self.exports = [x for x in binary.symbols if x.exported and x.home]
        self.commons = [x for x in binary.symbols if x.section == "common"]
        # Control sections in one binary refer to each other by name.
        self.defined = {x.name: x for x in self.commons + self.exports}
        external = [x for x in binary.symbols if x.section == "external" and x.name not in self.defined]
        self.imports = [x for x in external if x.name not in self.bounds]
        self.has_stack = any(self.bounds.get(x.name, [""])[0] == _STACK_PSECT for x in external)
        _check_names(self.exports + self.commons + self.imports)

    def module(self) -> bytes:
        entries = list(dict.fromkeys(self.symbol_directory()))
        groups = (entries[n : n + _ENTRIES_PER_GSD] for n in range(0, len(entries), _ENTRIES_PER_GSD))
        records = [_record(Record.GSD, b"".join(group)) for group in groups]
        records.append(_record(Record.END_OF_GSD))
        for segment in self.binary.segments:
            records += self.text(segment)
        return b"".join(records) + _record(Record.END_OF_MODULE)

    def symbol_directory(self) -> Iterator[bytes]:
        binary = self.binary
        yield _entry(global_name(PurePath(binary.name).stem), Entry.MODULE_NAME)
        highest = max((even(x.origin + len(x.content)) for x in binary.absolute_segments), default=0)
        yield _entry(ABSOLUTE, Entry.PSECT, _SHARED | Flag.DEFINED, highest)
        yield from (_entry(global_name(x.name), Entry.GLOBAL, Flag.GLOBAL) for x in self.imports)
        yield from self.definitions("absolute", Flag(0))
        for section in RELOCATABLE:
            yield _entry(_PSECTS[section], Entry.PSECT, Flag.RELOCATABLE | Flag.DEFINED, binary.size(section))
            yield from self.definitions(section, Flag.RELOCATABLE)
        overlaid = [(global_name(x.name), even(x.value)) for x in self.commons]
        for name, size in overlaid + [(_STACK_PSECT, STACK_SIZE)] * self.has_stack:
            yield _entry(name, Entry.PSECT, _SHARED | Flag.RELOCATABLE | Flag.DEFINED, size)
        name, offset = self.transfer_address()
        yield _entry(name, Entry.TRANSFER_ADDRESS, Flag.DEFINED, offset)

    def definitions(self, section: Section, flags: Flag) -> Iterator[bytes]:
        for symbol in self.exports:
            if symbol.section == section:
                yield _entry(
                    global_name(symbol.name), Entry.GLOBAL, flags | Flag.DEFINED | Flag.GLOBAL, symbol.value
                )

    def transfer_address(self) -> tuple[str, int]:
        """The `main-entry`, else the label `start`, else an odd address, which means none."""
        symbols, main = self.binary.symbols, self.binary.main_entry
        for symbol in [x for x in symbols if x.name == "start"] if main is None else [symbols[main]]:
            if symbol.home:
                return _PSECTS[symbol.home], symbol.value
        return ABSOLUTE, 1

    def text(self, segment: Segment) -> Iterator[bytes]:
        """Write a segment. Bss is written too, since RT-11 does not clear memory."""
        location = _name(_PSECTS[segment.section]) + packed([segment.origin])
        yield _record(Record.RLD, bytes([Command.SET_SECTION, 0]) + location)
        start = 0
        while start < len(segment.content):
            end = start + _BYTES_PER_TEXT - (segment.origin + start) % 2
            yield _record(Record.TEXT, packed([segment.origin + start]) + segment.content[start:end])
            if offsets := [offset for offset in range(start, end) if offset in segment.relocations]:
                yield _record(Record.RLD, b"".join(self.relocation(segment, x, x - start) for x in offsets))
            start = end

    def relocation(self, segment: Segment, offset: int, displacement: int) -> bytes:
        command, name, addend = self.reference(segment.relocations[offset])
        addend += int.from_bytes(segment.content[offset : offset + 2], "little")
        return bytes([command, TEXT_HEADER_SIZE + displacement]) + _name(name) + packed([addend])

    def reference(self, relocation: Relocation) -> tuple[int, str, int]:
        """Choose a relocation's command, the section or global that it names, and an offset from that."""
        base, is_displaced = relocation
        by_section = Command.PSECT_ADDITIVE_DISPLACED if is_displaced else Command.PSECT_ADDITIVE
        if not isinstance(base, int):
            return by_section, _PSECTS[base], 0
        symbol = self.binary.symbols[base]
        symbol = symbol if symbol.home else self.defined.get(symbol.name, symbol)
        if symbol.home:
            return by_section, _PSECTS[symbol.home], symbol.value
        if symbol.section == "common":
            return by_section, global_name(symbol.name), 0
        if symbol.name in self.bounds:
            return by_section, *self.bounds[symbol.name]
        by_global = Command.GLOBAL_ADDITIVE_DISPLACED if is_displaced else Command.GLOBAL_ADDITIVE
        return by_global, global_name(symbol.name), 0
