"""The code cache: tracks an engine's regions, and invalidates those whose instructions are overwritten.

Code is keyed by physical address. Under memory management each offset from virtual to physical addresses has
a cache and a profile of its own, which in effect gives one to each loaded program.
"""

from collections import defaultdict
from typing import TYPE_CHECKING, Protocol

from pdp11.datapath import I_SPACE
from pdp11.engines.translation.profile import Profile
from pdp11.memory import SECTOR_SHIFT
from pdp11.named_tuples import NamedTuple
from pdp11.processor import Processor

if TYPE_CHECKING:
    from pdp11.engines.translation.regions import Region

MAX_INLINED_LENGTH = 24  # instructions; a longer region is jumped to, and not copied into others
BLOCK = 1  # the native engine adds this to a block's head, which is even, since a region may start there too
MAX_OFFSETS = 512  # after which every cache is emptied


class RegionInfo(NamedTuple):
    """What the code cache needs to know of a region once it has been compiled."""

    head: int
    instructions: set[int]
    words: dict[int, int]
    loops: bool

    @staticmethod
    def of(region: "Region") -> "RegionInfo":
        return RegionInfo(region.head, region.instructions, region.words, region.loops)


class Owner(Protocol):
    """The engine that holds the compiled code. These addresses are physical."""

    def drop(self, head: int) -> None:
        """Never run this region again."""

    def protect(self, address: int) -> None:
        """Make translated code take a side exit before it writes to this word."""

    def unprotect(self, address: int) -> None: ...


class CodeCaches(dict[int, "CodeCache"]):
    """An engine's caches, by offset. Each is made when it is first wanted."""

    def __init__(self, processor: Processor, owner: Owner, eager: bool) -> None:
        processor.memory.write_hooks.clear()  # of the engine before, if there was one
        self._processor, self._owner, self._eager = processor, owner, eager

    def __missing__(self, offset: int) -> "CodeCache":
        if len(self) >= MAX_OFFSETS:
            self.flush()
            self.clear()
        cache = self[offset] = CodeCache(self._processor, Profile(eager=self._eager), self._owner, offset)
        return cache

    def flush(self) -> None:
        for cache in self.values():
            cache.clear()


class CodeCache:
    """The regions whose code lies at one offset. The addresses here are virtual."""

    def __init__(self, processor: Processor, profile: Profile, owner: Owner, offset: int) -> None:
        self.profile = profile
        self._processor = processor
        self._owner = owner
        self._offset = offset
        self._dependencies: dict[int, set[int]] = {}  # the words that each region relies on, by head
        self._dependents: defaultdict[int, set[int]] = defaultdict(set)  # the heads that rely on each word

    def select_region(self, head: int) -> "Region | None":
        """Select the region that starts at `head`. If there can be none, blacklist the address."""
        # Imported late, since an engine that finds its code on disk never needs it.
        from pdp11.engines.translation.region_selection import select_region

        if head not in self.profile.blacklisted:
            region = select_region(head, self._processor, self.profile, self._offset)
            if region.instructions:
                return region
        self.profile.blacklisted.add(head)
        return None

    def add(self, info: RegionInfo) -> None:
        """Register a compiled region, and write-protect the words that it was compiled from."""
        head, memory = info.head, self._processor.memory
        if head in self._dependencies:  # its translation was interrupted
            self._remove(head)
        if not head & BLOCK and (info.loops or len(info.instructions) > MAX_INLINED_LENGTH):
            self.profile.link_targets.add(head)
        dependencies, hooks, hook = info.words.keys() | info.instructions, memory.write_hooks, self._on_write
        for address in () if memory.separate_text else dependencies:  # nothing can write to separate text
            if (other := hooks.get(place := address + self._offset, hook)) != hook:
                other(place)  # a word has one hook, so the other cache drops what relies on it
            if address in info.words:
                hooks[place] = hook
                memory.hooked_sectors.add(place >> SECTOR_SHIFT)
                self._owner.protect(place)
        self._dependencies[head] = dependencies
        for address in dependencies:
            self._dependents[address].add(head)

    def invalidate(self, address: int) -> None:
        """Drop every region that relies on the word at `address`."""
        for head in list(self._dependents[address]):
            self._remove(head)

    def clear(self) -> None:
        for head in list(self._dependencies):
            self._remove(head)

    def _remove(self, head: int) -> None:
        self._owner.drop(head + self._offset)
        self.profile.link_targets.discard(head)
        hooks = self._processor.memory.write_hooks
        for word in self._dependencies.pop(head):
            self._dependents[word].remove(head)
            if not self._dependents[word] and hooks.get(place := word + self._offset) == self._on_write:
                del hooks[place]
                self._owner.unprotect(place)

    def _on_write(self, place: int) -> None:
        if self._is_being_replaced():
            self.clear()
            self.profile = Profile(eager=self.profile.eager)
        else:
            self.profile.note_rewrite(place - self._offset)
            self.invalidate(place - self._offset)

    def _is_being_replaced(self) -> bool:
        """Guess whether a write is loading another program, and not made by this one to patch itself."""
        processor = self._processor
        writer = processor.instruction_address
        return processor.is_mapped and (
            processor.memory.is_loading or processor.locate(writer, I_SPACE) != writer + self._offset
        )
