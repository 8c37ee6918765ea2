"""The part of the host's file system that a program may see, dressed as V6's."""

import errno
import io
import os
import stat
import struct
from pathlib import Path

from pdp11.unix.files import Directory, HostFile, OpenFile, refusal
from pdp11.words import halves

NAME_LENGTH = 14
ENTRY = struct.Struct(f"<H{NAME_LENGTH}s")
# Device, number, mode, links, owner and group, size in three bytes, eight blocks, and two times.
INODE = struct.Struct("<3HB2xBH16x4H")
ALLOCATED, DIRECTORY, CHARACTER_DEVICE, LARGE = 0o100000, 0o040000, 0o020000, 0o010000
FILE_TYPE = 0o060000
LARGEST_FILE = (1 << 24) - 1


class Tree:
    def __init__(self, root: Path) -> None:
        self.root = Path(os.path.realpath(root))
        self._numbers: dict[tuple[int, int], int] = {}

    # Names. Every host path that the kernel uses comes from `find`.

    def find(self, start: Path, name: bytes, follow: bool = True) -> Path:
        """Where a name leads. The root is its own parent, and a link that leaves it is refused.

        The last part need not exist, and is left as it is if it is a link and `follow` is false.
        """
        path = self.root if name.startswith(b"/") else start
        parts = [os.fsdecode(part) for part in name.split(b"/") if part]
        for depth, part in enumerate(parts, 1):
            if not stat.S_ISDIR(path.stat().st_mode):
                raise refusal(errno.ENOTDIR)
            if part == "..":
                path = path if path == self.root else path.parent
                continue
            path = _member(path, part)
            if path.is_symlink() and (follow or depth < len(parts)):
                path = self._end_of_link(path)
        return path

    def _end_of_link(self, link: Path) -> Path:
        path = Path(os.path.realpath(link))
        # `realpath` gives up at a loop of links, and then its answer may still hold one.
        if not path.is_relative_to(self.root) or any(map(Path.is_symlink, [path, *path.parents])):
            raise refusal(errno.EACCES)
        return path

    # Files

    def open(self, path: Path, readable: bool, writable: bool, create: int | None = None) -> OpenFile:
        """`create` is the permissions for a file that is to be made, or else emptied."""
        if path.is_dir():
            if writable:
                raise refusal(errno.EISDIR)
            return Directory(self._entries(path), self.status(path))
        if path.exists() and not path.is_file():
            raise refusal(errno.EACCES)  # a device is a way out too
        flags = os.O_RDWR if readable and writable else os.O_WRONLY if writable else os.O_RDONLY
        if create is not None:
            flags |= os.O_CREAT | os.O_TRUNC
        # Programs run as V6's superuser, and count on opening again whatever they have made.
        handle = os.open(path, flags | getattr(os, "O_NOFOLLOW", 0), (create or 0) & 0o777 | 0o600)
        stream = io.FileIO(handle, "r+" if readable and writable else "w" if writable else "r")
        return HostFile(stream, readable, writable)

    def remove(self, path: Path) -> None:
        if path == self.root:
            raise refusal(errno.EBUSY)
        if stat.S_ISDIR(path.lstat().st_mode):
            path.rmdir()
        else:
            path.unlink()

    def _entries(self, directory: Path) -> bytes:
        parent = directory if directory == self.root else directory.parent
        members = {".": directory, "..": parent} | {path.name: path for path in sorted(directory.iterdir())}
        return b"".join(
            ENTRY.pack(self._number(path.lstat()), os.fsencode(name)) for name, path in members.items()
        )

    # I-nodes

    def status(self, path: Path) -> os.stat_result:
        """The host's, but a directory is as long as its entries."""
        status = path.stat()
        if not stat.S_ISDIR(status.st_mode):
            return status
        size = ENTRY.size * (len(os.listdir(path)) + 2)
        return os.stat_result((*status[: stat.ST_SIZE], size, *status[stat.ST_SIZE + 1 :]))

    def inode(self, status: os.stat_result | None) -> bytes:
        """What `stat` gives. Whatever is neither a file nor a directory passes for a character device."""
        if status is None:
            return INODE.pack(0, 0, ALLOCATED | CHARACTER_DEVICE | 0o666, 1, 0, 0, 0, 0, 0, 0)
        kind = {stat.S_IFREG: 0, stat.S_IFDIR: DIRECTORY}.get(stat.S_IFMT(status.st_mode), CHARACTER_DEVICE)
        size = min(status.st_size, LARGEST_FILE)
        mode = ALLOCATED | kind | LARGE * (size > 8 * 512) | status.st_mode & 0o777
        times = *halves(int(status.st_atime)), *halves(int(status.st_mtime))
        return INODE.pack(0, self._number(status), mode, min(status.st_nlink, 127), *halves(size), *times)

    def _number(self, status: os.stat_result) -> int:
        """The host's numbers are too big, so files are numbered as they are met. The root is 1."""
        if not self._numbers:
            root = self.root.stat()
            self._numbers[root.st_dev, root.st_ino] = 1
        return self._numbers.setdefault((status.st_dev, status.st_ino), len(self._numbers) % 0o177776 + 1)


def _member(directory: Path, name: str) -> Path:
    """A long name also goes by as much of it as fits in a directory entry."""
    path, short = directory / name, os.fsencode(name)
    if len(short) != NAME_LENGTH or os.path.lexists(path):
        return path
    return min(
        (long for long in directory.iterdir() if os.fsencode(long.name).startswith(short)), default=path
    )
