"""Switch lowering: turn a chain of comparisons of one value into a table, or into a binary search.

Needs SSA form. Where the cases only choose constants, the table holds those. Otherwise it is a jump table.

    branch.eq t8, 0 -> b1, ...; branch.eq t8, 1 -> b2, ...; and so on to 4
    branch.lo t8, 5 -> b6, default;  b6: switch t8 -> b1, b2, b3, b4, b5
"""

from collections import Counter
from itertools import pairwise

from lap.syntax.positions import Position
from lil_lisp.lisp.flow.accesses import MemoryAccess
from lil_lisp.lisp.flow.analysis import dominance_of, incoming, remove_unreachable, reverse_postorder
from lil_lisp.lisp.flow.graph import (
    LOCALS,
    ONES,
    Const,
    FlowBlock,
    FlowEdge,
    FlowGraph,
    Instruction,
    Operand,
    Temp,
    jump,
    number,
    word,
)
from lil_lisp.lisp.flow.operations import Opcode
from lil_lisp.lisp.flow.ranges import ANY, Interval, Ranges
from lil_lisp.lisp.front.types import WORD
from pdp11.records import record
from pdp11.words import signed

# The fewest cases for which each way beats a chain of comparisons.
_FEWEST_FOR_VALUES, _FEWEST_FOR_JUMPS, _FEWEST_FOR_SEARCH = 3, 5, 7
# The most bytes of table that a case may cost, by whether speed matters. A test and its branch take six.
_JUMP_BYTES_A_CASE = {False: 5, True: 16}
_VALUE_BYTES_A_CASE = {False: 8, True: 20}
_MOST_PADDING = {False: 1, True: 4}  # entries that are added to save a subtraction or a bounds check
_MOST_EXCEPTIONS = 2  # cases that are tested before a table of values, since they do something else

Cases = dict[int, FlowEdge]


@record(frozen=True, eq=False)
class ValueTable:
    """The constants that a switch chooses among, as the label of a Const."""

    values: tuple[Const, ...]
    width: int
    name: str = "values"


def form_switches(graph: FlowGraph, for_speed: bool) -> None:
    chains = _chains(graph)
    if not chains:
        return
    facts = Ranges(dominance_of(graph)).at
    made: dict[FlowBlock, list[FlowBlock]] = {}
    for block, (value, cases, default) in chains.items():
        lowering = _Lowering(graph, value, default, block.last.position, for_speed)
        low, high = interval = facts[block].interval(value) if block in facts else ANY
        cases = {key: edge for key, edge in cases.items() if low <= key <= high}
        if better := lowering.improve(cases, interval):
            block.code[-1], block.edges = jump(block.last.position), [FlowEdge(better)]
            made[block] = lowering.blocks
    for block, blocks in made.items():  # joined to its first block, so that the value's load can be folded
        first = block.successors[0]
        block.code[-1:], block.edges = first.code, first.edges
        blocks.remove(first)
    graph.blocks = [each for block in graph.blocks for each in (block, *made.get(block, ()))]
    remove_unreachable(graph)


def _chains(graph: FlowGraph) -> dict[FlowBlock, tuple[Temp, Cases, FlowEdge]]:
    """Find the longer chains. Each has the value that it tests, its cases, and its default."""
    arriving, absorbed, chains = incoming(graph), set[FlowBlock](), {}
    for block in reverse_postorder(graph):
        if block in absorbed or not (first := _case(block)):
            continue
        value, key, taken, default = first
        cases = {key: taken}
        while len(default.target.code) == 1 and len(arriving[default.target]) == 1 and not default.args:
            following = _case(default.target)
            if not following or following[0] != value:
                break
            absorbed.add(default.target)
            _, key, taken, default = following
            cases.setdefault(key, taken)
        if len(cases) >= _FEWEST_FOR_VALUES:
            chains[block] = value, {key: _onward(edge) for key, edge in cases.items()}, _onward(default)
    return chains


def _case(block: FlowBlock) -> tuple[Temp, int, FlowEdge, FlowEdge] | None:
    """Match a comparison with a constant. Return the value, the key, and the edges if equal and if not."""
    match block.last:
        case Instruction("branch", _, [Temp() as value, Const(key, None)], _, "eq" | "ne" as condition):
            equal, unequal = block.edges if condition == "eq" else block.edges[::-1]
            return value, signed(key), equal, unequal
    return None


def _onward(edge: FlowEdge) -> FlowEdge:
    """Look through a block that only jumps."""
    target = edge.target
    return target.edges[0] if target.code[0].opcode == "jump" and not target.parameters else edge


def _form(edge: FlowEdge) -> tuple[object, ...]:
    """Describe an edge, less the constants that it passes."""
    return edge.target, *(None if isinstance(x, Const) and x.label is not LOCALS else x for x in edge.args)


