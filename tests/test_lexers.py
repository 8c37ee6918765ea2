"""The Pygments lexers: found by name and by suffix, and at home in every program of the corpus."""

from pathlib import Path

import pytest
from pygments.lexers import get_lexer_by_name, get_lexer_for_filename
from pygments.token import Comment, Error, Keyword, Name, Number, String

CORPUS = Path(__file__).parent.parent / "corpus"


@pytest.mark.parametrize(
    ("suffix", "name"), [(".lil", "Lisp LIL"), (".lap", "LAP"), (".l", "Bell LIL"), (".ppl", "PPL")]
)
def test_the_corpus_is_lexed_whole(suffix, name):
    lexer = get_lexer_for_filename(f"program{suffix}", stripnl=False)
    paths = [path for path in CORPUS.rglob(f"*{suffix}") if not path.name.startswith("error-")]
    assert lexer.name == name and paths
    for path in paths:
        tokens = list(lexer.get_tokens(path.read_text()))
        assert "".join(text for _, text in tokens) == path.read_text()
        assert [text for kind, text in tokens if kind in Error] == [], path


@pytest.mark.parametrize(
    ("language", "text", "piece", "kind"),
    [
        ("lil", "(DEFUN (twice word) ())", "twice", Name.Function),
        ("lil", "(let* ((x 1)))", "let*", Keyword),
        ("lil", "(letter 1)", "letter", Name),
        ("lil", "(f #o177 1+)", "#o177", Number),
        ("lil", "(f #/; x)", "#/;", String.Char),
        ("lil", "#| a #| b |# c |# d", " c ", Comment.Multiline),
        ("lil", "#| a #| b |# c |# d", "d", Name),
        ("lil", r'(print "a\";b")', r'"a\";b"', String),
        ("lap", "(movb (post+ r0) x) ; why", "movb", Keyword),
        ("lap", "(movb (post+ r0) x) ; why", "; why", Comment.Single),
        ("lap", "% title\nLAP again: inc r0; jne again END", "jne", Keyword),
        ("lap", "LAP again: mov #17Q, r0 END", "17Q", Number),
        ("bell-lil", "f{ r0 = '%'; } % why", "% why", Comment.Single),
        ("bell-lil", "f{ iffy = 1; }", "iffy", Name),
        ("bell-lil", "# define N 3\n", "# define N 3", Comment.Preproc),
        ("ppl", "A=.O(17); #: TWO\nCARDS :#", "#: TWO\nCARDS :#", Comment.Multiline),
        ("ppl", "A=.O(17);", ".O(17)", Number),
        ("ppl", "A=1;".ljust(72) + "DECK0010", "DECK0010", Comment.Special),
    ],
)
def test_a_piece_has_its_kind(language, text, piece, kind):
    assert (kind, piece) in get_lexer_by_name(language).get_tokens(text)
