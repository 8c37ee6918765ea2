"""The abstract machine state of the stack analysis: the stack's depth, and the few values that decide it."""

from __future__ import annotations

from pdp11.datapath import PC, SP, Operand
from pdp11.named_tuples import NamedTuple
from pdp11.records import record


@record(frozen=True)
class StackAddress:
    """A copy of sp, such as a frame pointer."""

    depth: int

    def plus(self, offset: int) -> StackAddress:
        return StackAddress(self.depth - offset)


@record(frozen=True)
class ReturnAddress:
    """What a JSR through r0 to r5 has left. With no address, it is the routine's own return address."""

    address: int | None

    def plus(self, offset: int) -> ReturnAddress | None:
        return None if self.address is None else ReturnAddress(self.address + offset)


class Slot(NamedTuple):
    """The word that sp points to when the stack has this depth."""

    depth: int


Value = StackAddress | ReturnAddress
Location = int | Slot  # a number is a register's
TO_CALLER = ReturnAddress(None)


@record
class State:
    """What is known before an instruction. `depth` counts the bytes pushed since the routine's entry."""

    depth: int
    values: dict[Location, Value]

    def copy(self) -> State:
        return State(self.depth, dict(self.values))

    @property
    def context(self) -> frozenset[tuple[Location, Value]]:
        """The pending return addresses. States that differ in these are never merged."""
        return frozenset(each for each in self.values.items() if isinstance(each[1], ReturnAddress))

    def meet(self, other: State) -> bool:
        """Forget what `other` does not agree with, and say whether anything was forgotten."""
        count = len(self.values)
        self.values = {where: x for where, x in self.values.items() if other.values.get(where) == x}
        return len(self.values) < count

    def get(self, where: Location | None) -> Value | None:
        if where == SP:
            return StackAddress(self.depth)
        return None if where is None else self.values.get(where)

    def put(self, where: Location | None, value: Value | None) -> None:
        """Record a store to anything but sp."""
        if where is not None and value:
            self.values[where] = value
        elif where is not None:
            self.values.pop(where, None)

    def push(self, value: Value | None) -> None:
        self.depth += 2
        self.put(Slot(self.depth), value)

    def pop(self) -> Value | None:
        self.depth -= 2
        return self.values.pop(Slot(self.depth + 2), None)

    def forget_popped(self) -> None:
        for where in [x for x in self.values if isinstance(x, Slot) and x.depth > self.depth]:
            del self.values[where]

    def locate(self, operand: Operand, index: int, size: int) -> Location | None:
        """Apply an operand's autoincrement or autodecrement. Return its location, if that is tracked."""
        mode, register = operand.mode, operand.register
        if mode == 0 or register == PC:
            return register if mode == 0 else None
        stride = 2 if mode % 2 or (register == SP and size == 1) else size
        change = stride if mode in (2, 3) else -stride if mode in (4, 5) else 0
        if register != SP:
            if change and (value := self.values.get(register)):
                self.put(register, value.plus(change))
            return None
        before, self.depth = self.depth, self.depth - change
        depths = {1: before, 2: before, 4: self.depth, 6: before - index}
        return Slot(depths[mode]) if mode in depths else None
