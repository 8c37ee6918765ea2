"""Run the survey on an 11/20 with a converter that is written here."""

import sys
from pathlib import Path

import lil
from pdp11 import PDP_11_20, Bare, Device, Machine

HERE = Path(__file__).parent
CONTROL, RESULT = 0o176770, 0o176772
START, INTERRUPTS = 0o1, 0o100


class Converter(Device):
    """The control register's high byte chooses a channel: a level, a ramp or a square wave."""

    addresses = range(CONTROL, RESULT + 2)
    vector, priority = 0o130, 6

    def reset(self) -> None:
        self.control = self.conversions = 0

    def read(self, address: int) -> int:
        if address == CONTROL:
            return self.control
        phase = self.conversions % 16
        return [250, 10 * phase - 20, 500 if phase < 4 else -100][self.control >> 8] & 0o177777

    def write(self, address: int, size: object, value: int) -> None:
        self.control = value & ~START
        if value & START:
            self.bus.wake_after(200, self)

    def wake(self) -> None:
        self.conversions += 1
        if self.control & INTERRUPTS:
            self.bus.request(self)


program = lil.build(HERE / "survey.ppl", HERE / "sampler.ppl", HERE.parents[1] / "ppl" / "console.ppl")
machine = Machine(program.image, Bare(stdout=sys.stdout.buffer), PDP_11_20)
machine.attach(Converter())
machine.run()
