"""The pipeline: the stages that each function goes through, in order, and the search among its variants."""

from collections.abc import Callable
from functools import partial
from typing import Any

from lil_lisp.lisp.back.allocate import Splitting, allocate_registers
from lil_lisp.lisp.back.by_constants import needs_no_routine
from lil_lisp.lisp.back.comparisons import count_down_chains, finish_comparisons
from lil_lisp.lisp.back.copies import remove_copies
from lil_lisp.lisp.back.costs import Costs
from lil_lisp.lisp.back.edge_moves import hoist_edge_moves
from lil_lisp.lisp.back.frame import make_frame
from lil_lisp.lisp.back.idioms import use_idioms
from lil_lisp.lisp.back.layout import lay_out
from lil_lisp.lisp.back.loop_constants import hoist_loop_constants
from lil_lisp.lisp.back.machine import REGISTERS, Argument, MachineGraph
from lil_lisp.lisp.back.peephole import peephole, tests_its_result
from lil_lisp.lisp.back.reach import share_jumps, shorten_branches
from lil_lisp.lisp.back.select import Clobbers, select_instructions
from lil_lisp.lisp.back.stack_probe import probe_stack
from lil_lisp.lisp.back.tails import copy_tails, merge_tails
from lil_lisp.lisp.flow.aliasing import MemoryModel
from lil_lisp.lisp.flow.conventions import C, convention_of
from lil_lisp.lisp.flow.graph import FlowGraph, Graph, Instruction
from lil_lisp.lisp.flow.operations import WORD_FORM
from lil_lisp.lisp.front.tree import Function
from lil_lisp.lisp.passes.addresses import fold_addresses
from lil_lisp.lisp.passes.branches import copy_returns, hoist_common_code
from lil_lisp.lisp.passes.demanded_bits import simplify_demanded_bits
from lil_lisp.lisp.passes.induction import reduce_strength
from lil_lisp.lisp.passes.inlining import CallSite, inline_calls
from lil_lisp.lisp.passes.jumps import straighten
from lil_lisp.lisp.passes.legalise import legalise
from lil_lisp.lisp.passes.loops import hoist_invariants, hoist_masks, rotate_loops
from lil_lisp.lisp.passes.narrowing import narrow
from lil_lisp.lisp.passes.promotion import promote
from lil_lisp.lisp.passes.recursion import loop_tail_recursion
from lil_lisp.lisp.passes.rematerialisation import rematerialise
from lil_lisp.lisp.passes.simplify import simplify
from lil_lisp.lisp.passes.sinking import sink_updates
from lil_lisp.lisp.passes.ssa import leave_ssa, ssa
from lil_lisp.lisp.passes.switches import form_switches
from lil_lisp.lisp.passes.threading import thread_jumps
from lil_lisp.lisp.passes.unrolling import unroll_loops
from lil_lisp.options import Options
from pdp11.named_tuples import NamedTuple
from pdp11.records import field, record, replace

# A callback that is shown each function's graph after each stage, with the stage's name.
Observer = Callable[[str, Graph[Any]], None]

_LONGEST_TEST_COPIED = {"s": 2, "2": 6}  # by loop rotation, in instructions
_MOST_COPIED_TO_THREAD = {"s": 0, "2": 6}  # instructions, for one edge
_MOST_NARROWINGS = 2


@record(frozen=True)
class Job:
    """What the stages need to know, beyond the function itself."""

    options: Options
    body_to_inline: Callable[[CallSite], FlowGraph | None]
    clobbers: Clobbers
    to_save: Callable[[MachineGraph], list[Argument]]
    observe: Observer | None
    verify: Observer | None = None  # unlike `observe`, it is also shown the variants that are thrown away
    memory: MemoryModel | None = None  # once every function has been inlined and the whole has been analysed
    # The functions so far that return with N and Z set by their result.
    test_results: set[Function] = field(default_factory=set)
    splitting: Splitting = "all"

    @property
    def for_speed(self) -> bool:
        return self.options.level == "2"

    @property
    def costs(self) -> Costs:
        return Costs(self.options.cpu, self.for_speed)

    @property
    def is_plain(self) -> bool:
        return self.options.level == "0"


