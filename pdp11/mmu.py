"""The memory management unit: its registers, and the translation of virtual addresses to physical ones."""

from collections.abc import Callable, MutableSequence
from typing import Any, NoReturn

from pdp11.bus import Device
from pdp11.datapath import BYTE, D_SPACE, I_SPACE, KERNEL, SUPERVISOR, USER, Size
from pdp11.memory import ProtectionFault, with_byte
from pdp11.models import IO_PAGE_SIZE, UNMAPPED_MEMORY, MemoryManagement
from pdp11.named_tuples import NamedTuple
from pdp11.values import Value, choose, equal

BLOCK_SHIFT, PAGE_SHIFT = 6, 13
PAGES, BLOCKS_PER_PAGE = 8, 128
PHYSICAL_SPACE = 1 << 22
IO_PAGE = PHYSICAL_SPACE - IO_PAGE_SIZE  # on every model, whatever the width of its addresses

# Slots of `Mmu.registers`. A page's number is its mode, space and field, as MMR0 reports them.
MMR0, MMR1, MMR2, MMR3 = 1, 2, 3, 4
PDRS, PARS, SLOTS = 64, 128, 192

# MMR0
NON_RESIDENT, TOO_LONG, READ_ONLY, FROZEN = 0o100000, 0o040000, 0o020000, 0o160000
TRAPPED, TRAPS_ENABLED, MAINTENANCE, COMPLETED, PAGE_NUMBER, ENABLED = 0o10000, 0o1000, 0o400, 0o200, 0o176, 1
# MMR3, whose low three bits enable the modes' data spaces
CSM_ENABLED, WIDE_ADDRESSES, UNIBUS_MAP_ENABLED = 0o10, 0o20, 0o40
# A page descriptor
ATTENTION, WRITTEN, EXPANDS_DOWN, ACCESS_CONTROL = 0o200, 0o100, 0o10, 0o7
_READ_ONLY_CODES, _READ_WRITE = (1, 2), 6
_PLAIN_READS = 1 << 2 | 1 << 5 | 1 << 6  # a bit for each access code
_TRAPPING_CODES = {False: (1, 4), True: (4, 5)}  # of reads, and of writes

_STATUS_ADDRESSES = {0o177572: MMR0, 0o177574: MMR1, 0o177576: MMR2}
_MMR3_ADDRESS = 0o172516
_PDR_ADDRESSES = {KERNEL: 0o172300, SUPERVISOR: 0o172200, USER: 0o177600}  # the PARs are 40 above
_UNUSED_MODE = 2
_ALL_PAGES = [(mode, page) for mode in range(4) for page in range(PAGES)]


class Window(NamedTuple):
    """The blocks of a page that translated code may use without the MMU, and where they are."""

    base: Any  # the physical block of the page's block 0
    first: Any
    end: Any
    readable: Any
    writable: Any


def window(kind: MemoryManagement, par: Value, pdr: Value, mmr3: Value) -> Window:
    """Describe a page. This runs on symbolic values too, since native code changes the mapping itself.

    The window stops where physical addresses wrap round or enter the I/O page. A page that traps has none.
    """
    size = choose(mmr3 & WIDE_ADDRESSES, 1 << 16, 1 << 12) if kind.address_bits == 22 else 1 << 12
    base, io_page = par & size - 1, size - BLOCKS_PER_PAGE
    is_memory = base < io_page
    room = choose(is_memory, io_page, size) - base
    (first, end), access = extent(pdr), pdr & ACCESS_CONTROL
    return Window(
        base=choose(is_memory, base, base - io_page + (IO_PAGE >> BLOCK_SHIFT)),
        first=first,
        end=choose(end < room, end, room),
        readable=_PLAIN_READS >> access & 1,
        writable=equal(access, _READ_WRITE),
    )


def extent(pdr: Value) -> tuple[Any, Any]:
    """Return a page's first block, and the one after its last."""
    length, is_downward = pdr >> 8 & 0o177, pdr & EXPANDS_DOWN
    return choose(is_downward, length, 0), choose(is_downward, BLOCKS_PER_PAGE, length + 1)


def first_page(mode: Value, space: Value, mmr3: Value) -> Any:
    """Return the number of page 0 of a mode's space. A data space that is off is the instruction space."""
    return mode << 4 | (space & mmr3 << mode - (mode >> 1) >> 2) << 3


