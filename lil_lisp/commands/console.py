"""The debugger's console: reads commands from a terminal, a pipe or files, and prints their output."""

import re
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, nullcontext
from io import BytesIO, RawIOBase
from pathlib import Path
from types import FrameType
from typing import Any, BinaryIO, cast

from lap.syntax.diagnostics import Diagnostic, error
from lap.syntax.positions import Position, Source, whole_file
from lap.syntax.sources import read_file, read_source, source_from_bytes
from lil_lisp.build.program import Program
from lil_lisp.build.running import RunOptions, Streams
from lil_lisp.commands.colour import complain, highlighted, wants_colour
from lil_lisp.debug.commands import Debugger
from lil_lisp.debug.errors import CommandError
from lil_lisp.debug.inspection_commands import TOPICS
from lil_lisp.debug.interpreter import COMMANDS, execute, repetition_of
from lil_lisp.debug.session import Session
from pdp11.named_tuples import NamedTuple

PROMPT = "(lil) "


class _Line(NamedTuple):
    text: str
    position: Position | None = None  # if it was not typed


class _Screen(RawIOBase):
    """The program's output stream. It tracks unfinished lines, so that the debugger can start a new one."""

    def __init__(self, stream: BinaryIO) -> None:
        self._stream, self._is_mid_line = stream, False

    def write(self, data: Any) -> int:
        self._stream.write(data)
        self._stream.flush()
        self._is_mid_line = not bytes(data).endswith(b"\n") if data else self._is_mid_line
        return len(data)

    def end_line(self) -> None:
        self.write(b"\n" if self._is_mid_line else b"")


class _Keyboard(RawIOBase):
    """The program's input from a terminal, a line at a time. End of file is permanent."""

    def __init__(self) -> None:
        self._waiting, self._has_ended = b"", False

    def read(self, count: int = -1) -> bytes:
        if not (self._waiting or self._has_ended):
            with _on_interrupt(self._explain):
                self._waiting = sys.stdin.buffer.readline()
            self._has_ended = not self._waiting
        taken, self._waiting = self._waiting[:count], self._waiting[count:]
        return taken

    def _explain(self) -> None:
        print("\n[the program is reading, and will stop once it has a line, or control-D]", file=sys.stderr)


class _RecordedStdin(RawIOBase):
    """Standard input, read on demand and recorded, so that each run sees it from the start."""

    def __init__(self, record: bytearray) -> None:
        self._record, self._place = record, 0

    def read(self, count: int = -1) -> bytes:
        if self._place == len(self._record):
            self._record += cast(Any, sys.stdin.buffer).read1(count)
        taken = bytes(self._record[self._place : self._place + count])
        self._place += len(taken)
        return taken


def run_console(program: Program, options: RunOptions, scripts: list[Path], input: Path | None) -> int:
    """Debug `program`, and return the exit status: 1 if a command from a file or a pipe failed."""
    sources = [read_source(path) for path in scripts]
    given, record = read_file(input) if input else None, bytearray()
    output, errors = _Screen(sys.stdout.buffer), _Screen(sys.stderr.buffer)
    is_attended = sys.stdin.isatty()

    def streams() -> Streams:
        keys: object = _Keyboard() if is_attended else _RecordedStdin(record)
        if given is not None or not (is_attended or scripts):
            keys = BytesIO(given or b"")
        return Streams(*(cast(BinaryIO, each) for each in (keys, output, errors)))

    try:
        session = Session(program, streams, options)
    except CommandError as problem:
        raise error(whole_file(program.name), str(problem)) from None
    with closing(session):
        debugger = Debugger(session)
        if scripts or not is_attended:
            lines = (line for source in sources for line in _lines_of(source)) if scripts else _piped_lines()
        else:
            lines = _prompted_lines(debugger)
        return _run_commands(debugger, lines, (output, errors))


