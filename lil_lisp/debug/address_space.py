"""Memory as one mode of the processor sees it. Looking changes nothing, not even the MMU's status."""

from pdp11.datapath import D_SPACE, I_SPACE
from pdp11.mmu import BLOCK_SHIFT
from pdp11.named_tuples import NamedTuple
from pdp11.processor import Processor
from pdp11.words import ADDRESS_SPACE, number_in

_BLOCK = 1 << BLOCK_SHIFT


class AddressSpace(NamedTuple):
    processor: Processor
    mode: int

    def pieces(self, address: int, count: int) -> list[range]:
        """Return the physical addresses of `count` bytes. They are fewer if they run out of memory."""
        pieces, end = [], min(address + count, ADDRESS_SPACE)
        while address < end and (place := self.processor.locate(address, D_SPACE, self.mode)) is not None:
            length = min(end - address, _BLOCK - address % _BLOCK, self.processor.memory.size - place)
            pieces.append(range(place, place + length))
            address += length
        return pieces

    def is_memory(self, address: int, count: int = 1) -> bool:
        return sum(map(len, self.pieces(address, count))) == count

    def read(self, address: int, count: int) -> bytes:
        return read_pieces(self.processor, self.pieces(address, count))

    def word(self, address: int) -> int | None:
        return number_in(found) if (found := self.read(address, 2)) else None

    def write(self, address: int, data: bytes) -> None:
        for piece in self.pieces(address, len(data)):
            self.processor.memory.write_bytes(piece.start, data[: len(piece)])
            data = data[len(piece) :]

    def code(self, address: int) -> int | None:
        return self.processor.peek_code(address, self.mode)

    def has_own_code_at(self, address: int) -> bool:
        """Whether the code here is what was linked for this address, or a copy, and not another program's."""
        if not self.processor.is_mapped:
            return True
        memory, place = self.processor.memory, self.processor.locate(address, I_SPACE, self.mode)
        return place is not None and memory.read_bytes(place, 4) == memory.read_bytes(address, 4)


def read_pieces(processor: Processor, pieces: list[range]) -> bytes:
    return b"".join(processor.memory.read_bytes(piece.start, len(piece)) for piece in pieces)
