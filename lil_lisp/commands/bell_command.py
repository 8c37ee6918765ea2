"""`lc`, Bell LIL's own command, which behaves as the C compiler's did."""

import argparse
import sys
from pathlib import Path

from lap.syntax.log import Log
from lap.syntax.positions import whole_file
from lap.syntax.sources import read_source
from lil_lisp.bell.preprocessor import preprocess
from lil_lisp.build.driver import build_program
from lil_lisp.build.inputs import Input, read_path
from lil_lisp.build.languages import LANGUAGES, language_of
from lil_lisp.build.outputs import object_bytes, write_files
from lil_lisp.build.profiles import build_profiled, profile_table
from lil_lisp.build.units import Unit
from lil_lisp.commands.options import Arguments, Parser, UsageError, check_outputs, settings_of
from lil_lisp.commands.performing import caches_off, guarded

_EXAMPLES = """examples:
  lc sort.l && lil run a.out
  lc -c sort.l io.l && lc sort.o io.o -o sort
  lc -p sort.l && lil run a.out && lc --prof
"""


def main(words: list[str]) -> int:
    parser = _parser()
    arguments = parser.parse_intermixed_args(words)
    try:
        with caches_off(arguments.no_cache):
            return guarded(lambda log: _perform(arguments, log))
    except UsageError as problem:
        parser.error(str(problem))


def _parser() -> Parser:
    parser = Parser(
        prog="lc",
        usage="lc [options] FILE...\n       lc --prof [PROGRAM [PROFILE]]",
        description="Compile Bell LIL sources, whose names end in .l, and link them with any objects.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    add = parser.add_argument
    add("files", nargs="*", type=Path, metavar="FILE")
    add("-c", dest="compiles_only", action="store_true", help="only compile: FILE.l gives FILE.o")
    add("-P", dest="preprocesses_only", action="store_true", help="only preprocess: FILE.l gives FILE.i")
    add("-p", dest="is_profiled", action="store_true", help="make the program write mon.out as it ends")
    add("-o", dest="output", type=Path, metavar="OUT", help="instead of a.out, or of the one .o or .i")
    add("-L", dest="library_dirs", action="append", default=[], metavar="DIR", help="look here for libraries")
    add("-l", dest="libraries", action="append", default=[], metavar="NAME", help="search libNAME.a")
    add("--no-runtime", action="store_true", help="leave out our start-up code and library")
    add("--charset", default="ascii", metavar="NAME", help="the codes of strings' characters, such as koi8-r")
    add("--no-cache", action="store_true", help="neither read nor write any cache")
    add("--prof", action="store_true", help="print a profile by function (default: a.out mon.out)")
    return parser


def _perform(arguments: Arguments, log: Log) -> int:
    if arguments.prof:
        _print_profile(arguments.files)
    elif not arguments.files:
        raise UsageError("give a source or an object")
    elif arguments.preprocesses_only:
        _preprocess(arguments, log)
    else:
        _compile(arguments, log)
    return int(log.failed)


def _print_profile(files: list[Path]) -> None:
    if len(files) > 2:
        raise UsageError("--prof takes a program and its profile")
    program, profile = [*files, *[Path("a.out"), Path("mon.out")][len(files) :]]
    sys.stdout.write(profile_table(program, profile))


def _outputs(arguments: Arguments, sources: list[Path], suffix: str) -> dict[Path, Path]:
    """Map each source to its output file, for -c or -P."""
    if not sources:
        raise UsageError("there is no source among the files: a source's name ends in .l")
    if arguments.output and len(sources) > 1:
        raise UsageError(f"-o cannot name the {suffix} files of several sources")
    outputs = {source: arguments.output or source.with_suffix(suffix) for source in sources}
    check_outputs([*outputs.values()], arguments.files)
    return outputs


def _preprocess(arguments: Arguments, log: Log) -> None:
    sources = [path for path in arguments.files if language_of(path.name) is LANGUAGES["l"]]
    for source, output in _outputs(arguments, sources, ".i").items():
        with log.recovering():
            text = preprocess(read_source(source, charset=settings_of(arguments).charset), Log())
            write_files({output: str(text).encode(errors="replace")})


def _compile(arguments: Arguments, log: Log) -> None:
    """Compile and link. A source without errors gets its object even if another has some."""
    files, executable = arguments.files, arguments.output or Path("a.out")
    sources = [path for path in files if language_of(path.name)]
    if arguments.compiles_only:
        objects = _outputs(arguments, sources, ".o")
    else:
        objects = {source: source.with_suffix(".o") for source in sources if len(sources) > 1}
        check_outputs([executable, *objects.values()], files)
        if executable.resolve() in (path.resolve() for path in files):
            raise UsageError(f"the output would overwrite the input {executable}")
    settings = settings_of(arguments, target="unix")
    inputs: dict[Path, Input] = {path: path for path in files}
    for source, output in objects.items():
        with log.recovering():
            unit = read_path(source, settings)
            assert isinstance(unit, Unit)
            inputs[source] = unit
            log.extend(unit.warnings)
            write_files({output: object_bytes(unit.binary, "aout")})
    if not (arguments.compiles_only or log.failed):
        build = build_profiled if arguments.is_profiled else build_program
        program = build([*inputs.values()], settings, log)
        if not (settings.no_runtime or {"_main", "start"} & {x.name for x in program.linked.symbols}):
            message = "the program has no `_main`, so it starts at its first word"
            log.warn(whole_file(program.name), message, "-c makes an object")
        program.save(executable, "aout")
