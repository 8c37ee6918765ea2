"""Run a linked program on its target, and say how it ended."""

import signal
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from io import BytesIO
from os import PathLike
from pathlib import Path
from typing import BinaryIO, NamedTuple, cast, get_args

from lap.syntax.diagnostics import CompileError, error
from lap.syntax.positions import whole_file
from lil_lisp.build.executable import Executable
from lil_lisp.build.explanations import Explainer, failed_check
from lil_lisp.build.front_panel import run_attended, showing_lights, switches_of
from lil_lisp.build.outputs import open_output, write_files
from lil_lisp.build.settings import check_choice
from lil_lisp.build.targets import UNIXES
from pdp11.bus import BusError
from pdp11.datapath import PC
from pdp11.devices.disks.images import DiskError, DiskImage, DiskNames, open_disks
from pdp11.devices.rom import split_off_roms
from pdp11.devices.terminal import Terminal, is_attended
from pdp11.engines import EngineName, check_installed
from pdp11.machine import Machine, Outcome, Target
from pdp11.models import Model, memory_size
from pdp11.records import record, replace
from pdp11.systems.bare import Bare
from pdp11.systems.bk.screen import Screen, ScreenMode

AT_LIMIT, FAULTED, ESCAPED = 124, 125, 130


@record(frozen=True, kw_only=True)
class RunOptions:
    arguments: Sequence[str] = ()  # after the program's own name
    engine: EngineName = "auto"
    max_steps: int | None = None
    root: str | PathLike[str] = "."
    start: int | None = None
    deposit: Mapping[int, int] | Sequence[tuple[int, int]] = ()
    switches: int = 0
    eight_bit: bool = False
    tape_in: str | PathLike[str] | None = None
    tape_out: str | PathLike[str] | None = None
    trace: bool = False
    screen: str | PathLike[str] | None = None  # a PNG file for the BK's, or `-` to watch it
    screen_mode: ScreenMode = "auto"
    timing: bool = False
    lights: bool = False
    memory: int | str | None = None  # in bytes, or as `248K`
    disks: DiskNames = ()
    write: bool = False  # to the disks' files

    def __post_init__(self) -> None:
        check_choice("engine", self.engine, get_args(EngineName))
        check_installed(self.engine)
        check_choice("screen_mode", self.screen_mode, get_args(ScreenMode))
        if self.memory is not None:
            memory_size(self.memory)
        deposits = dict(self.deposit)
        for address in self.start or 0, *deposits:
            if address not in range(0, 0o200000, 2):
                raise ValueError(f"{address:o} (octal) is not an even address")
        for value in self.switches, *deposits.values():
            if value not in range(0o200000):
                raise ValueError(f"{value:o} (octal) does not fit in a word")


class Streams(NamedTuple):
    stdin: BinaryIO
    stdout: BinaryIO
    stderr: BinaryIO


@record(frozen=True)
class Result:
    status: int  # as `lil run` would give
    stop: str
    instructions: int
    registers: tuple[int, ...]
    psw: int
    engine: str
    message: str = ""  # why it stopped, if that was not its own wish
    output: bytes = b""
    errors: bytes = b""  # what it wrote to its standard error
    microseconds: float | None = None  # that a real machine would take, if `timing` was asked for
    timing_basis: str = ""  # whose times those are


def run_captured(program: Executable, input: bytes, options: RunOptions) -> Result:
    """Run a program on `input`, and return its output in the result."""
    stdout, stderr = BytesIO(), BytesIO()
    result = run(program, Streams(BytesIO(input), stdout, stderr), options)
    return replace(result, output=stdout.getvalue(), errors=stderr.getvalue())


def start_machine(program: Executable, streams: Streams, options: RunOptions, cleanup: ExitStack) -> Machine:
    """Make a machine with the program loaded. Files and terminal modes are released by `cleanup`."""
    if options.screen and program.target != "bk":
        raise _file_error(program.name, "only the BK has a screen", "give --target bk")
    makers = {"bare": _bare_target, "rt11": _rt11_target, "bk": _bk_target}
    make_target = _unix_target if program.target in UNIXES else makers[program.target]
    target = make_target(program, streams, options, cleanup)
    image, roms = (
        split_off_roms(program.linked.image) if program.target == "bare" else (program.linked.image, [])
    )
    machine = Machine(image, target, _fitted_model(program, options), options.engine)
    for rom in roms:
        try:
            machine.attach(rom)
        except ValueError as problem:
            raise _file_error(program.name, f"there can be no ROM there: {problem}") from None
    _set_panel(program, machine, options)
    if options.lights:
        if not (panel := switches_of(machine)):
            raise _file_error(
                program.name, "this machine has no lights", "they are for `bare`, on a Unibus model"
            )
        cleanup.enter_context(showing_lights(panel, streams.stderr))
    return machine


@contextmanager
def disks_for_run(options: RunOptions) -> Iterator[dict[str, DiskImage]]:
    """Open the disks, and report what is wrong with one as an error in that file."""
    try:
        with open_disks(options.disks, options.write) as disks:
            yield disks
    except DiskError as problem:
        raise _file_error(problem.file, problem.message, problem.hint) from None


def _fitted_model(program: Executable, options: RunOptions) -> Model:
    """Return the model with the memory that was asked for. A Unix process has 64 KB, whatever that is."""
    try:
        fitted = program.model.with_memory(memory_size(options.memory or program.model.memory))
    except ValueError as problem:
        raise _file_error(program.name, str(problem)) from None
    return program.model if program.target in UNIXES else fitted


