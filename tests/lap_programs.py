"""Assemble and run small LAP programs for the tests, here and with pdpy11."""

import pytest
from pdpy11.compiler import Compiler
from pdpy11.parser import parse
from pdpy11.reports import handle_reports

import lil
from pdp11.words import unpacked


def unit(text, **options):
    return lil.compile_source(text, "lap", name="test.lap", **options)


def words(text, address=0o1000, **options):
    return list(unpacked(unit(text, **options).binary.load(address)))


def run(*texts, **options):
    return lil.build(*map(unit, texts), **options).run(max_steps=1_000_000)


def errors(*texts, **options):
    with pytest.raises(lil.CompileError) as caught:
        lil.build(
            *(lil.compile_source(text, "lap", name=f"{n}.lap") for n, text in enumerate(texts, 1)), **options
        )
    return caught.value.diagnostics


def pdpy11(text):
    """The base and the bytes of a MACRO-11 program."""

    def complain(priority, identifier, *reports):
        assert priority.raw_text == "Warning", (identifier, reports)

    with handle_reports(complain):
        base, code = Compiler().compile_and_link_files([parse("test.mac", text)])
    return base, bytes(code)
