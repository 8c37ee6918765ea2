"""A compiled source, and the reading of a build's inputs."""

import os
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path

from lap.binary import Binary
from lap.control_sections import assemble_sections
from lap.diagnostics import CompileError, Diagnostic, error
from lap.formats import aout, recognition
from lap.formats.deck import Deck
from lap.formats.recognition import Archive
from lap.forms import Form
from lap.limits import within_limits
from lap.linked import Linked
from lap.log import Log
from lap.macros import Macros, as_form
from lap.parts import flatten
from lap.positions import Position, Source, whole_file
from lap.sources import read_file, read_source
from lil_lisp.languages import LANGUAGES, Language, language_of
from lil_lisp.settings import Settings
from lil_lisp.targets import IMAGE_FORMATS


@dataclass(frozen=True)
class Unit:
    ir: list[Form] = field(repr=False)
    binary: Binary = field(repr=False)
    warnings: tuple[Diagnostic, ...] = ()
    _language: Language | None = field(default=None, repr=False)


@dataclass(frozen=True)
class Loadable:
    """An image that is linked already, and the target that its format implies."""

    name: str
    linked: Linked
    target: str
    cpu: str | None = None


Input = str | PathLike[str] | Unit | Binary
Read = Unit | Binary | Archive | Deck | Loadable


def compile_unit(source: Source, language: Language, settings: Settings) -> Unit:
    log, settings = Log(), replace(settings, cpu=settings.cpu or language.cpu)
    source = replace(source, charset=settings.charset)
    parts = language.compile(source, settings.options, log)
    return Unit(
        parts, assemble_sections(parts, source, settings.model, log), tuple(log.diagnostics), language
    )


def assemble_unit(parts: Iterable[object], name: str, settings: Settings) -> Unit:
    """Assemble parts that a program has made."""
    log, source = Log(), Source(name)
    # Having no text, a part is known by its number, which stands where a line's would.
    forms = [as_form(part, Position(source, number, 1)) for number, part in enumerate(parts, 1)]
    with within_limits(source):
        flat = flatten(forms, Macros(user_code=not settings.no_user_code), log)
    return Unit(flat, assemble_sections(flat, source, settings.model, log), tuple(log.diagnostics))


def read_inputs(inputs: Iterable[Input], settings: Settings, log: Log) -> list[Read]:
    """Compile or read each, and then the libraries that are asked for. Errors are raised together."""
    given = [each if isinstance(each, Unit | Binary) else Path(each) for each in inputs]
    languages = [language_of(each.name) if isinstance(each, Path) else None for each in given]
    cpu = next((language.cpu for language in languages if language and language.cpu), None)
    if settings.format in ("deck", "load"):
        cpu = LANGUAGES["ppl"].cpu
    read: dict[int, Read] = {}
    # Sources come last, since what they are compiled for depends on whether anything is PPL.
    for number, each in sorted(enumerate(given), key=lambda pair: languages[pair[0]] is not None):
        with log.recovering():
            read[number] = _read_preferring(cpu, each, settings) if isinstance(each, Path) else each
            cpu = cpu or _cpu_for(read[number])
            log.extend(getattr(read[number], "warnings", ()))
    found = [read[number] for number in sorted(read)]
    for name in settings.libraries:
        with log.recovering():
            found.append(_read_library(_library_path(name, settings)))
    log.stop_if_failed()
    return found


def _read_preferring(cpu: str | None, path: Path, settings: Settings) -> Read:
    """If nobody chose the CPU, a source is compiled for `cpu` unless it needs a larger one."""
    if cpu and not settings.cpu and (language := language_of(path.name)) and not language.cpu:
        with suppress(CompileError):
            return read_path(path, replace(settings, cpu=cpu))
    return read_path(path, settings)


def _cpu_for(found: Read) -> str | None:
    binary = found.binary if isinstance(found, Unit) else found
    is_ppl = isinstance(binary, Deck) or (isinstance(binary, Binary) and binary.control_sections)
    return LANGUAGES["ppl"].cpu if is_ppl else None


def _read_library(path: Path) -> Archive:
    """An archive, or an object deck whose modules are its members."""
    name, data = str(path), read_file(path)
    found = recognition.read(name, data, "deck" if recognition.recognise(name, data) == "deck" else "archive")
    assert isinstance(found, Deck | Archive)
    return Archive(found.modules) if isinstance(found, Deck) else found


def read_path(path: Path, settings: Settings) -> Read:
    if language := language_of(path.name):
        return compile_unit(read_source(path, charset=settings.charset), language, settings)
    name, data = str(path), read_file(path)
    format = recognition.recognise(name, data)
    if settings.input_format and (
        format not in ("rel", "archive", "deck") or settings.input_format in ("raw", "bk")
    ):
        format = settings.input_format
    if format is None:
        suffixes = ", ".join(each.suffix for each in LANGUAGES.values())
        hint = f"a source's name ends in one of {suffixes}; a raw or BK image needs --input-format"
        raise error(
            whole_file(name), "cannot tell what this file holds" if data else "the file is empty", hint
        )
    found = recognition.read(name, data, format, settings.load_at)
    if not isinstance(found, Linked):
        return found
    target = IMAGE_FORMATS[format].implies or ("bare" if aout.is_standalone(data) else "unix")
    return Loadable(
        name, found, target, LANGUAGES["ppl"].cpu if format == "load" and not found.needs else None
    )


def _library_path(name: str, settings: Settings) -> Path:
    folders = [*map(Path, settings.library_dirs), Path()]
    for folder in folders:
        for suffix in ".a", ".deck":
            if os.path.isfile(path := folder / f"lib{name}{suffix}"):
                return path
    places = ", ".join(map(str, folders))
    raise error(whole_file(f"-l{name}"), f"there is no lib{name}.a in {places}", "-L names another folder")
