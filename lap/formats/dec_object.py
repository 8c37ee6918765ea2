"""Read DEC's object format: the files that MACRO-11 writes, and RT-11's libraries of them.

docs/formats.md has the layout.
"""

import re
from collections.abc import Iterator
from enum import IntEnum, IntFlag
from functools import cache

from lap.binary import UNARY_OPERATORS, Operator
from lap.formats.cursor import Cursor
from lap.formats.dec_framing import (
    LIBRARY_MAGIC,
    Record,
    checked,
    is_module,
    looks_like,
    rsx_records,
    rt11_records,
)
from lap.object_modules import (
    ABSOLUTE,
    HIGH_LIMIT,
    LOW_LIMIT,
    Global,
    Location,
    ObjectFile,
    ObjectLibrary,
    ObjectModule,
    Patch,
    ProgramSection,
    Term,
    Text,
)
from lap.syntax.diagnostics import CompileError
from lap.syntax.log import Log
from pdp11 import radix50
from pdp11.words import ADDRESS_SPACE


class Entry(IntEnum):
    """The types of entry in the global symbol directory."""

    MODULE_NAME = 0
    CSECT = 1
    INTERNAL_SYMBOL = 2
    TRANSFER_ADDRESS = 3
    GLOBAL = 4
    PSECT = 5
    VERSION = 6
    VIRTUAL_ARRAY = 7


class Flag(IntFlag):
    WEAK = 0o1
    OVERLAID = 0o4
    DEFINED = 0o10
    RELOCATABLE = 0o40
    GLOBAL = 0o100
    DATA = 0o200


class Command(IntEnum):
    """The types of entry in a relocation directory. A displaced word is relative to the pc."""

    INTERNAL = 0o1
    GLOBAL = 0o2
    INTERNAL_DISPLACED = 0o3
    GLOBAL_DISPLACED = 0o4
    GLOBAL_ADDITIVE = 0o5
    GLOBAL_ADDITIVE_DISPLACED = 0o6
    SET_SECTION = 0o7
    SET_OFFSET = 0o10
    LIMITS = 0o11
    PSECT = 0o12
    PSECT_DISPLACED = 0o14
    PSECT_ADDITIVE = 0o15
    PSECT_ADDITIVE_DISPLACED = 0o16
    COMPLEX = 0o17


TEXT_HEADER_SIZE = 4  # the type and the address, which a relocation's displacement counts
LIBRARY_HEADER_SIZE, BLOCK = 0o40, 512

_BYTE_COMMAND = 0o200
_OPERATORS: dict[int, Operator] = {1: "+", 2: "-", 3: "*", 4: "/", 5: "&", 6: "|", 7: "^", 8: "neg", 9: "~"}
_STORE, _STORE_DISPLACED, _PUSH_GLOBAL, _PUSH_LOCATION, _PUSH_CONSTANT = 0o12, 0o13, 0o16, 0o17, 0o20
_IS_MODULE_NAME = 0o100000  # in a library's directory
_PADDING = re.compile(rb"\0*+\Z")


def read(name: str, data: bytes, log: Log) -> ObjectFile | ObjectLibrary:
    file = Cursor(name, data)
    if data.startswith(LIBRARY_MAGIC):
        return _read_library(file, log)
    if not looks_like(data):
        raise file.refuse("this is not a MACRO-11 object")
    is_rt11 = is_module(rt11_records(data))
    records = checked(file, log) if is_rt11 else rsx_records(data)
    modules = [_ModuleReader(file).read(records)]
    while not _PADDING.match(data, file.offset + is_rt11):  # past the checksum
        modules.append(_ModuleReader(file).read(records))
    return ObjectFile(name, tuple(modules))


