"""The engines: ways of driving a processor that differ in nothing but speed."""

from typing import Literal, Protocol, TypeAlias

from pdp11.engines.step import StepEngine
from pdp11.processor import Processor

EngineName: TypeAlias = Literal["auto", "step", "python"]


class Engine(Protocol):
    name: str

    def run(self) -> None:
        """Run instructions until their count reaches the bus's deadline, which any of them may move."""


def make_engine(name: EngineName, processor: Processor) -> Engine:
    return StepEngine(processor)
