"""The semantics of each instruction. Every engine is derived from this one description.

These functions run on integers and on symbolic expressions alike (see `values`). So they must not branch on a
value in Python, and use `choose` instead. They may branch on the model and on the instruction's own fields,
which are always known.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

from pdp11.datapath import (
    D_SPACE,
    I_SPACE,
    KERNEL,
    MODE,
    MODE_SHIFT,
    PC,
    PREVIOUS_MODE,
    PREVIOUS_MODE_SHIFT,
    PRIORITY,
    PRIORITY_SHIFT,
    REGISTER_SET,
    SP,
    SUPERVISOR,
    TRACE,
    WORD,
    Cpu,
    Size,
    Trap,
    advance,
    autostep,
    get_psw,
    grow_stack,
    pop,
    push,
    set_psw,
)
from pdp11.decoder import Decoded
from pdp11.instructions import INSTRUCTIONS, Access
from pdp11.models import Quirk
from pdp11.values import Value, choose, equal, quotient, signed

Semantics: TypeAlias = Callable[[Cpu, Decoded], None]
SEMANTICS: dict[str, Semantics] = {}

RESERVED = Trap(0o10, "reserved instruction")
JUMP_TO_REGISTER = Trap(0o4, "jump to a register")
TRAP_INSTRUCTIONS = {
    "bpt": Trap(0o14, "BPT instruction"),
    "iot": Trap(0o20, "IOT instruction"),
    "emt": Trap(0o30, "EMT instruction"),
    "trap": Trap(0o34, "TRAP instruction"),
}


def execute(cpu: Cpu, instruction: Decoded | None) -> None:
    """Carry out an instruction whose first word has been fetched."""
    if instruction is None:
        cpu.trap(RESERVED)
    else:  # the FP11 has the instructions that are not defined here
        SEMANTICS.get(instruction.row.name, floating)(cpu, instruction)


def floating(cpu: Cpu, op: Decoded) -> None:
    cpu.floating(op)


def read_vector(cpu: Cpu, trap: Trap) -> tuple[Any, Any]:
    """Read a handler's address and PSW, which are in the kernel's data space."""
    return cpu.load_from(KERNEL, D_SPACE, trap.vector), cpu.load_from(KERNEL, D_SPACE, trap.vector + 2)


def enter_handler(cpu: Cpu, address: Value, psw: Value) -> None:
    """Load the PSW and PC that were read from a trap's vector, and push the old ones on the new stack."""
    old_psw = get_psw(cpu)
    if cpu.model.mmu:
        psw = psw & ~PREVIOUS_MODE | cpu.status >> MODE_SHIFT << PREVIOUS_MODE_SHIFT
    set_psw(cpu, psw)
    words = old_psw, cpu.registers[PC]
    if Quirk.TRAP_STEPS_SP_FIRST in cpu.model.quirks:  # the order shows after an abort
        for word, top in [(word, autostep(cpu, SP, -2)) for word in words]:
            cpu.check_stack(top)
            cpu.store(top, WORD, word)
    else:
        for word in words:
            push(cpu, word)
    cpu.registers[PC] = address


def protected(cpu: Cpu, psw: Value) -> Value:
    """Return `psw` as far as the mode may load it. Only the kernel can gain privilege or set the priority."""
    if not cpu.model.mmu:
        return psw
    kept = cpu.status & (MODE | PREVIOUS_MODE | REGISTER_SET | PRIORITY)
    return choose(cpu.status & MODE, psw & ~PRIORITY | kept, psw)


def implements(*names: str) -> Callable[[Semantics], Semantics]:
    """Register the decorated function as the semantics of these instructions and their byte forms."""

    def define(semantics: Semantics) -> Semantics:
        for name in names:
            SEMANTICS[name] = semantics
            if INSTRUCTIONS[name].byte_form:
                SEMANTICS[name + "b"] = semantics
        return semantics

    return define


# Results and the flags that they leave


def set_nz(cpu: Cpu, size: Size, value: Value) -> Value:
    """Set N and Z from a result, and return it."""
    cpu.n, cpu.z = value > size.sign - 1, equal(value, 0)
    return value


def logical(cpu: Cpu, size: Size, value: Value) -> Value:
    """Set the flags as a logical operation does: N and Z from the value, and V clear."""
    cpu.v = 0
    return set_nz(cpu, size, value)


