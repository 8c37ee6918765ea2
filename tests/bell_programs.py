"""Compile and run small Bell LIL programs for the tests."""

import pytest

import lil


def unit(text, name="test.l", **options):
    return lil.compile_source(text, "l", name=name, **options)


def output(body, before="", after=""):
    """What `_main` prints, given its body."""
    text = f'"extern _main, rsave(), rretrn()"; {before}\n_main{{ jsr r5; rsave; 0; {body}\nr0 = 0; goto rretrn; }} {after}'
    result = lil.build(unit(text)).run(max_steps=1_000_000)
    assert result.status == 0, result.message
    return result.output.decode()


def errors(text, **options):
    with pytest.raises(lil.CompileError) as caught:
        unit(text, **options)
    return caught.value.diagnostics


def rows(table):
    """Parametrise a test by the lines of a table, each `source ==> expected`. Remarks start with `%`."""
    lines = [line for line in table.strip().splitlines() if line and not line.startswith("%")]
    pairs = [tuple(side.strip() for side in line.split("==>")) for line in lines]
    return pytest.mark.parametrize(("source", "expected"), pairs, ids=[source[:60] for source, _ in pairs])
