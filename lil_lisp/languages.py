"""The source languages. Each compiler is imported only when a program needs it."""

from collections.abc import Callable
from dataclasses import dataclass

from lap.assembler import read_lap
from lap.diagnostics import Log
from lap.forms import Form
from lap.positions import Source
from lil_lisp.options import Options
from pdp11.models import PDP_11_20


@dataclass(frozen=True)
class Language:
    suffix: str
    compile: Callable[[Source, Options, Log], list[Form]]  # to flat parts
    needs_main: bool = False  # it has no other way to say where a program starts
    cpu: str | None = None  # the default, where it is not the usual one


def _lisp_lil(source: Source, options: Options, log: Log) -> list[Form]:
    from lil_lisp.lisp import compile_program

    return compile_program(source, options, log)


def _bell_lil(source: Source, options: Options, log: Log) -> list[Form]:
    from lil_lisp.bell import compile_program

    return compile_program(source, options, log)


def _ppl(source: Source, options: Options, log: Log) -> list[Form]:
    from lil_lisp.ppl import compile_program

    return compile_program(source, options, log)


LANGUAGES = {
    "lil": Language(".lil", _lisp_lil, needs_main=True),
    "l": Language(".l", _bell_lil),
    "ppl": Language(".ppl", _ppl, needs_main=True, cpu=PDP_11_20.name),
    "lap": Language(".lap", lambda source, options, log: read_lap(source, log, options.user_code)),
}


def language_of(name: str) -> Language | None:
    return next((each for each in LANGUAGES.values() if name.lower().endswith(each.suffix)), None)
