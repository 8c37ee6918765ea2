"""Fixtures that several folders of tests use."""

import pytest

from lil_lisp.commands import main


@pytest.fixture
def command(tmp_path, monkeypatch, capfd):
    """Carry out a command line in a fresh folder. Give its status, its output and its messages."""
    monkeypatch.chdir(tmp_path)

    def carry_out(line):
        try:
            status = main(line.split() if isinstance(line, str) else line)
        except SystemExit as exit:
            status = exit.code
        return status, *capfd.readouterr()

    return carry_out
