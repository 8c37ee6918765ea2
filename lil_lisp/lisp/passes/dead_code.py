"""Dead-code elimination, by mark and sweep from the instructions that have effects.

Needs SSA form. Removes instructions and block parameters, and narrows a long whose high word is dead.

    t12, t13 = add32 t8, t9, t10, t11; return t13
    t13 = add t9, t11; return t13
"""

from lil_lisp.lisp.flow.analysis import definitions, passed_values
from lil_lisp.lisp.flow.graph import FlowGraph, Instruction, Operand, Temp
from lil_lisp.lisp.flow.operations import LOW_WORD
from lil_lisp.lisp.passes.ssa import keep_parameters


def remove_dead_code(graph: FlowGraph) -> None:
    needed = _needed(graph)
    keep_parameters(graph, needed)
    for block in graph.blocks:
        block.code = [
            instr for instr in block.code if instr.has_effect or not needed.isdisjoint(instr.results)
        ]
        for instr in block.code:
            if instr.opcode in LOW_WORD and instr.results[0] not in needed:
                instr.results, instr.args = instr.results[1:], _low_operands(instr)
                instr.opcode = LOW_WORD[instr.opcode][0]


def _low_operands(instr: Instruction) -> list[Operand]:
    return [instr.args[n] for n in LOW_WORD[instr.opcode][1]]


def _needed(graph: FlowGraph) -> set[Temp]:
    definition_of, passed = definitions(graph), passed_values(graph)
    needed: set[Temp] = set()
    worklist = [
        arg for block in graph.blocks for instr in block.code if instr.has_effect for arg in instr.args
    ]
    while worklist:
        temp = worklist.pop()
        if type(temp) is Temp and temp not in needed:
            needed.add(temp)
            definition = definition_of.get(temp)
            if definition is None:
                worklist += passed[temp]
            elif definition.opcode in LOW_WORD and temp == definition.results[1]:
                worklist += _low_operands(definition)
            else:
                worklist += definition.args
    return needed
