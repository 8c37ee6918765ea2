"""Keeps a machine's regions as native code, and forgets those whose code is written to."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise
from zlib import crc32

from pdp11.decoder import decode
from pdp11.engines.native.cache import Cache
from pdp11.engines.native.frame import Frame
from pdp11.engines.native.hot_regions import write_region
from pdp11.engines.native.loader import Loader
from pdp11.processor import Processor
from pdp11.translation.catalogue import Catalogue
from pdp11.translation.profile import Profile

CACHED_REGIONS = 2048  # each has one place in the cache, where it replaces another
MOST_CODE = 2 << 20  # bytes, after which all is forgotten and what is still hot is translated again


class Translator:
    def __init__(self, processor: Processor, frame: Frame, cache: Cache, eager: bool) -> None:
        self._processor = processor
        self._frame = frame
        self._cache = cache
        self._profile = Profile(eager=eager)
        self._catalogue = Catalogue(processor, self._profile, self)
        self._loader = Loader()
        self._versions: defaultdict[int, set[int]] = defaultdict(set)  # of the words at each address

    def study(self, trace: Sequence[int], next_address: int) -> None:
        """Learn from a recording: where instructions lead, and which of their words change."""
        profile = self._profile
        addresses = [entry & 0o177777 for entry in trace]
        for address, successor in dict.fromkeys(pairwise([*addresses, next_address])):
            if profile.successors.setdefault(address, successor) != successor:
                profile.fickle.add(address)
        for entry in set(trace):
            address, word = entry & 0o177777, entry >> 16 & 0o177777
            instruction = decode(word, self._processor.model)
            for offset in range(0, instruction.length if instruction else 2, 2):
                self._note_version(address + offset, entry >> 16 + 8 * offset & 0o177777, opcode=not offset)

    def _note_version(self, address: int, word: int, opcode: bool) -> None:
        profile, versions = self._profile, self._versions[address]
        if address not in profile.patched:
            versions.add(word)
            if len(versions) == 1:
                return
            profile.patched[address] = set()
        for version in (*versions, word) if opcode else ():
            profile.note_variant(address, version)

    def translate(self, head: int) -> bool:
        """Say whether there is now a region at `head`."""
        if self._loader.size > MOST_CODE:
            self._catalogue.clear()
            self._loader = Loader()
        self._frame.heat[head] = 0
        if not (region := self._catalogue.add(head)):
            return False
        for address in region.instructions:
            self._frame.heat[address] = 0
        self._frame.regions[head] = self._loader.load(self._compile(write_region(region)))
        return True

    def _compile(self, text: str) -> bytes:
        name = f"region-{crc32(text.encode()) % CACHED_REGIONS}"
        if not (image := self._cache.get(name, key=text)):
            from pdp11.engines.native.compiler import compile_object

            self._cache.put(name, image := compile_object(text), key=text)
        return image

    # What the catalogue asks

    def drop(self, head: int) -> None:
        self._frame.regions[head] = 0

    def protect(self, address: int) -> None:
        self._frame.protect(address)

    def unprotect(self, address: int) -> None:
        self._frame.unprotect(address)
