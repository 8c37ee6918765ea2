"""The targets that a program can be built for, and the output formats."""

from collections.abc import Callable
from pathlib import PurePath

from lap import formats
from lap.link.placement import LoadArea
from lap.linked import Linked
from pdp11.records import record

UNIXES = {"unix": 6, "v7": 7}  # each with its edition
TARGETS = {
    # Unix gives the stack the last page to itself.
    **dict.fromkeys(UNIXES, LoadArea(base=0, top=0o160000, starts_at_base=True, loads_bss=False)),
    "bare": LoadArea(top=formats.tape.LOADERS, may_slide=True),
    # The monitor lies above, wherever the machine's memory ends, so the stack goes with the program.
    "rt11": LoadArea(top=0o140000, may_slide=True, stack_size=0o20000),
    "bk": LoadArea(top=0o40000, starts_at_base=True),
}


@record(frozen=True)
class ImageFormat:
    write: Callable[[Linked, str], bytes]  # given the program and its target
    implies: str | None
    suits_unix: bool = False


IMAGE_FORMATS = {
    "aout": ImageFormat(lambda linked, target: formats.aout.write_executable(linked, target), None, True),
    "lda": ImageFormat(lambda linked, _: formats.tape.write(linked), "bare"),
    "load": ImageFormat(lambda linked, _: formats.load.write(linked), "bare"),
    "raw": ImageFormat(lambda linked, _: formats.memory_images.write_raw(linked), "bare", True),
    "sav": ImageFormat(lambda linked, _: formats.memory_images.write_sav(linked), "rt11"),
    "bk": ImageFormat(lambda linked, _: formats.memory_images.write_bk(linked), "bk"),
    "simh": ImageFormat(lambda linked, _: formats.deposits.write_simh(linked), "bare"),
    "odt": ImageFormat(lambda linked, _: formats.deposits.write_odt(linked), "bare"),
    "macro11": ImageFormat(lambda linked, _: formats.macro11.write(linked), "bare", True),
}
OBJECT_FORMATS = {"rel": ".rel", "aout": ".o", "deck": ".deck", "obj": ".obj"}  # each with its suffix
FORMATS = (*IMAGE_FORMATS, "rel", "deck", "obj")

_SUFFIXES = {
    ".o": "aout",
    ".rel": "rel",
    ".deck": "deck",
    ".obj": "obj",
    ".load": "load",
    ".lda": "lda",
    ".ptap": "lda",
    ".sav": "sav",
    ".mac": "macro11",
}


def format_for(path: PurePath, default: str) -> str:
    """Choose an output format from a file's suffix."""
    if path.suffix.lower() == ".bin":
        raise ValueError(
            f"{path.name} could be a tape, a raw image or a BK file: choose `lda`, `raw` or `bk`"
        )
    return _SUFFIXES.get(path.suffix.lower(), default)
