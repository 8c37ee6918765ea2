"""Start a session on any mix of inputs, and choose its target and its CPU as a build would."""

from collections.abc import Callable, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from lap.syntax.diagnostics import CompileError
from lap.syntax.limits import within_limits
from lap.syntax.log import Log
from lap.syntax.positions import Source
from lil_lisp.build.driver import check_compatible
from lil_lisp.build.running import RunOptions
from lil_lisp.build.settings import Settings
from lil_lisp.live.definitions import Definitions
from lil_lisp.live.files import File, arrangements
from lil_lisp.live.foreign import Foreign, is_foreign, read_foreign
from lil_lisp.live.reading import Code, read_code
from lil_lisp.live.session import MacroSource, Session
from pdp11.records import fields, replace


def open_session(
    code: Sequence[Code],
    name: str,
    options: dict[str, Any],
    macros: MacroSource,
    usual_target: str,
    make: Callable[[Settings, RunOptions, Foreign], Session],
) -> Session:
    """Load `code` into a session from `make`. The target is `usual_target` unless something implies one."""
    how = RunOptions(
        **{each.name: options.pop(each.name) for each in fields(RunOptions) if each.name in options}
    )
    settings, log = Settings(**options), Log()
    foreign = read_foreign([each for each in code if is_foreign(each, settings)], settings, log)
    own = [each for each in code if not is_foreign(each, settings)]
    settings = replace(
        settings, cpu=settings.cpu or foreign.cpu, target=settings.implied_target or foreign.target
    )

    files = []
    needs_survey = len(own) > 1 or (not settings.target and usual_target != "bare")
    if needs_survey and all(isinstance(each, PathLike) for each in own):
        with within_limits(Source(name)):
            files = [File.read(Path(each), settings, macros()) for each in own]
    needs_hardware = any(each.needs_hardware for each in files)
    settings = replace(settings, target=settings.target or ("bare" if needs_hardware else usual_target))
    for binary in foreign.binaries:
        check_compatible(
            binary, "bare" if foreign.target == settings.target else settings.target or "", settings.model
        )

    session = make(settings, how, foreign)
    with session.logging() as warnings:
        warnings.extend(log.diagnostics)
    if not files:
        session.rebuild(Definitions().plus(read_code(own, f"<{name}>", Definitions(), settings, macros())))
        return session
    *preferred, last = arrangements(files)
    for definitions in preferred:
        try:
            session.rebuild(definitions)
        except CompileError:
            continue
        return session
    session.rebuild(last)
    return session
