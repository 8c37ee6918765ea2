"""Value-range analysis: find the least and greatest that each value can be, as a signed word, in each block.

It is an abstract interpretation over intervals, refined by the branches taken. Needs SSA form.
"""

from __future__ import annotations

from collections.abc import MutableMapping
from functools import lru_cache

from lap.asm.conditions import MIRRORED, NEGATED, SIGNED
from lil_lisp.lisp.flow.analysis import Dominance
from lil_lisp.lisp.flow.graph import ZERO, FlowBlock, FlowEdge, Instruction, Operand, Temp
from lil_lisp.lisp.flow.operations import OPAQUE
from pdp11.named_tuples import NamedTuple
from pdp11.words import signed

LEAST, GREATEST = -0o100000, 0o77777
Interval = tuple[int, int]
ANY: Interval = (LEAST, GREATEST)

_MOST_FACTS = 12  # older ones are forgotten, so that a long chain of tests costs no more than its length
_THRESHOLD_ROUNDS = 8  # after these, widening goes straight to the ends of a word
_IMPLIES = {
    "lt": ("le", "ne"),
    "gt": ("ge", "ne"),
    "lo": ("los", "ne"),
    "hi": ("his", "ne"),
    "eq": ("le", "ge", "los", "his"),
}


class Facts(NamedTuple):
    """What holds at one place: every value's interval, and what the branches on the way have shown."""

    intervals: MutableMapping[Operand, Interval]
    limits: dict[Operand, Interval]
    relations: tuple[tuple[str, Operand, Operand], ...] = ()

    def interval(self, operand: Operand) -> Interval:
        if type(operand) is not Temp:
            return _exactly(operand.value) if operand.label is None else ANY  # type: ignore[union-attr]
        low, high = interval = self.intervals.get(operand, ANY)
        if limit := self.limits.get(operand):
            least, greatest = limit
            interval = low if low > least else least, high if high < greatest else greatest
        return interval if interval[0] <= interval[1] else (low, low)  # this place is never reached

    def decide(self, condition: str, left: Operand, right: Operand) -> bool | None:
        """Return the outcome of a comparison, if it is certain."""
        if self.shows(condition, left, right):
            return True
        return False if self.shows(NEGATED[condition], left, right) else None

    def shows(self, condition: str, left: Operand, right: Operand) -> bool:
        """Say whether a comparison is sure to hold."""
        for known, x, y in self.relations:
            if x != left or y != right:
                if y != left or x != right:
                    continue
                known = MIRRORED[known]
            if condition == known or condition in _IMPLIES.get(known, ()):
                return True
        (a, b), (c, d) = self.interval(left), self.interval(right)
        if condition in SIGNED:
            (a, b), (c, d) = _unsigned((a, b)), _unsigned((c, d))
        match SIGNED.get(condition, condition):
            case "ne":
                return b < c or a > d
            case "lt":
                return b < c
            case "le":
                return b <= c
            case "gt":
                return a > d
            case "ge":
                return a >= d
        return a == b == c == d

    def given(self, condition: str, left: Operand, right: Operand) -> Facts:
        """Add the fact that a comparison holds."""
        limits, one, other = self.limits.copy(), self.interval(left), self.interval(right)
        while len(limits) > _MOST_FACTS:
            del limits[next(iter(limits))]
        for relation, x, own, theirs in (
            (condition, left, one, other),
            (MIRRORED[condition], right, other, one),
        ):
            if type(x) is Temp:
                low, high = limits.pop(x, ANY)
                least, greatest = _limit(relation, own, theirs)
                limits[x] = max(low, least), min(high, greatest)
        return Facts(self.intervals, limits, (*self.relations[-_MOST_FACTS:], (condition, left, right)))


@lru_cache(maxsize=1024)
def _exactly(word: int) -> Interval:
    return signed(word), signed(word)


def _unsigned(interval: Interval) -> Interval:
    low, high = interval
    return interval if low >= 0 else (low + 0o200000, high + 0o200000) if high < 0 else (0, 0o177777)


def _limit(condition: str, own: Interval, other: Interval) -> Interval:
    """Return the interval in which a value lies if it stands in that relation to another."""
    low, high = other
    if condition in ("lo", "los") and low >= 0:
        return 0, high - 1 if condition == "lo" else high
    if condition in ("hi", "his") and low >= 0 and own[0] >= 0:
        return low + 1 if condition == "hi" else low, GREATEST
    if condition == "ne" and low == high:
        return (low + 1, GREATEST) if own[0] >= low else (LEAST, low - 1) if own[1] <= low else ANY
    limits = {
        "eq": other,
        "lt": (LEAST, high - 1),
        "le": (LEAST, high),
        "gt": (low + 1, GREATEST),
        "ge": (low, GREATEST),
    }
    return limits.get(condition, ANY)


def halves_without_carry(instr: Instruction, facts: Facts) -> list[Interval] | None:
    """Return the intervals of a long sum's or difference's words, if it cannot carry."""
    (a, b), (c, d), (e, f), (g, h) = map(facts.interval, instr.args)
    intervals = (
        [(a + e, b + f), (c + g, d + h)] if instr.opcode == "add32" else [(a - f, b - e), (c - h, d - g)]
    )
    return intervals if min(c, g, intervals[1][0]) >= 0 and intervals[1][1] <= GREATEST else None


def results_of(instr: Instruction, facts: Facts) -> list[Interval]:
    """Return the interval of each of an instruction's results."""
    return [x if x[0] >= LEAST and x[1] <= GREATEST else ANY for x in _results(instr, facts)]


