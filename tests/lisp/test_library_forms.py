"""The standard modules' forms, as they come back from the cache."""

import pytest
from hy.models import Sequence

from corpus_cases import CORPUS
from lap.syntax.log import Log
from lap.syntax.positions import Source
from lap.syntax.reader import read_forms
from lil_lisp.lisp.front import library_forms as kept
from pdp11.cache import turned_off


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))


def as_a_new_process_reads(source):
    kept._forms.cache_clear()
    return kept.library_forms(source)


def in_full(form):
    parts = list(map(in_full, form)) if isinstance(form, Sequence) else repr(form)
    return type(form), vars(form), parts


def test_the_library_is_read_once_and_comes_back_whole(monkeypatch):
    sources = [Source(x.name, x.read_text("utf-8")) for x in (CORPUS.parent / "lil_lisp").rglob("*.lil")]
    sources.append(Source("kinds.lil", '(a :key 1.5 #o17 b"x" f"{a !r}" #[q[text]q] {1 2} #(3))'))
    for source in sources:
        as_a_new_process_reads(source)
    monkeypatch.delattr(kept, "LispReader")
    for source in sources:
        forms = as_a_new_process_reads(source)
        assert list(map(in_full, forms)) == list(map(in_full, read_forms(source, Log())))
        assert forms[0].position.source.text == source.text


def test_a_module_that_has_changed_is_read_again():
    assert [str(as_a_new_process_reads(Source("a.lil", text))[0]) for text in "xy"] == ["x", "y"]


def test_nothing_is_kept_when_the_cache_is_off(tmp_path):
    with turned_off():
        assert as_a_new_process_reads(Source("a.lil", "x"))
    assert not list(tmp_path.iterdir())
