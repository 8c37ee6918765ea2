"""A processor with memory management: its modes, their stack pointers, and accesses through the MMU."""

from collections.abc import Callable, Iterable, MutableSequence

from pdp11.bus import BusError
from pdp11.datapath import (
    D_SPACE,
    I_SPACE,
    KERNEL,
    MODE_SHIFT,
    PC,
    REGISTER_SET,
    SP,
    WORD,
    Size,
    Trap,
)
from pdp11.devices import system_registers
from pdp11.devices.panel import PSW
from pdp11.devices.system_registers import CpuError, ProgramInterrupts, StackLimit, UnibusMap
from pdp11.memory import Memory, ProtectionFault
from pdp11.mmu import (
    CSM_ENABLED,
    ENABLED,
    IO_PAGE,
    MAINTENANCE,
    MMR0,
    MMR3,
    UNIBUS_MAP_ENABLED,
    Mmu,
    unmapped,
)
from pdp11.models import UNMAPPED_MEMORY, Feature, Model, Quirk
from pdp11.processor import HALT_IN_USER_MODE, STACK_LIMIT, Processor, RedZoneViolation
from pdp11.semantics import TRAP_INSTRUCTIONS

MANAGEMENT_TRAP = Trap(ProtectionFault.vector, "memory management trap")
UNIBUS = 0o17000000  # where the 11/70's processor finds the Unibus's 18-bit addresses
OTHER_REGISTERS, BANKED = 4, 10  # in `banked`, the modes' stack pointers come before the other r0 to r5


