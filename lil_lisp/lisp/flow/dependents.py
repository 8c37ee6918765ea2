"""For the debugger: the forward slice of a value, which is all the instructions that depend on it.

The debugger may change a variable in optimised code only if its slice is as the source had it. Then nothing
was folded, shared, moved or decided on the strength of the old value.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection

from lap.asm.conditions import UNSIGNED
from lil_lisp.lisp.flow.graph import FlowGraph, Instruction, Operand, Temp
from lil_lisp.lisp.flow.operations import Opcode
from pdp11.named_tuples import NamedTuple
from pdp11.records import record

# With a constant operand, these are rewritten whatever the other operand is.
_EQUIVALENT: dict[Opcode, Opcode] = {"sub": "add", "shl": "mul"}


@record(eq=False)
class Origin:
    """Identifies an instruction of the unoptimised graph, in all that is made from it."""

    is_test: bool
    is_altered: bool = False  # it has been moved, or on some path left out


class Use(NamedTuple):
    origin: Origin | None
    operation: tuple[object, ...]
    direct_operands: int  # how many are the value itself, and not something computed from it


Slice = Counter[Use]


class Dependents:
    """The def-use chains of a graph in SSA form. `variables` are the Temps that moves assign to variables."""

    def __init__(
        self,
        graph: FlowGraph,
        origin_of: Callable[[Instruction], Origin | None],
        variables: Collection[Temp] = (),
    ) -> None:
        self.variables = variables
        self.copies: defaultdict[Operand, list[Temp]] = defaultdict(list)
        self.users: defaultdict[Operand, list[Instruction]] = defaultdict(list)
        self.origins: dict[Instruction, Origin | None] = {}
        self.slices: dict[Temp, Slice | None] = {}
        for block in graph.blocks:
            for edge in block.edges:
                for arg, parameter in zip(edge.args, edge.target.parameters, strict=True):
                    self.copies[arg].append(parameter)
            for instr in block.code:
                if instr.opcode == "move":
                    self.copies[instr.args[0]] += instr.results
                    continue
                kept = instr.copy([*instr.results], [*instr.args])
                self.origins[kept] = origin_of(instr)
                for arg in instr.reads():
                    self.users[arg].append(kept)

    def slice(self, value: Operand | None) -> Slice | None:
        """Return a value's slice. A constant has none, nor has a value that is copied to a variable."""
        if type(value) is not Temp:
            return None
        if value not in self.slices:
            copies = self._closure(value, through_arithmetic=False)
            is_shared = any(each in self.variables for each in copies - {value})
            self.slices[value] = None if is_shared else self._uses(value, copies)
        return self.slices[value]

    def _uses(self, value: Temp, copies: set[Temp]) -> Slice:
        found = Slice()
        for instr in {x for temp in self._closure(value, through_arithmetic=True) for x in self.users[temp]}:
            opcode = _EQUIVALENT.get(instr.opcode, instr.opcode)
            operation = opcode, instr.cannot_overflow, instr.condition in UNSIGNED.values()
            use = Use(self.origins[instr], operation, sum(arg in copies for arg in instr.reads()))
            found[use] = 1 if opcode == "return" else found[use] + 1  # each path gets a return of its own
        return found

    def _closure(self, value: Temp, through_arithmetic: bool) -> set[Temp]:
        found, worklist = set(), [value]
        while worklist:
            if (temp := worklist.pop()) not in found:
                found.add(temp)
                worklist += self.copies[temp]
                if through_arithmetic:
                    worklist += [x for instr in self.users[temp] if instr.is_pure for x in instr.results]
        return found


def is_intact(written: Slice | None, optimised: Slice | None) -> bool:
    if written is None or written != optimised:
        return False
    return all(use.origin and not use.origin.is_altered for use in written)
