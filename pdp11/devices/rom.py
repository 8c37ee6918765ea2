"""Read-only memory in the I/O page, where bootstraps live."""

from pdp11.bus import BusError, Device
from pdp11.datapath import Size
from pdp11.image import Image
from pdp11.records import replace

_WINDOW = range(0o164000, 0o174000)  # DEC's ROMs are at 165000 and 173000


class Rom(Device):
    is_memory = True

    def __init__(self, address: int, content: bytes) -> None:
        self._start, self._content = address & ~1, bytes(address % 2) + content
        self.addresses = range(address, address + len(content))

    def read(self, address: int) -> int:
        return int.from_bytes(self._content[address - self._start :][:2], "little")

    def write(self, address: int, size: Size, value: int) -> None:
        raise BusError(f"write to ROM at {address:06o}")


def split_off_roms(image: Image) -> tuple[Image, list[Rom]]:
    """Divide an image into what goes in memory, and ROMs for what lies in their part of the I/O page."""
    roms = [Rom(address, content) for address, content in image.segments if address in _WINDOW]
    return replace(image, segments=tuple(each for each in image.segments if each[0] not in _WINDOW)), roms
