"""Compile a Lisp LIL source with the help of the cache and of other processors.

The front end, and so every macro, always runs here. What it makes is the key to the assembled binary.
If that is not in the cache, most of the functions may still be.
"""

from collections.abc import Callable

from lap.asm.sections import assemble_sections
from lap.binary import Binary
from lap.syntax.diagnostics import Diagnostic
from lap.syntax.forms import Form
from lap.syntax.limits import within_limits
from lap.syntax.log import Log
from lap.syntax.positions import Position, Source
from lil_lisp.build_cache import build_cache
from lil_lisp.interface import Interface
from lil_lisp.lisp.front.interfaces import interface_of
from lil_lisp.lisp.front.program import check_program
from lil_lisp.lisp.tasks import Resources, Task
from lil_lisp.lisp.whole_program import compile_whole, inputs_of
from lil_lisp.options import Options
from lil_lisp.workers import Workers
from pdp11.named_tuples import NamedTuple


class Assembled(NamedTuple):
    binary: Binary
    warnings: tuple[Diagnostic, ...]


class LispUnit:
    """A source that has been checked, and whose binary may be under way in another process."""

    def __init__(self, source: Source, options: Options, workers: Workers, is_alone: bool) -> None:
        """The workers share the functions of a source that `is_alone`. Any other goes to one worker."""
        self._source, self._log = source, Log()
        self._parts: list[Form] | None = None
        self._cache = cache if (cache := build_cache()).is_usable else None
        with within_limits(source):
            self._program = check_program(source, options, self._log)
            self.interface: Interface = interface_of(self._program)
            self._task = Task(
                lambda: self._assemble(workers if is_alone else Workers()),
                [source.name, Position(source), inputs_of(self._program)],
                Resources(self._cache, workers),
                bodies=True,
                may_fork=not is_alone,
                is_kept=lambda result: not result.warnings,  # whose text may spell out positions
            )
            Task.start_together([self._task])

    def finish(self) -> tuple[list[Form] | Callable[[], list[Form]], Assembled]:
        """Return the LAP, or if that was not needed a function that makes it, and the binary."""
        binary, warnings = self._task.result()
        self._log.extend(warnings)
        parts = self._parts if self._parts is not None else lambda: self._compile(Workers())
        return parts, Assembled(binary, tuple(self._log.diagnostics))

    def _compile(self, workers: Workers) -> list[Form]:
        with within_limits(self._source):
            return compile_whole(self._program, None, resources=Resources(self._cache, workers))

    def _assemble(self, workers: Workers) -> Assembled:
        self._parts, log = self._compile(workers), Log()
        binary = assemble_sections(self._parts, self._source, self._program.options.cpu, log)
        return Assembled(binary, tuple(log.diagnostics))