def run(
    program: Executable,
    streams: Streams,
    options: RunOptions,
    attach: Callable[[Machine], None] | None = None,
) -> Result:
    """Run a program until it stops. `attach` is given the machine before it starts."""
    with ExitStack() as cleanup:
        machine = start_machine(program, streams, options, cleanup)
        explainer = Explainer(program, machine)
        if options.trace:
            machine.trace = lambda _: _write_stderr(streams, explainer.trace_line())
        meter = None
        if options.timing:
            from pdp11.meter import Meter

            meter = Meter.of(machine)
        if attach:
            attach(machine)
        if program.target == "bare" and is_attended(streams.stdin) and streams.stderr.isatty():
            keys = Terminal(streams.stdin.fileno())  # apart from those that are waiting for the program
            outcome = run_attended(program, machine, options.max_steps, keys, streams.stderr)
        else:
            outcome = machine.run(options.max_steps)
    status, message = _status_and_message(program, outcome, explainer)
    result = Result(
        status, outcome.stop, outcome.instructions, outcome.registers, outcome.psw, outcome.engine, message
    )
    return replace(result, microseconds=meter.microseconds, timing_basis=meter.basis) if meter else result


def _unix_target(program: Executable, streams: Streams, options: RunOptions, cleanup: ExitStack) -> Target:
    from pdp11.systems.unix.target import Unix

    if options.tape_in or options.tape_out:
        raise _file_error(program.name, "a Unix program has no paper tape", "give --target bare")
    if options.disks:
        raise _file_error(program.name, "a Unix program cannot drive a disk", "give --target bare")
    arguments = [Path(program.name).stem, *options.arguments]
    unix = cleanup.enter_context(
        Unix(*streams, arguments, _root(options), options.switches, UNIXES[program.target])
    )

    def pass_on_interrupt(*_: object) -> None:
        if not unix.interrupt():
            raise KeyboardInterrupt

    if is_attended(streams.stdin) and threading.current_thread() is threading.main_thread():
        cleanup.callback(signal.signal, signal.SIGINT, signal.signal(signal.SIGINT, pass_on_interrupt))
    return unix


def _bare_target(program: Executable, streams: Streams, options: RunOptions, cleanup: ExitStack) -> Bare:
    punch, disks = None, cleanup.enter_context(disks_for_run(options))
    try:
        tape = Path(options.tape_in).read_bytes() if options.tape_in else None
        if options.tape_out:
            punch = cleanup.enter_context(open_output(Path(options.tape_out)))
    except OSError as problem:
        raise _file_error(problem.filename, f"cannot open this tape: {problem.strerror}") from None
    keys = _keys(streams, cleanup)
    return Bare(
        keys, streams.stdout, options.switches, options.eight_bit, tape=tape, punch=punch, disks=disks
    )


def _rt11_target(program: Executable, streams: Streams, options: RunOptions, cleanup: ExitStack) -> Target:
    from pdp11.systems.rt11.target import Rt11

    hardware, file = _bare_target(program, streams, options, cleanup), Path(program.name)
    own_file = file if file.is_file() and not program.linked.pieces else None  # it was not linked just now
    return Rt11(**vars(hardware), arguments=options.arguments, root=_root(options), file=own_file)


def _bk_target(program: Executable, streams: Streams, options: RunOptions, cleanup: ExitStack) -> Target:
    from pdp11.systems.bk.live import LiveView
    from pdp11.systems.bk.target import Bk

    if options.tape_in or options.tape_out or options.disks:
        raise _file_error(program.name, "the BK has no paper tape and no disks", "give --target bare")
    screen, view = Screen(options.screen_mode), None

    def save_screen(file: Path) -> None:
        if screen.is_attached:
            write_files({file: screen.png()})

    if str(options.screen) == "-":
        view = cleanup.enter_context(LiveView(screen, streams.stdout))
    elif options.screen:
        cleanup.callback(save_screen, Path(options.screen))
    return Bk(_keys(streams, cleanup), streams.stdout, screen, view)


def _keys(streams: Streams, cleanup: ExitStack) -> BinaryIO:
    """Return the keyboard's stream. A terminal is put in raw mode."""
    if not is_attended(streams.stdin):
        return streams.stdin
    terminal = Terminal(
        streams.stdin.fileno(), lambda: _write_stderr(streams, "\n[control-] ends the run]\n")
    )
    return cast(BinaryIO, cleanup.enter_context(terminal))


def _root(options: RunOptions) -> Path:
    if not Path(options.root).is_dir():
        raise _file_error(options.root, "the root must be a directory")
    return Path(options.root)


def _set_panel(program: Executable, machine: Machine, options: RunOptions) -> None:
    """Do what an operator would at the front panel: deposit words, and set the start address."""
    for address, value in dict(options.deposit).items():
        try:
            machine.deposit(address, value)
        except BusError as problem:
            raise _file_error(program.name, f"cannot deposit: {problem}") from None
    if options.start is not None:
        machine.registers[PC] = options.start
    elif machine.registers[PC] % 2:
        raise _file_error(program.name, "this does not say where it starts", "give --start")


def _file_error(file: str | PathLike[str], message: str, hint: str = "") -> CompileError:
    return error(whole_file(str(file)), message, hint)


def _write_stderr(streams: Streams, text: str) -> None:
    streams.stderr.write(text.encode())
    streams.stderr.flush()


def _status_and_message(program: Executable, outcome: Outcome, explainer: Explainer) -> tuple[int, str]:
    if outcome.stop == "limit":
        return AT_LIMIT, f"{program.name}: stopped at the limit of {outcome.instructions} instructions"
    if outcome.stop == "fault":
        return FAULTED, explainer.fault(outcome)
    if outcome.stop == "escape":
        return ESCAPED, f"\n{program.name}: stopped from the keyboard at PC {outcome.registers[PC]:06o}"
    if message := failed_check(outcome):
        return FAULTED, message
    return outcome.status, ""
