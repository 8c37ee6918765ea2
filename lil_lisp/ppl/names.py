"""The symbol table: what a name can mean, and the blocks in which names are known."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Literal

from lap.syntax.diagnostics import already_reported
from lap.syntax.operations import REGISTERS
from lap.syntax.positions import NOWHERE, Position
from lap.syntax.spelling import suggestion
from lil_lisp.ppl.errors import numbered_error
from lil_lisp.ppl.places import Constant, Stacked, Static
from pdp11.named_tuples import NamedTuple
from pdp11.records import field, record

Type = Literal["INTEGER", "ADDRESS", "LOGICAL"]
BYTE, WORD = 1, 2


def external_label(name: str) -> str:
    """Spell an external name for LAP, in which sp, pc, r6 and r7 would be registers."""
    label = name.lower()
    return label + "$" if label in REGISTERS else label


class Use(NamedTuple):
    position: Position
    alters: bool


@record(eq=False)
class Named:
    """A declared name. A plain instance stands for a name whose declaration had an error."""

    name: str
    position: Position
    uses: list[Use] = field(default_factory=list, kw_only=True)
    path: tuple[str, ...] = field(default=(), kw_only=True)  # the procedures and blocks around it
    is_external: bool = field(default=False, kw_only=True)


@record(eq=False)
class Cell(Named):
    """A cell or an array of cells. `width` is the bytes of one cell, and `size` those of the whole."""

    type: Type
    width: int
    size: int
    is_array: bool
    place: Static | Stacked
    is_odd: bool = False  # its address
    frame: Procedure | None = None  # the procedure on whose stack it lies
    block_depth: int = 0  # of the stack, as its block begins
    original: Cell | None = None  # of a synonym


@record(eq=False)
class Manifest(Named):
    """A literal."""

    type: Type
    width: int
    value: Constant


@record(eq=False)
class Label(Named):
    label: str
    depth: int


@record(eq=False)
class Procedure(Named):
    """A procedure or a data block. It expects calls at `depth`, that of the declaring block's stack."""

    kind: str
    label: str
    link: str
    depth: int = 0
    outer: Procedure | None = None
    end_label: str = ""
    reaches_out: bool = False  # to the stacked cells of a procedure around it


@record(eq=False)
class Scope:
    number: int
    path: tuple[str, ...]
    procedure: Procedure | None = None
    outer: Scope | None = None
    names: dict[str, Named] = field(default_factory=dict)

    def outward(self) -> Iterator[Scope]:
        scope: Scope | None = self
        while scope:
            yield scope
            scope = scope.outer

    def lookup(self, name: str) -> Named | None:
        return next((scope.names[name] for scope in self.outward() if name in scope.names), None)

    def use_register(self, register: str, position: Position, alters: bool = False) -> str:
        """Record a use of a register for the cross-reference, and return LAP's name for it."""
        *_, outermost = self.outward()
        name = register.upper()
        outermost.names.setdefault(name, Named(name, NOWHERE)).uses.append(Use(position, alters))
        return register.lower()

    def use(self, name: str, position: Position, alters: bool = False) -> Named:
        """Look up a name and record the use for the cross-reference, or raise an error."""
        found = self.lookup(name)
        if found is None:
            known = (each for scope in self.outward() for each in scope.names)
            raise numbered_error(9, position, f"`{name}` is not declared", suggestion(name, known))
        if type(found) is Named:
            raise already_reported()
        found.uses.append(Use(position, alters))
        return found
