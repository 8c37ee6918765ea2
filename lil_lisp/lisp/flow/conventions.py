"""How functions pass their arguments and results.

Under the C convention, arguments go on the stack, results in r0 and r1, and r2 to r5 are preserved.
A function that only this program calls takes its first words in registers, and preserves nothing:
its callers are told which registers it really changes.
"""

from lil_lisp.lisp.front.tree import Function
from lil_lisp.lisp.front.types import Type, Values, is_aggregate, word_count
from pdp11.records import record
from pdp11.words import even


@record(frozen=True)
class Convention:
    """A calling convention: how many words go in registers, from r0 up."""

    argument_registers: int
    result_registers: int

    def needs_result_area(self, results: tuple[Type, ...]) -> bool:
        """Say whether the caller must set aside memory for the results, and pass its address last."""
        return any(map(is_aggregate, results)) or word_count(Values(results)) > self.result_registers


C = Convention(argument_registers=0, result_registers=2)
PRIVATE = Convention(argument_registers=4, result_registers=4)


@record(frozen=True)
class Routine:
    """Run-time code in LAP. It takes and gives words from r0 up, and changes no other register."""

    name: str

    @property
    def link_name(self) -> str:
        return self.name


CHECK_FAILED = Routine("lil-check-failed")


def convention_of(callee: Function | Routine | None) -> Convention:
    """Choose a callee's convention. None stands for a function reached through a pointer."""
    is_private = isinstance(callee, Routine) or (callee is not None and not callee.keeps_c_convention)
    return PRIVATE if is_private else C


def result_offsets(results: tuple[Type, ...]) -> list[int]:
    """Return the offset of each result in a result area, and then the area's size."""
    offsets = [0]
    for result in results:
        offsets.append(offsets[-1] + even(result.size))
    return offsets
