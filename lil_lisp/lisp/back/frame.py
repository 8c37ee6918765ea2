"""Lay out the stack frame, write the prologue and the epilogue, and address the frame from sp.

Needs allocated code. Replaces slots, locals and arguments by offsets from sp, and makes tail calls jumps.

    mov r0, slots; call f; add slots, r0; return
    mov r0, -(sp); call f; add (sp)+, r0; return

From the return address down lie the saved registers, the spill slots, the locals, and temporary pushes.
A push or a pop is shorter than a move to or from the frame, and makes room for itself, so they are used
wherever the order allows.
"""

from itertools import accumulate

from lil_lisp.lisp.back.costs import Costs
from lil_lisp.lisp.back.machine import (
    POP,
    PUSH,
    SP,
    Argument,
    MachineBlock,
    MachineGraph,
    MachineInstruction,
    Memory,
    places_read,
    places_written,
    slot_at,
)
from lil_lisp.lisp.back.shrink_wrap import shrink_wrap
from lil_lisp.lisp.back.slots import (
    bytes_pushed,
    depends_on_sp,
    flags_matter_after,
    make_pop,
    slot_overwritten,
    slots_of,
)
from lil_lisp.lisp.back.stack_growth import make_restartable
from lil_lisp.lisp.flow.analysis import Liveness, reverse_postorder
from lil_lisp.lisp.flow.graph import ARGUMENTS, LOCALS, SLOTS, Area, Const, Temp, word
from pdp11.records import replace

_PUSHED = Area("pushed")  # an offset in it is how deep the word lies under the frame


def make_frame(graph: MachineGraph, saved: list[Argument], costs: Costs, is_plain: bool) -> None:
    if not is_plain and any(slots_of(instr) for instr in graph.instructions()):
        live_after = Liveness(graph, places_read, places_written).after
        for block in graph.blocks:
            _push_local_spills(block.code, live_after[block])
    # In the order in which they are first named, the first highest, so that they can be pushed.
    slots = list(dict.fromkeys(slot for instr in graph.instructions() for slot in slots_of(instr)))
    is_wrapped = bool(slots) and not is_plain and shrink_wrap(graph, slots, costs)
    _Frame(graph, saved, slots, size=0 if is_wrapped else graph.frame_size + 2 * len(slots)).write(is_plain)
    make_restartable(graph)


def _push_local_spills(code: list[MachineInstruction], live_after: set[Temp]) -> None:
    """Push and pop a value that is spilled within one block, where such spills nest."""
    live, last_uses, spans = set(live_after), dict[Temp, int](), list[tuple[int, int, Temp]]()
    for n in reversed(range(len(code))):
        if (slot := slot_overwritten(code[n])) in last_uses:
            assert slot
            spans.append((n, last_uses.pop(slot), slot))
        live.difference_update(places_written(code[n]))
        read = places_read(code[n])
        last_uses |= {x: n for x in read if x > SP and x not in live and x not in last_uses}
        live.update(read)
    for start, end, slot in sorted(spans, key=lambda span: span[1] - span[0]):
        depths = list(accumulate(map(bytes_pushed, code[start + 1 : end]), initial=0))
        is_nested = (
            min(depths) == depths[-1] == 0 and not bytes_pushed(code[start]) and not bytes_pushed(code[end])
        )
        if is_nested and not any(map(depends_on_sp, code[start : end + 1])) and make_pop(code[end], slot):
            home, code[start].operands[-1] = code[start].operands[-1], PUSH
            assert isinstance(home, Memory)
            for instr, depth in zip(code[start + 1 : end + 1], depths, strict=True):
                for n, operand in enumerate(instr.operands):
                    if isinstance(operand, Memory) and operand.displacement == home.displacement:
                        instr.operands[n] = operand._replace(displacement=Const(depth, _PUSHED))


