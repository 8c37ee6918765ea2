"""Lay out the stack frame, write the entry and exit code, and reach everything from sp.

From the return address down lie the saved registers, the slots, the locals, and what is pushed for a while.
A push or a pop is shorter than a move to or from the frame, and makes room for itself, so they are used
wherever the order allows.
"""

from dataclasses import replace
from itertools import accumulate

from lil_lisp.lisp.back.machine import (
    CARRY_READERS,
    POP,
    PUSH,
    SP,
    Argument,
    MachineBlock,
    MachineGraph,
    Memory,
    Op,
    place_of,
    places_read,
    places_written,
    slot_at,
)
from lil_lisp.lisp.flow.analysis import Liveness
from lil_lisp.lisp.flow.graph import ARGUMENTS, LOCALS, SLOTS, Area, Const, Temp, word
from pdp11.words import signed

_PUSHED = Area("pushed")  # an offset in it is how deep the word lies under the frame


def make_frame(graph: MachineGraph, saved: list[Argument], is_plain: bool) -> None:
    if not is_plain and any(_slots_of(op) for op in graph.instructions()):
        live_after = Liveness(graph, places_read, places_written).after
        for block in graph.blocks:
            _push_brief_values(block.code, live_after[block])
    _Frame(graph, saved).write(is_plain)


def _slots_of(op: Op) -> list[Temp]:
    return [place for place in places_read(op) + places_written(op) if place > SP]


def _minds_depth(op: Op) -> bool:
    return op.name == "lap" or SP in op.operands


def _pushes(op: Op) -> int:
    """In bytes."""
    if op.name == "pop":
        assert isinstance(op.operands[0], Const)
        return -signed(op.operands[0].value)
    return -2 * sum(x.step for x in op.operands if isinstance(x, Memory) and x.base == SP)


def _fills(op: Op) -> Temp | None:
    """The slot that `op` gives a new value, if a push could do that instead."""
    slot = place_of(op.operands[-1]) if op.name in ("mov", "clr", "sxt") else None
    return slot if slot and slot > SP and slot not in places_read(op) else None


def _pop(op: Op, slot: Temp) -> bool:
    """Make the last reading of a slot a pop, if it can be one."""
    is_read_once = _slots_of(op).count(slot) == 1 and slot not in places_written(op)
    if not is_read_once or op.name == "call" or PUSH in op.operands:
        return False
    for n, operand in enumerate(op.operands):
        if isinstance(operand, Memory) and place_of(operand._replace(deferred=False)) == slot:
            op.operands[n] = POP._replace(deferred=operand.deferred)
    return True


def _push_brief_values(code: list[Op], live_after: set[Temp]) -> None:
    """A value that is parked within one block, and is the first to leave, needs no place in the frame."""
    live, last_uses, spans = set(live_after), dict[Temp, int](), list[tuple[int, int, Temp]]()
    for n in reversed(range(len(code))):
        if (slot := _fills(code[n])) in last_uses:
            assert slot
            spans.append((n, last_uses.pop(slot), slot))
        live.difference_update(places_written(code[n]))
        last_uses |= {x: n for x in places_read(code[n]) if x > SP and x not in live and x not in last_uses}
        live.update(places_read(code[n]))
    for start, end, slot in sorted(spans, key=lambda span: span[1] - span[0]):
        depths = list(accumulate(map(_pushes, code[start + 1 : end]), initial=0))
        is_nested = min(depths) == depths[-1] == 0 and not _pushes(code[start]) and not _pushes(code[end])
        if is_nested and not any(map(_minds_depth, code[start : end + 1])) and _pop(code[end], slot):
            home, code[start].operands[-1] = code[start].operands[-1], PUSH
            assert isinstance(home, Memory)
            for op, depth in zip(code[start + 1 : end + 1], depths, strict=True):
                for n, operand in enumerate(op.operands):
                    if isinstance(operand, Memory) and operand.displacement == home.displacement:
                        op.operands[n] = operand._replace(displacement=Const(depth, _PUSHED))


