"""Drives native code, and has the processor step through whatever that leaves to it."""

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING

from pdp11.datapath import PC, TRACE
from pdp11.devices.panel import PSW, StatusWord
from pdp11.engines.native.frame import ADDRESSES, STATE, TRACE_LENGTH, Frame
from pdp11.engines.native.interpreter import interpreter_for
from pdp11.processor import STACK_LIMIT, Processor

if TYPE_CHECKING:
    from pdp11.engines.native.translator import Translator

PATIENCE = 100  # how often an instruction's shape is stepped through before its handler is compiled
HOT = 100_000  # jumps to an address, after which a region there is likely to repay its compiling
RECORDING_GAP = 50  # what an instruction that is left to the processor counts for in a recording
SLICE = 1 << 22  # instructions between looks at the host's signals: some milliseconds


class NativeEngine:
    name = "native"

    def __init__(self, processor: Processor, hot: int = HOT, patience: int = PATIENCE) -> None:
        """Code is translated once it has been jumped to `hot` times: with 0, all of it, on sight."""
        self._processor = processor
        self._hot = hot
        self._patience = patience
        self._interpreter = interpreter_for(processor.model)
        self._candidate: int | None = None  # a hot address, to be translated once a recording is made
        self._recorded = 0
        self._frame = frame = Frame(processor.memory)
        frame.link(self._interpreter.exit, self._interpreter.jump)
        frame.set("hot", hot)
        frame.set("stack_limit", 0 if processor.kernel else STACK_LIMIT)
        device = processor.bus.device_at(PSW)
        self._psw = device if isinstance(device, StatusWord) else None
        frame.set("psw_address", PSW if self._psw else ADDRESSES)

    def run(self) -> None:
        bus = self._processor.bus
        while bus.instructions < bus.deadline:
            if self._candidate is not None:
                self._record(self._candidate)
            elif not (self._run_natively(self._interpreter.enter) and self._clear_the_way()):
                self._step()

    def _run_natively(self, entry: Callable[[int, int, int], None]) -> bool:
        """Go as far as native code can. False means that the next instruction is not for it."""
        cpu, frame = self._processor, self._frame
        bus = cpu.bus
        # The last is left to the processor, which has to know its address in case an interrupt faults.
        given = min(bus.deadline - bus.instructions - 1, SLICE)
        if given <= 0 or cpu.status & TRACE or cpu.registers[PC] & 1:
            return False
        pending = max(device.priority for device in bus.requests) << 5 if bus.requests else 0
        served = 0xFF if cpu.kernel else sum(1 << vector // 4 for vector in cpu.served if vector < 0o40)
        STATE.pack_into(
            frame.bytes, 0, *cpu.registers, cpu.n, cpu.z, cpu.v, cpu.c, cpu.status, pending, served, given
        )
        try:
            entry(frame.address, self._interpreter.handlers, frame.text)
        finally:  # even if control-C came meanwhile
            *cpu.registers[:], cpu.n, cpu.z, cpu.v, cpu.c, cpu.status, _, _, fuel = STATE.unpack_from(
                frame.bytes
            )
            bus.instructions += given - fuel
        return fuel > 0

    def _clear_the_way(self) -> bool:
        """Native code has stopped short. Say whether it can now go on."""
        pc, frame = self._processor.registers[PC], self._frame
        if frame.heat[pc] <= self._hot or frame.regions[pc] or pc & 1:
            return self._learn()
        if not self._hot:
            return self._translator.translate(pc)
        self._candidate, self._recorded = pc, 0
        return True

    def _learn(self) -> bool:
        memory, pc = self._processor.memory, self._processor.registers[PC]
        return (
            pc % 2 == 0 and pc < memory.size and self._interpreter.learn(memory.read_code(pc), self._patience)
        )

    def _step(self) -> None:
        processor, uses = self._processor, self._psw and self._psw.uses
        processor.step()
        if self._psw and self._psw.uses != uses and processor.instruction_address < processor.memory.size:
            word = processor.memory.read_code(processor.instruction_address & ~1)
            self._interpreter.learn(word, self._patience, for_psw=True)

    def _record(self, candidate: int) -> None:
        """Watch what the program does from a hot address on, to know which paths its region should have."""
        processor = self._processor
        start = processor.bus.instructions
        self._run_natively(self._interpreter.record)
        count = processor.bus.instructions - start
        self._translator.study(self._frame.trace[:count].tolist(), processor.registers[PC])
        self._recorded += count + RECORDING_GAP
        if self._recorded >= min(TRACE_LENGTH, self._hot):
            self._candidate = None
            self._translator.translate(candidate)
        elif not self._learn():
            self._step()

    @cached_property
    def _translator(self) -> "Translator":
        from pdp11.engines.native.translator import Translator

        return Translator(self._processor, self._frame, self._interpreter, eager=not self._hot)
