"""The registers that the larger processors have in the I/O page, apart from memory management's."""

from collections.abc import Callable, Iterator

from pdp11.bus import Device
from pdp11.datapath import BYTE, WORD, Size
from pdp11.memory import with_byte
from pdp11.models import Feature, Model

# The bits of the CPU error register.
ILLEGAL_HALT, ODD_ADDRESS, NO_MEMORY, TIMEOUT, YELLOW_ZONE, RED_ZONE = 0o200, 0o100, 0o40, 0o20, 0o10, 0o4
# What the J-11 has on its chip besides the MMU: cache control, hits and misses, CPU error, PIRQ and the PSW.
ON_CHIP = 0o177746, 0o177752, 0o177766, 0o177772, 0o177776


class Register(Device):
    """One word, of which a program can change the `writable` bits. RESET leaves it alone."""

    def __init__(self, address: int, value: int = 0, writable: int = 0) -> None:
        self.addresses = (address, address + 1)
        self.value = value
        self._writable = writable

    def read(self, address: int) -> int:
        return self.value

    def write(self, address: int, size: Size, value: int) -> None:
        if size is BYTE:
            value = with_byte(self.value, address, value)
        self.value = self.value & ~self._writable | value & self._writable


class CpuError(Register):
    """Says why the processor trapped to 4. Any write clears it."""

    def __init__(self) -> None:
        super().__init__(0o177766)

    def write(self, address: int, size: Size, value: int) -> None:
        self.value = 0


class StackLimit(Register):
    """Raises the kernel's stack limit above 400."""

    def __init__(self, on_change: Callable[[int], None]) -> None:
        super().__init__(0o177774, writable=0o177400)
        self._on_change = on_change

    def write(self, address: int, size: Size, value: int) -> None:
        super().write(address, size, value)
        self._on_change(self.value)

    def reset(self) -> None:
        self.write(self.addresses[0], WORD, 0)

    def restore(self, saved: object) -> None:
        super().restore(saved)
        self._on_change(self.value)


class ProgramInterrupts(Register):
    """PIRQ. Bits 9 to 15 request interrupts at priorities 1 to 7, until the program clears them."""

    vector = 0o240

    def __init__(self) -> None:
        super().__init__(0o177772, writable=0o177000)

    def read(self, address: int) -> int:
        return self.value | self.priority << 5 | self.priority << 1

    def write(self, address: int, size: Size, value: int) -> None:
        super().write(address, size, value)
        self.priority = (self.value >> 9).bit_length()
        self.bus.withdraw(self)
        self.acknowledge()

    def acknowledge(self) -> None:
        if self.priority:
            self.bus.request(self)

    def reset(self) -> None:
        self.value = self.priority = 0


class UnibusMap(Device):
    """The 11/70's map from the 18-bit addresses of DMA to physical ones, in 31 pages of 8K."""

    addresses = range(0o170200, 0o170400)
    _PAGE = 0o20000
    _MAPPED_PAGES = 31

    def __init__(self) -> None:
        self._words = [0] * (len(self.addresses) // 2)  # each page's low word, and then its high one

    def read(self, address: int) -> int:
        return self._words[address - self.addresses.start >> 1]

    def write(self, address: int, size: Size, value: int) -> None:
        index = address - self.addresses.start >> 1
        if size is BYTE:
            value = with_byte(self._words[index], address, value)
        self._words[index] = value & (0o77 if index & 1 else 0o177776)

    def pieces(self, address: int, count: int) -> Iterator[tuple[int, int]]:
        """Split a transfer into physical addresses and lengths. It ends early at the I/O page."""
        while count and (page := address // self._PAGE) < self._MAPPED_PAGES:
            low, high = self._words[2 * page : 2 * page + 2]
            length = min(count, self._PAGE - address % self._PAGE)
            yield ((high << 16 | low) + address % self._PAGE) % (1 << 22), length
            address, count = address + length, count - length


def inert_registers(model: Model) -> list[Register]:
    """Make the registers that systems read to identify the machine, or write to control a cache."""
    registers = []
    if model.has(Feature.STACK_LIMIT | Feature.PIRQ):
        registers.append(Register(0o177770, writable=0o377))  # the microprogram break
    if model.has(Feature.J11):
        registers += [
            Register(0o177744),  # memory system errors
            Register(0o177746, writable=0o3377),  # cache control
            Register(0o177750, 0o421),  # maintenance: a KDJ11-A with an accelerator, and power is good
            Register(0o177752),  # the cache's hits and misses
        ]
    elif model.has(Feature.CPU_ERROR):
        registers += [
            *map(Register, (0o177740, 0o177742, 0o177744)),  # a memory error's address and kind
            Register(0o177746, writable=0o77),  # cache control
            Register(0o177750, writable=WORD.mask),  # maintenance
            *map(Register, (0o177752, 0o177754, 0o177756)),  # the cache's hits and misses, and two spares
            Register(0o177760, (model.memory >> 6) - 1),  # the last block of memory
            Register(0o177762),
            Register(0o177764, 0o11064),  # the serial number
        ]
    return registers
