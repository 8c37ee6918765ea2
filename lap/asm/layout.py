"""Give every statement an address, and every field a value."""

from lap.asm.fields import Cell, Field, Name, Product, Term, Variable
from lap.asm.quotes import QuotedData
from lap.asm.relaxation import Span, relax, size_for
from lap.asm.statements import Data, Jump, Label, Operation, SectionSwitch, Space, Statement, Text
from lap.binary import Section
from lap.syntax.diagnostics import CompileError, already_reported, error
from lap.syntax.log import Log
from lap.syntax.positions import Position
from pdp11.named_tuples import NamedTuple
from pdp11.records import field, record
from pdp11.words import ADDRESS_SPACE

_MAX_ITERATIONS = 50
_LARGEST_VALUE = 2**64


class Value(NamedTuple):
    """A number, plus the address that the linker will give to a section or to an external name."""

    number: int
    base: Section | Name = "absolute"


@record(eq=False)
class Fragment:
    """The statements that will become one segment: a whole section, or what follows an `org`."""

    section: Section
    switch: SectionSwitch | None = None  # the `org` that starts it
    origin: int = 0
    statements: list[Statement] = field(default_factory=list)
    addresses: list[int] = field(default_factory=list)  # of each statement, and then of the end


def size_of(statement: Statement) -> int:
    match statement:
        case Operation():
            return 2 + 2 * sum(operand.field is not None for operand in statement.operands)
        case Jump() | Space():
            return statement.size
        case Data():
            return statement.width * len(statement.fields)
        case Text():
            return len(statement.content)
    return 0


