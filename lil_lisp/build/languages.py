"""The source languages. Each compiler is imported only when a program needs it."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

from lap.syntax.log import Log
from lap.syntax.positions import Source
from lil_lisp.options import Options
from pdp11.models import PDP_11_20
from pdp11.records import record

if TYPE_CHECKING:
    from lap.syntax.forms import Form


@record(frozen=True)
class Language:
    suffix: str
    compile: Callable[[Source, Options, Log], list[Form]]  # to flat parts
    needs_main: bool = False  # it has no other way to say where a program starts
    cpu: str | None = None  # the default, where it is not the usual one


def _lisp_lil(source: Source, options: Options, log: Log) -> list[Form]:
    from lil_lisp.lisp import compile_program

    if options.scopes:
        from lil_lisp.lisp.debug_info import compile_with_scopes

        return compile_with_scopes(source, options, log)
    return compile_program(source, options, log)


def _bell_lil(source: Source, options: Options, log: Log) -> list[Form]:
    from lil_lisp.bell import compile_program

    return compile_program(source, options, log)


def _ppl(source: Source, options: Options, log: Log) -> list[Form]:
    from lil_lisp.ppl import compile_program

    return compile_program(source, options, log)


def _lap(source: Source, options: Options, log: Log) -> list[Form]:
    """Read LAP, with the build's constants in place of any `equ` of the same name."""
    from lap.asm.assembler import read_lap
    from lap.syntax.forms import expression, head_of, identifier, symbols_in

    constants = dict(options.constants)
    parts = read_lap(source, log, options.user_code)
    kept = [x for x in parts if not (head_of(x) == "equ" and len(x) > 1 and identifier(x[1]) in constants)]
    used = {word.lower() for part in parts for word in symbols_in(part)} if constants else set()
    equates = [expression("equ", name, value) for name, value in constants.items() if name in used]
    if options.scopes:
        from lap.debug_info import lap_with_scopes

        return lap_with_scopes(equates + kept, source)
    return equates + kept


LANGUAGES = {
    "lil": Language(".lil", _lisp_lil, needs_main=True),
    "l": Language(".l", _bell_lil),
    "ppl": Language(".ppl", _ppl, needs_main=True, cpu=PDP_11_20.name),
    "lap": Language(".lap", _lap),
}

SUFFIXES = ", ".join(each.suffix for each in LANGUAGES.values())  # for messages


def language_of(name: str) -> Language | None:
    return next((each for each in LANGUAGES.values() if name.lower().endswith(each.suffix)), None)
