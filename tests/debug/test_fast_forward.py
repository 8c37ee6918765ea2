"""Skipping in native code leaves the debugger exactly where watching every instruction does."""

import runpy
from random import Random

import pytest

from corpus_cases import CORPUS, Case
from debug_sessions import Debugging
from lil_lisp.build.languages import language_of
from lil_lisp.debug import fast_forward

pytest.importorskip("llvmlite")

from pdp11.engines.native.engine import NativeEngine

PROGRAMS = [
    ("lisp-lil/functions.lil", 0),
    ("lisp-lil/functions.lil", 2),
    ("lisp-lil/interrupts.lil", 0),
    ("bell-lil/calls.l", 0),
    ("bell-lil/sort-words.l", 0),
    ("ppl/interrupts.ppl", 0),
    ("mixed/three-languages.l", 0),
]
RECURSION = """(defglobal (total word))
(defun (fib word) ((n word))
  (if (< n 2) (return n))
  (let ((a (fib (- n 1))))
    (+ a (fib (- n 2)))))
(defun (pass word) ((n word))
  (let ((found (fib n)))
    (incf total found)
    found))
(defun main ()
  (let ((n 3))
    (while (< n 9)
      (pass n)
      (incf n)))
  (print total))
"""


@pytest.fixture
def skipped(monkeypatch):
    """Skip from the first instruction on, and list how many instructions each skip covers."""
    lengths, skip = [], fast_forward.FastForward.skip

    def counting_skip(self, goal, end):
        start = self._calls.processor.bus.instructions
        seen = skip(self, goal, end)
        lengths.append(self._calls.processor.bus.instructions - start)
        return seen

    monkeypatch.setattr(fast_forward, "SHORT_RUN", 0)
    monkeypatch.setattr(fast_forward.FastForward, "skip", counting_skip)
    monkeypatch.setattr(
        "pdp11.engines.native.following.NativeEngine", lambda cpu: NativeEngine(cpu, handler_threshold=3)
    )
    return lengths


def state(timeline):
    calls = timeline.calls
    frames = [x._replace(caller=None, last_values=dict(x.last_values)) for x in calls.frame.and_callers()]
    memory = list(timeline.machine.memory.words)
    return timeline.now, timeline.machine.psw, memory, frames, calls.begins_line, calls.previous_pc


@pytest.mark.parametrize(("name", "level"), PROGRAMS)
def test_frames_and_variables_are_as_when_stepping(name, level, skipped):
    case = Case(CORPUS / name)
    others = [case.path.parent / word for word in case.words if language_of(word)]
    debug = Debugging(case.path, *others, input=case.beside(".in"), **case.options | {"optimize": level})
    assert_skipping_agrees(debug, skipped)


def test_a_kernel_and_its_processes_are_followed_as_when_stepping(skipped, tmp_path):
    folder, disk = CORPUS / "kernel", tmp_path / "kernel.dsk"
    disk.write_bytes(runpy.run_path(str(folder / "make_disk.py"))["disk"]())
    machine = {"cpu": "11/70", "memory": "128K", "disks": [disk], "target": "bare", "top": 0o40000}
    debug = Debugging(folder / "kernel.lil", folder / "low.lap", optimize=2, **machine)
    states = assert_skipping_agrees(debug, skipped, limit=30_000)
    assert {(frames[0].mode, frames[0].is_own) for _, _, _, frames, *_ in states} == {(0, True), (3, False)}


def test_a_program_is_followed_on_after_it_turns_memory_management_on(skipped, tmp_path):
    pages = "".join(
        f"(mov (imm #o77406) (abs {0o172300 + 2 * n})) (mov (imm {0o200 * n}) (abs {0o172340 + 2 * n}))"
        for n in range(7)
    )
    (source := tmp_path / "late.lap").write_text(
        f"(function _main () (jsr pc work) {pages} (inc (abs #o177572)) (jsr pc work) (halt))"
        "(function work () (mov (imm 100) r1) again (jsr pc leaf) (sob r1 again)) (function leaf () (inc r0))"
    )
    assert_skipping_agrees(Debugging(source, target="bare", cpu="11/45"), skipped)
    assert sum(skipped) > 700


def assert_skipping_agrees(debug, skipped, limit=10**9):
    timeline, states, random = debug.session.timeline, [], Random(2)
    while not timeline.outcome and timeline.now < limit:
        states.append(state(timeline))
        goal = timeline.now + random.randrange(1, 60 + timeline.now // 8)
        timeline.run(lambda goal=goal: timeline.now >= goal)
    assert not any(skipped)
    debug.session.restart(None)
    timeline = debug.session.timeline
    for expected in states[1:]:
        timeline.run(timeline.reaching(expected[0]))
        assert state(timeline) == expected
    for expected in random.sample(states, 3):
        timeline.go_back_to(expected[0])
        if timeline.now == expected[0]:
            assert state(timeline) == expected
    assert sum(skipped) > states[-1][0] // 3
    return states


@pytest.mark.parametrize(
    "commands",
    [
        "break 3 if n == 1; run; continue 40; backtrace; up; finish; reverse-continue; reverse-finish; bt",
        "watch total; run; continue 3; reverse-continue; back; delete 1; continue; reverse-stepi 2500; bt",
        "break 13; run; continue 4; delete 1; watch n; continue; next 3; reverse-next 4; reverse-continue",
        "break 13; run; delete 1; until; until 15; stepi 20; reverse-finish; nexti 3; continue",
    ],
)
def test_commands_answer_as_when_stepping(commands, debug, skipped, monkeypatch):
    def transcript():
        session = debug("fib.lil", RECURSION)
        return [(session(command), session.session.timeline.now) for command in commands.split("; ")]

    fast = transcript()
    assert sum(skipped) > 1000
    monkeypatch.setattr(fast_forward, "SHORT_RUN", 10**9)
    assert fast == transcript()
    assert not any(answer.startswith("error") for answer, _ in fast)
