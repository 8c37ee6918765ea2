"""Two passes for recursive functions: tail-recursion elimination, and partial inlining of the base case."""

from lil_lisp.lisp.flow.analysis import remove_unreachable
from lil_lisp.lisp.flow.graph import Const, FlowBlock, FlowEdge, FlowGraph, Instruction, Operand, jump
from lil_lisp.lisp.flow.operations import IDENTITY, OPAQUE
from lil_lisp.lisp.passes.inlining import copy_graph
from lil_lisp.lisp.passes.jumps import take_edge
from pdp11.records import replace

# In instructions.
_LONGEST_GUARD = 3
_LONGEST_BASE_CASE = 3


def loop_tail_recursion(graph: FlowGraph, may_accumulate: bool) -> bool:
    """Turn self tail calls into a loop, and say whether there were any.
    With `may_accumulate`, a call whose result only goes into an associative operation counts too, and the
    loop keeps an accumulator. Needs SSA form. Adds an entry block, and makes the old one the loop's header.

        b0(n): ...; t9 = call &f, t8; t10 = add t9, n; return t10
        b0(n, total): ...; t11 = add total, n; jump -> b0(t8, t11)
    """
    if graph.frame_size:  # an argument might point into the frame
        return False
    found = [(block, *tail) for block in graph.blocks if (tail := _tail_call(graph, block))]
    opcode = next((last.opcode for _, _, last in found if last and may_accumulate), None)
    tails = [(block, call, last) for block, call, last in found if last is None or last.opcode == opcode]
    if not tails:
        return False
    top = graph.blocks[0]
    parameters = [graph.new_temp() for _ in top.parameters]
    entry = FlowEdge(top, [*parameters, *([Const(IDENTITY[opcode])] if opcode else [])])
    graph.blocks.insert(0, FlowBlock(parameters, [jump(graph.function.position)], [entry]))
    accumulator = graph.new_temp()
    top.parameters += [accumulator] if opcode else []

    def accumulated(block: FlowBlock, value: Operand) -> Operand:
        assert opcode
        block.code.insert(
            -1, Instruction(opcode, [graph.new_temp()], [accumulator, value], block.last.position)
        )
        return block.code[-2].results[0]

    for block, call, last in tails:
        block.code = [*(instr for instr in block.code[:-1] if instr not in (call, last)), jump(call.position)]
        so_far: list[Operand] = [accumulator] if opcode else []
        if last:
            other_operand = last.args[1] if last.args[0] in call.results else last.args[0]
            so_far = [accumulated(block, other_operand)]
        block.edges = [FlowEdge(top, [*call.args[1:], *so_far])]
    remove_unreachable(graph)
    for block in graph.blocks:
        if opcode and block.last.opcode == "return":
            block.last.args = [accumulated(block, block.last.args[0])]
    return True


def _tail_call(graph: FlowGraph, block: FlowBlock) -> tuple[Instruction, Instruction | None] | None:
    """Find a self call that ends a block, and the one operation on its result, if there is one."""
    index = next((n for n in range(len(block.code) - 2, -1, -1) if not block.code[n].is_pure), None)
    if index is None or (call := block.code[index]).opcode != "call" or call.callee is not graph.function:
        return None
    if len(call.args) - 1 != len(graph.blocks[0].parameters):  # as a `funcall` with no signature may have it
        return None
    returned, later = _returned_after(block), block.code[index + 1 : -1]
    consumers = [instr for instr in later if not set(instr.args).isdisjoint(call.results)]
    if returned == call.results and not consumers:
        return call, None
    match consumers:
        case [last] if last.opcode in IDENTITY and returned == last.results and len(set(last.args)) == 2:
            is_last = not any(last.results[0] in instr.args for instr in later)
            return (call, last) if is_last and len(call.results) == 1 else None
    return None


def _returned_after(block: FlowBlock) -> list[Operand] | None:
    """Return the values that are returned after `block`, if only jumps come between."""
    values: dict[Operand, Operand] = {}
    seen = set()
    while block.last.opcode == "jump" and len(block.edges[0].target.code) == 1 and block not in seen:
        seen.add(block)
        [edge] = block.edges
        block = edge.target
        values |= zip(block.parameters, [values.get(arg, arg) for arg in edge.args], strict=True)
    return [values.get(arg, arg) for arg in block.last.args] if block.last.opcode == "return" else None


def split_off_body(graph: FlowGraph) -> FlowGraph | None:
    """Partial inlining: move all but the base case to a new function, and return its graph.
    Needs SSA form. What is left in `graph` is small enough to inline into every caller.

        f(n): branch.lt n, 2 -> b1, b2;  b1: return n;  b2: ...
        f(n): branch.lt n, 2 -> b1, b2;  b1: return n;  b2: t9 = call &f-rest, n; return t9
    """
    function, entry = graph.function, graph.blocks[0]
    is_recursive = any(instr.callee is function for instr in graph.instructions())
    if not is_recursive or graph.frame_size or function.keeps_c_convention or entry.last.opcode != "branch":
        return None
    if len(entry.code) > _LONGEST_GUARD or any(instr.has_effect for instr in entry.code[:-1]):
        return None
    simple = [n for n, edge in enumerate(entry.edges) if _is_base_case(edge.target)]
    returns = [block.last for block in graph.blocks if block.last.opcode == "return"]
    if len(simple) != 1:
        return None
    body = copy_graph(graph)
    body.function = replace(function, name=f"{function.name}-rest", split_from=function.name)
    take_edge(body.blocks[0], body.blocks[0].edges[1 - simple[0]])
    remove_unreachable(body)
    results = [graph.new_temp() for _ in returns[0].args]
    call = Instruction(
        "call",
        results,
        [Const(0, body.function), *entry.parameters],
        entry.last.position,
        callee=body.function,
    )
    calling = FlowBlock([], [call, Instruction("return", [], [*results], call.position)])
    entry.edges[1 - simple[0]] = FlowEdge(calling)
    graph.blocks.append(calling)
    remove_unreachable(graph)
    return body


def _is_base_case(block: FlowBlock) -> bool:
    work = block.code[:-1]
    return (
        _returned_after(block) is not None
        and len(work) <= _LONGEST_BASE_CASE
        and all(x.opcode not in OPAQUE for x in work)
    )
