"""The processor state that instructions act on, and the addressing modes."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any, Generic, TypeAlias, TypeVar

from pdp11.models import Model
from pdp11.records import record
from pdp11.values import Value

if TYPE_CHECKING:
    from pdp11.decoder import Decoded

SP, PC = 6, 7
TRACE, PRIORITY, REGISTER_SET, PREVIOUS_MODE, MODE = 0o20, 0o340, 0o4000, 0o30000, 0o140000  # of the PSW
PRIORITY_SHIFT, PREVIOUS_MODE_SHIFT, MODE_SHIFT = 5, 12, 14
KERNEL, SUPERVISOR, USER = 0, 1, 3
I_SPACE, D_SPACE = 0, 1


@record(frozen=True, eq=False)
class Size:
    bytes: int
    mask: int
    sign: int


BYTE = Size(1, 0o377, 0o200)
WORD = Size(2, 0o177777, 0o100000)


@record(frozen=True)
class Trap:
    vector: int
    cause: str


V = TypeVar("V", bound=Value)


class Datapath(ABC, Generic[V]):
    """The interface through which `semantics` acts on a processor.

    `Processor` implements it on integers. The translators implement it on symbolic expressions.
    """

    model: Model
    registers: list[V]
    n: V
    z: V
    v: V
    c: V
    status: V  # the rest of the PSW: the modes, the register set, the priority and the trace bit

    @abstractmethod
    def fetch(self) -> V:
        """Take the next word of the instruction stream."""

    @abstractmethod
    def load(self, address: V, size: Size) -> V: ...

    @abstractmethod
    def load_code(self, address: V) -> V:
        """Read a word that is part of an instruction. A program may keep those in a space of their own."""

    @abstractmethod
    def store(self, address: V, size: Size, value: V) -> None: ...

    def store_code(self, address: V, size: Size, value: V) -> None:
        """Write to the instruction stream, as an immediate destination does."""
        self.store(address, size, value)

    def load_target(self, address: V, size: Size, space: int, modifying: bool) -> V:
        """Read a destination. If it is to be modified, memory management treats that as a write already."""
        if space == D_SPACE:
            return self.load(address, size)
        word: Any = self.load_code(address)
        return word if size is WORD else word & 0o377

    def store_target(self, address: V, size: Size, space: int, value: V) -> None:
        if space == D_SPACE:
            self.store(address, size, value)
        else:
            self.store_code(address, size, value)

    def note_step(self, register: int, distance: int) -> None:
        """Record an autoincrement or autodecrement, which a handler must undo to restart the instruction."""

    # Another mode's address space and stack pointer

    @abstractmethod
    def load_from(self, mode: V, space: V, address: V, is_target: bool = False) -> V: ...

    @abstractmethod
    def store_to(self, mode: V, space: V, address: V, value: V, is_target: bool = False) -> None: ...

    @abstractmethod
    def stack_pointer(self, mode: V) -> V: ...

    @abstractmethod
    def set_stack_pointer(self, mode: V, value: V) -> None: ...

    # Control

    @abstractmethod
    def check_stack(self, address: V) -> None:
        """Check an address that is about to be used through SP against the stack limit."""

    @abstractmethod
    def set_status(self, status: V) -> None:
        """Change the PSW apart from its flags. The mode chooses the stack pointer and the address space."""

    @abstractmethod
    def decide_trace(self, wanted: V) -> None:
        """Say whether a trace trap follows this instruction, whatever the trace bit was at its start."""

    @abstractmethod
    def trap(self, trap: Trap) -> None: ...

    @abstractmethod
    def halt(self) -> None: ...

    @abstractmethod
    def wait(self) -> None: ...

    @abstractmethod
    def reset(self) -> None: ...

    @abstractmethod
    def can_call_supervisor(self) -> bool: ...

    @abstractmethod
    def floating(self, instruction: "Decoded") -> None:
        """Have the FP11 carry out an instruction."""


Cpu: TypeAlias = Datapath[Any]


def get_psw(cpu: Cpu) -> Any:
    return cpu.status | cpu.n << 3 | cpu.z << 2 | cpu.v << 1 | cpu.c


def set_psw(cpu: Cpu, psw: Value) -> None:
    cpu.n, cpu.z, cpu.v, cpu.c = psw >> 3 & 1, psw >> 2 & 1, psw >> 1 & 1, psw & 1
    cpu.set_status(psw & cpu.model.status_bits)


def advance(cpu: Cpu, register: int, distance: Value) -> Value:
    """Add to a register, and return its new value."""
    cpu.registers[register] = value = (cpu.registers[register] + distance) & 0o177777
    return value


def autostep(cpu: Cpu, register: int, distance: int) -> Any:
    """Autoincrement or autodecrement a register, and return its new value."""
    cpu.note_step(register, distance)
    cpu.registers[register] = value = (cpu.registers[register] + distance) & 0o177777
    return value


def grow_stack(cpu: Cpu) -> Value:
    top = autostep(cpu, SP, -2)
    cpu.check_stack(top)
    return top


def push(cpu: Cpu, value: Value) -> None:
    cpu.store(grow_stack(cpu), WORD, value)


def pop(cpu: Cpu) -> Value:
    top = cpu.registers[SP]
    if cpu.model.mmu:  # the order shows after an abort
        autostep(cpu, SP, 2)
        return cpu.load(top, WORD)
    value = cpu.load(top, WORD)
    autostep(cpu, SP, 2)
    return value


@record(frozen=True, slots=True)
class Operand:
    """An SS or DD field. It is located once, and then may be both read and written."""

    mode: int
    register: int
    size: Size
    checks_stack: bool = False
    is_target: bool = False
    is_modified: bool = False

    @property
    def takes_word(self) -> bool:
        return self.mode >= 6 or (self.mode in (2, 3) and self.register == PC)

    @property
    def is_in_code(self) -> bool:
        """Whether it lies at an address that PC gives directly, and so is in the instruction space."""
        return self.register == PC and self.mode in (1, 2, 4)

    def locate(self, cpu: Cpu) -> Any:
        """Compute the effective address, with any autoincrement or autodecrement. Mode 0 has none."""
        register, deferred = self.register, self.mode & 1
        stride = self.size.bytes
        if deferred or register == PC or (register == SP and stride == 1):
            stride = 2
        match self.mode:
            case 0:
                return None
            case 1:  # (R)
                address, deferred = cpu.registers[register], False
            case 2 | 3:  # (R)+ and @(R)+
                address = cpu.registers[register]
                autostep(cpu, register, stride)
                if deferred and register == PC:
                    return cpu.load_code(address)
            case 4 | 5:  # -(R) and @-(R)
                address = autostep(cpu, register, -stride)
                if deferred and register == PC:
                    return cpu.load_code(address)
            case _:  # X(R) and @X(R)
                index = cpu.fetch()
                address = (cpu.registers[register] + index) & 0o177777
        if self.checks_stack:
            cpu.check_stack(address)
        return cpu.load(address, WORD) if deferred else address

    def read(self, cpu: Cpu, address: Value) -> Value:
        if not self.mode:
            value = cpu.registers[self.register]
        elif self.is_target:
            space = I_SPACE if self.is_in_code else D_SPACE
            return cpu.load_target(address, self.size, space, self.is_modified)
        elif self.is_in_code:
            value = cpu.load_code(address)
        else:
            return cpu.load(address, self.size)
        return value if self.size is WORD else value & 0o377

    def write(self, cpu: Cpu, address: Value, value: Value) -> None:
        if self.mode:
            space = I_SPACE if self.is_in_code else D_SPACE
            cpu.store_target(address, self.size, space, value)
        elif self.size is WORD:
            cpu.registers[self.register] = value
        else:
            cpu.registers[self.register] = cpu.registers[self.register] & 0o177400 | value

    def value(self, cpu: Cpu) -> Value:
        return self.read(cpu, self.locate(cpu))
