"""The part of the user's cache that holds machine code."""

from functools import cache
from hashlib import blake2b
from pathlib import Path

import llvmlite

import pdp11.cache
from pdp11.engines.native.host import this_host

PACKAGE = Path(__file__).parents[2]


class Cache(pdp11.cache.Cache):
    def __init__(self) -> None:
        super().__init__(_version())


@cache
def _version() -> str:
    """Name the cache after everything that could change the code: the host, LLVM and our own source."""
    digest = blake2b(llvmlite.__version__.encode(), digest_size=8)
    for folder in "", "devices", "devices/disks", "fp11", "engines/translation", "engines/native":
        for source in sorted((PACKAGE / folder).glob("*.py")):
            digest.update(source.read_bytes())
    return f"{this_host()}-{digest.hexdigest()}"
