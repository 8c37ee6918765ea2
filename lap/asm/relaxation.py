"""Branch relaxation: start with every jump short, and lengthen only those that cannot reach."""

from lap.asm.statements import Jump
from pdp11.records import record

# A branch that still reaches spans fewer other jumps than this.
_NEIGHBOURS = 130


@record
class Span:
    """A jump to a label of its own segment. Both are given by their numbers among the statements."""

    jump: Jump
    start: int
    target: int
    distance: int  # in bytes, from the jump's own address


def size_for(jump: Jump, distance: int | None) -> int:
    """Return the size a jump needs to go `distance`, where None is any distance. A jump never shrinks."""
    is_sob = jump.row.name == "sob"
    if distance is not None:
        if is_sob and jump.size == 2 and -126 <= distance - 2 <= 0:
            return 2
        short = 4 if is_sob else 2  # DEC comes before the branch
        if jump.size <= short and -256 <= distance - short <= 254:
            return short
    if is_sob:
        return 8  # DEC, BEQ and JMP
    return 4 if jump.row.name == "br" else 6  # JMP, after the opposite branch if there is a condition


def relax(spans: list[Span]) -> None:
    """Lengthen jumps until all reach, by a worklist algorithm.

    A jump that grows can put only its near neighbours out of reach, so the time is linear in the jumps.
    """
    worklist = list(range(len(spans)))
    while worklist:
        number = worklist.pop()
        span = spans[number]
        growth = size_for(span.jump, span.distance) - span.jump.size
        if not growth:
            continue
        span.jump.size += growth
        for near in range(max(0, number - _NEIGHBOURS), min(len(spans), number + _NEIGHBOURS)):
            other = spans[near]
            if other.start <= span.start < other.target:
                other.distance += growth
            elif other.target <= span.start < other.start:
                other.distance -= growth
            else:
                continue
            if size_for(other.jump, other.distance) > other.jump.size:
                worklist.append(near)
