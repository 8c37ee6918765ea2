"""Load control: the location counters, and the code that has been generated under each."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

from lap.asm.control import Code
from lap.syntax.diagnostics import error
from lap.syntax.forms import Form
from lap.syntax.positions import Position
from lil_lisp.bell.locatives import WORD, Extent, Locative, Mark, Symbol, Value
from pdp11.named_tuples import NamedTuple
from pdp11.records import field, record
from pdp11.words import even

# No section can be this long, so a move forward of this much is really a move back.
_LONGEST_SECTION = 0o160000

# Identifies one use of a distance across iterations: its position, and its number among those there.
DistanceKey = tuple[Position, int]


@record(eq=False)
class Group:
    """A labelled group, as the debugger is to know it. Its own names are settled when it closes."""

    label: Symbol | None
    outer: Group | None
    symbols: list[Symbol] = field(default_factory=list)


class Part(NamedTuple):
    """A LAP part, but with locatives for its operands and values for its fields."""

    position: Position
    items: tuple[Form, ...]
    group: Group | None = None
    pushed: int = 0  # the bytes that a call has on the stack for now


class Label(NamedTuple):
    position: Position
    name: str


class ConditionCodes(NamedTuple):
    """What the condition codes are known to describe, so that a redundant TST can be left out."""

    result: Locative | None  # this very use of an operand, which may have stepped since
    places: tuple[Locative, ...] = ()  # any use of these
    sign_is_valid: bool = True  # otherwise only Z can be trusted


class Distances:
    """The distances between marks, as the assembler measured them on the previous iteration."""

    def __init__(self, previous: dict[DistanceKey, int]) -> None:
        self.previous = previous
        self.asked: dict[DistanceKey, tuple[Mark, Mark]] = {}
        self._counts: Counter[Position] = Counter()

    def between(self, start: Value, end: Value, position: Position) -> int | None:
        """Return `end - start`, or None if they are not in the same section."""
        start, end, apart = _resolve_open_group(start), _resolve_open_group(end), 0
        if start.bias is not end.bias:
            if not (isinstance(start.bias, Mark) and isinstance(end.bias, Mark)):
                return None
            if start.bias.section != end.bias.section:
                return None
            self._counts[position] += 1
            key = (position, self._counts[position])
            self.asked[key] = (start.bias, end.bias)
            apart = self.previous.get(key, 0)
        return apart + end.offset - start.offset & WORD

    def size_of(self, x: Locative, position: Position) -> int:
        return self.between(*x.size, position) or 0 if isinstance(x.size, Extent) else x.size


def _resolve_open_group(value: Value) -> Value:
    """Resolve the label of a group that is still open to the place where the group starts."""
    if isinstance(value.bias, Symbol) and value.bias.group_start:
        return value.bias.group_start.plus(value.offset)
    return value


@record
class Section:
    """A section's items. Its counter is `gap` bytes past the last, which are filled when code follows."""

    name: str
    items: list[Part | Label | Mark] = field(default_factory=list)
    gap: int = 0
    widest_gap: int = 0
    position: Position | None = None  # where the counter was last set
    # A place that the counter was set to, and the mark that is there. Measuring from that mark,
    # one gap does not depend on the gaps before it.
    anchor: tuple[Value, Mark] | None = None
    goal: Value | None = None

    @property
    def end(self) -> Mark:
        if not (self.items and isinstance(mark := self.items[-1], Mark)):
            self.items.append(mark := Mark(self.name))
        return mark

    @property
    def counter(self) -> Value:
        return Value(self.gap, None if self.name == ".abs" else self.end)

    def add(self, item: Part | Label) -> None:
        gap, self.gap, self.widest_gap = self.gap, 0, 0
        if gap:
            self.items.append(Part(self.position or item.position, ("space", even(gap))))
        if self.goal:
            self.anchor, self.goal = (self.goal, self.end), None
        self.items.append(item)
        if gap % 2:
            raise error(item.position, "dot is odd here, and code is made of whole words")


