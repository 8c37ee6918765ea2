"""The choices for a build, which the commands take as options and the library as keywords."""

import re
from collections.abc import Collection, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, cast

from lap.formats.recognition import READABLE
from lap.syntax.positions import whole_file
from lap.syntax.sources import charset_named
from lil_lisp.build.targets import FORMATS, IMAGE_FORMATS, TARGETS, UNIXES
from lil_lisp.options import Level, Options
from pdp11.cache import turned_off
from pdp11.models import BK_0010, MODELS, PDP_11_40, Model
from pdp11.records import record, replace
from pdp11.words import ADDRESS_SPACE

LEVELS = ("0", "s", "2")


@record(frozen=True, kw_only=True)
class Settings:
    """The options of a build. None leaves a choice to the inputs, and an invalid one raises `ValueError`."""

    target: str | None = None
    format: str | None = None
    cpu: str | None = None
    optimize: str | int = "2"
    checks: bool = False
    no_user_code: bool = False
    no_runtime: bool = False
    free_form: bool = False
    charset: str = "ascii"
    constants: Mapping[str, object] | Sequence[tuple[str, object]] = ()
    module_dirs: Sequence[str | PathLike[str]] = ()
    libraries: Sequence[str] = ()
    library_dirs: Sequence[str | PathLike[str]] = ()
    input_format: str | None = None
    load_at: int | None = None
    top: int | None = None
    data_at: int | None = None
    no_cache: bool = False
    jobs: int = 1  # processes. With more than one, the compiler forks

    def __post_init__(self) -> None:
        check_choice("target", self.target, TARGETS)
        check_choice("format", self.format, FORMATS)
        check_choice("cpu", self.cpu, MODELS)
        check_choice("optimize", str(self.optimize), LEVELS)
        check_choice("input_format", self.input_format, READABLE)
        if not isinstance(self.jobs, int) or self.jobs < 1:
            raise ValueError(f"jobs is a number of processes, from 1 up, not {self.jobs!r}")
        object.__setattr__(self, "charset", charset_named(self.charset))
        if isinstance(self.module_dirs, str | PathLike):
            object.__setattr__(self, "module_dirs", [self.module_dirs])
        for pair in dict(self.constants).items():
            _constant(pair)
        for address in self.load_at, self.top, self.data_at:
            if address is not None and (address % 2 or not 0 <= address <= ADDRESS_SPACE):
                raise ValueError(f"{address:o} (octal) is not an even address")
        format = IMAGE_FORMATS.get(self.format or "")
        if self.data_at is not None and self.implied_target != "bare":
            raise ValueError(f"data_at lays out a ROM, so it is for `bare`, not `{self.implied_target}`")
        if self.target in UNIXES and format and not format.suits_unix:
            raise ValueError(f"Unix cannot load the format `{self.format}`: build for `{format.implies}`")

    @property
    def implied_target(self) -> str | None:
        format = IMAGE_FORMATS.get(self.format or "")
        implied = format.implies if format else "rt11" if self.format == "obj" else None
        return self.target or implied or ("bare" if self.data_at is not None else None)

    @property
    def model(self) -> Model:
        if self.implied_target == "bk" and self.cpu != "11/20":
            return BK_0010
        return MODELS[self.cpu] if self.cpu else PDP_11_40

    @property
    def options(self) -> Options:
        from lil_lisp import runtime  # which brings in Hy

        level = cast(Level, str(self.optimize))
        constants = tuple(map(_constant, dict(self.constants).items()))
        options = Options(self.model, level, self.checks, not self.no_user_code, constants, self.free_form)
        with turned_off(self.no_cache):
            line_end = runtime.line_end(self.implied_target, self.model) if self.implied_target else None
        return replace(options, module_dirs=tuple(map(Path, self.module_dirs)), line_end=line_end)


def _constant(pair: tuple[str, object]) -> tuple[str, Any]:
    from hy.models import Object

    from lap.syntax.forms import symbol
    from lap.syntax.macros import as_form

    name, value = pair
    is_name = re.fullmatch(r"[^\s()\[\]{};\"'`~.\d#][^\s()\[\]{};\"'`~.]*", name)
    if not is_name or not isinstance(value, int | str | bytes | Object):
        raise ValueError(
            f"a constant is a name with a number, a string, a truth or a form, not {name}={value!r}"
        )
    value = symbol(str(value).lower()) if isinstance(value, bool) else value
    return name.lower(), as_form(value, whole_file(f"the constant {name}"))


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    if value is not None and value not in choices:
        raise ValueError(f"{name} is one of {', '.join(choices)}, not {value!r}")
