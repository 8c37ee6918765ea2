"""Import our own modules quickly, and keep their bytecode in the user's cache where Python cannot keep it.

No installer compiles Hy, so from a read-only install every run would spend seconds on the standard macros.
And a build imports over 200 small modules, so the usual case has short cuts past Python's general search.
"""

import marshal
import os
import sys
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import MAGIC_NUMBER, cache_from_source
from types import CodeType, ModuleType
from typing import Any

from pdp11.cache import Cache, is_off, stamp

_PACKAGES = ("pdp11", "lap", "lil_lisp", "lil", "lil_macros")
_ENTRY_POINTS = ("lil_lisp.commands", "lil_lisp.commands.lc")  # which come before any `--no-cache` is seen


class _Finder:
    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name.partition(".")[0] not in _PACKAGES or name in _ENTRY_POINTS:
            return None
        if path and (spec := _spec_in(path[0], name)):
            return spec
        spec = PathFinder.find_spec(name, path, target)
        if not (spec and spec.origin and type(spec.loader) is SourceFileLoader):
            return None
        spec.loader = _Loader(name, spec.origin)
        return spec


def install() -> None:
    sys.meta_path.insert(sys.meta_path.index(PathFinder), _Finder())


def _spec_in(folder: str, name: str) -> ModuleSpec | None:
    """Find a module or a package that is written in Python."""
    stem = f"{folder}{os.sep}{name.rpartition('.')[2]}"
    for file, locations in (f"{stem}.py", None), (f"{stem}{os.sep}__init__.py", [stem]):
        if os.access(file, os.F_OK):
            spec = ModuleSpec(name, loader := _Loader(name, file), origin=file)
            spec.has_location, spec.cached, spec.submodule_search_locations = True, loader.cached, locations
            return spec
    return None


class _Loader(SourceFileLoader):
    def __init__(self, name: str, path: str) -> None:
        super().__init__(name, path)
        folder, _, file = path.rpartition(os.sep)
        self.cached = file.partition(".")[0].join(_around_bytecode_name(folder))
        self._key = ""  # of the module in our cache, if that is where its bytecode belongs

    def get_code(self, name: str) -> CodeType | None:
        return self._kept_by_python() or self._kept_by_us() or super().get_code(name)

    def source_to_code(self, *arguments: Any, **options: Any) -> CodeType:  # type: ignore[override]
        """Compile a module. Python calls this only when it has no bytecode of its own."""
        code = super().source_to_code(*arguments, **options)
        if self._key:
            _cache().put(self.name, marshal.dumps(code), self._key)
        return code

    def _kept_by_python(self) -> CodeType | None:
        """Load a .pyc file of the usual kind, whose header (PEP 552) has its source's time and size."""
        with suppress(OSError), open(self.cached, "rb", buffering=0) as file:
            source, content = os.stat(self.path), file.read()
            header = MAGIC_NUMBER + (int(source.st_mtime) % 2**32 << 32 | source.st_size << 64).to_bytes(
                12, "little"
            )
            if content.startswith(header):
                code = marshal.loads(content[len(header) :])
                return code if code.co_filename == self.path else None  # Python mends one that has been moved
        return None

    def _kept_by_us(self) -> CodeType | None:
        if is_off() or not (sys.dont_write_bytecode or _is_read_only(os.path.dirname(self.cached))):
            return None
        self._key = _key_for(self.path)
        content = _cache().get(self.name, self._key)
        return marshal.loads(content) if content else None


@cache
def _around_bytecode_name(folder: str) -> list[str]:
    """Return what comes before and after a module's name, in the path of its .pyc file."""
    return cache_from_source(f"{folder}{os.sep}\0.py").split("\0")


@cache
def _is_read_only(folder: str) -> bool:
    return not os.access(folder if os.path.exists(folder) else os.path.dirname(folder), os.W_OK)


def _key_for(path: str) -> str:
    """Say what bytecode depends on. For Hy, that includes Hy's version and the macros in the files nearby."""
    if not path.endswith(".hy"):
        return stamp(path)
    siblings = [each.path for each in os.scandir(os.path.dirname(path)) if each.name.endswith(".hy")]
    return " ".join([sys.modules["hy"].__version__, *map(stamp, sorted(siblings))])


@cache
def _cache() -> Cache:
    return Cache(f"{sys.implementation.cache_tag}-{MAGIC_NUMBER.hex()}-O{sys.flags.optimize}")
