"""The user's cache on disk, with a folder for each kind of compiled code. Every failure is a cache miss."""

import os
import sys
from binascii import crc32
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from threading import get_ident

try:
    from _blake2 import blake2b as blake2b  # `hashlib` has the same function, but first loads OpenSSL
except ImportError:
    from hashlib import blake2b as blake2b

_CHECKSUM_SIZE = 32  # bytes of checksum, with which a file begins
_USUAL_LIMIT = 128  # megabytes, for all the folders together
_BLOCK = 4096  # bytes. A file is counted as whole blocks
_SLACK = 8  # trimming frees one part in so many of the limit, and is due again once that much is written
_LEDGER = "written"  # a file that grows by a byte for each block that any process writes

_is_off = ContextVar("is_off", default=False)


def is_off() -> bool:
    return _is_off.get() or os.environ.get("LIL_NO_CACHE", "") not in ("", "0")


@contextmanager
def turned_off(condition: bool = True) -> Iterator[None]:
    """Keep this thread from opening any cache, if `condition` holds."""
    token = _is_off.set(condition or _is_off.get())
    try:
        yield
    finally:
        _is_off.reset(token)


def stamp(path: str) -> str:
    """Return a text that changes whenever a file does, without reading the file."""
    status = os.stat(path)
    # Some installers give every file one mtime, but none can set the ctime.
    return f"{path!a} {status.st_size} {status.st_mtime_ns} {status.st_ctime_ns}"


class Cache:
    """One folder of the user's cache. `version` names it, and must change whenever the compiler does."""

    def __init__(self, version: str) -> None:
        self._version, self._folder = version, None if is_off() else _open_folder(version)

    @property
    def is_usable(self) -> bool:
        return self._folder is not None

    def get(self, name: str, key: str = "") -> bytes | None:
        """Return what was stored under this name and key, or None if it is absent or damaged."""
        if self._folder:
            path = f"{self._folder}{os.sep}{name}"
            with suppress(OSError), open(path, "rb", buffering=0) as file:
                whole = file.read()
                if whole[:_CHECKSUM_SIZE] == self._checksum(name, key, content := whole[_CHECKSUM_SIZE:]):
                    with suppress(OSError):
                        os.utime(path)  # which tells `_trim` that it is in use
                    return content
        return None

    def put(self, name: str, content: bytes, key: str = "") -> None:
        """Store `content` atomically, by writing a temporary file and renaming it."""
        if self._folder:
            temporary = self._folder / f"draft-{os.getpid()}-{get_ident()}"
            with suppress(OSError):
                try:
                    size = temporary.write_bytes(self._checksum(name, key, content) + content)
                    temporary.replace(self._folder / name)
                finally:
                    temporary.unlink(missing_ok=True)
                _account_for(size, self._folder.parent)

    def _checksum(self, name: str, key: str, content: bytes) -> bytes:
        # A CRC is enough to find damage, and much faster than the hash, which tells keys apart.
        summary = f"{self._version} {name} {key} {len(content)} {crc32(content)}"
        return blake2b(summary.encode(), digest_size=_CHECKSUM_SIZE).digest()


def home() -> Path:
    """Return the folder that holds all our caches, in the platform's usual place."""
    if os.path.isabs(chosen := os.environ.get("XDG_CACHE_HOME", "")):
        return Path(chosen, "lil-lisp")
    if sys.platform == "win32":
        return Path(os.environ.get("LOCALAPPDATA") or Path.home() / "AppData/Local", "lil-lisp", "Cache")
    return Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache") / "lil-lisp"


def _open_folder(version: str) -> Path | None:
    """Create the cache folder. Return None if another user could write there, since its code is run."""
    try:
        folder = home() / version
        folder.mkdir(0o700, parents=True, exist_ok=True)
        status = folder.stat()
    except (OSError, RuntimeError):
        return None
    private = sys.platform == "win32" or (status.st_uid == os.geteuid() and not status.st_mode & 0o022)
    return folder if private else None


def _blocks(size: int) -> int:
    return -(-size // _BLOCK)


def _account_for(size: int, root: Path) -> None:
    """Record that a file was written, and trim the caches if it is time to."""
    chosen = os.environ.get("LIL_CACHE_MB", "")
    limit = _blocks((int(chosen) if chosen.isdecimal() else _USUAL_LIMIT) << 20)
    try:
        with open(root / _LEDGER, "ab", buffering=0) as ledger:
            ledger.write(bytes(_blocks(size)))
            if ledger.tell() <= limit // _SLACK:
                return
        os.unlink(root / _LEDGER)
    except OSError:
        pass  # with no count to go by, trim every time
    _trim(root, limit - limit // _SLACK)


def _trim(root: Path, room: int) -> None:
    """Delete the least recently used files, of every version, until the rest fit in `room` blocks."""
    files = []
    for folder in list(os.scandir(root)):
        with suppress(OSError):
            for entry in list(os.scandir(folder)) if folder.is_dir(follow_symlinks=False) else ():
                with suppress(OSError):
                    status = entry.stat(follow_symlinks=False)
                    files.append((status.st_mtime_ns, entry.path, _blocks(status.st_size)))
    for _, path, blocks in sorted(files, reverse=True):
        room -= blocks
        if room < 0:
            with suppress(OSError):
                os.unlink(path)
                os.rmdir(os.path.dirname(path))  # which fails unless that was its last file
