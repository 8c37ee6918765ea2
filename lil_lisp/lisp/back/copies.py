"""Remove the moves that are left once registers are chosen. A place is a register or a slot of the frame."""

from lil_lisp.lisp.back.machine import (
    SP,
    Argument,
    MachineBlock,
    MachineEdge,
    MachineGraph,
    Memory,
    Op,
    place_of,
    places_read,
    places_written,
)
from lil_lisp.lisp.flow.analysis import Liveness, incoming, reverse_postorder
from lil_lisp.lisp.flow.graph import ZERO, Const, Temp

_FARTHEST_SOUGHT = 8
_FRESH = ("mov", "movb", "clr", "sxt")  # these owe nothing to what their destination held
_SOURCE_READERS = ("mov", "add", "sub", "bis", "bic", "cmp", "bit", "mul", "div", "ash")
_READ_ONLY = ("cmp", "cmpb", "bit", "bitb", "tst", "tstb")


def remove_copies(graph: MachineGraph) -> None:
    _shorten_all(graph)
    _use_equal_places(graph)
    _shorten_all(graph)


def _shorten_all(graph: MachineGraph) -> None:
    live_after = Liveness(graph, places_read, places_written).after
    for block in graph.blocks:
        _shorten(block.code, live_after[block])
        block.code = [op for op in block.code if not (op.is_copy and op.operands[0] == op.operands[1])]


def _source_of(op: Op) -> Argument | None:
    """What a move of a whole word moves."""
    return op.operands[0] if op.name == "mov" else ZERO if op.name == "clr" else None


def _use_equal_places(graph: MachineGraph) -> None:
    """Read a value from the register that had it first, and do not move it to where it is already."""
    arriving = incoming(graph)
    leaving: dict[MachineBlock, dict[Temp, object]] = {}
    for block in reverse_postorder(graph):
        given = [
            {**leaving.get(source, {}), **_shown_zero(source, edge)} for source, edge in arriving[block]
        ] or [{}]
        values = {x: value for x, value in given[0].items() if all(other.get(x) == value for other in given)}
        code = []
        for op in block.code:
            _read_from_registers(op, values)
            source, written = _source_of(op), places_written(op)
            origin = place_of(source)
            value: object = source if isinstance(source, Const) else None
            if origin and origin != SP:
                value = values.setdefault(origin, op)  # an unknown value goes by the first op to move it
            target = place_of(op.operands[-1]) if value is not None else None
            if target and values.get(target) == value:
                continue
            for place in written:
                values.pop(place, None)
            if op.name in ("call", "lap") and len(values) > _FARTHEST_SOUGHT:
                values.clear()
            if target:
                values[target] = value
            code.append(op)
        block.code, leaving[block] = code, values


def _shown_zero(block: MachineBlock, edge: MachineEdge) -> dict[Temp, object]:
    if block.last.name != "branch" or block.last.detail != ("eq" if edge is block.edges[0] else "ne"):
        return {}
    place = place_of(block.code[-2].operands[0]) if block.code[-2].name == "tst" else None
    return {place: ZERO} if place else {}


def _read_from_registers(op: Op, values: dict[Temp, object]) -> None:
    written = op.writes()

    def holder(place: Temp | None) -> Temp | None:
        if place is None or (value := values.get(place)) is None:
            return None
        return next((x for x in values if values[x] == value and x < SP and x not in written), None)

    for n, operand in enumerate(op.operands):
        is_source = n < len(op.operands) - 1 or op.name in _READ_ONLY
        match operand:
            case Memory(deferred=True) if base := holder(place_of(operand._replace(deferred=False))):
                op.operands[n] = Memory(base)
            case Memory(step=0) if base := holder(operand.base):
                op.operands[n] = operand._replace(base=base)
            case Temp() if op.name == "tst":  # the instruction that made it may have tested it already
                pass
            case _ if is_source and (register := holder(place_of(operand))):
                op.operands[n] = register


def _shorten(code: list[Op], live_after: set[Temp]) -> None:
    live, n = set(live_after), len(code) - 1
    while n >= 0:
        op = code[n]
        target = place_of(op.operands[-1]) if _source_of(op) is not None else None
        source = place_of(op.operands[0]) if op.name in _SOURCE_READERS else None
        is_last_use = source and source not in live and source != SP
        is_unused = target and target not in live and not op.volatile and places_written(op) == [target]
        if is_unused or (is_last_use and op.name == "mov" and (_make_in_place(code, n) or _commute(code, n))):
            del code[n]
        elif is_last_use and _fetch_late(code, n):
            pass  # it is now one place up, and is looked at again
        else:
            if source and target and source > SP > target and _make_in_place(code, n):
                op.operands.reverse()  # it is worked out in the register, and then stored
            live.difference_update(places_written(op))
            live.update(places_read(op))
        n -= 1


def _making_of(code: list[Op], n: int) -> int | None:
    """Where the value that the move at `n` moves is begun, if that is nearby."""
    source = place_of(code[n].operands[0])
    for start in range(n - 1, max(-1, n - 1 - _FARTHEST_SOUGHT), -1):
        op = code[start]
        if op.name in ("call", "lap") or (op.also_writes and source and op.mentions(source)):
            return None
        if source in places_written(op) and (op.name in _FRESH and place_of(op.operands[-1]) == source):
            return start
    return None


def _make_in_place(code: list[Op], n: int) -> bool:
    """Work a value out in the register to which it is then moved."""
    old, new = code[n].operands
    source, start = place_of(old), _making_of(code, n)
    if start is None or not isinstance(new, Temp) or new in (SP, source):
        return False
    first, *rest = code[start:n]
    needs_odd = any(op.name == "mul" and op.operands[1] == old for op in rest)
    if new in first.writes() or any(op.mentions(new) for op in rest) or (needs_odd and new % 2 == 0):
        return False
    if isinstance(old, Memory) and any(old._replace(deferred=True) in op.operands for op in rest):
        return False
    if len(places_written(first)) > 1 or (isinstance(old, Memory) and first.name == "movb"):
        return False
    first.operands[-1] = new
    for op in rest:
        op.operands = [new if each == old else each for each in op.operands]
        op.rename(lambda register: new if register == source else register)
    return True


def _commute(code: list[Op], n: int) -> bool:
    """ADD A,B and then MOV B,A is ADD B,A."""
    is_swap = n > 0 and code[n - 1].name in ("add", "bis") and code[n - 1].operands == code[n].operands[::-1]
    if is_swap and place_of(code[n].operands[1]):
        code[n - 1].operands.reverse()
        return True
    return False


def _fetch_late(code: list[Op], n: int) -> bool:
    """A value that is fetched only to be used once need not stop on the way."""
    start, move = _making_of(code, n), code[n]
    if start is None or _source_of(fetch := code[start]) is None or (fetch.volatile and start < n - 1):
        return False
    value, source, target = _source_of(fetch), place_of(move.operands[0]), move.operands[1]
    needs = set(places_read(fetch))
    for op in code[start + 1 : n]:
        stores = op.name not in _READ_ONLY and isinstance(op.operands[-1] if op.operands else None, Memory)
        spoils_value = not needs.isdisjoint(places_written(op)) or (stores and isinstance(value, Memory))
        if spoils_value or source in places_read(op):
            return False
    steps = any(isinstance(each, Memory) and each.step for each in (value, target))
    if steps and (start < n - 1 or getattr(target, "base", None) == value):
        return False
    assert value is not None and source is not None
    if places_read(move).count(source) > 1 or (fetch.volatile and move.volatile):
        return False
    move.operands[0], move.volatile = value, move.volatile or fetch.volatile
    del code[start]
    return True
