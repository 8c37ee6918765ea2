"""Jump threading with tail duplication: send an edge past the tests whose outcome is known on it.

Needs SSA form, and the facts of range analysis. Copies the few instructions that lie on the way.

    b0: branch.eq t8, 9 -> b2, b1;  b1: branch.eq t8, 10 -> b2, b5;  b2: branch.eq t8, 9 -> b3, b4
    b0: branch.eq t8, 9 -> b3, b1;  b1: branch.eq t8, 10 -> b4, b5
"""

from collections import ChainMap
from itertools import pairwise

from lil_lisp.lisp.flow.analysis import Dominance, dominance_of, remove_unreachable
from lil_lisp.lisp.flow.graph import Const, FlowBlock, FlowEdge, FlowGraph, Instruction, Operand, Temp, jump
from lil_lisp.lisp.flow.operations import OPAQUE
from lil_lisp.lisp.flow.ranges import Facts, Ranges, results_of
from lil_lisp.lisp.passes.ssa import ssa
from pdp11.named_tuples import NamedTuple

_LONGEST_PATH = 24  # in blocks
_GROWTH = 0.25  # of the function, beyond the copies for one edge


class _Step(NamedTuple):
    """A block on a path, and the edge by which the path leaves it."""

    block: FlowBlock
    edge: FlowEdge
    size: int  # the instructions to be copied, up to here


def thread_jumps(graph: FlowGraph, ranges: Ranges, most_copied: int) -> bool:
    """Thread each edge for which at most so many instructions must be copied. Say whether there were any."""
    budget = most_copied + _GROWTH * sum(len(block.code) for block in graph.blocks)
    dominance = dominance_of(graph)
    detours: dict[FlowEdge, FlowBlock] = {}
    copied: dict[object, list[FlowBlock]] = {}  # edges that pass the same constants can share a copy
    added: dict[FlowBlock, list[FlowBlock]] = {}
    for block in graph.blocks:
        for edge in block.edges:
            if edge in ranges.along and len(dominance.incoming[edge.target]) > 1:
                path = _known_path(graph, edge, ranges.along[edge], int(min(most_copied, budget)))
                if path := _worthwhile(path, dominance):
                    key = (*path, *(x for x in edge.args if isinstance(x, Const)))
                    if key not in copied:
                        budget -= path[-1].size
                        copied[key] = _copy_path(path)
                        added.setdefault(block, []).extend(copied[key])
                    detours[edge] = copied[key][0]
    if not detours:
        return False
    for edge, detour in detours.items():
        edge.target = detour
    graph.blocks = [each for block in graph.blocks for each in (block, *added.get(block, ()))]
    remove_unreachable(graph)
    ssa(graph)
    return True


def _known_path(graph: FlowGraph, edge: FlowEdge, facts: Facts, most_copied: int) -> list[_Step]:
    """Follow an edge for as long as the facts on it decide the way."""
    values: dict[Operand, Operand] = {}  # each Temp that the path defines, in terms that the facts know
    facts = facts._replace(intervals=ChainMap({}, facts.intervals))
    path: list[_Step] = []
    size = 0
    while len(path) < _LONGEST_PATH and all(step.block is not edge.target for step in path):
        block = edge.target
        values |= zip(block.parameters, [values.get(arg, arg) for arg in edge.args], strict=True)
        for instr in block.code[:-1]:
            args = [values.get(arg, arg) for arg in instr.args]
            if instr.opcode == "move":
                values[instr.results[0]] = args[0]
                continue
            intervals = results_of(instr.copy(instr.results, args), facts)
            size += not (instr.is_pure and all(low == high for low, high in intervals))
            if size > most_copied or instr.opcode in OPAQUE:
                return path
            for result, interval in zip(instr.results, intervals, strict=True):
                values[result] = graph.new_temp()
                facts.intervals[values[result]] = interval
        if block.last.opcode == "branch":
            left, right = (values.get(arg, arg) for arg in block.last.args)
            if (taken := facts.decide(block.last.condition, left, right)) is None:
                break
            edge = block.edges[0 if taken else 1]
        elif block.last.opcode == "jump":
            edge = block.edges[0]
        else:
            break
        path.append(_Step(block, edge, size))
    return path


def _worthwhile(path: list[_Step], dominance: Dominance[Instruction]) -> list[_Step]:
    """Cut a path back until it ends by passing a test, and harms no loop and no dispatch."""
    while path:
        last, target = path[-1].block, path[-1].edge.target
        # A second way into a loop would make it irreducible.
        enters_loop = any(target in dominance.loops.get(step.block, ()) for step in path)
        if last.last.opcode == "branch" and not enters_loop and not _splits_dispatch(last, target):
            break
        path.pop()
    return path


def _splits_dispatch(block: FlowBlock, target: FlowBlock) -> bool:
    """Say whether an edge is in a long chain of comparisons, which `switches` needs to have one entry."""
    for _ in range(3):
        if _next_case(block) is not target:
            return False
        block, target = target, _next_case(target) or target
    return True


def _next_case(block: FlowBlock) -> FlowBlock | None:
    """Return the block that goes on to compare the same value with another constant."""
    match block.last:
        case Instruction("branch", _, [Temp() as value, Const()], _, "eq" | "ne" as condition):
            target = block.edges[condition == "eq"].target
            if len(target.code) == 1 and target.last.opcode == "branch" and target.last.args[0] == value:
                return target
    return None


def _copy_path(path: list[_Step]) -> list[FlowBlock]:
    """Copy a path's blocks without their tests. The copies define the same Temps, for `ssa` to rename."""
    copies = [
        FlowBlock(
            [*block.parameters],
            [*(x.copy([*x.results], [*x.args]) for x in block.code[:-1]), jump(block.last.position)],
            [FlowEdge(onward.target, [*onward.args])],
        )
        for block, onward, _ in path
    ]
    for copy, following in pairwise(copies):
        copy.edges[0].target = following
    return copies
