"""A whole computer: a processor, its memory and bus, an engine to run it, and a target system."""

from collections.abc import Callable
from typing import Any, Protocol

from pdp11.bus import NEVER, Bus, BusError, Device
from pdp11.datapath import D_SPACE, PC, WORD, get_psw, set_psw
from pdp11.disassembler import disassemble
from pdp11.engines import Engine, EngineName, make_engine
from pdp11.engines.auto import run_to
from pdp11.image import Image
from pdp11.memory import Memory
from pdp11.models import PDP_11_40, UNMAPPED_MEMORY, Model
from pdp11.processor import Processor
from pdp11.records import record, replace
from pdp11.stops import Fault, Reason, Stop


class Target(Protocol):
    """The system that a program runs on: the bare hardware, or an emulated operating system."""

    memory_size: int  # the usual 56K stands for whatever the model has

    def start(self, processor: Processor, image: Image) -> None:
        """Attach devices and set up the processor to run `image`, which is already in memory."""


@record(frozen=True)
class Outcome:
    """Why a run stopped, and the state of the machine at that point."""

    stop: Reason
    status: int  # what a Unix program gave to `exit`, else 0
    instructions: int
    registers: tuple[int, ...]
    psw: int
    engine: str
    fault: str  # what went wrong and where, if anything did
    fault_address: int | None
    memory: bytes


@record(frozen=True)
class Snapshot:
    """A saved state, which only the machine that made it can restore."""

    _processor: Processor
    _state: tuple[int, ...]
    _memory: bytes
    _bus: Any
    _paused_at: tuple[int, int] | None
    _last_stop: Stop | None


