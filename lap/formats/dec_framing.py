"""Find the records of a file in DEC's object format, which is enough to recognise one.

RT-11 frames the records just as a paper tape's blocks are framed, with the record's type where a block has
its address. RSX-11 puts only a length before each. A record is given as its place in the file.
"""

import re
from collections.abc import Iterator
from enum import IntEnum
from itertools import islice

from lap.formats.cursor import Cursor
from lap.syntax.log import Log


class Record(IntEnum):
    GSD = 1  # global symbol directory
    END_OF_GSD = 2
    TEXT = 3
    RLD = 4  # relocation directory
    ISD = 5  # internal symbol directory, for debuggers
    END_OF_MODULE = 6
    LIBRARY_HEADER = 7
    END_OF_LIBRARY = 8


LIBRARY_MAGIC = bytes([1, 0, 0o42, 0, Record.LIBRARY_HEADER, 0])
GSD_ENTRY_SIZE = 8
_RT11_FRAME = re.compile(rb"\0*+(\x01\0)(..)", re.DOTALL)


def looks_like(data: bytes) -> bool:
    return data.startswith(LIBRARY_MAGIC) or is_module(rt11_records(data)) or is_module(rsx_records(data))


def is_module(records: Iterator[tuple[slice, int]]) -> bool:
    """Whether it starts with a global symbol directory, and goes on with two more records."""
    first = list(islice(records, 3))
    return (
        len(first) == 3
        and first[0][1] == Record.GSD
        and (first[0][0].stop - first[0][0].start) % GSD_ENTRY_SIZE == 2
        and all(Record.GSD <= kind <= Record.END_OF_MODULE for _, kind in first)
    )


def _typed(data: bytes, start: int, size: int) -> tuple[slice, int]:
    return slice(start, start + size), int.from_bytes(data[start : start + min(size, 2)], "little")


def rt11_records(data: bytes, offset: int = 0) -> Iterator[tuple[slice, int]]:
    while frame := _RT11_FRAME.match(data, offset):
        size = max(0, int.from_bytes(frame[2], "little") - 4)  # the count includes the frame
        yield _typed(data, frame.end(), size)
        offset = frame.end() + size + 1


def rsx_records(data: bytes) -> Iterator[tuple[slice, int]]:
    offset = 0
    while size := int.from_bytes(data[offset : offset + 2], "little"):
        yield _typed(data, offset + 2, size)
        offset += 2 + size + size % 2


def checked(file: Cursor, log: Log) -> Iterator[tuple[slice, int]]:
    """Yield RT-11's records. A wrong checksum is only a warning, since some assemblers write them so."""
    is_sound = True
    for span, kind in rt11_records(file.data, file.offset):
        if is_sound and span.stop < len(file.data) and sum(file.data[span.start - 4 : span.stop + 1]) & 0o377:
            log.warn(file.position, f"at offset {span.stop}: a checksum is wrong, so the file may be damaged")
            is_sound = False
        yield span, kind
