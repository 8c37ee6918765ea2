"""Find a graph's natural loops, give them preheaders, and recognise their induction variables."""

from lil_lisp.lisp.flow.analysis import Dominance, dominance_of, has_loop
from lil_lisp.lisp.flow.graph import (
    ONES,
    Const,
    FlowBlock,
    FlowEdge,
    FlowGraph,
    Instruction,
    Operand,
    Temp,
    jump,
    number,
)
from pdp11.named_tuples import NamedTuple
from pdp11.records import record


class Linear(NamedTuple):
    """A sum of multiples of Temps and labels, and an offset, all modulo 2 to the 16th."""

    terms: tuple[tuple[Operand, int], ...] = ()
    offset: int = 0

    @staticmethod
    def of(operand: Operand) -> "Linear":
        if isinstance(operand, Temp):
            return Linear(((operand, 1),))
        return Linear(() if operand.label is None else ((Const(0, operand.label), 1),), operand.value)

    def plus(self, other: "Linear", times: int = 1) -> "Linear":
        if not other.terms:
            return Linear(self.terms, (self.offset + other.offset * times) & ONES)
        factors = dict(self.terms)
        for term, factor in other.terms:
            factors[term] = (factors.get(term, 0) + factor * times) & ONES
        terms = [pair for pair in factors.items() if pair[1]]
        if len(terms) > 1:
            terms.sort(key=lambda pair: repr(pair[0]))
        return Linear(tuple(terms), (self.offset + other.offset * times) & ONES)

    def factor(self, term: Operand) -> int:
        return next((factor for each, factor in self.terms if each == term), 0)

    def with_value(self, term: Operand, value: "Linear") -> "Linear":
        """Substitute `value` for `term`."""
        return self.plus(value.plus(Linear.of(term), -1), self.factor(term))


@record(eq=False)
class Loop:
    header: FlowBlock
    preheader: FlowBlock  # which only jumps to the header, and is the one way in
    blocks: list[FlowBlock]  # each after those that dominate it
    body: set[FlowBlock]
    spine: list[FlowBlock]  # those that run exactly once in each full iteration, in order
    is_innermost: bool

    @property
    def back_edges(self) -> list[FlowEdge]:
        return [edge for block in self.blocks for edge in block.edges if edge.target is self.header]

    def first_value(self, parameter: Temp) -> Operand:
        return self.preheader.edges[0].args[self.header.parameters.index(parameter)]

    def own_temps(self) -> set[Temp]:
        own = {temp for block in self.blocks for temp in block.parameters}
        return own | {temp for block in self.blocks for instr in block.code for temp in instr.results}


def find_loops(graph: FlowGraph) -> tuple[list[Loop], Dominance[Instruction]]:
    """Find the reducible loops, outer ones first, and add missing preheaders. Needs SSA form."""
    dominance = dominance_of(graph)
    if not has_loop(graph):
        return [], dominance
    if _add_preheaders(graph, dominance):
        dominance = dominance_of(graph)
    bodies = dominance.loops
    innermost = {block: header for header, body in bodies.items() for block in body}
    rank = {block: n for n, block in enumerate(dominance.order)}
    loops = []
    for header, body in bodies.items():
        blocks, latches = sorted(body, key=rank.__getitem__), dominance.latches(header)
        [preheader] = [source for source, _ in dominance.incoming[header] if source not in body]
        own = [block for block in blocks if innermost[block] is header]
        spine = [block for block in own if all(dominance.dominates(block, latch) for latch in latches)]
        # A `go` can make a cycle that has no header, and a block in one may run many times an iteration.
        goes_back_to = {x for block in blocks for x in block.successors if rank[x] <= rank[block]}
        if all(block in bodies for block in goes_back_to & body):
            loops.append(Loop(header, preheader, blocks, body, spine, len(own) == len(blocks)))
    return loops, dominance


def _add_preheaders(graph: FlowGraph, dominance: Dominance[Instruction]) -> bool:
    added: dict[FlowBlock, FlowBlock] = {}
    for header in dominance.order:
        entries = [(x, edge) for x, edge in dominance.incoming[header] if not dominance.dominates(header, x)]
        is_header = len(entries) < len(dominance.incoming[header])
        if is_header and (len(entries) > 1 or entries[0][0].last.opcode != "jump"):
            parameters = [graph.new_temp() for _ in header.parameters] if len(entries) > 1 else []
            onward = FlowEdge(header, [*parameters] if len(entries) > 1 else entries[0][1].args)
            added[header] = FlowBlock(parameters, [jump(header.code[0].position)], [onward])
            for _, edge in entries:
                edge.target, edge.args = added[header], edge.args if parameters else []
    graph.blocks = [each for block in graph.blocks for each in (added.get(block), block) if each]
    return bool(added)


class Inductions:
    """A loop's induction variables.
    `strides` has the basic ones: the header's parameters that change by the same amount in every iteration.
    `forms` has each value that is linear in one of the header's parameters and in loop invariants.
    """

    def __init__(self, loop: Loop) -> None:
        self.varying = loop.own_temps()
        self.forms: dict[Operand, Linear] = {each: Linear.of(each) for each in loop.header.parameters}
        self.definition_of: dict[Operand, Instruction] = {}
        for block in loop.blocks:
            for instr in block.code:
                if instr.opcode in ("add", "sub", "shl", "mul", "neg") and (form := self._form_of(instr)):
                    self.forms[instr.results[0]], self.definition_of[instr.results[0]] = form, instr
        self.strides: dict[Temp, Linear] = {}
        edges = loop.back_edges
        for n, parameter in enumerate(loop.header.parameters):
            passed = {self.forms.get(edge.args[n]) for edge in edges}
            if len(passed) == 1 and (form := passed.pop()) and form.factor(parameter) == 1:
                self.strides[parameter] = form.plus(Linear.of(parameter), -1)

    def variable_of(self, operand: Operand) -> Temp | None:
        """Return the basic induction variable from which a value is derived."""
        terms = self.forms[operand].terms if operand in self.forms else ()
        return next((term for term, _ in terms if isinstance(term, Temp) and term in self.strides), None)

    def _form_of(self, instr: Instruction) -> Linear | None:
        if any(arg in self.varying and arg not in self.forms for arg in instr.args):
            return None
        first, *rest = (self.forms.get(arg) or Linear.of(arg) for arg in instr.args)
        if instr.opcode in ("add", "sub"):
            form = first.plus(rest[0], 1 if instr.opcode == "add" else -1)
        elif (factor := -1 if instr.opcode == "neg" else number(instr.args[1])) is not None:
            form = Linear().plus(first, 1 << factor if instr.opcode == "shl" else factor)
        else:
            return None
        return form if sum(term in self.varying for term, _ in form.terms) == 1 else None
