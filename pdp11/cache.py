"""Keeps compiled code on disk between runs. Whatever goes wrong with it, the code is just compiled again."""

import os
import sys
from contextlib import suppress
from hashlib import blake2b
from pathlib import Path
from threading import get_ident

_SEAL = 32  # bytes of checksum, with which a file begins


class Cache:
    """One folder of the user's cache. `edition` names it, and changes with whatever compiles the code."""

    def __init__(self, edition: str) -> None:
        self._edition, self._folder = edition, _open_folder(edition)

    def get(self, name: str, key: str = "") -> bytes | None:
        """What was put under this name with this key, if it is still there and whole."""
        if self._folder:
            with suppress(OSError), open(os.path.join(self._folder, name), "rb") as file:
                seal, content = file.read(_SEAL), file.read()
                if seal == self._seal(name, key, content):
                    return content
        return None

    def put(self, name: str, content: bytes, key: str = "") -> None:
        if self._folder:
            draft = self._folder / f"draft-{os.getpid()}-{get_ident()}"
            with suppress(OSError):
                try:
                    draft.write_bytes(self._seal(name, key, content) + content)
                    draft.replace(self._folder / name)
                finally:
                    draft.unlink(missing_ok=True)

    def _seal(self, name: str, key: str, content: bytes) -> bytes:
        return blake2b(f"{self._edition} {name} {key} ".encode() + content, digest_size=_SEAL).digest()


def _open_folder(edition: str) -> Path | None:
    """What is in it will be run, so nobody else may be able to write there."""
    try:
        home = Path(os.environ.get("XDG_CACHE_HOME", ""))
        folder = (home if home.is_absolute() else Path.home() / ".cache") / "lil-lisp" / edition
        folder.mkdir(0o700, parents=True, exist_ok=True)
        status = folder.stat()
    except (OSError, RuntimeError):
        return None
    private = sys.platform == "win32" or (status.st_uid == os.geteuid() and not status.st_mode & 0o022)
    return folder if private else None
