"""Read a build's inputs, whatever they hold, and sort them by kind."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable
from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from lap import formats
from lap.binary import Binary
from lap.control_sections import split_all
from lap.formats import recognition
from lap.formats.containers import Archive, Deck
from lap.link.resolution import Library, member_of
from lap.linked import Linked
from lap.syntax.diagnostics import CompileError, Diagnostic, error
from lap.syntax.log import Log
from lap.syntax.positions import NOWHERE, whole_file
from lap.syntax.sources import read_file, read_source
from lil_lisp.build.languages import LANGUAGES, SUFFIXES, language_of
from lil_lisp.build.settings import Settings
from lil_lisp.build.sharing import compare_externals, share_modules
from lil_lisp.build.targets import IMAGE_FORMATS
from lil_lisp.build.units import Unit, compile_unit, start_unit
from lil_lisp.workers import Workers
from pdp11.records import record, replace

if TYPE_CHECKING:
    from lap.object_modules import ObjectFile, ObjectLibrary

    DecInput = ObjectFile | ObjectLibrary


@record(frozen=True)
class Loadable:
    """An image that is linked already, and the target that its format implies."""

    name: str
    linked: Linked
    target: str
    cpu: str | None = None
    warnings: tuple[Diagnostic, ...] = ()


Input = str | PathLike[str] | Unit | Binary
LoadedInput = Unit | Binary | Archive | Deck | Loadable


def read_inputs(inputs: Iterable[Input], settings: Settings, log: Log) -> list[LoadedInput]:
    """Compile or read each, and then the libraries that are asked for. Errors are raised together."""
    given = [each if isinstance(each, Unit | Binary) else Path(each) for each in inputs]
    languages = [language_of(each.name) if isinstance(each, Path) else None for each in given]
    cpu = next((language.cpu for language in languages if language and language.cpu), None)
    if settings.format in ("deck", "load"):
        cpu = LANGUAGES["ppl"].cpu
    read: dict[int, LoadedInput | DecInput] = {}
    pending: dict[int, Callable[[], Unit]] = {}
    has_several = languages.count(lisp_lil := LANGUAGES["lil"]) > 1
    with Workers(settings.jobs) as workers:
        # Sources come last, since what they are compiled for depends on whether anything is PPL.
        for number, each in sorted(enumerate(given), key=lambda pair: languages[pair[0]] is not None):
            with log.recovering():
                is_cpu_settled = settings.cpu or not cpu
                if (
                    isinstance(each, Path)
                    and languages[number] is lisp_lil
                    and has_several
                    and is_cpu_settled
                ):
                    source = read_source(each, charset=settings.charset)
                    pending[number] = start_unit(source, lisp_lil, settings, workers, is_alone=False)
                    continue
                read[number] = item = (
                    _read_preferring(cpu, each, settings, log) if isinstance(each, Path) else each
                )
                cpu = cpu or _cpu_for(item)
                if not isinstance(item, LoadedInput) and not settings.implied_target:
                    settings = replace(settings, target="rt11")
                if isinstance(item, Unit | Loadable):
                    log.extend(item.warnings)
        for number, finish in pending.items():
            with log.recovering():
                read[number] = unit = finish()
                log.extend(unit.warnings)
    found = [read[number] for number in sorted(read)]
    for name in settings.libraries:
        with log.recovering():
            found.append(_read_library(_library_path(name, settings), log))
    log.stop_if_failed()
    shared = share_modules([each for each in found if isinstance(each, Unit)], settings.jobs)
    found = [shared.get(id(each), each) for each in found]
    compare_externals([each for each in found if isinstance(each, Unit)], log)
    return _with_objects_merged(found, settings, log)


def _with_objects_merged(
    found: list[LoadedInput | DecInput], settings: Settings, log: Log
) -> list[LoadedInput]:
    """Put one binary in the place of DEC's objects and libraries."""
    objects = [each for each in found if not isinstance(each, LoadedInput)]
    others = [each for each in found if isinstance(each, LoadedInput)]
    if objects:
        from lil_lisp import runtime
        from lil_lisp.build.dec_objects import merge_objects

        own = [each for each in others if not isinstance(each, Archive)]
        binaries = binaries_among(own, "linked again") if own else []
        ours = runtime.library(settings.implied_target or "rt11", settings.model)
        if merged := merge_objects(objects, binaries, libraries_among(others), ours, log):
            others.insert(found.index(objects[0]), merged)
        log.stop_if_failed()
    return others


