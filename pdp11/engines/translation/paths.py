"""Symbolic execution: runs instructions on expressions, and records the statements of a region."""

from __future__ import annotations

from collections.abc import Iterator
from copy import copy
from itertools import count
from typing import NoReturn

from pdp11.datapath import (
    D_SPACE,
    I_SPACE,
    MODE,
    PC,
    PRIORITY,
    REGISTER_SET,
    TRACE,
    WORD,
    Datapath,
    Size,
    Trap,
)
from pdp11.decoder import Decoded
from pdp11.engines.translation.profile import Profile
from pdp11.engines.translation.regions import (
    ENTRY,
    MAX_REGION_LENGTH,
    STACK_LIMIT,
    Guard,
    If,
    Leave,
    Let,
    Load,
    Repeat,
    State,
    Statement,
    Store,
)
from pdp11.engines.translation.simplifier import as_offset, possible_bits, simplify
from pdp11.processor import Processor
from pdp11.records import field, record
from pdp11.semantics import enter_handler, execute, read_vector
from pdp11.values import Operation, Value, Variable, equal

_COSTLY = {"*", "quotient", "choose", "flag"}
_LIKELY_DEVICE = 0o170000  # under memory management, a constant address from here up is taken for one


class Untranslatable(Exception):
    """The instruction must be left to the interpreter."""


@record
class RegionContext:
    """The state that all the paths of one region share."""

    processor: Processor
    profile: Profile
    offset: int = 0  # from the code's virtual addresses to its physical ones
    words: dict[int, int] = field(default_factory=dict)  # those taken to be constant, by address
    _numbers: Iterator[int] = field(default_factory=count)

    def new_variable(self, bits: int) -> Variable:
        return Variable(f"t{next(self._numbers)}", bits)

    def check_memory(self, address: int, size: Size) -> None:
        end = _LIKELY_DEVICE if self.processor.is_mapped else self.processor.memory.size
        if address >= end or address % size.bytes:
            raise Untranslatable

    def constant_word(self, address: int) -> int:
        """Read a word of code, and record that the region depends on its value."""
        memory = self.processor.memory
        if address & 1 or not 0 <= address + self.offset < memory.size:
            raise Untranslatable
        word = self.words[address] = memory.read_code(address + self.offset)
        return word


