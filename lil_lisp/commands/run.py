"""`lil run`."""

import sys
from argparse import ArgumentTypeError
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import get_args

from lap.syntax.log import Log
from lap.syntax.positions import whole_file
from lil_lisp.build.inputs import read_inputs
from lil_lisp.build.loading import linked_already
from lil_lisp.build.outputs import write_files
from lil_lisp.build.program import Program
from lil_lisp.build.running import Result, RunOptions, Streams, run
from lil_lisp.commands.colour import complain
from lil_lisp.commands.options import (
    Arguments,
    Command,
    Parser,
    UsageError,
    check_outputs,
    octal,
    report,
    settings_of,
)
from pdp11.engines import EngineName
from pdp11.machine import Machine, Outcome
from pdp11.records import fields
from pdp11.systems.bk.screen import ScreenMode
from pdp11.systems.unix.editions import looks_like_v7

_REPORTED = ("stop", "instructions", "registers", "psw", "engine")


def count(text: str) -> int:
    if (number := int(text)) < 0:
        raise ValueError(text)
    return number


def deposit(text: str) -> tuple[int, int]:
    try:
        address, value = map(octal, text.split("="))
    except ValueError:
        raise ArgumentTypeError(f"{text!r} is not ADDR=VALUE, both in octal") from None
    return address, value


def add_machine_options(parser: Parser) -> None:
    add = parser.add_argument_group("running").add_argument
    add("--engine", choices=get_args(EngineName), default="auto", help="how the emulator runs")
    add("--max-steps", type=count, metavar="N", help="stop after exactly N instructions")
    add("--root", type=Path, default=Path(), metavar="DIR", help="Unix's /, or RT-11's DK:")
    add("--report", type=Path, metavar="FILE", help="write how the run ended, as JSON")
    add("--trace", action="store_true", help="write each instruction and the registers to standard error")
    add(
        "--profile",
        action="store_true",
        help="write the instructions and time of each function and line there too",
    )
    add("--timing", action="store_true", help="write how long a real machine would take there too")
    add("--start", type=octal, metavar="ADDR", help="start here (octal, like the next two)")
    add(
        "--deposit",
        type=deposit,
        action="append",
        default=[],
        metavar="ADDR=VALUE",
        help="store a word first",
    )
    add("--switches", type=octal, default=0, metavar="VALUE", help="set the switch register")
    add("--lights", action="store_true", help="show the display register on standard error")
    add("--eight-bit", action="store_true", help="have the console print all eight bits")
    add("--screen", metavar="FILE", help="save the BK's screen as a PNG at the end; with -, show it live")
    add("--screen-mode", choices=get_args(ScreenMode), default="auto", help="the BK's kind of monitor")
    add("--tape-in", type=Path, metavar="FILE", help="put this in the paper-tape reader")
    add("--tape-out", type=Path, metavar="FILE", help="have the paper-tape punch write here")
    add("--memory", metavar="SIZE", help="the machine's memory, such as 16K, 248K or 2M (default 56K)")
    add(
        "--disk", dest="disks", action="append", default=[], metavar="UNIT=FILE", help="put a disk in a drive"
    )
    add("--write", action="store_true", help="let the program change the disks' files")


def options_of(arguments: Arguments) -> RunOptions:
    names = {each.name for each in fields(RunOptions)} - {"arguments"}
    _check_disks_are_kept(arguments)
    try:
        return RunOptions(
            arguments=arguments.after_dashes, **{name: getattr(arguments, name) for name in names}
        )
    except ValueError as problem:
        raise UsageError(problem) from None


def _check_disks_are_kept(arguments: Arguments) -> None:
    for output in filter(None, (arguments.report, arguments.tape_out)):
        from pdp11.devices.disks.images import unit_and_file

        for _, disk in map(unit_and_file, arguments.disks):
            with suppress(OSError):
                if output.samefile(disk):
                    raise UsageError(f"the output would overwrite the disk image {disk}")


def write_report(path: Path | None, ending: Result | Outcome, extras: Sequence[str] = ()) -> None:
    if path:
        import json

        text = json.dumps({name: getattr(ending, name) for name in (*_REPORTED, *extras)})
        write_files({path: text.encode() + b"\n"})


@contextmanager
def unwinding_when_killed() -> Iterator[None]:
    """Turn a fatal signal into `SystemExit`, so that the terminal's modes are restored."""
    if not (sys.stdin.isatty() or sys.stdout.isatty()):
        yield
        return
    import signal

    numbers = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP", "SIGQUIT") if hasattr(signal, name)]
    with ExitStack() as cleanup:
        for number in numbers:
            if signal.getsignal(number) is signal.SIG_DFL:
                signal.signal(number, lambda number, _: sys.exit(128 + number))
                cleanup.callback(signal.signal, number, signal.SIG_DFL)
        yield


def run_on_our_streams(
    program: Program, options: RunOptions, attach: Callable[[Machine], None] | None
) -> Result:
    streams = Streams(sys.stdin.buffer, sys.stdout.buffer, sys.stderr.buffer)
    with unwinding_when_killed():
        result = run(program, streams, options, attach)
    if result.message:
        complain(result.message)
    return result


def _load_or_build(arguments: Arguments, log: Log) -> Program:
    """Do as `build_program` does, but import the linker only if there is something to link."""
    settings = settings_of(arguments)
    found = read_inputs(arguments.files, settings, log)
    if program := linked_already(found, settings):
        return program
    from lil_lisp.build.driver import link_program

    return link_program(found, settings, log)


def _run(arguments: Arguments, log: Log) -> int:
    options = options_of(arguments)
    picture = Path(arguments.screen) if arguments.screen not in (None, "-") else None
    check_outputs([arguments.report, arguments.tape_out, picture], arguments.files)
    if arguments.profile:
        from lil_lisp.debug.building import build_with_scopes
        from lil_lisp.debug.profile import Profile

        program = build_with_scopes(arguments.files, settings_of(arguments), log)
        profile = Profile(program.linked)
    else:
        program, profile = _load_or_build(arguments, log), None
    if program.target == "unix" and looks_like_v7(program.image):
        message = "this looks like a V7 program, but is run with V6's system calls"
        log.warn(whole_file(program.name), message, "give --target v7")
    report(log)
    result = run_on_our_streams(program, options, profile.attach if profile else None)
    if profile:
        print(f"\n{profile.report()}", end="", file=sys.stderr)  # the program may have left a line open
    if options.timing:
        figures = f"{result.instructions} instructions, {result.microseconds:.2f} microseconds"
        print(f"\n{figures} {result.timing_basis}", file=sys.stderr)
    write_report(arguments.report, result, ["microseconds"] if options.timing else [])
    return result.status


RUN = Command(
    "run",
    "build a program if need be, and run it",
    """lil run hello.lil
    lil run sort.lil io.lap -- -r names
    lil run --profile sieve.lil
    lil run --cpu 11/20 --max-steps 1000000 tape.lda
    lil run --start 200 game.lda    # on a terminal, control-] ends a bare program""",
    add_machine_options,
    _run,
    takes_arguments=True,
)
