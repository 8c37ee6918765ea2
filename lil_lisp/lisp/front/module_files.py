"""Find the file of a module: beside its user, then in each -I folder, then in our library."""

import os
import re
from collections.abc import Sequence
from functools import cache, cached_property, lru_cache
from pathlib import Path

from lap.syntax.diagnostics import error
from lap.syntax.positions import Position, Source
from lap.syntax.sources import read_source
from lap.syntax.spelling import suggestion
from pdp11.records import record, replace

LIBRARY_FOLDER = Path(__file__).parents[2] / "library"
LIBRARY_PREFIX = "lil/"  # `lil/strings` is ours, whatever files the program has


@record(frozen=True)
class ModuleFile:
    path: Path
    is_library: bool = False

    @cached_property
    def identity(self) -> str:
        """What is the same however the file was reached."""
        return os.path.realpath(self.path)

    @property
    def module_name(self) -> str:
        if not self.is_library:
            return self.path.stem.lower()
        return LIBRARY_PREFIX + self.path.relative_to(LIBRARY_FOLDER).with_suffix("").as_posix()

    def read(self, named_at: Position) -> Source:
        source = read_source(self.path, named_at)
        if not self.is_library:
            return source
        # The name leaves out where we are installed, so that a build gives the same bytes anywhere.
        return replace(source, name=self.path.relative_to(LIBRARY_FOLDER.parent).as_posix())


@cache
def library_index() -> dict[str, str]:
    """Map each name that the library provides to its module, without compiling any."""
    return {
        name: path.stem
        for path in sorted(LIBRARY_FOLDER.glob("*.lil"), reverse=True)
        for names in re.findall(
            r"^\(provide ([^)]*)\)", re.sub(";.*", "", path.read_text("utf-8")), re.MULTILINE
        )
        for name in names.split()
    }


@lru_cache(maxsize=256)
def _in_library(name: str) -> list[ModuleFile]:
    path = LIBRARY_FOLDER / f"{name}.lil"
    is_ours = path.is_relative_to(LIBRARY_FOLDER) and os.path.isfile(path)
    return [ModuleFile(path, is_library=True)] if is_ours else []


def find_module(name: str, position: Position, folders: Sequence[Path]) -> ModuleFile:
    """Search `folders`, and then the library, for the module that is named at `position`."""
    if name.lower().startswith(LIBRARY_PREFIX):
        name, folders = name[len(LIBRARY_PREFIX) :], []
    files = [ModuleFile(folder / f"{each}.lil") for folder in folders for each in (name, name.lower())]
    found = [each for each in files if os.path.isfile(each.path)] + _in_library(name.lower())
    if not found:
        known = [path.stem for folder in (*folders, LIBRARY_FOLDER) for path in folder.glob("*.lil")]
        hint = suggestion(name.lower(), known) or "-I names another folder to look in"
        note = f"there is no {name}.lil in {''.join(f'{folder} or ' for folder in folders)}the library"
        raise error(position, f"cannot find the module `{name}`", hint, [note])
    if len(found) == 1:
        return found[0]
    # A program called strings.lil that uses `strings` does not mean itself.
    user = os.path.realpath(position.source.name)
    return next((each for each in found if each.identity != user), found[0])
