"""The `auto` engine: it steps while a run may yet be short, and then hands over to the quickest there is."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from pdp11.processor import Processor

if TYPE_CHECKING:
    from pdp11.engines import Engine

SHORT_RUN = 10_000  # instructions, which take about as long to step as another engine does to start


class AutoEngine:
    name = "step"  # that of the engine in charge

    def __init__(self, processor: Processor, make_quickest: "Callable[[Processor], Engine]") -> None:
        self._processor = processor
        self._make_quickest = make_quickest

    def run(self) -> None:
        processor = self._processor
        bus = processor.bus
        while bus.instructions < bus.deadline:
            if bus.instructions >= SHORT_RUN:
                processor.engine = self._make_quickest(processor)
                processor.engine.run()
                return
            processor.step()
