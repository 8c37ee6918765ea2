"""Opening a file runs its code only where the user's configuration allows."""

import sys

import pytest

from lil_lisp.build.settings import Settings
from lil_lisp.lsp.trust import Trust
from lil_lisp.lsp.workspace import Workspace
from lsp_sessions import Editor

RUN = '(.touch (hy.I.pathlib.Path "MARK"))'
ROUTES = {
    "defmacro": f"(defmacro m [] {RUN} 1) (defun main () (print (m)))",
    "local macro": f"(defun main () (defmacro m [] {RUN} 1) (print (m)))",
    "replacing a standard macro": f"(defmacro when [] {RUN} 1) (defun main () (print (when)))",
    "declaring macro": f"(defmacro m [] {RUN} '(defun f () 1)) (m) (defun main () (f))",
    "defreader": f"(defreader one {RUN} 1)\n(defun main () (print #one))",
    "do-mac": f"(defun main () (print (do-mac {RUN} 1)))",
    "eval-when-compile": f"(eval-when-compile {RUN})",
    "eval-and-compile": f"(eval-and-compile {RUN})",
    "require": "(require kit [one]) (defun main () (print (one)))",
    "import": "(import kit)",
    "hy.R": "(defun main () (print (hy.R.kit.one)))",
    "used module": "(use tools) (defun main () (print (two)))",
    "qualified name": "(defun main () (print (tools::two)))",
    "include": '(include "tools.lil") (defun main () (print (two)))',
    "lap": f"(defmacro m [] {RUN} '(clr r0)) (function _main () (m))",
    "lap require": "(require kit *) (function _main () (wipe r0) (wipe r1))",
}


def prepared(folder, text):
    mark = folder / "mark"
    (folder / "kit.hy").write_text(
        f"{RUN} (defmacro one [] 1) (defmacro wipe [r] `(clr ~r))".replace("MARK", str(mark))
    )
    (folder / "tools.lil").write_text(f"(provide two) (defmacro two [] {RUN} 2)".replace("MARK", str(mark)))
    return mark, text.replace("MARK", str(mark))


@pytest.mark.parametrize("route", ROUTES)
def test_code_runs_only_when_it_is_trusted(editor, tmp_path, route):
    mark, text = prepared(tmp_path, ROUTES[route])
    path = tmp_path / ("main.lap" if route.startswith("lap") else "main.lil")
    found = editor.diagnostics(path, text)
    assert found and all(severity == 3 and "was skipped" in message for _, severity, message in found), found
    editor.hover(path, "|(")
    assert not mark.exists()
    editor.trust(tmp_path)
    editor.close_all()
    assert editor.diagnostics(path, text) == []
    assert mark.exists()


def test_real_errors_and_the_librarys_macros_survive_distrust(editor, tmp_path):
    text = '(defmacro m [] 1)\n(defun main () (let ((a (m))) (print a)) (format t "~d" 1) (print nope))'
    found = editor.diagnostics(path := tmp_path / "a.lil", text)
    assert [each[:2] for each in found] == [("(defmacro m [] 1)", 3), ("nope", 1)]
    assert str(editor.trust_file) in found[0][2]
    assert editor.definitions(path, "(|m)") == [("a.lil", "m [] 1)")]
    assert editor.definitions(path, "print |a")[0][1].startswith("a (m)")


@pytest.mark.parametrize("text", ['(include "../other/tools.lil")', "(use link)"])
def test_trust_does_not_spread_to_another_folder(editor, tmp_path, text):
    (ours := tmp_path / "ours").mkdir()
    (other := tmp_path / "other").mkdir()
    mark, text = prepared(other, text + " (defun main () (print (two)))")
    (ours / "link.lil").symlink_to(other / "tools.lil")
    editor.trust(ours)
    [(_, _, message)] = editor.diagnostics(ours / "main.lil", text)
    assert f"{other} is not trusted" in message and not mark.exists()


def test_a_folder_cannot_trust_itself(editor, tmp_path):
    mark, text = prepared(tmp_path, ROUTES["import"])
    editor.trust(editor.trust_file.anchor, ".")
    editor.diagnostics(tmp_path / "main.lil", text)
    assert not mark.exists()
    assert "cannot trust itself" in editor.messages[-2] and "does not start with" in editor.messages[-1]


@pytest.mark.parametrize("content", [b"trusted = [", b"trusted = '/'", b"trusted = [1]", b"\xff\xfe"])
def test_a_faulty_configuration_is_reported(editor, tmp_path, content):
    mark, text = prepared(tmp_path, ROUTES["import"])
    editor.trust_file.write_bytes(content)
    editor.diagnostics(tmp_path / "main.lil", text)
    assert not mark.exists() and editor.messages[-1].startswith(str(editor.trust_file))


def test_a_macro_cannot_reach_the_protocol(editor, tmp_path):
    editor.trust(tmp_path)
    noise = '(print "a") (hy.I.os.write 1 b"b\\n") (hy.I.os.system "echo c") (len (hy.I.sys.stdin.read))'
    assert (
        editor.diagnostics(path := tmp_path / "a.lil", f"(defmacro m [] {noise}) (defun main () (print (m)))")
        == []
    )
    assert editor.expansions(path, "(|m)")[0][2] == "0"


def test_a_macro_that_never_returns_is_stopped(tmp_path, monkeypatch):

    monkeypatch.setattr("lil_lisp.lsp.analysis.TIME_LIMIT", 0.5)
    (path := tmp_path / "a.lap").write_text("(do-mac (hy.I.time.sleep 100))")
    workspace = Workspace(Settings())
    workspace.trust = Trust(tmp_path / "none", (tmp_path.resolve(),))
    assert ["stopped after" in each.message for each in workspace.findings(path)] == [True]


def test_the_commands_options_apply(tmp_path):
    (folder := tmp_path / "src" / "lib").mkdir(parents=True)
    mark, _ = prepared(folder, "")
    capabilities = {"general": {"positionEncodings": ["utf-8"]}}
    editor = Editor(
        tmp_path / "own", "--no-user-code", "-I", str(folder), "-D", "n=1", capabilities=capabilities
    )
    editor.trust(folder.parent)
    text = "(use tools) (defun main () #|é|# (print (+ n nope (two))))"
    found = editor.diagnostics(folder.parent / "a.lil", text)
    assert editor.leave() == 0 and not mark.exists()
    assert [each[0] for each in found] == ["tools", "ope "]  # é takes two of UTF-8's units
    assert "--no-user-code" in found[0][2]


def test_without_pygls_the_command_says_what_to_install(command, monkeypatch):
    monkeypatch.setitem(sys.modules, "pygls", None)
    status, _, message = command("lsp")
    assert status == 1 and "lil-lisp[lsp]" in message


@pytest.mark.parametrize(
    "use",
    [
        "(defun main () (print nope))",
        "(defun main () (nope 1))",
        "(defun main ((a nope)) 1)",
        "(defun main () (print 1 2 3))",
        "(nope a)",
        "(export nope)",
    ],
)
def test_what_skipped_code_might_have_defined_is_not_reported(use, editor, tmp_path):
    assert [each[1] for each in editor.diagnostics(tmp_path / "a.lil", use)] == [1]
    skipping = f"(defmacro declarations [] '(progn)) (declarations) {use}"
    assert {each[1] for each in editor.diagnostics(tmp_path / "b.lil", skipping)} == {3}
