"""The native engine that a `Meter` uses on a long run."""

from collections.abc import Callable, Set

from pdp11.datapath import I_SPACE, PC
from pdp11.engines.native import monitor_tables as at
from pdp11.engines.native.engine import NativeEngine
from pdp11.engines.native.frame import MonitorTables
from pdp11.processor import Processor
from pdp11.timing import Execution, execution_of, shifted
from pdp11.words import ADDRESS_SPACE

_LONGEST_TALLY = 1 << 31  # instructions, after which the rows are emptied so that none overflows


class Counts:
    """The counter's rows. `settle` empties them, and tells `add` what ran at each address, and how often."""

    def __init__(self, add: Callable[[int, Execution, int], None]) -> None:
        self.tables = MonitorTables(at.ROW * ADDRESS_SPACE)
        self._add = add
        self._executions: dict[int, Execution] = {}  # what each row that is in use counts

    def settle(self) -> None:
        for address in self._executions:
            self._settle_row(address)

    def _settle_row(self, address: int) -> None:
        fields, row = self.tables.fields, address * at.ROW
        runs, taken = fields[row + at.RUNS], fields[row + at.TAKEN]
        fields[row + at.RUNS] = fields[row + at.TAKEN] = 0
        for is_taken, count in (True, taken), (False, runs - taken):
            if count:
                self._add(address, self._executions[address]._replace(taken=is_taken), count)

    def describe(self, processor: Processor) -> bool:
        """Fill in the row of the instruction at PC, if its time is fixed. Return whether that changed it."""
        address = processor.registers[PC]
        fields, row = self.tables.fields, address * at.ROW
        place, next_place = (processor.locate(each, I_SPACE) for each in (address, address + 2 & 0o177777))
        if address & 1 or place is None or next_place != place + 2:
            return False
        word, following = map(processor.memory.read_code, (place, place + 2))
        code, mask = following << 16 | word, fields[row + at.MASK]
        if (mask and code & mask == fields[row + at.CODE]) or not (op := processor.decode(word)):
            return False
        execution, mask = execution_of(op), 0xFFFF
        if op.row.name in ("ash", "ashc"):
            if (op.target.mode, op.target.register) != (2, PC):
                return False
            execution, mask = shifted(execution, following), 0xFFFFFFFF
        self._settle_row(address)
        self._executions[address] = execution
        fields[row + at.MASK], fields[row + at.CODE] = mask, code & mask
        return True


class CountingEngine:
    """`before_step` is called for each instruction that is interpreted. `counts` gets those that are not."""

    name = "native"

    def __init__(
        self, processor: Processor, before_step: Callable[[Processor], None], counts: Counts
    ) -> None:
        self._processor, self._before_step, self._counts = processor, before_step, counts
        self._engine = NativeEngine(processor)
        self._counter = self._engine.monitor("counter", counts.tables)
        self._settled_at = 0

    def run(self) -> None:
        processor, bus = self._processor, self._processor.bus
        while bus.instructions < bus.deadline:
            if bus.instructions > self._settled_at + _LONGEST_TALLY:
                self._counts.settle()
                self._settled_at = bus.instructions
            if self._counter() and not (self._counts.describe(processor) or self._engine.supply_handler()):
                self._step()

    def run_to(self, stops: Set[int]) -> None:
        self._step()

    def _step(self) -> None:
        self._before_step(self._processor)
        self._engine.step()