def _then_simplify(run: Callable[[FlowGraph], object], graph: FlowGraph, job: Job) -> None:
    """Run a pass, and then `simplify` if it has changed any instruction."""
    before = _fingerprint(graph)
    run(graph)
    if _fingerprint(graph) != before:
        simplify(graph, job.options.cpu)


def _fingerprint(graph: FlowGraph) -> list[object]:
    return [(instr.opcode, *instr.args) for instr in graph.instructions() if instr.opcode != "jump"]


def _loop_tail_recursion(graph: FlowGraph, job: Job) -> None:
    """Turn self tail calls into a loop, and rotate it, since loop rotation has already run."""
    if loop_tail_recursion(graph, may_accumulate=job.for_speed) and job.for_speed:
        leave_ssa(graph)
        rotate_loops(graph, _LONGEST_TEST_COPIED["2"], only=graph.blocks[0].successors[0])
        ssa(graph)
        simplify(graph, job.options.cpu)


def _narrow(graph: FlowGraph, job: Job) -> None:
    """Propagate ranges, and thread jumps by them. Do it again after a jump has been threaded, or a long has
    become a word, since more may then be known.
    """
    most_copied = _MOST_COPIED_TO_THREAD[job.options.level]
    for _ in range(_MOST_NARROWINGS):
        longs, before = _count_long_operations(graph), _fingerprint(graph)
        has_threaded = thread_jumps(graph, narrow(graph), most_copied)
        if has_threaded or _fingerprint(graph) != before:
            simplify(graph, job.options.cpu)
        if not has_threaded and _count_long_operations(graph) >= longs:
            break


def _promote(graph: FlowGraph, job: Job) -> None:
    if job.memory and promote(graph, job.memory, partial(_clobber_count, job.clobbers), not job.for_speed):
        simplify(graph, job.options.cpu)


def _clobber_count(clobbers: Clobbers, call: Instruction) -> int:
    """Count the registers that a call, or in-line LAP, takes for itself."""
    convention = convention_of(call.callee)
    passed = max(min(len(call.args) - 1, convention.argument_registers), len(call.results))
    if convention == C:
        return C.result_registers
    return max(passed, len(clobbers.get(call.callee, REGISTERS)) if isinstance(call.callee, Function) else 0)


def _count_long_operations(graph: FlowGraph) -> int:
    return sum(instr.opcode in WORD_FORM for instr in graph.instructions())


def _reduce_strength(graph: FlowGraph, job: Job) -> None:
    _then_simplify(partial(reduce_strength, options=job.options), graph, job)


def _unroll(graph: FlowGraph, job: Job) -> None:
    if unroll_loops(graph):
        simplify(graph, job.options.cpu)


def _legalise(graph: FlowGraph, job: Job) -> None:
    legalise(graph, job.options.cpu, lambda instr: not job.is_plain and needs_no_routine(job.costs, instr))


class Stage(NamedTuple):
    name: str  # as `lil ir --after` takes it
    levels: str  # the -O levels at which it runs
    run: Callable[[Any, Job], object] = lambda graph, job: None  # `lower` and `select` have none


