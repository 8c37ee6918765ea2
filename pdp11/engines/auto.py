"""The `auto` engine: it hands over to a quicker one whenever the run has lasted long enough to repay that."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from pdp11.bus import NEVER
from pdp11.processor import Processor

if TYPE_CHECKING:
    from pdp11.engines import Engine, EngineName

SHORT_RUN = 5_000  # instructions, which take about as long to step as another engine does to start
LONG_RUN = 500_000  # and those after which the native engine is worth compiling from nothing


class AutoEngine:
    def __init__(self, processor: Processor, make: "Callable[[EngineName, Processor], Engine]") -> None:
        self._processor = processor
        self._make = make
        self._engine = make("step", processor)
        self._until = SHORT_RUN
        self.name = self._engine.name

    def run(self) -> None:
        bus = self._processor.bus
        if bus.instructions >= self._until:
            self._engine, self._until = self._next_engine()
            self.name = self._engine.name
        bus.deadline = min(bus.deadline, self._until)
        self._engine.run()

    def _next_engine(self) -> "tuple[Engine, int]":
        processor = self._processor
        try:
            from pdp11.engines.native.interpreter import is_started

            if processor.bus.instructions >= LONG_RUN or is_started():
                return self._make("native", processor), NEVER
            return self._make("python", processor), LONG_RUN
        except (ImportError, OSError):  # llvmlite is absent, or cannot load its library
            return self._make("python", processor), NEVER
