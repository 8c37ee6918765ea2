"""A program as it stands in memory, ready to start."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Image:
    segments: tuple[tuple[int, bytes], ...]  # each an address and the bytes that go there
    entry: int
    end: int  # the first address past bss: the initial break
