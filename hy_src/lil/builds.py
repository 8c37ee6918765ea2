"""Build programs from a script."""

from collections.abc import Iterable, Sequence
from typing import Any

from lap.syntax.log import Log
from lap.syntax.sources import source_from_text
from lil_lisp.build.driver import build_program
from lil_lisp.build.inputs import Input
from lil_lisp.build.languages import LANGUAGES
from lil_lisp.build.program import Program
from lil_lisp.build.running import RunOptions
from lil_lisp.build.settings import Settings, check_choice
from lil_lisp.build.units import Unit, assemble_unit, compile_unit
from pdp11.cache import turned_off
from pdp11.records import fields, replace


def build(*inputs: Input, **options: Any) -> Program:
    """Compile and link paths, units and binaries. The keywords are the options of the commands."""
    run_options = {each.name: options.pop(each.name) for each in fields(RunOptions) if each.name in options}
    settings = Settings(**options)
    program = _build(inputs, settings)

    def rebuild(format: str) -> Program:
        return _build(inputs, replace(settings, format=format))

    may_retarget = settings.implied_target is None and bool(program.linked.pieces)
    return replace(
        program, _rebuild=rebuild if may_retarget else None, _run_options=run_options, _format=settings.format
    )


def _build(inputs: Sequence[Input], settings: Settings) -> Program:
    with turned_off(settings.no_cache):
        return build_program(inputs, settings, Log())


def compile_source(text: str, language: str = "lil", *, name: str = "<source>", **options: Any) -> Unit:
    """Compile and assemble one program's text. `name` is the file name that diagnostics give."""
    check_choice("language", language, LANGUAGES)
    return compile_unit(source_from_text(name, text), LANGUAGES[language], Settings(**options))


def assemble(parts: Iterable[object], *, name: str = "<parts>", **options: Any) -> Unit:
    """Assemble LAP that a program has made of Hy models."""
    return assemble_unit(parts, name, Settings(**options))
