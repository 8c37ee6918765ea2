"""The engines: ways of driving a processor that differ in nothing but speed."""

from collections.abc import Callable
from typing import Literal, Protocol, TypeAlias

from pdp11.engines.python import PythonEngine
from pdp11.engines.step import StepEngine
from pdp11.processor import Processor

EngineName: TypeAlias = Literal["auto", "step", "python"]


class Engine(Protocol):
    name: str

    def run(self) -> None:
        """Run instructions until their count reaches the bus's deadline, which any of them may move."""


_ENGINES: dict[EngineName, Callable[[Processor], Engine]] = {
    "auto": PythonEngine,
    "step": StepEngine,
    "python": PythonEngine,
}


def make_engine(name: EngineName, processor: Processor) -> Engine:
    return _ENGINES[name](processor)
