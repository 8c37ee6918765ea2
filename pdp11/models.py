"""The processor models, and the features that tell them apart."""

import re
from enum import Flag, auto
from functools import cached_property

from pdp11.records import record, replace

KILOBYTE = 1024
IO_PAGE_SIZE = 8 * KILOBYTE
UNMAPPED_MEMORY = 56 * KILOBYTE  # all that 16 bits can address, below the I/O page


class Feature(Flag):
    """Groups of instructions, and parts of the machine, that only some models have."""

    BASIC = 0
    EXTENDED = auto()  # SOB, XOR, SXT, MARK and RTT
    EIS = auto()  # MUL, DIV, ASH and ASHC
    KE11 = auto()  # the arithmetic element at 177300
    PS_MOVES = auto()  # MTPS and MFPS
    PREVIOUS_I = auto()  # MFPI and MTPI
    PREVIOUS_D = auto()  # MFPD and MTPD
    SPL = auto()
    MFPT = auto()
    J11 = auto()  # CSM, TSTSET and WRTLCK
    FP11 = auto()
    FP11_MAINTENANCE = auto()  # LDUB, and the maintenance bit of FPS
    SECOND_REGISTERS = auto()  # another R0 to R5, chosen by bit 11 of the PSW
    PIRQ = auto()  # program interrupt requests, at 177772
    STACK_LIMIT = auto()  # a register, at 177774, in place of the fixed limit of 400
    CPU_ERROR = auto()  # a register, at 177766, that says why the processor trapped to 4
    QBUS = auto()  # in place of the Unibus: the RL11 is then an RLV12, with 22-bit addresses


class Quirk(Flag):
    """Ways in which a model carries out an instruction that all of them have."""

    NONE = 0
    JUMPS_AFTER_AUTOINCREMENT = auto()  # JMP (R)+ and JSR go to the incremented address
    SWAB_KEEPS_V = auto()
    WRITABLE_TRACE_BIT = auto()  # a store to the PSW can change it
    ONE_BYTE_PSW = auto()  # nothing answers at 177777
    # The stack limit is checked at each store through SP, not on each autodecrement, and has a red zone.
    CHECKS_STACK_STORES = auto()
    READS_SOURCE_FIRST = auto()  # MOV R,(R)+ stores R as it was, and MOV PC,X the address of its second word
    JUMP_TO_REGISTER_IS_RESERVED = auto()  # it traps to 10, not 4
    IGNORES_ODD_ADDRESSES = auto()  # a word is taken from the even address below, with no trap
    NO_PSW_ADDRESS = auto()  # nothing answers at 177776
    NO_STACK_LIMIT = auto()
    USER_HALT_TRAPS_TO_4 = auto()  # not to 10
    SPL_DELAYS_INTERRUPTS = auto()  # for one more instruction
    ABORT_CANCELS_AUTOINCREMENT = auto()  # if the access through (R)+ fails, R is as it was
    FAILED_TRAP_KEEPS_NEW_PSW = auto()  # if the stack cannot take a trap, the next one saves that trap's PSW
    FAILED_TRAP_KEEPS_NEW_PC = auto()  # and its handler's address
    TRAP_STEPS_SP_FIRST = auto()  # by both words, before it pushes either
    RED_ZONE_COVERS_PSW = auto()  # which the kernel's stack would reach next, once it is down to 0
    STACK_ABORTS_ARE_FATAL = auto()  # if a store through the kernel's SP fails, it traps as the red zone does
    FAILED_FETCH_STEPS_PC = auto()
    NO_FETCH_FROM_REGISTERS = auto()  # the processor's own: that traps as an odd address does
    INTERRUPTS_BEFORE_TRACE = auto()  # so a traced WAIT waits, and the trap follows the handler's RTI
    MISSING_MEMORY_ABORTS_FIRST = auto()  # an access that the MMU forbids traps to 4 if it leads to no memory
    # Before an undefined variable traps, TSTF, ABSF and NEGF finish, and a load sets the FP11's flags.
    TRAPS_MINUS_ZERO_LATE = auto()


