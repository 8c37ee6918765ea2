"""`lil expand`, `lil ir` and `lil dis`, which show a program at one stage of its compilation."""

import sys
from collections.abc import Callable, Sequence
from itertools import tee
from pathlib import Path

from lap.asm.parts import flatten
from lap.asm.reading import read_either_form
from lap.binary import Binary
from lap.formats.containers import Archive, Deck
from lap.link.linker import view
from lap.link.listings import disassembly
from lap.syntax.diagnostics import error
from lap.syntax.expansions import show
from lap.syntax.limits import within_limits
from lap.syntax.log import Log
from lap.syntax.macros import Macros
from lap.syntax.positions import Position, Source
from lap.syntax.printer import lap_text
from lap.syntax.sources import read_source
from lil_lisp.build.inputs import Loadable, LoadedInput, read_inputs
from lil_lisp.build.languages import LANGUAGES, SUFFIXES, Language, language_of
from lil_lisp.build.outputs import write_files
from lil_lisp.build.units import Unit, compile_unit
from lil_lisp.commands.options import Arguments, Command, Parser, UsageError, check_outputs, settings_of
from pdp11.disassembler import WHOLE_FAMILY


def _showing(text_of: Callable[[Arguments, Log], str]) -> Callable[[Arguments, Log], int]:
    """Make a command that writes the result of `text_of` to -o or to standard output."""

    def perform(arguments: Arguments, log: Log) -> int:
        check_outputs([arguments.output], arguments.files)
        content = text_of(arguments, log).encode(errors="replace")
        if arguments.output:
            write_files({arguments.output: content})
        else:
            sys.stdout.buffer.write(content)
        return 0

    return perform


def _output_option(parser: Parser) -> None:
    parser.add_argument("-o", dest="output", type=Path, metavar="OUT", help="default: standard output")


def _one_source(arguments: Arguments) -> tuple[Source, Language]:
    if len(arguments.files) > 1:
        raise UsageError("give one file")
    source = read_source(path := arguments.files[0], charset=settings_of(arguments).charset)
    if not (language := language_of(path.name)):
        raise error(Position(source), f"this is not a source, whose name ends in one of {SUFFIXES}")
    return source, language


def _lap_of(source: Source, language: Language, arguments: Arguments, log: Log) -> str:
    unit = compile_unit(source, language, settings_of(arguments))
    log.extend(unit.warnings)
    with within_limits(source):
        return lap_text(unit.ir)


def _expand_options(parser: Parser) -> None:
    _output_option(parser)
    parser.add_argument("--once", action="store_true", help="expand only the outermost calls, one step")
    parser.add_argument("--steps", action="store_true", help="show each step, with its macro's name")
    parser.add_argument("--only", metavar="NAME", help="show just this definition, or this macro's calls")


def _expansion(arguments: Arguments, log: Log) -> str:
    source, language = _one_source(arguments)
    choices = {"once": arguments.once, "steps": arguments.steps, "only": arguments.only}
    if language is LANGUAGES["lil"]:
        from lil_lisp.lisp import expand_program

        return expand_program(source, settings_of(arguments).options, log, **choices)
    if language is not LANGUAGES["lap"]:
        raise error(
            Position(source), "only Lisp LIL and LAP have Hy macros", "`lil ir` shows what this becomes"
        )
    if not any(choices.values()):
        return _lap_of(source, language, arguments, log)
    with within_limits(source):
        macros = Macros(user_code=not arguments.no_user_code)
        reading, forms = tee(read_either_form(source, log, macros))
        flatten(reading, macros, log)
        log.stop_if_failed()
        return show(source, list(forms), macros.expansions, **choices)


def _ir_options(parser: Parser) -> None:
    _output_option(parser)
    parser.add_argument("--after", metavar="STAGE", help="Lisp LIL: show the flow graphs after this stage")


def _ir(arguments: Arguments, log: Log) -> str:
    source, language = _one_source(arguments)
    if not arguments.after:
        return _lap_of(source, language, arguments, log)
    from lil_lisp.lisp import STAGES, dump_program

    if language is not LANGUAGES["lil"] or arguments.after not in STAGES:
        raise UsageError(f"--after takes a Lisp LIL file, and one of {', '.join(STAGES)}")
    return dump_program(source, settings_of(arguments).options, log, arguments.after)


def _pieces(found: LoadedInput) -> Sequence[Binary | Loadable]:
    if isinstance(found, Archive | Deck):
        return found.members if isinstance(found, Archive) else found.modules
    return [found.binary if isinstance(found, Unit) else found]


def _disassembly(arguments: Arguments, log: Log) -> str:
    texts, settings = [], settings_of(arguments)
    model = settings.model if settings.cpu else WHOLE_FAMILY
    for found in read_inputs(arguments.files, settings, log):
        for each in _pieces(found):
            linked = each.linked if isinstance(each, Loadable) else view(each)
            target = settings.target or (each.target if isinstance(each, Loadable) else "unix")
            texts.append((each.name, disassembly(linked, model=model, target=target)))
    return texts[0][1] if len(texts) == 1 else "\n".join(f"; {name}\n{text}" for name, text in texts)


EXPAND = Command(
    "expand",
    "show a program after macro expansion",
    "lil expand queue.lil\nlil expand --steps --only loop queue.lil",
    _expand_options,
    _showing(_expansion),
)
IR = Command(
    "ir",
    "show the LAP that a source becomes",
    "lil ir -Os queue.lil\nlil ir --after allocate queue.lil",
    _ir_options,
    _showing(_ir),
)
DIS = Command(
    "dis",
    "disassemble an object, an archive or an image",
    "lil dis queue.rel\nlil dis --input-format raw --load-at 2000 core.bin",
    _output_option,
    _showing(_disassembly),
)
