"""The `step` engine: one instruction at a time. The others must match it exactly."""

from pdp11.processor import Processor


class StepEngine:
    name = "step"

    def __init__(self, processor: Processor) -> None:
        self._processor = processor

    def run(self) -> None:
        bus, step = self._processor.bus, self._processor.step
        while bus.instructions < bus.deadline:
            step()