def _run_commands(debugger: Debugger, lines: Iterator[_Line], screens: tuple[_Screen, ...]) -> int:
    status, repetition = 0, ""
    for text, position in lines:
        if position and text.strip() and text.strip()[0] not in "#;":
            _print_line(PROMPT + text.strip(), debugger)
        text = text if position or text.strip() else repetition
        try:
            with _interrupting(debugger.session):
                for line in execute(debugger, text):
                    for screen in screens:
                        screen.end_line()
                    _print_line(line, debugger)
            repetition = repetition_of(text)
        except CommandError as problem:
            complain(Diagnostic(position, str(problem)) if position else f"error: {problem}")
            status, repetition = int(position is not None), ""
        if debugger.has_quit:
            break
    return status


def _print_line(line: str, debugger: Debugger) -> None:
    if wants_colour(sys.stdout):
        location = debugger.next_to_list or debugger.current_location()
        line = highlighted(line, location.source.name if location else "")
    sys.stdout.buffer.write(line.encode(errors="replace") + b"\n")
    sys.stdout.buffer.flush()


@contextmanager
def _interrupting(session: Session) -> Iterator[None]:
    """Make control-C stop the program between two instructions, so that nothing is left half done."""

    def interrupt() -> None:
        session.timeline.is_interrupted = True

    with _on_interrupt(interrupt) if sys.stdin.isatty() else nullcontext():
        yield
    session.timeline.is_interrupted = False


@contextmanager
def _on_interrupt(action: Callable[[], None]) -> Iterator[None]:
    """Run `action` on control-C, in place of raising `KeyboardInterrupt`. Any outer action also runs."""
    outer = signal.getsignal(signal.SIGINT)

    def handle(number: int, frame: FrameType | None) -> None:
        action()
        if callable(outer) and outer is not signal.default_int_handler:
            outer(number, frame)

    signal.signal(signal.SIGINT, handle)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, outer)


# Where commands come from.


def _lines_of(source: Source) -> Iterator[_Line]:
    bare = Source(source.name)  # the line has just been echoed, so a message need not quote it
    return (_Line(text, Position(bare, number, 1)) for number, text in enumerate(source.lines, 1))


def _piped_lines() -> Iterator[_Line]:
    """Read commands one at a time, so that a program driving the debugger gets each answer at once."""
    source = Source("<stdin>")
    for number, line in enumerate(sys.stdin.buffer, 1):
        yield _Line(source_from_bytes(source.name, line).text, Position(source, number, 1))


def _prompted_lines(debugger: Debugger) -> Iterator[_Line]:
    from prompt_toolkit import PromptSession
    from prompt_toolkit.completion import CompleteEvent, Completer, Completion
    from prompt_toolkit.document import Document
    from prompt_toolkit.output import ColorDepth
    from prompt_toolkit.shortcuts import CompleteStyle

    class Names(Completer):
        def get_completions(self, document: Document, event: CompleteEvent) -> Iterator[Completion]:
            *before, word = re.split(r"[\s()\[\]@&.]", document.text_before_cursor.lstrip())
            for name in sorted(_completions(debugger, before)):
                if name.lower().startswith(word.lower()):
                    yield Completion(name, -len(word))

    prompt = PromptSession[str](
        PROMPT,
        completer=Names(),
        complete_style=CompleteStyle.READLINE_LIKE,
        color_depth=None if wants_colour(sys.stdout) else ColorDepth.MONOCHROME,
    )
    print("`help` lists the commands, and `start` goes to the first line.")
    while True:
        try:
            yield _Line(prompt.prompt() if sys.stdout.isatty() else input(PROMPT))
        except KeyboardInterrupt:
            continue
        except EOFError:
            return


def _completions(debugger: Debugger, before: list[str]) -> set[str]:
    session = debugger.session
    if not before or before[0] == "help":
        return {each.names[0] for each in COMMANDS.values()}
    if before[0] in ("info", "i"):
        return set(TOPICS)
    if not session.timeline.in_own_program:
        return set()
    names = {*session.source_map.function_names, *session.view().names(), *session.view().field_names()}
    return {each for each in names if "/" not in each}
