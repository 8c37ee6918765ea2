"""Generates the source of a Python function from a region.

The function takes the fuel, and returns what is left of it. The names that it uses are these:

    state       the slots of a `State`, in a list
    memory      the words of memory
    readable    for each address, its index in `memory`; None if it is odd or absent, so that using it raises
    writable    the same, and None also where there is translated code

The two maps cover the address space twice, so that a register plus an offset needs no masking.
Under memory management they give each 64-byte block's offset in words instead, as `code` does for I space.
Then `index` halves an even address, and `unless_protected` gives None for the index of translated code.

N, Z and V are lazy flags: a tuple of the text of a lambda that would compute them, and its arguments.
"""

from pdp11.datapath import I_SPACE, PC, WORD, Size
from pdp11.engines.translation.regions import (
    Guard,
    If,
    Leave,
    Let,
    Load,
    Region,
    Repeat,
    State,
    Statement,
    Store,
)
from pdp11.engines.translation.simplifier import as_offset, possible_bits
from pdp11.mmu import BLOCK_SHIFT
from pdp11.records import record
from pdp11.values import Operation, Value, Variable

FUEL = State._fields.index("fuel")


@record(frozen=True)
class Source:
    text: str
    fallbacks: dict[int, State]  # for each line that can raise, the state at its side exit


def write_function(region: Region, is_mapped: bool) -> Source:
    writer = _Writer(region, is_mapped)
    writer.line(0, "def region(fuel):")
    if is_mapped:
        own = f"code[{region.head >> BLOCK_SHIFT}]"
        moved = "".join(f" or code[{block}] != {own}" for block in region.outer_blocks())
        writer.line(1, f"if state[{PC}] != {region.head}{moved}: return -fuel")
    for slot, name in enumerate(State._fields[:FUEL]):
        if name in region.live:
            writer.line(1, f"{name} = state[{slot}]")
    if region.loops:
        writer.line(1, "while True:")
    writer.body(1 + region.loops, region.body)
    return Source("\n".join(writer.lines), writer.fallbacks)


class _Writer:
    def __init__(self, region: Region, is_mapped: bool) -> None:
        self.region = region
        self.is_mapped = is_mapped
        self.lines: list[str] = []
        self.fallbacks: dict[int, State] = {}

    def line(self, depth: int, text: str, fallback: State | None = None) -> None:
        self.lines.append("  " * depth + text)
        if fallback:
            self.fallbacks[len(self.lines)] = fallback

    def body(self, depth: int, statements: list[Statement]) -> None:
        for statement in statements:
            self.statement(depth, statement)

    def statement(self, depth: int, statement: Statement) -> None:
        match statement:
            case Let(Variable(name), value):
                if name in self.region.live:
                    self.line(depth, f"{name} = {expression(value)}")
            case Load(Variable(name), address, size, before, space) if self.is_mapped:
                self.line(depth, f"{name} = {_mapped_load(address, size, space)}", before)
            case Store(address, size, value, before) if self.is_mapped:
                self.line(depth, _mapped_store(address, size, expression(value)), before)
            case Load(Variable(name), address, size, before):
                self.line(depth, f"{name} = {_load(address, size)}", before)
            case Store(address, size, value, before):
                self.line(depth, _store(address, size, expression(value)), before)
            case Guard(failure, before):
                self.line(depth, f"if {_truth(failure)}: raise SideExit", before)
            case If():
                self.branch(depth, statement)
            case Leave(state):
                for slot, value in self.region.changes(state):
                    if slot != FUEL:
                        self.line(depth, f"state[{slot}] = {expression(value)}")
                self.line(depth, f"return {expression(state.fuel)}")
            case Repeat(state):
                self.assign_together(depth, self.region.carried(state))
                self.line(depth, "continue")

    def branch(self, depth: int, branch: If, keyword: str = "if") -> None:
        self.line(depth, f"{keyword} {_truth(branch.condition)}:")
        self.suite(depth + 1, branch.then)
        match branch.otherwise:
            case [If() as only]:
                self.branch(depth, only, "elif")
            case [_, *_]:
                self.line(depth, "else:")
                self.suite(depth + 1, branch.otherwise)

    def suite(self, depth: int, statements: list[Statement]) -> None:
        start = len(self.lines)
        self.body(depth, statements)
        if len(self.lines) == start:
            self.line(depth, "pass")

    def assign_together(self, depth: int, pairs: list[tuple[Variable, Value]]) -> None:
        """Sequentialise a parallel assignment, which avoids building a tuple unless there is a cycle."""
        waiting = {variable: (value, _leaves(value, through_flags=True)) for variable, value in pairs}
        while waiting:
            free = [
                variable
                for variable in waiting
                if not any(
                    variable in needs for other, (_, needs) in waiting.items() if other is not variable
                )
            ]
            for group in [[variable] for variable in free] or [list(waiting)]:
                values = ", ".join(expression(waiting.pop(variable)[0]) for variable in group)
                self.line(depth, f"{', '.join(variable.name for variable in group)} = {values}")


