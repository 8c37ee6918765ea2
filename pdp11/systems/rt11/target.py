"""The public interface of the `rt11` target."""

import os
from collections.abc import Sequence
from pathlib import Path

from pdp11.image import Image
from pdp11.processor import Processor
from pdp11.records import record
from pdp11.semantics import TRAP_INSTRUCTIONS
from pdp11.systems.bare import Bare
from pdp11.systems.rt11.console import Console
from pdp11.systems.rt11.job import Job
from pdp11.systems.rt11.monitor import Monitor

_EMT_VECTOR = TRAP_INSTRUCTIONS["emt"].vector


@record
class Rt11(Bare):
    """The bare machine, with the host as its monitor."""

    arguments: Sequence[str] = ()  # after the program's name
    root: Path = Path()  # DK: and SY:
    file: Path | None = None  # the program's own, from which it may read overlays

    def start(self, processor: Processor, image: Image) -> None:
        super().start(processor, image)
        job = Job(processor)
        arguments = [os.fsencode(argument) for argument in self.arguments]
        monitor = Monitor(job, Console(job, self.stdin, self.stdout), self.root, arguments)
        monitor.start(max((at + len(content) for at, content in image.segments), default=0), self.file)
        if not job.word(_EMT_VECTOR):  # a program may bring its own handler
            processor.served[_EMT_VECTOR] = monitor.serve