class _Frame:
    """`size` is the bytes that the prologue allocates. Slots that the code pushes itself lie below those."""

    def __init__(self, graph: MachineGraph, saved: list[Argument], slots: list[Temp], size: int) -> None:
        self.graph, self.saved, self.size = graph, saved, size
        self.offsets = {slot: self.size - 2 - 2 * n for n, slot in enumerate(slots)}

    def write(self, is_plain: bool) -> None:
        graph = self.graph
        entry, here = graph.blocks[0], graph.function.position
        if self.size:
            self.write_prologue(entry, is_plain)
        depths = {entry: -self.size}
        for block in reverse_postorder(graph):
            if block.last.opcode == "return":
                self.write_epilogue(block, is_plain)
            depth = depths[block]
            depths |= dict.fromkeys(block.successors, depth + sum(map(bytes_pushed, block.code)))
            block.code = self.from_sp(block.code, depth)
        entry.code[:0] = [MachineInstruction("mov", [each, PUSH], here) for each in self.saved]
        graph.from_entry = lambda address: self.offset_of(address) - self.size - 2 * len(self.saved)

    def write_prologue(self, entry: MachineBlock, is_plain: bool) -> None:
        """Write the prologue, turning the first stores to slots into pushes."""
        unallocated, place = self.size, 0
        for n, instr in enumerate(() if is_plain else entry.code[:-1]):
            slot = slot_overwritten(instr)
            names_local = any(
                isinstance(x, Memory) and x.displacement.label is LOCALS for x in instr.operands
            )
            names_unallocated = any(self.offsets[x] < unallocated for x in slots_of(instr) if x != slot)
            if bytes_pushed(instr) or depends_on_sp(instr) or names_local or names_unallocated:
                break
            if slot and self.offsets[slot] < unallocated:
                if self.offsets[slot] != unallocated - 2 or (
                    unallocated > 2 and flags_matter_after(entry.code, n)
                ):
                    break
                instr.operands[-1], unallocated, place = PUSH, unallocated - 2, n + 1
        entry.code.insert(
            place, MachineInstruction("pop", [word(-unallocated)], self.graph.function.position)
        )

    def write_epilogue(self, block: MachineBlock, is_plain: bool) -> None:
        """Write the epilogue, and turn a call just before it into a jump."""
        last, code, size = block.last, block.code, self.size
        readers = [instr for instr in code if slots_of(instr) or depends_on_sp(instr) or bytes_pushed(instr)]
        if not is_plain and size == 2 and self.offsets and readers and not bytes_pushed(readers[-1]):
            is_popped = make_pop(readers[-1], next(iter(self.offsets)))
            size = 0 if is_popped else size
        restoring = [
            MachineInstruction("pop", [word(size)], last.position),
            *(MachineInstruction("mov", [POP, x], last.position) for x in self.saved[::-1]),
        ]
        call = code[-2] if len(code) > 1 else last
        outlasts_call = self.saved or self.graph.frame_size or self.graph.function.interrupt
        is_tail_call = call.opcode == "call" and not outlasts_call
        if (
            is_tail_call
            and not slots_of(call)
            and not any(isinstance(x, Memory) and x.base == SP for x in call.operands)
        ):
            code[-2:] = [*restoring, replace(call, opcode="jmp")]  # the callee can return for us
        else:
            code[-1:-1] = restoring

    def from_sp(self, code: list[MachineInstruction], depth: int) -> list[MachineInstruction]:
        """Address the frame from sp, which begins `depth` bytes under the foot of the frame."""
        made = []
        for instr in code:
            if instr.opcode == "pop":
                made += _adjust_sp(-bytes_pushed(instr), instr)
                depth += bytes_pushed(instr)
                continue
            before = depth
            for n, operand in enumerate(instr.operands):
                if isinstance(operand, Memory) and operand.base == SP:
                    depth -= 2 * operand.increment
                elif isinstance(operand, Memory) and isinstance(area := operand.displacement.label, Area):
                    offset = depth + self.offset_of(operand.displacement)
                    if area is _PUSHED:
                        offset -= before
                    instr.operands[n] = Memory(SP, word(offset), operand.deferred)
            if instr.opcode == "lap":
                instr.operands = [word(depth)]
            made.append(instr)
        return made

    def offset_of(self, address: Const) -> int:
        if address.label is SLOTS:
            return self.offsets[slot_at(address)]
        if address.label is ARGUMENTS:  # they lie above the saved registers and the return address
            return address.value + self.size + 2 * len(self.saved) + 2
        return address.value


def _adjust_sp(size: int, instr: MachineInstruction) -> list[MachineInstruction]:
    """Add `size` to sp. For one or two words, a TST or a CMP does that in a single word."""
    operand = POP if size > 0 else PUSH
    if abs(size) in (2, 4):
        return [
            MachineInstruction("tst", [operand], instr.position)
            if abs(size) == 2
            else MachineInstruction("cmp", [operand, operand], instr.position)
        ]
    return (
        [MachineInstruction("add" if size > 0 else "sub", [Const(abs(size)), SP], instr.position)]
        if size
        else []
    )
