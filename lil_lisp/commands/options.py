"""What the commands share: their shape, the options of a build, and the showing of diagnostics."""

import argparse
import sys
from collections.abc import Callable, Sequence
from functools import partial
from os.path import realpath
from pathlib import Path
from typing import Any

from lap.formats.recognition import READABLE
from lap.syntax.diagnostics import CompileError
from lap.syntax.log import Log
from lap.syntax.sources import source_from_text
from lil_lisp.build.languages import language_of
from lil_lisp.build.outputs import is_stream
from lil_lisp.build.settings import LEVELS, Settings
from lil_lisp.build.targets import FORMATS, TARGETS
from lil_lisp.commands.colour import complain
from lil_lisp.workers import usual_jobs
from pdp11.models import MODELS
from pdp11.records import fields, record, replace

Parser = argparse.ArgumentParser
Arguments = argparse.Namespace
_MAX_DIAGNOSTICS_SHOWN = 100
# argparse makes a formatter to check each option, and one that must find the terminal's width is slow.
_UNSIZED = partial(argparse.HelpFormatter, width=80)


class UsageError(Exception):
    """The command line is wrong."""


@record(frozen=True)
class Command:
    name: str
    summary: str
    examples: str
    add_options: Callable[[Parser], None]
    perform: Callable[[Arguments, Log], int]
    needs_files: bool = True
    takes_arguments: bool = False  # for the program, after --
    builds: bool = True  # and so takes source files and the options of a build


def parser_for(command: Command, tolerated: Sequence[Callable[[Parser], None]]) -> Parser:
    """Make a command's argument parser.

    It also accepts the `tolerated` options, unlisted, so that a script can give one set to every command.
    """
    unlisted = Parser(add_help=False, formatter_class=_UNSIZED)
    for add_options in tolerated:
        if add_options is not command.add_options:
            add_options(unlisted)
    for action in unlisted._actions:
        action.help = argparse.SUPPRESS
    parser = Parser(
        prog=f"lil {command.name}",
        usage="%(prog)s [options] FILE...",
        description=f"{command.summary[0].upper()}{command.summary[1:]}.",
        epilog="examples:\n"
        + "".join(f"  {line.strip()}\n" for line in command.examples.strip().splitlines()),
        formatter_class=_UNSIZED,
        parents=[unlisted],
        conflict_handler="resolve",
        allow_abbrev=False,
    )
    if command.builds:
        parser.add_argument("files", nargs="+" if command.needs_files else "*", type=Path, metavar="FILE")
        _add_build_options(parser)
    command.add_options(parser)
    parser.add_argument("--no-cache", action="store_true", help="neither read nor write any cache")
    parser.formatter_class = argparse.RawDescriptionHelpFormatter
    return parser


def _add_build_options(parser: Parser) -> None:
    add = parser.add_argument_group("building").add_argument
    add("--target", choices=TARGETS, help="what the program runs on")
    add("--format", choices=FORMATS, metavar="F", help=f"one of {', '.join(FORMATS)}")
    add("--cpu", choices=MODELS, help="the model to compile for and to run (default 11/40; 11/20 for PPL)")
    add(
        "-O",
        dest="optimize",
        choices=LEVELS,
        default="2",
        help="Lisp LIL: plain, smallest or fastest (default)",
    )
    add("--checks", action="store_true", help="Lisp LIL: check indices, pointers, division and ranges")
    add(
        "-D",
        dest="constants",
        action="append",
        default=[],
        type=constant,
        metavar="NAME=VALUE",
        help="Lisp LIL and LAP: set a manifest or an `equ`",
    )
    add("--charset", default="ascii", metavar="NAME", help="the codes of strings' characters, such as koi8-r")
    add("--no-user-code", action="store_true", help="refuse a source that would run Hy code of its own")
    add("--free-form", action="store_true", help="PPL: let a card's text run past column 72")
    add("-I", dest="module_dirs", action="append", default=[], metavar="DIR", help="look here for modules")
    add("-L", dest="library_dirs", action="append", default=[], metavar="DIR", help="look here for libraries")
    add("-l", dest="libraries", action="append", default=[], metavar="NAME", help="search libNAME.a")
    add(
        "-j",
        "--jobs",
        type=int,
        default=usual_jobs(),
        metavar="N",
        help="compile on N processors (default: all)",
    )
    add("--no-runtime", action="store_true", help="leave out our start-up code and library")
    add("--input-format", choices=READABLE, metavar="F", help="what the inputs hold; raw and bk need it")
    add("--load-at", type=octal, metavar="ADDR", help="where the program, a raw image or a BLOCK module goes")
    add("--top", type=octal, metavar="ADDR", help="where the program's memory ends")
    add("--data-at", type=octal, metavar="ADDR", help="for a ROM: where the data, bss and stack go in RAM")


def constant(text: str) -> tuple[str, object]:
    from lap.syntax.reader import read_forms

    name, _, value = text.partition("=")
    try:
        [form] = read_forms(source_from_text(f"-D {name}", value), Log())
    except CompileError:
        raise ValueError(text) from None
    return name, form


def octal(text: str) -> int:
    return int(text, 8)


def settings_of(arguments: Arguments, **changes: Any) -> Settings:
    """Make the build's settings from the arguments that have the same names as its fields."""
    names = {each.name for each in fields(Settings)}
    chosen = {name: value for name, value in vars(arguments).items() if name in names}
    try:
        return replace(Settings(**chosen), **changes)
    except ValueError as problem:
        raise UsageError(problem) from None


def report(log: Log) -> None:
    """Show the diagnostics so far, and forget them. Errors come first, for scripts to read."""
    diagnostics = sorted(log.diagnostics, key=lambda each: each.severity != "error")
    for diagnostic in diagnostics[:_MAX_DIAGNOSTICS_SHOWN]:
        complain(diagnostic)
    if (rest := len(diagnostics) - _MAX_DIAGNOSTICS_SHOWN) > 0:
        print(f"lil: {rest} more are not shown", file=sys.stderr)
    log.diagnostics.clear()


def check_outputs(outputs: list[Path | None], inputs: list[Path], keeps_objects: bool = False) -> None:
    """Refuse outputs that would overwrite each other or a source, or with `keeps_objects`, any input."""
    paths = [realpath(path) for path in outputs if path and not is_stream(path)]
    for source in inputs:
        if (keeps_objects or language_of(source.name)) and realpath(source) in paths:
            raise UsageError(f"the output would overwrite the source {source}")
    if len(set(paths)) < len(paths):
        raise UsageError("two outputs have the same name")
