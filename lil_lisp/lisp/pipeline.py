"""The stages that each function goes through, in order."""

from collections.abc import Callable
from functools import partial
from typing import Any

from lil_lisp.lisp.back.allocate import allocate_registers
from lil_lisp.lisp.back.edge_moves import raise_edge_moves
from lil_lisp.lisp.back.layout import lay_out
from lil_lisp.lisp.back.machine import MachineGraph
from lil_lisp.lisp.back.peephole import peephole
from lil_lisp.lisp.back.select import Clobbers, select_instructions
from lil_lisp.lisp.flow.graph import FlowGraph, Graph
from lil_lisp.lisp.front.tree import Function
from lil_lisp.lisp.passes.addresses import fold_addresses
from lil_lisp.lisp.passes.calls import inline_calls, loop_tail_recursion
from lil_lisp.lisp.passes.jumps import straighten
from lil_lisp.lisp.passes.legalise import legalise
from lil_lisp.lisp.passes.loops import hoist_invariants, rotate_loops
from lil_lisp.lisp.passes.simplify import simplify
from lil_lisp.lisp.passes.sinking import sink_steps
from lil_lisp.lisp.passes.ssa import ssa
from lil_lisp.lisp.passes.switches import form_switches
from lil_lisp.options import Options

# Is shown each function's graph after each stage, with the stage's name.
Observer = Callable[[str, Graph[Any]], None]
BodyToCopy = Callable[[Function], FlowGraph | None]
# A pass's name, the levels at which it runs, and the pass.
Stage = tuple[str, str, Callable[[Any], object]]

STAGES = (
    *("lower", "straighten", "rotate", "ssa", "inline", "simplify", "tail-calls"),
    *("addresses", "tidy", "hoist", "sink", "switches", "legalise"),
    *("select", "allocate", "edge-moves", "peephole", "layout"),
)


def _run(stages: list[Stage], graph: Graph[Any], options: Options, observe: Observer) -> None:
    for name, levels, improve in stages:
        if options.level in levels:
            improve(graph)
            observe(name, graph)


def optimise(graph: FlowGraph, options: Options, body_to_copy: BodyToCopy, observe: Observer) -> None:
    """What is worth doing before the function is copied into its callers."""
    observe("lower", graph)
    stages: list[Stage] = [
        ("straighten", "s2", straighten),
        ("rotate", "2", rotate_loops),
        ("ssa", "s2", ssa),
        ("inline", "s2", partial(inline_calls, body_to_copy=body_to_copy)),
        ("simplify", "s2", partial(simplify, cpu=options.cpu)),
        ("tail-calls", "s2", loop_tail_recursion),
    ]
    _run(stages, graph, options, observe)


def generate(graph: FlowGraph, options: Options, clobbers: Clobbers, observe: Observer) -> MachineGraph:
    """The rest of the way, for a function that is still called."""
    stages: list[Stage] = [
        ("addresses", "s2", fold_addresses),
        ("tidy", "s2", partial(simplify, cpu=options.cpu)),
        ("hoist", "2", hoist_invariants),
        ("sink", "s2", sink_steps),
        ("switches", "s2", form_switches),
        ("legalise", "0s2", partial(legalise, cpu=options.cpu)),
    ]
    _run(stages, graph, options, observe)
    code = select_instructions(graph, options.cpu, clobbers, in_ssa=options.level != "0")
    observe("select", code)
    stages = [
        ("allocate", "0s2", partial(allocate_registers, loop_weight=8 if options.level == "2" else 2)),
        ("edge-moves", "s2", raise_edge_moves),
        ("peephole", "s2", peephole),
        ("layout", "0s2", lay_out),
    ]
    _run(stages, code, options, observe)
    return code
