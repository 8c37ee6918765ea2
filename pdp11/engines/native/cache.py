"""Keeps compiled code on disk between runs. Whatever goes wrong with it, the code is just compiled again."""

import os
import sys
import sysconfig
from contextlib import suppress
from functools import cache
from hashlib import blake2b
from pathlib import Path
from threading import get_ident

import llvmlite

_PACKAGE = Path(__file__).parents[2]
_SEAL = 32  # bytes of checksum, with which a file begins


class Cache:
    def __init__(self) -> None:
        self._folder = _open_folder()

    def get(self, name: str, key: str = "") -> bytes | None:
        """What was put under this name with this key, if it is still there and whole."""
        if self._folder:
            with suppress(OSError), open(os.path.join(self._folder, name), "rb") as file:
                seal, content = file.read(_SEAL), file.read()
                if seal == _seal(name, key, content):
                    return content
        return None

    def put(self, name: str, content: bytes, key: str = "") -> None:
        if self._folder:
            draft = self._folder / f"draft-{os.getpid()}-{get_ident()}"
            with suppress(OSError):
                try:
                    draft.write_bytes(_seal(name, key, content) + content)
                    draft.replace(self._folder / name)
                finally:
                    draft.unlink(missing_ok=True)


def _seal(name: str, key: str, content: bytes) -> bytes:
    return blake2b(f"{_edition()} {name} {key} ".encode() + content, digest_size=_SEAL).digest()


def _open_folder() -> Path | None:
    """What is in it will be run, so nobody else may be able to write there."""
    try:
        home = Path(os.environ.get("XDG_CACHE_HOME", ""))
        folder = (home if home.is_absolute() else Path.home() / ".cache") / "lil-lisp" / _edition()
        folder.mkdir(0o700, parents=True, exist_ok=True)
        status = folder.stat()
    except (OSError, RuntimeError):
        return None
    private = sys.platform == "win32" or (status.st_uid == os.geteuid() and not status.st_mode & 0o022)
    return folder if private else None


@cache
def _edition() -> str:
    """It changes with anything that could change the code: the host, LLVM, or our own source."""
    host = sysconfig.get_platform() if sys.platform == "win32" else f"{sys.platform}-{os.uname().machine}"
    digest = blake2b(llvmlite.__version__.encode(), digest_size=8)
    for folder in "", "devices", "translation", "engines/native":
        for source in sorted((_PACKAGE / folder).glob("*.py")):
            digest.update(source.read_bytes())
    return f"{host}-{digest.hexdigest()}"
