"""Run a linked program on its target, and say how it ended."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from io import BytesIO
from os import PathLike
from pathlib import Path
from typing import BinaryIO, NamedTuple, get_args

from lap.diagnostics import Diagnostic, error
from lap.positions import Position, Source
from lil_lisp.program import Program
from lil_lisp.settings import check_choice
from pdp11.bare import Bare
from pdp11.datapath import PC
from pdp11.engines import EngineName
from pdp11.machine import Machine, Outcome, Target
from pdp11.monitors import Bk, Rt11
from pdp11.unix.target import Unix

AT_LIMIT, FAULTED = 124, 125
# The run-time library's halt for a failed check is followed by this, and has the message in r1.
_FAILED_CHECK = b"checks"


@dataclass(frozen=True, kw_only=True)
class RunOptions:
    arguments: Sequence[str] = ()  # after the program's own name
    engine: EngineName = "auto"
    max_steps: int | None = None
    root: str | PathLike[str] = "."

    def __post_init__(self) -> None:
        check_choice("engine", self.engine, get_args(EngineName))


class Streams(NamedTuple):
    stdin: BinaryIO
    stdout: BinaryIO
    stderr: BinaryIO


@dataclass(frozen=True)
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


def run_captured(program: Program, input: bytes, options: RunOptions) -> Result:
    stdout, stderr = BytesIO(), BytesIO()
    result = run(program, Streams(BytesIO(input), stdout, stderr), options)
    return replace(result, output=stdout.getvalue(), errors=stderr.getvalue())


def run(program: Program, streams: Streams, options: RunOptions) -> Result:
    if program.linked.image.entry % 2:
        raise error(Position(Source(program.name)), "this does not say where it starts", "give --start")
    with ExitStack() as cleanup:
        target: Target
        if program.target == "unix":
            arguments = [Path(program.name).stem, *options.arguments]
            target = cleanup.enter_context(Unix(*streams, arguments, Path(options.root)))
        else:
            target = {"bare": Bare, "rt11": Rt11, "bk": Bk}[program.target](streams.stdin, streams.stdout)
        outcome = Machine(program.linked.image, target, program.model, options.engine).run(options.max_steps)
    status, message = _verdict(program, outcome)
    return Result(
        status, outcome.stop, outcome.instructions, outcome.registers, outcome.psw, outcome.engine, message
    )


def _verdict(program: Program, outcome: Outcome) -> tuple[int, str]:
    if outcome.stop == "limit":
        return AT_LIMIT, f"{program.name}: stopped at the limit of {outcome.instructions} instructions"
    if outcome.stop == "fault":
        position = program.linked.position_at(outcome.fault_address or 0) or Position(Source(program.name))
        return FAULTED, str(Diagnostic(position, outcome.fault))
    if outcome.stop == "halt" and outcome.memory.startswith(_FAILED_CHECK, outcome.registers[PC]):
        return FAULTED, outcome.memory[outcome.registers[1] :].partition(b"\0")[0].decode(
            errors="replace"
        ).rstrip()
    return outcome.status, ""
