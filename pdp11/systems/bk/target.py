"""The public interface of the `bk` target."""

import io
from typing import BinaryIO

from pdp11.datapath import SP, push
from pdp11.devices.terminal import Terminal
from pdp11.image import Image
from pdp11.processor import Processor
from pdp11.records import field, record
from pdp11.systems.bk.display import Display
from pdp11.systems.bk.keyboard import Keyboard, Pacer
from pdp11.systems.bk.live import LiveView
from pdp11.systems.bk.monitor import EMT_VECTOR, ROM, Monitor, Rom
from pdp11.systems.bk.registers import SystemRegisters, Timer
from pdp11.systems.bk.screen import Screen

_STACK = 0o1000


@record
class Bk:
    """A BK-0010: 32 KB of memory, half of which is the screen."""

    stdin: BinaryIO = field(default_factory=io.BytesIO)
    stdout: BinaryIO = field(default_factory=io.BytesIO)  # which gets the text, unless there is a view
    screen: Screen = field(default_factory=Screen)
    view: LiveView | None = None
    memory_size: int = ROM

    def start(self, processor: Processor, image: Image) -> None:
        """Call the program as a subroutine, as the monitor does. It returns to a HALT."""
        keyboard = Keyboard(self.stdin)
        for device in Rom(), self.screen, keyboard, Timer(), SystemRegisters(keyboard):
            processor.bus.attach(device)
        terminal = self.stdin if isinstance(self.stdin, Terminal) else None
        refresh = self.view.refresh if self.view and self.view.is_terminal else None
        if terminal or refresh:
            processor.bus.attach(Pacer(terminal, refresh))
        display, transcript = Display(processor.memory, self.screen), None if self.view else self.stdout
        monitor = Monitor(processor, keyboard, display, transcript, refresh or (lambda: None))
        monitor.set_vectors()
        processor.served[EMT_VECTOR] = monitor.serve
        processor.registers[SP] = _STACK
        push(processor, ROM)