class Path(Datapath[Value]):
    """The symbolic state along one path through a region."""

    _carry: Value
    _fuel: Value
    _last: Value
    _nzv: Value
    _packed_flags: tuple[Value, ...]  # N, Z and V as they were when `_nzv` was made

    def __init__(self, context: RegionContext, head: int) -> None:
        self.model = context.processor.model
        self.body: list[Statement] = []  # where the next statement goes
        self.calls: tuple[int, ...] = ()  # the return addresses of the calls that it is inside
        self.visited: set[tuple[int, tuple[int, ...]]] = set()  # each instruction, with its `calls`
        self._context = context
        self._computed: dict[Value, Variable] = {}
        self._stores: list[Store] = []
        self._set_state(ENTRY._replace(pc=head))
        self._before = self._state()

    @property
    def pc(self) -> Value:
        return self.registers[PC]

    @property
    def c(self) -> Value:
        # Computed once it is read, or a run of ADCs would pile up one vast expression.
        self._carry = self._variable_for(self._carry)
        return self._carry

    @c.setter
    def c(self, value: Value) -> None:
        self._carry = value

    def run(self, instruction: Decoded | None) -> None:
        """Add one instruction, or raise `Untranslatable` and stay at its start."""
        self._before = self._state()
        saved = list(self.registers), self.n, self.z, self.v, self._carry, self.status
        self._stores = []
        self.registers[PC] = (self.pc + 2) & WORD.mask
        try:
            execute(self, instruction)
        except Untranslatable:
            self.registers, self.n, self.z, self.v, self._carry, self.status = saved
            raise
        self.body += self._stores  # last, so that a side exit leaves nothing half done
        self._fuel = simplify(self._fuel - 1)
        if self._context.processor.is_mapped:
            self._last = self._before.pc
        self.registers[PC] = simplify(self.pc)
        for number, value in enumerate(self.registers[:PC]):
            if value is not self._before[number]:
                # A register plus a constant stays a sum, so that successive increments fold together.
                value = simplify(value)
                offset = as_offset(value)
                lazy = offset and isinstance(offset[0], Variable)
                self.registers[number] = value if lazy else self._variable_for(value)

    def word_at_pc(self) -> Value:
        self._before = self._state()
        return self.load_code(self.pc)

    # Forks, joins and ends

    def fork(self, condition: Value) -> Path:
        """Split off the path on which `condition` holds. This one goes on as the other."""
        branch = If(self._prepare(condition), [], [])
        self.body.append(branch)
        other = copy(self)
        other.registers, other.visited = list(self.registers), set(self.visited)
        other._computed = dict(self._computed)
        other.body, self.body = branch.then, branch.otherwise
        return other

    @staticmethod
    def join(paths: list[Path], body: list[Statement]) -> Path:
        """Merge paths that have reached the same address into one, which continues in `body`."""
        first, *others = paths
        if others:
            slots = zip(ENTRY, *(path._state() for path in paths), strict=True)
            first._set_state(State(*(first._merge(entry, paths, values) for entry, *values in slots)))
        for other in others:
            first.visited |= other.visited
            first._computed = {
                key: name for key, name in first._computed.items() if other._computed.get(key) is name
            }
        first.body = body
        return first

    def leave(self) -> None:
        self.body.append(Leave(self._prepared_state()))

    def repeat(self) -> None:
        """End the path by looping back to the head, if there is fuel for another iteration."""
        state = self._prepared_state()
        self.body += [Guard(state.fuel < MAX_REGION_LENGTH, state), Repeat(state)]

    def side_exit(self) -> None:
        self.body.append(Guard(True, self._state()))

    def _merge(self, entry: Value, paths: list[Path], values: list[Value]) -> Value:
        """Return one value for a slot at a join. If the paths disagree, each assigns a new variable, as for a
        phi.
        """
        if all(value == values[0] for value in values):
            return values[0]
        variable = self._context.new_variable(possible_bits(entry))
        for path, value in zip(paths, values, strict=True):
            path.body.append(Let(variable, path._prepare(value)))
        return variable

    # The state, and the variables that it is made of

    def _state(self) -> State:
        flags = self.n, self.z, self.v
        if any(flag is not packed for flag, packed in zip(flags, self._packed_flags, strict=True)):
            self._nzv, self._packed_flags = Operation("pack", flags), flags
        return State._make(
            [*self.registers, self._nzv, self._carry, self.status, ENTRY.pending, self._last, self._fuel]
        )

    def _set_state(self, state: State) -> None:
        self.registers, self._last = list(state[: PC + 1]), state.last
        self._nzv, self._carry, self.status, self._fuel = state.nzv, state.c, state.status, state.fuel
        if isinstance(state.nzv, Operation):
            self._packed_flags = state.nzv.operands
        else:
            self._packed_flags = tuple(Operation("flag", (state.nzv, index)) for index in range(3))
        self.n, self.z, self.v = self._packed_flags

    def _prepared_state(self) -> State:
        return State._make(map(self._prepare, self._state()))

    def _prepare(self, value: Value) -> Value:
        """Simplify `value`, and reuse any subexpressions that have been computed already."""
        return self._share(simplify(value))

    def _share(self, value: Value, named: bool = False) -> Value:
        """Eliminate common subexpressions by value numbering. Only the costly ones get a variable."""
        if not isinstance(value, Operation) or value.operator == "pack":
            return value
        if value in self._computed:
            return self._computed[value]
        shared = Operation(value.operator, tuple(map(self._share, value.operands)))
        if not (named or value.operator in _COSTLY or as_offset(value)):
            return shared
        variable = self._computed[value] = self._context.new_variable(possible_bits(value))
        self.body.append(Let(variable, shared))
        return variable

    def _variable_for(self, value: Value) -> Value:
        """Prepare `value`, and reduce it to a constant or a variable."""
        return self._share(simplify(value), named=True)

    # The datapath

    def fetch(self) -> Value:
        word = self.load_code(self.pc)
        self.registers[PC] = (self.pc + 2) & WORD.mask
        return word

    def load_code(self, address: Value) -> Value:
        assert isinstance(address, int)
        if address in self._context.profile.patched:
            return self.load(address, WORD, I_SPACE)
        return self._context.constant_word(address)

    def load(self, address: Value, size: Size, space: int = D_SPACE) -> Value:
        variable = self._context.new_variable(size.mask)
        self.body.append(Load(variable, self._address(address, size), size, self._before, space))
        return variable

    def store(self, address: Value, size: Size, value: Value) -> None:
        self._stores.append(Store(self._address(address, size), size, self._prepare(value), self._before))

    def store_code(self, address: Value, size: Size, value: Value) -> None:
        self._require_flat_memory()
        self.store(address, size, value)

    def load_from(self, mode: Value, space: Value, address: Value, is_target: bool = False) -> Value:
        self._require_flat_memory()
        if space != D_SPACE:
            raise Untranslatable
        return self.load(address, WORD)

    def _require_flat_memory(self) -> None:
        if self._context.processor.is_mapped:
            raise Untranslatable

    def _address(self, address: Value, size: Size) -> Value:
        address = simplify(address)
        if isinstance(address, int):
            self._context.check_memory(address, size)
        elif size is WORD and address not in self._computed and (offset := as_offset(address)):
            return (self._variable_for(offset[0]) + offset[1]) & WORD.mask  # for an engine to fold in
        return self._variable_for(address)

    def _guard(self, failure: Value) -> None:
        failure = self._prepare(failure)
        if failure != 0:
            self.body.append(Guard(failure, self._before))

    def check_stack(self, address: Value) -> None:
        processor = self._context.processor
        if processor.is_mapped:
            self._guard(address < STACK_LIMIT)
        elif processor.stack_limit and not processor.kernel:
            self._guard(address < processor.stack_limit)

    def set_status(self, status: Value) -> None:
        self._require_flat_memory()
        old, self.status = self.status, self._variable_for(status)
        if self.model.mmu:
            self._guard((old ^ self.status) & (MODE | REGISTER_SET))
        self._guard((self.status & TRACE > 0) | (self.status & (PRIORITY | TRACE) < ENTRY.pending))

    def decide_trace(self, wanted: Value) -> None:
        """Do nothing: a region is never entered with the trace bit set, and exits if it becomes set."""

    def trap(self, trap: Trap) -> None:
        processor = self._context.processor
        if processor.kernel or trap.vector in processor.served:
            raise Untranslatable
        address, psw = read_vector(self, trap)
        self._guard(equal(address, 0))
        enter_handler(self, address, psw)

    def _refuse(self, *arguments: object, **options: object) -> NoReturn:
        raise Untranslatable

    halt = wait = reset = floating = can_call_supervisor = _refuse
    store_to = stack_pointer = set_stack_pointer = _refuse
