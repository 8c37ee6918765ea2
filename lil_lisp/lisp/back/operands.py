"""Choose addressing modes: an operand that was loaded just to be used once is used where it lies."""

from collections import Counter
from typing import Any

from lil_lisp.lisp.back.machine import SP, Argument, MachineGraph, Memory, Op
from lil_lisp.lisp.flow.graph import (
    LOCALS,
    ZERO,
    Const,
    FlowBlock,
    Instruction,
    Operand,
    Temp,
    number,
)


def is_frame_address(operand: Argument) -> bool:
    return isinstance(operand, Const) and operand.label is LOCALS


class Operands:
    """Makes the machine code for one instruction of a block at a time, from the last to the first.

    With no `uses` (at -O0) nothing is folded, and the graph need not be in SSA form.
    """

    def __init__(self, graph: MachineGraph, uses: Counter[Operand]) -> None:
        self.graph, self.uses = graph, uses
        self.makers: dict[Operand, Instruction] = {}
        self.long_makers: dict[Operand, Instruction] = {}
        self.epochs: dict[Instruction, int] = {}
        self.absorbed: set[Instruction] = set()
        self.code: list[Op] = []
        self.root: Instruction

    def begin_block(self, block: FlowBlock) -> None:
        """An epoch ends with each effect, and no load may be put off past the end of its own."""
        self.makers = {step.results[0]: step for step in block.code if len(step.results) == 1}
        self.long_makers = {step.results[1]: step for step in block.code if step.op in ("add32", "sub32")}
        self.block, epoch = block, 0
        for step in block.code:
            self.epochs[step] = epoch
            epoch += step.has_effect

    def emit(self, name: str, *operands: Argument, **details: Any) -> None:
        self.code.append(Op(name, list(operands), self.root.position, **details))

    def foldable(self, operand: Operand, *ops: str) -> Instruction | None:
        """What makes `operand`, if that is one of `ops` and its work can be done here instead."""
        maker = self.makers.get(operand)
        if maker is None or maker.op not in ops or self.uses[operand] != 1:
            return None
        return (
            maker if maker.is_pure or self.epochs[maker] + maker.volatile == self.epochs[self.root] else None
        )

    def absorb(self, *steps: Instruction) -> None:
        self.absorbed.update(steps)

    def source(self, operand: Operand) -> Argument:
        """`operand`, for an instruction that reads it exactly once."""
        load = self.foldable(operand, "load")
        return self.loaded(load) if load else self.value(operand)

    def byte_source(self, operand: Operand) -> Argument:
        """The same, for an instruction that reads only the low byte."""
        load = self.foldable(operand, "loadb")
        if load or ((load := self.foldable(operand, "load")) and not load.volatile):
            return self.loaded(load)
        return Const(known & 0o377) if (known := number(operand)) is not None else self.value(operand)

    def loaded(self, load: Instruction) -> Memory:
        self.absorb(load)
        return self.memory(load)

    def value(self, operand: Operand) -> Operand:
        """`operand`, to be read any number of times."""
        return self.in_register(operand) if is_frame_address(operand) else operand

    def in_register(self, argument: Argument) -> Temp:
        return argument if isinstance(argument, Temp) else self.copy_of(argument)

    def copy_of(self, argument: Argument) -> Temp:
        temp = self.graph.new_temp()
        self.move(argument, temp)
        return temp

    def move(self, source: Argument, target: Argument) -> None:
        if isinstance(source, Const) and is_frame_address(source):
            self.emit("mov", SP, target)
            if source.value:
                self.emit("add", Const(source.value), target)
        elif source == ZERO:
            self.emit("clr", target)
        else:
            self.emit("mov", source, target)

    def memory(self, access: Instruction) -> Memory:
        """The place that a load or a store names."""
        base, displacement = access.args[:2]
        assert isinstance(displacement, Const)
        if base == ZERO:
            return Memory(None, displacement)
        if is_frame_address(displacement):
            register = self.copy_of(self.source(base))
            self.emit("add", SP, register)
            return Memory(register, Const(displacement.value))
        pointer = self.foldable(base, "load")
        if displacement == ZERO and pointer and not pointer.volatile:
            place = self.loaded(pointer)
            if not place.deferred and (place.base or place.displacement.label is not None):
                return place._replace(deferred=True)
            return Memory(self.copy_of(place))
        return Memory(self.in_register(base), displacement)
