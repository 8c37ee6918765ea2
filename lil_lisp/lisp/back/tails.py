"""Two passes over the ends of blocks: tail merging to save bytes, and tail duplication to save jumps."""

from collections import defaultdict

from lap.asm.conditions import NEGATED
from lil_lisp.lisp.back.costs import block_weights
from lil_lisp.lisp.back.layout import bypass_empty_blocks, reverse_branch
from lil_lisp.lisp.back.machine import MachineBlock, MachineEdge, MachineGraph, MachineInstruction, size_of
from lil_lisp.lisp.flow.analysis import remove_unreachable
from pdp11.records import replace

_LONGEST_EXIT_KEPT = 3  # in words, when speed matters
_LONGEST_TEST_COPIED = 5  # in words
_BIASED_BRANCH = 3  # the least ratio of its successors' weights


def _shape(instr: MachineInstruction) -> tuple[object, ...]:
    return (instr,) if instr.opcode == "lap" else (instr.opcode, *instr.operands)


def _ending(block: MachineBlock) -> tuple[object, ...]:
    ways = zip((block.last.condition, NEGATED.get(block.last.condition)), block.successors, strict=False)
    return _shape(block.last), frozenset(ways) if block.last.opcode == "branch" else tuple(block.successors)


def merge_tails(graph: MachineGraph, for_speed: bool) -> None:
    """Tail merging (cross-jumping): share the instructions with which several blocks end.
    Needs framed code, before layout. Adds a block for each shared tail. At -O2, only long exits merge.

        b1: inc r0; mov r0, x; return;  b2: dec r0; mov r0, x; return
        b1: inc r0; jump -> b3;  b2: dec r0; jump -> b3;  b3: mov r0, x; return
    """
    bypass_empty_blocks(graph)
    shared: dict[MachineBlock, list[MachineBlock]] = defaultdict(list)
    groups: defaultdict[object, list[MachineBlock]] = defaultdict(list)
    for block in graph.blocks:
        if len(block.code) > 1 and (not for_speed or not block.edges):
            groups[_ending(block), _shape(block.code[-2])].append(block)
    worklist = [group for group in groups.values() if len(group) > 1]
    while worklist:
        group = worklist.pop()
        keeper, length, shortest = group[-1], 2, min(len(x.code) for x in group)
        while length < shortest and len({_shape(x.code[-length - 1]) for x in group}) == 1:
            length += 1
        # Each but one now needs a jump, unless it had one.
        saving = sum(map(size_of, keeper.code[-length:])) - 1
        if saving < (_LONGEST_EXIT_KEPT if for_speed and keeper.last.opcode != "jump" else 1):
            continue
        tail = MachineBlock([], keeper.code[-length:], keeper.edges)
        shared[keeper].insert(0, tail)
        further: defaultdict[object, list[MachineBlock]] = defaultdict(list)
        for block in group:
            block.code[-length:], block.edges = (
                [MachineInstruction("jump", [], block.last.position)],
                [MachineEdge(tail)],
            )
            further[_shape(block.code[-2]) if len(block.code) > 1 else block].append(block)
        worklist += [each for each in further.values() if len(each) > 1]
    graph.blocks = [each for block in graph.blocks for each in (block, *shared[block])]


def copy_tails(graph: MachineGraph, for_speed: bool) -> None:
    """Tail duplication: replace a jump to a return, or to a short and biased test, by a copy of that.
    Needs the blocks in their final order. Changes the ends of blocks.

        b1: inc r0; jump -> b3;  ...  b3: return
        b1: inc r0; return
    """
    weights = block_weights(graph) if for_speed else {}
    for block, following in zip(graph.blocks, [*graph.blocks[1:], None], strict=True):
        if block.last.opcode != "jump" or (test := block.successors[0]) is following:
            continue
        if test.code[0].opcode == "return":
            block.code[-1], block.edges = test.last, []
        if test.last.opcode != "branch" or not for_speed:
            continue
        taken, not_taken = (weights[each] for each in test.successors)
        rarer = min(taken, not_taken)
        is_biased = max(taken, not_taken) >= _BIASED_BRANCH * rarer and weights[block] > 2 * rarer
        is_short = sum(map(size_of, test.code)) <= _LONGEST_TEST_COPIED
        if is_biased and is_short and all(instr.opcode != "lap" for instr in test.code):
            block.code[-1:] = [replace(instr, operands=[*instr.operands]) for instr in test.code]
            block.edges = [MachineEdge(each) for each in test.successors]
            if not_taken > taken:
                reverse_branch(block)
    remove_unreachable(graph)
