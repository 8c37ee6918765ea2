"""Compiles regions to Python functions, runs them, and recovers the machine's state at a side exit."""

from collections.abc import Callable
from functools import cache, lru_cache
from types import CodeType
from typing import Any

from pdp11.datapath import D_SPACE, I_SPACE, KERNEL, PC
from pdp11.engines.python_source import FUEL, expression, write_function
from pdp11.engines.translation.code_cache import CodeCaches, RegionInfo
from pdp11.engines.translation.regions import MAX_REGION_LENGTH, Region, State
from pdp11.mmu import BLOCK_SHIFT, BLOCKS_PER_PAGE, PAGES
from pdp11.processor import Processor
from pdp11.records import field, record
from pdp11.values import quotient
from pdp11.words import ADDRESS_SPACE

_MAX_FUEL = 1 << 29  # CPython is fastest with integers of one digit, which is thirty bits
_KNOWN_FLAGS = "lambda n, z, v: (n, z, v)"


class SideExit(Exception):
    """Raised when one of a region's guards fails."""


@record(eq=False)
class _Translation:
    region: Region
    function: Callable[[int], int]
    fallbacks: dict[int, State]
    recoveries: dict[int, CodeType] = field(default_factory=dict)  # the fallbacks that have been needed


class PythonTranslator:
    """The translator for flat memory."""

    def __init__(self, processor: Processor, eager: bool) -> None:
        self.code_caches = CodeCaches(processor, self, eager)
        self.translations: dict[int, _Translation] = {}  # by the head's physical address
        self._processor = processor
        self._state: list[Any] = [0] * (FUEL + 1)
        self._globals: dict[str, Any] = {
            "state": self._state,
            "memory": processor.memory.words,
            "signed_word": _signed_words(),
            "sign_extended": [*range(0o200), *range(0o177600, 0o200000)],
            "quotient": quotient,
            "materialise": _materialise,
            "SideExit": SideExit,
        }
        self._make_maps()

    def _make_maps(self) -> None:
        memory = self._processor.memory
        self._unprotected = _address_map(memory.size, memory.read_only)
        self._writable = list(self._unprotected)
        self._globals |= {"readable": _address_map(memory.size), "writable": self._writable}

    def select(self, head: int, offset: int) -> Region | None:
        return self.code_caches[offset].select_region(head)

    def translate(self, head: int, offset: int) -> Region | None:
        if region := self.select(head, offset):
            self.code_caches[offset].add(RegionInfo.of(region))
            source = write_function(region, self._processor.is_mapped)
            defined: dict[str, Any] = {}
            exec(compile(source.text, f"<region {head:06o}>", "exec"), self._globals, defined)
            self.translations[head + offset] = _Translation(region, defined["region"], source.fallbacks)
        return region

    def drop(self, head: int) -> None:
        self.translations.pop(head, None)

    def protect(self, address: int) -> None:
        self._writable[address] = self._writable[address + ADDRESS_SPACE] = None

    def unprotect(self, address: int) -> None:
        self._writable[address] = self._writable[address + ADDRESS_SPACE] = self._unprotected[address]

    def run(self) -> bool:
        """Run from region to region. Return False if the next instruction must be interpreted."""
        cpu, state = self._processor, self._state
        bus = cpu.bus
        pending = bus.masking_status
        state[:FUEL] = *cpu.registers, (_KNOWN_FLAGS, cpu.n, cpu.z, cpu.v), int(cpu.c), cpu.status, pending, 0
        fuel, side_exited = bus.deadline - bus.instructions, False
        fuel = given = min(fuel, _MAX_FUEL)
        try:
            fuel = self._dispatch(fuel)
        except (SideExit, TypeError, IndexError) as error:  # the last two come from the address maps
            fuel, side_exited = self._recover(error.__traceback__), True
        if fuel < 0:  # the region found its code mapped elsewhere, and ran nothing
            fuel, side_exited = -fuel, True
        bus.instructions += given - fuel
        *cpu.registers[:], nzv, cpu.c, cpu.status, _, last, _ = state
        if cpu.mmu and fuel < given:
            cpu.mmu.begin(last)
        cpu.n, cpu.z, cpu.v = _materialise(nzv)
        if not side_exited or fuel < MAX_REGION_LENGTH:
            return True
        if (place := cpu.locate(state[PC], I_SPACE)) is not None:
            code_cache = self.code_caches[place - state[PC]]
            if code_cache.profile.note_side_exit(state[PC], bus.instructions):
                code_cache.invalidate(state[PC])
        return False

    def _dispatch(self, fuel: int) -> int:
        state, find = self._state, self.translations.get
        while fuel >= MAX_REGION_LENGTH and (translation := find(state[PC])):
            fuel = translation.function(fuel)
        return fuel

    def _recover(self, traceback: Any) -> int:
        """Deoptimise: rebuild the state at a side exit from the traceback. Return the fuel left."""
        dispatcher, region = traceback.tb_next, traceback.tb_next.tb_next
        line, variables = region.tb_lineno, region.tb_frame.f_locals
        translation = dispatcher.tb_frame.f_locals["translation"]
        if line not in translation.recoveries:
            changes = translation.region.changes(translation.fallbacks[line])
            text = "\n".join(f"state[{slot}] = {expression(value)}" for slot, value in changes)
            translation.recoveries[line] = compile(text, "<recovery>", "exec")
        self._state[FUEL] = variables["fuel"]
        exec(translation.recoveries[line], self._globals, variables)
        return self._state[FUEL]


