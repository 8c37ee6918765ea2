"""What the driver must know of a compiled Lisp LIL source, beyond its code."""

from collections.abc import Iterable
from typing import Any

from lap.syntax.positions import Position
from pdp11.named_tuples import NamedTuple
from pdp11.records import record


class LinkedFunction(NamedTuple):
    """An exported or an external function, with the words that it takes and gives."""

    link_name: str
    takes: int
    gives: int
    is_defined: bool
    position: Position


@record(frozen=True)
class Interface:
    modules: frozenset[str] = frozenset()  # the real paths of all that it reaches
    functions: tuple[LinkedFunction, ...] = ()
    has_main: bool = False


class Parts(list[Any]):
    """LAP parts, with the interface of the source that they were compiled from."""

    def __init__(self, parts: Iterable[Any], interface: Interface) -> None:
        super().__init__(parts)
        self.interface = interface
