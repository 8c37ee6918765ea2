"""PPL's object decks: ESD, RLD, TXT and END records, and the linkage editor's control cards."""

import re
from collections.abc import Iterator
from pathlib import PurePath

from lap.binary import RELOCATABLE, Binary, Relocation, Section, Segment, Symbol
from lap.control_sections import as_section, end_to_end, split
from lap.formats.containers import ControlCards, Deck
from lap.formats.cursor import Unwritable
from lap.formats.tape import DEVICES
from lap.syntax.diagnostics import CompileError, error
from lap.syntax.log import Log
from lap.syntax.positions import Position, Source
from lap.syntax.sources import described, is_stray, source_from_bytes
from pdp11.named_tuples import NamedTuple
from pdp11.records import field, record
from pdp11.words import ADDRESS_SPACE, add_to_word, even, unpacked

MAIN = "lil-main"  # as an entry's name, this marks where a program starts
_RECORDS = (".ESD", ".RLD", ".TXT", ".END")
_CONTROL_CARDS = ("ENTRY", "RELOC", "RELOCATION", "RELOC(ATION)", "BLOCK")
_SECTION, _ENTRY, _EXTERNAL = 0, 1, 2  # the types of an ESD's symbols
_DISPLACED, _NAMED = 1, 2  # the two bits of a relocation command
_BYTES_PER_RECORD = 16
_NAME = r"(?a)[!-~]*[^0-9\s][!-~]*"
_SEQUENCED = r"(.{70})  [A-Za-z0-9]{7}[0-9]"


# Writing.


def write(binary: Binary) -> bytes:
    return "".join(f"{record}\n" for unit in split(binary) for record in records(unit)).encode()


def records(unit: Binary) -> Iterator[str]:
    """Yield a binary's cards: one module for its relocatable sections, and one for each absolute segment."""
    for symbol in unit.symbols:
        if symbol.section == "common":
            raise Unwritable(f"`{symbol.name}` is a common block, and a deck has no record for one")
        if (symbol.exported or not symbol.home) and not re.fullmatch(_NAME, symbol.name):
            raise Unwritable(f"a card cannot spell the name `{symbol.name}`")
    writer = _Writer(unit)
    for number in range(len(writer.segments)):
        yield from (record.upper() for record in writer.module(number))


class _Writer:
    def __init__(self, unit: Binary) -> None:
        self.unit, self.bases = unit, unit.offsets
        own = [symbol for symbol in unit.symbols if symbol.exported and symbol.home]
        self.main = None if unit.main_entry is None else unit.symbols[unit.main_entry]
        self.segments = list(unit.absolute_segments)
        if unit.total_size or any(each.section != "absolute" for each in own) or not (own or self.segments):
            used = [unit.segment(section) for section in RELOCATABLE if unit.size(section)]
            self.segments.insert(0, end_to_end("text", used))
        self.entries: list[list[tuple[str, int]]] = [[] for _ in self.segments]
        for symbol in own:
            self.add_entry(symbol.name, symbol)
        self.names = [self.name_for(number) for number in range(len(self.segments))]
        if self.main and self.main.home:
            self.add_entry(MAIN, self.main)
            self.names += [self.name_for(number) for number in range(len(self.names), len(self.segments))]
        elif self.main:
            raise Unwritable(f"its main entry, `{self.main.name}`, is not defined in it")

    def add_entry(self, name: str, symbol: Symbol) -> None:
        """Add an entry to the module that holds it. A plain number gets an empty module at that address."""
        if symbol.home and symbol.home != "absolute":
            self.entries[0].append((name, (self.bases[symbol.home] + symbol.value) % ADDRESS_SPACE))
            return
        for segment, entries in zip(self.segments, self.entries, strict=True):
            if segment.section == "absolute" and 0 <= symbol.value - segment.origin <= len(segment.content):
                entries.append((name, symbol.value - segment.origin))
                return
        self.segments.append(Segment("absolute", b"", symbol.value))
        self.entries.append([(name, 0)])

    def name_for(self, number: int) -> str:
        """Name a module after an entry at its first byte, which it replaces, or make a name up."""
        for name, offset in self.entries[number]:
            if offset == 0 and name != MAIN:
                self.entries[number].remove((name, offset))
                return name
        tables = self.unit.control_sections
        stem = re.sub(r"[^!-~]", "_", tables[0].name if tables else PurePath(self.unit.name).stem)
        return f"{stem}/{number + 1}"

    def module(self, number: int) -> Iterator[str]:
        segment, name = self.segments[number], self.names[number]
        content, commands, externals = bytearray(segment.content), [], dict[str, None]()
        for offset, (base, is_relative) in sorted(segment.relocations.items()):
            symbol = self.unit.symbols[base].name if isinstance(base, int) else None
            if not isinstance(base, int):
                add_to_word(content, offset, self.bases[base])
                if base != "absolute" and segment.section == "absolute":
                    symbol = self.names[0]
                elif base != "absolute" and is_relative:  # both ends move together
                    add_to_word(content, offset, -offset - 2)
                    continue
            command = _DISPLACED if is_relative else 0
            if symbol:
                externals[symbol] = None
                command |= _NAMED
            commands.append(f".RLD {command:02} {offset:06o} {symbol or ''}".rstrip())
        flag = f"{segment.origin:06o}" if segment.section == "absolute" else ""
        symbols = [f"{name} {_SECTION} {len(content):06o}"]
        symbols += [f"{entry} {_ENTRY} {offset:06o}" for entry, offset in self.entries[number]]
        symbols += [f"{external} {_EXTERNAL} 000000" for external in externals]
        yield f".ESD {flag:6} {' '.join(symbols)}"
        yield from commands
        odd = segment.origin % 2
        if odd and content:
            yield f".TXT 000000 {content[0]:03o}"
        for start in range(odd, len(content), _BYTES_PER_RECORD):
            chunk = content[start : start + _BYTES_PER_RECORD]
            data = [f"{word:06o}" for word in unpacked(bytes(chunk[: len(chunk) & ~1]))]
            if len(chunk) % 2:
                data.append(f"{chunk[-1]:03o}")
            yield " ".join([f".TXT {start:06o}", *data])
        yield f".END {name}"


