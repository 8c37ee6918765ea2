"""The part of the user's cache that holds the results of builds."""

import os
import sys
from collections.abc import Iterator
from functools import cache

import hy

from pdp11.cache import Cache, blake2b, stamp

_ROOT = os.path.dirname(os.path.dirname(__file__))
# What could change the code, once macros have been expanded, or the assembled run-time library.
_PACKAGES = ("pdp11", "lap", "lil_lisp")
_IRRELEVANT = {
    "__pycache__",
    "engines",
    "systems",
    "booting",
    "devices",
    "bell",
    "ppl",
    "live",
    "commands",
    "debug",
    "explore",
    "lsp",
    "library",
}


def build_cache() -> Cache:
    return Cache(_version())


def digest(content: bytes) -> str:
    return blake2b(content, digest_size=20).hexdigest()


@cache
def _version() -> str:
    """Name the cache after Python, Hy and our own source, so that no other compiler's results are seen."""
    sources = sorted(path for package in _PACKAGES for path in _sources_in(os.path.join(_ROOT, package)))
    stamps = "\n".join([sys.version, hy.__version__, *map(stamp, sources)])
    return f"builds-{digest(stamps.encode())[:16]}"


def _sources_in(folder: str) -> Iterator[str]:
    for entry in list(os.scandir(folder)):
        if entry.name.endswith(".py"):
            yield entry.path
        elif entry.is_dir() and entry.name not in _IRRELEVANT:
            yield from _sources_in(entry.path)
