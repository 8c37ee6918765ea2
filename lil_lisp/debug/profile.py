"""Measure exactly how often each instruction runs and how long it takes, and sum by function and by line."""

from collections import defaultdict
from collections.abc import Iterable

from lap.linked import Linked
from lil_lisp.debug.source_map import Location, SourceMap
from pdp11.machine import Machine
from pdp11.meter import Meter
from pdp11.named_tuples import NamedTuple

_LINES_SHOWN, _MAX_TEXT_WIDTH = 20, 60


class _Cost(NamedTuple):
    nanoseconds: int
    instructions: int


def _total(costs: Iterable[_Cost]) -> _Cost:
    return _Cost(*map(sum, zip(_Cost(0, 0), *costs, strict=True)))


class Profile:
    """An exact profile. Call `attach` before the machine runs."""

    meter: Meter

    def __init__(self, linked: Linked) -> None:
        self.source_map = SourceMap(linked)

    def attach(self, machine: Machine) -> None:
        self.meter = Meter.of(machine)

    def report(self) -> str:
        source_map, meter = self.source_map, self.meter
        functions: defaultdict[str, list[_Cost]] = defaultdict(list)
        lines: defaultdict[Location | None, list[_Cost]] = defaultdict(list)
        for address, (time, count) in enumerate(zip(meter.times, meter.counts, strict=True)):
            if count:
                cost = _Cost(time, count)
                functions[source_map.function_at(address)].append(cost)
                lines[source_map.locations.get(address)].append(cost)
        elsewhere = _Cost(*meter.elsewhere)
        by_function = [(name, _total(costs)) for name, costs in functions.items()]
        by_function = sorted(
            [*by_function, ("(other processes)", elsewhere)], key=lambda x: x[1], reverse=True
        )
        total = _total(cost for _, cost in by_function)
        tables = [_table("function", [*by_function, ("total", total)], total)]
        unplaced = _total([elsewhere, *lines.pop(None, ())])
        if lines:
            by_line = self._hottest(
                {location: _total(costs) for location, costs in lines.items() if location}
            )
            by_line.append(("(the library, and other code with no source)", unplaced))
            tables.append(_table("line", by_line, total))
        return "\n".join(tables) + f"\nTimes are {meter.basis}.\n"

    def _hottest(self, lines: dict[Location, _Cost]) -> list[tuple[str, _Cost]]:
        ranked = sorted(lines, key=lines.__getitem__, reverse=True)
        shown, others = ranked[:_LINES_SHOWN], ranked[_LINES_SHOWN:]
        width = max(len(str(location)) for location in shown)
        texts = (self.source_map.text_at(location).strip()[:_MAX_TEXT_WIDTH] for location in shown)
        rows = [(f"{x!s:{width}}  {text}", lines[x]) for x, text in zip(shown, texts, strict=True)]
        return [*rows, (f"({len(others)} other lines)", _total(lines[location] for location in others))]


def _table(title: str, rows: list[tuple[str, _Cost]], total: _Cost) -> str:
    lines = [
        f"{count:12}  {100 * count / total.instructions:5.1f}  "
        f"{time / 1000:12.1f}  {100 * time / (total.nanoseconds or 1):5.1f}  {name}".rstrip()
        for name, (time, count) in rows
        if count
    ]
    return "\n".join([f"instructions      %  microseconds      %  {title}", *lines, ""])
