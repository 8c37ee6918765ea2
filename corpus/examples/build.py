"""Build one program for three machines, in the current folder, and try each."""

from pathlib import Path

import hy
from hy.models import String

import lil

HERE = Path(__file__).parent
IMAGES = {
    "primes": {"target": "unix", "constants": {"limit": 50}},
    "primes.lda": {"target": "bare", "cpu": "11/20", "optimize": "s"},
    "primes.sav": {"target": "rt11", "constants": {"limit": 12}},
}


def banner(text: str) -> lil.Unit:
    """LAP is data, so a script can make it."""
    parts = hy.read_many("(entry _banner) (section data) _banner (word text) text")
    return lil.assemble([*parts, hy.models.Expression([hy.models.Symbol("asciz"), String(text)])])


for name, options in IMAGES.items():
    program = lil.build(HERE / "primes.lil", HERE / "twice.l", banner(f"{name}:"), **options)
    program.save(name)
    print(program.run().output.decode(), end="")
