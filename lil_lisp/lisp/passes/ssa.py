"""Convert a graph to and from static single assignment form. Block parameters stand for phi functions."""

from collections import Counter, defaultdict

from lil_lisp.lisp.flow.analysis import Liveness, passed_values
from lil_lisp.lisp.flow.graph import (
    ZERO,
    FlowBlock,
    FlowEdge,
    FlowGraph,
    Instruction,
    Operand,
    Temp,
    jump,
    resolve,
    substitute,
)


def ssa(graph: FlowGraph) -> None:
    """Construct pruned SSA: give every block a parameter for each live variable, then drop the trivial ones.
    Needs every block to be reachable. Renames each Temp that is assigned more than once, by instructions or
    as a parameter, so it also repairs a graph in which a pass has copied code.

        b0: t8 = move 0; jump -> b1;  b1: t8 = add t8, 1; jump -> b1
        b0: t9 = move 0; jump -> b1(t9);  b1(t10): t11 = add t10, 1; jump -> b1(t11)
    """
    assignments = Counter(result for instr in graph.instructions() for result in instr.results)
    assignments.update(parameter for block in graph.blocks[1:] for parameter in block.parameters)
    live = Liveness(graph).before
    entry = graph.blocks[0]
    # Where control cannot come out of a form, its value may look live without being assigned on every path.
    variables = {temp for temp, count in assignments.items() if count > 1} | live[entry]
    passed = {block: sorted(live[block] & variables) for block in graph.blocks}
    originals: dict[Temp, Temp] = {}
    for block in graph.blocks:
        current: dict[Operand, Operand] = dict.fromkeys(passed[block], ZERO)
        if block is not entry:
            block.parameters = block.parameters + passed[block]
            for n, parameter in enumerate(block.parameters):
                if parameter in variables:
                    current[parameter] = block.parameters[n] = graph.new_temp()
                    originals[block.parameters[n]] = parameter
        for instr in block.code:
            instr.args = [current.get(arg, arg) for arg in instr.args]
            for n, result in enumerate(instr.results):
                if result in variables:
                    current[result] = instr.results[n] = graph.new_temp()
                    originals[instr.results[n]] = result
        for edge in block.edges:
            edge.args = [current.get(arg, arg) for arg in (*edge.args, *passed[edge.target])]
    graph.tracker.rename(graph, originals)
    drop_trivial_parameters(graph)


def leave_ssa(graph: FlowGraph) -> None:
    """Replace block parameters by moves on the edges, so that blocks can be copied freely."""
    blocks = []
    for block in graph.blocks:
        blocks.append(block)
        for edge in (edge for edge in block.edges if edge.args):
            held = [graph.new_temp() for _ in edge.args]
            pairs = zip([*held, *edge.target.parameters], [*edge.args, *held], strict=True)
            moves = [Instruction("move", [to], [source], block.last.position) for to, source in pairs]
            edge.args = []
            if block.last.opcode == "jump":
                block.code[-1:-1] = moves
            else:
                edge.target = FlowBlock([], [*moves, jump(block.last.position)], [FlowEdge(edge.target)])
                blocks.append(edge.target)
    for block in blocks[1:]:
        block.parameters = []
    graph.blocks = blocks


def drop_trivial_parameters(graph: FlowGraph) -> bool:
    """Replace each parameter that only ever gets one value, or itself, by that value."""
    passed = {parameter: args for parameter, args in passed_values(graph).items() if args}
    replacements: dict[Temp, Operand] = {}
    dependents: defaultdict[Operand, list[Temp]] = defaultdict(list)  # by a value that may yet be replaced
    worklist = list(reversed(passed))
    while worklist:
        if (parameter := worklist.pop()) in replacements:
            continue
        values: set[Operand] = set()
        for arg in passed[parameter]:
            if (value := resolve(arg, replacements)) != parameter:
                values.add(value)
                if len(values) > 1:  # which holds until one of these two is replaced
                    break
        if len(values) == 1:
            replacements[parameter] = values.pop()
            worklist += dependents.pop(parameter, ())
        for value in values:
            dependents[value].append(parameter)
    if replacements:
        keep_parameters(graph, passed.keys() - replacements.keys())
        substitute(graph, replacements)
    return bool(replacements)


def keep_parameters(graph: FlowGraph, wanted: set[Temp]) -> None:
    """Drop every block parameter that is not `wanted`, except the function's own."""
    kept: dict[FlowBlock, list[int]] = {}
    for block in graph.blocks[1:]:
        if not wanted.issuperset(block.parameters):
            kept[block] = [n for n, parameter in enumerate(block.parameters) if parameter in wanted]
            block.parameters = [block.parameters[n] for n in kept[block]]
    for block in graph.blocks if kept else ():
        for edge in block.edges:
            if edge.target in kept:
                edge.args = [edge.args[n] for n in kept[edge.target]]