def writable_bits(kind: MemoryManagement) -> list[int]:
    """Return, for each slot, the bits that a program can change."""
    is_j11 = kind.has_data_space and not kind.has_traps
    is_wide = kind.address_bits == 22
    bits = [0] * PDRS
    bits[MMR0] = FROZEN | ENABLED | (TRAPPED | TRAPS_ENABLED) * kind.has_traps
    bits[MMR0] |= MAINTENANCE if kind.has_traps or not is_wide else 0
    bits[MMR3] = 0o7 * kind.has_data_space | CSM_ENABLED * is_j11
    bits[MMR3] |= (WIDE_ADDRESSES | UNIBUS_MAP_ENABLED) * is_wide
    pdr = 0o077416 | kind.has_traps | 0o100000 * is_j11  # the J-11 can bypass its cache
    return bits + [pdr] * (PARS - PDRS) + [(1 << kind.address_bits - BLOCK_SHIFT) - 1] * (SLOTS - PARS)


class Mmu(Device):
    """All its state is in `registers`, which native code shares, so nothing else is derived and kept here."""

    def __init__(self, kind: MemoryManagement) -> None:
        self.kind = kind
        self.registers: MutableSequence[int] = [0] * SLOTS
        self.slots = _slots_by_address(kind)
        self.addresses = [address + byte for address in self.slots for byte in (0, 1)]
        self.stale = set(_ALL_PAGES)  # the modes' pages that have changed since an engine last looked
        self.reports_first_writes = True  # whether a page is also stale once it is marked as written
        self.wants_trap = False  # at the end of this instruction
        self.is_between_instructions = False
        # Called with the physical address of an access that is to abort. It may raise an error of its own.
        self.before_abort: Callable[[int], None] = lambda physical: None
        self._page_in_use: int | None = None  # through which an instruction is reaching these registers
        self._writable_bits = writable_bits(kind)

    # Translation

    def translate(self, address: int, mode: int, space: int, writing: bool) -> int:
        """Relocate an access and record it in the page's descriptor, or abort it."""
        registers = self.registers
        page = first_page(mode, space, registers[MMR3]) | address >> PAGE_SHIFT
        pdr = registers[PDRS + page]
        physical = self._relocate(address, page)
        is_plain = pdr & ACCESS_CONTROL == _READ_WRITE and not _is_outside(pdr, address)
        if not is_plain and (errors := self._errors(address, page, writing)):
            self.before_abort(physical)
            self._abort(address, page, errors)
        if physical >= IO_PAGE and physical & 0o177776 in self.slots:  # these neither trap nor mark a page
            self._page_in_use = page
            return physical
        if not is_plain and pdr & ACCESS_CONTROL in _TRAPPING_CODES[writing]:
            self._request_trap(page)
        if writing and not pdr & WRITTEN:
            registers[PDRS + page] |= WRITTEN
            if self.reports_first_writes:
                self.stale.add((mode, address >> PAGE_SHIFT))
        return physical

    def locate(self, address: int, mode: int, space: int) -> int | None:
        """Return the physical address that a read would reach, or None if it would abort. Change nothing."""
        if not self.registers[MMR0] & ENABLED:
            return unmapped(address)
        page = first_page(mode, space, self.registers[MMR3]) | address >> PAGE_SHIFT
        return None if self._errors(address, page, writing=False) else self._relocate(address, page)

    def window(self, mode: int, space: int, page: int) -> Window:
        registers = self.registers
        if not registers[MMR0] & ENABLED:
            end = 0 if registers[MMR0] & MAINTENANCE else BLOCKS_PER_PAGE
            return Window(unmapped(page << PAGE_SHIFT) >> BLOCK_SHIFT, 0, end, True, True)
        page |= first_page(mode, space, registers[MMR3])
        return window(self.kind, registers[PARS + page], registers[PDRS + page], registers[MMR3])

    def is_written(self, mode: int, space: int, page: int) -> bool:
        """Whether a write to this page would leave its descriptor as it is."""
        registers = self.registers
        page |= first_page(mode, space, registers[MMR3])
        return not registers[MMR0] & ENABLED or registers[PDRS + page] & WRITTEN != 0

    def _relocate(self, address: int, page: int) -> int:
        physical = (self.registers[PARS + page] << BLOCK_SHIFT) + (address & 0o17777)
        if self.registers[MMR3] & WIDE_ADDRESSES:
            return physical % PHYSICAL_SPACE
        physical &= 0o777777
        return physical | IO_PAGE if physical >= 0o760000 else physical

    def _errors(self, address: int, page: int, writing: bool) -> int:
        """Return the reasons to abort an access, as MMR0's bits."""
        if page >> 4 == SUPERVISOR and not self.kind.has_data_space:
            return NON_RESIDENT
        pdr = self.registers[PDRS + page]
        access, errors = pdr & ACCESS_CONTROL, TOO_LONG if _is_outside(pdr, address) else 0
        if access in _READ_ONLY_CODES:
            return errors | READ_ONLY * writing
        if access == _READ_WRITE or (self.kind.has_traps and access in _TRAPPING_CODES[True]):
            return errors
        return errors | NON_RESIDENT

    def _abort(self, address: int, page: int, errors: int) -> NoReturn:
        status = self.registers[MMR0]
        if page >> 4 == _UNUSED_MODE:
            page &= ~PAGES  # no bit of MMR3 gives it a data space
        if not status & FROZEN:
            status &= ~(PAGE_NUMBER | COMPLETED)
            self.registers[MMR0] = status | errors | page << 1 | COMPLETED * self.is_between_instructions
        self.wants_trap = False  # the abort uses the same vector, and stands for both
        raise ProtectionFault(f"{_describe(errors)} at {address:06o}")

    def _request_trap(self, page: int) -> None:
        registers = self.registers
        registers[PDRS + page] |= ATTENTION
        self.wants_trap |= registers[MMR0] & (TRAPPED | TRAPS_ENABLED) == TRAPS_ENABLED
        registers[MMR0] |= TRAPPED

    # What a handler needs to restart an instruction

    def begin(self, address: int) -> None:
        """Note the start of an instruction, unless the status registers are holding an abort."""
        registers = self.registers
        if not registers[MMR0] & FROZEN:
            registers[MMR1], registers[MMR2] = 0, address

    def note_step(self, register: int, distance: int) -> None:
        registers = self.registers
        if self.kind.records_step_of(register) and not registers[MMR0] & FROZEN:
            registers[MMR1] = with_step(registers[MMR1], register, distance)

    # The registers

    def read(self, address: int) -> int:
        return self._current(self.slots[address])

    def _current(self, slot: int) -> int:
        """Return a register. Until it is frozen, MMR0 shows the page of the access that reads it.

        The units that have traps do not count that access, and so show the page of the instruction.
        """
        value, page, self._page_in_use = self.registers[slot], self._page_in_use, None
        if slot == MMR0 and page is not None and not value & FROZEN:
            if self.kind.has_traps:
                page = self.bus.master.mode << 4 | self.registers[MMR2] >> PAGE_SHIFT
            return value & ~PAGE_NUMBER | page << 1
        return value

    def write(self, address: int, size: Size, value: int) -> None:
        registers, slot = self.registers, self.slots[address & ~1]
        old, bits = self._current(slot), self._writable_bits[slot]
        if size is BYTE:
            value = with_byte(old, address, value)
        if (old ^ value) & bits:
            registers[slot] = old & ~bits | value & bits
        if slot >= PDRS:
            page = slot % PDRS
            registers[PDRS + page] &= ~(ATTENTION | WRITTEN)
            self.stale.add((page >> 4, page % PAGES))
        elif (old ^ registers[slot]) & (ENABLED | MAINTENANCE if slot == MMR0 else bits):
            self.invalidate()

    def invalidate(self) -> None:
        self.stale.update(_ALL_PAGES)

    def reset(self) -> None:
        self.registers[MMR0] = self.registers[MMR3] = 0
        self.invalidate()

    def save(self) -> Any:
        return tuple(self.registers)

    def restore(self, saved: Any) -> None:
        for slot, value in enumerate(saved):
            self.registers[slot] = value
        self.invalidate()


