"""The flow graph: basic blocks of three-address instructions on 16-bit words.

A long is two words, high first. A byte is a word, extended as its type says. An aggregate is its address.
`operations` lists the opcodes and their operands.

An edge gives values to its target's parameters, which do the work of phi functions. The first block's
parameters are the function's. After the `ssa` pass, each Temp is defined once.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import chain
from typing import Any, Generic, Protocol, TypeVar

from lap.syntax.forms import Form
from lap.syntax.positions import Position
from lil_lisp.lisp.flow.accesses import MemoryAccess
from lil_lisp.lisp.flow.conventions import Routine
from lil_lisp.lisp.flow.operations import HAS_EFFECT, PURE, Opcode
from lil_lisp.lisp.front.tree import Function
from pdp11.named_tuples import NamedTuple
from pdp11.records import field, record
from pdp11.words import signed

ONES = 0o177777
SIGN = 0o100000


class Temp(int):
    """A virtual register. The first eight are the machine's own."""

    __slots__ = ()

    def __bool__(self) -> bool:
        return True

    def __repr__(self) -> str:
        return f"t{int(self)}" if self > 7 else "sp" if self == 6 else f"r{int(self)}"


@record(frozen=True)
class Area:
    """A part of the stack frame, as the label of a Const."""

    name: str


LOCALS = Area("locals")
ARGUMENTS = Area("arguments")
SLOTS = Area("slots")  # the spill slots


class Const(NamedTuple):
    """A 16-bit number, plus the address of `label` if there is one."""

    value: int
    label: Any = None

    def plus(self, offset: int) -> Const:
        return Const((self.value + offset) & ONES, self.label)

    def __repr__(self) -> str:
        if self.label is None:
            return str(signed(self.value))
        name = getattr(self.label, "name", None) or repr(self.label)[1:]
        return f"&{name}{signed(self.value):+}" if self.value else f"&{name}"


Operand = Temp | Const
ZERO = Const(0)


def word(value: int) -> Const:
    return Const(value & ONES)


def number(operand: object) -> int | None:
    """Return the value, from 0 to 177777, of a constant that needs no linking, and otherwise None."""
    return operand.value if isinstance(operand, Const) and operand.label is None else None


@record(frozen=True)
class LapCode:
    """In-line LAP. Each LispName in `parts` stands for one of the `addresses`."""

    parts: list[Form]
    addresses: dict[str, Const]

    def __str__(self) -> str:
        return f"{len(self.parts)} parts"


@record(eq=False, slots=True)
class Instruction:
    opcode: Opcode
    results: list[Temp]
    args: list[Operand]
    position: Position
    condition: str = ""  # of a branch: when it takes its first edge, named as in `lap.asm.conditions`
    callee: Function | Routine | None = None  # of a call, unless it goes through a pointer
    lap: LapCode | None = None
    access: MemoryAccess | None = None  # of a load or a store
    volatile: bool = False
    cannot_overflow: bool = False  # of a division: DIV gives the right answer for its operands
    pinned: bool = False  # of an increment: it stands where an addressing mode can make it, and must not sink

    def copy(self, results: list[Temp], args: list[Operand]) -> Instruction:
        """Copy the instruction with other operands. This is several times as fast as `replace`."""
        return Instruction(
            self.opcode, results, args, self.position, self.condition, self.callee, self.lap, self.access,
            self.volatile, self.cannot_overflow, self.pinned,
        )  # fmt: skip

    @property
    def has_effect(self) -> bool:
        return self.volatile or self.opcode in HAS_EFFECT

    @property
    def is_pure(self) -> bool:
        return self.opcode in PURE

    def reads(self) -> list[Temp]:
        return [arg for arg in self.args if type(arg) is Temp]

    def writes(self) -> list[Temp]:
        return self.results

    def __str__(self) -> str:
        results = ", ".join(map(repr, self.results)) + " = " if self.results else ""
        suffix = f".{self.condition}" if self.condition else ".volatile" if self.volatile else ""
        text = f"{results}{self.opcode}{suffix} {', '.join(map(repr, self.args))}".rstrip()
        return f"{text}  ; {self.access}" if self.access else text


class AnyInstruction(Protocol):
    """What the analyses need of an instruction, before or after instruction selection."""

    def reads(self) -> list[Temp]: ...

    def writes(self) -> list[Temp]: ...


S = TypeVar("S", bound=AnyInstruction)


class _OfInstructions(Generic[S]):
    """Generic only to mypy. Making an instance through one of `typing`'s aliases takes ten times as long."""

    __slots__ = ()

    def __class_getitem__(cls, _: object) -> type:
        return cls


