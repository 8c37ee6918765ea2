"""Induction-variable selection: choose which groups of uses get variables of their own, by a cost model.

Every subset of a family's groups is tried, with and without a counter for the exit test. The unit of cost
is one instruction of one word. For speed, an instruction counts once for each time that it runs.
"""

from collections.abc import Iterator
from itertools import combinations
from math import inf

from lil_lisp.lisp.flow.analysis import ASSUMED_ITERATIONS
from lil_lisp.lisp.flow.graph import LOCALS, ONES, ZERO, Const, Instruction, Operand, Temp, number
from lil_lisp.lisp.flow.loops import Linear
from lil_lisp.lisp.flow.operations import OPAQUE
from lil_lisp.lisp.passes.induction_families import Family, Group, Use
from lil_lisp.options import Options
from pdp11.models import Feature
from pdp11.named_tuples import NamedTuple
from pdp11.words import signed

# Costs, in one-word instructions.
_DISPLACEMENT_FOR_SPEED = 0.7  # for size, any second or third word costs 1
_IMMEDIATE_FOR_SPEED = 1.4
_SOB_FOR_SPEED = 0.6  # more than a plain branch
_MULTIPLICATION = 9
_SPILL_FOR_SPEED = 2 * ASSUMED_ITERATIONS  # a value that gets no register
_SPILL_FOR_SIZE = 2
_FRAME_ADDRESS = 2  # copying an index and adding sp to it
_COPY_AND_ADD = 2  # deriving a value from a variable that differs from it by a constant
_NEW_VARIABLE = 0.1  # so that a tie leaves the loop as it is

# Register pressure, in registers.
_AVAILABLE_REGISTERS = 5  # which leaves one to work in
_LOST_TO_CALLS = 2
_LOST_TO_PAIRS = 1  # to an instruction with two results
_LOW_PRESSURE = 3  # up to which even an outer loop's variables are likely to get registers
_OUTER_LOOP_SPILLS = 2  # for each register that an outer loop takes from the loops inside it


class Selection(NamedTuple):
    cost: float
    groups: tuple[Group, ...]  # those that get variables of their own
    has_counter: bool
    more_registers: int  # than the loop needs now


def select_variables(family: Family, pressure: int, options: Options) -> Selection:
    """Return the cheapest selection. `pressure` is how many values now need a register throughout."""
    return min(_CostModel(family, pressure, options).selections(), key=lambda selection: selection.cost)


