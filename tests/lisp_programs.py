"""Compile and run small Lisp LIL programs for the tests."""

import pytest

import lil

LEVELS = ("0", "s", "2")
CPUS = ("11/40", "11/20")
# Every level and every CPU, though not every pair.
SETTINGS = [("0", "11/20"), ("0", "11/40"), ("s", "11/20"), ("2", "11/40")]


def run(source, level="2", cpu="11/40", target="unix", checks=False, **how):
    unit = lil.compile_source(source, language="lil", name="test.lil", optimize=level, cpu=cpu, checks=checks)
    return lil.build(unit, target=target, cpu=cpu).run(max_steps=20_000_000, **how)


def output(source, **how):
    """What the program prints, which must be the same however it is compiled."""
    results = {setting: run(source, *setting, **how) for setting in SETTINGS}
    outcomes = {setting: (result.status, result.output.decode()) for setting, result in results.items()}
    assert len(set(outcomes.values())) == 1, outcomes
    status, text = outcomes[SETTINGS[0]]
    assert status == 0
    return text


def facts(table):
    """Parametrise a test by the lines of a table, each `left => right`. An indented line continues a row."""
    rows = table.strip().replace("\n ", " ").splitlines()
    return pytest.mark.parametrize(
        ("form", "expected"), [tuple(map(str.strip, row.split("=>"))) for row in rows]
    )


def errors(source, **options):
    with pytest.raises(lil.CompileError) as caught:
        lil.compile_source(source, language="lil", name="test.lil", **options)
    return caught.value.diagnostics