def unmapped(address: int) -> int:
    """Return the physical address of a 16-bit one while memory management is off."""
    return address | IO_PAGE if address >= UNMAPPED_MEMORY else address


def with_step(mmr1: Value, register: Value, distance: int) -> Any:
    """Add an autoincrement or autodecrement to MMR1, which has a byte for each of two."""
    entry = (distance & 0o37) << 3 | register
    return choose(mmr1, mmr1 & 0o377 | entry << 8, entry)


def _is_outside(pdr: int, address: int) -> bool:
    block, length = address >> BLOCK_SHIFT & 0o177, pdr >> 8 & 0o177
    return block < length if pdr & EXPANDS_DOWN else block > length


def _describe(errors: int) -> str:
    if errors & NON_RESIDENT:
        return "access to a page that is not resident"
    return "access beyond a page's length" if errors & TOO_LONG else "write to a read-only page"


def _slots_by_address(kind: MemoryManagement) -> dict[int, int]:
    slots = _STATUS_ADDRESSES | ({_MMR3_ADDRESS: MMR3} if kind.has_mmr3 else {})
    for mode in (KERNEL, SUPERVISOR, USER) if kind.has_data_space else (KERNEL, USER):
        for space in (I_SPACE, D_SPACE) if kind.has_data_space else (I_SPACE,):
            for page in range(space * PAGES, (space + 1) * PAGES):
                address, number = _PDR_ADDRESSES[mode] + 2 * page, mode << 4 | page
                slots |= {address: PDRS + number, address + 0o40: PARS + number}
    return slots