def _read_library(file: Cursor, log: Log) -> ObjectLibrary:
    *_, end, _, _, _ = file.words(LIBRARY_HEADER_SIZE // 2, "the library's header")
    directory: dict[str, int] = {}
    for _ in range((end - LIBRARY_HEADER_SIZE) // 8):
        *name, block, offset = file.words(4, "the library's directory")
        if not block & _IS_MODULE_NAME:
            directory.setdefault(radix50.decode(name).rstrip().lower(), block * BLOCK + offset % BLOCK)

    @cache
    def load(offset: int) -> ObjectModule:
        member = Cursor(file.name, file.data, offset)
        return _ModuleReader(member, is_member=True).read(checked(member, log))

    return ObjectLibrary(file.name, directory, load)


class _ModuleReader:
    """Reads one module's records, keeping the location counter as DEC's linker does."""

    def __init__(self, file: Cursor, is_member: bool = False) -> None:
        self.file = self.record = file
        self.module = ObjectModule(file.name)
        self.is_member = is_member
        self.start = 0  # the record's offset in the file
        self.numbers: dict[str, int] = {}  # of the sections
        self.declared: int | None = None  # the last section, to which the globals that follow belong
        self.section: int | None = None  # the one that takes text
        self.text = Text(Location(None), b"")  # the last, to which relocations apply
        self.transfer: tuple[str, int] | None = None

    def read(self, records: Iterator[tuple[slice, int]]) -> ObjectModule:
        for span, kind in records:
            self.file.offset = span.start
            self.record = Cursor(self.file.name, self.file.take(span.stop - span.start, "a record"), 2)
            self.start = span.start
            if kind == Record.END_OF_MODULE:
                return self.finish()
            if not Record.GSD <= kind <= Record.ISD:
                raise self.refuse(f"there is no record of type {kind:o}")
            if kind == Record.TEXT:
                self.read_text()
            while self.record.remaining and kind in (Record.GSD, Record.RLD):
                self.read_symbol() if kind == Record.GSD else self.read_relocation()
        raise self.file.refuse("the records stop before the end of the module")

    def finish(self) -> ObjectModule:
        if self.transfer:
            name, offset = self.transfer
            self.module.transfer = Location(None if name == ABSOLUTE else self.section_named(name), offset)
        return self.module

    def refuse(self, message: str) -> CompileError:
        return self.file.refuse(message, self.start + self.record.offset)

    def number(self, size: int = 2) -> int:
        if size > self.record.remaining:
            raise self.refuse("a record ends in the middle of an entry")
        return int.from_bytes(self.record.take(size, "a record"), "little")

    def name(self) -> str:
        return radix50.decode([self.number(), self.number()]).rstrip().lower()

    def section_named(self, name: str) -> int:
        if name not in self.numbers:
            raise self.refuse(f"the section `{name.upper()}` has not been declared")
        return self.numbers[name]

    def read_symbol(self) -> None:
        module = self.module
        name, flags, kind, value = self.name(), self.number(1), self.number(1), self.number()
        match kind:
            case Entry.MODULE_NAME if self.is_member:
                module.name = f"{self.file.name}({name.upper()})"
            case Entry.CSECT:
                self.declare(ProgramSection(name, value, name != ABSOLUTE, is_overlaid=name != ""))
            case Entry.PSECT:
                attributes = (bool(flags & x) for x in (Flag.RELOCATABLE, Flag.OVERLAID, Flag.DATA))
                self.declare(ProgramSection(name, value, *attributes))
            case Entry.TRANSFER_ADDRESS if value % 2 == 0:  # an odd one means that there is none
                self.transfer = name, value
            case Entry.GLOBAL if flags & Flag.DEFINED:
                module.definitions[name] = Location(
                    self.declared if flags & Flag.RELOCATABLE else None, value
                )
            case Entry.GLOBAL:
                (module.weak_references if flags & Flag.WEAK else module.references).append(name)
            case _ if kind == Entry.VIRTUAL_ARRAY and value:
                raise self.refuse("a virtual array needs extended memory, which only DEC's linker lays out")
            case _ if kind > Entry.VIRTUAL_ARRAY:
                raise self.refuse(f"there is no symbol of type {kind:o}")

    def declare(self, section: ProgramSection) -> None:
        """Add a section. FORTRAN declares one twice: to fix its place in the order, and to give its size."""
        sections = self.module.sections
        self.declared = number = self.numbers.setdefault(section.name, len(sections))
        if number == len(sections):
            sections.append(section)
        elif section.size > sections[number].size:
            sections[number] = section

    def read_text(self) -> None:
        location = Location(self.section, self.number())
        self.text = Text(location, self.record.take(self.record.remaining, "text"))
        if location.offset + len(self.text.content) > ADDRESS_SPACE:
            raise self.refuse("this text runs past the end of memory")
        self.module.stores.append(self.text)

    def read_relocation(self) -> None:
        code, displacement = self.number(1), self.number(1)
        command, size = code & ~_BYTE_COMMAND, 1 if code & _BYTE_COMMAND else 2
        offset = displacement - TEXT_HEADER_SIZE
        here = Location(self.text.location.section, self.text.location.offset + offset)
        if command in (Command.SET_SECTION, Command.SET_OFFSET):
            if command == Command.SET_SECTION:
                self.section = self.section_named(self.name())
            self.number()  # each text record has its own address
        elif not 0 <= offset <= len(self.text.content) - (4 if command == Command.LIMITS else size):
            raise self.refuse("a relocation lies outside its text")
        elif command == Command.LIMITS:
            following = here._replace(offset=here.offset + 2)
            self.module.stores += [Patch(here, 2, (LOW_LIMIT,)), Patch(following, 2, (HIGH_LIMIT,))]
        else:
            terms, is_displaced = self.expression(command)
            if is_displaced:
                terms += [here._replace(offset=here.offset + 2), "-"]
            self.module.stores.append(Patch(here, size, tuple(terms)))

    def expression(self, command: int) -> tuple[list[Term], bool]:
        """Read a relocation's operands. Return its value in postfix, and whether it is displaced."""
        match command:
            case Command.INTERNAL:
                return [Location(self.text.location.section, self.number())], False
            case Command.INTERNAL_DISPLACED:
                return [self.number()], True
            case Command.GLOBAL | Command.GLOBAL_DISPLACED:
                return [Global(self.name())], command == Command.GLOBAL_DISPLACED
            case Command.GLOBAL_ADDITIVE | Command.GLOBAL_ADDITIVE_DISPLACED:
                return [Global(self.name()), self.number(), "+"], command != Command.GLOBAL_ADDITIVE
            case Command.PSECT | Command.PSECT_DISPLACED:
                return [Location(self.section_named(self.name()))], command == Command.PSECT_DISPLACED
            case Command.PSECT_ADDITIVE | Command.PSECT_ADDITIVE_DISPLACED:
                location = Location(self.section_named(self.name()), self.number())
                return [location], command != Command.PSECT_ADDITIVE
            case Command.COMPLEX:
                return self.complex_expression()
        raise self.refuse(f"there is no relocation of type {command:o}")

    def complex_expression(self) -> tuple[list[Term], bool]:
        terms, depth = list[Term](), 0
        while (code := self.number(1)) not in (_STORE, _STORE_DISPLACED):
            if operator := _OPERATORS.get(code):
                terms.append(operator)
                depth -= operator not in UNARY_OPERATORS
                if depth < 1:
                    raise self.refuse("an operator in a complex relocation lacks an operand")
            elif code:
                terms.append(self.complex_operand(code))
                depth += 1
        if depth != 1:
            raise self.refuse(f"a complex relocation leaves {depth} values")
        return terms, code == _STORE_DISPLACED

    def complex_operand(self, code: int) -> Term:
        if code == _PUSH_GLOBAL:
            return Global(self.name())
        if code == _PUSH_CONSTANT:
            return self.number()
        if code != _PUSH_LOCATION:
            raise self.refuse(f"a complex relocation has no operation {code:o}")
        if (section := self.number(1)) >= len(self.module.sections):
            raise self.refuse(f"there is no section number {section}")
        return Location(section, self.number())
