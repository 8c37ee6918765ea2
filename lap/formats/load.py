"""`load`: the PPL linkage editor's load module. docs/formats.md has the layout."""

import re

from lap.formats import rel, tape
from lap.formats.cursor import Cursor
from lap.linked import Linked, LoadMemory, LoadRelocation
from lap.syntax.diagnostics import error
from lap.syntax.positions import Position, whole_file
from pdp11.records import replace
from pdp11.words import ADDRESS_SPACE, add_to_word, packed, unpacked

VERSION = 1
NOT_EXECUTABLE = 1  # as a transfer address

_INFORMATION_WORDS = 7
_DICTIONARY = 3  # the code of its block
_RADIX_50 = " abcdefghijklmnopqrstuvwxyz$.%0123456789"


def write(linked: Linked) -> bytes:
    image, movable = linked.image, linked.movable
    size = sum(len(piece.addresses) for piece in linked.pieces if piece.section != "absolute")
    lowest = min((address for address, content in image.segments if content), default=0)
    information = [lowest, len(movable.block) if movable else size, image.entry, 0, movable is not None]
    information += _radix_50(_module_name(linked))
    if linked.needs:
        information.append(rel.bits_for(linked.needs))
    comd = bytes([0, VERSION, 1, len(information), 2, 0]) + packed(information)
    return comd + tape.blocks(image) + (_dictionary(movable) if movable else b"")


def _module_name(linked: Linked) -> str:
    """Name the module after its entry point, or else after the last exported name before that."""
    named = [each for each in linked.symbols if each.exported and each.home != "absolute"]
    before = [each for each in named if each.value <= linked.image.entry]
    return max(before, key=lambda each: each.value).name if before else "".join(x.name for x in named[:1])


def _radix_50(name: str) -> list[int]:
    codes = [_RADIX_50.index(each) for each in re.sub(r"[^a-z0-9$]", ".", name[:6]).ljust(6)]
    return [(codes[n] * 40 + codes[n + 1]) * 40 + codes[n + 2] for n in (0, 3)]


def _dictionary(movable: LoadRelocation) -> bytes:
    entries = [address | (sign < 0) for address, sign in sorted(movable.words.items())]
    block = packed([_DICTIONARY, len(entries), movable.block.start, movable.entry_moves, *entries])
    return block + bytes([-sum(block) & 0o377])


def looks_like(data: bytes) -> bool:
    return len(data) > 5 and (data[0], data[2], data[4]) == (0, 1, 2) and data[3] >= _INFORMATION_WORDS


def read(name: str, data: bytes, load_at: int | None = None) -> Linked:
    """Read a load module. A BLOCK module is relocated, so that its lowest section is at `load_at`."""
    file = Cursor(name, data)
    if not looks_like(data):
        raise file.refuse("a load module starts with its COMD block", 0)
    _, version, _, information_words, _, requests = file.take(6, "the COMD block")
    if version > VERSION:
        raise file.refuse(f"its format is version {version}, and this release reads up to {VERSION}", 1)
    lowest, size, entry, _, is_block, _, _, *flags = file.words(information_words, "the COMD block")
    if requests:
        raise file.refuse("it asks for routines of the disc monitor, which is not here", 5)
    linked = replace(tape.read_blocks(file), needs=rel.features_in(sum(flags[:1])))
    if linked.image.entry != entry:
        raise file.refuse("the COMD block and the last block give different transfer addresses", 10)
    if is_block:
        linked = replace(linked, movable=_read_dictionary(file, size))
    if load_at is None or (not is_block and load_at == lowest):
        return linked
    if not linked.movable:
        hint = "link it with a BLOCK card"
        raise error(whole_file(name), f"this module is absolute, and loads only at {lowest:06o}", hint)
    return _relocate(linked, linked.movable, load_at, whole_file(name))


def _read_dictionary(file: Cursor, size: int) -> LoadRelocation:
    start = file.offset
    code, count, base, entry_moves = file.words(4, "the relocation dictionary")
    if code != _DICTIONARY:
        raise file.refuse("the relocation dictionary should start here, with the bytes 3 and 0", start)
    entries = unpacked(file.take(2 * count + 1, "the relocation dictionary")[:-1])
    if sum(file.data[start : file.offset]) & 0o377:
        raise file.refuse("the relocation dictionary has a bad checksum", start)
    if base % 2 or base + size > ADDRESS_SPACE:
        raise file.refuse(f"a block of {size} bytes cannot lie at {base:06o}", start + 4)
    words = {entry & ~1: -1 if entry & 1 else 1 for entry in entries}
    return LoadRelocation(range(base, base + size), words, bool(entry_moves))


def _relocate(linked: Linked, movable: LoadRelocation, address: int, whole: Position) -> Linked:
    """Move the relocatable block to `address`, adjusting the words that its dictionary lists."""
    old, shift = movable.block, address - movable.block.start
    new = range(address, old.stop + shift)
    if new.stop > tape.DEVICES:
        raise error(whole, f"loaded at {address:06o}, {new.stop - tape.DEVICES} bytes are over")
    memory, loading = bytearray(linked.memory), LoadMemory()
    for word, sign in movable.words.items():
        add_to_word(memory, word, sign * shift)
    for start, content in linked.image.segments:
        loading.put(start, bytes(memory[start : start + len(content)]))
    loading.drop(old)
    if (clash := loading.first_loaded(new)) is not None:
        raise error(whole, f"loaded at {address:06o}, it would overlap its absolute section at {clash:06o}")
    loading.put(new.start, bytes(memory[old.start : old.stop]))
    entry = linked.image.entry
    if movable.entry_moves:
        entry = (entry + shift) % ADDRESS_SPACE
    words = {word + shift if word in old else word: sign for word, sign in movable.words.items()}
    return replace(
        linked, image=loading.image(entry), movable=LoadRelocation(new, words, movable.entry_moves)
    )
