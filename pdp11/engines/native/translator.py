"""Keeps a machine's native code: it builds blocks, and compiles regions or loads them from the on-disk cache.

A region is right for any program that has the same words at the same addresses, whatever profile shaped
it. So the cache keeps those words beside the code, and a later run need not profile or select at all.
Under memory management those addresses are virtual, so a program finds its regions wherever it is loaded.
"""

import marshal
from typing import TYPE_CHECKING
from zlib import crc32

from pdp11.engines.native.block_builder import BlockBuilder
from pdp11.engines.native.blocks import Block
from pdp11.engines.native.frame import Frame
from pdp11.engines.native.interpreter import Interpreter
from pdp11.engines.native.loader import Loader
from pdp11.engines.translation.code_cache import BLOCK, CodeCaches, RegionInfo
from pdp11.named_tuples import NamedTuple
from pdp11.processor import Processor

if TYPE_CHECKING:
    from pdp11.engines.native.background import Job

CACHED_REGIONS = 4096  # each has one place in the cache, where it replaces another
MAX_COMPILATIONS = 5000  # since llvmlite keeps a few kilobytes of each for good
MAX_CODE_BYTES = 8 << 20  # bytes, after which the code cache is flushed and what is still hot is loaded again
_KEY_LENGTH = 6  # bytes
_MAX_JOBS = 2  # one in hand and one waiting, so that what is chosen next is what is hot then


class _Pending(NamedTuple):
    """A region that is being compiled. It is in the code cache already, so a store into it cancels it."""

    info: RegionInfo
    offset: int
    key: str
    job: "Job"


