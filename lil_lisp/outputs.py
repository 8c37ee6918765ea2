"""Make the bytes of output files, and write them so that a failure leaves the old ones as they were."""

import os
import secrets
import stat
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from lap.binary import Binary
from lap.diagnostics import error
from lap.formats import aout, deck, rel
from lap.formats.cursor import Unwritable
from lap.positions import whole_file


@contextmanager
def writing(name: str, format: str) -> Iterator[None]:
    """`name` is the input to blame if the format cannot hold it."""
    try:
        yield
    except Unwritable as problem:
        raise error(whole_file(name), f"cannot write this as `{format}`: {problem}") from None


def object_bytes(binary: Binary, format: str) -> bytes:
    with writing(binary.name, format):
        return {"rel": rel.write, "aout": aout.write_object, "deck": deck.write}[format](binary)


def write_files(contents: Mapping[Path, bytes], executable: Collection[Path] = ()) -> None:
    """Each is written beside its place, and none is moved there until all are whole."""
    drafts: dict[Path, Path] = {}
    path = Path()
    try:
        for path, content in contents.items():
            if path.exists() and not path.is_file():  # such as /dev/stdout, which must not be replaced
                path.write_bytes(content)
                continue
            real = Path(os.path.realpath(path))
            draft = drafts[real] = real.with_name(f".{real.name[:64]}.{secrets.token_hex(4)}")
            mode = 0o777 if path in executable else 0o666
            with os.fdopen(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb") as file:
                file.write(content)
            if real.exists() and path not in executable:
                draft.chmod(stat.S_IMODE(real.stat().st_mode))
        for path, draft in drafts.items():
            draft.replace(path)
    except BrokenPipeError:
        raise
    except OSError as problem:
        raise error(whole_file(str(path)), f"cannot write this file: {problem.strerror}") from None
    finally:
        for draft in drafts.values():
            with suppress(OSError):
                draft.unlink()
