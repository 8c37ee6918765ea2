"""A whole computer: a processor, its memory and bus, an engine to drive them, and a target around them."""

from dataclasses import dataclass
from typing import Protocol

from pdp11.bus import NEVER, Bus
from pdp11.datapath import PC, get_psw
from pdp11.engines import EngineName, make_engine
from pdp11.image import Image
from pdp11.memory import Memory
from pdp11.models import PDP_11_40, Model
from pdp11.processor import Processor
from pdp11.stops import Fault, Reason, Stop


class Target(Protocol):
    """What a program runs on: the bare hardware, or an operating system that the host plays."""

    memory_size: int

    def start(self, processor: Processor, image: Image) -> None:
        """Make ready to run `image`, which is in memory."""


@dataclass(frozen=True)
class Outcome:
    stop: Reason
    status: int  # what a Unix program gave to `exit`, else 0
    instructions: int
    registers: tuple[int, ...]
    psw: int
    engine: str
    fault: str  # what went wrong and where, if anything did
    fault_address: int | None
    memory: bytes


class Machine:
    def __init__(
        self, image: Image, target: Target, model: Model = PDP_11_40, engine: EngineName = "auto"
    ) -> None:
        self.bus = Bus()
        self.memory = Memory(target.memory_size, self.bus)
        self.processor = Processor(model, self.memory)
        self.engine = make_engine(engine, self.processor)
        self._failure_to_start: Fault | None = None
        try:
            self._load(image)
            target.start(self.processor, image)
        except Fault as fault:
            self._failure_to_start = fault

    def run(self, max_steps: int | None = None) -> Outcome:
        """Go on from where the machine stands, for at most `max_steps` more instructions."""
        if self._failure_to_start:
            return self._outcome(self._failure_to_start)
        bus = self.bus
        limit = NEVER if max_steps is None else bus.instructions + max_steps
        try:
            while bus.instructions < limit:
                bus.ring_alarms()
                self.processor.take_interrupts()
                bus.deadline = min(limit, bus.next_alarm())
                self.engine.run()
        except Stop as stop:
            return self._outcome(stop)
        return self._outcome(Stop("limit"))

    def _load(self, image: Image) -> None:
        self.processor.registers[PC] = self.processor.instruction_address = image.entry
        for address, data in image.segments:
            if address + len(data) > self.memory.size:
                raise Fault("cannot start", f"the program does not fit below {self.memory.size:o}")
            self.memory.write_bytes(address, data)

    def _outcome(self, stop: Stop) -> Outcome:
        address = self.processor.instruction_address
        return Outcome(
            stop=stop.reason,
            status=stop.status,
            instructions=self.bus.instructions,
            registers=tuple(self.processor.registers),
            psw=get_psw(self.processor),
            engine=self.engine.name,
            fault=stop.sentence(address) if isinstance(stop, Fault) else "",
            fault_address=address if isinstance(stop, Fault) else None,
            memory=self.memory.read_bytes(0, self.memory.size),
        )
