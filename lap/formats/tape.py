"""`lda`: paper tape for DEC's absolute loader."""

import re

from lap.formats.cursor import Cursor, Unwritable
from lap.linked import Linked, Loading
from pdp11.image import Image
from pdp11.words import ADDRESS_SPACE, packed

LOADERS = 0o157400  # from here up, on a machine of 28K words
DEVICES = 0o160000
_LEADER = bytes(16)
_HEADER_SIZE = 6
_BLOCK_SIZE = 512


def write(linked: Linked) -> bytes:
    if (over := linked.extent.stop - max(LOADERS, linked.top)) > 0:
        raise Unwritable(f"{over} bytes would overwrite the loaders, which lie from {LOADERS:o} up")
    return _LEADER + blocks(linked.image) + _LEADER


def blocks(image: Image) -> bytes:
    """The last has no content, and gives the entry."""
    loaded = [
        _block(address + start, content[start : start + _BLOCK_SIZE])
        for address, content in image.segments
        for start in range(0, len(content), _BLOCK_SIZE)
    ]
    return b"".join([*loaded, _block(image.entry, b"")])


def _block(address: int, content: bytes) -> bytes:
    block = packed([1, _HEADER_SIZE + len(content), address]) + content
    return block + bytes([-sum(block) & 0o377])


def looks_like(data: bytes) -> bool:
    return data.lstrip(b"\0").startswith(b"\1\0")


def read(name: str, data: bytes) -> Linked:
    return read_blocks(Cursor(name, data))


def read_blocks(file: Cursor) -> Linked:
    """An odd entry means that the tape does not start itself."""
    data, loading = file.data, Loading()
    blank = re.compile(rb"[^\0]|\Z")
    while True:
        start = file.offset = next(blank.finditer(data, file.offset)).start()
        if not file.remaining:
            raise file.refuse("the tape ends without its last block")
        if file.word("a block") != 1:
            raise file.refuse("a block should start here, with the bytes 1 and 0", start)
        count, address = file.words(2, "a block")
        if count < _HEADER_SIZE or address + count - _HEADER_SIZE > ADDRESS_SPACE:
            raise file.refuse(f"a block of {count} bytes, header included, cannot go at {address:06o}", start)
        content = file.take(count - _HEADER_SIZE + 1, "a block")[:-1]
        if sum(data[start : file.offset]) & 0o377:
            raise file.refuse(
                f"the block that starts here has a bad checksum, at offset {file.offset - 1}", start
            )
        if not content:
            return Linked(loading.image(address))
        loading.put(address, content)