def add_keeping_carry(cpu: Cpu, size: Size, left: Value, right: Value) -> Value:
    """Add, setting N, Z and V but not C. V is set if the result's sign differs from the exact sum's."""
    value = set_nz(cpu, size, (left + right) & size.mask)
    cpu.v = cpu.n ^ (signed(left, size.sign) + signed(right, size.sign) < 0)
    return value


def subtract_keeping_carry(cpu: Cpu, size: Size, left: Value, right: Value) -> Value:
    value = set_nz(cpu, size, (left - right) & size.mask)
    cpu.v = cpu.n ^ (signed(left, size.sign) < signed(right, size.sign))
    return value


def add(cpu: Cpu, size: Size, left: Value, right: Value) -> Value:
    cpu.c = left + right > size.mask
    return add_keeping_carry(cpu, size, left, right)


def subtract(cpu: Cpu, size: Size, left: Value, right: Value) -> Value:
    cpu.c = left < right
    return subtract_keeping_carry(cpu, size, left, right)


def set_shift_flags(cpu: Cpu, size: Size, value: Value, carry_out: Value) -> Value:
    set_nz(cpu, size, value)
    cpu.v, cpu.c = cpu.n ^ carry_out, carry_out
    return value


# Two operands. The table says whether the result is stored.


def evaluate_operands(cpu: Cpu, op: Decoded) -> tuple[Value, Value]:
    """Return the source's value and the destination's address, evaluated in the hardware's order."""
    if op.reads_source_first:
        return op.source.value(cpu), op.target.locate(cpu)
    address = op.target.locate(cpu)  # first, so that MOV R,(R)+ stores the incremented value
    return op.source.value(cpu), address


def define_binary(name: str, compute: Callable[[Cpu, Size, Value, Value], Value]) -> None:
    """Define a double-operand instruction, given the function that computes its result and flags."""
    stores = Access.WRITE in INSTRUCTIONS[name].access

    @implements(name)
    def semantics(cpu: Cpu, op: Decoded) -> None:
        source, address = evaluate_operands(cpu, op)
        value = compute(cpu, op.size, source, op.target.read(cpu, address))
        if stores:
            op.target.write(cpu, address, value)


define_binary("add", lambda cpu, size, source, target: add(cpu, size, target, source))
define_binary("sub", lambda cpu, size, source, target: subtract(cpu, size, target, source))
define_binary("cmp", lambda cpu, size, source, target: subtract(cpu, size, source, target))
define_binary("bit", lambda cpu, size, source, target: logical(cpu, size, target & source))
define_binary("bic", lambda cpu, size, source, target: logical(cpu, size, target & (source ^ size.mask)))
define_binary("bis", lambda cpu, size, source, target: logical(cpu, size, target | source))
define_binary("xor", lambda cpu, size, source, target: logical(cpu, size, target ^ source))


@implements("mov")
def move(cpu: Cpu, op: Decoded) -> None:
    value, address = evaluate_operands(cpu, op)
    store_moved(cpu, op, address, value)


def store_moved(cpu: Cpu, op: Decoded, address: Value, value: Value) -> None:
    """Store a value and set the flags from it. A byte is sign-extended into a register."""
    logical(cpu, op.size, value)
    if op.row.is_byte and not op.target.mode:
        cpu.registers[op.target.register] = signed(value, op.size.sign) & WORD.mask
    else:
        op.target.write(cpu, address, value)


# One operand


def define_unary(name: str, compute: Callable[[Cpu, Size, Value], Value]) -> None:
    """Define a single-operand instruction, given the function that computes its result and flags."""
    access = INSTRUCTIONS[name].access
    loads, stores = Access.READ in access, Access.WRITE in access

    @implements(name)
    def semantics(cpu: Cpu, op: Decoded) -> None:
        if loads or op.target.checks_stack:
            address = op.target.locate(cpu)
            value = compute(cpu, op.size, op.target.read(cpu, address) if loads else 0)
        else:  # the order shows in the flags that a bus error leaves
            value = compute(cpu, op.size, 0)
            address = op.target.locate(cpu)
        if stores:
            op.target.write(cpu, address, value)


def test(cpu: Cpu, size: Size, value: Value, carry: int = 0) -> Value:
    cpu.c = carry
    return logical(cpu, size, value)


def shift_left(cpu: Cpu, size: Size, value: Value, low_bit: Value) -> Value:
    return set_shift_flags(cpu, size, (value + value + low_bit) & size.mask, carry_out=value > size.sign - 1)


