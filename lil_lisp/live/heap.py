"""The allocator for a live module's memory."""

from __future__ import annotations

from pdp11.records import record, replace
from pdp11.words import even


@record
class Heap:
    """A first-fit allocator that grows downward, towards the stack that starts at its bottom."""

    bottom: int
    holes: tuple[range, ...] = ()  # from the highest down

    def copy(self) -> Heap:
        return replace(self)

    def allocate(self, size: int) -> int:
        size = even(size)
        for hole in self.holes:
            if 0 < size <= len(hole):
                self.holes = tuple(filter(None, (x[:-size] if x is hole else x for x in self.holes)))
                return hole.stop - size
        self.bottom -= size
        return self.bottom

    def free(self, block: range) -> None:
        """Give a block back, and coalesce it with its neighbours."""
        merged: list[range] = []
        for hole in sorted(filter(None, (*self.holes, block)), key=lambda each: -each.start):
            touches = merged and merged[-1].start == hole.stop
            merged.append(range(hole.start, merged.pop().stop) if touches else hole)
        if merged and merged[-1].start == self.bottom:
            self.bottom = merged.pop().stop
        self.holes = tuple(merged)
