"""A compiled source, and the reading of a build's inputs."""

import os
from collections.abc import Iterable
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path

from lap.assembler import assemble
from lap.binary import Binary
from lap.diagnostics import Diagnostic, Log, error, room_to_recurse
from lap.formats import aout, recognition
from lap.formats.recognition import Archive
from lap.forms import Form
from lap.linked import Linked
from lap.macros import Macros, as_form
from lap.parts import flatten
from lap.positions import Position, Source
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


Input = str | PathLike[str] | Unit | Binary
Read = Unit | Binary | Archive | Loadable


def compile_unit(source: Source, language: Language, settings: Settings) -> Unit:
    log = Log()
    parts = language.compile(source, settings.options, log)
    return Unit(parts, assemble(parts, source, settings.model, log), tuple(log.diagnostics), language)


def assemble_unit(parts: Iterable[object], name: str, settings: Settings) -> Unit:
    """Assemble parts that a program has made."""
    log, source = Log(), Source(name)
    # Having no text, a part is known by its number, which stands where a line's would.
    forms = [as_form(part, Position(source, number, 1)) for number, part in enumerate(parts, 1)]
    with room_to_recurse(source):
        flat = flatten(forms, Macros(user_code=not settings.no_user_code), log)
    return Unit(flat, assemble(flat, source, settings.model, log), tuple(log.diagnostics))


def read_inputs(inputs: Iterable[Input], settings: Settings, log: Log) -> list[Read]:
    """Compile or read each, and then the libraries that are asked for. Errors are raised together."""
    found: list[Read] = []
    for each in inputs:
        with log.recovering():
            found.append(each if isinstance(each, Unit | Binary) else read_path(Path(each), settings))
            for warning in getattr(found[-1], "warnings", ()):
                log.add(warning)
    for name in settings.libraries:
        with log.recovering():
            path = _library_path(name, settings)
            found.append(recognition.read(str(path), read_file(path), "archive"))  # type: ignore[arg-type]
    log.stop_if_failed()
    return found


def read_path(path: Path, settings: Settings) -> Read:
    if language := language_of(path.name):
        return compile_unit(read_source(path), language, settings)
    name, data = str(path), read_file(path)
    format = recognition.recognise(name, data)
    if settings.input_format and (format not in ("rel", "archive") or settings.input_format in ("raw", "bk")):
        format = settings.input_format
    if format is None:
        suffixes = ", ".join(each.suffix for each in LANGUAGES.values())
        hint = f"a source's name ends in one of {suffixes}; a raw or BK image needs --input-format"
        raise error(
            Position(Source(name)), "cannot tell what this file holds" if data else "the file is empty", hint
        )
    found = recognition.read(name, data, format, 0o1000 if settings.load_at is None else settings.load_at)
    if not isinstance(found, Linked):
        return found
    return Loadable(
        name, found, IMAGE_FORMATS[format].implies or ("bare" if aout.is_standalone(data) else "unix")
    )


def _library_path(name: str, settings: Settings) -> Path:
    folders = [*map(Path, settings.library_dirs), Path()]
    for folder in folders:
        if os.path.isfile(path := folder / f"lib{name}.a"):
            return path
    places = ", ".join(map(str, folders))
    raise error(
        Position(Source(f"-l{name}")), f"there is no lib{name}.a in {places}", "-L names another folder"
    )
