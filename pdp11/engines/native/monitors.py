"""Generates the monitors: entries that run one handler at a time, and look at the machine in between.

The watcher stops at breakpoints, the counter serves the meter, and the follower keeps a debugger's stack.
Each returns to Python for whatever is unusual.
"""

from pdp11.datapath import D_SPACE, I_SPACE, MODE, PC, PRIORITY, SP, WORD
from pdp11.engines.native import frame, page_tables
from pdp11.engines.native import monitor_tables as at
from pdp11.engines.native.ir import Function
from pdp11.engines.native.routines import FROM_PYTHON, saved_control
from pdp11.models import MemoryManagement
from pdp11.values import Value, choose, equal
from pdp11.words import ADDRESS_SPACE

_JSR, _JSR_R5, _JMP, _BR = 0o004000, 0o004500, 0o000100, 0o000400


class Loop(Function):
    """An entry from Python with tables of its own. It is an endless loop, whose body the caller writes."""

    def __init__(self, mmu: MemoryManagement | None) -> None:
        super().__init__(mmu, FROM_PYTHON, "ccc")
        self.tables = self.name(f"load ptr, ptr {self.place(frame.MONITOR)}")
        self._fuel, self._done = self.cell("fuel"), self.local()
        self.write(self._done, 32, 0)
        self._top = self.start_loop()

    def repeat(self) -> None:
        self.go(self._top)

    def finish(self) -> str:
        self.repeat()
        return self.text()

    def get(self, index: Value) -> Value:
        return self.read(self.place(0, index, "i32", self.tables), 32)

    def put(self, index: Value, value: Value) -> None:
        self.write(self.place(0, index, "i32", self.tables), 32, value)

    def count(self, instructions: Value) -> None:
        self.write(self._done, 32, self.done() + instructions)

    def fuel_left(self) -> Value:
        return self._fuel - self.done()

    def done(self) -> Value:
        return self.read(self._done, 32)

    def stop_if(self, condition: Value) -> None:
        with self.when(condition, rarely=True):
            self.set_cell("fuel", self.fuel_left())
            self.do("ret void")

    def run_one(self) -> None:
        """Run the instruction at PC, or stop if no handler will."""
        control = saved_control(self, fuel=1)
        self.stop_if(control.pc & 1)
        self.interpret(control, how="call")
        self.stop_if(self.cell("fuel"))
        self.set_cell("last", control.pc)
        self.count(1)

    def locate(self, address: Value, space: int = I_SPACE) -> Value:
        """Translate an address in the current mode."""
        return self.physical(address, space, table=saved_control(self, 0).text)

    def unmasks(self, pending: Value) -> Value:
        return self.cell("status") & PRIORITY < pending

    def must_return(self) -> Value:
        """Whether the fuel is used up, or the last instruction gave a command or let an interrupt in."""
        is_out_of_fuel = equal(self.fuel_left(), 0)
        if not self.mmu:  # then the handlers refuse those instructions
            return is_out_of_fuel
        return is_out_of_fuel | self.cell("posted") & page_tables.URGENT | self.unmasks(self.cell("pending"))


def write_watcher(mmu: MemoryManagement | None) -> str:
    """Generate the monitor that runs until PC is an address whose field is not zero."""
    code = Loop(mmu)
    code.run_one()
    code.stop_if(code.must_return() | code.get(code.register(PC)))
    return code.finish()


def write_counter(mmu: MemoryManagement | None) -> str:
    """Generate the monitor that counts each instruction's runs, and those that do not go to the next word."""
    code = Loop(mmu)
    pc = code.register(PC)
    row = pc * at.ROW
    mask = code.get(row + at.MASK)
    code.stop_if(equal(mask, 0) | (code.load_code(code.locate(pc), 32) & mask ^ code.get(row + at.CODE)))
    code.run_one()
    runs = code.get(row + at.RUNS) + 1
    code.put(row + at.RUNS, runs)
    code.put(row + at.TAKEN, code.get(row + at.TAKEN) + (equal(code.register(PC), pc + 2 & WORD.mask) ^ 1))
    code.stop_if(code.must_return())
    return code.finish()


def write_follower(mmu: MemoryManagement | None) -> str:
    """Generate the monitor that keeps a stack of calls, and the last values that each call's probes took."""
    code = _Follower(mmu)
    before = [code.register(number) for number in range(PC + 1)]
    for number, value in enumerate(before):
        code.put(at.BEFORE + number, value)
    code.put(at.INSTANT, code.done())
    code.put(at.IS_SETTLED, 0)
    word, status = code.load_code(code.locate(before[PC])), code.cell("status")
    code.put(at.WORD, word)
    code.run_one()
    if mmu:
        code.stop_if((code.cell("status") ^ status) & MODE | code.changes_hands())
    marks = code.marks(code.register(PC))
    is_full = (code.get(at.VALUE_COUNT) > at.MAX_VALUES - 1) | equal(code.get(at.DEPTH), at.MAX_CALLS - 1)
    code.stop_if(code.must_return() | marks & at.STOP | is_full)
    code.follow_jump(word, before[PC])
    code.put(at.IS_SETTLED, 1)
    code.follow_returns()
    code.stop_if(choose(marks & at.ENTRY, code.top(at.BASE) ^ code.register(SP), 0))
    code.take_values()
    return code.finish()


