"""The screen: 256 rows of 64 bytes from address 40000, and the register that scrolls them."""

from functools import cache
from io import BytesIO
from typing import TYPE_CHECKING, Literal

from pdp11.bus import Device
from pdp11.datapath import WORD, Size
from pdp11.memory import with_byte

if TYPE_CHECKING:
    from PIL.Image import Image

SCREEN, ROWS, ROW_SIZE = 0o40000, 256, 64
COLOUR_FLAG = 0o40  # the monitor's byte that is set while it writes 32 characters to a line
UNSCROLLED = 0o1330
ScreenMode = Literal["auto", "mono", "colour"]

_FULL_SCREEN = 0o1000  # without it, only the top quarter is shown
_PALETTE = (0, 0, 0, 0, 0, 255, 0, 255, 0, 255, 0, 0)  # black, blue, green, red


@cache
def _pairs_reversed() -> bytes:
    return bytes(sum((byte >> 2 * n & 3) << 6 - 2 * n for n in range(4)) for byte in range(256))


class Screen(Device):
    """The scroll register, and the picture. A BK has outputs for both kinds of monitor, and no mode."""

    addresses = range(0o177664, 0o177666)

    def __init__(self, mode: ScreenMode = "auto") -> None:
        self.scroll = UNSCROLLED
        self._mode = mode

    @property
    def is_attached(self) -> bool:
        """Whether it has become part of a machine, and so has a picture."""
        return hasattr(self, "bus")

    def read(self, address: int) -> int:
        return self.scroll

    def write(self, address: int, size: Size, value: int) -> None:
        self.scroll = (value if size is WORD else with_byte(self.scroll, address, value)) & (
            _FULL_SCREEN | 0o377
        )

    def row_address(self, row: int) -> int:
        """Return the address of the row that is shown `row` from the top."""
        return SCREEN + (row + self.scroll - UNSCROLLED) % ROWS * ROW_SIZE

    def shown(self) -> bytes:
        content = self.bus.master.memory.read_bytes(SCREEN, ROWS * ROW_SIZE)
        top = self.row_address(0) - SCREEN
        size = len(content) if self.scroll & _FULL_SCREEN else len(content) // 4
        return (content[top:] + content[:top])[:size].ljust(len(content), b"\0")

    @property
    def is_colour(self) -> bool:
        if self._mode == "auto":
            return any(self.bus.master.memory.read_bytes(COLOUR_FLAG, 1))
        return self._mode == "colour"

    def picture(self) -> "Image":
        """Return the picture: 512 by 256 in black and white, or 256 by 256 in colour."""
        from PIL import Image

        if not self.is_colour:
            return Image.frombytes("1", (8 * ROW_SIZE, ROWS), self.shown(), "raw", "1;R")
        image = Image.frombytes(
            "P", (4 * ROW_SIZE, ROWS), self.shown().translate(_pairs_reversed()), "raw", "P;2"
        )
        image.putpalette(_PALETTE)
        return image

    def png(self) -> bytes:
        self.picture().save(file := BytesIO(), "PNG")
        return file.getvalue()
