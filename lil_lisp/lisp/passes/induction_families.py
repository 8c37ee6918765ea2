"""Group the uses of a loop's induction variables into candidates for `induction_selection`."""

from collections import defaultdict
from collections.abc import Mapping

from lil_lisp.lisp.flow.graph import (
    ONES,
    Edge,
    FlowBlock,
    FlowEdge,
    Instruction,
    Operand,
    Temp,
)
from lil_lisp.lisp.flow.loops import Inductions, Linear, Loop
from lil_lisp.lisp.flow.operations import ACCESS_WIDTH
from lil_lisp.lisp.passes.narrowing import exit_test
from pdp11.named_tuples import NamedTuple
from pdp11.records import record, replace
from pdp11.words import signed

_MOST_GROUPS = 4  # since every subset of them is costed
_CONDITIONAL_FREQUENCY = 0.5  # of a block that not every iteration runs


class Use(NamedTuple):
    """One operand that is an induction variable: number `index` of `user`."""

    block: FlowBlock
    user: Instruction | FlowEdge
    index: int  # type: ignore[assignment]
    value: Temp
    form: Linear | None = None  # if it is derived from another family than its own

    @property
    def is_address(self) -> bool:
        return isinstance(self.user, Instruction) and self.user.opcode in ACCESS_WIDTH and self.index == 0

    @property
    def width(self) -> int:
        return ACCESS_WIDTH.get(self.user.opcode, 2) if isinstance(self.user, Instruction) else 2


@record
class Group:
    """Uses that differ by constants, and so can share a variable, which is `form` as an iteration begins."""

    uses: list[Use]
    form: Linear
    block: FlowBlock  # where it is incremented
    increment_before: Instruction | None = None  # the access that can increment it, if any


