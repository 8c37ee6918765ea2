import pytest

from debug_sessions import Debugging


@pytest.fixture
def debug(tmp_path, monkeypatch):
    """Start on a source with that name and text."""
    monkeypatch.chdir(tmp_path)
    sessions = []

    def debug(name, text, **options):
        (tmp_path / name).write_text(text)
        sessions.append(Debugging(name, **options))
        return sessions[-1]

    yield debug
    for each in sessions:
        each.session.close()
