"""The build driver: from any mix of inputs to a linked program, one object or a library."""

from collections.abc import Iterable, Sequence
from graphlib import CycleError, TopologicalSorter
from pathlib import PurePath

from lap import formats
from lap.binary import Binary
from lap.control_sections import split_all
from lap.formats.containers import Archive, ControlCards, Deck
from lap.formats.tape import DEVICES
from lap.link.combining import combine
from lap.link.linker import link
from lap.link.resolution import Library, Resolution, member_of
from lap.linked import Linked
from lap.syntax.diagnostics import error
from lap.syntax.log import Log
from lap.syntax.positions import Position, Source, whole_file
from lil_lisp import runtime
from lil_lisp.build import layouts
from lil_lisp.build.inputs import Input, LoadedInput, binaries_among, libraries_among, read_inputs
from lil_lisp.build.loading import linked_already
from lil_lisp.build.program import Program
from lil_lisp.build.roms import with_initial_values
from lil_lisp.build.settings import Settings
from lil_lisp.build.stack import StackUse
from lil_lisp.build.start_up import StartUp
from lil_lisp.build.targets import UNIXES
from lil_lisp.build.units import Unit
from lil_lisp.build.unix_code import without_hardware_calls
from lil_lisp.runtime.wrapping import wrapped
from pdp11.instructions import described
from pdp11.models import PDP_11_20, Model
from pdp11.records import replace


def build_program(inputs: Sequence[Input], settings: Settings, log: Log) -> Program:
    """Compile and link the inputs, or load the one input if it is linked already."""
    found = read_inputs(inputs, settings, log)
    return linked_already(found, settings) or link_program(found, settings, log)


def link_program(found: list[LoadedInput], settings: Settings, log: Log) -> Program:
    _check_has_start(found, settings)
    program = _link(found, settings, log)
    log.stop_if_failed()
    if not any(piece.addresses for piece in program.linked.pieces):
        raise error(whole_file(program.name), "the program is empty", "-c makes an object")
    return program


def edit_linkage(inputs: Sequence[Input], settings: Settings, log: Log) -> Program:
    """Link as PPL's editor does. After an error in `log` there is still a program, which does not start."""
    program = _link(read_inputs(inputs, settings, log), settings, log, is_editor=True)
    if not log.failed:
        return program
    image = replace(program.linked.image, entry=formats.load.NOT_EXECUTABLE)
    return replace(program, linked=replace(program.linked, image=image))


def build_object(inputs: Sequence[Input], settings: Settings, log: Log) -> Binary:
    """Compile the inputs into one relocatable binary, with the archive members that they need."""
    found = read_inputs(inputs, settings, log)
    own = binaries_among(found, "made an object")
    for deck in found:
        if isinstance(deck, Deck) and deck.cards:
            log.warn(whole_file(deck.name), "control cards are for linking, and an object keeps none")
    binaries = Resolution(own, libraries_among(found), log).units
    log.stop_if_failed()
    return binaries[0] if len(binaries) == 1 else combine(binaries[0].name, binaries, log)


def build_complete_object(inputs: Sequence[Input], settings: Settings, log: Log) -> Binary:
    """Build an object for another linker, with a private copy of the run-time routines that it needs."""
    own, target, cpu = build_object(inputs, settings, log), settings.implied_target or "rt11", settings.model
    start = [runtime.start_up(target, cpu)] if _defines_main([own]) else []
    units = Resolution([own, *start], [_runtime_for([own], target, cpu)], log).units
    if settings.no_runtime or len(units) == 1:
        return own
    whole = combine(own.name, [*start, own, *units[1 + len(start) :]], log)
    public = {symbol.name for symbol in own.symbols if symbol.exported and symbol.home}
    if whole.control_sections:  # which find each other by their exported names
        return whole
    symbols = (replace(x, exported=x.name in public) if x.home and x.exported else x for x in whole.symbols)
    return replace(whole, symbols=tuple(symbols))


def build_members(inputs: Sequence[Input], settings: Settings, log: Log) -> list[tuple[str, Binary]]:
    """Build a library's members, each with the stem of its name. An archive gives all of its own."""
    found: list[LoadedInput] = []
    for each in read_inputs(inputs, settings, log):
        found += each.members if isinstance(each, Archive) else [each]
    binaries = _sort_topologically(split_all(binaries_among(found, "made an object")))
    return [(PurePath(each.name.rpartition("(")[2].rstrip(")")).stem, each) for each in binaries]


def _sort_topologically(binaries: list[Binary]) -> list[Binary]:
    """Put each member before those that it needs, because Unix's `ld` reads an archive only once."""
    owners = {name: n for n, each in reversed(list(enumerate(binaries))) for name in member_of(each).names}
    order = TopologicalSorter[int](dict.fromkeys(range(len(binaries)), ()))
    for user, binary in enumerate(binaries):
        for owner in {owners.get(x.name, user) for x in binary.symbols if x.section == "external"} - {user}:
            order.add(owner, user)
    try:
        return [binaries[number] for number in order.static_order()]
    except CycleError:
        return binaries


def _defines_main(binaries: Iterable[Binary]) -> bool:
    symbols = (symbol for binary in binaries for symbol in binary.symbols)
    return any(x.name == "_main" and x.exported and x.home for x in symbols)


