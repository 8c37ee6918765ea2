"""What a debugger needs to know of an instruction: its function, and the names in scope with their places.

A scope is the `debug_info` field of the instruction's position, so it reaches the linked image along with the
line numbers. It is made only on request, changes no code, and is written to no file.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import TypeAlias

from hy.models import Expression

from lap.syntax.forms import Form, at, head_of, position_of
from lap.syntax.operations import BRICKS
from lap.syntax.positions import DebugInfo, Position, Source
from pdp11.named_tuples import NamedTuple
from pdp11.records import field, record

# Types. Each has a name in its own language's terms, and a size in bytes.


@record(eq=False)
class Type:
    name: str
    size: int


@record(eq=False)
class Number(Type):
    is_signed: bool = True
    shows_bits: bool = False  # it is as likely to be an address or a mask as a count


@record(eq=False)
class Enumeration(Number):
    literals: Mapping[int, str] = field(default_factory=dict)


@record(eq=False)
class Bits(Number):
    fields: dict[str, tuple[int, Type]] = field(default_factory=dict)  # each with its mask


@record(eq=False)
class Pointer(Type):
    target: Type | None = None  # None if it points to code


@record(eq=False)
class Array(Type):
    element: Type
    indices: range
    index_type: Type | None = None  # if it is an enumeration


@record(eq=False)
class Structure(Type):
    fields: dict[str, tuple[int, Type]] = field(default_factory=dict)  # each with its offset


WORD = Number("word", 2, shows_bits=True)
BYTE = Number("byte", 1, shows_bits=True)
LONG = Number("long", 4)
CODE = Pointer("code", 2)


def array_of(element: Type, size: int) -> Array:
    length = size // element.size
    return Array(f"{length} {element.name}s", length * element.size, element, range(length))


# Places.


@record(frozen=True)
class Static:
    """A location in memory, at a label of the module or an exported one. With no label it is absolute."""

    label: str | None
    offset: int = 0


@record(frozen=True)
class Register:
    number: int


@record(frozen=True)
class Indexed:
    register: int
    offset: int


@record(frozen=True)
class Framed:
    """A location in the frame, at this offset from the value that sp had on entry to the function."""

    offset: int


@record(frozen=True)
class Deferred:
    pointer: Place


@record(frozen=True)
class Constant:
    number: int
    label: str | None = None


@record(frozen=True)
class Sum:
    """A word that no place holds, but which differs by a constant from what one does."""

    place: Place
    amount: int


@record(frozen=True)
class Global:
    """The location at this offset in one of a module's variables."""

    module: Module
    name: str
    offset: int


@record(frozen=True)
class AddressOf:
    place: Place


@record(frozen=True)
class Words:
    """A variable that is held a word at a time, the high one first, each under a key of its own.

    A word with no place has given up its register, and has the value that it was last assigned.
    """

    places: tuple[tuple[object, Place | None], ...]
    copies: tuple[tuple[Place, ...], ...] = ()  # for each word, all the places that a change must reach
    why_fixed: str = ""  # why the code would not honour a change, if it would not


@record(frozen=True)
class Missing:
    why: str


Place: TypeAlias = (
    Static | Register | Indexed | Framed | Deferred | Constant | Sum | Global | AddressOf | Words | Missing
)
OPTIMISED_OUT = Missing("optimised out")


class Cached(NamedTuple):
    """Memory whose value the code also keeps elsewhere. If it `is_stale`, a store to it is still to come.

    Its address is the sum of the values of `base` and `displacement`. None stands for a value that is lost.
    """

    base: Place | None
    displacement: Place | None
    size: int
    value: Place | None
    is_stale: bool


class Signature(NamedTuple):
    """How to call a function. Its arguments go in registers from r0 up, and then on the stack."""

    name: str
    parameters: tuple[Variable, ...]
    argument_registers: int
    results: tuple[Type, ...] | None  # from r0 up; None if they come back in memory


class Variable(NamedTuple):
    name: str
    type: Type
    place: Place
    is_parameter: bool = False


@record(eq=False)
class Module:
    """A compilation unit: a file, or one of a deck's modules."""

    language: str
    variables: list[Variable] = field(default_factory=list)
    is_optimised: bool = False
    name: str = ""  # of a Lisp LIL module, by which its globals can be qualified


@record(frozen=True, eq=False)
class Scope(DebugInfo):
    """What is visible at one instruction, and that instruction's role in its function."""

    module: Module
    function: str = ""  # as the source has it; none where only the labels can tell
    variables: tuple[Variable, ...] = ()  # the innermost last
    assigned: tuple[tuple[object, Place | None], ...] = ()  # the `Words` that may just have been
    result: Type | None = None  # of the function, if that comes back in r0, or in r0 and r1
    cached: tuple[Cached, ...] = ()
    signature: Signature | None = None  # at a function's first instruction
    datum: Type = WORD  # what this is made of, if it is data
    is_entry: bool = False  # this is a function's first instruction
    is_framing: bool = False  # it makes or unmakes a frame, and a step does not stop for it
    is_tail_call: bool = False
    is_hidden: bool = False  # the compiler's own code, which no line stands for


def scoped(position: Position, scope: Scope) -> Position:
    """Return an equal position that carries `scope`."""
    return position._replace(debug_info=scope)


def scope_at(position: Position) -> Scope | None:
    return position.debug_info if isinstance(position.debug_info, Scope) else None


def within(scope: Scope, parts: list[Form], around: Position) -> list[Form]:
    """Attach `scope` to each part that has none yet, inside bricks too."""
    made = []
    for part in parts:
        position = position_of(part, around)
        if head := head_of(part):
            split = 1 + BRICKS[head] if head in BRICKS else len(part)
            part = Expression([*list(part)[:split], *within(scope, list(part)[split:], position)])
        made.append(at(position if scope_at(position) else scoped(position, scope), part))
    return made


def lap_with_scopes(parts: list[Form], source: Source) -> list[Form]:
    """Attach scopes to a file of LAP. The assembler adds the variables of its bricks later."""
    module = Module("lap")
    words, characters = Scope(module), Scope(module, datum=BYTE)
    return [
        made
        for part in parts
        for made in within(
            characters if head_of(part) in ("byte", "ascii", "asciz") else words, [part], Position(source)
        )
    ]
