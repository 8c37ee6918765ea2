"""The reference processor: it runs `semantics` on integers, and takes traps and interrupts."""

from collections.abc import Callable
from functools import cache, partial
from typing import TYPE_CHECKING, Protocol

from pdp11.bus import BusError
from pdp11.datapath import (
    D_SPACE,
    I_SPACE,
    KERNEL,
    MODE_SHIFT,
    PC,
    PRIORITY,
    PRIORITY_SHIFT,
    SP,
    TRACE,
    WORD,
    Datapath,
    Size,
    Trap,
    get_psw,
    set_psw,
)
from pdp11.decoder import Decoded, decode
from pdp11.image import Image
from pdp11.instructions import INSTRUCTIONS
from pdp11.memory import Memory
from pdp11.models import Feature, Model, Quirk
from pdp11.semantics import enter_handler, execute, read_vector
from pdp11.stops import Fault, Stop

if TYPE_CHECKING:
    from pdp11.engines import Engine
    from pdp11.fp11.unit import Fp11
    from pdp11.mmu import Mmu

STACK_LIMIT = 0o400  # below this, the instruction is finished and then traps
YELLOW_ZONE = 0o40  # and by more than this, it is abandoned
STACK_OVERFLOW = Trap(0o4, "stack overflow")
TRACE_TRAP = Trap(0o14, "trace trap")
HALT_IN_USER_MODE = Trap(0o10, "HALT in user mode")
_SPL = INSTRUCTIONS["spl"]
_STATE_LENGTH = 14  # without the FP11's


class RedZoneViolation(Exception):
    pass


class TrapObserver(Protocol):
    """A hook through which a debugger follows traps and interrupts."""

    def before_trap(self, trap: Trap) -> None:
        """Called before anything is pushed, or the host serves the trap."""

    def serve_trap(self, trap: Trap, serve: Callable[[Trap], None]) -> None:
        """Called for a trap that the host serves. It must call `serve`, or reproduce its effect."""

    def after_trap(self, trap: Trap) -> None:
        """Called once the program's own handler has been entered."""


