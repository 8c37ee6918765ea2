"""Link a program so that it samples its own pc, and add the samples up by function.

The profile is V6's `mon.out`: the lowest and highest pc, a number of call counters, those counters of two
words each, and then the samples, a word for each equal share of the addresses.
"""

from bisect import bisect_right
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from lap.binary import Symbol
from lap.formats import aout
from lap.formats.cursor import Cursor
from lap.link.resolution import Resolution, member_of
from lap.linked import Linked
from lap.syntax.diagnostics import error
from lap.syntax.log import Log
from lap.syntax.positions import whole_file
from lap.syntax.sources import read_file, source_from_text
from lil_lisp import runtime
from lil_lisp.build.driver import build_program
from lil_lisp.build.inputs import Input, binaries_among, libraries_among, read_inputs
from lil_lisp.build.languages import LANGUAGES
from lil_lisp.build.program import Program
from lil_lisp.build.settings import Settings
from lil_lisp.build.units import Unit, compile_unit
from lil_lisp.runtime.wrapping import wrapped
from pdp11.devices.clock import PERIOD
from pdp11.records import replace

_FOLDER = Path(runtime.__file__).parent / "profile"


def build_profiled(inputs: Sequence[Input], settings: Settings, log: Log) -> Program:
    """Build a program with the profiler's start-up code and `_exit`. Its own code is unchanged."""
    found = read_inputs(inputs, settings, log)
    start, exit = (_runtime_unit(name, settings).binary for name in ("start.lap", "exit.lap"))
    binaries = [start, *binaries_among(found, "profiled")]
    libraries = [
        wrapped([member_of(exit)], binaries, settings.model, is_buffered=False),
        *libraries_among(found),
    ]
    if not settings.no_runtime:
        libraries.append(
            wrapped(runtime.library("unix", settings.model), binaries, settings.model, is_buffered=True)
        )
    units = Resolution(binaries, libraries, log).units
    log.stop_if_failed()
    program = build_program(units, replace(settings, no_runtime=True, libraries=()), log)
    symbols = tuple(filter(_is_worth_listing, program.linked.symbols))
    return replace(program, linked=replace(program.linked, symbols=symbols))


def _runtime_unit(name: str, settings: Settings) -> Unit:
    source = source_from_text(f"runtime/profile/{name}", (_FOLDER / name).read_text("utf-8"))
    return compile_unit(source, LANGUAGES["lap"], settings)


def _is_worth_listing(symbol: Symbol) -> bool:
    """Whether a symbol may name a function. A label inside one would take the function's samples."""
    return symbol.exported or not ("/" in symbol.name or symbol.position.source.name.startswith("runtime/"))


def profile_table(program: Path, profile: Path) -> str:
    """Make a flat profile: a line for each function that was sampled, the busiest first."""
    linked = aout.read(str(program), read_file(program))
    if not isinstance(linked, Linked):
        raise error(whole_file(str(program)), "this is an object, not a program")
    file = Cursor(str(profile), read_file(profile))
    low, high, calls = file.words(3, "the header")
    file.words(2 * calls, "the call counters")
    samples = file.words(file.remaining // 2, "the samples")
    if not samples or not low < high == linked.sections.get("text", range(high)).stop:
        raise file.refuse(f"this is not a profile of {program}", 0)
    functions = {0: "?"} | {
        each.value: each.name
        for each in sorted(linked.symbols, key=lambda each: each.exported)
        if each.section == "text" and _is_worth_listing(each)
    }
    starts, totals = sorted(functions), Counter[int]()
    for number, count in enumerate(samples):
        totals[starts[bisect_right(starts, low + number * (high - low) // len(samples)) - 1]] += count
    lines = [f"{'name':8} {'%time':>6} {'samples':>8} {'instructions':>13}"]
    for start, count in (+totals).most_common():
        lines.append(
            f"{functions[start]:8} {100 * count / totals.total():6.1f} {count:8} {count * PERIOD:13}"
        )
    if len(lines) == 1:
        lines.append(f"(no samples: the program ran for less than {PERIOD} instructions)")
    return "\n".join(lines) + "\n"
