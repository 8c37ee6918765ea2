"""The translator's IR. A region is a single-entry, multiple-exit piece of code, as nested statements.

    body      = statement* [Leave | Repeat]
    statement = Let | Load | Store | Guard | If

Each variable is given its value once, except that the arms of an If may each give one to the same
variable. The machine's state is not updated as the body runs. Instead each way out says what the state
is there, so a flag that nobody looks at is never computed.

A region handles only the fast path. An access to anything but ordinary memory, a store into translated
code, or a Guard whose `failure` is true takes a *side exit*: the machine gets the statement's `before`
state, which is that at the start of its instruction, and the processor interprets that instruction.

Addresses are virtual. Under memory management a region is right wherever its code is loaded, so long as all
of it lies at one offset from its virtual address. It never changes the mode or the mapping.
"""

from collections.abc import Iterator
from typing import TypeAlias

from pdp11.datapath import D_SPACE, Size
from pdp11.mmu import BLOCK_SHIFT, PAGE_SHIFT
from pdp11.named_tuples import NamedTuple
from pdp11.records import record
from pdp11.values import Operation, Value, Variable

MAX_REGION_LENGTH = 240  # the most instructions in a region, and the fuel needed to enter or repeat one


class State(NamedTuple):
    """The machine's state at a point in a region. Each field is called a slot."""

    r0: Value
    r1: Value
    r2: Value
    r3: Value
    r4: Value
    r5: Value
    sp: Value
    pc: Value
    nzv: Value  # three flags, made by the operator "pack" and read by "flag", in any form an engine likes
    c: Value
    status: Value
    pending: Value  # the lowest status that masks every pending interrupt
    last: Value  # the address of the last instruction, if MMR2 may need it
    fuel: Value  # how many more instructions may run


ENTRY = State(
    *(Variable(name, {"c": 1, "nzv": -1, "fuel": -1}.get(name, 0o177777)) for name in State._fields)
)
STACK_LIMIT = Variable("stack_limit")  # the current mode's, under memory management


@record(frozen=True, slots=True)
class Let:
    variable: Variable
    value: Value


@record(frozen=True, slots=True)
class Load:
    variable: Variable
    address: Value
    size: Size
    before: State
    space: int = D_SPACE


@record(frozen=True, slots=True)
class Store:
    address: Value
    size: Size
    value: Value
    before: State


@record(frozen=True, slots=True)
class Guard:
    """Take a side exit to `before` if `failure` is true."""

    failure: Value
    before: State


@record(frozen=True, slots=True)
class If:
    condition: Value
    then: list["Statement"]
    otherwise: list["Statement"]


@record(frozen=True, slots=True)
class Leave:
    """Leave the region normally, in `state`."""

    state: State


@record(frozen=True, slots=True)
class Repeat:
    """Start the next iteration, with `state` as the new ENTRY."""

    state: State


Statement: TypeAlias = Let | Load | Store | Guard | If | Leave | Repeat


class Region:
    """A region's statements, with the results of liveness analysis."""

    def __init__(
        self, head: int, body: list[Statement], instructions: set[int], words: dict[int, int]
    ) -> None:
        self.head = head
        self.body = body
        self.instructions = instructions  # their addresses
        self.words = words  # all that were taken to be constant, by address
        repeats = [statement.state for statement in walk(body) if isinstance(statement, Repeat)]
        self.loops = bool(repeats)
        self._carried = {
            slot for state in repeats for slot, value in enumerate(state) if value is not ENTRY[slot]
        }
        self.live = self._find_live_variables()

    def outer_blocks(self) -> list[int]:
        """Return the blocks that must be mapped at the head's offset: the first and last in each page."""
        pages: dict[int, list[int]] = {}
        for address in self.words:
            pages.setdefault(address >> PAGE_SHIFT, []).append(address >> BLOCK_SHIFT)
        outer = {end(blocks) for blocks in pages.values() for end in (min, max)}
        return sorted(outer - {self.head >> BLOCK_SHIFT})

    def changes(self, state: State) -> list[tuple[int, Value]]:
        """Return the slots of `state` that may differ from their values on entry."""
        return [
            (slot, value)
            for slot, value in enumerate(state)
            if value is not ENTRY[slot] or slot in self._carried
        ]

    def carried(self, state: State) -> list[tuple[Variable, Value]]:
        """Return the loop-carried variables, each with its value for the next iteration."""
        return [
            (variable, value)
            for variable, value in zip(ENTRY, state, strict=True)
            if isinstance(variable, Variable) and variable.name in self.live and value is not variable
        ]

    def _find_live_variables(self) -> set[str]:
        """Find the variables that are used, by iterating to a fixed point."""
        self.live = live = set[str]()  # `_inputs` reads it as it grows
        visited = set[int]()

        def mark_live(value: Value) -> None:
            if isinstance(value, Variable):
                live.add(value.name)
            elif isinstance(value, Operation) and id(value) not in visited:
                visited.add(id(value))
                for operand in value.operands:
                    mark_live(operand)

        assignments: list[Let | Repeat] = []  # their inputs are live only if their results are
        for statement in walk(self.body):
            if isinstance(statement, Let | Repeat):
                assignments.append(statement)
            else:
                for value in self._inputs(statement):
                    mark_live(value)
        known = -1
        while known < len(live):
            known = len(live)
            for statement in reversed(assignments):
                for value in self._inputs(statement):
                    mark_live(value)
        return live

    def _inputs(self, statement: Statement) -> list[Value]:
        match statement:
            case Let(variable, value):
                return [value] if variable.name in self.live else []
            case Repeat(state):
                return [value for _, value in self.carried(state)]
            case If(condition):
                return [condition]
            case Load(_, operand, _, state) | Guard(operand, state):
                operands = [operand]
            case Store(address, _, value, state):
                operands = [address, value]
            case Leave(state):
                operands = []
        return operands + [value for _, value in self.changes(state)]


def walk(body: list[Statement]) -> Iterator[Statement]:
    """Yield every statement in order, including those inside an If."""
    for statement in body:
        yield statement
        if isinstance(statement, If):
            yield from walk(statement.then)
            yield from walk(statement.otherwise)
