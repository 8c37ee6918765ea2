"""`lil run`."""

import json
import sys
from dataclasses import fields
from pathlib import Path
from typing import get_args

from lap.diagnostics import Log
from lil_lisp.commands.options import Arguments, Command, Parser, report, settings_of
from lil_lisp.driver import build_program
from lil_lisp.outputs import write_files
from lil_lisp.running import RunOptions, Streams, run
from pdp11.engines import EngineName

_REPORTED = ("stop", "instructions", "registers", "psw", "engine")


def count(text: str) -> int:
    if (number := int(text)) < 0:
        raise ValueError(text)
    return number


def add_machine_options(parser: Parser) -> None:
    add = parser.add_argument_group("running").add_argument
    add("--engine", choices=get_args(EngineName), default="auto", help="how the core runs")
    add("--max-steps", type=count, metavar="N", help="stop after exactly N instructions")
    add("--root", type=Path, default=Path(), metavar="DIR", help="what a Unix program sees as /")
    add("--report", type=Path, metavar="FILE", help="write how the run ended, as JSON")


def _run(arguments: Arguments, log: Log) -> int:
    program = build_program(arguments.files, settings_of(arguments), log)
    report(log)
    chosen = {
        each.name: getattr(arguments, each.name)
        for each in fields(RunOptions)
        if hasattr(arguments, each.name)
    }
    streams = Streams(sys.stdin.buffer, sys.stdout.buffer, sys.stderr.buffer)
    result = run(program, streams, RunOptions(arguments=arguments.after_dashes, **chosen))
    if result.message:
        print(result.message, file=sys.stderr)
    if arguments.report:
        text = json.dumps({name: getattr(result, name) for name in _REPORTED})
        write_files({arguments.report: text.encode() + b"\n"})
    return result.status


RUN = Command(
    "run",
    "build a program if need be, and run it",
    """lil run hello.lil
    lil run sort.lil io.lap -- -r names
    lil run --cpu 11/20 --max-steps 1000000 tape.lda""",
    add_machine_options,
    _run,
)