_BEFORE_INLINING = [
    Stage("lower", "0s2"),
    Stage("straighten", "s2", lambda graph, job: straighten(graph)),
    Stage("rotate", "s2", lambda graph, job: rotate_loops(graph, _LONGEST_TEST_COPIED[job.options.level])),
    Stage("ssa", "s2", lambda graph, job: ssa(graph)),
    Stage("inline", "s2", lambda graph, job: inline_calls(graph, job.body_to_inline)),
    Stage("simplify", "s2", lambda graph, job: simplify(graph, job.options.cpu)),
    Stage("tail-calls", "s2", _loop_tail_recursion),
]
_BEFORE_SELECTION = [
    Stage("addresses", "s2", partial(_then_simplify, fold_addresses)),
    Stage("promote", "s2", _promote),
    Stage("narrow", "s2", _narrow),
    Stage("bits", "s2", partial(_then_simplify, simplify_demanded_bits)),
    Stage("common", "s2", lambda graph, job: hoist_common_code(graph)),
    Stage("hoist", "s2", lambda graph, job: hoist_invariants(graph)),
    Stage("induction", "s2", _reduce_strength),
    Stage("unroll", "2", _unroll),
    Stage("sink", "s2", lambda graph, job: sink_updates(graph)),
    Stage(
        "rematerialise", "s2", lambda graph, job: rematerialise(graph, partial(_clobber_count, job.clobbers))
    ),
    Stage("masks", "2", lambda graph, job: hoist_masks(graph)),
    Stage("switches", "s2", lambda graph, job: form_switches(graph, job.for_speed)),
    Stage("returns", "s2", lambda graph, job: copy_returns(graph)),
    Stage("legalise", "0s2", _legalise),
]
_ON_MACHINE_CODE = [
    Stage("select", "0s2"),
    Stage("allocate", "0s2", lambda code, job: allocate_registers(code, job.for_speed, job.splitting)),
    Stage("edge-moves", "s2", lambda code, job: hoist_edge_moves(code, job.for_speed)),
    Stage("copies", "s2", lambda code, job: remove_copies(code)),
    Stage("peephole", "s2", lambda code, job: peephole(code, job.test_results)),
    Stage("chains", "s2", lambda code, job: count_down_chains(code)),
    Stage("constants", "2", lambda code, job: hoist_loop_constants(code, job.costs)),
    Stage("comparisons", "s2", lambda code, job: finish_comparisons(code, job.costs)),
    Stage("frame", "0s2", lambda code, job: make_frame(code, job.to_save(code), job.costs, job.is_plain)),
    Stage("idioms", "s2", lambda code, job: use_idioms(code, job.costs)),
    Stage("probe", "0s2", lambda code, job: probe_stack(code) if job.options.checks else None),
    Stage("merge-tails", "s2", lambda code, job: merge_tails(code, job.for_speed)),
    Stage("layout", "0s2", lambda code, job: lay_out(code, job.costs, keeps_order=job.is_plain)),
    Stage("copy-tails", "s2", lambda code, job: copy_tails(code, job.for_speed)),
]
_AFTER_VARIANTS = [
    Stage("reach", "s2", lambda code, job: shorten_branches(code, job.costs)),
    Stage("share-jumps", "s2", lambda code, job: share_jumps(code, job.costs)),
]
STAGES = [each.name for each in _BEFORE_INLINING + _BEFORE_SELECTION + _ON_MACHINE_CODE + _AFTER_VARIANTS]


def optimise(graph: FlowGraph, job: Job) -> None:
    """Run the stages that come before a function is inlined into its callers."""
    _run(_BEFORE_INLINING, graph, job)


def generate(graph: FlowGraph, job: Job) -> MachineGraph:
    """Compile an optimised function to machine code. If live ranges were split, also try splitting less."""
    _run(_BEFORE_SELECTION, graph, job)
    if job.is_plain:
        return _finish(graph, replace(job, splitting="none"))
    best = replace(job, observe=None)
    code = _finish(graph, best)
    # Splitting around calls nearly always saves time, but its moves may cost bytes.
    if "loops" in code.split_around or (code.split_around and not job.for_speed):
        variant = replace(best, splitting="calls" if job.for_speed else "none")
        other = _finish(graph, variant)
        if job.costs.of_function(other) < job.costs.of_function(code):
            best, code = variant, other
    if job.observe:  # compile the winner again, so that the observer sees only that
        code = _finish(graph, replace(best, observe=job.observe))
    _run(_AFTER_VARIANTS, code, job)
    if tests_its_result(code, job.test_results):
        job.test_results.add(graph.function)
    return code


def _finish(flow: FlowGraph, job: Job) -> MachineGraph:
    code = select_instructions(flow, job.costs, job.clobbers, in_ssa=not job.is_plain)
    _run(_ON_MACHINE_CODE, code, job)
    return code


def _run(stages: list[Stage], graph: Graph[Any], job: Job) -> None:
    for name, levels, run in stages:
        if job.options.level in levels:
            run(graph, job)
            for observer in filter(None, (job.verify, job.observe)):
                observer(name, graph)