class MappedPythonTranslator(PythonTranslator):
    """The translator for memory management. Each mode has tables of its blocks' offsets, in words."""

    def _make_maps(self) -> None:
        self._protected: dict[int, None] = {}  # the indices of the words of translated code
        self._tables: list[dict[str, list[int | None]]] = [
            {name: [None] * (PAGES * BLOCKS_PER_PAGE) for name in ("code", "readable", "writable")}
            for _ in range(4)
        ]
        self._globals |= {"index": _address_map(ADDRESS_SPACE), "unless_protected": self._protected.get}
        assert self._processor.mmu
        self._mmu = self._processor.mmu
        self._mmu.invalidate()

    def protect(self, address: int) -> None:
        self._protected[address >> 1] = None

    def unprotect(self, address: int) -> None:
        self._protected.pop(address >> 1, None)

    def _dispatch(self, fuel: int) -> int:
        cpu, state, find = self._processor, self._state, self.translations.get
        while self._mmu.stale:
            self._map_page(*self._mmu.stale.pop())
        self._globals.update(self._tables[cpu.mode], stack_limit=cpu.stack_limit * (cpu.mode == KERNEL))
        code = self._tables[cpu.mode]["code"]
        if code[state[PC] >> BLOCK_SHIFT] is None:  # the page traps, or lies oddly
            return -fuel
        while fuel >= MAX_REGION_LENGTH and (offset := code[state[PC] >> BLOCK_SHIFT]) is not None:
            if not (translation := find(state[PC] + 2 * offset)):
                break
            fuel = translation.function(fuel)
        return fuel

    def _map_page(self, mode: int, page: int) -> None:
        """Fill a page's entries. The processor makes the first write, and marks the page as written."""
        code, data = self._mmu.window(mode, I_SPACE, page), self._mmu.window(mode, D_SPACE, page)
        start = page * BLOCKS_PER_PAGE
        for name, window, is_allowed in (
            ("code", code, code.readable),
            ("readable", data, data.readable),
            ("writable", data, data.writable and self._mmu.is_written(mode, D_SPACE, page)),
        ):
            end = min(window.end, (self._processor.memory.size >> BLOCK_SHIFT) - window.base)
            count = max(0, end - window.first) if is_allowed else 0
            entries: list[int | None] = [None] * BLOCKS_PER_PAGE
            entries[window.first : window.first + count] = [window.base - start << BLOCK_SHIFT - 1] * count
            self._tables[mode][name][start : start + BLOCKS_PER_PAGE] = entries


@cache
def _address_map(end: int, start: int = 0) -> tuple[int | None, ...]:
    """Map each even address in a range to its word's index, and the rest to None, twice over."""
    indices: list[int | None] = [None] * ADDRESS_SPACE
    indices[start:end:2] = range(start // 2, end // 2)
    return tuple(indices) * 2


@cache
def _signed_words() -> tuple[int, ...]:
    return (*range(0o100000), *range(-0o100000, 0))


def _materialise(lazy_flags: tuple[Any, ...]) -> tuple[int, int, int]:
    """Compute N, Z and V from lazy flags."""
    return _compile_flags(lazy_flags[0])(*lazy_flags[1:])


@lru_cache(maxsize=4096)
def _compile_flags(text: str) -> Callable[..., tuple[int, int, int]]:
    return eval(text, {"signed_word": _signed_words(), "quotient": quotient})
