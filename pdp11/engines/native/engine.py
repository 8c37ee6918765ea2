"""The native engine's dispatch loop: it runs native code, compiles what is hot, and interprets the rest."""

from collections.abc import Callable, Set

from pdp11.datapath import I_SPACE, PC, PRIORITY, TRACE
from pdp11.devices.panel import PSW, StatusWord
from pdp11.engines.native.disk_loan import loan_of_disks
from pdp11.engines.native.frame import STATE, TRACE_LENGTH, Frame, MonitorTables
from pdp11.engines.native.interpreter import interpreter_for
from pdp11.engines.native.page_tables import URGENT, PageTables
from pdp11.engines.native.tiering import HOT, WARM, Tiering
from pdp11.engines.native.translator import Translator
from pdp11.managed_processor import ManagedProcessor
from pdp11.processor import Processor
from pdp11.words import ADDRESS_SPACE

HANDLER_THRESHOLD = 100  # executions of a shape before its handler is compiled
RECORDING_GAP = 50  # what an instruction that is left to the processor counts for in a recording
MAX_SLICE = 1 << 22  # instructions between checks for the host's signals: some milliseconds
_TRAP_VECTORS_END, _ALL_VECTORS = 0o40, 0xFF  # the frame's `served` has a bit for each vector below 40


