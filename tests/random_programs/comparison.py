"""Compile and run a random program, verifying the IR after each stage, and compare it with the evaluator."""

import traceback
from dataclasses import replace
from functools import cache
from io import BytesIO
from random import Random
from typing import NamedTuple

import lil
from lap.asm.sections import assemble_sections
from lap.syntax.limits import within_limits
from lap.syntax.log import Log
from lap.syntax.sources import source_from_text
from lil_lisp.build.running import FAULTED, RunOptions, Streams, run
from lil_lisp.build.settings import Settings
from lil_lisp.lisp import STAGES
from lil_lisp.lisp.back.verify import verify_machine_code
from lil_lisp.lisp.flow.verify import verify
from lil_lisp.lisp.front.program import check_program
from lil_lisp.lisp.whole_program import compile_whole
from random_programs.evaluator import Evaluator, Unspecified
from random_programs.evaluator.forms import MOST_SHOWN
from random_programs.evaluator.values import wrapped
from random_programs.generator import Generator

MACHINES = [
    {"cpu": "11/40"},
    {"cpu": "11/20", "target": "bare"},
    {"cpu": "11/40", "checks": True},
    {"target": "bk"},
    {"cpu": "11/20", "checks": True},
]
SHOWN_TYPES = ["word", "uword", "long", "ulong"]
FUEL = {
    1: 1_000
}  # how many forms a program of each size may evaluate, where that is not the evaluator's limit
INSTRUCTIONS_FOR_A_FORM = 1_000  # at the most
SHORT_RUN = 300  # forms; translating the code of a shorter run costs more than it saves

# `show` has two definitions. This one prints, so that a saved program runs by itself.
PRINTING = "".join(f'(defun show ((n {type})) (print n) (print " {type}\\n"))\n' for type in SHOWN_TYPES)
# This one is compiled only once, and writes to memory, since printing would cost more than all the rest.
RECORDING = "".join(f'(defexternal show ((n {type})) (link-name "_show_{type}"))\n' for type in SHOWN_TYPES)
RECORDER = f"""
(deftype records (array (structure (preserve-order) (kind word) (value long)) {MOST_SHOWN}))
(defglobal (records records (init (constant records))) (total word (init -1)))
(export records total show-word show-uword show-long show-ulong)
(defun record ((kind word) (value long))
  (incf total)
  (setf (kind (aref records total)) kind  (value (aref records total)) value))
""" + "".join(f"(defun show-{type} ((n {type})) (record {n} n))" for n, type in enumerate(SHOWN_TYPES))


class Failure(NamedTuple):
    kind: str  # what a reduced program must still do
    level: str
    detail: str


def text_of(form):
    return f"({' '.join(map(text_of, form))})" if isinstance(form, list) else str(form)


def source_of(program, show=PRINTING):
    return show + "\n".join(map(text_of, program)) + "\n"


def program_for(seed, size=2, checks=False, without=()):
    """Generate the first program that this seed makes whose behaviour the language specifies."""
    random = Random(seed)
    while True:
        program = Generator(random, size, checks, without).program()
        try:
            if Evaluator(program, checks, FUEL.get(size, 10_000)).run():
                return program
        except Unspecified:
            continue


def compare(program, machine, levels="0s2"):
    """Return the first Failure, or None."""
    evaluator = Evaluator(program, machine.get("checks", False))
    expected, forms = evaluator.run(), evaluator.spent
    running = RunOptions(
        engine="step" if forms < SHORT_RUN else "python", max_steps=(forms + 10) * INSTRUCTIONS_FOR_A_FORM
    )

    def difference(binary):
        shown = shown_by(binary, machine, running)
        return None if shown == expected else f"expected: {expected}\nbut got:  {shown}"

    return first_failure(source_of(program, RECORDING), machine, levels, difference)


def first_failure(text, machine, levels, difference):
    """Compile at each level, until `difference` finds fault with a binary. The front end runs only once."""
    source, settings = source_from_text("random.lil", text), Settings(**machine)
    level = levels[0]
    try:
        with within_limits(source):
            checked = check_program(source, settings.options, Log())
        for level in levels:
            checked.options = replace(checked.options, level=level)
            with within_limits(source):
                parts = compile_whole(checked, None, verifier(level))
            if detail := difference(assemble_sections(parts, source, settings.model, Log())):
                return Failure("a wrong result", level, detail)
    except lil.CompileError as problem:
        return Failure(f"refused: {problem.diagnostics[0].message}", level, str(problem))
    except Exception as problem:
        frame = traceback.extract_tb(problem.__traceback__)[-1]
        return Failure(f"{type(problem).__name__} in {frame.name}", level, traceback.format_exc())
    return None


def verifier(level):
    def verify_after(stage, graph):
        if STAGES.index(stage) >= STAGES.index("select"):
            verify_machine_code(graph, is_allocated=stage != "select")
        else:
            verify(graph, in_ssa=level != "0" and STAGES.index(stage) >= STAGES.index("ssa"))

    return verify_after


@cache
def recorder():
    return lil.compile_source(RECORDER, cpu="11/20")


def shown_by(binary, machine, running):
    """Run a program, and return what it shows, in the evaluator's words."""
    program, machines = lil.build(binary, recorder(), **machine), []
    streams = Streams(BytesIO(), BytesIO(), BytesIO())
    result = run(program, streams, running, machines.append)
    examine, symbols, shown = machines[0].examine, program.symbols, []
    for n in range(min(wrapped("word", examine(symbols["_total"])).value + 1, MOST_SHOWN)):
        kind, high, low = (examine(symbols["_records"] + 6 * n + offset) for offset in (0, 2, 4))
        type = SHOWN_TYPES[kind % len(SHOWN_TYPES)]
        shown.append(f"{wrapped(type, high << 16 | low).value} {type}")
    complaint = result.message + streams.stderr.getvalue().decode() + streams.stdout.getvalue().decode()
    if result.status == FAULTED and complaint.startswith("random.lil:"):
        return [*shown, "stopped by a check"]
    return [*shown, complaint] if complaint or result.status else shown
