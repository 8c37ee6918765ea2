"""Value-range propagation: use each value's interval to decide tests, cheapen arithmetic and count loops.

Needs SSA form. Changes instructions and branches, and leaves moves for `simplify` to remove.

    t9 = and t8, 255; t10, t11 = div t9, 4
    t9 = and t8, 255; t10 = sar t9, 2; t11 = and t9, 3
"""

from lap.asm.conditions import MIRRORED, NEGATED
from lil_lisp.lisp.flow.analysis import definitions, remove_unreachable, use_counts
from lil_lisp.lisp.flow.graph import (
    ONES,
    ZERO,
    Const,
    FlowBlock,
    FlowEdge,
    FlowGraph,
    Instruction,
    Operand,
    number,
    users,
    word,
)
from lil_lisp.lisp.flow.loops import Inductions, Linear, Loop, find_loops
from lil_lisp.lisp.flow.operations import WORD_FORM, Opcode
from lil_lisp.lisp.flow.ranges import ANY, LEAST, Facts, Ranges, halves_without_carry, results_of
from lil_lisp.lisp.passes.jumps import take_edge
from pdp11.named_tuples import NamedTuple
from pdp11.words import signed

_UPWARD = {"lt": "le", "lo": "los"}
_DOWNWARD = {"gt": "ge", "hi": "his"}


def narrow(graph: FlowGraph) -> Ranges:
    """Narrow a function, and return the ranges, which still hold."""
    loops, dominance = find_loops(graph)
    ranges = Ranges(dominance)
    for loop in loops:
        if loop.preheader in ranges.at:
            _make_exits_exact(loop, ranges.at[loop.preheader])
    uses = use_counts(graph)
    definition_of = {value: instr for value, instr in definitions(graph).items() if uses[value] == 1}
    for block, facts in ranges.at.items():
        block.code[:-1] = [new for instr in block.code[:-1] for new in _narrowed(instr, facts)]
        for user in users(block):
            user.args = [
                word(interval[0]) if (interval := facts.intervals.get(x, ANY))[0] == interval[1] else x
                for x in user.args
            ]
        if block.last.opcode == "branch":
            _narrow_branch(block, facts)
            _compare_directly(block.last, definition_of, facts)
    remove_unreachable(graph)
    return ranges


def _narrowed(instr: Instruction, facts: Facts) -> list[Instruction]:
    """Return the instructions that replace one, given its operands' intervals."""

    def made(n: int, opcode: Opcode, *args: Operand) -> Instruction:
        return Instruction(opcode, [instr.results[n]], list(args), instr.position)

    if instr.opcode in ("add32", "sub32") and halves_without_carry(instr, facts):
        return [made(n, WORD_FORM[instr.opcode], *instr.args[n::2]) for n in range(2)]
    if not instr.is_pure or len(instr.args) > 2:
        return [instr]
    x, y = instr.args[0], instr.args[-1]
    (low, high), (least, greatest), known = facts.interval(x), facts.interval(y), number(y)
    match instr.opcode:
        case "sext" if low >= -128 and high <= 127:
            return [made(0, "move", x)]
        case "and" if known and low >= 0 and not ~known & ((1 << high.bit_length()) - 1):
            return [made(0, "move", x)]
        case "shr" if low >= 0 and known != 8:
            instr.opcode = "sar"
        case "div" | "udiv" if low >= 0 and known and known > 1 and known.bit_count() == 1 and least > 0:
            return [made(0, "sar", x, Const(known.bit_length() - 1)), made(1, "and", x, Const(known - 1))]
        case "div" | "udiv" if least >= 0 and (low >= 0 or (instr.opcode == "udiv" and least > 1)):
            instr.opcode, instr.cannot_overflow = "udiv", True
        case "div" if low > LEAST or not least <= -1 <= greatest:
            instr.cannot_overflow = True
    return [instr]


