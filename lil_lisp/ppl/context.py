"""The state of one module's compilation, and what is kept of it for the listing."""

from collections.abc import Iterator
from contextlib import contextmanager

from lap.syntax.diagnostics import CompileError
from lap.syntax.forms import Form
from lap.syntax.log import Log
from lap.syntax.positions import Position
from lil_lisp.ppl import tree
from lil_lisp.ppl.cards import Token
from lil_lisp.ppl.emitter import Emitter
from lil_lisp.ppl.errors import numbered_error
from lil_lisp.ppl.names import Named, Procedure, Scope
from lil_lisp.ppl.places import Stacked
from pdp11.named_tuples import NamedTuple
from pdp11.records import field, record


class Mark(NamedTuple):
    """The block, nesting level and stack depth at the start of a statement, for the listing."""

    position: Position
    block: int
    nesting: int
    depth: int


class Call(NamedTuple):
    position: Position
    callee: Procedure
    depth: int


@record
class Context:
    module: tree.Procedure
    options: frozenset[str]
    log: Log
    room: int  # the bytes left for RELATIVE cells
    code: Emitter = field(default_factory=Emitter)
    scope: Scope = field(default_factory=lambda: Scope(0, ()))
    blocks: int = 0
    nesting: int = 0
    # These follow the module's own statements, so that it starts at its first word.
    procedures: list[Form] = field(default_factory=list)
    cells: list[Form] = field(default_factory=list)
    cell_labels: set[str] = field(default_factory=set)
    cells_end_odd: bool = False
    # The words in which the procedure's .FOR statements can note which of their lists is running.
    free_slots: list[Stacked] = field(default_factory=list)
    # These can be checked only when the whole module has been seen.
    calls: list[Call] = field(default_factory=list)
    unresolved_gotos: list[tuple[Token, CompileError]] = field(default_factory=list)
    marks: list[Mark] = field(default_factory=list)
    declared: list[Named] = field(default_factory=list)
    ke11_first_used: Position | None = None

    @property
    def program(self) -> Procedure:
        """The module itself, which is the first thing declared."""
        assert isinstance(self.declared[0], Procedure)
        return self.declared[0]

    def mark(self, position: Position) -> None:
        self.code.position = position
        self.marks.append(Mark(position, self.scope.number, self.nesting, self.code.depth))

    def declare(self, named: Named) -> None:
        if earlier := self.scope.names.get(named.name):
            hint = f"it was first declared on line {earlier.position.line}"
            raise numbered_error(16, named.position, f"`{named.name}` is declared twice in one block", hint)
        self.scope.names[named.name] = named
        named.path = self.scope.path
        self.declared.append(named)

    @contextmanager
    def nested(self) -> Iterator[None]:
        self.nesting += 1
        yield
        self.nesting -= 1

    @contextmanager
    def block(self, procedure: Procedure | None = None) -> Iterator[None]:
        outer = self.scope
        self.blocks += 1
        title = procedure.name if procedure else str(self.blocks)
        self.scope = Scope(self.blocks, (*outer.path, title), procedure or outer.procedure, outer)
        self.code.scope = self.scope
        with self.nested():
            yield
        self.scope = self.code.scope = outer

    @contextmanager
    def writing_to(self, parts: list[Form]) -> Iterator[None]:
        """Divert the emitted code to `parts`, for the duration."""
        usual, self.code.parts = self.code.parts, parts
        try:
            yield
        finally:
            self.code.parts = usual

    @contextmanager
    def recovering(self) -> Iterator[None]:
        """Record an error, and go on with the stack as it was."""
        depth = self.code.depth
        with self.log.recovering():
            yield
        self.code.depth = depth
