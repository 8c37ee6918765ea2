"""A memory image: a program that is ready to load and start."""

from pdp11.records import record


@record(frozen=True)
class Image:
    segments: tuple[tuple[int, bytes], ...]  # each an address and the bytes that go there
    entry: int
    end: int = 0  # the first address past bss: the initial break
    read_only: int = 0  # how many bytes from address 0 may not be written
    separate_text: bytes | None = None  # code that has an address space to itself