class _Frame:
    def __init__(self, graph: MachineGraph, saved: list[Argument]) -> None:
        self.graph, self.saved = graph, saved
        # In the order in which they are first named, the first highest, so that the entry can push them.
        slots = list(dict.fromkeys(slot for op in graph.instructions() for slot in _slots_of(op)))
        self.size = graph.frame_size + 2 * len(slots)
        self.offsets = {slot: self.size - 2 - 2 * n for n, slot in enumerate(slots)}

    def write(self, is_plain: bool) -> None:
        graph = self.graph
        entry, here = graph.blocks[0], graph.function.position
        self.open(entry, is_plain)
        for block in graph.blocks:
            if block.last.name == "return":
                self.close(block, is_plain)
            block.code = self.from_sp(block.code, -self.size if block is entry else 0)
        entry.code[:0] = [Op("mov", [each, PUSH], here) for each in self.saved]
        graph.from_entry = lambda address: self.offset_of(address) - self.size - 2 * len(self.saved)

    def open(self, entry: MachineBlock, is_plain: bool) -> None:
        unmade, place = self.size, 0
        for n, op in enumerate(() if is_plain else entry.code[:-1]):
            slot = _fills(op)
            names_local = any(isinstance(x, Memory) and x.displacement.label is LOCALS for x in op.operands)
            names_unmade = any(self.offsets[x] < unmade for x in _slots_of(op) if x != slot)
            if _pushes(op) or _minds_depth(op) or names_local or names_unmade:
                break
            if slot and self.offsets[slot] < unmade:
                if self.offsets[slot] != unmade - 2 or (unmade > 2 and _flags_matter_after(entry.code, n)):
                    break
                op.operands[-1], unmade, place = PUSH, unmade - 2, n + 1
        entry.code.insert(place, Op("pop", [word(-unmade)], self.graph.function.position))

    def close(self, block: MachineBlock, is_plain: bool) -> None:
        last, code, size = block.last, block.code, self.size
        readers = [op for op in code if _slots_of(op) or _minds_depth(op) or _pushes(op)]
        if not is_plain and size == 2 and self.offsets and readers and not _pushes(readers[-1]):
            size -= 2 * _pop(readers[-1], next(iter(self.offsets)))
        restoring = [
            Op("pop", [word(size)], last.position),
            *(Op("mov", [POP, x], last.position) for x in self.saved[::-1]),
        ]
        call = code[-2] if len(code) > 1 else last
        outlasts_call = self.saved or self.graph.frame_size or self.graph.function.interrupt
        is_last_act = call.name == "call" and not outlasts_call
        if is_last_act and not _slots_of(call) and all(getattr(x, "base", None) != SP for x in call.operands):
            code[-2:] = [*restoring, replace(call, name="jmp")]  # the callee can return for us
        else:
            code[-1:-1] = restoring

    def from_sp(self, code: list[Op], depth: int) -> list[Op]:
        """`depth` is how far sp is under the foot of the frame."""
        made = []
        for op in code:
            if op.name == "pop":
                made += _moving_sp(-_pushes(op), op)
                depth += _pushes(op)
                continue
            before = depth
            for n, operand in enumerate(op.operands):
                if isinstance(operand, Memory) and operand.base == SP:
                    depth -= 2 * operand.step
                elif isinstance(operand, Memory) and isinstance(area := operand.displacement.label, Area):
                    offset = depth + self.offset_of(operand.displacement) - before * (area is _PUSHED)
                    op.operands[n] = Memory(SP, word(offset), operand.deferred)
            op.operands = [word(depth)] if op.name == "lap" else op.operands
            made.append(op)
        return made

    def offset_of(self, address: Const) -> int:
        if address.label is SLOTS:
            return self.offsets[slot_at(address)]
        return address.value + (self.size + 2 * len(self.saved) + 2) * (address.label is ARGUMENTS)


def _flags_matter_after(code: list[Op], n: int) -> bool:
    reader = next(op for op in code[n + 1 :] if op.name != "mov")
    return reader.name in ("branch", "sxt", *CARRY_READERS)


def _moving_sp(size: int, op: Op) -> list[Op]:
    """One or two words are stepped over by an instruction of a single word."""
    step = POP if size > 0 else PUSH
    if abs(size) in (2, 4):
        return [Op("tst", [step], op.position) if abs(size) == 2 else Op("cmp", [step, step], op.position)]
    return [Op("add" if size > 0 else "sub", [Const(abs(size)), SP], op.position)] if size else []
