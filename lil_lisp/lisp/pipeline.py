"""The stages that each function goes through, in order."""

from collections.abc import Callable
from typing import Any

from lil_lisp.lisp.back.allocate import allocate_registers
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
from lil_lisp.lisp.passes.ssa import ssa
from lil_lisp.lisp.passes.switches import form_switches
from lil_lisp.options import Options

# Is shown each function's graph after each stage, with the stage's name.
Observer = Callable[[str, Graph[Any]], None]
Pass = Callable[[FlowGraph], object]
BodyToCopy = Callable[[Function], FlowGraph | None]

STAGES = (
    *("lower", "straighten", "rotate", "ssa", "inline", "simplify", "tail-calls"),
    *("addresses", "hoist", "switches", "legalise", "select", "allocate", "peephole", "layout"),
)


def _run(passes: list[tuple[str, Pass]], graph: FlowGraph, observe: Observer) -> None:
    for stage, improve in passes:
        improve(graph)
        observe(stage, graph)


def optimise(graph: FlowGraph, options: Options, body_to_copy: BodyToCopy, observe: Observer) -> None:
    """What is worth doing before the function is copied into its callers."""
    observe("lower", graph)
    if options.level == "0":
        return
    passes: list[tuple[str, Pass]] = [
        ("straighten", straighten),
        ("rotate", rotate_loops if options.level == "2" else lambda graph: None),
        ("ssa", ssa),
        ("inline", lambda graph: inline_calls(graph, body_to_copy)),
        ("simplify", lambda graph: simplify(graph, options.cpu)),
        ("tail-calls", loop_tail_recursion),
    ]
    _run(passes, graph, observe)


def generate(graph: FlowGraph, options: Options, clobbers: Clobbers, observe: Observer) -> MachineGraph:
    """The rest of the way, for a function that is still called."""
    is_optimised = options.level != "0"
    passes: list[tuple[str, Pass]] = [
        ("addresses", lambda graph: (fold_addresses(graph), simplify(graph, options.cpu))),
        ("hoist", hoist_invariants if options.level == "2" else lambda graph: None),
        ("switches", form_switches),
    ]
    _run(
        [*(passes if is_optimised else []), ("legalise", lambda graph: legalise(graph, options.cpu))],
        graph,
        observe,
    )
    code = select_instructions(graph, options.cpu, clobbers, in_ssa=is_optimised)
    observe("select", code)
    allocate_registers(code, loop_weight=8 if options.level == "2" else 2)
    observe("allocate", code)
    if is_optimised:
        peephole(code)
        observe("peephole", code)
    lay_out(code)
    observe("layout", code)
    return code
