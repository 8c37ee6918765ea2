"""Compile and run small PPL decks for the tests."""

import pytest

import lil
from corpus_cases import CORPUS, Case

CASES = [Case(path) for path in sorted((CORPUS / "ppl").glob("*.ppl")) if path.with_suffix(".out").exists()]
each_case = pytest.mark.parametrize("case", CASES, ids=lambda case: case.path.stem)

# The names that a fragment may use without declaring them.
CELLS = """.INTEGER A, B, PILE(6); .INTEGER .BYTE TINY; .ADDRESS P, Q; .LOGICAL W;
.LOGICAL .BYTE C; .INTEGER .RELATIVE V(8)=(10,20,30,40), KEPT;
.LITERAL TWO=2; .LOGICAL .LITERAL MASK=.X(F0);"""
FRAGMENT = 5


def deck(fragment, options="HSAU"):
    """The fragment is on the line FRAGMENT, as the inside of a block."""
    return f".OPTIONS({options}); .PROCEDURE .MAIN TEST;\n{CELLS}\n.BEGIN {fragment}\n.END;\n.END TEST;\n.DECKEND\n"


def unit(text, **options):
    return lil.compile_source(text, "ppl", name="test.ppl", **{"free_form": True, **options})


def run(text, *others, **options):
    result = lil.build(unit(text), *others, **options).run(max_steps=200_000, engine="step")
    assert (result.status, result.stop) == (0, "wait"), result.message
    return result


def signed(word):
    return word - (word >> 15 << 16)


def errors(text, **options):
    with pytest.raises(lil.CompileError) as caught:
        unit(text, **options)
    return caught.value.diagnostics