class Family:
    """A basic induction variable, and the uses of it and of all that is derived from it."""

    def __init__(
        self,
        variable: Temp,
        loop: Loop,
        inductions: Inductions,
        uses: Mapping[Operand, list[Use]],
        loop_of: Mapping[FlowBlock, Loop],
    ) -> None:
        self.variable, self.loop, self.inductions = variable, loop, inductions
        self.stride, self.first = inductions.strides[variable], Linear.of(loop.first_value(variable))
        self.spine = set(loop.spine)
        self.rewritable: list[Use] = []  # in this loop, or after it
        self.fixed: list[Use] = []  # in some other loop, where recomputing it would be costly
        members = [each for each in inductions.forms if inductions.variable_of(each) == variable]
        own_definitions = {inductions.definition_of[each] for each in members if each != variable}
        own_place = loop.header.parameters.index(variable)
        for use in (use for member in members for use in uses[member]):
            args, other = use.user.args, loop_of.get(use.block)
            is_stale = use.index >= len(args) or args[use.index] != use.value
            is_back_edge_value = (
                isinstance(use.user, Edge) and use.user.target is loop.header and use.index == own_place
            )
            if not (is_stale or is_back_edge_value or use.user in own_definitions):
                is_fixed = other is not None and loop.header not in other.body
                (self.fixed if is_fixed else self.rewritable).append(use)
        self.order: dict[object, int] = {
            x: n for n, x in enumerate(x for block in loop.blocks for x in block.code)
        }
        self.test, self.trip_count = self._counted_exit()

    @property
    def has_unit_stride(self) -> bool:
        return self.stride in (Linear((), 1), Linear((), ONES))

    @property
    def can_be_reference(self) -> bool:
        """Say whether a variable with a stride of one is sure to remain, from which to derive others."""
        uses = [use for use in self.rewritable if use is not self.test and self.frequency(use)]
        return self.has_unit_stride and any(self.form_of(use).factor(self.variable) == 1 for use in uses)

    @property
    def is_unused_in_loop(self) -> bool:
        """Say whether the variable is used only after the loop."""
        return not (self.stride.terms or self.fixed or any(self.frequency(use) for use in self.rewritable))

    def frequency(self, use: Use) -> float:
        """Estimate how often a use runs in one iteration."""
        edge = use.user
        if use.block not in self.loop.body or (isinstance(edge, Edge) and edge.target not in self.loop.body):
            return 0
        return 1 if use.block in self.spine else _CONDITIONAL_FREQUENCY

    def form_of(self, use: Use) -> Linear:
        form = use.form or self.inductions.forms[use.value]
        return form.plus(Linear.of(use.user.args[1])) if use.is_address else form

    def _counted_exit(self) -> tuple[Use | None, Linear | None]:
        """Find an exit test that a counter could replace, and the loop's trip count."""
        for use in reversed(self.rewritable):
            if use.block not in self.spine or use.user is not use.block.last:
                continue
            test, stride = exit_test(use.block, self.loop, self.inductions), signed(self.stride.offset)
            if not test or test.condition != "ne" or test.counter != use.value or stride == 0:
                continue
            distance = Linear.of(test.limit).plus(self.form_of(use).with_value(self.variable, self.first), -1)
            if self.has_unit_stride:
                return use, Linear((), 1).plus(distance, stride)
            count, rest = divmod(distance.offset * (1 if stride > 0 else -1) & ONES, abs(stride))
            if not (distance.terms or rest):
                return use, Linear((), count + 1)
        return None, None

    def groups(self, by_label: bool, without: Use | None) -> list[Group]:
        """Group the uses in the loop: `by_label` for a pointer to each array, or else to share an index."""
        alike: defaultdict[Linear, list[Use]] = defaultdict(list)
        for use in self.rewritable:
            if use is not without and self.frequency(use):
                form = self.form_of(use) if by_label else self.inductions.forms[use.value]
                alike[Linear(form.terms)].append(use)
        groups = [self._group(base, uses) for base, uses in alike.items()]
        groups.sort(
            key=lambda group: (group.form.factor(self.variable) != 1, -sum(map(self.frequency, group.uses)))
        )
        return groups[:_MOST_GROUPS]

    def with_later_uses(self, groups: tuple[Group, ...]) -> tuple[Group, ...]:
        """Add each use after the loop to the first group of whose variable it is a multiple."""
        later = [use for use in self.rewritable if not self.frequency(use)]
        served = []
        for group in groups:
            scale = signed(group.form.factor(self.variable))
            taken = [use for use in later if signed(self.form_of(use).factor(self.variable)) % scale == 0]
            later = [use for use in later if use not in taken]
            served.append(replace(group, uses=group.uses + taken))
        return tuple(served)

    def _group(self, base: Linear, uses: list[Use]) -> Group:
        """Make a group, and place its increment at the access that leaves the fewest displacements."""
        stride = Linear().plus(self.stride, base.factor(self.variable))
        uses = sorted(uses, key=lambda use: self.order.get(use.user, len(self.order)))
        offsets = [self.form_of(use).offset for use in uses]
        best, fewest = Group(uses, base._replace(offset=offsets[0]), self.loop.spine[-1]), len(uses)
        for n, use in enumerate(uses):
            strides_by_width = use.is_address and not stride.terms and use.width == abs(signed(stride.offset))
            if not (strides_by_width and use.block in self.spine and self.form_of(use).terms == base.terms):
                continue
            before = offsets[n]
            if signed(stride.offset) < 0:  # an autodecrement comes before its access
                before = (before + use.width) & ONES
            after = (before + stride.offset) & ONES
            displacements = sum(x != before for x in offsets[:n]) + sum(x != after for x in offsets[n + 1 :])
            if displacements < fewest:
                # A load and a store of one place may become one instruction, so the increment precedes both.
                first = next(
                    x
                    for x, at in zip(uses, offsets, strict=True)
                    if at == offsets[n] and x.block is use.block
                )
                anchor = first.user if isinstance(first.user, Instruction) else None
                best, fewest = Group(uses, base._replace(offset=before), use.block, anchor), displacements
        return best