# Reading.


class _Word(NamedTuple):
    text: str
    position: Position


class _Record:
    """A card and its continuations, whose fields are consumed in order."""

    def __init__(self, keyword: _Word) -> None:
        self.keyword, self.position = keyword.text.upper(), keyword.position
        self.words: list[_Word] = []
        self.taken = 0

    @property
    def has_more(self) -> bool:
        return self.taken < len(self.words)

    @property
    def has_number(self) -> bool:
        return self.has_more and re.fullmatch("[0-9]+", self.words[self.taken].text) is not None

    def take(self, what: str) -> _Word:
        if not self.has_more:
            raise error(self.position, f"this {self.keyword} card lacks {what}")
        self.taken += 1
        return self.words[self.taken - 1]

    def name(self) -> _Word:
        is_number, word = self.has_number, self.take("a name")
        if is_number or not word.text.isprintable():
            raise error(word.position, f"expected a name, not {word.text[:20]!r}")
        return word._replace(text=word.text.lower())

    def number(self, what: str, most: int = ADDRESS_SPACE - 1, base: int = 8) -> int:
        text, position = self.take(what)
        if not re.fullmatch(f"[0-{base - 1}]{{1,12}}", text) or int(text, base) > most:
            bound = f"octal, up to {most:o}" if base == 8 else f"decimal, up to {most}"
            raise error(position, f"expected {what} ({bound}), not {text[:20]!r}")
        return int(text, base)

    def finish(self) -> None:
        if self.has_more:
            raise error(self.words[self.taken].position, f"this is more than a {self.keyword} card holds")


def looks_like(text: str) -> bool:
    return "".join(text.split(maxsplit=1)[:1]).upper() in (*_RECORDS, *_CONTROL_CARDS)


def read(name: str, data: bytes) -> Deck:
    """Read a deck. Errors are raised together, one for each module that has any."""
    log, modules, cards, pending = Log(), list[Binary](), list[ControlCards](), list[_Record]()
    room = 64 * ADDRESS_SPACE  # a few cards can claim any amount
    for card in _records(source_from_bytes(name, data)):
        with log.recovering():
            if card.keyword in _CONTROL_CARDS:
                cards.append(_control_card(card))
            elif card.keyword != ".END":
                pending.append(card)
            else:
                own, pending = pending, []
                modules.append(_Module().read(own, card))
                room -= sum(len(segment.content) for segment in modules[-1].segments)
        if room < 0:
            raise error(card.position, "the modules up to here come to more than 4 MB")
    if pending:
        log.record(error(pending[-1].position, "the deck ends before this module's .END card"))
    log.stop_if_failed()
    return Deck(name, tuple(modules), tuple(cards))


def _records(source: Source) -> list[_Record]:
    """Split a deck into records. A card that starts with no keyword continues the record before it."""
    found: list[_Record] = []
    for number, line in enumerate(source.lines, 1):
        sequenced = re.fullmatch(_SEQUENCED, line.rstrip())
        for other in re.finditer(r"[^\0-\x7f]", line):
            if is_stray(other[0]):
                raise error(Position(source, number, other.end()), f"stray character {described(other[0])}")
        for count, match in enumerate(re.finditer(r"\S+", sequenced[1] if sequenced else line)):
            word = _Word(match[0], Position(source, number, match.start() + 1))
            if count == 0 and word.text.upper() in (*_RECORDS, *_CONTROL_CARDS):
                found.append(_Record(word))
            elif count == 0 and (word.text[0] == "." or not found or found[-1].keyword not in _RECORDS[:3]):
                hint = "a card starts with .ESD, .RLD, .TXT, .END, ENTRY, RELOC or BLOCK"
                raise error(word.position, f"no card starts with {word.text[:20]!r}", hint)
            else:
                found[-1].words.append(word)
    return found