class Machine:
    """An emulated PDP-11 with a program loaded. `docs/machine.md` describes its interface."""

    def __init__(
        self,
        image: Image,
        target: Target,
        model: Model = PDP_11_40,
        engine: EngineName | Callable[[Processor], Engine] = "auto",
    ) -> None:
        self.bus = Bus()
        self.bus.master = _make_processor(model, target, self.bus)
        self.breakpoints: set[int] = set()
        self.trace: Callable[[Machine], None] | None = None  # called before each instruction
        self._make_engine = engine
        self._paused_at: tuple[int, int] | None = None  # the count and the PC at the last breakpoint
        self._last_stop: Stop | None = None  # set if the run cannot be resumed
        try:
            self.processor.load_image(image)
            target.start(self.processor, image)
        except Fault as fault:
            self._last_stop = fault

    # Its parts. Under Unix, these are the running process's.

    @property
    def processor(self) -> Processor:
        return self.bus.master

    @property
    def memory(self) -> Memory:
        return self.processor.memory

    @property
    def engine(self) -> Engine:
        processor, make = self.processor, self._make_engine
        if processor.engine is None:
            processor.engine = make(processor) if callable(make) else make_engine(make, processor)
        return processor.engine

    @property
    def registers(self) -> list[int]:
        return self.processor.registers

    @property
    def psw(self) -> int:
        return get_psw(self.processor)

    @psw.setter
    def psw(self, value: int) -> None:
        set_psw(self.processor, value)

    @property
    def instructions(self) -> int:
        return self.bus.instructions

    def use_engine(self, make: Callable[[Processor], Engine]) -> None:
        """Change the engine of a machine that has not yet run."""
        self._make_engine, self.processor.engine = make, None

    def attach(self, device: Device) -> None:
        end = min(self.memory.size, UNMAPPED_MEMORY) if self.processor.mmu else self.memory.size
        if outside := [address for address in device.addresses if address < end]:
            raise ValueError(f"a device cannot answer at {outside[0]:06o}, where there is memory")
        self.bus.attach(device)

    # The front panel

    def examine(self, address: int) -> int:
        """Read the word that the program would find at `address`, in its current mode's data space."""
        place, is_memory = self._locate(address)
        return self.memory.read(place) if is_memory else self.bus.read(place, WORD)

    def deposit(self, address: int, value: int) -> None:
        """Write where `examine` reads, even if the program may not."""
        place, is_memory = self._locate(address)
        if not is_memory:
            self.processor.write_device(place, WORD, _checked_word(value))
        elif place < self.memory.read_only:
            self.memory.write_bytes(place, _checked_word(value).to_bytes(2, "little"))
        else:
            self.memory.write(place, WORD, _checked_word(value))

    def _locate(self, address: int) -> tuple[int, bool]:
        """Return a word's address in memory or on the bus, and whether it is in memory."""
        if _checked_word(address) & 1:
            raise BusError(f"odd address {address:06o}")
        if (place := self.processor.locate(address, D_SPACE)) is not None:
            return place, True
        if (place := self.processor.device_address(address)) is None:
            raise BusError(f"bus error on address {address:06o}")
        return place, False

    def load(self, image: Image) -> None:
        """Put another image over what is in memory, and set PC to its entry."""
        try:
            self.processor.load_image(image)
        except Fault as fault:
            raise ValueError(fault.remark) from None

    def disassemble(self, address: int, name_of: Callable[[int], str | None] = lambda _: None) -> str:
        """Disassemble the instruction at `address`. Devices are not read, since that can change them."""
        peek = self.processor.peek_code
        if peek(address) is None:
            return "?"
        return disassemble(lambda at: peek(at) or 0, address, self.processor.model, name_of).text

    # Running

    def run(self, max_steps: int | None = None) -> Outcome:
        """Run from the current state, for at most `max_steps` more instructions."""
        return self._outcome(self._run(max_steps, self.breakpoints))

    def step(self) -> Outcome | None:
        """Run one instruction, ignoring breakpoints. Return an outcome only if that ends the run."""
        stop = self._run(1, breakpoints=set())
        self._paused_at = self.instructions, self.registers[PC]
        return None if stop.reason == "limit" else self._outcome(stop)

    def _run(self, max_steps: int | None, breakpoints: set[int]) -> Stop:
        """The main loop: run due alarms, take interrupts, then let the engine run up to the next alarm."""
        if self._last_stop:
            return self._last_stop
        bus = self.bus
        limit = NEVER if max_steps is None else bus.instructions + max_steps
        try:
            while bus.instructions < limit:
                bus.run_due_alarms()
                if bus.requests and self.processor.delays_interrupts():
                    bus.deadline = bus.instructions + 1
                else:
                    self.processor.take_interrupts()
                    bus.deadline = min(limit, bus.next_alarm())
                if breakpoints or self.trace:
                    self._run_with_hooks(breakpoints)
                else:
                    self.engine.run()
        except Stop as stop:
            if self.processor.kernel and stop.reason in ("exit", "fault"):
                self._last_stop = stop
            return stop
        return Stop("limit")

    def _run_with_hooks(self, breakpoints: set[int]) -> None:
        """Run up to the deadline, checking breakpoints, and calling `trace` before each instruction."""
        bus, processor = self.bus, self.processor
        while bus.instructions < bus.deadline:
            pc = processor.registers[PC]
            if pc in breakpoints and self._paused_at != (bus.instructions, pc):
                self._paused_at = bus.instructions, pc
                raise Stop("breakpoint")
            if self.trace:
                now = bus.instructions
                self.trace(self)
                if bus.instructions == now or bus.instructions < bus.deadline:  # the debugger's may run on
                    processor.step()
            else:
                run_to(self.engine, processor, breakpoints)

    def _outcome(self, stop: Stop) -> Outcome:
        address = self.processor.instruction_address
        return Outcome(
            stop=stop.reason,
            status=stop.status,
            instructions=self.instructions,
            registers=tuple(self.registers),
            psw=self.psw,
            engine=self.engine.name,
            fault=stop.message(address) if isinstance(stop, Fault) else "",
            fault_address=address if isinstance(stop, Fault) else None,
            memory=self.memory.read_bytes(0, self.memory.size),
        )

    # Snapshots

    def snapshot(self) -> Snapshot:
        memory = self.memory.read_bytes(0, self.memory.size)
        state = self.processor.get_state()
        return Snapshot(self.processor, state, memory, self.bus.save(), self._paused_at, self._last_stop)

    def restore(self, snapshot: Snapshot) -> None:
        if snapshot._processor.bus is not self.bus:
            raise ValueError("the snapshot is of another machine")
        self.bus.restore(snapshot._bus)
        self.bus.master = snapshot._processor
        self.processor.set_state(snapshot._state)
        self.memory.write_bytes(0, snapshot._memory)
        self._paused_at, self._last_stop = snapshot._paused_at, snapshot._last_stop


def _make_processor(model: Model, target: Target, bus: Bus) -> Processor:
    size = model.memory if target.memory_size == UNMAPPED_MEMORY else target.memory_size
    if target.memory_size > UNMAPPED_MEMORY:  # such a target has no I/O page, and so no memory management
        model = replace(model, mmu=None)
    if not model.mmu:
        return Processor(model, Memory(size, bus))
    from pdp11.managed_processor import ManagedProcessor

    return ManagedProcessor(model, Memory(size, bus))


def _checked_word(value: int) -> int:
    if not 0 <= value <= WORD.mask:
        raise ValueError(f"{value:o} (octal) is not a word: those go from 0 to 177777")
    return value
