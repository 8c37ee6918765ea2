"""Remove what is computed and never used, and do a long's work on one word if the other is not wanted."""

from lil_lisp.lisp.flow.analysis import definitions, passed_values
from lil_lisp.lisp.flow.graph import FlowGraph, Instruction, Operand, Temp
from lil_lisp.lisp.passes.ssa import keep_parameters

# For these, the low word of the result depends only on these operands.
_LOW_WORDS = {
    "add32": ("add", (1, 3)),
    "sub32": ("sub", (1, 3)),
    "mul32": ("mul", (1, 3)),
    "shl32": ("shl", (1, 2)),
    "widemul": ("mul", (0, 1)),
}


def remove_dead_code(graph: FlowGraph) -> None:
    """Needs SSA form."""
    needed = _needed(graph)
    keep_parameters(graph, needed)
    for block in graph.blocks:
        block.code = [step for step in block.code if step.has_effect or not needed.isdisjoint(step.results)]
        for step in block.code:
            if step.op in _LOW_WORDS and step.results[0] not in needed:
                step.results, step.args = step.results[1:], _low_operands(step)
                step.op = _LOW_WORDS[step.op][0]


def _low_operands(step: Instruction) -> list[Operand]:
    return [step.args[n] for n in _LOW_WORDS[step.op][1]]


def _needed(graph: FlowGraph) -> set[Temp]:
    makers, passed = definitions(graph), passed_values(graph)
    needed: set[Temp] = set()
    waiting = [arg for step in graph.instructions() if step.has_effect for arg in step.args]
    while waiting:
        temp = waiting.pop()
        if type(temp) is Temp and temp not in needed:
            needed.add(temp)
            maker = makers.get(temp)
            if maker is None:
                waiting += passed[temp]
            elif maker.op in _LOW_WORDS and temp == maker.results[1]:
                waiting += _low_operands(maker)
            else:
                waiting += maker.args
    return needed