class NativeEngine:
    """Runs one processor as native code."""

    name = "native"

    def __init__(
        self,
        processor: Processor,
        hot: int = HOT,
        handler_threshold: int = HANDLER_THRESHOLD,
        in_background: bool = False,
        warm: int = WARM,
    ) -> None:
        """Code becomes a block after `warm` jumps to it, and a region after `hot`. With 0, that is at once.

        `in_background` goes on interpreting while another thread compiles each region.
        """
        self._in_background = in_background
        self._stops: Set[int] = frozenset()
        self._watcher: tuple[Callable[[], bool], MonitorTables] | None = None
        self._processor = processor
        self._hot = hot
        self._handler_threshold = handler_threshold
        self._interpreter = interpreter_for(processor.model, processor.is_mapped)
        self._candidate: tuple[int, int] | None = None  # a hot address and its offset, awaiting a recording
        self._recorded = 0
        self._frame = frame = Frame(processor.memory, processor.is_mapped)
        if processor.fp11:
            processor.fp11.registers = frame.share_floating(processor.fp11.registers)
        self._page_tables = self._disk_loan = None
        if isinstance(processor, ManagedProcessor) and processor.is_mapped:
            self._page_tables = PageTables(processor, frame)
            processor.enter_interrupt = self._enter_interrupt
            self._disk_loan = loan_of_disks(processor, frame, self._page_tables, self._interpreter)
        self._translator = Translator(processor, frame, self._interpreter, eager=not hot)
        self._tiering = Tiering(processor, frame, self._translator, warm, hot, in_background)
        frame.link(self._interpreter.exit, self._interpreter.jump, self._interpreter.remap)
        frame.set("stack_limit", 0 if processor.kernel else processor.stack_limit)
        device = processor.bus.device_at(PSW)
        frame.set("psw_address", PSW if isinstance(device, StatusWord) else ADDRESS_SPACE)

    def run(self) -> None:
        bus = self._processor.bus
        self._look_at_devices()
        while bus.instructions < bus.deadline:
            self._tiering.collect()
            if self._candidate is not None:
                self._record(*self._candidate)
            elif self._run_natively(self._interpreter.enter) and not self._handle_exit():
                self.step()

    def run_to(self, stops: Set[int]) -> None:
        if not self._watcher:
            tables = MonitorTables(ADDRESS_SPACE)
            self._watcher = self.monitor("watcher", tables), tables
        (watch, tables), processor = self._watcher, self._processor
        if stops != self._stops:
            for address in filter(range(ADDRESS_SPACE).__contains__, stops ^ self._stops):
                tables.fields[address] = address in stops
            self._stops = frozenset(stops)
        start = processor.bus.instructions
        is_stuck = watch()
        has_arrived = processor.bus.instructions > start and processor.registers[PC] in stops
        if is_stuck and not has_arrived and not self.supply_handler():
            self.step()

    def monitor(self, name: str, tables: MonitorTables, takes_traps: bool = True) -> Callable[..., bool]:
        """Return a function that runs one of the `monitors`, for at most so many instructions."""
        entry, cpu = self._interpreter.monitor(name), self._processor

        def run(limit: int = MAX_SLICE) -> bool:
            start = cpu.bus.instructions
            self._look_at_devices()
            self._frame.link_monitor(tables)
            is_stuck = self._run_natively(entry, min(limit, MAX_SLICE), takes_traps)
            if cpu.bus.instructions > start:
                cpu.instruction_address = self._frame.get("last")
            return is_stuck

        return run

    def guard_stores(self, address: int, is_guarded: bool) -> None:
        """Leave stores to a word to the processor, or cease to. It is for an engine that has no regions."""
        (self._frame.protect if is_guarded else self._frame.unprotect)(address)

    def supply_handler(self) -> bool:
        """Count the instruction at PC towards a handler. Return whether one was installed just now."""
        word = self._processor.peek_code(self._processor.registers[PC]) or 0
        return self._interpreter.ensure_handler(word, self._handler_threshold)

    def _look_at_devices(self) -> None:
        """Renew what native code knows of the devices, after Python may have changed them."""
        if self._page_tables:
            self._page_tables.copy_steady_registers()
        if self._disk_loan:
            self._disk_loan.refresh()

    def _run_natively(
        self, entry: Callable[[int, int, int], None], limit: int = MAX_SLICE, takes_traps: bool = True
    ) -> bool:
        """Run native code until it exits. Return whether it stopped at an instruction that it cannot run."""
        cpu, frame, tables = self._processor, self._frame, self._page_tables
        bus = cpu.bus
        # The processor has to know the last instruction's address, in case an interrupt faults. Flat code
        # does not record that, and so leaves the last instruction to the processor.
        budget = min(bus.deadline - bus.instructions - (not tables), limit)
        if budget <= 0 or cpu.status & TRACE or cpu.registers[PC] & 1:
            return True
        if tables:
            tables.refresh()
        pending = bus.masking_status
        loan = self._disk_loan if entry is self._interpreter.enter else None
        if loan and loan.begin(pending):
            entry = self._interpreter.disk_loop
        else:
            loan = None
        served = _ALL_VECTORS if cpu.kernel or not takes_traps else 0
        for vector in cpu.served:
            served |= (vector < _TRAP_VECTORS_END) << vector // 4
        STATE.pack_into(
            frame.bytes,
            0,
            *cpu.registers,
            cpu.n,
            cpu.z,
            cpu.v,
            cpu.c,
            cpu.status,
            pending,
            served,
            budget,
            0,
            0,
        )
        try:
            entry(frame.address, self._interpreter.handlers, frame.text)
        finally:  # even if control-C came meanwhile
            *cpu.registers[:], cpu.n, cpu.z, cpu.v, cpu.c, cpu.status, _, _, fuel, last, posted = (
                STATE.unpack_from(frame.bytes)
            )
            bus.instructions += budget - fuel
            delivered = loan.end() if loan else 0
            if tables and cpu.mmu and fuel < budget:
                cpu.instruction_address = last
                cpu.mmu.begin(last)
                if posted:
                    tables.deliver(delivered, posted & ~URGENT)
                    self._look_at_devices()
        if tables and fuel < budget and cpu.status & PRIORITY < pending:
            bus.request_exit()
        return not posted & URGENT and bus.instructions < bus.deadline

    def _enter_interrupt(self, vector: int) -> bool:
        cpu, frame, interpreter = self._processor, self._frame, self._interpreter
        assert self._page_tables
        self._page_tables.refresh()
        STATE.pack_into(
            frame.bytes, 0, *cpu.registers, cpu.n, cpu.z, cpu.v, cpu.c, cpu.status, 0, 0, 1, vector, 0
        )
        try:
            interpreter.call(frame.address, interpreter.handlers, interpreter.interrupt)
        finally:  # even if control-C came meanwhile
            *cpu.registers[:], cpu.n, cpu.z, cpu.v, cpu.c, cpu.status, _, _, fuel, _, _ = STATE.unpack_from(
                frame.bytes
            )
        return fuel == 0

    def _handle_exit(self) -> bool:
        """Supply the handler or region that native code exited for. Return whether it can resume."""
        pc = self._processor.registers[PC]
        if pc & 1 or (place := self._processor.locate(pc, I_SPACE)) is None:
            return False
        if not self._tiering.wants_attention(place):
            word = self._processor.memory.read_code(place)
            return self._interpreter.ensure_handler(word, self._handler_threshold)
        if not self._hot:
            self._frame.hotness[place] = 0
            return self._translator.translate(pc, place - pc) is not None
        if self._tiering.attend(pc, place - pc):
            self._candidate, self._recorded = (pc, place - pc), 0
        return True

    def step(self) -> None:
        """Interpret one instruction. If it used a register that a handler could, count it towards one."""
        processor = self._processor
        processor.bus.last_address = 0
        processor.step()
        self._look_at_devices()
        if self._is_reachable(processor.bus.last_address & ~1):
            word = processor.peek_code(processor.instruction_address) or 0
            self._interpreter.ensure_handler(word, self._handler_threshold, for_psw=True)

    def _is_reachable(self, address: int) -> bool:
        return address == PSW or (self._page_tables is not None and address in self._page_tables.slots)

    def _record(self, head: int, offset: int) -> None:
        """Record a trace from a hot address to guide region selection. Translate once it is long enough."""
        processor = self._processor
        start = processor.bus.instructions
        is_stuck = self._run_natively(self._interpreter.record)
        count = processor.bus.instructions - start
        self._translator.profile_trace(count, processor.registers[PC], offset)
        self._recorded += count + RECORDING_GAP
        if self._recorded >= min(TRACE_LENGTH, self._hot):
            self._candidate = None
            info = self._translator.translate(head, offset, self._in_background)
            if not self._tiering.note_region(info, offset):
                self._translator.code_caches[offset].profile.blacklisted.add(head)
        elif is_stuck and not self.supply_handler():
            self.step()
