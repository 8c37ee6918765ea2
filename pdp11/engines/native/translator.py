"""Keeps a machine's regions as native code, and forgets those whose code is written to."""

from collections.abc import Sequence
from itertools import pairwise
from zlib import crc32

from pdp11.engines.native.frame import Frame
from pdp11.engines.native.hot_regions import write_region
from pdp11.engines.native.interpreter import Interpreter
from pdp11.engines.native.loader import Loader
from pdp11.processor import Processor
from pdp11.translation.catalogue import Catalogue
from pdp11.translation.profile import Profile

CACHED_REGIONS = 2048  # each has one place in the cache, where it replaces another
MOST_COMPILATIONS = 5000  # since llvmlite keeps a few kilobytes of each for good
MOST_CODE = 2 << 20  # bytes, after which all is forgotten and what is still hot is translated again


class Translator:
    def __init__(self, processor: Processor, frame: Frame, interpreter: Interpreter, eager: bool) -> None:
        self._processor = processor
        self._frame = frame
        self._interpreter = interpreter
        self._profile = Profile(eager=eager)
        self._catalogue = Catalogue(processor, self._profile, self)
        self._loader = Loader()

    def study(self, trace: Sequence[int], next_address: int) -> None:
        """Learn from a recording: where instructions lead, and which of their words change."""
        profile = self._profile
        addresses = [entry & 0o177777 for entry in trace]
        for address, successor in dict.fromkeys(pairwise([*addresses, next_address])):
            if profile.successors.setdefault(address, successor) != successor:
                profile.fickle.add(address)
        for entry in dict.fromkeys(trace):
            address = entry & 0o177777
            for offset in range(0, self._length_of(entry >> 16 & 0o177777), 2):
                profile.note_word(address + offset, entry >> 16 + 8 * offset & 0o177777)

    def _length_of(self, word: int) -> int:
        instruction = self._processor.decode(word)
        return instruction.length if instruction else 2

    def translate(self, head: int) -> bool:
        """Say whether there is now a region at `head`."""
        if self._loader.size > MOST_CODE:
            self._catalogue.clear()
            self._loader = Loader()
        self._frame.heat[head] = 0
        if self._interpreter.compiled >= MOST_COMPILATIONS or not (region := self._catalogue.add(head)):
            return False
        for address in region.instructions:
            self._frame.heat[address] = 0
        text = write_region(region)
        name = f"region-{crc32(text.encode()) % CACHED_REGIONS}"
        self._frame.regions[head] = self._loader.load(
            self._interpreter.object_for(name, lambda: text, key=text)
        )
        return True

    # What the catalogue asks

    def drop(self, head: int) -> None:
        self._frame.regions[head] = 0

    def protect(self, address: int) -> None:
        self._frame.protect(address)

    def unprotect(self, address: int) -> None:
        self._frame.unprotect(address)
