"""The stages that each function goes through, in order."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from lil_lisp.lisp.back.allocate import Parking, allocate_registers
from lil_lisp.lisp.back.copies import remove_copies
from lil_lisp.lisp.back.costs import cost_of
from lil_lisp.lisp.back.edge_moves import raise_edge_moves
from lil_lisp.lisp.back.frame import make_frame
from lil_lisp.lisp.back.layout import lay_out
from lil_lisp.lisp.back.machine import Argument, MachineGraph
from lil_lisp.lisp.back.peephole import peephole
from lil_lisp.lisp.back.select import Clobbers, select_instructions
from lil_lisp.lisp.back.tails import copy_tails, merge_tails
from lil_lisp.lisp.flow.analysis import has_loop
from lil_lisp.lisp.flow.graph import FlowGraph, Graph
from lil_lisp.lisp.front.tree import Function
from lil_lisp.lisp.passes.addresses import fold_addresses
from lil_lisp.lisp.passes.bits import drop_unseen_bits
from lil_lisp.lisp.passes.branches import copy_returns, raise_common_work
from lil_lisp.lisp.passes.calls import copy_graph, inline_calls
from lil_lisp.lisp.passes.induction import reduce_strength
from lil_lisp.lisp.passes.jumps import straighten
from lil_lisp.lisp.passes.legalise import legalise
from lil_lisp.lisp.passes.loops import hoist_invariants, hoist_masks, rotate_loops
from lil_lisp.lisp.passes.narrowing import narrow
from lil_lisp.lisp.passes.recursion import loop_tail_recursion
from lil_lisp.lisp.passes.simplify import simplify
from lil_lisp.lisp.passes.sinking import sink_steps
from lil_lisp.lisp.passes.ssa import leave_ssa, ssa
from lil_lisp.lisp.passes.switches import form_switches
from lil_lisp.options import Options

# Is shown each function's graph after each stage, with the stage's name.
Observer = Callable[[str, Graph[Any]], None]
BodyToCopy = Callable[[Function], FlowGraph | None]
ToSave = Callable[[MachineGraph], list[Argument]]
# A pass's name, the levels at which it runs, and the pass.
Stage = tuple[str, str, Callable[[Any], object]]

STAGES = (
    *("lower", "straighten", "rotate", "ssa", "inline", "simplify", "tail-calls"),
    *("narrow", "bits", "addresses", "common"),
    *("hoist", "induction", "sink", "masks", "returns", "switches", "legalise", "select"),
    *("allocate", "edge-moves", "copies", "peephole", "frame", "merge-tails", "layout", "copy-tails"),
)
_LONGEST_TEST_COPIED = {"0": 0, "s": 2, "2": 6}


def _run(stages: list[Stage], graph: Graph[Any], options: Options, observe: Observer | None) -> None:
    for name, levels, improve in stages:
        if options.level in levels:
            improve(graph)
            if observe:
                observe(name, graph)


def _tidily(improve: Callable[[FlowGraph], object], options: Options) -> Callable[[FlowGraph], None]:
    """The pass, and then `simplify` if it has changed any instruction."""

    def improve_and_simplify(graph: FlowGraph) -> None:
        before = [(step.op, *step.args) for step in graph.instructions() if step.op != "jump"]
        improve(graph)
        if before != [(step.op, *step.args) for step in graph.instructions() if step.op != "jump"]:
            simplify(graph, options.cpu)

    return improve_and_simplify


def optimise(graph: FlowGraph, options: Options, body_to_copy: BodyToCopy, observe: Observer | None) -> None:
    """What is worth doing before the function is copied into its callers."""
    stages: list[Stage] = [
        ("lower", "0s2", lambda graph: None),
        ("straighten", "s2", straighten),
        ("rotate", "s2", partial(rotate_loops, longest_test=_LONGEST_TEST_COPIED[options.level])),
        ("ssa", "s2", ssa),
        ("inline", "s2", partial(inline_calls, body_to_copy=body_to_copy)),
        ("simplify", "s2", partial(simplify, cpu=options.cpu)),
        ("tail-calls", "s2", partial(_loop_tail_recursion, options=options)),
    ]
    _run(stages, graph, options, observe)


def _loop_tail_recursion(graph: FlowGraph, options: Options) -> None:
    """The new loop has missed its turn to be rotated."""
    if loop_tail_recursion(graph, may_accumulate=options.level == "2") and options.level == "2":
        leave_ssa(graph)
        rotate_loops(graph, _LONGEST_TEST_COPIED[options.level], only=graph.blocks[0].successors[0])
        ssa(graph)
        simplify(graph, options.cpu)


def _narrow(graph: FlowGraph, options: Options) -> None:
    """A long that turns out to need one word may then be seen to count a loop."""
    longs = sum(step.op.endswith("32") for step in graph.instructions())
    _tidily(narrow, options)(graph)
    if sum(step.op.endswith("32") for step in graph.instructions()) < longs:
        _tidily(narrow, options)(graph)


@dataclass(frozen=True)
class _Bets:
    """The choices whose worth is not known until the registers have been allocated."""

    hoists: bool = True
    steps_pointers: bool = True
    parking: Parking = "all"


def generate(
    graph: FlowGraph, options: Options, clobbers: Clobbers, to_save: ToSave, observe: Observer | None
) -> MachineGraph:
    """The rest of the way, for a function that is still called."""
    stages: list[Stage] = [
        ("narrow", "s2", partial(_narrow, options=options)),
        ("bits", "s2", _tidily(drop_unseen_bits, options)),
        ("addresses", "s2", _tidily(fold_addresses, options)),
        ("common", "s2", raise_common_work),
    ]
    _run(stages, graph, options, observe)
    if options.level == "0":
        return _finish(graph, _Bets(parking="none"), options, clobbers, to_save, observe)

    def attempt(bets: _Bets, observe: Observer | None = None) -> MachineGraph:
        return _finish(copy_graph(graph), bets, options, clobbers, to_save, observe)

    code, for_size = attempt(bets := _Bets()), options.level == "s"
    changes: list[dict[str, Any]] = []
    if has_loop(graph) and (for_size or code.has_slots):
        changes += [{"hoists": False}, {"steps_pointers": False}] + [{"parking": "calls"}] * code.has_slots
    for change in changes + [{"parking": "none"}] * code.has_slots:
        other = attempt(replace(bets, **change))
        if cost_of(other, for_size) < cost_of(code, for_size):
            code, bets = other, replace(bets, **change)
    return attempt(bets, observe) if observe else code


def _finish(
    flow: FlowGraph,
    bets: _Bets,
    options: Options,
    clobbers: Clobbers,
    to_save: ToSave,
    observe: Observer | None,
) -> MachineGraph:
    for_speed, is_plain = options.level == "2", options.level == "0"
    stages: list[Stage] = [
        ("hoist", "s2", hoist_invariants if bets.hoists else lambda graph: None),
        (
            "induction",
            "s2",
            _tidily(partial(reduce_strength, options=options), options)
            if bets.steps_pointers
            else lambda graph: None,
        ),
        ("sink", "s2", sink_steps),
        ("masks", "2", hoist_masks),
        ("returns", "s2", copy_returns),
        ("switches", "s2", form_switches),
        ("legalise", "0s2", partial(legalise, cpu=options.cpu)),
    ]
    _run(stages, flow, options, observe)
    code = select_instructions(flow, options.cpu, clobbers, in_ssa=not is_plain)
    stages = [
        ("select", "0s2", lambda code: None),
        ("allocate", "0s2", partial(allocate_registers, for_speed=for_speed, parking=bets.parking)),
        ("edge-moves", "s2", partial(raise_edge_moves, for_speed=for_speed)),
        ("copies", "s2", remove_copies),
        ("peephole", "s2", peephole),
        ("frame", "0s2", lambda code: make_frame(code, to_save(code), is_plain)),
        ("merge-tails", "s2", partial(merge_tails, for_speed=for_speed)),
        ("layout", "0s2", lay_out),
        ("copy-tails", "s2", partial(copy_tails, for_speed=for_speed)),
    ]
    _run(stages, code, options, observe)
    return code
