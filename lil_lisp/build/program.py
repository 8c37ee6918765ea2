"""A linked program, as a script sees it: something to save and to run."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from lap.syntax.diagnostics import Diagnostic
from lil_lisp.build.executable import Executable
from lil_lisp.build.outputs import write_files, writing
from lil_lisp.build.running import Result, RunOptions, run_captured
from lil_lisp.build.settings import Settings, check_choice
from lil_lisp.build.targets import IMAGE_FORMATS, format_for
from pdp11.image import Image
from pdp11.records import field, record


@record(frozen=True)
class Program(Executable):
    warnings: tuple[Diagnostic, ...] = ()
    # If nobody chose the target, this builds the program again for the one that a format implies.
    _rebuild: Callable[[str], Program] | None = field(default=None, repr=False)
    _run_options: Mapping[str, Any] = field(default_factory=dict, repr=False)
    _format: str | None = field(default=None, repr=False)

    @property
    def image(self) -> Image:
        """What a `pdp11.Machine` of your own loads."""
        return self.linked.image

    @property
    def symbols(self) -> dict[str, int]:
        """The address of each link name."""
        return {symbol.name: symbol.value for symbol in self.linked.symbols if symbol.exported}

    def to_bytes(self, format: str = "aout") -> bytes:
        check_choice("format", format, IMAGE_FORMATS)
        if self._rebuild and IMAGE_FORMATS[format].implies not in (None, self.target):
            return self._rebuild(format).to_bytes(format)
        Settings(target=self.target, format=format)  # which refuses a pair that cannot work
        with writing(self.name, format):
            return IMAGE_FORMATS[format].write(self.linked, self.target)

    def save(self, path: str | PathLike[str], format: str | None = None) -> None:
        """Write the program to a file. The default format is the build's, else the suffix's, else `aout`."""
        path = Path(path)
        format = format or self._format or format_for(path, "aout")
        write_files({path: self.to_bytes(format)}, executable=[path] if format == "aout" else [])

    def run(self, input: bytes = b"", **options: Any) -> Result:
        """Run it on a fresh machine. The options are the fields of `RunOptions`."""
        return run_captured(self, input, RunOptions(**{**self._run_options, **options}))
