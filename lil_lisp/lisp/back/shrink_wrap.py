"""Shrink-wrapping: keep a spill slot on the stack only along the paths that use it.

Needs allocated code, as part of `frame`. A slot is pushed where it is first stored and popped where it is
last read, so a function that returns early, or that calls only in a loop, need have no prologue.

    b0: branch -> b1, b2;  b1: mov r0, slots; call f; jump -> b3;  b2: return;  b3: add slots, r0; return
    b0: branch -> b1, b2;  b1: mov r0, -(sp); call f; jump -> b3;  b2: return;  b3: add (sp)+, r0; return
"""

from lil_lisp.lisp.back.costs import Costs
from lil_lisp.lisp.back.machine import (
    POP,
    PUSH,
    SP,
    Argument,
    MachineBlock,
    MachineEdge,
    MachineGraph,
    MachineInstruction,
    Memory,
    places_read,
    places_written,
    reroute,
)
from lil_lisp.lisp.back.slots import (
    bytes_pushed,
    depends_on_sp,
    flags_matter_after,
    make_pop,
    slot_overwritten,
    slots_of,
)
from lil_lisp.lisp.flow.analysis import Liveness, edge_frequencies, frequencies, incoming, reverse_postorder
from lil_lisp.lisp.flow.graph import Area, Temp, word
from pdp11.records import replace

_MOST_SLOTS = 8
_MOST_UNTOUCHED = 2  # words that may be allocated without a push, since Unix grows a stack as it is touched


class _Unsuitable(Exception):
    """The stack would have to change where it cannot."""


def shrink_wrap(graph: MachineGraph, slots: list[Temp], costs: Costs) -> bool:
    """Push and pop `slots`, the first deepest, if that is cheaper than a frame. Say whether it was."""
    if graph.frame_size or len(slots) > _MOST_SLOTS or any(map(depends_on_sp, graph.instructions())):
        return False
    try:
        plan = _Plan(graph, slots, costs)
    except _Unsuitable:
        return False
    if plan.cost >= plan.cost_of_frame():
        return False
    plan.carry_out()
    return True


def _freeing(words: int, beside: MachineInstruction) -> list[MachineInstruction]:
    if words < -_MOST_UNTOUCHED:
        raise _Unsuitable
    return [MachineInstruction("pop", [word(2 * words)], beside.position)] if words else []


def _is_on_stack(operand: Argument) -> bool:
    return isinstance(operand, Memory) and isinstance(operand.displacement.label, Area)


class _Plan:
    """New code for every block, and what must change along each edge. A depth is a number of slots."""

    def __init__(self, graph: MachineGraph, slots: list[Temp], costs: Costs) -> None:
        self.graph, self.costs, self.runs = graph, costs, frequencies(graph)
        self.depth_of = {slot: n + 1 for n, slot in enumerate(slots)}
        self.live = Liveness(graph, places_read, places_written)
        self.code: dict[MachineBlock, list[MachineInstruction]] = {}
        self.along: dict[MachineEdge, list[MachineInstruction]] = {}
        self.cost = 0.0
        arriving, before, after = incoming(graph), dict[MachineBlock, int](), dict[MachineBlock, int]()
        for block in reverse_postorder(graph):
            given = min((after[source] for source, _ in arriving[block] if source in after), default=0)
            before[block] = max([given, *(self.depth_of.get(x, 0) for x in self.live.before[block])])
            after[block] = self.rewrite(block, before[block])
        if before[graph.blocks[0]]:
            raise _Unsuitable
        for edge, runs in edge_frequencies(graph).items():
            source = next(source for source, each in arriving[edge.target] if each is edge)
            if change := _freeing(after[source] - before[edge.target], source.last):
                if edge.target.code[0].opcode == "branch":  # which needs the condition codes as they are
                    raise _Unsuitable
                self.along[edge] = change
                self.cost += self.adjustment(runs) * (1 if source.last.opcode == "jump" else 2)

    def adjustment(self, runs: float, words: int = 1) -> float:
        return self.costs.price(runs * self.costs.time("tst", POP), min(words, 2))

    def cost_of_frame(self) -> float:
        """Estimate what allocating and freeing a fixed frame would cost."""
        size, entry = len(self.depth_of), self.graph.blocks[0]
        unpushed = len(self.depth_of.keys() - map(slot_overwritten, entry.code))
        exits = [block for block in self.graph.blocks if block.last.opcode == "return"]
        freeing = [block for block in exits if size > 1 or not any(map(slots_of, block.code))]
        cost = self.adjustment(1, unpushed) if unpushed else 0
        return cost + sum(self.adjustment(self.runs[block], size - 1 or 1) for block in freeing)

    def rewrite(self, block: MachineBlock, depth: int) -> int:
        """Plan a block that is entered at `depth`, and return the depth at its end."""
        live, live_after = set(self.live.after[block]), []
        for instr in reversed(block.code):
            live_after.append(set(live))
            live.difference_update(places_written(instr))
            live.update(places_read(instr))
        code: list[MachineInstruction] = []
        above = 0  # the bytes that are pushed on top of the slots for the moment
        for n, (old, live) in enumerate(zip(block.code, reversed(live_after), strict=True)):
            instr, named = replace(old, operands=[*old.operands]), slots_of(old)
            needed = max((self.depth_of[slot] for slot in named), default=0)
            if needed > depth:
                is_push = self.depth_of.get(slot_overwritten(old) or SP) == needed and not bytes_pushed(old)
                gap = needed - depth - is_push
                if above or (gap and n and flags_matter_after(block.code, n - 1)):
                    raise _Unsuitable
                code += _freeing(-gap, instr)
                # A push from the stack takes two instructions, so that it can be restarted.
                is_dear = is_push and instr.opcode == "mov" and _is_on_stack(instr.operands[0])
                if is_push:
                    instr.operands[-1] = PUSH
                self.cost += self.adjustment(self.runs[block]) * (gap + is_dear)
                depth = needed
            elif needed == depth > 0 and not above and not bytes_pushed(old):
                top = max(named, key=self.depth_of.__getitem__)
                depth -= top not in live and make_pop(instr, top)
            above += bytes_pushed(old)
            code.append(instr)
        if block.last.opcode == "return" and depth:
            is_tail_call = len(code) > 1 and code[-2].opcode == "call" and not slots_of(code[-2])
            code[-1 - is_tail_call : -1 - is_tail_call] = _freeing(depth, block.last)
            self.cost += self.adjustment(self.runs[block], depth - 1 or 1)
        self.code[block] = code
        return depth

    def carry_out(self) -> None:
        blocks = []
        for block in self.graph.blocks:
            block.code = self.code[block]
            blocks.append(block)
            for edge in block.edges:
                if edge in self.along and block.last.opcode == "jump":
                    block.code[-1:-1] = self.along[edge]
                elif edge in self.along:
                    blocks.append(reroute(edge, self.along[edge], block.last.position))
        self.graph.blocks = blocks
