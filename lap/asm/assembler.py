"""The assembler: flat LAP parts in, a relocatable binary out.

`assemble` runs the stages: parse, lower the bricks, lay out (with branch relaxation), and encode.
"""

from collections.abc import Iterator
from contextlib import suppress

from lap.asm.bricks import lower_bricks
from lap.asm.encoding import encode
from lap.asm.fields import Name, field_of
from lap.asm.layout import Layout
from lap.asm.parser import parse
from lap.asm.parts import flatten
from lap.asm.reading import read_either_form
from lap.asm.stack_growth import with_restartable_pushes
from lap.asm.statements import Jump, Module, Operation, Statement
from lap.binary import Binary, Symbol
from lap.syntax.diagnostics import CompileError, error
from lap.syntax.forms import GENSYM, Form
from lap.syntax.limits import check_fits_memory, within_limits
from lap.syntax.log import Log
from lap.syntax.macros import Macros
from lap.syntax.positions import Position, Source
from lap.syntax.spelling import suggestion
from pdp11.models import Feature, Model
from pdp11.words import ADDRESS_SPACE


def read_lap(source: Source, log: Log, user_code: bool = True) -> list[Form]:
    """Read a file of LAP in either form, expand its macros, and return its flat parts."""
    with within_limits(source):
        macros = Macros(user_code=user_code)
        return flatten(read_either_form(source, log, macros), macros, log)


def assemble(parts: list[Form], source: Source, cpu: Model, log: Log) -> Binary:
    """Assemble flat parts. Errors are raised together, and warnings are left in `log`."""
    with within_limits(source):
        module = parse(parts, Position(source), cpu, log)
        statements = lower_bricks(module, log)
        if not log.failed and (longer := with_restartable_pushes(statements)) is not statements:
            with suppress(CompileError):  # the extra words may put a branch out of reach
                binary = _binary(module, longer, source, trial := Log())
                log.extend(trial.diagnostics)
                return binary
            module = parse(parts, Position(source), cpu, log)  # afresh, since layout changes the statements
            statements = lower_bricks(module, log)
        return _binary(module, statements, source, log)


def _binary(module: Module, statements: list[Statement], source: Source, log: Log) -> Binary:
    with log.recovering():
        layout = Layout(statements, log)
        # Relocation bits have little room for a symbol's number, so those that they name come first.
        symbols = dict(sorted(_symbols(module, layout), key=lambda pair: pair[0].is_defined))
        numbers = {name: number for number, name in enumerate(symbols)}
        segments = [
            encode(fragment, layout, lambda name: numbers.get(name, 0)) for fragment in layout.fragments
        ]
    log.stop_if_failed()
    segments.append(layout.quoted.segment())
    binary = Binary(
        source.name,
        tuple(segment for segment in segments if segment.content),
        tuple(symbols.values()),
        _features_used(statements),
        numbers.get(module.main_entry) if module.main_entry else None,
        module.has_short_names,
    )
    size = sum(len(each.content) for each in segments if each.section != "absolute")
    check_fits_memory(size, Position(source))
    return binary


def label_addresses(parts: list[Form], source: Source, cpu: Model) -> dict[str, int]:
    """Return each label's offset in its section. Wrong parts are skipped, for `assemble` to report."""
    log = Log()
    layout = Layout(lower_bricks(parse(parts, Position(source), cpu, log), log), log)
    return {name.spelling: fragment.addresses[number] for name, (fragment, number) in layout.labels.items()}


def _symbols(module: Module, layout: Layout) -> Iterator[tuple[Name, Symbol]]:
    for name in module.names:
        with layout.log.recovering():
            if symbol := _symbol(name, module, layout):
                yield name, symbol


def _symbol(name: Name, module: Module, layout: Layout) -> Symbol | None:
    """Make the symbol table's entry for a name, or None if the name is left out of the table."""
    is_exported = name in module.exports
    if name in module.commons:
        if name.is_defined:
            raise error(name.position, f"`{name.spelling}` is both defined and a common block")
        size = layout.number(
            module.commons[name], name.position, "a common block's size", 1, ADDRESS_SPACE - 2
        )
        return Symbol(name.spelling, "common", size, True, name.position)
    if not name.is_defined:
        if is_exported:
            hint = suggestion(name.spelling, [each.spelling for each in module.names if each.is_defined])
            layout.log.warn(
                module.exports[name], f"`{name.spelling}` is exported, but not defined here", hint
            )
        return Symbol(name.spelling, "external", 0, True, name.position)
    number, base = layout.value(field_of(name), name.position)
    if isinstance(base, Name):
        if is_exported:
            raise error(
                name.position, f"`{name.spelling}` cannot be exported: it depends on `{base.spelling}`"
            )
        return None
    if name.spelling.startswith(GENSYM) and not is_exported and name is not module.main_entry:
        return None  # its number differs from one run to the next
    spelling = f"{name.owner}/{name.spelling}" if name.owner and not is_exported else name.spelling
    return Symbol(spelling, base, number & 0o177777, is_exported, name.position)


def _features_used(statements: list[Statement]) -> Feature:
    """Find the optional CPU features that the code needs. A relaxed `jsob` no longer needs SOB."""
    needs = Feature.BASIC
    for each in statements:
        if (isinstance(each, Operation) or (isinstance(each, Jump) and each.size == 2)) and each.row.needs:
            needs |= each.row.needs
    return needs