class Layout:
    """The addresses of a module's statements, and an evaluator for its fields."""

    def __init__(self, statements: list[Statement], log: Log) -> None:
        self.log = log
        self.quoted = QuotedData()
        self.fragments = _split_into_fragments(statements)
        self.labels = {
            statement.name: (fragment, number)
            for fragment in self.fragments
            for number, statement in enumerate(fragment.statements)
            if isinstance(statement, Label)
        }
        self._equated: dict[Name, dict[Section | Name, int] | None] = {}  # None while it is being found
        self._iterate_layout()

    # Values.

    def value(self, field: Field, position: Position) -> Value:
        """Evaluate a field to a number plus at most one relocatable base."""
        coefficients = self._coefficients(field, position)
        number = coefficients.pop("absolute", 0)
        match [(base, factor) for base, factor in coefficients.items() if factor]:
            case []:
                return Value(number)
            case [(base, 1)]:
                return Value(number, base)
        raise error(
            position,
            "the linker cannot relocate this field",
            "it can add one address to a number; two addresses cancel only within one section",
        )

    def number(self, field: Field, position: Position, what: str, low: int, high: int) -> int:
        """Evaluate a field that must be an absolute number from `low` to `high`. Errors call it `what`."""
        number, base = self.value(field, position)
        if isinstance(base, Name):
            raise error(
                position,
                f"`{base.spelling}` is not defined here, and {what} must be a known number",
                kind="undefined",
            )
        if base != "absolute":
            raise error(position, f"{what} must be a number, not an address that the linker will choose")
        if not low <= number <= high:
            raise error(position, f"{what} must be from {low} to {high}, not {number}")
        return number

    def _coefficients(self, field: Field, position: Position) -> dict[Section | Name, int]:
        """Reduce a field to a coefficient for each base. The constant term goes under `absolute`."""
        coefficients: dict[Section | Name, int] = {"absolute": field.number}
        for term, factor in field.terms:
            for base, count in self._term(term, position).items():
                coefficients[base] = coefficients.get(base, 0) + count * factor
        if abs(coefficients["absolute"]) > _LARGEST_VALUE:
            raise error(position, "this field's value is far too large")
        return coefficients

    def _term(self, term: Term, position: Position) -> dict[Section | Name, int]:
        match term:
            case Name() if term in self.labels:
                fragment, number = self.labels[term]
                return {
                    fragment.section: 1,
                    "absolute": fragment.addresses[number],
                }  # in an `org`, just the address
            case Name(equals=Field() as equals):
                if term not in self._equated:
                    self._equated[term] = None
                    try:
                        self._equated[term] = self._coefficients(equals, term.position)
                    except CompileError:
                        del self._equated[term]
                        raise
                if (coefficients := self._equated[term]) is None:
                    raise error(term.position, f"`{term.spelling}` is defined in terms of itself")
                return coefficients
            case Name(has_error=True):
                raise already_reported()
            case Name():
                return {term: 1}
            case Cell(datum):
                if (offset := self.quoted.cell(datum)) >= ADDRESS_SPACE:
                    raise error(position, "the program is too large: its quoted data are over 64 KB")
                return {"quoted": 1, "absolute": offset}
            case Product(left, right):
                factor, other = self.value(left, position), self.value(right, position)
                if other.base != "absolute" or factor.base != "absolute":
                    raise error(position, "an address that the linker will choose cannot be multiplied")
                return {"absolute": factor.number * other.number}
        assert isinstance(term, Variable)
        raise error(
            position,
            f"`{term.spelling}` is on the stack, so it has no fixed address",
            f"as an operand, write {term.spelling}, ({term.spelling} 2) or (@ {term.spelling})",
        )

    # Addresses.

    def _iterate_layout(self) -> None:
        """Assign addresses and relax jumps until a fixed point, since sizes may depend on labels."""
        self._assign_addresses()
        iterations = 0
        while True:
            moved = self._evaluate_sizes_and_origins(Log())
            for fragment in self.fragments:
                relax(self._spans(fragment))
            placed = self._assign_addresses()
            if not (self._relax_other_jumps() or placed or moved):
                break
            if moved and (iterations := iterations + 1) > _MAX_ITERATIONS:
                raise error(moved, "this depends on its own effect, and never settles")
        self._evaluate_sizes_and_origins(self.log)

    def _assign_addresses(self) -> bool:
        """Give each statement its address from the current sizes. Return whether any address changed."""
        self._equated.clear()
        changed = False
        for fragment in self.fragments:
            address, addresses = fragment.origin, []
            for statement in fragment.statements:
                addresses.append(address)
                if isinstance(statement, Space) and statement.amount is None:
                    statement.size = address % 2
                address += size_of(statement)
            addresses.append(address)
            changed |= addresses != fragment.addresses
            fragment.addresses = addresses
        return changed

    def _evaluate_sizes_and_origins(self, log: Log) -> Position | None:
        """Evaluate every `org` and `space` again. Return the position of one that changed, if any did."""
        moved = None
        for fragment in self.fragments:
            if fragment.switch and fragment.switch.origin:
                with log.recovering():
                    origin = self.number(
                        fragment.switch.origin, fragment.switch.position, "an origin", 0, ADDRESS_SPACE - 1
                    )
                    if origin != fragment.origin:
                        fragment.addresses = [
                            address + origin - fragment.origin for address in fragment.addresses
                        ]
                        moved, fragment.origin = fragment.switch.position, origin
            for space in fragment.statements:
                if isinstance(space, Space) and space.amount:
                    with log.recovering():
                        size = self.number(space.amount, space.position, "a size", 0, ADDRESS_SPACE - 1)
                        if size != space.size:
                            moved, space.size = space.position, size
        if moved:
            self._assign_addresses()
        return moved

    def _spans(self, fragment: Fragment) -> list[Span]:
        """List the jumps that go to a plain label in their own fragment."""
        spans = []
        for start, jump in enumerate(fragment.statements):
            label = jump.value.anchor if isinstance(jump, Jump) and not jump.value.number else None
            if isinstance(jump, Jump) and isinstance(label, Name):
                target_fragment, target = self.labels.get(label, (None, 0))
                if target_fragment is fragment:
                    spans.append(
                        Span(jump, start, target, fragment.addresses[target] - fragment.addresses[start])
                    )
        return spans

    def _relax_other_jumps(self) -> bool:
        """Lengthen the jumps to external names, other sections and expressions. Return whether any grew."""
        grew = False
        for fragment in self.fragments:
            for jump, address in zip(fragment.statements, fragment.addresses, strict=False):
                if isinstance(jump, Jump):
                    try:
                        target, base = self.value(jump.value, jump.position)
                    except CompileError:  # it will be reported when the jump is encoded
                        continue
                    size = size_for(jump, target - address if base == fragment.section else None)
                    grew |= size > jump.size
                    jump.size = size
        if grew:
            self._assign_addresses()
        return grew


def _split_into_fragments(statements: list[Statement]) -> list[Fragment]:
    fragment = Fragment("text")
    fragments, sections = [fragment], {fragment.section: fragment}
    for statement in statements:
        if not isinstance(statement, SectionSwitch):
            fragment.statements.append(statement)
        elif statement.origin or statement.section not in sections:
            fragments.append(fragment := Fragment(statement.section, statement))
            sections[fragment.section] = fragment
        else:
            fragment = sections[statement.section]
    return fragments
