"""The goal of a move: a test of each instant, and what lets the debugger skip most instants untested."""

from collections.abc import Callable, Iterable

from pdp11.records import record, replace

Predicate = Callable[[], bool]


@record(frozen=True)
class Goal:
    """A predicate that can also say when it need not be tested.

    While `is_far` holds, it can become true only when the innermost frame returns, at one of `addresses` or
    `instants`, or after a store to one of the words at `watched`.
    """

    test: Predicate
    is_far: Predicate = lambda: True
    addresses: frozenset[int] = frozenset()
    instants: frozenset[int] = frozenset()
    watched: frozenset[int] = frozenset()

    def __call__(self) -> bool:
        return self.test()

    def also_at(self, instants: Iterable[int]) -> "Goal":
        return replace(self, instants=self.instants.union(instants))


NEVER = Goal(lambda: False)


def as_goal(predicate: Predicate) -> Goal:
    """Of a plain predicate nothing is known, so it is tested at every instant."""
    return predicate if isinstance(predicate, Goal) else Goal(predicate, is_far=lambda: False)