@record(eq=False, slots=True)
class Edge(_OfInstructions[S]):
    target: Block[S]
    args: list[Operand] = field(default_factory=list)


@record(eq=False, slots=True)
class Block(_OfInstructions[S]):
    parameters: list[Temp] = field(default_factory=list)
    code: list[S] = field(default_factory=list)
    edges: list[Edge[S]] = field(default_factory=list)

    @property
    def last(self) -> S:
        return self.code[-1]

    @property
    def successors(self) -> list[Block[S]]:
        return [edge.target for edge in self.edges]


MemoryWord = tuple[Operand, Const, int]  # a base, a displacement and a width


class Tracker:
    """Is told what becomes of a graph's Temps. This one does nothing. The debugger has its own."""

    def replace(self, replacements: Mapping[Temp, Operand]) -> None:
        """These Temps are replaced by operands that have the same value."""

    def forget(self, temps: Iterable[Operand]) -> None:
        """These Temps no longer have, on every path, the value that the source gives them."""

    def copy(self, source: Tracker, blocks: Iterable[FlowBlock], temps: Mapping[Temp, Temp]) -> None:
        """These blocks are copies of another graph's, with new Temps."""

    def rename(self, graph: FlowGraph, originals: Mapping[Temp, Temp]) -> None:
        """Each definition of the `originals` now has a Temp of its own."""

    def promote(
        self, graph: FlowGraph, places: Mapping[Temp, MemoryWord], delayed_stores: set[Instruction]
    ) -> None:
        """These Temps hold places in memory, and these moves stand where stores did."""


@record(eq=False)
class Graph(_OfInstructions[S]):
    """A function's control-flow graph. The first block is the entry, which no edge leads to."""

    function: Function
    blocks: list[Block[S]] = field(default_factory=list)
    frame_size: int = 0
    temp_count: int = 8
    analyses: dict[object, Any] = field(default_factory=dict)  # the results that `analysis` has cached
    split_around: set[str] = field(
        default_factory=set
    )  # "loops" and "calls", if live ranges were split there
    # For the debugger: where `lower` put each variable, and how far `frame` put an address from sp on entry.
    homes: dict[Any, Any] = field(default_factory=dict)
    from_entry: Callable[[Const], int] = field(init=False, repr=False)
    tracker: Tracker = field(default_factory=Tracker)

    def new_temp(self) -> Temp:
        self.temp_count += 1
        return Temp(self.temp_count - 1)

    def instructions(self) -> Iterator[S]:
        return chain.from_iterable(block.code for block in self.blocks)

    def __str__(self) -> str:
        numbers = {block: n for n, block in enumerate(self.blocks)}

        def label(block: Block[S], values: list[Operand] | list[Temp]) -> str:
            return f"b{numbers[block]}" + (f"({', '.join(map(repr, values))})" if values else "")

        lines = [f"function {self.function.name}, with {self.frame_size} bytes of locals"]
        for block in self.blocks:
            lines += [label(block, block.parameters) + ":", *(f"    {instr}" for instr in block.code)]
            if block.edges:
                lines[-1] += " -> " + ", ".join(label(edge.target, edge.args) for edge in block.edges)
        return "\n".join(lines)


FlowBlock = Block[Instruction]
FlowEdge = Edge[Instruction]
FlowGraph = Graph[Instruction]


def jump(position: Position) -> Instruction:
    return Instruction("jump", [], [], position)


def users(block: FlowBlock) -> list[Instruction | FlowEdge]:
    """Return everything in a block that has operands."""
    return [*block.code, *block.edges]


def substitute(graph: FlowGraph, replacements: dict[Temp, Operand]) -> None:
    """Replace every use of some Temps. A replacement may itself be replaced."""
    if replacements:
        graph.tracker.replace(replacements)
        for block in graph.blocks:
            for user in users(block):
                user.args = resolved(user.args, replacements)


def resolved(operands: list[Operand], replacements: dict[Temp, Operand]) -> list[Operand]:
    if replacements.keys().isdisjoint(operands):
        return operands.copy()
    return [resolve(each, replacements) for each in operands]


def resolve(operand: Operand, replacements: dict[Temp, Operand]) -> Operand:
    """Follow a chain of replacements to its end, with path compression."""
    if operand not in replacements:
        return operand
    passed = []
    while type(operand) is Temp and operand in replacements:
        passed.append(operand)
        operand = replacements[operand]
    replacements.update(dict.fromkeys(passed, operand))
    return operand