class ManagedProcessor(Processor):
    """Every model that has an MMU. It attaches the processor's own registers to the bus."""

    mmu: Mmu

    def __init__(self, model: Model, memory: Memory) -> None:
        super().__init__(model, memory)
        assert model.mmu
        self.mmu = Mmu(model.mmu)
        self.is_mapped = memory.size > UNMAPPED_MEMORY
        # The registers that are not in use. The current mode's entry means nothing.
        self.banked: MutableSequence[int] = [0] * BANKED
        # An engine's quicker way into an interrupt's handler. It returns False if anything is unusual.
        self.enter_interrupt: Callable[[int], bool] = lambda vector: False
        self._errors = CpuError()
        self._unibus_map = UnibusMap()
        self._last_address = 0  # that was translated
        self._last_step = PC, 0  # the register that was last stepped, and how far
        self._stack_address: int | None = None  # that this instruction has checked against the limit
        self._has_emergency_stack |= model.has(Feature.QBUS)
        memory.route_dma = self._route_dma
        if Quirk.MISSING_MEMORY_ABORTS_FIRST in model.quirks:
            self.mmu.before_abort = self._check_exists
        self._unfetchable: set[int] = set()
        if Quirk.NO_FETCH_FROM_REGISTERS in model.quirks:
            self._unfetchable = {IO_PAGE | at for at in (*self.mmu.slots, *system_registers.ON_CHIP)}
        fitted = [
            (self.mmu, True),
            (ProgramInterrupts(), model.has(Feature.PIRQ)),
            (StackLimit(self._set_stack_limit), model.has(Feature.STACK_LIMIT)),
            (self._errors, model.has(Feature.CPU_ERROR)),
            (self._unibus_map, model.mmu.has_unibus_map),
            *((register, True) for register in system_registers.inert_registers(model)),
        ]
        for device, is_fitted in fitted:
            if is_fitted:
                self.bus.attach(device)

    def get_state(self) -> tuple[int, ...]:
        banked = list(self.banked)
        banked[self.mode] = 0
        return *super().get_state(), *banked

    def set_state(self, state: tuple[int, ...]) -> None:
        super().set_state(state[:-BANKED])
        for index, value in enumerate(state[-BANKED:]):
            self.banked[index] = value

    def step(self) -> None:
        pc, self._last_step, self._stack_address = self.registers[PC], (PC, 0), None
        if not self.mmu.kind.loads_mmr2_after_fetch or self.peek_code(pc) is not None:
            self.mmu.begin(pc)
        super().step()

    def _abort(self, error: BusError) -> None:
        register, distance = self._last_step
        has_failed = (
            register != PC and (self._last_address + distance) & WORD.mask == self.registers[register]
        )
        if Quirk.ABORT_CANCELS_AUTOINCREMENT in self.model.quirks and has_failed and distance > 0:
            self.registers[register] = self._last_address
        is_fatal = (
            Quirk.STACK_ABORTS_ARE_FATAL in self.model.quirks and self._last_address == self._stack_address
        )
        if is_fatal and self._can_use_emergency_stack():
            self._trap_on_emergency_stack()
        else:
            super()._abort(error)

    def _take_delayed_traps(self) -> None:
        if self.mmu.wants_trap:
            self.mmu.wants_trap = False
            self.trap(MANAGEMENT_TRAP)
        if self._overflowed:
            self._errors.value |= system_registers.YELLOW_ZONE
        super()._take_delayed_traps()

    def _need_mapping(self) -> None:
        """Give up an engine that was made for flat memory. The machine makes another."""
        if not self.is_mapped:
            self.is_mapped, self.engine = True, None
            self.bus.request_exit()

    def _set_stack_limit(self, register: int) -> None:
        if self.stack_limit != STACK_LIMIT + register:
            self.stack_limit = STACK_LIMIT + register
            self.mmu.invalidate()
            self._need_mapping()

    # Modes

    def set_status(self, status: int) -> None:
        registers, banked = self.registers, self.banked
        banked[self.mode] = registers[SP]
        registers[SP] = banked[status >> MODE_SHIFT]
        if (status ^ self.status) & REGISTER_SET:
            for number in range(SP):
                other = OTHER_REGISTERS + number
                registers[number], banked[other] = banked[other], registers[number]
        super().set_status(status)

    def stack_pointer(self, mode: int) -> int:
        return self.registers[SP] if mode == self.mode else self.banked[mode]

    def set_stack_pointer(self, mode: int, value: int) -> None:
        if mode == self.mode:
            self.registers[SP] = value
        else:
            self.banked[mode] = value

    def check_stack(self, address: int) -> None:
        if self.status >> MODE_SHIFT != KERNEL:
            return
        self._stack_address = address
        try:
            super().check_stack(address)
            is_psw = address >= PSW and self.device_address(address & ~1) == PSW
            if is_psw and Quirk.RED_ZONE_COVERS_PSW in self.model.quirks:
                raise RedZoneViolation
        except RedZoneViolation:
            self._errors.value |= system_registers.RED_ZONE
            raise

    def note_step(self, register: int, distance: int) -> None:
        self._last_step = register, distance
        self.mmu.note_step(register, distance)

    def can_call_supervisor(self) -> bool:
        return self.mode != KERNEL and self.mmu.registers[MMR3] & CSM_ENABLED != 0

    def halt(self) -> None:
        if self.mode == KERNEL:
            super().halt()
        elif Quirk.USER_HALT_TRAPS_TO_4 in self.model.quirks:
            self._errors.value |= system_registers.ILLEGAL_HALT
            self.trap(Trap(0o4, HALT_IN_USER_MODE.cause))
        else:
            self.trap(HALT_IN_USER_MODE)

    def reset(self) -> None:
        if self.mode == KERNEL:
            super().reset()

    # Traps

    def _interrupt(self, vector: int) -> None:
        if self.trap_observer or vector in self.served or not self.enter_interrupt(vector):
            super()._interrupt(vector)

    def _trap_through_vector(self, trap: Trap) -> None:
        mmu = self.mmu
        if mmu.kind.has_mmr1 and trap not in TRAP_INSTRUCTIONS.values():
            mmu.begin(trap.vector if mmu.kind.has_traps else self.instruction_address)
            mmu.is_between_instructions = mmu.kind.has_traps
        try:
            super()._trap_through_vector(trap)
        finally:
            mmu.is_between_instructions = False

    def _trap_on_emergency_stack(self) -> None:
        if not self._has_red_zone:  # the J-11 uses that bit for any stack that cannot take a trap
            self._errors.value |= system_registers.RED_ZONE
        self.mmu.wants_trap = False
        super()._trap_on_emergency_stack()

    # Memory

    def fetch(self) -> int:
        address = self.registers[PC]
        try:
            word = self.load_code(address)
        except BusError:
            if Quirk.FAILED_FETCH_STEPS_PC in self.model.quirks:
                self.registers[PC] = (address + 2) & 0o177777
            raise
        self.registers[PC] = (address + 2) & 0o177777
        return word

    def load(self, address: int, size: Size) -> int:
        return self._read(self._translate(address, size, self.status >> MODE_SHIFT, D_SPACE, False), size)

    def load_code(self, address: int) -> int:
        physical = self._translate(address, WORD, self.status >> MODE_SHIFT, I_SPACE, False)
        if physical in self._unfetchable:
            self._errors.value |= system_registers.ODD_ADDRESS
            raise BusError(f"instruction fetch from the processor's register at {address:06o}")
        return self._read(physical, WORD)

    def load_from(self, mode: int, space: int, address: int, is_target: bool = False) -> int:
        return self._read(self._translate(address, WORD, mode, space, False, is_target), WORD)

    def load_target(self, address: int, size: Size, space: int, modifying: bool) -> int:
        return self._read(self._translate(address, size, self.mode, space, modifying, True), size)

    def store(self, address: int, size: Size, value: int) -> None:
        self._write(self._translate(address, size, self.mode, D_SPACE, True), size, value)

    def store_code(self, address: int, size: Size, value: int) -> None:
        self._write(self._translate(address, size, self.mode, I_SPACE, True), size, value)

    def store_to(self, mode: int, space: int, address: int, value: int, is_target: bool = False) -> None:
        self._write(self._translate(address, WORD, mode, space, True, is_target), WORD, value)

    def store_target(self, address: int, size: Size, space: int, value: int) -> None:
        self._write(self._translate(address, size, self.mode, space, True, True), size, value)

    def locate(self, address: int, space: int, mode: int | None = None) -> int | None:
        physical = self.mmu.locate(address, self.mode if mode is None else mode, space)
        return physical if physical is not None and physical < self.memory.size else None

    def device_address(self, address: int, mode: int | None = None) -> int | None:
        physical = self.mmu.locate(address, self.mode if mode is None else mode, D_SPACE)
        return physical & WORD.mask if physical is not None and physical >= IO_PAGE else None

    def _translate(
        self, address: int, size: Size, mode: int, space: int, writing: bool, is_target: bool = False
    ) -> int:
        """Return the physical address. In maintenance mode, only a destination is relocated."""
        self._last_address = address
        if address & 1 and size is WORD:
            if self.memory.checks_alignment:
                self._errors.value |= system_registers.ODD_ADDRESS
                raise BusError(f"odd address {address:06o}")
            address -= 1
        status = self.mmu.registers[MMR0]
        if status & ENABLED or (is_target and status & MAINTENANCE):
            return self.mmu.translate(address, mode, space, writing)
        return unmapped(address)

    def _read(self, physical: int, size: Size) -> int:
        if physical < self.memory.size:
            return self.memory.read(physical, size)
        if physical < IO_PAGE:
            return self.memory.read(self._through_unibus(physical), size)
        return self.bus.read(self._bus_address(physical), size)

    def _write(self, physical: int, size: Size, value: int) -> None:
        if physical < self.memory.size:
            self.memory.write(physical, size, value)
        elif physical < IO_PAGE:
            self.memory.write(self._through_unibus(physical), size, value)
        else:
            self.write_device(self._bus_address(physical), size, value)

    def write_device(self, address: int, size: Size, value: int) -> None:
        self.bus.write(address, size, value)
        if self.mmu.registers[MMR0]:
            self._need_mapping()

    def _check_exists(self, physical: int) -> None:
        """Abort an access that leads neither to memory nor to the bus."""
        if self.memory.size <= physical < (UNIBUS if self.mmu.kind.has_unibus_map else IO_PAGE):
            self._errors.value |= system_registers.NO_MEMORY
            raise BusError(f"bus error on address {physical:06o}")

    def _through_unibus(self, physical: int) -> int:
        """Return where in memory an address above it leads. Only the 11/70's do, by the way that DMA goes."""
        self._check_exists(physical)
        [(address, _)] = self._route_dma(physical - UNIBUS, 1)
        is_full = self.memory.size == UNIBUS  # so there is no gap, and Unix would count these as more memory
        if address >= self.memory.size or is_full:
            self._errors.value |= system_registers.TIMEOUT
            raise BusError(f"bus error on address {physical:06o}")
        return address

    def _bus_address(self, physical: int) -> int:
        if not self.bus.device_at(physical & WORD.mask):
            self._errors.value |= system_registers.TIMEOUT
        return physical & WORD.mask

    def _route_dma(self, address: int, count: int) -> Iterable[tuple[int, int]]:
        if self.mmu.kind.has_unibus_map and self.mmu.registers[MMR3] & UNIBUS_MAP_ENABLED:
            return self._unibus_map.pieces(address, count)
        if not self.model.has(Feature.QBUS):
            count = max(0, min(count, 0o760000 - address))  # the Unibus has its I/O page there
        return [(address, count)]