class _Lowering:
    """Makes the blocks for one switch. A method that returns a block has made it, with what follows it."""

    def __init__(
        self, graph: FlowGraph, value: Temp, default: FlowEdge, position: Position, for_speed: bool
    ) -> None:
        self.graph, self.value, self.default = graph, value, default
        self.position, self.for_speed = position, for_speed
        self.blocks: list[FlowBlock] = []

    def improve(self, cases: Cases, interval: Interval) -> FlowBlock | None:
        """Dispatch on a value that lies in `interval`, unless a chain of comparisons is best."""
        if len(cases) < _FEWEST_FOR_VALUES:
            return None
        return (
            self.by_values(cases, interval)
            or self.by_jumps(cases, interval)
            or self.by_search(cases, interval)
        )

    def by_values(self, cases: Cases, interval: Interval) -> FlowBlock | None:
        [(form, count)] = Counter(map(_form, cases.values())).most_common(1)
        exceptions = {key: edge for key, edge in cases.items() if _form(edge) != form}
        if count < _FEWEST_FOR_VALUES + 2 * len(exceptions) or len(exceptions) > _MOST_EXCEPTIONS:
            return None
        usual = {key: edge for key, edge in cases.items() if key not in exceptions}
        example, fits_default = next(iter(usual.values())), _form(self.default) == form
        keys = self.padded(usual, interval) if fits_default else range(min(usual), max(usual) + 1)
        if len(keys) > _VALUE_BYTES_A_CASE[self.for_speed] * count:
            return None
        rows = [(example if key in exceptions else usual.get(key, self.default)) for key in keys]
        if any(_form(row) != form for row in rows):
            return None
        columns = [tuple(row.args[n] for row in rows) for n in range(len(example.args))]
        size = sum(_width(column) * len(keys) for column in columns if len(set(column)) > 1)
        if size > _VALUE_BYTES_A_CASE[self.for_speed] * count:
            return None
        check, inside, index = self.bounds_check(keys, interval)
        values = [self.look_up(inside, index, column) for column in columns]
        inside.code.append(jump(self.position))
        inside.edges = [FlowEdge(example.target, values)]
        return self.chain(exceptions, FlowEdge(check)).target

    def look_up(self, block: FlowBlock, index: Temp, column: tuple[Operand, ...]) -> Operand:
        if len(set(column)) == 1:
            return column[0]
        values = tuple(each for each in column if isinstance(each, Const))
        if all(each == values[0].plus(n) for n, each in enumerate(values)):
            return index if values[0] == Const(0) else self.emit(block, "add", index, values[0])
        table = Const(0, ValueTable(values, width := _width(values)))
        offset = index if width == 1 else self.emit(block, "shl", index, Const(1))
        entry = self.emit(block, "loadb" if width == 1 else "load", offset, table)
        block.last.access = MemoryAccess(WORD, WORD)
        return entry

    def by_jumps(self, cases: Cases, interval: Interval) -> FlowBlock | None:
        keys = self.padded(cases, interval)
        is_checked = (keys[0], keys[-1]) != interval
        fewest = _FEWEST_FOR_JUMPS if is_checked or not self.for_speed else _FEWEST_FOR_VALUES
        if len(cases) < fewest or 2 * len(keys) > _JUMP_BYTES_A_CASE[self.for_speed] * len(cases):
            return None
        check, inside, index = self.bounds_check(keys, interval)
        inside.code.append(Instruction("switch", [], [index], self.position))
        inside.edges = [_copy(cases.get(key, self.default)) for key in keys]
        return check

    def by_search(self, cases: Cases, interval: Interval) -> FlowBlock | None:
        """Split the cases in two: at a gap that is wider than all the rest together, or in the middle."""
        if not self.for_speed or len(cases) < _FEWEST_FOR_SEARCH:
            return None
        keys = sorted(cases)
        gap, pivot = max((upper - lower, upper) for lower, upper in pairwise(keys))
        if 2 * gap < keys[-1] - keys[0] or len(keys) > 4 * _FEWEST_FOR_SEARCH:
            pivot = keys[len(keys) // 2]
        block, halves = self.new_block(), []
        for low, high in (interval[0], pivot - 1), (pivot, interval[1]):
            half = {key: cases[key] for key in keys if low <= key <= high}
            better = self.improve(half, (low, high))
            halves.append(FlowEdge(better) if better else self.chain(half, self.default))
        self.branch(block, "lt", self.value, pivot, *halves)
        return block

    def chain(self, cases: Cases, otherwise: FlowEdge) -> FlowEdge:
        for key, edge in reversed(cases.items()):
            self.branch(block := self.new_block(), "eq", self.value, key, edge, otherwise)
            otherwise = FlowEdge(block)
        return otherwise

    def padded(self, cases: Cases, interval: Interval) -> range:
        """Choose a table's keys: all that are possible, or those from zero, if that adds only a few."""
        low, high, spare = min(cases), max(cases), _MOST_PADDING[self.for_speed]
        if interval[1] - interval[0] <= high - low + 2 * spare:
            low, high = interval
        return range(0 if 0 < low <= spare else low, high + 1)

    def bounds_check(self, keys: range, interval: Interval) -> tuple[FlowBlock, FlowBlock, Temp]:
        """Return the block that checks, the unfinished block for a value among `keys`, and its index."""
        check = inside = self.new_block()
        index = self.emit(check, "add", self.value, word(-keys.start)) if keys.start else self.value
        if interval[0] < keys[0] or keys[-1] < interval[1]:
            inside = self.new_block()
            self.branch(check, "lo", index, len(keys), FlowEdge(inside), self.default)
        return check, inside, index

    def new_block(self) -> FlowBlock:
        self.blocks.append(FlowBlock())
        return self.blocks[-1]

    def emit(self, block: FlowBlock, opcode: Opcode, *args: Operand) -> Temp:
        block.code.append(Instruction(opcode, [self.graph.new_temp()], list(args), self.position))
        return block.last.results[0]

    def branch(self, block: FlowBlock, condition: str, value: Temp, key: int, *edges: FlowEdge) -> None:
        block.code.append(Instruction("branch", [], [value, Const(key & ONES)], self.position, condition))
        block.edges = [_copy(edge) for edge in edges]


def _copy(edge: FlowEdge) -> FlowEdge:
    return FlowEdge(edge.target, [*edge.args])


def _width(values: tuple[Operand, ...]) -> int:
    """Return the bytes that an entry needs. A byte's sign is extended as it is loaded."""
    return 1 if all((known := number(x)) is not None and -128 <= signed(known) < 128 for x in values) else 2