def _results(instr: Instruction, facts: Facts) -> list[Interval]:
    """Apply an instruction's transfer function. The bounds are exact, and may be beyond a word's."""
    if instr.opcode in ("add32", "sub32"):
        return halves_without_carry(instr, facts) or [ANY, ANY]
    if instr.opcode in OPAQUE or len(instr.args) > 2:
        return [ANY] * len(instr.results)
    (a, b), (c, d) = facts.interval(instr.args[0]), facts.interval(instr.args[-1])
    match instr.opcode:
        case "loadb" if instr.access and instr.access.greatest is not None:
            return [(0, instr.access.greatest)]
        case "loadb" | "sext":
            return [(a, b) if instr.opcode == "sext" and a >= -128 and b <= 127 else (-128, 127)]
        case "move":
            return [(a, b)]
        case "add":
            return [(a + c, b + d)]
        case "sub":
            return [(a - d, b - c)]
        case "neg" | "not":
            return [(-b, -a) if instr.opcode == "neg" else (~b, ~a)]
        case "mul":
            return [(min(corners := [a * c, a * d, b * c, b * d]), max(corners))]
        case "shl":
            return [(a << c, b << c)]
        case "sar" | "shr":
            a, b = (a, b) if instr.opcode == "sar" else _unsigned((a, b))
            return [(a >> c, b >> c)]
        case "and" if a >= 0 or c >= 0:
            return [(0, min(high for low, high in ((a, b), (c, d)) if low >= 0))]
        case "or" | "xor" if a >= 0 and c >= 0:
            return [(0, (1 << max(b, d).bit_length()) - 1)]
        case "div" if c > 0:
            return [(min(0, -(-a // c)), max(0, b // c)), (0 if a >= 0 else 1 - d, min(max(b, 0), d - 1))]
        case "udiv" if c > 0:
            return [(0, _unsigned((a, b))[1] // c), (0, d - 1)]
    return [ANY] * len(instr.results)


class Ranges:
    """Iterate to a fixed point, widening at loop headers, and then narrow in one more round.
    `at` has the facts on entry to each reachable block, and `along` those on each edge that can be taken.
    """

    def __init__(self, dominance: Dominance[Instruction]) -> None:
        self._dominance = dominance
        self._intervals: dict[Operand, Interval] = {}
        self._maybe_zero: set[Temp] = set()  # parameters; an interval cannot say that a value is not zero
        self.at: dict[FlowBlock, Facts] = {}
        self.along: dict[FlowEdge, Facts] = {}
        rank = {block: n for n, block in enumerate(dominance.order)}
        self._headers = {x for block in rank for x in block.successors if rank[x] <= rank[block]}
        self._round(is_narrowing=False, use_thresholds=True)
        if self._headers:
            rounds = 0
            while self._round(is_narrowing=False, use_thresholds=rounds < _THRESHOLD_ROUNDS):
                rounds += 1
            self._round(is_narrowing=True, use_thresholds=True)

    def _round(self, is_narrowing: bool, use_thresholds: bool) -> bool:
        """Visit every block once. Say whether a loop's parameter grew, or an edge became reachable."""
        grew, intervals, edge_count = False, self._intervals, len(self.along)
        for block in self._dominance.order:
            arriving = [edge for _, edge in self._dominance.incoming[block] if edge in self.along]
            if not arriving and block in self._dominance.parents:
                continue
            if len(self._dominance.incoming[block]) == 1:
                facts = self.along[arriving[0]]
            else:
                parent = self._dominance.parents.get(block)
                facts = self.at[parent] if parent else Facts(intervals, {})
            for n, parameter in enumerate(block.parameters if arriving else ()):
                if parameter in self._maybe_zero:
                    continue
                if all(self.along[edge].shows("ne", edge.args[n], ZERO) for edge in arriving):
                    facts = facts._replace(relations=(*facts.relations, ("ne", parameter, ZERO)))
                else:
                    self._maybe_zero.add(parameter)
                    grew |= block in self._headers
            self.at[block] = facts
            for n, parameter in enumerate(block.parameters if arriving else ()):
                lows, highs = zip(*[self.along[x].interval(x.args[n]) for x in arriving], strict=True)
                interval = min(lows), max(highs)
                if block in self._headers and not is_narrowing and (old := intervals.get(parameter)):
                    limits = [self.along[edge].limits.get(edge.args[n], ANY) for edge in arriving]
                    interval = _widened(old, interval, limits if use_thresholds else None)
                    grew |= interval != old
                intervals[parameter] = interval
            for instr in block.code[:-1]:
                if instr.results:
                    intervals.update(zip(instr.results, results_of(instr, facts), strict=True))
            last = block.last
            for n, edge in enumerate(block.edges):
                condition = last.opcode == "branch" and (NEGATED[last.condition] if n else last.condition)
                if not condition:
                    self.along[edge] = facts
                elif edge in self.along or not facts.shows(NEGATED[condition], *last.args):
                    self.along[edge] = facts.given(condition, *last.args)
        return grew or len(self.along) > edge_count


def _widened(old: Interval, new: Interval, limits: list[Interval] | None) -> Interval:
    """Widen with thresholds: a bound that moves goes to the next that a test suggests, if any."""
    floors = [LEAST, *([] if limits is None else [0, *(low for low, _ in limits)])]
    ceilings = [GREATEST, *(high for _, high in limits or [])]
    low = old[0] if new[0] >= old[0] else max(each for each in floors if each <= new[0])
    return low, old[1] if new[1] <= old[1] else min(each for each in ceilings if each >= new[1])
