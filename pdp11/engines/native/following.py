"""Runs native code for a debugger, and reports the calls that are still open when it stops.

Calls that have returned leave no trace, so a long run costs Python almost nothing. It stays in one mode.
"""

from collections.abc import Hashable, Iterable, Mapping, Sequence, Set

from pdp11.datapath import PC
from pdp11.engines.native import monitor_tables as at
from pdp11.engines.native.engine import NativeEngine
from pdp11.engines.native.frame import MonitorTables
from pdp11.named_tuples import NamedTuple
from pdp11.processor import Processor
from pdp11.words import ADDRESS_SPACE


class Probe(NamedTuple):
    """A value that is taken whenever PC reaches some address. Each call keeps the last for each key."""

    key: Hashable
    register: int | None = None
    offset: int | None = None  # of a word in memory, from the call's base
    constant: object = None  # the value, if it has neither


class Call(NamedTuple):
    registers: tuple[int, ...]  # the caller's
    base: int  # SP at its entry
    entered_at: int
    is_tail_call: bool
    values: dict[Hashable, object]


class Progress(NamedTuple):
    """What a run did, up to `instant`. It may have run one instruction more, which is not accounted for."""

    values: dict[Hashable, object]  # of the call in which it started
    calls: list[Call]  # the outermost first
    instant: int
    registers: tuple[int, ...]  # at that instant
    word: int  # the instruction at that instant's PC
    is_settled: bool  # if that last instruction made a call or left `csv`, then `calls` shows it already


class Follower:
    def __init__(
        self,
        processor: Processor,
        probes: Mapping[int, Sequence[Probe]],
        entries: Iterable[int],
        tail_calls: Iterable[int],
    ) -> None:
        """`entries` are where functions start, and `tail_calls` where a jump or a branch is a call."""
        self._processor, self.is_mapped = processor, processor.is_mapped
        self._probes: list[Probe | None] = [None]
        self._tables = MonitorTables(at.PROBES + at.PROBE * (1 + sum(len(x) + 1 for x in probes.values())))
        self._fill_probes(probes)
        for mark, addresses in (at.ENTRY, entries), (at.TAIL_CALL, tail_calls):
            for address in addresses:
                self._tables.fields[at.MARKS + address] |= mark
        self._engine = NativeEngine(processor)
        self._follower = self._engine.monitor("follower", self._tables, takes_traps=False)
        self._stops: Set[int] = frozenset()
        self._watched: Set[int] = frozenset()

    def _fill_probes(self, probes: Mapping[int, Sequence[Probe]]) -> None:
        fields, keys = self._tables.fields, dict[Hashable, int]()
        for address, found in probes.items():
            fields[at.FIRST_PROBES + address] = len(self._probes)
            for probe in found:
                start = at.PROBES + at.PROBE * len(self._probes)
                fields[start] = keys.setdefault(probe.key, len(keys) + 1)
                fields[start + 1] = probe.offset is not None
                fields[start + 2] = (probe.register or probe.offset or 0) % ADDRESS_SPACE
                self._probes.append(probe)
            self._probes.append(None)
        if len(keys) >= ADDRESS_SPACE or any(len(found) > at.MAX_VALUES for found in probes.values()):
            raise ValueError("there are too many probes")

    def stop_at(self, stops: Set[int], watched: Set[int]) -> None:
        """Stop on reaching any of `stops`, and before a store to any of the words at `watched`."""
        for address in self._stops ^ stops:
            self._tables.fields[at.MARKS + address] ^= at.STOP
        for address in self._watched ^ watched:
            self._engine.guard_stores(address, address in watched)
        self._stops, self._watched = stops, watched

    def run(self, limit: int, base: int | None, call_site: int | None, is_own: bool) -> Progress | None:
        """Run at most `limit` instructions, until the current call returns. None means that none ran."""
        fields, bus = self._tables.fields, self._processor.bus
        fields[at.DEPTH] = fields[at.VALUE_COUNT] = 0
        fields[at.IS_OWN] = is_own
        fields[at.CALLS + at.BASE] = at.NO_WORD if base is None else base
        fields[at.CALLS + PC] = at.NO_WORD if call_site is None else call_site
        start = bus.instructions
        self._follower(limit)
        self._engine.supply_handler()  # in case it stopped for want of one
        if bus.instructions == start:
            return None
        rows = [fields[at.CALLS + at.CALL * n :][: at.CALL].tolist() for n in range(1, fields[at.DEPTH] + 1)]
        bounds = [0, *(row[at.FIRST_VALUE] for row in rows), fields[at.VALUE_COUNT]]
        own, *others = map(self._values, bounds, bounds[1:])
        calls = [
            Call(
                tuple(row[: PC + 1]),
                row[at.BASE],
                start + row[at.ENTERED_AT],
                row[at.IS_TAIL_CALL] > 0,
                values,
            )
            for row, values in zip(rows, others, strict=True)
        ]
        registers = tuple(fields[at.BEFORE : at.MARKS])
        return Progress(
            own, calls, start + fields[at.INSTANT], registers, fields[at.WORD], fields[at.IS_SETTLED] > 0
        )

    def _values(self, first: int, end: int) -> dict[Hashable, object]:
        values: dict[Hashable, object] = {}
        taken = self._tables.fields[at.VALUES + at.VALUE * first : at.VALUES + at.VALUE * end]
        for number, word in zip(taken[1 :: at.VALUE], taken[2 :: at.VALUE], strict=True):
            probe = self._probes[number]
            assert probe
            is_constant = probe.register is None and probe.offset is None
            values[probe.key] = probe.constant if is_constant else None if word == at.NO_WORD else word
        return values
