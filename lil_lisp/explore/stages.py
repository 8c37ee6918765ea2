"""A program as text at each stage, with the source lines that every row of the text came from."""

import re
from collections.abc import Iterator, Sequence
from itertools import accumulate, groupby

from hy.models import Expression, List

from lap.disassembly import rows
from lap.linked import Linked
from lap.syntax.expansions import show
from lap.syntax.forms import GENSYM, HY_FORMS, Form, head_of, position_of
from lap.syntax.limits import within_limits
from lap.syntax.log import Log
from lap.syntax.operations import BRICKS
from lap.syntax.positions import Position, Source
from lap.syntax.printer import lap_text, one_line
from lil_lisp.build.languages import LANGUAGES, language_of
from lil_lisp.debug.source_map import Location, as_written
from lil_lisp.options import Options
from pdp11.named_tuples import NamedTuple

_BETWEEN_ATOMS = r"[\s()'`~@#*]*?"
_GENERATED = r"[-\w]+\.\d+"


class Row(NamedTuple):
    text: str
    locations: tuple[Location, ...] = ()
    margin: str = ""  # a line's number, or an address
    address: int | None = None
    size: int = 0  # of what is at that address, in bytes
    is_source: bool = False
    words: str = ""  # in octal, which go before the text where there is room


class Passage(NamedTuple):
    """Rows in one language, which `suffix` names."""

    title: str
    suffix: str
    rows: list[Row]


def _locations(*positions: Position) -> tuple[Location, ...]:
    written = [as_written(each) for each in positions]
    return tuple(dict.fromkeys(Location(each.source, each.line) for each in written if each.line))


def source_passage(source: Source, suffix: str) -> Passage:
    lines = source.text.removesuffix("\n").split("\n")
    return Passage(
        source.name,
        suffix,
        [Row(x, (Location(source, n),), str(n), is_source=True) for n, x in enumerate(lines, 1)],
    )


# The expansion.


def expansion_passage(source: Source, options: Options) -> Passage | None:
    """Lay out a source after its macros or its preprocessor. LAP and PPL have no such column."""
    language = language_of(source.name)
    if language is LANGUAGES["lil"]:
        return Passage(source.name, ".lil", _expanded(source, options))
    if language is LANGUAGES["l"] and source.text.startswith("#"):
        return Passage(source.name, ".l", _preprocessed(source))
    return None


def _preprocessed(source: Source) -> list[Row]:
    from lil_lisp.bell.preprocessor import preprocess

    text = preprocess(source, Log())
    lines = str(text).split("\n")
    starts = accumulate((len(line) + 1 for line in lines), initial=0)
    return [
        Row(x, _locations(text.position(start))) for x, start in zip(lines, starts, strict=False) if x.strip()
    ]


def _expanded(source: Source, options: Options) -> list[Row]:
    """Print the expansion, and map its lines to the source by matching its atoms in order."""
    from lil_lisp.lisp.front.program import check_program

    with within_limits(source):
        program = check_program(source, options, Log())
        text = show(source, program.forms, program.expansions, once=False, steps=False, only=None)
        atoms = [atom for form in program.forms for atom in _atoms(program.expansions.applied(form))]
    lines = text.removesuffix("\n").split("\n")
    positions: list[list[Position]] = [[] for _ in lines]
    cursor = number = 0
    for atom in atoms:
        spelling = _GENERATED if one_line(atom).startswith(GENSYM) else re.escape(one_line(atom))
        if found := re.compile(_BETWEEN_ATOMS + spelling).match(text, cursor):
            cursor, number = found.end(), number + found[0].count("\n")
            positions[number].append(position_of(atom))
    return [Row(line, _locations(*found)) for line, found in zip(lines, positions, strict=True)]


def _atoms(form: Form) -> Iterator[Form]:
    if not isinstance(form, Expression | List):
        yield form
    elif head_of(form) not in HY_FORMS:
        for item in form:
            yield from _atoms(item)


# The LAP and the words.


def lap_passage(source: Source, parts: list[Form]) -> Passage:
    with within_limits(source):
        lines, positions = lap_text(parts).removesuffix("\n").split("\n"), iter(list(_positions(parts)))
    return Passage(source.name, ".lap", [Row(x, _locations(next(positions)) if x else ()) for x in lines])


def _positions(parts: Sequence[Form]) -> Iterator[Position]:
    """Yield one position for each line that the parts print as."""
    for part in parts:
        yield position_of(part)
        if (head := head_of(part)) in BRICKS:
            yield from _positions(list(part)[1 + BRICKS[head] :])


def octal_passages(linked: Linked, owners: set[str]) -> list[Passage]:
    """Disassemble what `owners` have put in the image, with a passage for each section."""
    pieces = [x for x in linked.pieces if x.owner in owners or x.owner.rpartition("(")[0] in owners]
    sections = {address: piece.section for piece in pieces for address in piece.addresses}
    passages = []
    for section, group in groupby(rows(linked), key=lambda row: sections.get(row.address)):
        made = []
        for row in group if section else ():
            locations = _locations(row.position) if row.position else ()
            made += [Row(f"{label}:", words=" " * 20) for label in row.labels]
            text, margin = f"  {row.statement.text}", f"{row.address:06o}"
            made.append(Row(text, locations, margin, row.address, len(row.content), words=f"{row.octal:20}"))
        passages += [Passage(section, "", made)] if section else []
    return passages
