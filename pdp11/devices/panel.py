"""The processor's own registers in the I/O page: the PSW and the front panel's switches."""

from pdp11.bus import Device
from pdp11.datapath import TRACE, Size, get_psw, set_psw
from pdp11.models import Quirk
from pdp11.processor import Processor


class StatusWord(Device):
    def __init__(self, processor: Processor) -> None:
        self._processor = processor
        self.addresses = [0o177776] if Quirk.ONE_BYTE_PSW in processor.model.quirks else [0o177776, 0o177777]

    def read(self, address: int) -> int:
        return get_psw(self._processor)

    def write(self, address: int, size: Size, value: int) -> None:
        if address & 1:  # the high byte belongs to memory management
            return
        if Quirk.WRITABLE_TRACE_BIT not in self._processor.model.quirks:
            value = value & ~TRACE | self._processor.status & TRACE
        set_psw(self._processor, value)


class Switches(Device):
    addresses = range(0o177570, 0o177572)

    def __init__(self, setting: int) -> None:
        self.setting = setting

    def read(self, address: int) -> int:
        return self.setting

    def write(self, address: int, size: Size, value: int) -> None:
        """This would light the panel's lamps."""
