"""Measures the time that a real machine would take over a run, instruction by instruction."""

from __future__ import annotations

from collections.abc import Callable, Set
from functools import cache, partial
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

from pdp11.datapath import D_SPACE, I_SPACE, PC, WORD, Size
from pdp11.decoder import Decoded
from pdp11.engines import Engine, EngineName
from pdp11.engines.auto import AutoEngine
from pdp11.engines.step import StepEngine
from pdp11.machine import Machine
from pdp11.processor import Processor
from pdp11.semantics import SEMANTICS
from pdp11.timing import Execution, execution_of, shifted, timing_of
from pdp11.words import ADDRESS_SPACE

if TYPE_CHECKING:
    from pdp11.engines.metered import Block
    from pdp11.engines.native.counting import Counts

_METERS: WeakKeyDictionary[Machine, Meter] = WeakKeyDictionary()


class Meter:
    """Counts the executions and the time of each instruction of a machine that has not yet run.

    It gives the machine an engine that counts. If the machine steps or is traced, it watches every
    instruction instead, which is far slower.
    """

    def __init__(self, machine: Machine) -> None:
        self._own = machine.processor
        self.timing = timing_of(self._own.model)
        self._time_of = cache(self.timing.nanoseconds)
        self._timers: dict[int, Callable[[Processor], int]] = {}  # by instruction word
        self._own_tally, self._other_tally = _Tally(self._time_of), _Tally(self._time_of)
        self._earlier_trace = machine.trace
        if machine.trace or isinstance(machine.engine, StepEngine):
            machine.trace = self._trace
        elif isinstance(machine.engine, AutoEngine):
            machine.use_engine(lambda processor: AutoEngine(processor, self._make_engine))
        else:
            machine.use_engine(
                partial(self._make_engine, "native" if machine.engine.name == "native" else "python")
            )
        _METERS[machine] = self

    @staticmethod
    def of(machine: Machine) -> Meter:
        """Return the machine's meter, attaching one if it has none."""
        return _METERS.get(machine) or Meter(machine)

    @property
    def counts(self) -> list[int]:
        """How often the instruction at each address has run."""
        return self._own_tally.settled().counts

    @property
    def times(self) -> list[int]:
        """The nanoseconds that the instruction at each address has taken in all."""
        return self._own_tally.settled().times

    @property
    def elsewhere(self) -> tuple[int, int]:
        """The nanoseconds and the instructions of other processes, and of programs that `exec` brought in."""
        tally = self._other_tally.settled()
        return sum(tally.times), sum(tally.counts)

    @property
    def microseconds(self) -> float:
        return (sum(self.times) + self.elsewhere[0]) / 1000

    @property
    def basis(self) -> str:
        """Say whose times these are, in words that can follow a figure."""
        model, source = self._own.model.name, self.timing.model
        return f"on the {model}" + f", by the {source}'s times, since we lack its own" * (model != source)

    def _tally_of(self, processor: Processor) -> _Tally:
        return self._own_tally if processor is self._own else self._other_tally

    def _make_engine(self, name: EngineName, processor: Processor) -> Engine:
        """Make the counting form of an engine. The imports are late, since most runs need no translator."""
        tally = self._tally_of(processor)
        if name == "step" or (name == "python" and processor.is_mapped):
            return _SteppingEngine(processor, self._record)
        if name == "python":
            from pdp11.engines.metered import MeteredEngine

            return MeteredEngine(processor, self._record, tally.blocks)
        from pdp11.engines.native.counting import CountingEngine, Counts

        tally.native = tally.native or Counts(tally.add)
        return CountingEngine(processor, self._record, tally.native)

    def _trace(self, machine: Machine) -> None:
        if self._earlier_trace:
            self._earlier_trace(machine)
        self._record(machine.processor)

    def _record(self, processor: Processor) -> None:
        """Count the instruction that is about to run."""
        address, tally = processor.registers[PC], self._tally_of(processor)
        if (word := processor.peek_code(address) or 0) not in self._timers:
            self._timers[word] = self._timer_for(self._own.decode(word))
        tally.counts[address] += 1
        tally.times[address] += self._timers[word](processor)

    def _timer_for(self, op: Decoded | None) -> Callable[[Processor], int]:
        """Make a function that gives an instruction's time, from the state just before it runs."""
        execution, time_of = execution_of(op) if op else Execution("trap"), self._time_of
        if op and op.row.is_branch:
            by_outcome = [time_of(execution._replace(taken=taken)) for taken in (False, True)]
            return lambda cpu: by_outcome[_Preview(cpu).takes(op)]
        if op and op.row.name in ("ash", "ashc"):
            return lambda cpu: time_of(shifted(execution, _Preview(cpu).operand(op)))
        time = time_of(execution)
        return lambda _: time


class _SteppingEngine:
    name = "step"

    def __init__(self, processor: Processor, before_step: Callable[[Processor], None]) -> None:
        self._processor, self._before_step = processor, before_step

    def run(self) -> None:
        bus = self._processor.bus
        while bus.instructions < bus.deadline:
            self.run_to(frozenset())

    def run_to(self, stops: Set[int]) -> None:
        self._before_step(self._processor)
        self._processor.step()


class _Tally:
    """Counts and times by address, and what engines have counted that is yet to be added to them."""

    def __init__(self, time_of: Callable[[Execution], int]) -> None:
        self.counts, self.times = [0] * ADDRESS_SPACE, [0] * ADDRESS_SPACE
        self.blocks: list[Block] = []
        self.native: Counts | None = None
        self._time_of = time_of

    def add(self, address: int, execution: Execution, runs: int) -> None:
        self.counts[address] += runs
        self.times[address] += runs * self._time_of(execution)

    def settled(self) -> _Tally:
        if self.native:
            self.native.settle()
        for block in filter(lambda block: any(block.runs), self.blocks):
            for taken, runs in zip((True, False), block.runs, strict=True):
                for address, execution in block.executions.items():
                    self.add(address, execution._replace(taken=taken), runs)
            block.runs = [0, 0]
        return self


class _Preview:
    """Enough of a processor to evaluate the next instruction's operand or condition, with no effect."""

    def __init__(self, cpu: Processor) -> None:
        self._cpu = cpu
        self.registers = [*cpu.registers[:PC], cpu.registers[PC] + 2 & WORD.mask]
        self.n, self.z, self.v, self.c = cpu.n, cpu.z, cpu.v, cpu.c

    def takes(self: Any, branch: Decoded) -> bool:
        following = self.registers[PC]
        SEMANTICS[branch.row.name](self, branch)
        return self.registers[PC] != following

    def operand(self: Any, op: Decoded) -> Any:
        return op.target.value(self)

    def fetch(self) -> int:
        self.registers[PC] += 2
        return self.load_code(self.registers[PC] - 2 & WORD.mask)

    def load_code(self, address: int) -> int:
        return self._cpu.peek_code(address) or 0

    def load(self, address: int, size: Size) -> int:
        """Read a word. A device's, or one that is not there, reads as zero."""
        place = None if address & 1 else self._cpu.locate(address, D_SPACE)
        return 0 if place is None else self._cpu.memory.read(place)

    def load_target(self, address: int, size: Size, space: int, modifying: bool) -> int:
        return self.load_code(address) if space == I_SPACE else self.load(address, size)

    def check_stack(self, address: int) -> None:
        pass

    def note_step(self, register: int, distance: int) -> None:
        pass