def _read_preferring(cpu: str | None, path: Path, settings: Settings, log: Log) -> LoadedInput | DecInput:
    """Read an input. If nobody chose the CPU, a source is compiled for `cpu` unless it needs a larger one."""
    if cpu and not settings.cpu and (language := language_of(path.name)) and not language.cpu:
        with suppress(CompileError):
            return read_path(path, replace(settings, cpu=cpu), log)
    return read_path(path, settings, log)


def _cpu_for(found: LoadedInput | DecInput) -> str | None:
    """Return PPL's CPU if this input came from PPL, and otherwise None."""
    binary = found.binary if isinstance(found, Unit) else found
    is_ppl = isinstance(binary, Deck) or (isinstance(binary, Binary) and binary.control_sections)
    return LANGUAGES["ppl"].cpu if is_ppl else None


def read_path(path: Path, settings: Settings, log: Log | None = None) -> LoadedInput | DecInput:
    """Compile a source, which is known by its suffix, or read any other file by its content."""
    if language := language_of(path.name):
        return compile_unit(read_source(path, charset=settings.charset), language, settings)
    name, data = str(path), read_file(path)
    format = recognition.recognise(name, data)
    # An object needs no telling, so that one option can serve for a mix of inputs.
    is_object = format in ("rel", "archive", "deck", "obj") and settings.input_format not in ("raw", "bk")
    format = format if is_object else settings.input_format or format
    if format is None and path.suffix.lower() == ".mac":
        hint = f"make an object of it, with RT-11's MACRO or `macro11 {path.name} -o {path.stem}.obj`"
        raise error(whole_file(name), "this is MACRO-11 source, which we do not assemble", hint)
    if format is None and data and path.suffix.lower() == ".sav":
        hint = "if it is a plain image of memory, give --input-format raw --load-at 0"
        raise error(whole_file(name), "this does not start with the header of an RT-11 image", hint)
    if format is None:
        hint = f"a source's name ends in one of {SUFFIXES}; a raw or BK image needs --input-format"
        raise error(
            whole_file(name), "cannot tell what this file holds" if data else "the file is empty", hint
        )
    own_log = log if log and format == "obj" else Log()  # a library's members are read later
    found = recognition.read(name, data, format, settings.load_at, own_log)
    if not isinstance(found, Linked):
        return found
    target = IMAGE_FORMATS[format].implies or formats.aout.target_of(data)
    cpu = LANGUAGES["ppl"].cpu if format == "load" and not found.needs else None
    return Loadable(name, found, target, cpu, tuple(own_log.diagnostics))


def _read_library(path: Path, log: Log) -> Archive | DecInput:
    """An archive, an RT-11 library, or an object deck whose modules are its members."""
    name, data = str(path), read_file(path)
    format = recognition.recognise(name, data)
    found = recognition.read(name, data, format if format in ("deck", "obj") else "archive", log=log)
    assert not isinstance(found, Binary | Linked)
    return Archive(found.modules) if isinstance(found, Deck) else found


def _library_path(name: str, settings: Settings) -> Path:
    folders = [*map(Path, settings.library_dirs), Path()]
    for folder in folders:
        for suffix in ".a", ".deck", ".obj":
            if os.path.isfile(path := folder / f"lib{name}{suffix}"):
                return path
    places = ", ".join(map(str, folders))
    raise error(whole_file(f"-l{name}"), f"there is no lib{name}.a in {places}", "-L names another folder")


def binaries_among(found: Iterable[LoadedInput], purpose: str) -> list[Binary]:
    """Collect the program's own binaries. An image is an error, which says that it cannot be `purpose`."""
    binaries: list[Binary] = []
    for each in found:
        if isinstance(each, Loadable):
            raise error(whole_file(each.name), f"this is linked already, so it cannot be {purpose}")
        if isinstance(each, Deck):
            binaries += each.modules
        elif not isinstance(each, Archive):
            binaries.append(each.binary if isinstance(each, Unit) else each)
    if not binaries:
        raise error(NOWHERE, "there is no source or object among the inputs")
    return binaries


def libraries_among(found: Iterable[LoadedInput]) -> list[Library]:
    return [list(map(member_of, split_all(each.members))) for each in found if isinstance(each, Archive)]