class Translator:
    def __init__(self, processor: Processor, frame: Frame, interpreter: Interpreter, eager: bool) -> None:
        self._processor = processor
        self._frame = frame
        self._interpreter = interpreter
        self.code_caches = CodeCaches(processor, self, eager)
        self._loader = Loader()
        self._loaded: dict[str, tuple[RegionInfo, int]] = {}  # each region and its code, by its cache key
        self._pending: list[_Pending] = []
        self._builder = BlockBuilder(processor, frame, interpreter)
        self._blocks: dict[int, int] = {}  # their code, by physical address. A region there takes precedence

    def has_region(self, place: int) -> bool:
        return self._frame.regions[place] not in (0, self._blocks.get(place))

    def add_block(self, head: int, offset: int, compiles: bool, in_background: bool) -> Block | None:
        """Build the block at an address that has no code yet. `compiles` lets it compile missing stencils."""
        if self._frame.regions[head + offset]:
            return None
        self._make_room()
        code_cache = self.code_caches[offset]
        if not (built := self._builder.build(head, offset, code_cache.profile, compiles, in_background)):
            return None
        block, code = built
        try:
            address = self._loader.copy(code)
        except OSError:  # the host forbids memory that is both written and run
            self._interpreter.stencils.are_supported = False
            return None
        words = {at: self._processor.memory.read_code(at + offset) for at in block.templates}
        code_cache.add(RegionInfo(head + BLOCK, set(words), words, loops=False))
        self._frame.regions[head + offset] = self._blocks[head + offset] = address
        return block

    def profile_trace(self, count: int, next_address: int, offset: int) -> None:
        """Add the frame's trace to one offset's profile: the successors, and the words that change."""
        profile, frame = self.code_caches[offset].profile, self._frame
        trace = frame.trace[:count].tolist()
        successors = [*(entry & 0o177777 for entry in trace[1:]), next_address]
        for entry, place, successor in dict.fromkeys(zip(trace, frame.places, successors, strict=False)):
            address = entry & 0o177777
            if place != address + offset:
                continue
            if profile.successors.setdefault(address, successor) != successor:
                profile.polymorphic.add(address)
            instruction = self._processor.decode(entry >> 16 & 0o177777)
            for step in range(0, instruction.length if instruction else 2, 2):
                profile.note_word(address + step, entry >> 16 + 8 * step & 0o177777)

    def translate(self, head: int, offset: int, in_background: bool = False) -> RegionInfo | None:
        """Compile the region at `head`, if there can be one. See also `install_finished`."""
        interpreter = self._interpreter
        if interpreter.compiled >= MAX_COMPILATIONS or not (
            region := self.code_caches[offset].select_region(head)
        ):
            return None
        info, (name, key) = RegionInfo.of(region), self._cache_entry(head, offset)

        def write() -> str:
            from pdp11.engines.native.region_writer import write_region

            return write_region(region, interpreter.mmu)

        def compile(text: str) -> bytes:
            image = interpreter.compile(text)
            interpreter.cache.put(name, marshal.dumps((*info, image)), key)
            return image

        if not in_background:
            return self._install(info, self._load(key, info, compile(write())), offset)
        from pdp11.engines.native.background import Job

        self.code_caches[offset].add(info)
        self._pending.append(_Pending(info, offset, key, Job(write, compile, is_urgent=True)))
        return info

    @property
    def is_busy(self) -> bool:
        return len(self._pending) >= _MAX_JOBS

    def is_pending(self, address: int, offset: int) -> bool:
        """Whether the instruction at `address` is in a region that is on its way."""
        return any(
            each.offset == offset and address in each.info.instructions and not each.job.is_cancelled
            for each in self._pending
        )

    def install_finished(self) -> list[tuple[RegionInfo, int]]:
        """Install the regions that have been compiled in the background. Return each with its offset."""
        installed = []
        for pending in [each for each in self._pending if each.job.done.is_set()]:
            self._pending.remove(pending)
            info, offset, key, job = pending
            if job.is_cancelled:
                continue
            if image := job.result():
                installed.append((self._install(info, self._load(key, info, image), offset), offset))
            else:
                self.code_caches[offset].profile.blacklisted.add(info.head)
        return installed

    def load_cached(self, head: int, offset: int) -> RegionInfo | None:
        """Take the region at `head` from memory or from the cache, if either has one that fits."""
        name, key = self._cache_entry(head, offset)
        if (loaded := self._loaded.get(key)) and self._fits(loaded[0], offset):
            return self._install(*loaded, offset)
        if not (cached := self._interpreter.cache.get(name, key)):
            return None
        *fields, image = marshal.loads(cached)
        info = RegionInfo(*fields)
        return self._install(info, self._load(key, info, image), offset) if self._fits(info, offset) else None

    def _fits(self, info: RegionInfo, offset: int) -> bool:
        memory = self._processor.memory
        words = memory.separate_text or memory.words
        return (
            min(info.words, default=0) + offset >= 0
            and max(info.words, default=0) + offset < memory.size
            and all(words[at + offset >> 1] == word for at, word in info.words.items())
            and self.code_caches[offset].profile.patched.keys().isdisjoint(info.words)
        )

    def _cache_entry(self, head: int, offset: int) -> tuple[str, str]:
        """Return a region's file name, and a key that covers all that it assumes besides its words."""
        cpu, memory = self._processor, self._processor.memory
        if cpu.is_mapped:  # many programs have code at this address, so more of it goes in the key
            machine: object = memory.read_bytes(head + offset, _KEY_LENGTH)
        else:
            layout = memory.size, not memory.separate_text, not cpu.kernel, sorted(cpu.served)
            machine = *layout, memory.read_code(head)
        key = repr((self._interpreter.name, machine, head))
        return f"region-{crc32(key.encode()) % CACHED_REGIONS}", key

    def _make_room(self) -> None:
        if self._loader.size > MAX_CODE_BYTES:
            self.code_caches.flush()
            self._loader, self._loaded = Loader(), {}

    def _load(self, key: str, info: RegionInfo, image: bytes) -> int:
        self._make_room()
        code = self._loader.load(image)
        self._loaded[key] = info, code
        return code

    def _install(self, info: RegionInfo, code: int, offset: int) -> RegionInfo:
        self.code_caches[offset].add(info)
        self._frame.regions[info.head + offset] = code
        return info

    # The code cache's `Owner` interface

    def drop(self, head: int) -> None:
        if head & BLOCK:
            if self._frame.regions[head - BLOCK] == self._blocks.pop(head - BLOCK, None):
                self._frame.regions[head - BLOCK] = 0
            return
        self._frame.regions[head] = self._blocks.get(head, 0)
        for info, offset, _, job in self._pending:
            job.is_cancelled |= info.head + offset == head

    def protect(self, address: int) -> None:
        self._frame.protect(address)

    def unprotect(self, address: int) -> None:
        self._frame.unprotect(address)