def shift_right(cpu: Cpu, size: Size, value: Value, high_bit: Value) -> Value:
    return set_shift_flags(cpu, size, value >> 1 | high_bit, carry_out=value & 1)


def swap_bytes(cpu: Cpu, size: Size, value: Value) -> Value:
    low = value >> 8
    cpu.n, cpu.z, cpu.c = low > 0o177, equal(low, 0), 0
    if Quirk.SWAB_KEEPS_V not in cpu.model.quirks:
        cpu.v = 0
    return (value & 0o377) << 8 | low


def sign_extension(cpu: Cpu, size: Size, _: Value) -> Value:
    cpu.z, cpu.v = cpu.n ^ 1, 0
    return choose(cpu.n, size.mask, 0)


define_unary("tst", test)
define_unary("clr", lambda cpu, size, _: test(cpu, size, 0))
define_unary("com", lambda cpu, size, value: test(cpu, size, value ^ size.mask, carry=1))
define_unary("inc", lambda cpu, size, value: add_keeping_carry(cpu, size, value, 1))
define_unary("dec", lambda cpu, size, value: subtract_keeping_carry(cpu, size, value, 1))
define_unary("neg", lambda cpu, size, value: subtract(cpu, size, 0, value))
define_unary("adc", lambda cpu, size, value: add(cpu, size, value, cpu.c))
define_unary("sbc", lambda cpu, size, value: subtract(cpu, size, value, cpu.c))
define_unary("asl", lambda cpu, size, value: shift_left(cpu, size, value, 0))
define_unary("rol", lambda cpu, size, value: shift_left(cpu, size, value, cpu.c))
define_unary("asr", lambda cpu, size, value: shift_right(cpu, size, value, value & size.sign))
define_unary("ror", lambda cpu, size, value: shift_right(cpu, size, value, choose(cpu.c, size.sign, 0)))
define_unary("swab", swap_bytes)
define_unary("sxt", sign_extension)


# The extended instruction set. An odd register is both halves of its pair, and keeps the low one.

LONG = Size(4, 0o37777777777, 0o20000000000)


def get_pair(cpu: Cpu, register: int) -> Value:
    return cpu.registers[register] << 16 | cpu.registers[register | 1]


def set_pair(cpu: Cpu, register: int, value: Value) -> None:
    cpu.registers[register] = value >> 16 & WORD.mask
    cpu.registers[register | 1] = value & WORD.mask


def exceeds_word(value: Value) -> Value:
    return (value < -0o100000) | (value > 0o77777)


@implements("mul")
def multiply(cpu: Cpu, op: Decoded) -> None:
    factor = signed(op.target.value(cpu), WORD.sign)
    product = signed(cpu.registers[op.register], WORD.sign) * factor
    set_pair(cpu, op.register, product)
    cpu.n, cpu.z, cpu.v, cpu.c = product < 0, equal(product, 0), 0, exceeds_word(product)


@implements("div")
def divide(cpu: Cpu, op: Decoded) -> None:
    divisor = signed(op.target.value(cpu), WORD.sign)
    dividend = signed(get_pair(cpu, op.register), LONG.sign)
    whole = quotient(dividend, divisor)
    by_zero = equal(divisor, 0)
    cpu.n, cpu.z, cpu.v, cpu.c = whole < 0, equal(whole, 0), by_zero | exceeds_word(whole), by_zero
    for register, value in (op.register, whole), (op.register | 1, dividend - whole * divisor):
        cpu.registers[register] = choose(cpu.v, cpu.registers[register], value & WORD.mask)


def arithmetic_shift(cpu: Cpu, size: Size, value: Value, count: Value) -> Value:
    """Shift left by the signed low six bits of `count`: from 32 places right to 31 left."""
    count = signed(count & 0o77, 0o40)
    left, right = choose(count < 0, 0, count), choose(count < 0, 0 - count, 0)
    before = signed(value, size.sign)
    exact = before << left >> right
    after = set_nz(cpu, size, exact & size.mask)
    cpu.v = equal(signed(after, size.sign), exact) ^ 1  # the sign changed during the shift
    cpu.c = choose(count < 0, before << 1 >> right, value << left >> 8 * size.bytes) & 1
    return after


