"""`lil build` and `lil library`."""

from contextlib import suppress
from pathlib import Path

from lap.diagnostics import CompileError
from lap.formats import archive
from lap.linker import view
from lap.listings import link_map, listing
from lap.log import Log
from lap.positions import Position
from lap.sources import read_source
from lil_lisp import runtime
from lil_lisp.commands.options import Arguments, Command, Parser, UsageError, settings_of
from lil_lisp.driver import build_members, build_object, build_program
from lil_lisp.languages import LANGUAGES, language_of
from lil_lisp.outputs import object_bytes, write_files, writing
from lil_lisp.settings import Settings
from lil_lisp.targets import IMAGE_FORMATS, OBJECT_FORMATS, format_for

_SUFFIXES = {"rel": ".rel", "aout": ".o", "deck": ".deck"}


def _build_options(parser: Parser) -> None:
    parser.add_argument(
        "-o", dest="output", type=Path, metavar="OUT", help="default a.out, or FILE.rel with -c"
    )
    parser.add_argument("-c", dest="stops_at_object", action="store_true", help="stop at one object")
    parser.add_argument("--map", type=Path, metavar="FILE", help="write where everything went")
    parser.add_argument(
        "--listing",
        type=Path,
        metavar="FILE",
        help="write addresses, words and source lines; for PPL, its own listing",
    )


def _build(arguments: Arguments, log: Log) -> int:
    default = "rel" if arguments.stops_at_object else "aout"
    try:
        format = arguments.format or format_for(arguments.output or Path(), default)
    except ValueError as problem:
        raise UsageError(f"{problem}, with --format") from None
    is_object = arguments.stops_at_object or format not in IMAGE_FORMATS
    if is_object and format not in OBJECT_FORMATS:
        raise UsageError(f"an object's format is one of {', '.join(OBJECT_FORMATS)}, not {format}")
    output = arguments.output or Path(arguments.files[0].stem + _SUFFIXES[format] if is_object else "a.out")
    settings = settings_of(arguments, format=format)
    decks = [path for path in arguments.files if language_of(path.name) is LANGUAGES["ppl"]]
    files = _ppl_papers(decks, arguments.listing, settings) if decks and arguments.listing else {}
    check_outputs([output, arguments.map, *(files or [arguments.listing])], arguments.files)
    try:
        if is_object:
            binary = build_object(arguments.files, settings, log)
            content, linked = object_bytes(binary, format), view(binary)
        else:
            program = build_program(arguments.files, settings, log)
            content, linked = program.to_bytes(format), program.linked
    except CompileError as problem:
        log.record(problem)
        write_files(files)  # PPL's listing is where its errors are flagged
        return 1
    if arguments.map:
        files[arguments.map] = link_map(linked).encode(errors="replace")
    if arguments.listing and len(decks) < len(arguments.files):
        ahead = files[arguments.listing] + b"\f" if arguments.listing in files else b""
        files[arguments.listing] = ahead + listing(linked).encode(errors="replace")
    if not is_object or all(_wants_object(path, settings, log) for path in decks):
        files = {output: content, **files}
    write_files(files, executable=[output] if format == "aout" and not is_object else [])
    return 0


def _ppl_papers(decks: list[Path], listing_path: Path, settings: Settings) -> dict[Path, bytes]:
    """The listing, and the files that the decks' options put beside it."""
    from lil_lisp.ppl import print_program

    papers = []
    for path in decks:
        with suppress(CompileError):  # the build will say what is wrong
            papers.append(print_program(read_source(path, charset=settings.charset), settings.options))
    files = (
        {listing_path: "\f".join(each.listing for each in papers).encode(errors="replace")} if papers else {}
    )
    if listing_path.is_file() or not listing_path.exists():  # nothing can stand beside /dev/stdout
        copies = [each.copy for each in papers if each.copy is not None]
        reports = [each.error_report.encode(errors="replace") for each in papers if each.error_report]
        for suffix, contents in (".copy", copies), (".errors", reports):
            if contents:
                files[listing_path.with_name(listing_path.name + suffix)] = b"".join(contents)
    return files


def _wants_object(path: Path, settings: Settings, log: Log) -> bool:
    from lil_lisp.ppl import wants_object

    source = read_source(path, charset=settings.charset)
    if not (is_wanted := wants_object(source, settings.options)):
        log.warn(Position(source), "the deck has the option NOLOAD, so no object is written")
    return is_wanted


def check_outputs(outputs: list[Path | None], inputs: list[Path], keeps_objects: bool = False) -> None:
    paths = [path.resolve() for path in outputs if path and (path.is_file() or not path.exists())]
    for source in inputs:
        if (keeps_objects or language_of(source.name)) and source.resolve() in paths:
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
    members = [(stem + _SUFFIXES[format], object_bytes(binary, format)) for stem, binary in binaries]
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
