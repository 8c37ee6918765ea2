"""Make the bytes of output files, and write them so that a failure leaves the old ones as they were."""

import errno
import os
import stat
import sys
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import BinaryIO

from lap import formats
from lap.binary import Binary
from lap.formats.cursor import Unwritable
from lap.link.combining import check_has_no_fixups
from lap.syntax.diagnostics import error
from lap.syntax.positions import whole_file

_DESCRIPTOR_FOLDERS = ("/dev/fd", "/proc/self/fd", "/proc/thread-self/fd")
_MAX_SYMLINKS = 40  # in a row, as on Linux


@contextmanager
def writing(name: str, format: str) -> Iterator[None]:
    """Turn `Unwritable` into a diagnostic about the input called `name`."""
    try:
        yield
    except Unwritable as problem:
        raise error(whole_file(name), f"cannot write this as `{format}`: {problem}") from None


def object_bytes(binary: Binary, format: str) -> bytes:
    writers = {
        "rel": formats.rel.write,
        "aout": formats.aout.write_object,
        "deck": formats.deck.write,
        "obj": formats.dec_object_writer.write,
    }
    check_has_no_fixups(binary)
    with writing(binary.name, format):
        return writers[format](binary)


def is_stream(path: Path) -> bool:
    """Whether an output is a device, a pipe or one of our descriptors, and so must never be replaced."""
    return _descriptor_for(path) is not None or (os.path.exists(path) and not os.path.isfile(path))


def open_output(path: Path) -> BinaryIO:
    """Open a file for writing. Output to one of our own descriptors follows what is already there."""
    if (descriptor := _descriptor_for(path)) is None:
        return path.open("wb")
    for stream in sys.stdout, sys.stderr:
        if stream and not stream.closed:
            stream.flush()
    try:
        return os.fdopen(os.dup(descriptor), "wb")
    except (OSError, OverflowError):
        raise OSError(errno.EBADF, os.strerror(errno.EBADF), str(path)) from None


def _descriptor_for(path: Path) -> int | None:
    """The descriptor that a name such as /dev/stdout stands for, or that is redirected to this file."""
    folders = [os.path.realpath(folder) for folder in _DESCRIPTOR_FOLDERS]
    link = path
    for _ in range(_MAX_SYMLINKS):
        if link.name.isdecimal() and os.path.realpath(link.parent) in folders:
            return int(link.name)
        if not os.path.islink(link):
            break
        link = link.parent / link.readlink()
    for descriptor in 1, 2:
        with suppress(OSError):
            if path.is_file() and os.path.samestat(path.stat(), os.fstat(descriptor)):
                return descriptor
    return None


def write_files(
    contents: Mapping[Path, bytes] | Iterable[tuple[Path, bytes]], executable: Collection[Path] = ()
) -> None:
    """Write files atomically: each goes to a temporary file, and all are renamed once all are complete.

    Several outputs may go to one stream, which gets them in order.
    """
    temporaries: dict[Path, Path] = {}
    streams = []
    path = Path()
    try:
        for path, content in contents.items() if isinstance(contents, Mapping) else contents:
            if is_stream(path):
                streams.append((path, content))
                continue
            real = Path(os.path.realpath(path))
            temporary = temporaries[real] = real.with_name(f".{real.name[:64]}.{os.urandom(4).hex()}")
            mode = 0o777 if path in executable else 0o666
            with open(temporary, "xb", opener=partial(os.open, mode=mode)) as file:
                file.write(content)
            if real.exists() and path not in executable:
                temporary.chmod(stat.S_IMODE(real.stat().st_mode))
        for path, content in streams:
            with open_output(path) as stream:
                stream.write(content)
        for path, temporary in temporaries.items():
            temporary.replace(path)
    except BrokenPipeError:
        raise
    except OSError as problem:
        raise error(whole_file(str(path)), f"cannot write this file: {problem.strerror}") from None
    finally:
        for temporary in temporaries.values():
            with suppress(OSError):
                temporary.unlink()
