"""The part of the user's cache that holds machine code."""

import os
import sys
import sysconfig
from functools import cache
from hashlib import blake2b
from pathlib import Path

import llvmlite

import pdp11.cache

_PACKAGE = Path(__file__).parents[2]


class Cache(pdp11.cache.Cache):
    def __init__(self) -> None:
        super().__init__(_edition())


@cache
def _edition() -> str:
    """It changes with anything that could change the code: the host, LLVM, or our own source."""
    host = sysconfig.get_platform() if sys.platform == "win32" else f"{sys.platform}-{os.uname().machine}"
    digest = blake2b(llvmlite.__version__.encode(), digest_size=8)
    for folder in "", "devices", "translation", "engines/native":
        for source in sorted((_PACKAGE / folder).glob("*.py")):
            digest.update(source.read_bytes())
    return f"{host}-{digest.hexdigest()}"
