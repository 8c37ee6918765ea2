"""Turn a source file, however its editor saved it, into text."""

import codecs
import re
from pathlib import Path

from lap.diagnostics import error
from lap.positions import Position, Source

LARGEST_FILE = 8 << 20

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def read_file(path: Path, named_at: Position | None = None) -> bytes:
    """`named_at` is the place to blame if it cannot be read."""
    position = named_at or Position(Source(str(path)))
    try:
        with path.open("rb") as file:
            data = file.read(LARGEST_FILE + 1)
    except (OSError, ValueError) as problem:
        raise error(
            position, f"cannot read {path}: {getattr(problem, 'strerror', None) or problem}"
        ) from None
    if len(data) > LARGEST_FILE:
        raise error(position, f"{path} is larger than the limit of {LARGEST_FILE >> 20} MB")
    return data


def read_source(path: Path, named_at: Position | None = None) -> Source:
    return source_from_bytes(str(path), read_file(path, named_at))


def source_from_bytes(name: str, data: bytes) -> Source:
    return source_from_text(name, _decode(data))


def source_from_text(name: str, text: str) -> Source:
    text = text.removeprefix("\ufeff").rstrip("\0\x1a")
    return Source(
        name, re.sub(r"\r+\n?", lambda ends: "\n" if "\n" in ends[0] else "\n" * len(ends[0]), text)
    )


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding, errors="replace")
    # Source text starts with ASCII, so UTF-16 without a mark shows as alternate NULs.
    if re.match(rb"[^\0]\0[^\0]\0", data):
        return data.decode("utf-16-le", errors="replace")
    if re.match(rb"\0[^\0]\0[^\0]", data):
        return data.decode("utf-16-be", errors="replace")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")
