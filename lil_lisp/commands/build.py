"""`lil build` and `lil library`."""

from pathlib import Path

from lap.diagnostics import Log
from lap.formats import archive
from lap.linker import view
from lap.listings import link_map, listing
from lil_lisp import runtime
from lil_lisp.commands.options import Arguments, Command, Parser, UsageError, settings_of
from lil_lisp.driver import build_members, build_object, build_program
from lil_lisp.languages import language_of
from lil_lisp.outputs import object_bytes, write_files, writing
from lil_lisp.targets import OBJECT_FORMATS, format_for


def _build_options(parser: Parser) -> None:
    parser.add_argument(
        "-o", dest="output", type=Path, metavar="OUT", help="default a.out, or FILE.rel with -c"
    )
    parser.add_argument("-c", dest="stops_at_object", action="store_true", help="stop at one object")
    parser.add_argument("--map", type=Path, metavar="FILE", help="write where everything went")
    parser.add_argument(
        "--listing", type=Path, metavar="FILE", help="write addresses, words and source lines"
    )


def _build(arguments: Arguments, log: Log) -> int:
    default = "rel" if arguments.stops_at_object else "aout"
    try:
        format = arguments.format or format_for(arguments.output or Path(), default)
    except ValueError as problem:
        raise UsageError(f"{problem}, with --format") from None
    is_object = arguments.stops_at_object or format == "rel"
    if is_object and format not in OBJECT_FORMATS:
        raise UsageError(f"an object's format is one of {', '.join(OBJECT_FORMATS)}, not {format}")
    suffix = ".rel" if format == "rel" else ".o"
    output = arguments.output or Path(arguments.files[0].stem + suffix if is_object else "a.out")
    check_outputs([output, arguments.map, arguments.listing], arguments.files)
    settings = settings_of(arguments, format=format)
    if is_object:
        binary = build_object(arguments.files, settings, log)
        content, linked = object_bytes(binary, format), view(binary)
    else:
        program = build_program(arguments.files, settings, log)
        content, linked = program.to_bytes(format), program.linked
    papers = [(arguments.map, link_map), (arguments.listing, listing)]
    files = {path: write(linked).encode(errors="replace") for path, write in papers if path}
    write_files({output: content, **files}, executable=[output] if format == "aout" and not is_object else [])
    return 0


def check_outputs(outputs: list[Path | None], inputs: list[Path]) -> None:
    paths = [path.resolve() for path in outputs if path and (path.is_file() or not path.exists())]
    for source in inputs:
        if language_of(source.name) and source.resolve() in paths:
            raise UsageError(f"the output would overwrite the source {source}")
    if len(set(paths)) < len(paths):
        raise UsageError("two outputs have the same name")


def _library_options(parser: Parser) -> None:
    parser.add_argument("-o", dest="output", type=Path, metavar="OUT", required=True)
    parser.add_argument("--v7", action="store_true", help="write the Seventh Edition's form, not the Sixth's")
    parser.add_argument(
        "--with-runtime", action="store_true", help="add our run-time library, for another linker"
    )


def _library(arguments: Arguments, log: Log) -> int:
    format = arguments.format or "aout"
    if format not in OBJECT_FORMATS:
        raise UsageError(f"a member's format is one of {', '.join(OBJECT_FORMATS)}, not {format}")
    check_outputs([arguments.output], arguments.files)
    settings = settings_of(arguments)
    ours = runtime.library(settings.target or "unix", settings.model) if arguments.with_runtime else []
    binaries = build_members([*arguments.files, *(member.load() for member in ours)], settings, log)
    suffix = ".rel" if format == "rel" else ".o"
    members = [(stem + suffix, object_bytes(binary, format)) for stem, binary in binaries]
    with writing(str(arguments.output), "archive"):
        write_files({arguments.output: archive.write(members, archive.V7 if arguments.v7 else archive.V6)})
    return 0


BUILD = Command(
    "build",
    "compile, assemble and link",
    """lil build hello.lil -o hello.lda --cpu 11/20
    lil build -c queue.lil -o queue.o
    lil build main.lil io.lap -L lib -l maths -o game --map game.map""",
    _build_options,
    _build,
)
LIBRARY = Command(
    "library",
    "gather sources and objects into an archive",
    "lil library sine.lil tables.lap -o libmaths.a",
    _library_options,
    _library,
)
