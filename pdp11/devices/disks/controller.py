"""What the disk controllers share: their drives, direct memory access, and snapshots."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

from pdp11.bus import Device
from pdp11.datapath import BYTE, Size
from pdp11.devices.disks.images import DiskImage
from pdp11.memory import with_byte
from pdp11.values import Value, quotient

# These times are in instructions. They are far shorter than the drives', but leave a driver time to return.
COMMAND_TIME = 100
CYLINDER_TIME = 1
SECTOR_TIME = 7  # for a sector to pass under the heads

BOOTSTRAP_WORDS = 512  # as DEC's ROMs read


class Controller(Device, ABC):
    """A controller, with an image in some of its drives."""

    priority = 5
    status_address: int  # a bootstrap finds this in R1

    def __init__(self, images: Mapping[int, DiskImage]) -> None:
        self.images = images

    @abstractmethod
    def read_bootstrap(self, unit: int) -> None:
        """Read the start of a disk to address 0, and leave the registers as a ROM would."""

    @abstractmethod
    def register(self, address: int) -> int:
        """Return the register at an even address, without the side effects of reading it."""

    @abstractmethod
    def set_register(self, address: int, value: int) -> None: ...

    def read(self, address: int) -> int:
        return self.register(address)

    def write(self, address: int, size: Size, value: int) -> None:
        word = with_byte(self.register(address & ~1), address, value) if size is BYTE else value
        self.set_register(address & ~1, word)

    def wake_at_first_of(self, *times: int | None) -> None:
        """Set the alarm for the earliest of the times that are not None, if there is one."""
        if due := [time for time in times if time is not None]:
            self.bus.wake_after(max(0, min(due) - self.bus.now), self)

    def from_memory(self, address: int, words: int) -> bytes:
        """Read words by DMA. The result is short if memory ends."""
        return self.bus.master.memory.dma_read(address, 2 * words)

    def to_memory(self, address: int, data: bytes) -> int:
        """Write by DMA, and return how many words found memory."""
        return self.bus.master.memory.dma_write(address, data) // 2

    def save(self) -> Any:
        return super().save(), [image.save() for image in self.images.values()]

    def restore(self, saved: Any) -> None:
        super().restore(saved[0])
        for image, state in zip(self.images.values(), saved[1], strict=True):
            image.restore(state)


def sectors_in(words: Value, words_per_sector: int) -> Any:
    return quotient(words + words_per_sector - 1, words_per_sector)
