"""Read LAP, whichever way it is written."""

import re
from collections.abc import Iterable

from lap.syntax.forms import Form
from lap.syntax.log import Log
from lap.syntax.macros import Macros
from lap.syntax.positions import Source
from lap.syntax.reader import each_form


def read_either_form(source: Source, log: Log, macros: Macros) -> Iterable[Form]:
    """Read LAP that is written either as s-expressions or in the source form."""
    if is_source_form(source):
        from lap.asm.source_form import read_source_form

        return read_source_form(source, log)
    return each_form(source, log, macros.reader_macro)


def is_source_form(source: Source) -> bool:
    return re.match(r"(?:\s|%[^\n]*\n)*+lap(?![^\s;%])", source.text, re.IGNORECASE) is not None