def _control_card(record: _Record) -> ControlCards:
    if record.keyword == "ENTRY":
        name, position = record.name()
        card = ControlCards(entry=Symbol(name, "external", 0, True, position))
    elif record.keyword == "BLOCK":
        card = ControlCards(is_block=True)
    else:  # an odd address is that of the last byte, and an even one is just above it
        card = ControlCards(top=even(record.number("the top of memory", DEVICES, base=10)))
    record.finish()
    return card


@record
class _Module:
    """Collects one module's records, and makes its binary."""

    title: _Word | None = None
    origin: int | None = None
    content: bytearray = field(default_factory=bytearray)
    entries: list[tuple[_Word, int]] = field(default_factory=list)
    externals: dict[str, Position] = field(default_factory=dict)
    commands: dict[int, tuple[int, str | None]] = field(default_factory=dict)

    def read(self, records: list[_Record], end: _Record) -> Binary:
        for card in records:
            if card.keyword == ".ESD":
                self.dictionary(card)
        if not self.title:
            raise error(end.position, "the module that ends here has no .ESD card with a name of type 0")
        if end.has_more and (name := end.name()).text != self.title.text:
            raise error(name.position, f"this card ends `{name.text}`, but the module is `{self.title.text}`")
        end.finish()
        if (self.origin or 0) + len(self.content) > ADDRESS_SPACE:
            raise error(self.title.position, "from its address, this module would run off the end of memory")
        for card in records:
            if card.keyword == ".RLD":
                self.relocations(card)
            elif card.keyword == ".TXT":
                self.text(card)
        return as_section(self.binary(self.title), self.title.text)

    def dictionary(self, record: _Record) -> None:
        if record.has_number:
            origin = record.number("an address")
            if self.origin not in (None, origin):
                raise error(record.position, "an earlier .ESD card gives this module another address")
            self.origin = origin
        while record.has_more:
            name, type = record.name(), record.number("a symbol's type", _EXTERNAL)
            value = record.number("a value", ADDRESS_SPACE) if type != _EXTERNAL or record.has_number else 0
            if type == _ENTRY:
                self.entries.append((name, value))
            elif type == _EXTERNAL:
                self.externals.setdefault(name.text, name.position)
            elif self.title:
                raise error(name.position, f"the module `{self.title.text}` has had no .END card")
            else:
                self.title, self.content = name, bytearray(value)

    def relocations(self, record: _Record) -> None:
        while record.has_more:
            command, offset = record.number("a command", 3), record.number("a displacement")
            self.check_span(offset, 2, record.words[record.taken - 1].position)
            if offset in self.commands:
                raise error(record.position, f"the word at {offset:06o} has a command already")
            symbol = record.name() if command & _NAMED else None
            if symbol:
                self.externals.setdefault(symbol.text, symbol.position)
            self.commands[offset] = command, symbol.text if symbol else None

    def text(self, record: _Record) -> None:
        offset = record.number("a displacement")
        while record.has_more:
            text, position = record.words[record.taken]
            if len(text) not in (3, 6):
                raise error(position, f"a byte has three octal digits and a word six, unlike {text[:20]!r}")
            size = len(text) // 3
            value = record.number("a byte" if size == 1 else "a word", 256**size - 1)
            self.check_span(offset, size, position)
            self.content[offset : offset + size] = value.to_bytes(size, "little")
            offset += size

    def check_span(self, offset: int, size: int, position: Position) -> None:
        if offset + size > len(self.content):
            raise self.outside(offset, position)
        if ((self.origin or 0) + offset) % size:
            raise error(position, f"a word cannot lie at the odd displacement {offset:06o}")

    def outside(self, offset: int, position: Position) -> CompileError:
        message = (
            f"the displacement {offset:06o} is outside the module, whose length is {len(self.content):06o}"
        )
        return error(position, message)

    def binary(self, title: _Word) -> Binary:
        section: Section = "text" if self.origin is None else "absolute"
        origin, main = self.origin or 0, None
        symbols = [Symbol(name, "external", 0, True, where) for name, where in self.externals.items()]
        numbers = {name: number for number, name in enumerate(self.externals)}
        for (name, position), offset in [(title, 0), *self.entries]:
            if offset > len(self.content):
                raise self.outside(offset, position)
            main = len(symbols) if name == MAIN else main
            symbols.append(Symbol(name, section, (origin + offset) % ADDRESS_SPACE, name != MAIN, position))
        relocations = {}
        for offset, (command, symbol) in self.commands.items():
            if symbol:
                relocations[offset] = Relocation(numbers[symbol], bool(command & _DISPLACED))
            elif command & _DISPLACED:
                relocations[offset] = Relocation("absolute", True)
            elif self.origin is None:
                relocations[offset] = Relocation("text")
            else:
                add_to_word(self.content, offset, origin)
        segments = (Segment(section, bytes(self.content), origin, relocations),) if self.content else ()
        name = f"{title.position.source.name}({title.text})"
        return Binary(name, segments, tuple(symbols), main_entry=main)
