"""Generates the threaded interpreter's handlers, one for each shape of instruction."""

from collections.abc import Callable
from typing import Any, cast

from pdp11 import mmu
from pdp11.datapath import (
    BYTE,
    D_SPACE,
    I_SPACE,
    MODE,
    MODE_SHIFT,
    PC,
    PRIORITY,
    REGISTER_SET,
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
from pdp11.devices.panel import PSW, stored_psw
from pdp11.engines.native import frame, page_tables
from pdp11.engines.native.floating import SymbolicFp11, modes_used_by, status_in
from pdp11.engines.native.ir import CURRENT_WORD, FLAGS, Control, Function
from pdp11.engines.native.shapes import number_field, register_numbers
from pdp11.engines.translation.simplifier import as_offset, simplify
from pdp11.managed_processor import OTHER_REGISTERS
from pdp11.models import IO_PAGE_SIZE, Feature, Model
from pdp11.named_tuples import NamedTuple
from pdp11.records import replace
from pdp11.semantics import enter_handler, execute, read_vector
from pdp11.values import Operation, Value, choose, equal


def write_handler(shape: int, model: Model, for_psw: bool, is_mapped: bool = False) -> str:
    """Generate a shape's handler. If a memory guard fails, it retries with the `for_psw` variant."""
    instruction, code = decode(shape, model), Function(model.mmu if is_mapped else None)
    numbers = register_numbers(instruction, CURRENT_WORD) if instruction else {}
    kinds = (MappedHandler, _SystemHandler) if is_mapped else (Handler, _PswHandler)
    write_shape(code, instruction, CURRENT_WORD, lambda: kinds[for_psw](model, numbers, code))
    return code.text()


def write_shape(
    code: Function, op: Decoded | None, word: Value, make_handler: Callable[[], "Handler"]
) -> None:
    """Write the body of a shape's handler or stencil, in which `word` is the instruction itself."""
    if op and (number_field(op) or op.row.is_floating):
        op = replace(op, word=cast(int, word))

    def write_for(modes: dict[int, bool], unknown: list[int]) -> None:
        if unknown:
            with code.when(status_in(code) & unknown[0]):
                write_for(modes | {unknown[0]: True}, unknown[1:])
            write_for(modes | {unknown[0]: False}, unknown[1:])
        else:
            handler = make_handler()
            handler.floating_modes = modes
            execute(handler, op)
            handler.finish()

    write_for({}, modes_used_by(op) if op and op.row.is_floating else [])


def write_interrupt(model: Model) -> str:
    """Generate the function that enters the handler of the vector in the cell `last`, and returns to Python.

    It uses its one unit of fuel only if it succeeds.
    """
    code = Function(model.mmu)
    handler = _Interrupt(model, {}, code)
    handler.registers[PC] = code.arguments().pc
    handler.trap(Trap(cast(int, code.cell("last")), "interrupt"))
    handler.finish()
    return code.text()


class _Access(NamedTuple):
    address: Value
    size: Size
    space: Value
    table: str


class Handler(Datapath[Value]):
    """Executes one instruction symbolically. Its effects are committed only after every guard has passed."""

    _written_bit: Value = mmu.WRITTEN  # what a store sets in its page's descriptor
    floating_modes: dict[int, bool]  # the FP11's, for which it is being written

    def __init__(self, model: Model, numbers: dict[int, Value], code: Function) -> None:
        """`numbers` gives the real register for each of the shape's that stands for any."""
        self.model = model
        self._code = code
        self._numbers = numbers = {number: number for number in range(PC)} | numbers
        self._fp11: SymbolicFp11 | None = None
        self._before = code.arguments()
        self._table = self._before.text
        self._stores: list[tuple[_Access, Value]] = []
        self._check_fuel()
        self._old_registers = [code.register(numbers[name]) for name in range(SP + 1)]
        self.registers = [*self._old_registers, (self._before.pc + 2) & WORD.mask]
        self.n, self.z, self.v, self.c = self._before.flags
        self.status = self._old_status = code.cell("status")

    def finish(self) -> None:
        code = self._code
        if self._fp11:
            self._fp11.commit()
        for access, value in self._stores:
            code.store(self._physical(access, writing=True), access.size, value)
            code.mark_written(access.address, access.space, access.table, self._written_bit)
        if code.mmu:
            code.set_cell("last", self._before.pc)
        for name, old in enumerate(self._old_registers):
            if self.registers[name] is not old:
                code.set_register(self._numbers[name], simplify(self.registers[name]))
        if self.status is not self._old_status:
            code.set_cell("status", self.status)
        with code.branch_scope():
            self._go_on()

    def _go_on(self) -> None:
        self._go_to(simplify(self.registers[PC]))

    def _after(self, pc: Value) -> Control:
        flags = [simplify(getattr(self, flag)) for flag in FLAGS]
        return Control(pc, self._before.fuel - 1, flags, self._table)

    def _go_to(self, pc: Value) -> None:
        if isinstance(pc, Operation) and pc.operator == "choose":
            condition, if_taken, pc = pc.operands
            with self._code.when(condition):
                self._go_to(if_taken)
        offset = as_offset(pc)
        if offset and offset[0] == self._before.pc and offset[1] % 2 == 0:
            self._code.interpret(self._after(pc))
        else:
            self._code.jump(self._after(pc))

    def _guard(self, failure: Value) -> None:
        with self._code.when(failure, rarely=True):
            self._leave()

    def _leave(self) -> None:
        self._code.leave(self._before)

    def _check_fuel(self) -> None:
        self._guard(equal(self._before.fuel, 0))

    def _refuse(self, *arguments: object, **options: object) -> Any:
        """Leave the instruction to the processor."""
        self._guard(True)
        return 0

    halt = wait = reset = can_call_supervisor = _refuse

    def floating(self, instruction: Decoded) -> None:
        self._fp11 = SymbolicFp11(self, self._code, self._guard, self.floating_modes)
        self._fp11.execute(instruction)

    def store_to(
        self, mode: Value, space: Value, address: Value, value: Value, is_target: bool = False
    ) -> None:
        self._refuse()

    def stack_pointer(self, mode: Value) -> Value:
        return self._refuse()

    def set_stack_pointer(self, mode: Value, value: Value) -> None:
        self._refuse()

    # Memory

    def _access(self, address: Value, size: Size, space: Value, table: str = "") -> _Access:
        return _Access(simplify(address), size, space, table or self._table)

    def _physical(self, access: _Access, writing: bool) -> Value:
        return self._code.physical(access.address, access.space, writing, access.table)

    def _checked(self, access: _Access, writing: bool = False) -> Value:
        """Guard an access, and return its physical address."""
        place = self._physical(access, writing)
        with self._code.when(self._code.is_guarded(place, access.size, writing), rarely=True):
            self._give_up()
        return place

    def _give_up(self) -> None:
        self._code.retry(self._before)

    def _load(self, access: _Access) -> Value:
        return self._code.load(self._checked(access), access.size)

    def _store(self, access: _Access, value: Value) -> None:
        self._checked(access, writing=True)
        self._stores.append((access, value))

    def fetch(self) -> Value:
        word = self.load_code(self.registers[PC])
        self.registers[PC] = (self.registers[PC] + 2) & WORD.mask
        return word

    def load(self, address: Value, size: Size) -> Value:
        return self._load(self._access(address, size, D_SPACE))

    def load_code(self, address: Value) -> Value:
        return self._code.load_code(self._checked(self._access(address, WORD, I_SPACE)))

    def load_from(self, mode: Value, space: Value, address: Value, is_target: bool = False) -> Value:
        return self.load(address, WORD) if space == D_SPACE else self._refuse()

    def store(self, address: Value, size: Size, value: Value) -> None:
        self._store(self._access(address, size, D_SPACE), value)

    def store_code(self, address: Value, size: Size, value: Value) -> None:
        self._store(self._access(address, size, I_SPACE), value)

    # Control

    def check_stack(self, address: Value) -> None:
        self._guard(address < self._code.stack_limit(self._table))

    def set_status(self, status: Value) -> None:
        status = self._code.bind(status)
        self._guard(status & TRACE | (0 if self._code.mmu else self._unmasks(status)))
        if self.model.mmu:
            self._change_mode(status)
        self.status = status

    def _unmasks(self, status: Value) -> Value:
        return status & PRIORITY < self._code.cell("pending")

    def _change_mode(self, status: Value) -> None:
        self._guard((status ^ self.status) & (MODE | REGISTER_SET))

    def decide_trace(self, wanted: Value) -> None:
        """Do nothing: a handler never runs with the trace bit set, and exits if it becomes set."""

    def trap(self, trap: Trap) -> None:
        self._guard(self._code.cell("served") & 1 << trap.vector // 4)
        self._enter_handler(trap)

    def _enter_handler(self, trap: Trap) -> None:
        address, psw = read_vector(self, trap)
        self._guard(equal(address, 0))
        enter_handler(self, address, psw)


class _SlowHandler(Handler):
    """What the handlers that can reach the processor's registers must still leave to it."""

    floating = Handler._refuse

    def check_stack(self, address: Value) -> None:
        super().check_stack(address)
        self._guard(address > PSW - 1)  # which may be in the red zone


class _PswHandler(_SlowHandler):
    """A slower handler, in which any access may be to the PSW.

    The access is also made to the frame, which has harmless room above the end of memory.
    """

    def _checked(self, access: _Access, writing: bool = False) -> Value:
        place = self._physical(access, writing)
        self._guard(choose(self._is_psw(place), 0, self._code.is_guarded(place, access.size, writing)))
        return place

    def _is_psw(self, address: Value) -> Value:
        return equal(address, self._code.cell("psw_address"))

    def _load(self, access: _Access) -> Value:
        return choose(self._is_psw(access.address), get_psw(self) & access.size.mask, super()._load(access))

    def load_code(self, address: Value) -> Value:
        self._guard(self._is_psw(address))
        return super().load_code(address)

    def _store(self, access: _Access, value: Value) -> None:
        is_psw = self._is_psw(access.address)
        super()._store(access, choose(is_psw, 0, value))
        word = self.status & ~access.size.mask | value
        set_psw(self, choose(is_psw, stored_psw(self, word), get_psw(self)))


class MappedHandler(Handler):
    """A handler under memory management, which can change mode and reach the other modes."""

    def _banked(self, index: Value) -> str:
        return self._code.place(page_tables.BANKED_REGISTERS, index, "i16")

    def _mode(self) -> Value:
        return self.status >> MODE_SHIFT & 3

    def _change_mode(self, status: Value) -> None:
        """Switch stack pointers. The current mode's banked one means nothing, so it can be written early."""
        code, mode = self._code, status >> MODE_SHIFT & 3
        code.write(self._banked(self._mode()), 16, self.registers[SP])
        self.registers[SP] = code.read(self._banked(mode), 16)
        self._table = code.table_of(mode)

    def _go_on(self) -> None:
        code = self._code
        if self.status is not self._old_status and self.model.has(Feature.SECOND_REGISTERS):
            with code.when((self.status ^ self._old_status) & REGISTER_SET):
                for number in range(SP):
                    other = self._banked(OTHER_REGISTERS + number)
                    old, new = code.register(number), code.read(other, 16)
                    code.write(other, 16, old)
                    code.set_register(number, new)
                self._go_on_or_interrupt()
        self._go_on_or_interrupt()

    def _go_on_or_interrupt(self) -> None:
        if self.status is not self._old_status:
            with self._code.when(self._unmasks(self.status), rarely=True):
                self._code.leave(self._after(simplify(self.registers[PC])))
        super()._go_on()

    def load_from(self, mode: Value, space: Value, address: Value, is_target: bool = False) -> Value:
        return self._load(self._access(address, WORD, space, self._code.table_of(mode)))

    def store_to(
        self, mode: Value, space: Value, address: Value, value: Value, is_target: bool = False
    ) -> None:
        self._store(self._access(address, WORD, space, self._code.table_of(mode)), value)

    def stack_pointer(self, mode: Value) -> Value:
        return choose(equal(mode, self._mode()), self.registers[SP], self._code.read(self._banked(mode), 16))

    def set_stack_pointer(self, mode: Value, value: Value) -> None:
        self._code.write(self._banked(mode), 16, value)  # no guard follows
        self.registers[SP] = choose(equal(mode, self._mode()), value, self.registers[SP])


class _Interrupt(MappedHandler):
    def trap(self, trap: Trap) -> None:
        self._enter_handler(trap)

    def _give_up(self) -> None:
        self._leave()

    def _go_to(self, pc: Value) -> None:
        self._code.leave(self._after(pc))


class _SystemHandler(_SlowHandler, MappedHandler):
    """A slower handler, in which an operand may be the PSW, or a register of the MMU or of a disk.

    So a kernel can mask interrupts, switch processes and set up a transfer without leaving native code.
    """

    _steps: Value = 0  # what MMR1 would hold
    _written: tuple[Value, Value, Value] | None = None  # a slot, the bits that change, and the write to post

    def _give_up(self) -> None:
        self._leave()

    def trap(self, trap: Trap) -> None:
        self._refuse()

    def note_step(self, register: int, distance: int) -> None:
        assert self.model.mmu
        if self.model.mmu.records_step_of(register):
            self._steps = mmu.with_step(self._steps, self._numbers.get(register, PC), distance)

    def _register(self, slot: Value) -> str:
        return self._code.place(page_tables.REGISTERS, slot, "i16")

    def _writable_bits(self, slot: Value) -> Value:
        return self._code.read(self._code.place(page_tables.WRITABLE_BITS, slot, "i16"), 16)

    def _slot(self, access: _Access, writing: bool) -> Value:
        """Guard an access, unless it is to a register. Return that register's slot, or zero."""
        code, place = self._code, self._physical(access, writing)
        slot: Value = code.read(code.place(page_tables.SLOT_NUMBERS, place & IO_PAGE_SIZE - 1), 8)
        unwanted = -IO_PAGE_SIZE | (access.size is WORD)
        slot = code.bind(choose(equal(place & unwanted, mmu.IO_PAGE), slot, 0))
        self._guard(choose(slot, 0, code.is_guarded(place, access.size, writing)))
        return slot

    def _load(self, access: _Access) -> Value:
        code, slot = self._code, self._slot(access, writing=False)
        self._guard((slot > page_tables.LATCHES - 1) & equal(self._writable_bits(slot), 0))
        word: Value = code.read(self._register(slot), 16)
        status = code.read(self._register(mmu.MMR0), 16)
        assert self.model.mmu
        shown = self._access(self._before.pc, WORD, I_SPACE) if self.model.mmu.has_traps else access
        page = code.descriptor(shown.address, shown.space, shown.table) - page_tables.REGISTERS - 2 * mmu.PDRS
        # Until an abort freezes them, the status registers describe this very instruction.
        live = choose(equal(slot, mmu.MMR0) & status & mmu.ENABLED, word & ~mmu.PAGE_NUMBER | page, word)
        live = choose(
            equal(slot, mmu.MMR1), self._steps, choose(equal(slot, mmu.MMR2), self._before.pc, live)
        )
        word = choose(status & mmu.FROZEN, word, live)
        word = choose(equal(slot, page_tables.PSW_SLOT), get_psw(self), word)
        value = word >> 8 * (access.address & 1) & BYTE.mask if access.size is BYTE else word
        ordinary = code.load(self._physical(access, writing=False), access.size)
        return code.bind(choose(slot, value, ordinary)) & access.size.mask

    def store(self, address: Value, size: Size, value: Value) -> None:
        """Push a word, which only memory may take."""
        super()._store(self._access(address, size, D_SPACE), value)

    def store_target(self, address: Value, size: Size, space: int, value: Value) -> None:
        self._store(self._access(address, size, space), value)

    def _store(self, access: _Access, value: Value) -> None:
        code, slot = self._code, self._slot(access, writing=True)
        self._stores.append((access, choose(slot, 0, value)))
        shift = 8 * (access.address & 1)

        def stored_in(old: Value) -> Value:
            return value if access.size is WORD else old & (0o177400 >> shift) | value << shift

        old = code.read(self._register(slot), 16)
        change = code.bind((old ^ stored_in(old)) & self._writable_bits(slot))
        self._guard(choose(slot < mmu.PDRS, change, 0))  # of MMR0 or MMR3
        self._guard(equal(code.cell("posted"), page_tables.MAX_POSTED))
        address = self._physical(access, writing=True) & WORD.mask
        self._written = slot, change, address | (value & access.size.mask) << 16 | access.size.bytes << 32
        is_mmus = (slot > 0) & (slot < page_tables.LATCHES) & (equal(slot, page_tables.PSW_SLOT) ^ 1)
        self._written_bit = choose(is_mmus, 0, mmu.WRITTEN)
        psw = code.bind(get_psw(self))
        set_psw(
            self, code.bind(choose(equal(slot, page_tables.PSW_SLOT), stored_psw(self, stored_in(psw)), psw))
        )

    def _go_on(self) -> None:
        if self._written:
            code, (slot, change, write) = self._code, self._written
            after = self._after(simplify(self.registers[PC]))
            with code.when(slot > page_tables.LATCHES - 1):
                count = code.cell("posted")
                code.write(code.place(page_tables.POSTED, count, "i64"), 64, write)
                code.set_cell("posted", count + 1)
                with code.when(slot < page_tables.COMMANDS):
                    code.interpret(after)
                code.set_cell("posted", count + 1 | page_tables.URGENT)
                code.leave(after)
            with code.when(slot > mmu.PDRS - 1):
                register, descriptor = self._register(slot), self._register(slot & mmu.PDRS - 1 | mmu.PDRS)
                code.write(register, 16, code.read(register, 16) ^ change)
                code.write(descriptor, 16, code.read(descriptor, 16) & ~(mmu.ATTENTION | mmu.WRITTEN))
                with code.when(change):
                    code.call(
                        code.name(f"load ptr, ptr {code.place(frame.REMAP)}"), after, slot & mmu.PDRS - 1
                    )
                code.interpret(after)
        super()._go_on()
