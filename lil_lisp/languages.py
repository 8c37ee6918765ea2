"""The source languages. Each compiler is imported only when a program needs it."""

from collections.abc import Callable
from dataclasses import dataclass

from lap.assembler import read_lap
from lap.diagnostics import Log
from lap.forms import Form
from lap.positions import Source
from lil_lisp.options import Options


@dataclass(frozen=True)
class Language:
    suffix: str
    compile: Callable[[Source, Options, Log], list[Form]]  # to flat parts
    needs_main: bool = False  # it has no other way to say where a program starts


def _lisp_lil(source: Source, options: Options, log: Log) -> list[Form]:
    from lil_lisp.lisp import compile_program

    return compile_program(source, options, log)


def _bell_lil(source: Source, options: Options, log: Log) -> list[Form]:
    from lil_lisp.bell import compile_program

    return compile_program(source, options, log)


LANGUAGES = {
    "lil": Language(".lil", _lisp_lil, needs_main=True),
    "l": Language(".l", _bell_lil),
    "lap": Language(".lap", lambda source, options, log: read_lap(source, log, options.user_code)),
}


def language_of(name: str) -> Language | None:
    return next((each for each in LANGUAGES.values() if name.lower().endswith(each.suffix)), None)
