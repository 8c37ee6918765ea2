"""Read a binary file piece by piece, with errors that give the offset."""

import struct
from collections.abc import Iterable

from lap.diagnostics import CompileError, error
from lap.positions import Position, Source


class Unwritable(Exception):
    """The format cannot hold this program. The argument says why."""


def packed(words: Iterable[int]) -> bytes:
    words = [word & 0o177777 for word in words]
    return struct.pack(f"<{len(words)}H", *words)


def unpacked(content: bytes) -> tuple[int, ...]:
    """An odd last byte makes a word of its own."""
    return struct.unpack(f"<{(len(content) + 1) // 2}H", content + bytes(len(content) % 2))


class Cursor:
    def __init__(self, name: str, data: bytes, offset: int = 0) -> None:
        self.name, self.data, self.offset = name, data, offset
        self.position = Position(Source(name))

    @property
    def remaining(self) -> int:
        return len(self.data) - self.offset

    def refuse(self, message: str, offset: int | None = None, hint: str = "") -> CompileError:
        return error(self.position, f"at offset {self.offset if offset is None else offset}: {message}", hint)

    def take(self, count: int, what: str) -> bytes:
        if count > self.remaining:
            raise self.refuse(
                f"the file ends {count - self.remaining} bytes short, in {what}", len(self.data)
            )
        self.offset += count
        return self.data[self.offset - count : self.offset]

    def words(self, count: int, what: str) -> tuple[int, ...]:
        return unpacked(self.take(2 * count, what))

    def word(self, what: str) -> int:
        return self.words(1, what)[0]

    def long(self, what: str) -> int:
        high, low = self.words(2, what)
        return high << 16 | low