def _check_has_start(found: list[LoadedInput], settings: Settings) -> None:
    """Refuse a compiled program that has no entry point, since starting at its first word is never meant."""
    binaries = binaries_among(found, "linked again")
    symbols = [symbol for binary in binaries for symbol in binary.symbols]
    has_entry = any(x.name == "start" for x in symbols) or any(x.main_entry is not None for x in binaries)
    if has_entry or _defines_main(binaries) or settings.no_runtime:
        return
    for symbol in symbols:
        if symbol.name == "_main" and not symbol.exported:
            hint = "in LAP write (entry _main); in Bell LIL, declare it `extern`"
            raise error(symbol.position, "`_main` is not exported, so the start-up code cannot call it", hint)
    if all(_needs_main(each) for each in found if not isinstance(each, Archive)):
        lacking = "`.MAIN` procedure" if all(each.control_sections for each in binaries) else "`main`"
        raise error(
            Position(Source(binaries[0].name), 1, 1), f"the program has no {lacking}", "-c makes an object"
        )


def _needs_main(found: LoadedInput) -> bool:
    return isinstance(found, Unit) and found.language is not None and found.language.needs_main


def _link(found: list[LoadedInput], settings: Settings, log: Log, is_editor: bool = False) -> Program:
    """Choose the target, the CPU and the memory layout, add the run-time library, and link.

    Undefined names and overlaps are left in `log`.
    """
    own, libraries = binaries_among(found, "linked again"), libraries_among(found)
    binaries, has_main = split_all(own), _defines_main(own) and not settings.no_runtime
    has_sections = is_editor or any(each.control_sections for each in binaries)
    is_absolute = any(each.absolute_segments for each in binaries)
    usual = "bare" if has_sections or is_absolute else "unix"
    target = settings.implied_target or ("rt11" if any(x.floor is not None for x in binaries) else usual)
    cpu = settings.model
    prefers_11_20 = not settings.cpu and (has_sections or settings.format == "load")  # PPL's machine
    if prefers_11_20 and _runs_on_11_20(binaries, libraries):
        cpu = PDP_11_20

    decks = [each for each in found if isinstance(each, Deck)]
    cards = layouts.merge_cards(((deck.name, card) for deck in decks for card in deck.cards), log)
    is_ppl = is_editor or cards != ControlCards() or (has_sections and not has_main)
    is_downward = is_ppl and target == "bare"
    if is_downward and settings.data_at is not None:
        raise error(
            whole_file(own[0].name), "PPL keeps its variables among its code, so it cannot go in a ROM"
        )
    layout = layouts.downward(cards, settings) if is_downward else layouts.upward(target, settings)

    if not settings.no_runtime:
        libraries.append(_runtime_for(binaries, target, cpu))
    if target in UNIXES:
        binaries = [without_hardware_calls(binary, log) for binary in binaries]

    def link_with(start_up: StartUp, log: Log) -> Linked:
        room, units = start_up.layout.area, binaries
        if not settings.no_runtime and (has_main or not cards.entry):
            units, clears_bss = start_up.added_to(units)
            room = replace(room, loads_bss=False) if clears_bss else room
        if cards.entry:
            units = [Binary("an ENTRY card", (), (cards.entry,), main_entry=0), *units]
        resolution = Resolution(units, libraries, log)
        for binary in resolution.units:
            with log.recovering():
                check_compatible(binary, target, cpu)
        if not is_editor:
            log.stop_if_failed()
        return link(resolution, room, log, layout.place, is_editor=is_editor)

    start_up = StartUp(target, cpu, libraries, layout, has_main)
    linked = link_with(start_up, log)
    if (has_main or is_downward) and not cards.entry and not log.failed:  # the stack is the linker's choice
        stack = StackUse(own[0].name, linked, target)
        if has_main and target not in UNIXES and stack.need > start_up.stack_need:
            linked = link_with(start_up.for_stack(stack.need), Log())
            stack = StackUse(own[0].name, linked, target)
        stack.check(log, has_main)
    if layout.rom is not None:
        linked = with_initial_values(linked, layout.rom, own[0].name)
    elif has_main and linked.sections["text"].start >= DEVICES:
        message = "the code is in the I/O page, where there is no RAM for its variables and its stack"
        log.warn(whole_file(own[0].name), message, "for a ROM, give --data-at")
    return Program(own[0].name, linked, target, cpu, tuple(log.diagnostics))


def _runtime_for(binaries: list[Binary], target: str, cpu: Model) -> Library:
    return wrapped(runtime.library(target, cpu), binaries, cpu, is_buffered=target in UNIXES)


def _runs_on_11_20(binaries: list[Binary], libraries: list[Library]) -> bool:
    return all(PDP_11_20.has(unit.needs) for unit in Resolution(binaries, libraries, Log()).units)


def check_compatible(binary: Binary, target: str, cpu: Model) -> None:
    """Check that the CPU has a binary's instructions, and that the target can load it."""
    whole = whole_file(binary.name)
    if missing := [feature for feature in binary.needs if not cpu.can_have(feature)]:
        lacks = described(missing[-1])
        raise error(
            whole, f"this uses {lacks}, which the {cpu.name} lacks", "compile it for the same CPU and target"
        )
    for segment in binary.absolute_segments if target in UNIXES else []:
        position = binary.position_of(segment)
        raise error(position, "Unix cannot load code or a vector at an absolute address", "build for `bare`")
