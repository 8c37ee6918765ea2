"""A file gives the same program however its editor saved it."""

from pathlib import Path

import pytest

import lil

TEXTS = {
    "x.lil": '; Café\n(defun main ()\n  (print "hi")\n  (putchar #\\space))\n',
    "x.lap": '; Café\n(function _main ()\n  (mov \'"hi" r0))\n',
    "source.lap": "% Café\nLAP\n  start: mov #1, r0;\n  halt\nEND\n",
    "x.l": "#\n# define one 1\n% Café\n\"extern _main\";\n_main{\n  r0 = one; r1 = 'hi';\n  rts pc;\n}\n",
    "x.ppl": "#: Café :#\n.PROCEDURE .MAIN P;\n  .INTEGER A;\n  .IF A¬=1 .THEN A=2;\n.END P;\n.DECKEND\n",
    "x.deck": ".ESD P 0 000004\n  LIL-MAIN 1 000000\n.TXT 000000 005200 000000\n.END P\nRELOC 4096\n",
}


def encoded(encoding, mark=""):
    return lambda text: (mark + text).encode(encoding)


def with_every(old, new):
    return lambda text: text.replace(old, new).encode()


WAYS = {
    "crlf": with_every("\n", "\r\n"),
    "cr": with_every("\n", "\r"),
    "tabs": with_every("\n  ", "\n\t"),
    "form-feeds": with_every("\n  ", "\n\f\n  "),
    "trailing-blanks": with_every("\n", " \t" * 50 + "\n"),
    "mark": encoded("utf-8-sig"),
    "utf-16": encoded("utf-16"),
    "utf-16-be": encoded("utf-16-be", "\ufeff"),
    "utf-16-unmarked": encoded("utf-16-le"),
    "latin-1": encoded("latin-1"),
    "windows-1252": lambda text: text.replace("Café", "“Café” – €").encode("cp1252"),
    "nul-padding": lambda text: text.encode().ljust(512, b"\0"),
    "ctrl-z": lambda text: text.encode() + b"\x1a",
    "ctrl-z-then-newline": lambda text: text.replace("\n", "\r\n").encode() + b"\x1a\r\n",
    "no-last-newline": lambda text: text.rstrip().encode(),
}


def tape(path, data):
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(data)
    return lil.build(path, target="bare").to_bytes("lda")


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("name", TEXTS)
def test_the_program_is_the_same(name, way, tmp_path):
    saved = tmp_path / "My Programs" / f"OLD {name.upper()}"
    assert tape(saved, WAYS[way](TEXTS[name])) == tape(tmp_path / name, TEXTS[name].encode())


@pytest.mark.parametrize(
    ("stray", "called"),
    [
        ("“", "U+201C (left double quotation mark)"),
        ("’", "U+2019 (right single quotation mark)"),
        ("\xa0", "U+00A0 (no-break space)"),
        ("−", "U+2212 (minus sign)"),
    ],
)
@pytest.mark.parametrize("name", TEXTS)
def test_a_character_that_cannot_be_meant_is_named(name, stray, called, tmp_path):
    before, _, after = TEXTS[name].partition("\n  ")
    with pytest.raises(lil.CompileError) as caught:
        tape(tmp_path / name, f"{before}\n  {stray}{after}".encode())
    first = caught.value.diagnostics[0]
    assert (first.line, first.column) == (before.count("\n") + 2, 3)
    assert called in first.message


STRINGS = {
    "x.lil": '(defun main () (print "мир"))',
    "x.lap": 'start (asciz "мир")',
    "source.lap": 'LAP start: asciz "мир" END',
    "x.l": "\"extern _main\"; _main{ r0 = & ='мир'; }",
    "x.ppl": '.PROCEDURE .MAIN P; .STRING(3) .RELATIVE S="мир"; .END P;\n.DECKEND',
}


@pytest.mark.parametrize("encoding", ["utf-8", "koi8-r"])
@pytest.mark.parametrize("name", STRINGS)
def test_a_string_needs_a_character_set(name, encoding, command):
    Path(name).write_bytes(STRINGS[name].encode(encoding))
    status, _, messages = command(f"build {name} --format raw -o out")
    assert (status, "--charset" in messages) == (1, True)
    assert command(f"build {name} --format raw -o out --charset koi8") == (0, "", "")
    assert b"\xcd\xc9\xd2" in Path("out").read_bytes()


@pytest.mark.parametrize("name", TEXTS)
def test_an_empty_file_is_not_a_program(name, command):
    Path(name).write_bytes(b"")
    status, _, messages = command(f"run {name}")
    assert (status, messages.partition(":")[0]) == (1, name)