def _narrow_branch(block: FlowBlock, facts: Facts) -> None:
    branch = block.last
    left, right = branch.args
    if (taken := facts.decide(branch.condition, left, right)) is not None:
        take_edge(block, block.edges[0 if taken else 1])
    elif right == ZERO and facts.interval(left) == (0, 1) and (edge := _forwarded_boolean(block)):
        take_edge(block, edge)
    elif right == ZERO and branch.condition in ("gt", "le") and facts.interval(left)[0] >= 0:
        branch.condition = (
            "ne" if branch.condition == "gt" else "eq"
        )  # which any instruction's flags can tell


def _compare_directly(branch: Instruction, definition_of: dict[Operand, Instruction], facts: Facts) -> None:
    """Compare two values, and not their difference with zero, where the subtraction cannot overflow."""
    if branch.args[1:] == [ZERO] and branch.condition in ("lt", "le", "gt", "ge", "eq", "ne"):
        difference = definition_of.get(branch.args[0])
        if difference and difference.opcode == "sub" and results_of(difference, facts) != [ANY]:
            branch.args = [*difference.args]


def _forwarded_boolean(block: FlowBlock) -> FlowEdge | None:
    """Return an edge that passes a truth value on, if the block tests it only to pass 1 or 0."""
    true, false = block.edges[::-1] if block.last.condition == "eq" else block.edges
    pairs = list(zip(true.args, false.args, strict=False))
    if block.last.condition not in ("eq", "ne") or true.target is not false.target:
        return None
    if all(x == y or (x, y) == (Const(1), ZERO) for x, y in pairs):
        return FlowEdge(true.target, [x if x == y else block.last.args[0] for x, y in pairs])
    return None


class ExitTest(NamedTuple):
    """A loop continues while `counter`, an induction variable, stands in this relation to an invariant."""

    condition: str
    counter: Operand
    limit: Operand


def exit_test(block: FlowBlock, loop: Loop, inductions: Inductions) -> ExitTest | None:
    """Match a branch that leaves the loop by comparing an induction variable with an invariant."""
    staying = [target in loop.body for target in block.successors]
    if block.last.opcode != "branch" or staying[0] == staying[1]:
        return None
    condition = block.last.condition if staying[0] else NEGATED[block.last.condition]
    left, right = block.last.args
    for test in ExitTest(condition, left, right), ExitTest(MIRRORED[condition], right, left):
        variable = inductions.variable_of(test.counter)
        if variable and test.limit not in inductions.varying and not inductions.strides[variable].terms:
            return test if inductions.forms[test.counter].terms == ((variable, 1),) else None
    return None


def _make_exits_exact(loop: Loop, on_entry: Facts) -> None:
    """Test a counter that is sure to meet its limit for equality, which gives a trip count."""
    inductions = Inductions(loop)
    for block in loop.spine:
        if not (test := exit_test(block, loop, inductions)) or test.condition in ("eq", "ne"):
            continue
        condition, value, limit = test
        variable = inductions.variable_of(value)
        assert variable
        stride, lead = signed(inductions.strides[variable].offset), signed(inductions.forms[value].offset)
        first = loop.first_value(variable)
        end: Operand | None = _final_value(condition, Linear.of(first).plus(Linear((), lead)), stride, limit)
        if end is None and condition in (_UPWARD if stride == 1 else _DOWNWARD if stride == -1 else ()):
            # The first value that is tested must not be past the limit already.
            needed = condition if lead == stride else (_UPWARD | _DOWNWARD)[condition]
            if lead in (stride, 0) and on_entry.shows(needed, first, limit):
                end = limit
        if end is not None:
            block.last.args = [value, end]
            block.last.condition = "ne" if block.successors[0] in loop.body else "eq"


def _final_value(condition: str, first: Linear, stride: int, limit: Operand) -> Const | None:
    """Return the value at which a test of constants first fails, unless the counter would wrap."""
    if first.terms or (bound := number(limit)) is None or stride == 0:
        return None
    start, low = first.offset, 0
    if condition in ("lt", "le", "gt", "ge"):
        start, bound, low = signed(start), signed(bound), LEAST
    is_upward = condition in ("lt", "le", "lo", "los")
    if is_upward != (stride > 0):
        return None
    if condition in ("le", "ge", "los", "his"):
        bound += 1 if is_upward else -1
    end = start + stride * len(range(start, bound, stride))
    return word(end) if low <= end <= low + ONES else None