class Sections(Code):
    def __init__(self, distances: Distances) -> None:
        super().__init__()
        self.distances = distances
        self.named = {name: Section(name) for name in (".text", ".data", ".bss", ".abs")}
        self.current = self._last_with_code = self.named[".text"]
        self.dot = self.current.counter
        self.codes: ConditionCodes | None = None  # whoever makes an instruction sets this afterwards
        self.group: Group | None = None
        self.pushed = 0
        self._targets: set[str] = set()
        self._literals: list[tuple[Mark, Part]] = []

    def start_statement(self, position: Position) -> None:
        self.position, self.dot = position, self.current.counter

    # Code.

    def emit(self, *items: Form | str | int) -> None:
        if self.current is not self._last_with_code:
            where = "in the bss section" if self.current.name == ".bss" else "at an absolute address"
            raise error(self.position, f"code cannot be generated {where}", 'set dot first: ". = .text";')
        self.codes = None
        self.current.add(Part(self.position, items, self.group, self.pushed))

    def branch(self, condition: str, label: Form | str) -> None:
        codes = self.codes
        super().branch(condition, label)
        self.codes = None if condition == "br" else codes
        if isinstance(label, str):
            self._targets.add(label)

    def place(self, label: str) -> None:
        """Place a label if anything has jumped to it. Otherwise the condition codes stay known."""
        if label in self._targets:
            self.codes = None
            self._last_with_code.add(Label(self.position, label))

    @contextmanager
    def jumping_over(self) -> Iterator[None]:
        """Jump over the code that the body makes, unless it makes none."""
        section = self._last_with_code
        self.jump(end := self.new_label())
        index = len(section.items) - 1
        yield
        has_code = any(isinstance(item, Part) for item in section.items[index + 1 :])
        if has_code or section.gap or section is not self._last_with_code:
            self.place(end)
        else:
            del section.items[index]

    def entrance(self) -> Value:
        """Return the place of the next code as a jump target, which makes the condition codes unknown."""
        self.codes = None
        return self.current.counter

    def literal(self, part: Part) -> Value:
        """Put a constant in the data section. While dot is there, defer it so as not to split a table."""
        self._literals.append((mark := Mark(".data"), part))
        if self.current.name != ".data":
            self._place_literals()
        return Value(0, mark)

    def _place_literals(self) -> None:
        data, waiting, self._literals = self.named[".data"], self._literals, []
        for mark, part in waiting:
            if data.gap % 2:
                data.gap, data.goal = data.gap + 1, None
            data.add(part)
            data.items.insert(-1, mark)

    def finish(self) -> None:
        for section in self.named.values():
            section.gap = max(section.gap, section.widest_gap)
        self._place_literals()

    # Location counters.

    def counter(self, name: str) -> Value:
        if name in (".", self.current.name):
            self.codes = None  # the program may jump to what it names
            return self.dot
        return self.named[name].counter

    def set_counter(self, name: str, value: Value, position: Position) -> None:
        if isinstance(value.bias, Symbol):
            raise error(position, f"`{name}` cannot be set from `{value.bias.spelling}`, which is undefined")
        section = self.named[value.bias.section if value.bias else ".abs"]
        if name not in (".", section.name):
            raise error(position, f"`{name}` cannot be set to a value that belongs to `{section.name}`")
        self._move(section, value, position)
        if name == ".":
            self.switch(section)
        self.dot = self.current.counter if section is self.current else self.dot

    def switch(self, section: Section) -> None:
        if section is not self.current:
            self.current, self.codes = section, None
            if section.name in (".text", ".data"):
                self._last_with_code = section
            if section.name != ".data":
                self._place_literals()

    def _move(self, section: Section, goal: Value, position: Position) -> None:
        if section.name == ".abs":
            section.gap = goal.offset
            return
        value = goal
        if section.anchor and section.anchor[0].bias is goal.bias:
            value = Value(goal.offset, section.anchor[1]).plus(-section.anchor[0].offset)
        gap = self.distances.between(Value(0, section.end), value, position) or 0
        if gap >= _LONGEST_SECTION and section.name == ".bss":
            raise error(position, "this is outside the bss section, or makes it too large for memory")
        if gap >= _LONGEST_SECTION:
            raise error(
                position,
                f"this would back up over {WORD + 1 - gap} bytes of generated code",
                f"`{section.name}` is the next free place; code that has been generated cannot be replaced",
            )
        section.gap, section.widest_gap, section.position = gap, max(gap, section.widest_gap), position
        section.goal = None if goal.bias is section.end else goal