@implements("ash")
def shift(cpu: Cpu, op: Decoded) -> None:
    count = op.target.value(cpu)
    cpu.registers[op.register] = arithmetic_shift(cpu, WORD, cpu.registers[op.register], count)


@implements("ashc")
def shift_pair(cpu: Cpu, op: Decoded) -> None:
    count = op.target.value(cpu)
    set_pair(cpu, op.register, arithmetic_shift(cpu, LONG, get_pair(cpu, op.register), count))


# Branches


def branch_if(cpu: Cpu, condition: Value, words: Value) -> None:
    here = cpu.registers[PC]
    cpu.registers[PC] = choose(condition, (here + 2 * words) & WORD.mask, here)


def define_branches(if_true: str, if_false: str, condition: Callable[[Cpu], Value]) -> None:
    """Define a conditional branch and its opposite."""

    @implements(if_true, if_false)
    def semantics(cpu: Cpu, op: Decoded) -> None:
        taken = condition(cpu) if op.row.name == if_true else condition(cpu) ^ 1
        branch_if(cpu, taken, signed(op.word & 0o377, 0o200))


define_branches("beq", "bne", lambda cpu: cpu.z)
define_branches("bmi", "bpl", lambda cpu: cpu.n)
define_branches("bvs", "bvc", lambda cpu: cpu.v)
define_branches("bcs", "bcc", lambda cpu: cpu.c)
define_branches("blt", "bge", lambda cpu: cpu.n ^ cpu.v)
define_branches("ble", "bgt", lambda cpu: cpu.n ^ cpu.v | cpu.z)
define_branches("blos", "bhi", lambda cpu: cpu.c | cpu.z)


@implements("br")
def branch(cpu: Cpu, op: Decoded) -> None:
    branch_if(cpu, True, signed(op.word & 0o377, 0o200))


@implements("sob")
def subtract_one_and_branch(cpu: Cpu, op: Decoded) -> None:
    remaining = advance(cpu, op.register, -1)
    branch_if(cpu, equal(remaining, 0) ^ 1, 0 - (op.word & 0o77))


# Jumps, calls and traps


def refuse_jump(cpu: Cpu) -> None:
    is_reserved = Quirk.JUMP_TO_REGISTER_IS_RESERVED in cpu.model.quirks
    cpu.trap(Trap(RESERVED.vector, JUMP_TO_REGISTER.cause) if is_reserved else JUMP_TO_REGISTER)


def destination(cpu: Cpu, op: Decoded) -> Value:
    address = op.target.locate(cpu)
    if op.target.mode == 2 and Quirk.JUMPS_AFTER_AUTOINCREMENT in cpu.model.quirks:
        return cpu.registers[op.target.register]
    return address


@implements("jmp")
def jump(cpu: Cpu, op: Decoded) -> None:
    if not op.target.mode:
        refuse_jump(cpu)
        return
    cpu.registers[PC] = destination(cpu, op)


@implements("jsr")
def call(cpu: Cpu, op: Decoded) -> None:
    if not op.target.mode:
        refuse_jump(cpu)
        return
    address = destination(cpu, op)
    top = grow_stack(cpu)
    cpu.store(top, WORD, cpu.registers[op.register])
    cpu.registers[op.register] = cpu.registers[PC]
    cpu.registers[PC] = address


@implements("rts")
def return_from_subroutine(cpu: Cpu, op: Decoded) -> None:
    cpu.registers[PC] = cpu.registers[op.register]
    cpu.registers[op.register] = pop(cpu)


@implements("mark")
def mark(cpu: Cpu, op: Decoded) -> None:
    cpu.registers[SP] = (cpu.registers[PC] + 2 * (op.word & 0o77)) & WORD.mask
    cpu.registers[PC] = cpu.registers[5]
    cpu.registers[5] = pop(cpu)


@implements(*TRAP_INSTRUCTIONS)
def trap(cpu: Cpu, op: Decoded) -> None:
    cpu.trap(TRAP_INSTRUCTIONS[op.row.name])


@implements("rti", "rtt")
def return_from_interrupt(cpu: Cpu, op: Decoded) -> None:
    cpu.registers[PC], psw = pop(cpu), pop(cpu)
    set_psw(cpu, protected(cpu, psw))
    if cpu.model.has(INSTRUCTIONS["rtt"].needs):  # where there is no RTT, RTI does its job
        cpu.decide_trace(psw & TRACE if op.row.name == "rti" else 0)


# The PSW, and the other modes


