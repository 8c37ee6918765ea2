"""A program's open files, and the part of the host's file system that it may see."""

import errno
import io
import os
import posixpath
import stat
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

MAX_OPEN_FILES = 15


def refusal(number: int) -> OSError:
    return OSError(number, os.strerror(number))


@dataclass(frozen=True)
class _OpenFile:
    stream: BinaryIO
    readable: bool
    writable: bool
    borrowed: bool = False  # a standard stream, which is its owner's to close


class Files:
    """A table of descriptors. Whatever fails raises `OSError`."""

    def __init__(self, root: Path, stdin: BinaryIO, stdout: BinaryIO, stderr: BinaryIO) -> None:
        self._root = Path(os.path.realpath(root))
        self._open = {
            0: _OpenFile(stdin, readable=True, writable=False, borrowed=True),
            1: _OpenFile(stdout, readable=False, writable=True, borrowed=True),
            2: _OpenFile(stderr, readable=False, writable=True, borrowed=True),
        }

    def open(self, name: bytes, readable: bool, writable: bool) -> int:
        return self._add(name, readable, writable)

    def create(self, name: bytes, permissions: int) -> int:
        return self._add(name, False, True, os.O_CREAT | os.O_TRUNC, permissions & 0o777)

    def read(self, descriptor: int, count: int) -> bytes:
        file = self._file(descriptor)
        if not file.readable:
            raise refusal(errno.EBADF)
        # Take what a terminal or a pipe has ready, without waiting for the full count.
        return getattr(file.stream, "read1", file.stream.read)(count)

    def write(self, descriptor: int, data: bytes) -> None:
        file = self._file(descriptor)
        if not file.writable:
            raise refusal(errno.EBADF)
        file.stream.write(data)
        file.stream.flush()

    def seek(self, descriptor: int, offset: int, whence: int) -> None:
        stream = self._file(descriptor).stream
        if not stream.seekable():
            raise refusal(errno.ESPIPE)
        try:
            stream.seek(offset, whence)
        except ValueError:
            raise refusal(errno.EINVAL) from None

    def release(self, descriptor: int) -> None:
        file = self._file(descriptor)
        del self._open[descriptor]
        if not file.borrowed:
            file.stream.close()

    def close(self) -> None:
        for descriptor in list(self._open):
            self.release(descriptor)

    def _file(self, descriptor: int) -> _OpenFile:
        if descriptor not in self._open:
            raise refusal(errno.EBADF)
        return self._open[descriptor]

    def _add(self, name: bytes, readable: bool, writable: bool, flags: int = 0, permissions: int = 0) -> int:
        free = [descriptor for descriptor in range(MAX_OPEN_FILES) if descriptor not in self._open]
        if not free:
            raise refusal(errno.EMFILE)
        path = self._host_path(name)
        if path.exists() and not stat.S_ISREG(mode := path.stat().st_mode):
            raise refusal(errno.EISDIR if stat.S_ISDIR(mode) else errno.EACCES)  # a device is a way out too
        flags |= os.O_RDWR if readable and writable else os.O_WRONLY if writable else os.O_RDONLY
        handle = os.open(path, flags | getattr(os, "O_NOFOLLOW", 0), permissions)
        stream = io.FileIO(handle, "r+" if readable and writable else "w" if writable else "r")
        self._open[free[0]] = _OpenFile(stream, readable, writable)
        return free[0]

    def _host_path(self, name: bytes) -> Path:
        """Where a name leads. The root is its own parent, and a link that leaves it is refused."""
        inside = posixpath.normpath("/" + os.fsdecode(name)).lstrip("/")
        path = Path(os.path.realpath(self._root / inside))
        # `realpath` gives up at a loop of links, and then its answer may still hold one.
        if not path.is_relative_to(self._root) or Path(os.path.realpath(path)) != path:
            raise refusal(errno.EACCES)
        return path
