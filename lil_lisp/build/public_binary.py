"""`lil.Binary`: a relocatable binary with the conveniences that need the linker and the `.rel` writer."""

from typing import Self

from lap import formats
from lap.binary import Binary


class PublicBinary(Binary):
    """A relocatable binary, as scripts are given it."""

    @classmethod
    def of(cls, binary: Binary) -> Self:
        return cls(**vars(binary))

    @property
    def words(self) -> tuple[int, ...]:
        """The binary as an array of words, which is also its `.rel` file."""
        return formats.rel.to_words(self)

    def load(self, address: int) -> bytes:
        """Relocate the binary to an even address, and return its bytes. It must have no undefined names."""
        from lap.link.linker import load_at

        return load_at(self, address)
