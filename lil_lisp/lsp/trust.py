"""Decide whose macros may run, from the user's own configuration file.

The editor is not asked, because editors take settings from files in the project that they have opened.
"""

import os
import tomllib
from pathlib import Path

from pdp11.records import record


@record(frozen=True)
class Trust:
    file: Path
    folders: tuple[Path, ...] = ()
    problems: tuple[str, ...] = ()  # with the file

    def covers(self, source: Path) -> bool:
        """Tell whether a source's code may run. A link must be trusted where it is, and where it leads."""
        return all(map(self.covers_folder, homes_of(source)))

    def covers_folder(self, folder: Path) -> bool:
        return any(map(folder.is_relative_to, self.folders))


def homes_of(source: Path) -> tuple[Path, Path]:
    return _real(source.parent), _real(source).parent


def configuration_file() -> Path:
    chosen = os.environ.get("XDG_CONFIG_HOME", "")
    return Path(chosen if os.path.isabs(chosen) else os.path.expanduser("~/.config"), "lil-lisp", "lsp.toml")


def read_trust() -> Trust:
    """Read the configuration. Whatever is wrong in it trusts nothing."""
    file = configuration_file()
    try:
        entries = tomllib.loads(file.read_text("utf-8-sig")).get("trusted", [])
        os.fsencode(repr(entries))  # a name that the locale cannot spell is no folder
    except (FileNotFoundError, NotADirectoryError):
        return Trust(file)
    except (OSError, ValueError, RecursionError) as problem:
        return Trust(file, problems=(f"{file}: cannot read this as TOML in UTF-8: {problem}",))
    if not isinstance(entries, list) or not all(isinstance(x, str) and "\0" not in x for x in entries):
        return Trust(file, problems=(f'{file}: `trusted` is a list of folders, such as ["~/pdp11"]',))
    folders, problems = [], []
    for entry in entries:
        folder = Path(os.path.expanduser(entry))
        if not folder.is_absolute():
            problems.append(f"{file}: {entry!r} is ignored, because it does not start with / or ~")
        elif any(each.is_relative_to(_real(folder)) for each in (_real(file), _real(file.parent))):
            problems.append(f"{file}: {entry!r} is ignored, because a folder cannot trust itself")
        else:
            folders.append(_real(folder))
    return Trust(file, tuple(folders), tuple(problems))


def _real(path: Path) -> Path:
    return Path(os.path.realpath(path))
