"""Decides when code moves up a tier. An address is warm, and then hot, by the jumps that are made to it.

Native code counts the jumps, and returns to Python when a count passes the frame's `warm`. Python says when
it wants to hear of an address again by how far below that it sets the count. It asks seldom, since each
return may have to wait for the compiler's thread to give up the GIL.
"""

from pdp11.engines.native.frame import Frame
from pdp11.engines.native.translator import Translator
from pdp11.engines.translation.code_cache import RegionInfo
from pdp11.processor import Processor

WARM = 2_000  # jumps to an address, after which it gets a region from the cache, or else a block
HOT = 200_000  # jumps to an address, after which its region is worth compiling
RECHECK = 20_000  # jumps between looks at an address that another program may take over
MAPPED_PATIENCE = 8  # a block waits so many times longer under memory management, where programs come and go
SHORT_RUN = 3_000_000  # instructions, before which nothing is compiled in the background
_BACKOFF = 4
_PARKED = -1 << 30


class Tiering:
    def __init__(
        self,
        processor: Processor,
        frame: Frame,
        translator: Translator,
        warm: int,
        hot: int,
        in_background: bool,
    ) -> None:
        self._processor, self._frame, self._translator = processor, frame, translator
        self._warm, self._hot, self._in_background = min(warm, hot), hot, in_background
        # The jumps to warm code that has no region on disk, by its virtual address and first word.
        self._jumps: dict[tuple[int, int], int] = {}
        self._parked: list[int] = []  # the physical addresses of hot code that is waiting for the compiler
        frame.set("warm", self._warm)

    def wants_attention(self, place: int) -> bool:
        return self._frame.hotness[place] > self._warm and not self._translator.has_region(place)

    def attend(self, head: int, offset: int) -> bool:
        """Do what is due for an address that has exited. Return whether its region is to be compiled now."""
        place, translator = head + offset, self._translator
        self._frame.hotness[place] = 0
        if translator.is_pending(head, offset):
            self._park(head, offset)
            return False
        if self.note_region(translator.load_cached(head, offset), offset):
            return False
        key = head, self._processor.memory.read_code(place)
        jumps = self._jumps.pop(key, self._warm)
        if jumps < self._hot or head in translator.code_caches[offset].profile.blacklisted:
            wait = self._tend_warm_code(head, offset, jumps)
            self._jumps[key], self._frame.hotness[place] = jumps + wait, self._warm - wait
        elif self._must_wait():
            self._jumps[key] = jumps
            self._park(head, offset)
        else:
            return True
        return False

    def _tend_warm_code(self, head: int, offset: int, jumps: int) -> int:
        """Give an address a block if it is time to, and return how many more jumps to wait for."""
        is_mapped = self._processor.is_mapped
        wait = self._hot - jumps if jumps < self._hot else self._hot
        if is_mapped and jumps < self._warm * MAPPED_PATIENCE:
            return min(wait, self._warm * MAPPED_PATIENCE - jumps)
        self._add_block(head, offset)
        # By the next look, missing stencils may be ready, or the block may have been overwritten.
        wait = min(wait, max(jumps, 1) * (_BACKOFF if self._frame.regions[head + offset] else 1))
        return min(wait, RECHECK) if is_mapped else wait

    def _add_block(self, head: int, offset: int) -> None:
        """Build a block. Jumps to the rest of it are counted afresh, and the code that follows it is warm."""
        if block := self._translator.add_block(head, offset, not self._is_too_early(), self._in_background):
            hotness = self._frame.hotness
            for address in block.templates:
                hotness[address + offset] = min(hotness[address + offset], 0)
            if block.is_cut_short and not self._frame.regions[block.end + offset]:
                hotness[block.end + offset] = self._warm

    def _is_too_early(self) -> bool:
        return self._in_background and self._processor.bus.instructions < SHORT_RUN

    def _must_wait(self) -> bool:
        return self._is_too_early() or (self._in_background and self._translator.is_busy)

    def _park(self, head: int, offset: int) -> None:
        self._add_block(head, offset)
        self._frame.hotness[head + offset] = _PARKED
        self._parked.append(head + offset)

    def collect(self) -> None:
        """Install the regions that are ready, and let parked code compete for a free compiler."""
        for info, offset in self._translator.install_finished():
            self.note_region(info, offset)
        if self._parked and not self._must_wait():
            for place in self._parked:
                self._frame.hotness[place] = self._warm - min(RECHECK, self._hot)
            self._parked.clear()

    def note_region(self, info: RegionInfo | None, offset: int) -> bool:
        """Reset the hotness counters inside a new region, and return whether there is one.

        This keeps the same code from being compiled again from another entry.
        """
        if not info:
            return False
        for address in info.instructions:
            self._frame.hotness[address + offset] = 0
            self._jumps.pop((address, info.words.get(address, 0)), None)
        return True