@record(frozen=True)
class MemoryManagement:
    """A kind of memory management unit."""

    address_bits: int
    has_data_space: bool = False  # and with it supervisor mode
    has_mmr1: bool = False  # which records the registers that an aborted instruction stepped
    has_mmr3: bool = False
    has_traps: bool = False  # three bits of access control, of which some trap after the access
    has_unibus_map: bool = False
    loads_mmr2_after_fetch: bool = False  # so if a fetch aborts, it holds the instruction before

    def records_step_of(self, register: int) -> bool:
        """Whether MMR1 records this register. Only the units that have traps record the PC."""
        return self.has_mmr1 and (register != 7 or self.has_traps)


@record(frozen=True)
class Model:
    """One row of the table of models, with the memory that is fitted."""

    name: str
    features: Feature
    quirks: Quirk = Quirk.NONE
    mmu: MemoryManagement | None = None
    optional_mmu: MemoryManagement | None = None  # fitted only if the memory needs it
    processor_type: int = 0  # what MFPT returns
    memory: int = UNMAPPED_MEMORY  # in bytes

    def has(self, feature: Feature) -> bool:
        return feature in self.features

    def can_have(self, feature: Feature) -> bool:
        """Whether the model has a feature once its options are fitted. The assembler goes by this."""
        return feature in (self.features | Feature.PREVIOUS_I if self.optional_mmu else self.features)

    @cached_property
    def status_bits(self) -> int:
        """The bits of the PSW that exist, apart from the condition codes."""
        if not self.mmu:
            return 0o360
        suspension = 0o400 * self.has(Feature.QBUS)  # which only the commercial instructions use
        return 0o170360 | 0o4000 * self.has(Feature.SECOND_REGISTERS) | suspension

    @property
    def most_memory(self) -> int:
        """How many bytes of memory the model can address."""
        mmu = self.mmu or self.optional_mmu
        if mmu is None:
            return UNMAPPED_MEMORY
        return (1 << mmu.address_bits) - (256 * KILOBYTE if mmu.has_unibus_map else IO_PAGE_SIZE)

    def with_memory(self, size: int) -> "Model":
        """Return this model with `size` bytes of memory. Raise `ValueError` if it cannot have them."""
        if size % KILOBYTE or not KILOBYTE <= size <= self.most_memory:
            most = self.most_memory // KILOBYTE
            raise ValueError(f"the {self.name} takes from 1K to {most}K of memory, in whole kilobytes")
        if size <= UNMAPPED_MEMORY or self.mmu:
            return replace(self, memory=size)
        # The KT11-D has no data space, and carries out MFPD and MTPD as MFPI and MTPI.
        # It needs the stack limit's register, which is another option.
        features = self.features | _PREVIOUS | Feature.STACK_LIMIT
        return replace(self, memory=size, mmu=self.optional_mmu, features=features)


def memory_size(size: int | str) -> int:
    """Return the bytes in a size such as `248K`, `2M` or 57344."""
    if not (found := re.fullmatch(r"([0-9]{1,9})(?:([KM])B?)?", str(size).upper())):
        raise ValueError(f"a size of memory is written as 16K, 248K or 2M, not {size!r}")
    return int(found[1]) * {None: 1, "K": KILOBYTE, "M": KILOBYTE * KILOBYTE}[found[2]]


