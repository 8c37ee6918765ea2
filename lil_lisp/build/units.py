"""A compiled source: its LAP, and the binary of that. The assembler is imported when it is first needed."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import cached_property, partial
from typing import TYPE_CHECKING

from lap.syntax.diagnostics import Diagnostic
from lap.syntax.limits import within_limits
from lap.syntax.log import Log
from lap.syntax.positions import Position, Source
from lil_lisp.build.languages import LANGUAGES, Language
from lil_lisp.build.public_binary import PublicBinary
from lil_lisp.build.settings import Settings
from lil_lisp.interface import Interface, Parts
from lil_lisp.options import Options
from lil_lisp.workers import Workers
from pdp11.cache import turned_off
from pdp11.records import field, record, replace

if TYPE_CHECKING:
    from lap.syntax.forms import Form


@record(frozen=True)
class Unit:
    _ir: list[Form] | Callable[[], list[Form]] = field(repr=False, compare=False)
    binary: PublicBinary = field(repr=False)
    warnings: tuple[Diagnostic, ...] = ()
    language: Language | None = field(default=None, repr=False)  # None for parts that a script has made
    interface: Interface = field(default=Interface(), repr=False)
    origin: tuple[Source, Options] | None = field(default=None, repr=False)  # of a Lisp LIL unit

    @cached_property
    def ir(self) -> list[Form]:
        """The LAP. If the binary came from the cache, this is made only now."""
        return self._ir() if callable(self._ir) else self._ir

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_ir": self.ir}


def compile_unit(source: Source, language: Language, settings: Settings) -> Unit:
    with Workers(settings.jobs) as workers:
        return start_unit(source, language, settings, workers, is_alone=True)()


def start_unit(
    source: Source, language: Language, settings: Settings, workers: Workers, is_alone: bool
) -> Callable[[], Unit]:
    """Begin to compile a source, and return a function that finishes. A worker may go on meanwhile."""
    settings = replace(settings, cpu=settings.cpu or language.cpu)
    with turned_off(settings.no_cache):
        return _start(
            replace(source, charset=settings.charset), language, settings.options, workers, is_alone
        )


def compile_together(first: Unit, others: Iterable[Unit], jobs: int) -> Unit:
    """Compile Lisp LIL units again, as one program in which each module occurs once."""
    assert first.origin and first.language
    (source, options), companions = first.origin, tuple(each.origin for each in others if each.origin)
    options = replace(options, companions=(*options.companions, *companions))
    with Workers(jobs) as workers:
        return _start(source, first.language, options, workers, is_alone=True)()


def _start(
    source: Source, language: Language, options: Options, workers: Workers, is_alone: bool
) -> Callable[[], Unit]:
    if language is not LANGUAGES["lil"] or options.scopes:
        return partial(_compile, source, language, options)
    from lil_lisp.build.lisp_units import LispUnit

    started = LispUnit(source, options, workers, is_alone)

    def finish() -> Unit:
        parts, (binary, warnings) = started.finish()
        return Unit(parts, PublicBinary.of(binary), warnings, language, started.interface, (source, options))

    return finish


def _compile(source: Source, language: Language, options: Options) -> Unit:
    from lap.asm.sections import assemble_sections

    log = Log()
    parts = language.compile(source, options, log)
    binary = assemble_sections(parts, source, options.cpu, log)
    unit = Unit(parts, PublicBinary.of(binary), tuple(log.diagnostics), language)
    return (
        replace(unit, interface=parts.interface, origin=(source, options))
        if isinstance(parts, Parts)
        else unit
    )


def assemble_unit(parts: Iterable[object], name: str, settings: Settings) -> Unit:
    """Assemble parts that a program has made."""
    from lap.asm.parts import flatten
    from lap.asm.sections import assemble_sections
    from lap.syntax.macros import Macros, as_form

    log, source = Log(), Source(name)
    # Having no text, a part is known by its number, which stands where a line's would.
    forms = [as_form(part, Position(source, number, 1)) for number, part in enumerate(parts, 1)]
    with within_limits(source):
        flat = flatten(forms, Macros(user_code=not settings.no_user_code), log)
    binary = assemble_sections(flat, source, settings.model, log)
    return Unit(flat, PublicBinary.of(binary), tuple(log.diagnostics))
