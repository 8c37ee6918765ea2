"""Build a program so that its instructions know their scopes."""

from collections.abc import Sequence

from lap.syntax.log import Log
from lil_lisp.build.driver import build_program
from lil_lisp.build.inputs import Input
from lil_lisp.build.program import Program
from lil_lisp.build.settings import Settings
from lil_lisp.options import Options
from pdp11.records import record, replace


@record(frozen=True, kw_only=True)
class _WithScopes(Settings):
    @property
    def options(self) -> Options:
        return replace(super().options, scopes=True)


def build_with_scopes(inputs: Sequence[Input], settings: Settings, log: Log) -> Program:
    """The image is the one that `build_program` makes."""
    return build_program(inputs, _WithScopes(**vars(settings)), log)
