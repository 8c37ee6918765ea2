"""Supply one analysis with its sources: the editor's buffers where it has them, and otherwise the disk's."""

import os
from collections.abc import Mapping
from pathlib import Path

from lap.asm.reading import is_source_form
from lap.syntax.diagnostics import error
from lap.syntax.positions import Position, Source, whole_file
from lap.syntax.sources import read_file, source_from_bytes, source_from_text
from lil_lisp.lsp.recovery import Repair, repaired, repaired_bell
from lil_lisp.lsp.text import PACKAGE, Text
from lil_lisp.lsp.trust import Trust, homes_of


class Untrusted(BaseException):
    """Ends an analysis that may run macros, before it reads a file from the untrusted folder `args[0]`."""


def is_ours(path: Path) -> bool:
    return path.is_relative_to(PACKAGE)


def current_text(
    path: Path, buffers: Mapping[Path, str], charset: str, named_at: Position | None = None
) -> str:
    if (buffer := buffers.get(Path(os.path.realpath(path)))) is not None:
        return source_from_text(str(path), buffer).text
    if os.path.exists(path) and not os.path.isfile(path):  # reading a pipe or a terminal might never end
        raise error(named_at or whole_file(str(path)), f"cannot read {path}: it is not a regular file")
    return source_from_bytes(str(path), read_file(path, named_at), charset).text


class Files:
    """The files that one analysis has read, by their real paths."""

    def __init__(self, root: Path, buffers: Mapping[Path, str], charset: str, trust: Trust | None) -> None:
        """With `trust`, macros will run, so every file must be one that it covers."""
        self.root, self.buffers, self.charset, self.trust = root, buffers, charset, trust
        self.repairs: dict[Path, Repair] = {}
        self._texts: dict[Path, Text] = {}

    def read(self, path: Path, named_at: Position | None = None) -> bytes:
        if "\0" in str(path):
            return read_file(path, named_at)  # which reports it
        real = Path(os.path.realpath(path))
        if is_ours(real) and path != self.root:
            return read_file(path, named_at)  # never a buffer, since the library's macros always run
        content = current_text(path, self.buffers, self.charset, named_at)
        if self.trust and not self.trust.covers(path):
            raise Untrusted(next(each for each in homes_of(path) if not self.trust.covers_folder(each)))
        suffix = self.root.suffix.lower()
        if suffix == ".lil" or (suffix == ".lap" and not is_source_form(Source("", content))):
            self.repairs[real] = repaired(str(path), content, self.charset, self.trust is not None)
        elif suffix == ".l":
            self.repairs[real] = repaired_bell(str(path), content)
        else:
            self.repairs[real] = Repair(content)
        return self.repairs[real].content.encode(errors="replace")

    def text_of(self, path: Path) -> Text:
        """Return a file's text as the compiler saw it."""
        if path not in self._texts:
            self._texts[path] = Text(self.repairs[path].content if path in self.repairs else "")
        return self._texts[path]
