"""Structured control for the front ends that write LAP directly: short-circuit tests and conditionals."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import count

from lap.asm.conditions import NEGATED
from lap.syntax.forms import Form, at, expression, symbol
from lap.syntax.positions import NOWHERE, Position
from pdp11.records import record

Action = Callable[[], object]


@record(frozen=True)
class Leaf:
    """A primitive test. `prepare` emits the code that sets the flags.

    It returns the condition to branch on (a key of NEGATED), or a bool if the answer is a constant.
    """

    prepare: Callable[[], str | bool]


@record(frozen=True)
class Not:
    test: Test


@record(frozen=True)
class All:
    tests: Sequence[Test]


@record(frozen=True)
class Any:
    tests: Sequence[Test]


Test = Leaf | Not | All | Any


class Code:
    """A list of parts that is being emitted. Each part is given the current `position`."""

    def __init__(self) -> None:
        self.parts: list[Form] = []
        self.position: Position = NOWHERE
        self._numbers = count(1)

    def emit(self, *items: Form | str | int) -> None:
        self.parts.append(at(self.position, expression(*items)))

    def new_label(self, stem: str = "l") -> str:
        """Make a fresh label. Its slash keeps it apart from every name in Bell LIL and PPL."""
        return f"{stem}/{next(self._numbers)}"

    def place(self, label: str) -> None:
        self.parts.append(at(self.position, symbol(label)))

    def branch(self, condition: str, label: Form | str) -> None:
        self.emit("j" + condition, label)

    def jump(self, label: Form | str) -> None:
        self.branch("br", label)

    def jump_if(self, test: Test, label: Form | str, outcome: bool = True) -> None:
        """Go to `label` if the test has that outcome, and otherwise fall through."""
        if self.decide(test, label, outcome) == outcome:
            self.jump(label)

    def decide(self, test: Test, label: Form | str, outcome: bool) -> bool | None:
        """Compile a test as `jump_if` does, but return a constant answer in place of the last jump.

        Returns None if the answer is not constant. A leaf that could never be reached emits no code.
        """
        match test:
            case Leaf(prepare):
                condition = prepare()
                if not isinstance(condition, str):
                    return condition
                self.branch(condition if outcome else NEGATED[condition], label)
                return None
            case Not(inner):
                answer = self.decide(inner, label, not outcome)
                return None if answer is None else not answer
            case All(tests) | Any(tests) if outcome == isinstance(test, Any):
                return self._decide_by_any(tests, label, outcome)
            case All(tests) | Any(tests):
                past = self.new_label()
                answer = early = self._decide_by_any(tests[:-1], past, not outcome)
                if early != (not outcome):
                    answer = self.decide(tests[-1], label, outcome)
                if early is None and answer == outcome:
                    self.jump(label)
                    answer = None
                self.place(past)
                return answer

    def _decide_by_any(self, tests: Sequence[Test], label: Form | str, outcome: bool) -> bool | None:
        """Compile a short-circuit chain, in which the first test that has `outcome` jumps to `label`."""
        is_known = True
        for test in tests:
            answer = self.decide(test, label, outcome)
            if answer == outcome:
                return outcome
            is_known &= answer is not None
        return not outcome if is_known else None

    def conditional(self, test: Test, then: Action, otherwise: Action | None = None) -> None:
        second = end = self.new_label()
        self.jump_if(test, second, False)
        then()
        if otherwise:
            self.jump(end := self.new_label())
            self.place(second)
            otherwise()
        self.place(end)
