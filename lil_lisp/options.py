"""What the user has chosen for a compilation."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Literal

from lap.syntax.positions import Source
from pdp11.models import PDP_11_40, Model
from pdp11.records import record

if TYPE_CHECKING:
    from lap.syntax.forms import Form

Level = Literal["0", "s", "2"]

# A compiler is not told the target. With a symbol that begins so, and then names a function, it marks each
# call that is only for the bare machine, and the driver deals with those when it links for Unix.
HARDWARE_CALL = "lil-calls-"


@record(frozen=True)
class Options:
    cpu: Model = PDP_11_40
    level: Level = "2"
    checks: bool = False
    user_code: bool = True
    constants: tuple[tuple[str, Form], ...] = ()  # names in lower case, whose values the build has chosen
    free_form: bool = False
    scopes: bool = False  # say what is in scope at each instruction, for the debugger
    module_dirs: tuple[Path, ...] = ()  # where `use` looks, after the folder of its own file
    line_end: str | None = None  # None while the target is left to the linker
    # Other sources to be made one program with this, because they share a module with it.
    companions: tuple[tuple[Source, Options], ...] = ()
