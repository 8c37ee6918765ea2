"""The run-time library: LAP sources, each assembled only when a program needs one of its names."""

import os
import pickle
import re
from collections.abc import Mapping
from functools import cache, lru_cache, partial

from lap.binary import Binary
from lap.link.resolution import Member
from lap.syntax.log import Log
from lap.syntax.sources import source_from_text
from lil_lisp.build_cache import build_cache, digest
from pdp11.models import Feature, Model

_BASED_ON = {"v7": "unix"}
_FOLDER = os.path.dirname(__file__)
_EXPORTS = re.compile(r"^\(entry ([^)]*)\)|^\(function (\S+)", re.MULTILINE)


def library(target: str, cpu: Model) -> list[Member]:
    """List the run-time library's members for a target and a CPU.

    A target's own file replaces a common one of that name, and `NAME.eis.lap` replaces `NAME.lap`.
    """
    return list(_members(target, cpu))


@lru_cache(maxsize=64)
def _members(target: str, cpu: Model) -> list[Member]:
    return [Member(_exports(file), partial(_assembled, file, cpu)) for file in _files(target, cpu).values()]


def _files(target: str, cpu: Model) -> dict[str, str]:
    """Choose a file, named as from this folder, for each member."""
    files = {}
    for folder in "arithmetic", "common", _BASED_ON.get(target, target), target:
        for name in sorted(os.listdir(os.path.join(_FOLDER, folder)), reverse=True):
            if name.endswith(".lap") and (not name.endswith(".eis.lap") or cpu.has(Feature.EIS)):
                files[name.partition(".")[0]] = f"{folder}/{name}"
    return files


def line_end(target: str, cpu: Model) -> str:
    """Return what ends a line on a target, as its library has it."""
    [data] = (each for each in _assembled(_files(target, cpu)["line-end"], cpu).segments if each.content)
    return data.content.rstrip(b"\0").decode()


def start_up(target: str, cpu: Model) -> Binary:
    """The code that calls `_main`."""
    own = f"start/{_BASED_ON.get(target, target)}.lap"
    return _assembled(own if os.path.exists(os.path.join(_FOLDER, own)) else "start/standalone.lap", cpu)


def start_up_piece(name: str, cpu: Model, equates: Mapping[str, int | str]) -> Binary:
    """Assemble a piece of start-up code, with a field for each name that it leaves open."""
    ending = "".join(f"(equ {name} {field})\n" for name, field in equates.items())
    return _assembled(f"start/{name}.lap", cpu, ending)


def _text_of(file: str) -> str:
    with open(os.path.join(_FOLDER, file), "rb", buffering=0) as stream:
        return stream.read().decode()


@cache
def _exports(file: str) -> tuple[str, ...]:
    """Find the names that a file exports, without assembling it."""
    return tuple(name for found in _EXPORTS.findall(_text_of(file)) for name in "".join(found).split())


@lru_cache(maxsize=1024)
def _assembled(file: str, cpu: Model, ending: str = "") -> Binary:
    # The name leaves out where we are installed, so that a build gives the same bytes anywhere.
    source = source_from_text(f"runtime/{file}", _text_of(file) + ending)
    kept, name = build_cache(), digest(f"{source.name} {cpu} {source.text}".encode())
    if content := kept.get(name):
        return pickle.loads(content)
    from lap.asm.assembler import assemble, read_lap

    log = Log()
    binary = assemble(read_lap(source, log), source, cpu, log)
    kept.put(name, pickle.dumps(binary))
    return binary
