"""Run a linked program on its target, and say how it ended."""

from __future__ import annotations

import threading
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from io import BytesIO
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO, get_args

from lap.syntax.diagnostics import file_error
from lil_lisp.build.executable import Executable
from lil_lisp.build.explanations import Explainer, failed_check
from lil_lisp.build.settings import check_choice
from lil_lisp.build.targets import UNIXES
from pdp11.bus import BusError
from pdp11.datapath import PC
from pdp11.engines import EngineName, check_installed
from pdp11.machine import Machine, Outcome, Target
from pdp11.models import Model, memory_size
from pdp11.records import record, replace
from pdp11.systems.bk.screen import ScreenMode

if TYPE_CHECKING:
    from pdp11.devices.disks.images import DiskNames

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

    def checked_root(self) -> Path:
        if not Path(self.root).is_dir():
            raise file_error(self.root, "the root must be a directory")
        return Path(self.root)


@record(frozen=True)
class Streams:
    stdin: BinaryIO
    stdout: BinaryIO
    stderr: BinaryIO

    @property
    def are_attended(self) -> bool:
        """Whether the input is a terminal that we may put in raw mode."""
        if not self.stdin.isatty():
            return False
        from pdp11.devices.terminal import is_attended

        return is_attended(self.stdin)

    def complain(self, text: str) -> None:
        self.stderr.write(text.encode())
        self.stderr.flush()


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
        raise file_error(program.name, "only the BK has a screen", "give --target bk")
    if program.target in UNIXES:
        unix = _unix_target(program, streams, options, cleanup)
        machine = Machine(program.linked.image, unix, _fitted_model(program, options), options.engine)
    else:
        from lil_lisp.build.hardware import equipped_machine

        machine = equipped_machine(program, _fitted_model(program, options), streams, options, cleanup)
    _set_panel(program, machine, options)
    if options.lights:
        from lil_lisp.build.front_panel import showing_lights, switches_of

        if not (panel := switches_of(machine)):
            raise file_error(
                program.name, "this machine has no lights", "they are for `bare`, on a Unibus model"
            )
        cleanup.enter_context(showing_lights(panel, streams.stderr))
    return machine


def _fitted_model(program: Executable, options: RunOptions) -> Model:
    """Return the model with the memory that was asked for. A Unix process has 64 KB, whatever that is."""
    try:
        fitted = program.model.with_memory(memory_size(options.memory or program.model.memory))
    except ValueError as problem:
        raise file_error(program.name, str(problem)) from None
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
            machine.trace = lambda _: streams.complain(explainer.trace_line())
        meter = None
        if options.timing:
            from pdp11.meter import Meter

            meter = Meter.of(machine)
        if attach:
            attach(machine)
        if program.target == "bare" and streams.are_attended and streams.stderr.isatty():
            from lil_lisp.build.front_panel import run_attended
            from pdp11.devices.terminal import Terminal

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
        raise file_error(program.name, "a Unix program has no paper tape", "give --target bare")
    if options.disks:
        raise file_error(program.name, "a Unix program cannot drive a disk", "give --target bare")
    arguments = [Path(program.name).stem, *options.arguments]
    unix = cleanup.enter_context(
        Unix(
            streams.stdin,
            streams.stdout,
            streams.stderr,
            arguments,
            options.checked_root(),
            options.switches,
            UNIXES[program.target],
        )
    )

    def pass_on_interrupt(*_: object) -> None:
        if not unix.interrupt():
            raise KeyboardInterrupt

    if streams.are_attended and threading.current_thread() is threading.main_thread():
        import signal

        cleanup.callback(signal.signal, signal.SIGINT, signal.signal(signal.SIGINT, pass_on_interrupt))
    return unix


def _set_panel(program: Executable, machine: Machine, options: RunOptions) -> None:
    """Do what an operator would at the front panel: deposit words, and set the start address."""
    for address, value in dict(options.deposit).items():
        try:
            machine.deposit(address, value)
        except BusError as problem:
            raise file_error(program.name, f"cannot deposit: {problem}") from None
    if options.start is not None:
        machine.registers[PC] = options.start
    elif machine.registers[PC] % 2:
        raise file_error(program.name, "this does not say where it starts", "give --start")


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
