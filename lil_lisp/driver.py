"""The build driver: from any mix of inputs to a linked program, one object or a library."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from pathlib import PurePath

from lap.binary import Binary
from lap.combining import combine
from lap.diagnostics import Log, error
from lap.formats.recognition import Archive
from lap.linked import Linked
from lap.linker import link
from lap.placement import Room
from lap.positions import NOWHERE, Position, Source
from lap.resolution import Resolution, member_of
from lil_lisp import runtime
from lil_lisp.program import Program
from lil_lisp.settings import Settings
from lil_lisp.targets import TARGETS
from lil_lisp.units import Input, Loadable, Read, Unit, read_inputs
from pdp11.models import Feature, Model


def build_program(inputs: Sequence[Input], settings: Settings, log: Log) -> Program:
    found = read_inputs(inputs, settings, log)
    if images := [each for each in found if isinstance(each, Loadable)]:
        [image, *_] = images
        if len(found) > 1:
            raise error(
                Position(Source(image.name)), "this is linked already, so nothing can be linked with it"
            )
        settings = replace(settings, target=settings.target or image.target)
        return Program(image.name, image.linked, settings.target or "", settings.model)
    binaries = _binaries(found)
    target = settings.implied_target or (
        "bare" if any(each.absolute_segments for each in binaries) else "unix"
    )
    _check_has_start(found, binaries, settings)
    linked = _link(binaries, [each for each in found if isinstance(each, Archive)], target, settings, log)
    log.stop_if_failed()
    return Program(binaries[0].name, linked, target, settings.model, tuple(log.diagnostics))


def build_object(inputs: Sequence[Input], settings: Settings, log: Log) -> Binary:
    """What the archives among the inputs can supply goes in too."""
    found = read_inputs(inputs, settings, log)
    archives = [list(map(member_of, each.members)) for each in found if isinstance(each, Archive)]
    binaries = Resolution(_binaries(found), archives, log).units
    return binaries[0] if len(binaries) == 1 else combine(binaries[0].name, binaries, log)


def build_members(inputs: Sequence[Input], settings: Settings, log: Log) -> list[tuple[str, Binary]]:
    """A library's members, each with the stem of its name. An archive among the inputs gives all its own."""
    found = [x for each in read_inputs(inputs, settings, log) for x in getattr(each, "members", [each])]
    binaries = _users_first(_binaries(found))
    return [(PurePath(each.name.rpartition("(")[2].rstrip(")")).stem, each) for each in binaries]


def _users_first(binaries: list[Binary]) -> list[Binary]:
    """Unix's `ld` reads an archive just once, so a member has to come before those that it needs."""
    owners = {name: n for n, each in reversed(list(enumerate(binaries))) for name in member_of(each).names}
    order = TopologicalSorter[int](dict.fromkeys(range(len(binaries)), ()))
    for user, binary in enumerate(binaries):
        for owner in {owners.get(x.name, user) for x in binary.symbols if x.section == "external"} - {user}:
            order.add(owner, user)
    try:
        return [binaries[number] for number in order.static_order()]
    except CycleError:
        return binaries


def _binaries(found: Iterable[Read]) -> list[Binary]:
    binaries = []
    for each in found:
        if isinstance(each, Loadable):
            raise error(Position(Source(each.name)), "this is linked already, so it cannot be made an object")
        if not isinstance(each, Archive):
            binaries.append(each.binary if isinstance(each, Unit) else each)
    if not binaries:
        raise error(NOWHERE, "there is no source or object among the inputs")
    return binaries


def _defines_main(binaries: Iterable[Binary]) -> bool:
    symbols = (symbol for binary in binaries for symbol in binary.symbols)
    return any(x.name == "_main" and x.exported and x.home for x in symbols)


def _check_has_start(found: list[Read], binaries: list[Binary], settings: Settings) -> None:
    """Starting at the first word is what a forgetful program would get, and never what it wants."""
    symbols = [symbol for binary in binaries for symbol in binary.symbols]
    says_where = any(x.name == "start" for x in symbols) or any(x.main_entry is not None for x in binaries)
    if says_where or _defines_main(binaries) or settings.no_runtime:
        return
    for symbol in symbols:
        if symbol.name == "_main" and not symbol.exported:
            hint = "in LAP write (entry _main); in Bell LIL, declare it `extern`"
            raise error(symbol.position, "`_main` is not exported, so the start-up code cannot call it", hint)
    languages = [getattr(each, "_language", None) for each in found if not isinstance(each, Archive)]
    if all(language and language.needs_main for language in languages):
        raise error(
            Position(Source(binaries[0].name), 1, 1), "the program has no `main`", "-c makes an object"
        )


def _link(
    binaries: list[Binary], archives: list[Archive], target: str, settings: Settings, log: Log
) -> Linked:
    cpu, room = settings.model, _room(target, settings)
    libraries = [list(map(member_of, archive.members)) for archive in archives]
    if not settings.no_runtime:
        libraries.append(runtime.library(target, cpu))
        if _defines_main(binaries):
            binaries = [runtime.start_up(target, cpu), *binaries]
            if room.loads_bss and _has_bss(Resolution(binaries, libraries, Log())):
                binaries, room = [runtime.bss_clearer(cpu), *binaries], replace(room, loads_bss=False)
    resolution = Resolution(binaries, libraries, log)
    for binary in resolution.units:
        with log.recovering():
            _check_suits(binary, target, cpu)
    log.stop_if_failed()
    return link(resolution, room, log)


def _room(target: str, settings: Settings) -> Room:
    room = TARGETS[target]
    if settings.load_at is not None and target != "unix":
        room = replace(room, base=settings.load_at, may_slide=False)
    return room if settings.top is None else replace(room, top=settings.top)


def _has_bss(resolution: Resolution) -> bool:
    return bool(resolution.commons) or any(unit.size("bss") for unit in resolution.units)


def _check_suits(binary: Binary, target: str, cpu: Model) -> None:
    whole = Position(Source(binary.name))
    if not cpu.has(binary.needs):
        lacks = "MUL, DIV, ASH or ASHC" if Feature.EIS in binary.needs else "SOB, XOR, SXT, MARK or RTT"
        raise error(
            whole, f"this uses {lacks}, which the {cpu.name} lacks", "compile it for the same CPU and target"
        )
    for segment in binary.absolute_segments if target == "unix" else []:
        position = segment.lines[0].position if segment.lines else whole
        raise error(position, "Unix cannot load code or a vector at an absolute address", "build for `bare`")
