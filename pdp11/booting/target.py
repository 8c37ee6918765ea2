"""The target for a system that is booted from a disk."""

from collections.abc import Callable

from pdp11.booting.keys import Keys
from pdp11.booting.pacing import Pacer
from pdp11.booting.timebases import CountedTime, Timebase
from pdp11.datapath import PRIORITY, SP, set_psw
from pdp11.devices.console import Printer
from pdp11.devices.disks.images import DiskError
from pdp11.engines import EngineName
from pdp11.image import Image
from pdp11.machine import Machine
from pdp11.models import KILOBYTE, MODELS, Model, memory_size
from pdp11.processor import Processor
from pdp11.records import field, record
from pdp11.systems.bare import Bare

DEFAULT_CPU = "11/70"
_DEFAULT_MEMORY = 1024 * KILOBYTE
_ROM = 0o2000  # SIMH puts its bootstrap here, and some systems look for the device's name in it
_DEVICE_NAMES = {"rk": b"KD", "rl": b"LD"}  # DK and DL, as words
_BLOCK = 512


def model_to_boot(cpu: str = DEFAULT_CPU, memory: int | str | None = None) -> Model:
    """Return a model by name, with all the memory that it can address, up to 1M, unless `memory` says."""
    if cpu not in MODELS:
        raise ValueError(f"cpu is one of {', '.join(MODELS)}, not {cpu!r}")
    model = MODELS[cpu]
    if memory is not None and memory_size(memory) <= _ROM:
        raise ValueError("a bootstrap needs at least 2K of memory")
    return model.with_memory(
        min(model.most_memory, _DEFAULT_MEMORY) if memory is None else memory_size(memory)
    )


@record
class Booted(Bare):
    """The bare hardware, with a paced console and clock, as a ROM leaves it after reading the first disk."""

    keys: Keys = field(default_factory=Keys)
    time: Timebase = field(default_factory=CountedTime)
    patience: float = 10
    on_print: Callable[[int], None] = lambda character: None

    def machine(self, model: Model, engine: EngineName) -> Machine:
        """Make the machine, ready to run the first block of the disk. Raise `DiskError` if that is blank."""
        disk = next(iter(self.disks.values()))
        if not any(disk.read(0, _BLOCK)):
            raise DiskError(disk.name, "this disk has no bootstrap: its first block is blank")
        return Machine(Image((), entry=0), self, model, engine)

    def attach_clock_and_console(self, processor: Processor) -> None:
        self.pacer = Pacer(processor, self.keys, self.time, self.patience)
        printer = Printer(self.stdout, self.eight_bit_console, self._note_printed)
        for device in self.pacer.clock, self.pacer.keyboard, printer, self.pacer:
            processor.bus.attach(device)

    def _note_printed(self, character: int) -> None:
        self.pacer.note_printed()
        self.on_print(character)

    def start(self, processor: Processor, image: Image) -> None:
        super().start(processor, image)
        unit = next(iter(self.disks))
        kind, number = unit[:2], int(unit[2:])
        controller = self.controllers[kind]
        controller.read_bootstrap(number)
        processor.memory.write_bytes(_ROM, _DEVICE_NAMES[kind])
        registers = processor.registers
        registers[0], registers[1], registers[4] = number, controller.status_address, _ROM + 0o20
        registers[SP] = _ROM
        set_psw(processor, PRIORITY)
