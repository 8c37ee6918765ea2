"""Compile a deck. Each program procedure or data block is a module, and a control section of its own."""

from hy.models import String

from lap.link.placement import ABOVE_THE_STACK, STACK_LIMIT
from lap.syntax.diagnostics import Diagnostic
from lap.syntax.forms import octal
from lap.syntax.limits import within_limits
from lap.syntax.log import Log
from lap.syntax.positions import Source
from lil_lisp.options import Options
from lil_lisp.ppl import tree
from lil_lisp.ppl.cards import Card, read_cards, scan
from lil_lisp.ppl.context import Context
from lil_lisp.ppl.declarations import declare_all, location_of
from lil_lisp.ppl.errors import numbered_error
from lil_lisp.ppl.grammar import parse_deck
from lil_lisp.ppl.names import Label, Procedure, external_label
from lil_lisp.ppl.places import SP, Constant
from lil_lisp.ppl.statements import compile_procedure
from pdp11.models import Feature
from pdp11.records import record
from pdp11.words import ADDRESS_SPACE


@record(frozen=True)
class Compilation:
    """A compiled deck. Each module's `code` holds its parts, less whatever had an error."""

    source: Source
    cards: list[Card]
    options: frozenset[str]
    modules: list[Context]
    diagnostics: list[Diagnostic]  # in the order of the text


def compile_deck(source: Source, options: Options) -> Compilation:
    log, modules, room = Log(), list[Context](), ADDRESS_SPACE
    with within_limits(source):
        cards = read_cards(source, options.free_form, log)
        deck = parse_deck(list(scan(source, cards)), log)
        for module in deck.modules:
            modules.append(context := Context(module, deck.options, log, room))
            _compile_module(context)
            room = context.room
    _warn_once_per_deck(modules, options, log)
    diagnostics = sorted(log.diagnostics, key=lambda each: each.position.line_and_column)
    return Compilation(source, cards, deck.options, modules, diagnostics)


def _warn_once_per_deck(modules: list[Context], options: Options, log: Log) -> None:
    """Warn, once for the deck, of a second main procedure, a missing KE11-A, and a deep stack."""
    for extra in [each.module.heading for each in modules if each.program.kind == ".MAIN"][1:]:
        log.warn(extra.position, "the program starts at the deck's first main procedure, not at this one")
    if not options.cpu.has(Feature.KE11):
        for position in [each.ke11_first_used for each in modules if each.ke11_first_used][:1]:
            log.warn(position, f"this uses the KE11-A, which the {options.cpu.name} lacks")
    usual = ABOVE_THE_STACK - STACK_LIMIT
    for mark in [mark for each in modules for mark in each.marks if mark.depth > usual][:1]:
        message = f"the stack holds {mark.depth} bytes here, and the default layout leaves it {usual}"
        log.warn(mark.position, message, "place the program higher, with --top or a RELOC card")


def _compile_module(context: Context) -> None:
    module, code = context.module, context.code
    heading, label = module.heading, external_label(module.heading.name or "nameless")
    assert module.body
    program = Procedure(heading.name, heading.position, heading.kind, label, heading.link, is_external=True)
    context.declare(program)
    context.mark(heading.position)
    code.emit("control-section", label.removesuffix("$"))
    code.emit("entry", label)
    with context.log.recovering():
        _check_link(heading)
        if heading.location:
            code.emit("org", octal(address := location_of(heading.location, context.scope)))
            context.cells_end_odd = address % 2 == 1
    if heading.kind == ".MAIN":
        code.emit("main-entry", label)
    code.place(label)
    if heading.kind == ".MAIN":
        code.op("mov", Constant(0, "lil-stack"), SP)
    if heading.kind == ".DATA":
        with context.block(program):
            declare_all(context, module.body.declarations)
            context.mark(module.end)
    else:
        compile_procedure(program, module.body, module.end, context)
    code.parts += context.procedures + context.cells
    _restore_link_names(context)
    _check_calls(context)
    _check_gotos(context)


def _restore_link_names(context: Context) -> None:
    """Give their true link names to externals that LAP would have taken for registers."""
    for name in sorted({each.name.lower() for each in context.declared if each.is_external}):
        if external_label(name) != name:
            context.code.emit("link-name", external_label(name), String(name))


def _check_link(heading: tree.Heading) -> None:
    if heading.link != "pc" and heading.kind in (".MAIN", ".INTERRUPT"):
        raise numbered_error(
            65, heading.position, f"nothing calls a {heading.kind} procedure, so it has no link"
        )


def _check_calls(context: Context) -> None:
    """Check that a procedure which uses outer stacked cells is called at the depth that it expects.

    There is no static link, so it finds those cells at fixed offsets from sp.
    """
    for position, callee, depth in context.calls:
        if callee.reaches_out and depth != callee.depth:
            hint = f"make those cells RELATIVE, or call `{callee.name}` from the block that declares it"
            context.log.record(numbered_error(69, position, hint=hint))


def _check_gotos(context: Context) -> None:
    labels = {each.name for each in context.declared if isinstance(each, Label)}
    for name, problem in context.unresolved_gotos:
        context.log.record(numbered_error(56, name.position) if name.text in labels else problem)