class _CostModel:
    def __init__(self, family: Family, pressure: int, options: Options) -> None:
        self.family, self.pressure = family, pressure
        self.for_size = options.level == "s"
        self.has_sob = options.cpu.has(Feature.EXTENDED)
        self.displacement = 1 if self.for_size else _DISPLACEMENT_FOR_SPEED
        self.immediate = 1 if self.for_size else _IMMEDIATE_FOR_SPEED
        self.sob = 0 if self.for_size else _SOB_FOR_SPEED
        self.spill = _SPILL_FOR_SIZE if self.for_size else _SPILL_FOR_SPEED
        self.expects_registers = family.loop.is_innermost or self.for_size or pressure <= _LOW_PRESSURE

        code = [instr for block in family.loop.blocks for instr in block.code]
        self.available = _AVAILABLE_REGISTERS
        if any(instr.opcode in OPAQUE for instr in code):
            self.available -= _LOST_TO_CALLS
        if any(len(instr.results) > 1 for instr in code):
            self.available -= _LOST_TO_PAIRS

        self.live_anyway = self.read_by_others(code)
        _, live = self.recomputation([use for use in family.rewritable + family.fixed if not use.form])
        self.registers_now = self.registers(live, has_counter=False)

    def read_by_others(self, code: list[Instruction]) -> set[Temp]:
        """Find the values that the loop reads whatever is selected."""
        family, inductions = self.family, self.family.inductions
        members = [each for each in inductions.forms if inductions.variable_of(each) == family.variable]
        replaceable: set[object] = {inductions.definition_of.get(each) for each in members}
        if family.test:
            replaceable.add(family.test.user)
        return {arg for instr in code if instr not in replaceable for arg in instr.reads()} - {
            family.variable
        }

    def selections(self) -> Iterator[Selection]:
        for has_counter in (False, True) if self.family.test else (False,):
            for groups in self.subsets(has_counter):
                yield self.evaluate(self.family.with_later_uses(groups), has_counter)

    def subsets(self, has_counter: bool) -> Iterator[tuple[Group, ...]]:
        """Yield no groups, then each choice of pointers, then each choice of shared indices."""
        replaced_test = self.family.test if has_counter else None
        pointers = self.family.groups(by_label=True, without=replaced_test)
        indices = self.family.groups(by_label=False, without=replaced_test)
        if [group.form for group in indices] == [group.form for group in pointers]:
            indices = []
        yield ()
        for groups in pointers, indices:
            for size in range(1, len(groups) + 1):
                yield from combinations(groups, size)

    def evaluate(self, groups: tuple[Group, ...], has_counter: bool) -> Selection:
        family = self.family
        rewritten = {id(use) for group in groups for use in group.uses}
        if has_counter:
            rewritten.add(id(family.test))
        remaining = [use for use in family.rewritable + family.fixed if id(use) not in rewritten]
        if any(use.form for use in remaining):  # its own variable has been eliminated
            return Selection(inf, groups, has_counter, -self.registers_now)
        cost, live = self.recomputation(remaining)
        cost += sum(map(self.variable_cost, groups))
        cost += self.counter_cost() if has_counter else self.test_cost()
        more_registers = self.registers(live, has_counter) + len(groups) - self.registers_now
        return Selection(cost + self.spills(more_registers) * self.spill, groups, has_counter, more_registers)

    # Registers.

    def registers(self, live: set[Operand], has_counter: bool) -> int:
        """Count the registers that the `live` values and the exit test add to the loop's."""
        test = self.family.test
        if has_counter:
            return len(live - self.live_anyway) + 1
        if test:
            live = live | {arg for arg in test.user.args if type(arg) is Temp and arg != test.value}
        return len(live - self.live_anyway)

    def spills(self, more_registers: int) -> int:
        if self.family.loop.is_innermost:
            return max(0, self.pressure + more_registers - self.available)
        return _OUTER_LOOP_SPILLS * more_registers

    # Instructions.

    def weight(self, frequency: float = 1) -> float:
        """Return how many times an instruction counts, given how often it runs in one iteration."""
        return 1 if self.for_size else max(1, frequency * ASSUMED_ITERATIONS)

    def counter_cost(self) -> float:
        """Cost a counter: its setup, and a DEC, unless SOB does that along with the branch."""
        setup = self.setup_cost(self.family.trip_count or Linear())
        return setup + self.weight() * (self.sob if self.has_sob and self.expects_registers else 1)

    def test_cost(self) -> float:
        """Cost the exit test as it stands."""
        test = self.family.test
        if test is None:
            return 0
        limit = test.user.args[1 - test.index]
        if limit != ZERO:
            return self.weight() * (1 + self.immediate if isinstance(limit, Const) else 1)
        if self.family.stride.offset == ONES and self.has_sob:
            return self.weight() * (self.sob - 1)  # SOB saves the decrement, which has been counted
        return 0

    def recomputation(self, uses: list[Use]) -> tuple[float, set[Operand]]:
        """Cost computing `uses` from the basic variable, and find the values that this keeps live."""
        family, definition_of = self.family, self.family.inductions.definition_of
        if not uses:
            return 0, set()
        cost = self.weight() * self.increment_cost(family.stride) + self.setup_cost(family.first)
        frequencies: dict[Temp, float] = {}  # of each intermediate value
        live: set[Operand] = {family.variable}
        for use in uses:
            frequency = family.frequency(use)
            if use.is_address:
                cost += self.weight(frequency) * self.displacement_cost(use.user.args[1])
            worklist = [use.value]
            while worklist:
                value = worklist.pop()
                if value not in definition_of:
                    live.add(value)
                elif frequencies.get(value, -1) < frequency:
                    frequencies[value] = frequency
                    worklist += definition_of[value].reads()
        incremented = Linear.of(family.variable).plus(family.stride)
        for value, frequency in frequencies.items():
            if family.inductions.forms[value] != incremented:
                cost += self.weight(frequency) * self.instruction_cost(
                    definition_of[value], live, incremented
                )
        return cost, live

    def instruction_cost(self, instr: Instruction, live: set[Operand], incremented: Linear) -> float:
        cost: float = 1
        if all(arg in live or arg in incremented or isinstance(arg, Const) for arg in instr.args):
            cost += 1  # no operand can be overwritten, so one is copied first
        known = number(instr.args[-1])
        if instr.opcode in ("mul", "shl") and known and not self.for_size:  # by shifts and additions
            places = known if instr.opcode == "shl" else known.bit_length() + known.bit_count() - 2
            return cost + min(places - 1, _MULTIPLICATION)
        if isinstance(instr.args[-1], Const) and known not in (1, ONES):
            cost += self.immediate
        return cost

    def displacement_cost(self, displacement: Operand) -> float:
        if displacement == ZERO:
            return 0
        if isinstance(displacement, Const) and displacement.label is LOCALS:
            return self.displacement + _FRAME_ADDRESS
        return self.displacement

    def variable_cost(self, group: Group) -> float:
        """Cost a group's own variable: its increment, the uses that differ from it, and its setup."""
        family = self.family
        stride = Linear().plus(family.stride, group.form.factor(family.variable))
        autoincrements = group.increment_before is not None and self.expects_registers
        cost = 0 if autoincrements else self.weight() * self.increment_cost(stride)
        if stride.terms:
            cost += self.setup_cost(stride)
        for use in group.uses:
            difference = family.form_of(use).plus(group.form, -1)
            if autoincrements:
                is_exact = difference in (Linear(), stride)
            else:
                is_exact = difference == (stride if use is family.test else Linear())
            if not is_exact:
                cost += self.weight(family.frequency(use)) * self.adjustment_cost(use, difference)
        return cost + self.setup_cost(group.form.with_value(family.variable, family.first)) + _NEW_VARIABLE

    def adjustment_cost(self, use: Use, difference: Linear) -> float:
        if use.is_address:
            return self.displacement
        return _COPY_AND_ADD if self.family.frequency(use) else self.setup_cost(difference)

    def increment_cost(self, stride: Linear) -> float:
        needs_immediate = not stride.terms and abs(signed(stride.offset)) != 1
        return 1 + self.immediate if needs_immediate else 1

    def setup_cost(self, form: Linear) -> float:
        """Cost evaluating a linear form once, outside the loop."""
        factors = [factor for term, factor in form.terms if isinstance(term, Temp)]
        multiplications = [factor for factor in factors if abs(signed(factor)) != 1]
        cost: float = len(factors) + len(multiplications)
        if len(factors) < len(form.terms) or form.offset != 0:
            cost += 1 + self.immediate
        return max(1, cost)
