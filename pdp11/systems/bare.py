"""The `bare` target: 28K words of memory, the usual devices, and no operating system."""

import io
from collections.abc import Mapping
from typing import BinaryIO

from pdp11.devices.arithmetic import ArithmeticElement
from pdp11.devices.clock import LineClock
from pdp11.devices.console import Keyboard, Printer
from pdp11.devices.disks import controllers_for
from pdp11.devices.disks.images import DiskImage
from pdp11.devices.panel import StatusWord, Switches
from pdp11.devices.paper_tape import Punch, Reader
from pdp11.devices.terminal import Terminal, TerminalKeyboard, TerminalPoller
from pdp11.image import Image
from pdp11.models import Feature
from pdp11.processor import Processor
from pdp11.records import field, record


@record
class Bare:
    stdin: BinaryIO = field(default_factory=io.BytesIO)
    stdout: BinaryIO = field(default_factory=io.BytesIO)
    switches: int = 0
    eight_bit_console: bool = False
    memory_size: int = 0o160000
    tape: bytes | None = None  # in the paper-tape reader
    punch: BinaryIO | None = None
    disks: Mapping[str, DiskImage] = field(default_factory=dict)  # by unit, such as rk0

    def start(self, processor: Processor, image: Image) -> None:
        attach = processor.bus.attach
        attach(StatusWord(processor))
        attach(Switches(self.switches))
        attach(Reader(self.tape))
        attach(Punch(self.punch))
        self.attach_clock_and_console(processor)
        self.controllers = controllers_for(self.disks, processor.model)
        for controller in self.controllers.values():
            attach(controller)
        if processor.model.has(Feature.KE11):
            attach(ArithmeticElement())

    def attach_clock_and_console(self, processor: Processor) -> None:
        attach = processor.bus.attach
        attach(LineClock())
        keyboard = Keyboard(self.stdin)
        if isinstance(self.stdin, Terminal):
            attach(poller := TerminalPoller(self.stdin))
            keyboard = TerminalKeyboard(poller)
        attach(keyboard)
        attach(Printer(self.stdout, self.eight_bit_console, keyboard.note_printed))
