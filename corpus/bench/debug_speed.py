"""Time the debugger, the profiler and a machine's breakpoints on a long run, against the `step` engine.

The times are CPU times. `step` runs only the program's beginning, and is compared by instructions a second.
"""

import argparse
import sys
import tempfile
from collections.abc import Callable
from contextlib import ExitStack
from io import BytesIO
from pathlib import Path
from time import process_time

from lap.syntax.log import Log
from lil_lisp.build.program import Program
from lil_lisp.build.running import RunOptions, Streams, start_machine
from lil_lisp.build.settings import Settings
from lil_lisp.debug.building import build_with_scopes
from lil_lisp.debug.commands import Debugger
from lil_lisp.debug.interpreter import execute
from lil_lisp.debug.profile import Profile
from lil_lisp.debug.session import Session
from pdp11.machine import Machine
from pdp11.records import replace

SOURCE = """
(defglobal (total word) (result word))
(defun (fib word) ((n word))
  (if (< n 2) (return n))
  (+ (fib (- n 1)) (fib (- n 2))))
(defun report () (setf result total) (print result))
(defun main ()
  (let ((round 0))
    (while (< round ROUNDS)
      (incf total (fib 20))
      (incf round)))
  (report))
"""
_STEPPED = 200_000  # instructions


def streams() -> Streams:
    return Streams(BytesIO(), BytesIO(), BytesIO())


def running(
    program: Program, options: RunOptions, prepare: Callable[[Machine], object], limit: int | None = None
) -> float:
    """Return the instructions a second."""
    with ExitStack() as cleanup:
        machine = start_machine(program, streams(), options, cleanup)
        start = process_time()
        prepare(machine)
        return machine.run(limit).instructions / (process_time() - start)


def debugging(session: Session, *commands: str) -> float:
    """Return the instructions a second, forwards or backwards."""
    debugger, instant, start = Debugger(session), session.timeline.now, process_time()
    for command in commands:
        list(execute(debugger, command))
    return abs(session.timeline.now - instant) / (process_time() - start)


def main(words: list[str]) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=100, help="of the program's outer loop (default 100)")
    parser.add_argument("--memory", help="above 56K, a bare machine whose addresses are all translated")
    arguments = parser.parse_args(words)
    options = RunOptions(memory=arguments.memory)
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "fib.lil")).write_text(SOURCE.replace("ROUNDS", str(arguments.rounds)))
        program = build_with_scopes(
            [path], Settings(optimize=0, target="bare" if arguments.memory else None), Log()
        )
    session, watching = (Session(program, streams, options) for _ in range(2))
    (report,) = session.source_map.code_of_function("report")
    step = running(program, replace(options, engine="step"), lambda _: None, _STEPPED)
    rates = {
        "the step engine": step,
        "debugger, stepping": debugging(
            Session(program, streams, replace(options, engine="step")), f"stepi {_STEPPED}"
        ),
        "continue": debugging(session, "break report", "continue"),
        "reverse-continue": debugging(session, "reverse-continue"),
        "continue, watching": debugging(watching, "watch result", "continue"),
        "Machine.breakpoints": running(program, options, lambda machine: machine.breakpoints.add(report)),
        "--profile": running(program, options, Profile(program.linked).attach),
    }
    print(f"{watching.timeline.now} instructions\n{'':20} millions a second  / step")
    for name, rate in rates.items():
        print(f"{name:20} {rate / 1e6:17.2f} {rate / step:7.1f}")
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
