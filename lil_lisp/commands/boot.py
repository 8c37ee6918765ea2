"""`lil boot`."""

import sys
from contextlib import ExitStack
from io import BufferedIOBase
from pathlib import Path
from typing import TYPE_CHECKING, cast, get_args

from lap.syntax.log import Log
from lil_lisp.build.hardware import disks_for_run
from lil_lisp.build.running import AT_LIMIT, ESCAPED, FAULTED
from lil_lisp.commands import run
from lil_lisp.commands.colour import complain
from lil_lisp.commands.options import Arguments, Command, Parser, UsageError, octal
from pdp11.datapath import PC
from pdp11.devices.terminal import Terminal, is_attended
from pdp11.engines import EngineName
from pdp11.machine import Outcome
from pdp11.models import MODELS

if TYPE_CHECKING:
    from pdp11.booting.keys import Keys


def _options(parser: Parser) -> None:
    parser.usage = "%(prog)s [options] [UNIT=]FILE..."
    add = parser.add_argument
    add(
        "images",
        nargs="+",
        metavar="[UNIT=]FILE",
        help="disks for rk0 to rk7 and rl0 to rl3; the first boots",
    )
    add("--cpu", choices=MODELS, default="11/70", help="the model (default 11/70)")
    add("--memory", metavar="SIZE", help="such as 248K or 2M (default: all that the model takes, up to 1M)")
    add("--write", action="store_true", help="let the system change the images")
    add("--engine", choices=get_args(EngineName), default="auto", help="how the emulator runs")
    add("--max-steps", type=run.count, metavar="N", help="stop after exactly N instructions")
    add("--report", type=Path, metavar="FILE", help="write how the run ended, as JSON")
    add("--switches", type=octal, default=0, metavar="VALUE", help="set the switch register (octal)")
    add("--eight-bit", action="store_true", help="have the console print all eight bits")


def _keys(cleanup: ExitStack) -> "Keys":
    from pdp11.booting.keys import StreamKeys, TerminalKeys

    if not is_attended(sys.stdin.buffer):
        return StreamKeys(cast(BufferedIOBase, sys.stdin.buffer))
    print("[control-] ends the run]", file=sys.stderr)
    return TerminalKeys(cleanup.enter_context(Terminal(sys.stdin.fileno())))


def _boot(arguments: Arguments, log: Log) -> int:
    from pdp11.booting.target import Booted, model_to_boot
    from pdp11.booting.timebases import CountedTime, RealTime

    arguments.disks = [*arguments.images, *arguments.disks]
    options = run.options_of(arguments)
    try:
        model = model_to_boot(arguments.cpu, arguments.memory)
    except ValueError as problem:
        raise UsageError(problem) from None
    with run.unwinding_when_killed(), disks_for_run(options) as disks, ExitStack() as cleanup:
        keys = _keys(cleanup)
        repeats = options.max_steps is not None and not keys.is_attended
        target = Booted(
            stdout=sys.stdout.buffer,
            switches=options.switches,
            eight_bit_console=options.eight_bit,
            disks=disks,
            keys=keys,
            time=CountedTime() if repeats else RealTime(),
        )
        outcome = target.machine(model, options.engine).run(options.max_steps)
    status, message = _status_and_message(outcome)
    complain(f"\n{next(iter(disks.values())).name}: {message}")
    run.write_report(arguments.report, outcome)
    return status


def _status_and_message(outcome: Outcome) -> tuple[int, str]:
    where = f"at PC {outcome.registers[PC]:06o}"
    endings = {
        "limit": (AT_LIMIT, f"stopped at the limit of {outcome.instructions} instructions"),
        "fault": (FAULTED, f"error: {outcome.fault}"),
        "escape": (ESCAPED, f"stopped from the keyboard {where}"),
        "halt": (0, f"halted {where}"),
    }
    return endings.get(outcome.stop, (0, f"stopped {where}, idle with nothing more to come"))


BOOT = Command(
    "boot",
    "boot an operating system from a disk image",
    """lil boot v6.dsk --cpu 11/40    # control-] ends the run
    lil boot rl0=bsd.dsk rk0=files.dsk --cpu 11/70 --memory 2M
    lil boot --write rt11.dsk --cpu 11/03""",
    _options,
    _boot,
    builds=False,
)