_PREVIOUS = Feature.PREVIOUS_I | Feature.PREVIOUS_D
_LSI_11 = Feature.EXTENDED | Feature.PS_MOVES
_MIDDLE = Feature.EXTENDED | Feature.EIS | _PREVIOUS | Feature.FP11
_LARGE = _MIDDLE | Feature.SPL | Feature.SECOND_REGISTERS | Feature.PIRQ
_LSI_11_QUIRKS = (
    Quirk.READS_SOURCE_FIRST | Quirk.IGNORES_ODD_ADDRESSES | Quirk.NO_PSW_ADDRESS | Quirk.NO_STACK_LIMIT
)
_LARGE_QUIRKS = Quirk.JUMP_TO_REGISTER_IS_RESERVED | Quirk.USER_HALT_TRAPS_TO_4
_KB11 = _LARGE | Feature.STACK_LIMIT | Feature.FP11_MAINTENANCE
_KB11_QUIRKS = (
    _LARGE_QUIRKS
    | Quirk.SPL_DELAYS_INTERRUPTS
    | Quirk.READS_SOURCE_FIRST
    | Quirk.CHECKS_STACK_STORES
    | Quirk.TRAP_STEPS_SP_FIRST
    | Quirk.INTERRUPTS_BEFORE_TRACE
    | Quirk.RED_ZONE_COVERS_PSW
    | Quirk.STACK_ABORTS_ARE_FATAL
    | Quirk.TRAPS_MINUS_ZERO_LATE
)
_KT11_D = MemoryManagement(18, loads_mmr2_after_fetch=True)
_KT11_C = MemoryManagement(18, has_data_space=True, has_mmr1=True, has_mmr3=True, has_traps=True)

PDP_11_20 = Model(
    "11/20",
    Feature.KE11,
    Quirk.JUMPS_AFTER_AUTOINCREMENT | Quirk.SWAB_KEEPS_V | Quirk.WRITABLE_TRACE_BIT | Quirk.ONE_BYTE_PSW,
)
PDP_11_03 = Model("11/03", _LSI_11 | Feature.QBUS, _LSI_11_QUIRKS)
BK_0010 = Model("1801vm1", _LSI_11 | Feature.QBUS, _LSI_11_QUIRKS)
PDP_11_23 = Model(
    "11/23",
    _MIDDLE | Feature.PS_MOVES | Feature.MFPT | Feature.QBUS,
    Quirk.IGNORES_ODD_ADDRESSES | Quirk.TRAPS_MINUS_ZERO_LATE | Quirk.FAILED_TRAP_KEEPS_NEW_PSW,
    MemoryManagement(22, has_mmr3=True),
    processor_type=3,
)
PDP_11_34 = Model(
    "11/34",
    _MIDDLE | Feature.PS_MOVES,
    Quirk.READS_SOURCE_FIRST
    | Quirk.TRAPS_MINUS_ZERO_LATE
    | Quirk.ABORT_CANCELS_AUTOINCREMENT
    | Quirk.FAILED_TRAP_KEEPS_NEW_PSW,
    _KT11_D,
)
PDP_11_40 = Model("11/40", Feature.EXTENDED | Feature.EIS, Quirk.CHECKS_STACK_STORES, optional_mmu=_KT11_D)
PDP_11_45 = Model(
    "11/45",
    _KB11,
    _KB11_QUIRKS
    | Quirk.FAILED_TRAP_KEEPS_NEW_PSW
    | Quirk.FAILED_TRAP_KEEPS_NEW_PC
    | Quirk.FAILED_FETCH_STEPS_PC,
    _KT11_C,
)
PDP_11_70 = Model(
    "11/70",
    _KB11 | Feature.CPU_ERROR,
    _KB11_QUIRKS | Quirk.MISSING_MEMORY_ABORTS_FIRST,
    replace(_KT11_C, address_bits=22, has_unibus_map=True),
)
PDP_11_73 = Model(
    "11/73",
    _LARGE | Feature.PS_MOVES | Feature.MFPT | Feature.J11 | Feature.CPU_ERROR | Feature.QBUS,
    _LARGE_QUIRKS | Quirk.NO_FETCH_FROM_REGISTERS,
    MemoryManagement(22, has_data_space=True, has_mmr1=True, has_mmr3=True),
    processor_type=5,
)
MODELS = {
    model.name: model
    for model in (
        *(PDP_11_20, PDP_11_03, BK_0010, PDP_11_23, PDP_11_34),
        *(PDP_11_40, PDP_11_45, PDP_11_70, PDP_11_73),
    )
}
