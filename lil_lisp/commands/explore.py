"""`lil explore`."""

import sys
from io import BytesIO
from pathlib import Path
from typing import TYPE_CHECKING

from lap.syntax.log import Log
from lil_lisp.build import running
from lil_lisp.build.outputs import write_files
from lil_lisp.build.running import RunOptions, Streams
from lil_lisp.build.settings import LEVELS
from lil_lisp.commands import run
from lil_lisp.commands.colour import complain
from lil_lisp.commands.options import (
    Arguments,
    Command,
    Parser,
    UsageError,
    check_outputs,
    report,
    settings_of,
)
from pdp11.records import replace

if TYPE_CHECKING:
    from lil_lisp.explore.report import Report
    from pdp11.machine import Machine


def _options(parser: Parser) -> None:
    parser.add_argument("-o", dest="output", type=Path, metavar="OUT", help="default FILE.html")
    parser.add_argument(
        "--compare", choices=LEVELS, metavar="LEVEL", help="also show the code at this level: 0, s or 2"
    )
    parser.add_argument(
        "--counts",
        "--profile",
        dest="profile",
        action="store_true",
        help="run it as `lil run` would, and show how often each line and instruction ran, and for how long",
    )


def _explore(arguments: Arguments, log: Log) -> int:
    from lil_lisp.explore.report import Report, page_of

    output = arguments.output or Path(arguments.files[0].stem + ".html")
    check_outputs([output], arguments.files)
    options, settings = run.options_of(arguments), settings_of(arguments)
    reports = [Report(arguments.files, settings, log, must_link=arguments.profile)]
    if arguments.compare:
        if not reports[0].level:
            raise UsageError("--compare needs a Lisp LIL source, since no other language is optimised")
        if arguments.compare == str(settings.optimize):
            raise UsageError(f"--compare needs another level than -O{settings.optimize}")
        other = replace(settings, optimize=arguments.compare)
        reports.append(Report(arguments.files, other, Log(), must_link=arguments.profile))
    if arguments.profile:
        report(log)
        _measure(reports, options)
    write_files({output: page_of(reports).encode()})
    return 0


def _measure(reports: "list[Report]", options: RunOptions) -> None:
    """Run each build. If there are two, both get the same input, and only the first one's output is shown."""
    from pdp11.meter import Meter

    given = sys.stdin.buffer.read() if len(reports) > 1 and not sys.stdin.isatty() else b""
    for each in reports:
        assert each.program

        def attach(machine: "Machine", measured: "Report" = each) -> None:
            measured.meter = Meter.of(machine)

        if len(reports) == 1:
            run.run_on_our_streams(each.program, options, attach)
            continue
        outputs = (sys.stdout.buffer, sys.stderr.buffer) if each is reports[0] else (BytesIO(), BytesIO())
        if message := running.run(each.program, Streams(BytesIO(given), *outputs), options, attach).message:
            complain(f"at {each.level}: {message}")


EXPLORE = Command(
    "explore",
    "write a page with source, expansion, LAP and octal side by side",
    """lil explore sieve.lil -o sieve.html
    lil explore --compare 0 sieve.lil
    lil explore --counts sort.lil io.lap -o sort.html -- -r < names""",
    _options,
    _explore,
    takes_arguments=True,
)