class _Follower(Loop):
    """The first call on its stack is the one that it started in. Only Python can end that."""

    def top(self, field: int) -> Value:
        return self.get(at.CALLS + field + self.get(at.DEPTH) * at.CALL)

    def changes_hands(self) -> Value:
        """Whether PC has gone from the program's own code to another's, or back. See `AddressSpace`."""
        pc = self.register(PC)
        place = self.locate(pc)
        is_own = equal(self.load_code(place, 32), self.load_code(pc, 32))
        return is_own ^ self.get(at.IS_OWN) | self.is_guarded(place, WORD, writing=False)

    def marks(self, address: Value) -> Value:
        marks = self.get(at.MARKS + address)
        return choose(self.get(at.IS_OWN), marks, marks & at.STOP) if self.mmu else marks

    def follow_jump(self, word: Value, address: Value) -> None:
        is_jsr = equal(word & 0o177000, _JSR)
        is_jump = is_jsr | equal(word & 0o177700, _JMP)
        is_marked = self.marks(address) & at.TAIL_CALL > 0
        is_tail_call = is_marked & (is_jump | equal(word & 0o177400, _BR))
        with self.only_if(is_jump | is_tail_call):
            site = self.top(PC)
            distance = self.register(PC) - site
            is_linked_by_r5 = equal(self.load_code(self.locate(site & 0o177776)) & 0o177700, _JSR_R5)
            leaves_csv = is_linked_by_r5 & (equal(distance, 4) | equal(distance, 6)) & (is_tail_call ^ 1)
            with self.only_if(leaves_csv):
                self._pop()
            with self.only_if(is_tail_call | is_jsr & (leaves_csv ^ 1)):
                self.stop_if(equal(self.top(at.BASE), self.register(SP)) & (is_tail_call ^ 1))  # a coroutine
                self._push(is_tail_call)

    def follow_returns(self) -> None:
        again, sp = self.start_loop(), self.register(SP)
        with self.when(self.top(at.BASE) < choose(sp, sp, ADDRESS_SPACE)):
            self._pop()
            self.go(again)

    def _push(self, is_tail_call: Value) -> None:
        depth = self.get(at.DEPTH) + 1
        fields = [self.get(at.BEFORE + number) for number in range(PC + 1)]
        fields += self.register(SP), self.get(at.VALUE_COUNT), self.done(), is_tail_call
        for field, value in enumerate(fields):
            self.put(at.CALLS + field + depth * at.CALL, value)
        self.put(at.DEPTH, depth)

    def _pop(self) -> None:
        self.stop_if(equal(self.get(at.DEPTH), 0))
        self.put(at.VALUE_COUNT, self.top(at.FIRST_VALUE))
        self.put(at.DEPTH, self.get(at.DEPTH) - 1)

    def take_values(self) -> None:
        """Run the probes at PC. A value replaces its key's last, if that belongs to the same call."""
        cursor = self.local()
        self.write(cursor, 32, self.get(at.FIRST_PROBES + self.register(PC)) * self.get(at.IS_OWN))
        again, probe = self.start_loop(), self.read(cursor, 32)
        key, is_framed, operand = (
            self.get(at.PROBES + field + probe * at.PROBE) for field in range(at.PROBE)
        )
        with self.when(key):
            count, latest = self.get(at.VALUE_COUNT), self.get(at.LATEST + key)
            is_own = (latest > self.top(at.FIRST_VALUE) - 1) & (latest < count)
            replaces = is_own & equal(self.get(at.VALUES + latest * at.VALUE), key)
            index = choose(replaces, latest, count)
            for field, value in enumerate([key, probe, self._word(is_framed, operand)]):
                self.put(at.VALUES + field + index * at.VALUE, value)
            self.put(at.LATEST + key, index)
            self.put(at.VALUE_COUNT, count + (replaces ^ 1))
            self.write(cursor, 32, probe + 1)
            self.go(again)

    def _word(self, is_framed: Value, operand: Value) -> Value:
        base = self.top(at.BASE)
        place = self.locate(base + operand & 0o177776, D_SPACE)
        is_absent = equal(base, at.NO_WORD) | self.is_guarded(place, WORD, writing=False)
        if self.mmu:  # Python can look into a page that would trap
            self.stop_if(choose(is_framed, is_absent & (base < at.NO_WORD), 0))
        framed = choose(is_absent, at.NO_WORD, self.load(place, WORD))
        return choose(is_framed, framed, self.register(operand & 7))
