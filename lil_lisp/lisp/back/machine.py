"""The machine graph: PDP-11 instructions over virtual registers. `operations` lists the opcodes.

After register allocation, a "place" is a register or a spill slot. Both are numbered as Temps.
"""

from collections.abc import Callable, Iterable

from lap.syntax.positions import Position
from lil_lisp.lisp.back.operations import MACHINE_OPERATIONS, OVERWRITERS, WRITERS, MachineOpcode
from lil_lisp.lisp.flow.graph import SLOTS, ZERO, Block, Const, Edge, Graph, LapCode, Temp
from pdp11.named_tuples import NamedTuple
from pdp11.records import record

R0, R1, R2, R3, R4, R5, SP = map(Temp, range(7))
REGISTERS = (R0, R1, R2, R3, R4, R5)


class Memory(NamedTuple):
    """A memory operand. `increment` is 1 for autoincrement and -1 for autodecrement."""

    base: Temp | None
    displacement: Const = ZERO
    deferred: bool = False
    increment: int = 0

    def __repr__(self) -> str:
        text = repr(self.displacement).lstrip("&") if self.displacement != ZERO or not self.base else ""
        if self.base:
            text += f"({self.base!r})"
        if self.increment:
            text = f"-{text}" if self.increment < 0 else f"{text}+"
        return f"@{text}" if self.deferred else text


PUSH = Memory(SP, increment=-1)
POP = Memory(SP, increment=1)
Argument = Temp | Const | Memory


@record(eq=False, slots=True)
class MachineInstruction:
    """An instruction. `also_reads` and `also_writes` are the registers that no operand names."""

    opcode: MachineOpcode
    operands: list[Argument]
    position: Position
    also_reads: tuple[Temp, ...] = ()
    also_writes: tuple[Temp, ...] = ()
    condition: str = ""  # of a branch
    lap: LapCode | None = None
    live_results: tuple[bool, bool] = (True, True)  # of a `divide`: the quotient, and the remainder
    volatile: bool = False

    # These two run more often than anything else in the compiler, so they avoid every call that they can.

    def reads(self) -> list[Temp]:
        found = [*self.also_reads]
        for operand in self.operands:
            if type(operand) is Temp:
                found.append(operand)
            elif type(operand) is Memory and operand.base is not None:
                found.append(operand.base)
        if self.opcode in OVERWRITERS and self.operands and type(self.operands[-1]) is Temp:
            found.pop()
        return found

    def writes(self) -> list[Temp]:
        found = [target] if self.opcode in WRITERS and type(target := self.operands[-1]) is Temp else []
        for operand in self.operands:
            if type(operand) is Memory and operand.increment and operand.base is not None:
                found.append(operand.base)
        found += self.also_writes
        return found

    def mentions(self, register: Temp) -> int:
        named = sum(register == (each.base if type(each) is Memory else each) for each in self.operands)
        return named + (register in self.also_reads or register in self.also_writes)

    def needs_register(self, n: int) -> bool:
        """Say whether operand `n`, if it is a Temp, must be in a register."""
        return MACHINE_OPERATIONS[self.opcode].register_operand == n

    @property
    def is_copy(self) -> bool:
        return self.opcode == "mov" and type(self.operands[0]) is Temp and type(self.operands[1]) is Temp

    @property
    def is_byte(self) -> bool:
        return MACHINE_OPERATIONS[self.opcode].is_byte

    @property
    def has_increment(self) -> bool:
        return any(type(each) is Memory and each.increment for each in self.operands)

    def rename(self, new_name: Callable[[Temp], Temp]) -> None:
        for n, operand in enumerate(self.operands):
            if type(operand) is Temp:
                self.operands[n] = new_name(operand)
            elif type(operand) is Memory and operand.base is not None:
                self.operands[n] = Memory(new_name(operand.base), *operand[1:])

    def __str__(self) -> str:
        name = f"branch.{self.condition}" if self.opcode == "branch" else self.opcode
        operands = [f"#{each!r}" if isinstance(each, Const) else repr(each) for each in self.operands]
        return f"{name} {', '.join(operands)}".rstrip()


def slot_at(address: Const) -> Temp:
    """Number a spill slot after the registers, so that liveness can treat the two alike."""
    return Temp(8 + address.value // 2)


def place_of(operand: Argument | None) -> Temp | None:
    """Return the register or the spill slot that an operand is, if it is either."""
    if type(operand) is Memory and operand.displacement.label is SLOTS and not operand.deferred:
        return slot_at(operand.displacement)
    return operand if type(operand) is Temp else None


def places_read(instr: MachineInstruction) -> list[Temp]:
    found, is_last_a_place = [*instr.also_reads], False
    for operand in instr.operands:
        is_last_a_place = False
        if type(operand) is Temp:
            found.append(operand)
            is_last_a_place = True
        elif type(operand) is Memory:
            if operand.base is not None:
                found.append(operand.base)
            if operand.displacement.label is SLOTS:
                found.append(slot_at(operand.displacement))
                is_last_a_place = not operand.deferred
    if is_last_a_place and instr.opcode in OVERWRITERS:
        found.pop()
    return found


def places_written(instr: MachineInstruction) -> list[Temp]:
    if instr.opcode in WRITERS and type(last := instr.operands[-1]) is Memory and (slot := place_of(last)):
        return [slot, *instr.writes()]
    return instr.writes()


def size_of(instr: MachineInstruction) -> int:
    """Estimate an instruction's size in words."""
    return words_of(instr.opcode, instr.operands)


def words_of(opcode: MachineOpcode, operands: Iterable[Argument]) -> int:
    return MACHINE_OPERATIONS[opcode].words + sum(map(_takes_word, operands))


def _takes_word(operand: Argument) -> bool:
    if type(operand) is not Memory:
        return type(operand) is Const
    return not operand.increment and (operand.deferred or operand.displacement != ZERO or not operand.base)


MachineBlock = Block[MachineInstruction]
MachineEdge = Edge[MachineInstruction]
MachineGraph = Graph[MachineInstruction]


def reroute(edge: MachineEdge, code: list[MachineInstruction], position: Position) -> MachineBlock:
    """Split an edge with a new block that runs `code`. The caller adds that block to the graph."""
    edge.target = MachineBlock(
        [], [*code, MachineInstruction("jump", [], position)], [MachineEdge(edge.target)]
    )
    return edge.target
