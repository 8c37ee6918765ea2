"""Generates the entry that runs the machine and also plays the RK11, for reads and writes that have no error.

It is the machine's run loop in small: run until the transfer is due, move the data, and take the interrupt.
Anything else returns to Python, with the controller in a state from which `Rk11` can go on.
"""

from pdp11.datapath import PC, PRIORITY_SHIFT, WORD
from pdp11.devices import DONE, INTERRUPT_ENABLE
from pdp11.devices.disks import rk11
from pdp11.devices.disks.controller import sectors_in
from pdp11.devices.disks.images import CHUNK, RK05
from pdp11.devices.disks.rk11 import Registers, Rk11
from pdp11.engines.native import disk_loan as at
from pdp11.engines.native import frame, page_tables
from pdp11.engines.native.monitors import Loop
from pdp11.engines.native.routines import saved_control
from pdp11.instructions import INSTRUCTIONS
from pdp11.mmu import PAGE_SHIFT
from pdp11.models import Model, Quirk
from pdp11.values import Value, choose, equal

_MASKING = Rk11.priority << PRIORITY_SHIFT  # the lowest status that masks its interrupt
_SPL, _WAIT = INSTRUCTIONS["spl"], INSTRUCTIONS["wait"]


def write_disk_loop(model: Model) -> str:
    code = _DiskLoop(model)
    ran, has_stopped_short = code.run_until_due()
    is_stuck = has_stopped_short & equal(code.cell("posted") & page_tables.URGENT, 0)
    code.deliver_posted_writes()
    code.stop_if(code.unmasks(code.get(at.OTHERS_PENDING)))
    with code.only_if(is_stuck & code.is_busy()):
        code.wait()
    code.stop_if(equal(code.time_left(), 0))
    with code.only_if(code.is_busy() & equal(code.get(at.DELAY), 0)):
        code.transfer()
    with code.when(code.can_interrupt()):
        with code.when(code.is_after_spl()):
            code.stop_if(equal(ran, 0))
            code.repeat()
        code.interrupt()
        code.stop_if(code.unmasks(code.get(at.OTHERS_PENDING)))
        code.repeat()
    code.stop_if(is_stuck)
    return code.finish()


def _least(first: Value, second: Value) -> Value:
    return choose(first < second, first, second)


