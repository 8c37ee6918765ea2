"""Whatever a file holds, the commands give a result or an error, never a traceback.

LIL_FUZZ_SECONDS=600 gives each reader that much CPU time in place of its few cases, and LIL_FUZZ_SEED chooses others.
"""

import os
import time
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from itertools import count, takewhile
from pathlib import Path
from random import Random

import pytest

from corpus_cases import CORPUS
from lap.asm.reading import is_source_form
from lap.syntax.sources import read_source
from robustness.mutation import mend_array, mend_blocks, mutate_bytes, mutate_text

SECONDS, SEED = float(os.environ.get("LIL_FUZZ_SECONDS", 0)), int(os.environ.get("LIL_FUZZ_SEED", 0))
QUICK_CASES = 25
MOST_QUICK_CASES = 200  # while every file so far has been refused

LAP = [CORPUS / "lap" / name for name in ("bricks.lap", "quote-cells.lap", "parts-and-fields.lap")]
BARE = [[CORPUS / "lap/bare-machine.lap"], [CORPUS / "lap/bricks.lap"]]
PPL = [[CORPUS / "ppl/interrupts.ppl"], [CORPUS / "ppl/calls-out.ppl", *(CORPUS / "ppl" / x for x in ("times.lap", "halvings.l", "console.ppl"))]]  # fmt: skip
RUN = "run {} --max-steps 300 --engine step"
COMPILE = ["build -c {} --no-user-code --listing listing"]
INSPECT = [RUN, "dis {}", "build {} --format lda"]
LINK = [
    *INSPECT,
    "build {} --map map --listing listing",
    "build -c {} -o object.o",
    "build -c {} -o object.rel",
]


def sources(suffix, is_wanted=lambda source: True):
    """A macro with a damaged body could do anything, so those files are left out."""
    found = [
        read_source(path)
        for path in sorted(CORPUS.rglob("*" + suffix))
        if not path.with_suffix(".err").exists()
    ]
    return lambda _: [
        x.text.encode() for x in found if is_wanted(x) and "defmacro" not in x.text and len(x.text) < 5000
    ]


def made(builds, *options):
    def make(command):
        for inputs in builds:
            for line in options:
                verb, *words = line.split()
                assert command([verb, *map(str, inputs), *words, "-o", "made"])[0] == 0
                yield Path("made").read_bytes()

    return lambda command: list(make(command))


def decks(command):
    return [
        cards + deck
        for deck in made(PPL, "build -c --format deck")(command)
        for cards in (b"", b"RELOC 16384\nBLOCK\n", b"ENTRY LIL-MAIN\n")
    ]


def load_modules(command):
    Path("cards.deck").write_text("BLOCK\n")
    return made(PPL, "link")(command) + made(PPL[1:], "link cards.deck")(command)


@dataclass(frozen=True)
class Reader:
    file: str
    samples: Callable
    lines: list[str]
    mutate: Callable = mutate_bytes
    mend: Callable = bytes


READERS = {
    "lisp": Reader("x.lil", sources(".lil"), [*(COMPILE[0] + x for x in (" -O0", " -Os --cpu 11/20", " --checks", "")), "expand {} --no-user-code"], mutate_text),
    "lap": Reader("x.lap", sources(".lap", lambda x: not is_source_form(x)), [*COMPILE, "build {} --no-user-code"], mutate_text),
    "lap-source": Reader("x.lap", sources(".lap", is_source_form), COMPILE, mutate_text),
    "bell": Reader("x.l", sources(".l"), [*COMPILE, "build {}"], mutate_text),
    "ppl": Reader("x.ppl", sources(".ppl"), COMPILE, mutate_text),
    "deck": Reader("x.deck", decks, [*LINK, "link {} -o out --map map"], mutate_text),
    "deposits": Reader("x", made(BARE, "build --format simh", "build --format odt"), INSPECT, mutate_text),
    "rel": Reader("x.rel", made([*([x] for x in LAP), *PPL], "build -c --format rel"), LINK, mend=mend_array),
    "aout": Reader("x.o", made([[x] for x in LAP], "build -c --format aout", "build"), LINK),
    "obj": Reader("x.obj", made([[x] for x in LAP], "build -c --format obj", "build --format obj"), [*LINK, "build -c {} -o y.obj"], mend=mend_blocks),
    "obj-library": Reader("x.obj", made([LAP[:1]], "library --format obj"), ["dis {}", "build caller.lap {}"]),
    "archive": Reader("x.a", made([LAP[:1]], "library", "library --v7", "library --format rel"), ["dis {}", "library {} -o y.a", "build caller.lap {}"]),
    "tapes": Reader("x", lambda command: made(BARE, "build --format lda")(command) + load_modules(command), [*INSPECT, RUN + " --load-at 20000"], mend=mend_blocks),
    "core": Reader("x", made(BARE[1:], "build --format sav", "build --format bk"), [*INSPECT, *(f"{RUN} --input-format {x}" for x in ("sav", "bk", "raw"))]),
}  # fmt: skip


@pytest.mark.parametrize("name", READERS)
def test_a_damaged_file_never_gives_a_traceback(name, command, piped, tmp_path_factory):
    reader, deadline, crashes, statuses = READERS[name], time.process_time() + SECONDS, {}, []
    Path("caller.lap").write_text("start (jmp _main)")
    samples, random = reader.samples(command), Random(SEED)

    def goes_on(number):
        wanted = MOST_QUICK_CASES if set(statuses) == {1} else QUICK_CASES
        return number < wanted or time.process_time() < deadline

    for number in takewhile(goes_on, count()):
        data = reader.mend(reader.mutate(random, random.choice(samples), random.choice(samples)))
        Path(reader.file).write_bytes(data)
        line = random.choice(reader.lines).format(reader.file)
        try:
            status, _, messages = piped(line, "typed\n")
            assert not messages.startswith("lil: error:"), messages  # the last resort, which names no file
            statuses.append(status)
        except Exception as problem:
            where = traceback.extract_tb(problem.__traceback__)[-1]
            if (where := f"{where.filename}:{where.lineno}") not in crashes:
                (kept := tmp_path_factory.mktemp("crash") / reader.file).write_bytes(data)
                crashes[where] = f"case {number}: lil {line} on {kept}: {problem!r:.200} at {where}"
    print(f"{name}: {len(statuses)} files, of which {statuses.count(1)} were refused")
    assert not crashes, "\n".join(crashes.values())
    assert 0 < statuses.count(1) < len(statuses), "the damage is too light, or too heavy, to show anything"
