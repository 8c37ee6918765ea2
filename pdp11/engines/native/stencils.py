"""Stencils: pieces of machine code with holes, which `blocks` copies and patches.

LLVM compiles each once, with an undefined symbol for each hole, and the relocations say where the holes
are. Only the relocations of x86-64 in ELF are understood, so other hosts have no stencils.
"""

import marshal
from collections.abc import Callable
from importlib import import_module
from threading import Lock
from typing import TYPE_CHECKING

from pdp11.engines.native import elf
from pdp11.engines.native.cache import Cache
from pdp11.engines.native.host import Host, this_host
from pdp11.models import Model
from pdp11.named_tuples import NamedTuple

if TYPE_CHECKING:
    from pdp11.engines.native.background import Job

# The holes for values. The first six are about the instruction, or the first of a block.
VALUES = (
    "pc",  # its virtual address
    "place",  # its physical address
    "instruction",  # its first word
    *(f"r{number}" for number in range(3)),  # where in the frame the registers of its shape are
    "length",  # of a block, in instructions
    "size",  # of a block, in bytes
)
# The holes for jumps: to the next instruction, to a branch's target, and to the side exit.
JUMPS = "next", "taken", "exit"
# The stencils that are no instruction: a block's entry, its refusal to be entered, a jump, and a side exit.
GLUE = "enter", "decline", "go_to", "interpret"

_RELATIVE, _ABSOLUTE = (2, 4), (10, 11)  # the kinds of relocation that fill 32 bits
_JMP, _JMP_SIZE = 0xE9, 5

Hole = tuple[str, int, int]  # a name, a position, and what to add to the value


class Stencil(NamedTuple):
    code: bytes
    values: list[Hole]
    jumps: list[Hole]
    successors: set[str]  # those of `JUMPS` that it may go to


NO_STENCIL = Stencil(b"", [], [], set())


def cut_stencil(image: bytes) -> Stencil | None:
    """Make a stencil of an object, if its relocations allow. A last jump to `next` is dropped."""
    if not (contents := elf.read(image)):
        return None
    code, relocations = contents
    holes: dict[bool, list[Hole]] = {False: [], True: []}
    for position, kind, name, addend in relocations:
        if name not in (JUMPS if kind in _RELATIVE else VALUES if kind in _ABSOLUTE else ()):
            return None
        holes[name in JUMPS].append((name, position, addend))
    successors = {name for name, _, _ in holes[True]}
    if (last := ("next", len(code) - 4, -4)) in holes[True] and code[-_JMP_SIZE] == _JMP:
        holes[True].remove(last)
        code = code[:-_JMP_SIZE]
    return Stencil(code, holes[False], holes[True], successors)


class Stencils:
    """The stencils of one model. They are loaded from the cache, or compiled, on demand."""

    def __init__(
        self, model: Model, is_mapped: bool, name: str, compile: Callable[[str, bool], bytes]
    ) -> None:
        self.are_supported = this_host() == Host("linux", "x86_64")
        self._model, self._is_mapped, self._name, self._compile = model, is_mapped, name, compile
        self._cache, self._lock = Cache(), Lock()
        self._loaded: dict[int | str, Stencil] = {}
        self._jobs: dict[int | str, Job] = {}

    def get(self, key: int | str, compiles: bool, in_background: bool) -> Stencil | None:
        """Return the stencil of a shape, or a piece of `GLUE`. Return None if it is not ready yet."""
        if key not in self._loaded:
            with self._lock:
                if (content := self._fetch(key, compiles, in_background)) is None:
                    return None
                self._loaded[key] = Stencil(*marshal.loads(content)) if content else NO_STENCIL
        return self._loaded[key]

    def _fetch(self, key: int | str, compiles: bool, in_background: bool) -> bytes | None:
        if job := self._jobs.get(key):
            return (self._jobs.pop(key).result() or b"") if job.done.is_set() else None
        file = f"stencil-{self._name}-{key}"
        if (content := self._cache.get(file)) is not None or not compiles:
            return content

        def write() -> str:
            writer = import_module("pdp11.engines.native.stencil_writer")
            return writer.write_stencil(key, self._model, self._is_mapped)

        def compile(text: str) -> bytes:
            stencil = cut_stencil(self._compile(text, True))
            content = marshal.dumps(tuple(stencil)) if stencil else b""
            self._cache.put(file, content)
            return content

        if not in_background:
            return compile(write())
        from pdp11.engines.native.background import Job

        self._jobs[key] = Job(write, compile, is_urgent=False)
        return None