class _DiskLoop(Loop):
    def __init__(self, model: Model) -> None:
        super().__init__(model.mmu)
        self._model = model

    def _address(self, field: Value) -> str:
        return self.name(f"load ptr, ptr {self.place(0, field, 'i32', self.tables)}, align 4")

    # The controller

    def _registers(self) -> Registers:
        return Registers(*(self.get(at.REGISTERS + number) for number in range(len(Registers._fields))))

    def _set_registers(self, registers: Registers) -> None:
        for number, value in enumerate(registers):
            self.put(at.REGISTERS + number, value)
        self.write(self.place(page_tables.REGISTERS, self.get(at.CONTROL_SLOT), "i16"), 16, registers.control)
        self.put(at.IS_USED, 1)

    def is_busy(self) -> Value:
        return equal(self.get(at.REGISTERS) & DONE, 0)

    def deliver_posted_writes(self) -> None:
        with self.each(0, self.cell("posted") & ~page_tables.URGENT) as index:
            self.put(at.DELIVERED, index)
            address, value, size = (
                self.read(self.place(page_tables.POSTED + 2 * field, index, "i64"), 16) for field in range(3)
            )
            self.stop_if((address < rk11.RKCS) | (address > rk11.RKDA) | size ^ WORD.bytes | self.is_busy())
            for latch in Rk11.latches:
                with self.only_if(equal(address, latch)):
                    self._set_registers(self._registers().with_latch(latch, value))
            with self.only_if(equal(address, rk11.RKCS)):
                self._start(value)
        self.put(at.DELIVERED, 0)
        self.set_cell("posted", 0)

    def _start(self, command: Value) -> None:
        registers = self._registers().started(command)
        is_plain = equal(command & (rk11.GO | rk11.FORMAT | rk11.INHIBIT_INCREMENT), rk11.GO)
        is_allowed = self.get(at.FUNCTIONS + registers.unit) >> registers.function
        exists = (registers.sector < RK05.sectors) & (registers.cylinder < RK05.cylinders)
        self.stop_if(is_plain & is_allowed & exists ^ 1)
        self.put(at.DELAY, rk11.seek_time(self.get(at.CYLINDERS + registers.unit), registers.cylinder))
        self.put(at.CYLINDERS + registers.unit, registers.cylinder)
        self.put(at.WANTS_INTERRUPT, 0)
        self._set_registers(registers)

    def transfer(self) -> None:
        """Move the data, unless some of it is beyond the disk or memory, or lands on translated code."""
        registers = self._registers()
        unit, words, sectors = registers.unit, registers.words, sectors_in(registers.words, rk11.SECTOR_WORDS)
        is_write, offset = equal(registers.function, rk11.WRITE), registers.block * RK05.sector_size
        is_partial = words & rk11.SECTOR_WORDS - 1 > 0
        self.stop_if((registers.block + sectors > rk11.SECTORS) | is_write & is_partial)
        disk = self.place(0, offset, base=self._address(at.CONTENTS + 2 * unit))
        for is_wanted, writes_memory in (is_write, False), (is_write ^ 1, True):
            with self.only_if(is_wanted):
                self._copy(disk, registers.memory_address, words, writes_memory)
        with self.only_if(is_write):
            self._record_write(unit, disk, offset, 2 * words)
        self.put(at.BUFFER, self.read(self.place(-2, words, "i16", disk), 16))
        after = registers.advanced(words, sectors, 2 * words)
        self._set_registers(after._replace(control=after.control | DONE))
        self.put(at.CYLINDERS + unit, after.resting_cylinder)
        self.put(at.WANTS_INTERRUPT, after.control & INTERRUPT_ENABLE > 0)
        self.put(at.TRANSFERS, self.get(at.TRANSFERS) + 1)

    def _copy(self, disk: str, start: Value, words: Value, writes_memory: bool) -> None:
        def physical(index: Value) -> Value:
            address = start + 2 * index
            return self.bind(self.get(at.BUS_PAGES + (address >> PAGE_SHIFT)) + (address & 0o17777))

        with self.each(0, words) as index:
            self.stop_if(self.is_guarded(physical(index), WORD, writes_memory))
        with self.each(0, words) as index:
            on_disk = self.place(0, index, "i16", disk)
            if writes_memory:
                self.store(physical(index), WORD, self.read(on_disk, 16))
            else:
                self.write(on_disk, 16, self.load(physical(index), WORD))

    def _record_write(self, unit: Value, data: str, offset: Value, size: Value) -> None:
        """Mark the chunks as changed, and write them to the file. If that fails, Python tries it."""
        marks, shift = self._address(at.MARKS + 2 * unit), CHUNK.bit_length() - 1
        with self.each(offset >> shift, offset + size >> shift) as chunk:
            self.write(self.place(0, chunk, base=marks), 8, 1)
        file = self.get(at.FILES + unit)
        with self.only_if(file):
            descriptor, length, position = (
                self.narrowed(file - 1, "i32"),
                self.value(size),
                self.value(offset),
            )
            arguments = f"i32 {descriptor}, ptr {data}, i64 {length}, i64 {position}"
            self.stop_if(self.variable(f"call i64 {self._address(at.PWRITE)}({arguments})", -1) ^ size)

    # The processor

    def time_left(self) -> Value:
        """The time until Python wants control back."""
        return self.fuel_left() - self.get(at.IDLE_TIME)

    def can_interrupt(self) -> Value:
        return self.get(at.WANTS_INTERRUPT) & self.unmasks(_MASKING)

    def run_until_due(self) -> tuple[Value, Value]:
        """Run the processor. Return how many instructions ran, and whether that was fewer than might have."""
        others = self.get(at.OTHERS_PENDING)
        self.set_cell("pending", choose(self.get(at.WANTS_INTERRUPT) & (others < _MASKING), _MASKING, others))
        fuel = choose(self.is_busy(), _least(self.time_left(), self.get(at.DELAY)), self.time_left())
        fuel = self.bind(choose(self.can_interrupt(), 1, fuel))  # the one instruction that follows an SPL
        self.call(self.name(f"load ptr, ptr {self.place(frame.JUMP)}"), saved_control(self, fuel), how="call")
        ran = self.bind(fuel - self.cell("fuel"))
        self.count(ran)
        self.put(at.DELAY, self.get(at.DELAY) - choose(self.is_busy(), ran, 0))
        return ran, ran < fuel

    def wait(self) -> None:
        """Carry out a WAIT at PC, if there is one and the transfer will be what ends it."""
        pc, delay = self.register(PC), self.get(at.DELAY)
        will_interrupt = (self.get(at.REGISTERS) & INTERRUPT_ENABLE > 0) & self.unmasks(_MASKING)
        is_waiting = equal(self.load_code(self.locate(pc)), _WAIT.opcode) & (pc ^ 1)
        self.stop_if(is_waiting & will_interrupt & (delay < self.time_left()) ^ 1)
        self.set_register(PC, pc + 2)
        self.set_cell("last", pc)
        self.count(1)
        self.put(at.IDLE_TIME, self.get(at.IDLE_TIME) + delay - 1)
        self.put(at.DELAY, 0)

    def is_after_spl(self) -> Value:
        """As `Processor.delays_interrupts`."""
        if Quirk.SPL_DELAYS_INTERRUPTS not in self._model.quirks:
            return 0
        last = self.cell("last")
        word = self.load_code(self.locate(last))
        return equal(self.register(PC), last + 2) & equal(word & _SPL.mask, _SPL.opcode)

    def interrupt(self) -> None:
        last = self.cell("last")
        self.set_cell("last", Rk11.vector)
        self.call(self._address(at.INTERRUPT), saved_control(self, fuel=1), how="call")
        self.set_cell("last", last)
        self.stop_if(self.cell("fuel"))
        self.put(at.WANTS_INTERRUPT, 0)
        self.put(at.IDENTIFIED, self._registers().unit)
