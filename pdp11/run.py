"""Runs an image from start to stop, in one call."""

from collections.abc import Sequence
from pathlib import Path
from typing import BinaryIO, Literal

from pdp11.bare import Bare
from pdp11.engines import EngineName
from pdp11.image import Image
from pdp11.machine import Machine, Outcome
from pdp11.models import PDP_11_40, Model
from pdp11.unix.target import Unix

__all__ = ["Outcome", "run"]


def run(
    image: Image,
    *,
    target: Literal["unix", "bare"],
    model: Model = PDP_11_40,
    engine: EngineName = "auto",
    stdin: BinaryIO,
    stdout: BinaryIO,
    stderr: BinaryIO,
    arguments: Sequence[str] = (),
    root: Path = Path("."),
    max_steps: int | None = None,
) -> Outcome:
    """`stderr`, `root` and `arguments` (which begin with the program's name) matter only on `unix`."""
    if target == "bare":
        return Machine(image, Bare(stdin, stdout), model, engine).run(max_steps)
    with Unix(stdin, stdout, stderr, arguments, root) as unix:
        return Machine(image, unix, model, engine).run(max_steps)
