"""Knows which regions an engine has, and has it drop those whose code is written to."""

from collections import defaultdict
from typing import Protocol

from pdp11.processor import Processor
from pdp11.translation.explorer import explore
from pdp11.translation.profile import Profile
from pdp11.translation.regions import Region

SMALL = 24  # instructions in a region that others may as well copy


class Owner(Protocol):
    def drop(self, head: int) -> None:
        """Never run this region again."""

    def protect(self, address: int) -> None:
        """Leave writes to this word to the processor."""

    def unprotect(self, address: int) -> None: ...


class Catalogue:
    def __init__(self, processor: Processor, profile: Profile, owner: Owner) -> None:
        processor.memory.watchers.clear()  # of the engine before, if there was one
        self._processor = processor
        self._profile = profile
        self._owner = owner
        self._extents: dict[int, set[int]] = {}  # the words that each region relies on, by head
        self._dependents: defaultdict[int, set[int]] = defaultdict(set)  # the heads that rely on each word

    def add(self, head: int) -> Region | None:
        """Make the region that starts at `head`, if there can be one."""
        if head in self._profile.awkward:
            return None
        if head in self._extents:  # its translation was interrupted
            self._remove(head)
        region = explore(head, self._processor, self._profile)
        if not region.instructions:
            self._profile.awkward.add(head)
            return None
        if region.loops or len(region.instructions) > SMALL:
            self._profile.landmarks.add(head)
        self._extents[head] = region.words | region.instructions
        for address in self._extents[head]:
            self._dependents[address].add(head)
        for address in region.words:
            self._processor.memory.watchers[address] = self._rewritten
            self._owner.protect(address)
        return region

    def forget(self, address: int) -> None:
        """Drop every region that relies on the word at `address`."""
        for head in list(self._dependents[address]):
            self._remove(head)

    def clear(self) -> None:
        for head in list(self._extents):
            self._remove(head)

    def _remove(self, head: int) -> None:
        self._owner.drop(head)
        self._profile.landmarks.discard(head)
        for word in self._extents.pop(head):
            self._dependents[word].remove(head)
            if not self._dependents[word]:
                self._processor.memory.watchers.pop(word, None)
                self._owner.unprotect(word)

    def _rewritten(self, address: int) -> None:
        self._profile.note_rewrite(address)
        self.forget(address)
