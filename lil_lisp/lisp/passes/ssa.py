"""Put a graph into SSA form, and keep only the block parameters that choose between values."""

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
    """Give every block a parameter for each live variable, then drop those that are not needed."""
    assignments = Counter(result for step in graph.instructions() for result in step.results)
    live = Liveness(graph).before
    entry = graph.blocks[0]
    # Where control cannot come out of a form, its value may look live without being assigned on every path.
    variables = {temp for temp, count in assignments.items() if count > 1} | live[entry]
    passed = {block: sorted(live[block] & variables) for block in graph.blocks}
    for block in graph.blocks:
        current: dict[Operand, Operand] = dict.fromkeys(passed[block], ZERO)
        if block is not entry:
            block.parameters = [graph.new_temp() for _ in passed[block]]
            current.update(zip(passed[block], block.parameters, strict=True))
        for step in block.code:
            step.args = [current.get(arg, arg) for arg in step.args]
            for n, result in enumerate(step.results):
                if result in variables:
                    current[result] = step.results[n] = graph.new_temp()
        for edge in block.edges:
            edge.args = [current[variable] for variable in passed[edge.target]]
    drop_trivial_parameters(graph)


def leave_ssa(graph: FlowGraph) -> None:
    """Make assignments of the parameters, so that blocks can be copied freely."""
    blocks = []
    for block in graph.blocks:
        blocks.append(block)
        for edge in (edge for edge in block.edges if edge.args):
            held = [graph.new_temp() for _ in edge.args]
            pairs = zip([*held, *edge.target.parameters], [*edge.args, *held], strict=True)
            moves = [Instruction("move", [to], [source], block.last.position) for to, source in pairs]
            edge.args = []
            if block.last.op == "jump":
                block.code[-1:-1] = moves
            else:
                edge.target = FlowBlock([], [*moves, jump(block.last.position)], [FlowEdge(edge.target)])
                blocks.append(edge.target)
    for block in blocks[1:]:
        block.parameters = []
    graph.blocks = blocks


def drop_trivial_parameters(graph: FlowGraph) -> bool:
    """A parameter that only ever gets one value, or itself, is that value."""
    passed = {parameter: args for parameter, args in passed_values(graph).items() if args}
    replacements: dict[Temp, Operand] = {}
    held_up: defaultdict[Operand, list[Temp]] = defaultdict(list)  # by a value that may yet be replaced
    waiting = list(reversed(passed))
    while waiting:
        if (parameter := waiting.pop()) in replacements:
            continue
        values = {resolve(arg, replacements) for arg in passed[parameter]} - {parameter}
        if len(values) == 1:
            replacements[parameter] = values.pop()
            waiting += held_up.pop(parameter, ())
        for value in values:
            held_up[value].append(parameter)
    if replacements:
        keep_parameters(graph, passed.keys() - replacements.keys())
        substitute(graph, replacements)
    return bool(replacements)


def keep_parameters(graph: FlowGraph, wanted: set[Temp]) -> None:
    """Drop all the others, except the function's own."""
    kept: dict[FlowBlock, list[int]] = {}
    for block in graph.blocks[1:]:
        if not wanted.issuperset(block.parameters):
            kept[block] = [n for n, parameter in enumerate(block.parameters) if parameter in wanted]
            block.parameters = [block.parameters[n] for n in kept[block]]
    for block in graph.blocks:
        for edge in block.edges:
            if edge.target in kept:
                edge.args = [edge.args[n] for n in kept[edge.target]]