@implements("mfps")
def move_from_psw(cpu: Cpu, op: Decoded) -> None:
    store_moved(cpu, op, op.target.locate(cpu), get_psw(cpu) & 0o377)


@implements("mtps")
def move_to_psw(cpu: Cpu, op: Decoded) -> None:
    value = op.target.value(cpu)
    set_psw(cpu, protected(cpu, cpu.status & (0o177400 | TRACE) | value & ~TRACE))


@implements("spl")
def set_priority(cpu: Cpu, op: Decoded) -> None:
    cpu.set_status(protected(cpu, cpu.status & ~PRIORITY | (op.word & 7) << PRIORITY_SHIFT))


def previous_mode(cpu: Cpu) -> Value:
    return cpu.status >> PREVIOUS_MODE_SHIFT & 3


@implements("mfpi", "mfpd")
def move_from_previous_space(cpu: Cpu, op: Decoded) -> None:
    if op.target.mode:
        # A user program cannot read its own instructions in this way, so they can be execute-only.
        is_users_own = equal(cpu.status & (MODE | PREVIOUS_MODE), MODE | PREVIOUS_MODE)
        space = D_SPACE if op.row.name == "mfpd" else choose(is_users_own, D_SPACE, I_SPACE)
        value = cpu.load_from(previous_mode(cpu), space, op.target.locate(cpu), is_target=True)
    elif op.target.register == SP:
        value = cpu.stack_pointer(previous_mode(cpu))
    else:
        value = cpu.registers[op.target.register]
    push(cpu, logical(cpu, WORD, value))


@implements("mtpi", "mtpd")
def move_to_previous_space(cpu: Cpu, op: Decoded) -> None:
    value = logical(cpu, WORD, pop(cpu))
    if op.target.mode:
        space = D_SPACE if op.row.name == "mtpd" else I_SPACE
        cpu.store_to(previous_mode(cpu), space, op.target.locate(cpu), value, is_target=True)
    elif op.target.register == SP:
        cpu.set_stack_pointer(previous_mode(cpu), value)
    else:
        cpu.registers[op.target.register] = value


@implements("csm")
def call_supervisor(cpu: Cpu, op: Decoded) -> None:
    if not cpu.can_call_supervisor():
        cpu.trap(RESERVED)
        return
    argument, top = op.target.value(cpu), cpu.registers[SP]
    for word in cpu.status, cpu.registers[PC], argument:
        top = (top - 2) & WORD.mask
        cpu.store_to(SUPERVISOR, D_SPACE, top, word)
    modes = SUPERVISOR << MODE_SHIFT | cpu.status >> MODE_SHIFT << PREVIOUS_MODE_SHIFT
    cpu.set_status(cpu.status & ~(MODE | PREVIOUS_MODE | TRACE) | modes)
    cpu.registers[SP] = top
    cpu.registers[PC] = cpu.load_code(RESERVED.vector)


# The J-11's interlocks, which need an operand in memory


@implements("tstset")
def test_and_set(cpu: Cpu, op: Decoded) -> None:
    if not op.target.mode:
        cpu.trap(RESERVED)
        return
    address = op.target.locate(cpu)
    cpu.registers[0] = value = logical(cpu, WORD, op.target.read(cpu, address))
    cpu.c = value & 1
    op.target.write(cpu, address, value | 1)


@implements("wrtlck")
def write_and_unlock(cpu: Cpu, op: Decoded) -> None:
    if not op.target.mode:
        cpu.trap(RESERVED)
        return
    logical(cpu, WORD, cpu.registers[0])
    address = op.target.locate(cpu)
    op.target.write(cpu, address, cpu.registers[0])


# The rest


@implements("mfpt")
def move_from_processor_type(cpu: Cpu, op: Decoded) -> None:
    cpu.registers[0] = cpu.model.processor_type


@implements("nop", "clc", "clv", "clz", "cln", "ccc", "sec", "sev", "sez", "sen", "scc")
def change_flags(cpu: Cpu, op: Decoded) -> None:
    for flag, bit in ("n", 0o10), ("z", 0o4), ("v", 0o2), ("c", 0o1):
        if op.word & bit:
            setattr(cpu, flag, op.word >> 4 & 1)


implements("halt")(lambda cpu, _: cpu.halt())
implements("wait")(lambda cpu, _: cpu.wait())
implements("reset")(lambda cpu, _: cpu.reset())
