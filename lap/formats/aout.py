"""Unix's a.out, for objects and for executables."""

from collections.abc import Iterable

from lap.binary import RELOCATABLE, SIGNIFICANT, Binary, Relocation, Section, Segment, Symbol
from lap.formats.cursor import Cursor, Unwritable
from lap.linked import Linked
from pdp11.image import Image
from pdp11.records import replace
from pdp11.systems.unix.executable import PLAIN, PURE, SEPARATE, load_executable
from pdp11.words import ADDRESS_SPACE, packed, unpacked

MAGICS = (PLAIN, PURE, SEPARATE)
# The header's spare word marks a program that is not for V6. One for the bare machine starts at its entry.
_MARKS = {"unix": 0, "v7": 0o033526, "bare": 0o040502}

_TYPES = {"external": 0, "common": 0, "absolute": 1, "text": 2, "data": 3, "quoted": 3, "bss": 4}
_SECTIONS: tuple[Section, ...] = ("absolute", "text", "data", "bss")  # in the order of their relocation codes
_EXTERNAL_TYPE = 0o40
_EXTERNAL_CODE = 4
_SYMBOL_SIZE = 12
_MAX_SYMBOLS = 0o177777 // _SYMBOL_SIZE
_MAX_EXTERNALS = 0o10000


def write_executable(linked: Linked, target: str) -> bytes:
    image, mark = linked.image, _MARKS.get(target, _MARKS["bare"])
    is_standalone = mark == _MARKS["bare"]
    if image.separate_text is not None or image.read_only:
        raise Unwritable("its text is pure or separate, and only the plain form is written")
    end = linked.extent.stop
    text_end = min(linked.sections["text"].stop, end) if linked.sections and not is_standalone else end
    symbols = _symbol_table(linked.symbols)
    entry = image.entry if is_standalone else 0
    header = [PLAIN, text_end, end - text_end, max(0, image.end - end), len(symbols), entry, mark, 1]
    return packed(header) + linked.memory[:end] + symbols


def write_object(binary: Binary) -> bytes:
    if binary.absolute_segments:
        raise Unwritable("an a.out object has no place for absolute code, such as `org` and vectors make")
    bases, words, bits = binary.offsets, list[int](), list[int]()
    for section in RELOCATABLE[:-1]:
        segment = binary.segment(section)
        for number, word in enumerate(unpacked(segment.content)):
            base, is_relative = segment.relocations.get(2 * number, Relocation("absolute"))
            if not isinstance(base, int):
                word, code = word + bases[base], _TYPES[base] - 1
            elif base < _MAX_EXTERNALS:
                code = base << 3 | _EXTERNAL_CODE
            else:
                raise Unwritable(f"an a.out object can refer to only {_MAX_EXTERNALS} external names")
            if is_relative:
                word -= 2 * len(words) + 2
            words.append(word)
            bits.append(code << 1 | is_relative)
    symbols = _symbol_table(
        each if not each.home else replace(each, value=each.value + bases[each.home])
        for each in (*binary.symbols, *_start_label(binary))
    )
    sizes = binary.size("text"), binary.size("data") + binary.size("quoted"), binary.size("bss")
    return packed([PLAIN, *sizes, len(symbols), 0, 0, 0, *words, *bits]) + symbols


def _start_label(binary: Binary) -> list[Symbol]:
    """Make a `start` symbol for the main entry, since the format has no other way to record it."""
    mains = [] if binary.main_entry is None else [binary.symbols[binary.main_entry]]
    return [replace(main, name="start", exported=False) for main in mains if main.home]


def _symbol_table(symbols: Iterable[Symbol]) -> bytes:
    """Encode the symbols. If there are too many, the last local names are left out."""
    symbols = list(symbols)
    room = _MAX_SYMBOLS - sum(symbol.exported for symbol in symbols)
    if room < 0:
        raise Unwritable(f"an a.out file holds only {_MAX_SYMBOLS} names")
    table, link_names = bytearray(), dict[bytes, str]()
    for symbol in symbols:
        name = symbol.name.encode()[:SIGNIFICANT]
        if symbol.exported and (other := link_names.setdefault(name, symbol.name)) != symbol.name:
            raise Unwritable(
                f"`{other}` and `{symbol.name}` agree in eight characters, and a.out keeps no more"
            )
        if symbol.exported or (room := room - 1) >= 0:
            type = _TYPES[symbol.section] | (_EXTERNAL_TYPE if symbol.exported else 0)
            table += name.ljust(SIGNIFICANT, b"\0") + packed([type, symbol.value])
    return bytes(table)