# Memory


def _index(table: str, address: Value) -> str:
    offset = as_offset(address)
    return f"{table}[{expression(offset[0] + offset[1] if offset else address)}]"


def _load(address: Value, size: Size) -> str:
    if isinstance(address, int):
        word = f"memory[{address >> 1}]"
        return word if size is WORD else f"{word} >> 8" if address & 1 else f"{word} & 255"
    if size is WORD:
        return f"memory[{_index('readable', address)}]"
    at = expression(address)
    return f"memory[{at} >> 1] >> 8 if {at} & 1 else memory[{at} >> 1] & 255"


def _store(address: Value, size: Size, value: str) -> str:
    if size is WORD:
        return f"memory[{_index('writable', address)}] = {value}"
    at = expression(address)
    high, low = f"memory[i] & 255 | {value} << 8", f"memory[i] & 65280 | {value}"
    return f"i = writable[{at} & 65534]; memory[i] = {high} if {at} & 1 else {low}"


def _mapped_index(table: str, address: Value, size: Size) -> str:
    """Generate the index of a word of memory, leaving the address in `a`."""
    return f"{table}[(a := {expression(address)}) >> {BLOCK_SHIFT}] + " + (
        "index[a]" if size is WORD else "(a >> 1)"
    )


def _mapped_load(address: Value, size: Size, space: int) -> str:
    word = f"memory[{_mapped_index('code' if space == I_SPACE else 'readable', address, size)}]"
    return word if size is WORD else f"{word} >> 8 * (a & 1) & 255"


def _mapped_store(address: Value, size: Size, value: str) -> str:
    if size is not WORD:
        value = f"memory[i] & 255 | {value} << 8 if a & 1 else memory[i] & 65280 | {value}"
    return f"i = {_mapped_index('writable', address, size)}; memory[unless_protected(i, i)] = {value}"


# Expressions


def expression(value: Value) -> str:
    if isinstance(value, int):
        return str(int(value))
    if isinstance(value, Variable):
        return value.name
    assert isinstance(value, Operation)
    match value.operator, value.operands:
        case "&", (Operation("signed", (byte, 0o200)), 0o177777):
            return f"sign_extended[{expression(byte)}]"
        case "<" | "==", _:
            return f"(1 if {_truth(value)} else 0)"  # quicker than a bool, both to make and to use
        case "signed", (word, 0o100000):
            return f"signed_word[{expression(word)}]"
        case "signed", (operand, sign):
            return f"(({expression(operand)} ^ {sign}) - {sign})"
        case "choose", (condition, if_true, if_false):
            return f"({expression(if_true)} if {_truth(condition)} else {expression(if_false)})"
        case "quotient", (dividend, divisor):
            return f"quotient({expression(dividend)}, {expression(divisor)})"
        case "flag", (lazy_flags, index):
            return f"materialise({expression(lazy_flags)})[{index}]"
        case "pack", _:
            return _lazy_flags(value)
    left, right = value.operands
    return f"({expression(left)} {value.operator} {expression(right)})"


def _truth(value: Value) -> str:
    """Generate an expression that is used only as a condition."""
    match value:
        case Operation("<" | "==" as operator, (left, right)):
            return f"{expression(left)} {operator} {expression(right)}"
        case Operation("^", (operand, 1)) if possible_bits(operand) == 1:
            return f"not ({_truth(operand)})"
        case Operation("|", (left, right)):
            return f"({_truth(left)} or {_truth(right)})"
    return expression(value)


def _lazy_flags(pack: Operation) -> str:
    """Generate the tuple that stands for N, Z and V until they are needed."""
    # Earlier lazy flags are materialised now, or a loop would build an endless chain of them.
    parameters: dict[Value, Value] = {
        leaf: Variable(f"a{number}") for number, leaf in enumerate(_leaves(pack, through_flags=False))
    }
    names = ", ".join(map(expression, parameters.values()))
    flags = ", ".join(expression(_substitute(flag, parameters)) for flag in pack.operands)
    return f"('lambda {names}: ({flags})', {', '.join(map(expression, parameters))})"


def _leaves(value: Value, through_flags: bool) -> dict[Value, None]:
    """Return the variables in `value`, as an ordered set."""
    if isinstance(value, Operation) and (through_flags or value.operator != "flag"):
        return {leaf: None for operand in value.operands for leaf in _leaves(operand, through_flags)}
    return {} if isinstance(value, int) else {value: None}


def _substitute(value: Value, replacements: dict[Value, Value]) -> Value:
    if isinstance(value, Operation) and value.operator != "flag":
        return Operation(
            value.operator, tuple(_substitute(operand, replacements) for operand in value.operands)
        )
    return replacements.get(value, value)
