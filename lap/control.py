"""Structured control for the front ends that write LAP directly: tests, conditionals, loops and cases."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import count

from lap.forms import Form, at, expression, symbol
from lap.positions import NOWHERE, Position

_PAIRS = [
    ("eq", "ne"),
    ("lt", "ge"),
    ("gt", "le"),
    ("lo", "his"),
    ("hi", "los"),
    ("mi", "pl"),
    ("vs", "vc"),
    ("cs", "cc"),
]
NEGATED = {**dict(_PAIRS), **{second: first for first, second in _PAIRS}}

Action = Callable[[], object]


@dataclass(frozen=True)
class Leaf:
    """`prepare` writes the code that sets the flags. It gives a key of NEGATED, or the answer if it knows."""

    prepare: Callable[[], str | bool]


@dataclass(frozen=True)
class Not:
    test: Test


@dataclass(frozen=True)
class All:
    tests: Sequence[Test]


@dataclass(frozen=True)
class Any:
    tests: Sequence[Test]


Test = Leaf | Not | All | Any


class Code:
    """A list of parts in the making. Each is given the `position` of the moment."""

    def __init__(self) -> None:
        self.parts: list[Form] = []
        self.position: Position = NOWHERE
        self._numbers = count(1)

    def emit(self, *items: Form | str | int) -> None:
        self.parts.append(at(self.position, expression(*items)))

    def new_label(self, stem: str = "l") -> str:
        """The slash keeps it apart from any name in Bell LIL or PPL."""
        return f"{stem}/{next(self._numbers)}"

    def place(self, label: str) -> None:
        self.parts.append(at(self.position, symbol(label)))

    def jump(self, label: Form | str) -> None:
        self.emit("jbr", label)

    def jump_if(self, test: Test, label: Form | str, outcome: bool = True) -> None:
        """Go to `label` if the test has that outcome, and otherwise fall through."""
        match test:
            case Leaf(prepare):
                condition = prepare()
                if isinstance(condition, str):
                    self.emit("j" + (condition if outcome else NEGATED[condition]), label)
                elif condition == outcome:
                    self.jump(label)
            case Not(inner):
                self.jump_if(inner, label, not outcome)
            case All(tests) | Any(tests) if outcome == isinstance(test, Any):  # any one of them settles it
                for each in tests:
                    self.jump_if(each, label, outcome)
            case All(tests) | Any(tests):
                past = self.new_label()
                for each in tests[:-1]:
                    self.jump_if(each, past, not outcome)
                self.jump_if(tests[-1], label, outcome)
                self.place(past)

    def conditional(self, test: Test, then: Action, otherwise: Action | None = None) -> None:
        second = end = self.new_label()
        self.jump_if(test, second, False)
        then()
        if otherwise:
            self.jump(end := self.new_label())
            self.place(second)
            otherwise()
        self.place(end)