def target_of(data: bytes) -> str:
    """Name the target that an executable's header is marked with."""
    return next((target for target, mark in _MARKS.items() if data[12:14] == packed([mark])), "unix")


def read(name: str, data: bytes) -> Binary | Linked:
    """Read an object, or an executable if the file's relocation bits have been stripped."""
    file = Cursor(name, data)
    magic, text_size, data_size, bss_size, symbols_size, entry, _, is_stripped = file.words(8, "the header")
    if magic not in MAGICS:
        raise file.refuse(f"an a.out file starts with 407, 410 or 411, not {magic:o}", 0)
    content = file.take(text_size + data_size, "the text and data")
    if is_stripped or magic != PLAIN:
        try:
            image = load_executable(data)
        except ValueError as problem:
            raise file.refuse(*problem.args) from None
        file.offset += 0 if is_stripped else min(len(content), file.remaining)
        symbols = [x for x in _read_symbols(file, symbols_size) if x.home]
        if target_of(data) == "bare":
            return Linked(Image(image.segments, entry, image.end), tuple(symbols))
        return Linked(image, tuple(symbols), sections={"text": range(text_size)})
    if text_size % 2 or data_size % 2 or len(content) + bss_size > ADDRESS_SPACE:
        raise file.refuse("the header's sizes are odd, or come to more than 64 KB", 2)
    return _read_object(file, content, text_size, bss_size, symbols_size)


def _read_object(file: Cursor, content: bytes, text_size: int, bss_size: int, symbols_size: int) -> Binary:
    bits_offset = file.offset
    bits = file.words(len(content) // 2, "the relocation bits")
    bases: dict[str, int] = {"text": 0, "data": text_size, "bss": len(content)}
    symbols = [
        replace(x, value=(x.value - bases.get(x.section, 0)) % ADDRESS_SPACE)
        for x in _read_symbols(file, symbols_size)
    ]
    words, relocations = list(unpacked(content)), dict[int, Relocation]()
    for number, word in enumerate(bits):
        code, is_relative = word >> 1 & 7, bool(word & 1)
        if code > _EXTERNAL_CODE or (code == _EXTERNAL_CODE and word >> 4 >= len(symbols)):
            raise file.refuse("these relocation bits make no sense", bits_offset + 2 * number)
        if word:
            base = word >> 4 if code == _EXTERNAL_CODE else _SECTIONS[code]
            words[number] -= bases.get(str(base), 0)
            if is_relative:
                words[number] += 2 * number + 2
            relocations[2 * number] = Relocation(base, is_relative)
    segments = [Segment("bss", bytes(bss_size))]
    for section, span in (_SECTIONS[2], range(text_size, len(content))), (_SECTIONS[1], range(text_size)):
        own = {address - span.start: each for address, each in relocations.items() if address in span}
        segments.insert(0, Segment(section, packed(words)[span.start : span.stop], 0, own))
    return Binary(
        file.name, tuple(each for each in segments if each.content), tuple(symbols), has_short_names=True
    )


def _read_symbols(file: Cursor, size: int) -> list[Symbol]:
    table = file.take(size, "the symbol table")
    symbols = []
    for start in range(0, size - _SYMBOL_SIZE + 1, _SYMBOL_SIZE):
        name = table[start : start + SIGNIFICANT].partition(b"\0")[0].decode("utf-8", "replace")
        type, value = unpacked(table[start + SIGNIFICANT : start + _SYMBOL_SIZE])
        kind, is_exported = type & 0o37, bool(type & _EXTERNAL_TYPE)
        if kind == 0:
            if is_exported and value > 0:
                symbols.append(Symbol(name, "common", value, True, file.position))
            else:
                symbols.append(Symbol(name, "external", 0, True, file.position))
        else:  # a register's or a file's name is kept as a plain number, so that the others keep their places
            section = _SECTIONS[kind - 1] if kind <= len(_SECTIONS) else "absolute"
            symbols.append(Symbol(name, section, value, is_exported, file.position))
    return symbols
