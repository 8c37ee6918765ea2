"""Make a machine with devices, for the targets that have them: `bare`, RT-11 and the BK."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO, cast

from lap.syntax.diagnostics import file_error
from lil_lisp.build.executable import Executable
from lil_lisp.build.outputs import open_output, write_files
from pdp11.devices.disks.images import DiskError, DiskImage, open_disks
from pdp11.devices.rom import split_off_roms
from pdp11.devices.terminal import Terminal
from pdp11.machine import Machine, Target
from pdp11.models import Model
from pdp11.systems.bare import Bare
from pdp11.systems.bk.screen import Screen

if TYPE_CHECKING:
    from lil_lisp.build.running import RunOptions, Streams


def equipped_machine(
    program: Executable, model: Model, streams: Streams, options: RunOptions, cleanup: ExitStack
) -> Machine:
    """Make a machine with the program loaded, and the devices and ROMs that it needs."""
    makers = {"bare": _bare_target, "rt11": _rt11_target, "bk": _bk_target}
    target, image = makers[program.target](program, streams, options, cleanup), program.linked.image
    image, roms = split_off_roms(image) if program.target == "bare" else (image, [])
    machine = Machine(image, target, model, options.engine)
    for rom in roms:
        try:
            machine.attach(rom)
        except ValueError as problem:
            raise file_error(program.name, f"there can be no ROM there: {problem}") from None
    return machine


@contextmanager
def disks_for_run(options: RunOptions) -> Iterator[dict[str, DiskImage]]:
    """Open the disks, and report what is wrong with one as an error in that file."""
    try:
        with open_disks(options.disks, options.write) as disks:
            yield disks
    except DiskError as problem:
        raise file_error(problem.file, problem.message, problem.hint) from None


def _bare_target(program: Executable, streams: Streams, options: RunOptions, cleanup: ExitStack) -> Bare:
    punch, disks = None, cleanup.enter_context(disks_for_run(options))
    try:
        tape = Path(options.tape_in).read_bytes() if options.tape_in else None
        if options.tape_out:
            punch = cleanup.enter_context(open_output(Path(options.tape_out)))
    except OSError as problem:
        raise file_error(problem.filename, f"cannot open this tape: {problem.strerror}") from None
    keys = _keys(streams, cleanup)
    return Bare(
        keys, streams.stdout, options.switches, options.eight_bit, tape=tape, punch=punch, disks=disks
    )


def _rt11_target(program: Executable, streams: Streams, options: RunOptions, cleanup: ExitStack) -> Target:
    from pdp11.systems.rt11.target import Rt11

    hardware, file = _bare_target(program, streams, options, cleanup), Path(program.name)
    own_file = file if file.is_file() and not program.linked.pieces else None  # it was not linked just now
    return Rt11(**vars(hardware), arguments=options.arguments, root=options.checked_root(), file=own_file)


def _bk_target(program: Executable, streams: Streams, options: RunOptions, cleanup: ExitStack) -> Target:
    from pdp11.systems.bk.live import LiveView
    from pdp11.systems.bk.target import Bk

    if options.tape_in or options.tape_out or options.disks:
        raise file_error(program.name, "the BK has no paper tape and no disks", "give --target bare")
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
    if not streams.are_attended:
        return streams.stdin
    terminal = Terminal(streams.stdin.fileno(), lambda: streams.complain("\n[control-] ends the run]\n"))
    return cast(BinaryIO, cleanup.enter_context(terminal))
