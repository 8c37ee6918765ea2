"""The processor's own registers in the I/O page: the PSW and the front panel's switches."""

from collections.abc import Callable

from pdp11.bus import Device
from pdp11.datapath import BYTE, TRACE, Cpu, Size, get_psw, set_psw
from pdp11.memory import with_byte
from pdp11.models import Quirk
from pdp11.processor import Processor
from pdp11.values import Value

PSW = 0o177776


class StatusWord(Device):
    def __init__(self, processor: Processor) -> None:
        self._processor = processor
        quirks = processor.model.quirks
        size = 0 if Quirk.NO_PSW_ADDRESS in quirks else 1 if Quirk.ONE_BYTE_PSW in quirks else 2
        self.addresses = range(PSW, PSW + size)

    def read(self, address: int) -> int:
        return get_psw(self._processor)

    def write(self, address: int, size: Size, value: int) -> None:
        if size is BYTE:
            value = with_byte(get_psw(self._processor), address, value)
        set_psw(self._processor, stored_psw(self._processor, value))


def stored_psw(cpu: Cpu, value: Value) -> Value:
    """Return what the PSW becomes when `value` is written to it."""
    return value if Quirk.WRITABLE_TRACE_BIT in cpu.model.quirks else value & ~TRACE | cpu.status & TRACE


class Switches(Device):
    addresses = range(0o177570, 0o177572)
    commands = steady = addresses[::2]

    def __init__(self, setting: int) -> None:
        self.setting = setting
        self.lights = 0
        self.on_lights: Callable[[int], object] = lambda value: None  # called when they change

    def read(self, address: int) -> int:
        return self.setting

    def write(self, address: int, size: Size, value: int) -> None:
        """Set the panel's lamps."""
        lights = with_byte(self.lights, address, value) if size is BYTE else value
        if lights != self.lights:
            self.lights = lights
            self.on_lights(lights)
