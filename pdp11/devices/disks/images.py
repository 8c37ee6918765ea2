"""Disk image files, in SIMH's format: the sectors in order, and nothing else."""

import os
import re
import stat
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from io import FileIO
from typing import TypeAlias

from pdp11.records import record
from pdp11.stops import Fault

FilePath: TypeAlias = str | os.PathLike[str]
# Each is FILE or UNIT=FILE, unless they are a mapping from units to files.
DiskNames: TypeAlias = FilePath | Iterable[FilePath] | Mapping[str, FilePath]

CHUNK = 256  # bytes: the smaller of the two drives' sectors
_SHORTEST, _LONGEST = 0.75, 1.1  # as fractions of the drive's size
_PACKED = {
    b"\x1f\x8b": "gzip",
    b"\x28\xb5\x2f\xfd": "zstd",
    b"BZh": "bzip2",
    b"\xfd7zXZ": "xz",
    b"PK\3\4": "zip",
}


@record(frozen=True)
class Drive:
    name: str
    units: tuple[str, ...]
    cylinders: int  # of two tracks each
    sectors: int  # on a track
    sector_size: int

    @property
    def size(self) -> int:
        return self.cylinders * 2 * self.sectors * self.sector_size


RK05 = Drive("RK05", tuple(f"rk{n}" for n in range(8)), 203, 12, 512)
RL01 = Drive("RL01", tuple(f"rl{n}" for n in range(4)), 256, 40, 256)
RL02 = Drive("RL02", RL01.units, 512, 40, 256)
DRIVES = RK05, RL01, RL02


class DiskError(ValueError):
    """A file cannot be used as a disk."""

    def __init__(self, file: FilePath, message: str, hint: str = "") -> None:
        super().__init__(f"{os.fspath(file)}: {message}" + (f" ({hint})" if hint else ""))
        self.file, self.message, self.hint = os.fspath(file), message, hint


class DiskImage:
    """A disk's contents. Writes are kept in memory, and also go straight to `file` if there is one."""

    def __init__(self, name: str, drive: Drive, content: bytes, file: FileIO | None = None) -> None:
        self.name, self.drive = name, drive
        self.is_write_protected = False  # the switch on the drive
        self.file = file
        self._original = content.ljust(drive.size, b"\0")
        # Native code reads and writes these two directly.
        self.content = bytearray(self._original)
        self.marks = bytearray(len(self.content) // CHUNK)  # 1 for each chunk written since the last `save`
        self._written: dict[int, bytes] = {}  # the chunks written before that, by their offsets

    def read(self, offset: int, size: int) -> bytes:
        return bytes(self.content[offset : offset + size])

    def write(self, offset: int, data: bytes) -> None:
        """Write from the start of a sector, and fill the last one with zeros."""
        data += bytes(-len(data) % self.drive.sector_size)
        self._write_to_file(offset, data)
        self.content[offset : offset + len(data)] = data
        self.marks[offset // CHUNK : (offset + len(data)) // CHUNK] = b"\1" * (len(data) // CHUNK)

    def save(self) -> dict[int, bytes]:
        chunk = -1
        while (chunk := self.marks.find(1, chunk + 1)) >= 0:
            self.marks[chunk] = 0
            self._written[chunk * CHUNK] = self.read(chunk * CHUNK, CHUNK)
        return self._written.copy()

    def restore(self, saved: dict[int, bytes]) -> None:
        """Go back to an earlier state, and take the file back with it."""
        later, self._written = self.save(), saved.copy()
        for offset in later.keys() | saved.keys():
            if later.get(offset) is not saved.get(offset):
                chunk = saved.get(offset) or self._original[offset : offset + CHUNK]
                self.content[offset : offset + CHUNK] = chunk
                self._write_to_file(offset, chunk)

    def _write_to_file(self, offset: int, data: bytes) -> None:
        if self.file is None:
            return
        try:
            self.file.seek(offset)
            while data:
                data = data[self.file.write(data) :]
        except OSError as problem:
            raise Fault(f"cannot write to {self.name}", problem.strerror or str(problem)) from None


@contextmanager
def open_disks(names: DiskNames, write: bool = False) -> Iterator[dict[str, DiskImage]]:
    """Open images, and give them by unit in the order in which they were named. Raise `DiskError`."""
    names = [names] if isinstance(names, str | os.PathLike) else names
    wanted = list(names.items()) if isinstance(names, Mapping) else [*map(unit_and_file, names)]
    named = [unit for unit, _ in wanted]
    disks: dict[str, DiskImage] = {}
    with ExitStack() as files:
        for unit, path in wanted:
            if unit and not any(unit in drive.units for drive in DRIVES):
                raise DiskError(
                    path, f"there is no unit `{unit}`", "the units are rk0 to rk7, and rl0 to rl3"
                )
            if unit in disks:
                raise DiskError(path, f"{unit} already holds {disks[unit].name}")
            image = _open_image(os.fspath(path), unit, write, files)
            free = (each for each in image.drive.units if each not in (*named, *disks))
            if not (unit := unit or next(free, "")):
                raise DiskError(path, f"every {image.drive.name} drive is taken")
            disks[unit] = image
        yield disks


def unit_and_file(name: FilePath) -> tuple[str, FilePath]:
    """Split UNIT=FILE. The unit is empty for a file alone."""
    found = re.fullmatch(r"([a-zA-Z]{2}\d+)=(.+)", name, re.DOTALL) if isinstance(name, str) else None
    return (found[1].lower(), found[2]) if found else ("", name)


def _open_image(path: str, unit: str, write: bool, files: ExitStack) -> DiskImage:
    try:
        status = os.stat(path)
        if not stat.S_ISREG(status.st_mode):
            raise DiskError(path, "a disk image must be an ordinary file")
        file = files.enter_context(FileIO(path, "r+" if write else "r"))
        if write:
            _lock(file, path)
        drive = _drive_for(path, unit, status.st_size, start=file.read(8))
        file.seek(0)
        content = file.readall()
    except OSError as problem:
        verb = "read and write" if write else "read"
        raise DiskError(path, f"cannot {verb} this disk image: {problem.strerror}") from None
    return DiskImage(path, drive, content, file if write else None)


def _lock(file: FileIO, path: str) -> None:
    """Take a lock that lasts until the file is closed or the process ends."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        raise DiskError(path, "this disk image is already in use for writing") from None


def _drive_for(path: str, unit: str, size: int, start: bytes) -> Drive:
    """Choose the drive that suits an image's size, among those that can be on `unit`."""
    for magic, packer in _PACKED.items():
        if start.startswith(magic):
            raise DiskError(path, f"this is a {packer} file, not a disk image", "unpack it first")
    possible = [drive for drive in DRIVES if not unit or unit in drive.units]
    for drive in possible:
        if _SHORTEST * drive.size <= size <= _LONGEST * drive.size:
            return drive
    sizes = ", ".join(f"an {drive.name} holds {drive.size:,}" for drive in possible)
    larger = [drive for drive in possible if drive.size > size]
    fault = "too long" if not larger else "too short" if larger == possible else "the wrong size"
    hint = f"if it only lacks unused sectors, `truncate -s {larger[0].size}` pads it" if larger else ""
    raise DiskError(
        path, f"this is {fault} for {unit or 'a disk image'}: it has {size:,} bytes, and {sizes}", hint
    )