class Processor(Datapath[int]):
    """The registers and flags of one CPU, and the interpreter that the other engines must match.

    Its addresses are physical. `ManagedProcessor` adds the modes and memory management.
    """

    mmu: "Mmu | None" = None
    is_mapped = False  # whether an engine must translate addresses

    def __init__(self, model: Model, memory: Memory) -> None:
        self.model = model
        self.memory = memory
        self.bus = memory.bus
        self.registers = [0] * 8
        self.n = self.z = self.v = self.c = self.status = 0
        self.instruction_address = 0  # of the current instruction, or the last
        # With a kernel the processor is in user mode, and the host serves its traps.
        self.kernel: Callable[[Trap], None] | None = None
        # The vectors whose traps the host serves. Nothing is pushed: the program goes on from PC.
        self.served: dict[int, Callable[[Trap], None]] = {}
        self.trap_observer: TrapObserver | None = None  # translated code bypasses it: use `step`
        self.engine: Engine | None = None  # made when it first runs
        self.decode = cache(partial(decode, model=model))
        self._has_red_zone = Quirk.CHECKS_STACK_STORES in model.quirks
        self._has_emergency_stack = self._has_red_zone
        self._interrupts_before_trace = Quirk.INTERRUPTS_BEFORE_TRACE in model.quirks
        self._is_recovering = False  # from a trap that could not be pushed
        self.stack_limit = 0 if Quirk.NO_STACK_LIMIT in model.quirks else STACK_LIMIT
        memory.checks_alignment = Quirk.IGNORES_ODD_ADDRESSES not in model.quirks
        self.fp11: Fp11 | None = None
        if model.has(Feature.FP11):
            from pdp11.fp11 import unit  # late, since most programs run on a model without one

            self.fp11 = unit.Fp11(self)
        self._must_trace = False
        self._overflowed = False

    @property
    def priority(self) -> int:
        return (self.status & PRIORITY) >> PRIORITY_SHIFT

    @property
    def mode(self) -> int:
        return self.status >> MODE_SHIFT

    def for_new_process(self, memory: Memory) -> "Processor":
        """Make a processor for another process of the same kernel."""
        other = Processor(self.model, memory)
        other.kernel, other.decode = self.kernel, self.decode
        return other

    def load_image(self, image: Image) -> None:
        self.registers[PC] = self.instruction_address = image.entry
        if any(address + len(data) > self.memory.size for address, data in image.segments):
            raise Fault("cannot start", f"the program does not fit below {self.memory.size:o}")
        self.memory.load(image)
        if image.read_only or image.separate_text:
            self.engine = None  # its translations may assume the old layout

    def get_state(self) -> tuple[int, ...]:
        own = *self.registers, self.n, self.z, self.v, self.c, self.status, self.instruction_address
        return own + self.fp11.get_state() if self.fp11 else own

    def set_state(self, state: tuple[int, ...]) -> None:
        own, floating = state[:_STATE_LENGTH], state[_STATE_LENGTH:]
        *self.registers[:], self.n, self.z, self.v, self.c, self.status, self.instruction_address = own
        if self.fp11:
            self.fp11.set_state(floating)

    # Looking without touching

    def locate(self, address: int, space: int, mode: int | None = None) -> int | None:
        """Return where in memory an address leads, in `mode` or the current one, or None if it does not."""
        return address if address < self.memory.size else None

    def device_address(self, address: int, mode: int | None = None) -> int | None:
        """Return the place in the I/O page to which an address leads, if it does."""
        return address if address >= self.memory.size else None

    def peek_code(self, address: int, mode: int | None = None) -> int | None:
        """Return a word of the instruction stream, or None if no memory is there."""
        if address & 1:
            return None
        if (place := self.locate(address & WORD.mask, I_SPACE, mode)) is not None:
            return self.memory.read_code(place)
        place = self.device_address(address & WORD.mask) or 0
        return device.read(place) if (device := self.bus.device_at(place)) and device.is_memory else None

    # Running

    def step(self) -> None:
        """Run one instruction, and take the traps that it causes."""
        self.instruction_address = self.registers[PC]
        self.bus.instructions += 1
        self._must_trace = self.status & TRACE != 0
        try:
            execute(self, self.decode(self.fetch()))
        except BusError as error:
            self._abort(error)
        except RedZoneViolation:
            self._trap_on_emergency_stack()
        if self._must_trace or self._overflowed or self.mmu:
            self._take_delayed_traps()

    def _abort(self, error: BusError) -> None:
        self.trap(Trap(error.vector, str(error)))

    def _take_delayed_traps(self) -> None:
        """Take the traps that wait for the end of an instruction."""
        if self._must_trace and self._interrupts_before_trace and self.bus.arbitrate(self.priority):
            self._must_trace = False
            self.bus.request_exit()
        if self._must_trace:
            self.trap(TRACE_TRAP)
        if self._overflowed:
            self.trap(STACK_OVERFLOW)
            self._overflowed = False  # the trap's own pushes do not count

    def take_interrupts(self) -> None:
        """Take every pending interrupt whose priority is above the processor's."""
        while self.bus.requests and (device := self.bus.arbitrate(self.priority)):
            self.bus.requests.remove(device)
            vector = device.vector
            device.acknowledge()
            self._interrupt(vector)

    def delays_interrupts(self) -> bool:
        """Whether the last instruction was an SPL, on a model that runs one more before any interrupt."""
        return (
            self.registers[PC] == self.instruction_address + 2
            and Quirk.SPL_DELAYS_INTERRUPTS in self.model.quirks
            and (self.peek_code(self.instruction_address) or 0) & _SPL.mask == _SPL.opcode
        )

    def _interrupt(self, vector: int) -> None:
        self.trap(Trap(vector, "interrupt"))
        self._take_delayed_traps()

    def _trap_on_emergency_stack(self) -> None:
        """Take a red-zone trap, which pushes the PSW and PC at addresses 2 and 0."""
        limit, self.stack_limit = self.stack_limit, 0
        try:
            vector = self._vector(STACK_OVERFLOW)
            self.set_stack_pointer(KERNEL, 4)
            enter_handler(self, *vector)
        except BusError as error:
            raise Fault(STACK_OVERFLOW.cause, f"the stack cannot take the trap ({error})") from None
        finally:
            self.stack_limit = limit
        self._must_trace = self._overflowed = False

    def _vector(self, trap: Trap) -> tuple[int, int]:
        """Read the new PC and PSW from a trap's vector. It is a fault if both are zero."""
        address, psw = read_vector(self, trap)
        if address == psw == 0:
            raise Fault(trap.cause, f"the vector at {trap.vector:o} is not set")
        return address, psw

    # The datapath

    def fetch(self) -> int:
        address = self.registers[PC]
        word = self.memory.read_code(address)
        self.registers[PC] = (address + 2) & 0o177777
        return word

    def load(self, address: int, size: Size) -> int:
        return self.memory.read(address, size)

    def load_code(self, address: int) -> int:
        return self.memory.read_code(address)

    def store(self, address: int, size: Size, value: int) -> None:
        self.memory.write(address, size, value)

    def write_device(self, address: int, size: Size, value: int) -> None:
        self.bus.write(address, size, value)

    def load_from(self, mode: int, space: int, address: int, is_target: bool = False) -> int:
        return self.load_code(address) if space == I_SPACE else self.load(address, WORD)

    def store_to(self, mode: int, space: int, address: int, value: int, is_target: bool = False) -> None:
        self.store(address, WORD, value)

    def stack_pointer(self, mode: int) -> int:
        return self.registers[SP]

    def set_stack_pointer(self, mode: int, value: int) -> None:
        self.registers[SP] = value

    def can_call_supervisor(self) -> bool:
        return False

    def floating(self, instruction: Decoded) -> None:
        assert self.fp11
        self.fp11.execute(instruction)

    def check_stack(self, address: int) -> None:
        if address < self.stack_limit and not self.kernel:
            if address < self.stack_limit - YELLOW_ZONE and self._has_red_zone:
                raise RedZoneViolation
            self._overflowed = True

    def set_status(self, status: int) -> None:
        self.status = status
        if self.bus.requests:
            self.bus.request_exit()

    def decide_trace(self, wanted: int) -> None:
        self._must_trace = wanted != 0

    def trap(self, trap: Trap) -> None:
        """Take a trap or an interrupt: have the host serve it, or else enter the program's handler."""
        self._must_trace = False
        serve, observer = self.kernel or self.served.get(trap.vector), self.trap_observer
        if observer:
            observer.before_trap(trap)
        if serve and observer:
            observer.serve_trap(trap, serve)
        elif serve:
            serve(trap)
        else:
            self._trap_through_vector(trap)
            if observer:
                observer.after_trap(trap)

    def _trap_through_vector(self, trap: Trap) -> None:
        try:
            vector = self._vector(trap)
        except BusError as error:
            self._trap_again(trap, error)
            return
        psw = get_psw(self)
        try:
            enter_handler(self, *vector)
        except RedZoneViolation:
            self._abandon_trap(psw, vector[0])
            self._trap_on_emergency_stack()
        except BusError as error:
            is_kernels = self.mode == KERNEL
            if is_kernels and not self._can_use_emergency_stack():
                set_psw(self, psw)
                raise Fault(trap.cause, f"the stack cannot take the trap ({error})") from None
            self._abandon_trap(psw, vector[0])
            if is_kernels:
                self._trap_on_emergency_stack()
            else:
                self._trap_again(trap, error)

    def _can_use_emergency_stack(self) -> bool:
        place = self.locate(STACK_OVERFLOW.vector, D_SPACE, KERNEL)
        return self._has_emergency_stack and place is not None and self.memory.read(place) != 0

    def _abandon_trap(self, old_psw: int, handler: int) -> None:
        """Set the PSW and PC that the next trap is to save, after one that the stack could not take."""
        if Quirk.FAILED_TRAP_KEEPS_NEW_PSW not in self.model.quirks:
            set_psw(self, old_psw)
        if Quirk.FAILED_TRAP_KEEPS_NEW_PC in self.model.quirks:
            self.registers[PC] = handler

    def _trap_again(self, trap: Trap, error: BusError) -> None:
        """Take the trap for an error that stopped another trap. It is a fault if this fails too."""
        if self._is_recovering:
            raise Fault(trap.cause, f"the trap cannot be taken ({error})") from None
        self._is_recovering = True
        try:
            self.trap(Trap(error.vector, str(error)))
        finally:
            self._is_recovering = False

    def halt(self) -> None:
        if not self.kernel:
            raise Stop("halt")
        self.trap(HALT_IN_USER_MODE)

    def wait(self) -> None:
        if self.kernel:  # in user mode this does nothing, and nor does RESET
            return
        waits = self._interrupts_before_trace or not self._must_trace
        if waits and not self.bus.await_interrupt(self.priority):
            raise Stop("wait")
        self.bus.request_exit()

    def reset(self) -> None:
        if not self.kernel:
            self.bus.reset()
