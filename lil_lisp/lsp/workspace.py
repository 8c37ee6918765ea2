"""The editor's buffers, and the analysis of each, which is kept until a buffer or the trust changes."""

import os
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path

from lap.binary import SIGNIFICANT
from lap.syntax.diagnostics import CompileError
from lil_lisp.build.languages import language_of
from lil_lisp.build.settings import Settings
from lil_lisp.lsp.analysis import Analysis, Definition
from lil_lisp.lsp.assembly import LapAnalysis
from lil_lisp.lsp.bell import BellAnalysis
from lil_lisp.lsp.files import Files, Untrusted, current_text
from lil_lisp.lsp.findings import Finding, findings_of
from lil_lisp.lsp.lisp import LispAnalysis
from lil_lisp.lsp.ppl import PplAnalysis
from lil_lisp.lsp.recovery import PLACEHOLDER
from lil_lisp.lsp.text import PACKAGE, Point, Text
from lil_lisp.lsp.trust import read_trust
from pdp11.records import replace

_ANALYSES: dict[str, type[Analysis]] = {
    ".lil": LispAnalysis,
    ".lap": LapAnalysis,
    ".l": BellAnalysis,
    ".ppl": PplAnalysis,
}
_MOST_NEIGHBOURS = 200  # files of a folder that are searched for an `include` or a link name
_MOST_ANALYSED = 10  # of those that mention the link name


def real(path: Path) -> Path:
    return Path(os.path.realpath(path))


class Workspace:
    def __init__(self, settings: Settings) -> None:
        self.settings = replace(
            settings, module_dirs=[Path(each).absolute() for each in settings.module_dirs]
        )
        self.buffers: dict[Path, str] = {}  # by real path
        self.trust = read_trust()
        self._analyses: dict[Path, Analysis] = {}
        self._distrusted: dict[Path, Path] = {}  # the folder for which each root's macros were not run

    def change(self, path: Path, content: str | None) -> None:
        """Note a buffer's new content, or with None that it is closed, and forget what depended on it."""
        path = real(path)
        self.buffers.pop(path, None)
        if content is not None:
            self.buffers[path] = content
        self._analyses = {
            key: x for key, x in self._analyses.items() if path not in (x.focus, *x.files.repairs)
        }
        if (trust := read_trust()) != self.trust:
            self.trust = trust
            self.forget()

    def forget(self) -> None:
        """Drop every analysis, because files may have changed on the disk."""
        self.trust, self._analyses = read_trust(), {}

    def analysis(self, path: Path) -> Analysis | None:
        if path not in self._analyses and (made := self._analyse(path, self.buffers)):
            self._analyses[path] = made
        return self._analyses.get(path)

    def analysis_for_completion(self, path: Path, point: Point) -> Analysis | None:
        """Analyse a file. Lisp LIL's scopes are known only at forms, so put one at a cursor that has none."""
        text = self.text_of(path)
        if path.suffix.lower() != ".lil" or text.word_at(point, Analysis.word):
            return self.analysis(path)
        offset = text.offset(point)
        content = text.content[:offset] + PLACEHOLDER + text.content[offset:]
        return self._analyse(path, {**self.buffers, real(path): content})

    def findings(self, path: Path) -> list[Finding]:
        if not (analysis := self.analysis(path)):
            return []
        _ = analysis.binary  # for the back end's diagnostics
        folder = self._distrusted.get(analysis.files.root, path.parent)
        why = f"{folder} is not trusted. To run its macros, list it as `trusted` in {self.trust.file}"
        return findings_of(analysis, "--no-user-code was given" if self.settings.no_user_code else why)

    def text_of(self, path: Path) -> Text:
        with suppress(CompileError):
            return Text(current_text(path, self.buffers, self.settings.charset))
        return Text("")

    def _analyse(self, path: Path, buffers: Mapping[Path, str]) -> Analysis | None:
        """Analyse a file, as a part of the one that includes it if there is one."""
        if includer := self._includer(path):
            analysis = self._analyse_from(includer, path, buffers)
            if analysis and real(path) in analysis.files.repairs:
                return analysis
        return self._analyse_from(path, path, buffers)

    def _analyse_from(self, root: Path, path: Path, buffers: Mapping[Path, str]) -> Analysis | None:
        if not (language := language_of(root.name)):
            return None
        kind, charset = _ANALYSES[language.suffix], self.settings.charset
        options = replace(self.settings, cpu=self.settings.cpu or language.cpu).options
        if options.user_code and language.suffix in (".lil", ".lap"):
            try:
                return kind(real(path), Files(root, buffers, charset, self.trust), options)
            except Untrusted as refusal:
                self._distrusted[root] = refusal.args[0]
        return kind(real(path), Files(root, buffers, charset, None), replace(options, user_code=False))

    def _neighbours(self, path: Path) -> Iterator[Path]:
        """Yield the other sources that are open, and then those in the same folder."""
        beside: list[Path] = []
        with suppress(OSError):
            beside = sorted(each for each in path.parent.iterdir() if language_of(each.name))
        for each in dict.fromkeys([*self.buffers, *beside[:_MOST_NEIGHBOURS]]):
            if language_of(each.name) and real(each) != real(path):
                yield each

    def _includer(self, path: Path, seen: tuple[Path, ...] = ()) -> Path | None:
        """Find the outermost of the files that include this one."""
        pattern = re.compile(rf"""include\s*["']([^"'\n\0]*{re.escape(path.name)})["']""", re.IGNORECASE)
        for each in self._neighbours(path):
            names = pattern.findall(self.text_of(each).content)
            if each not in seen and any(real(each.parent / name) == real(path) for name in names):
                return self._includer(each, (*seen, path)) or each
        return None

    def linked_to(self, path: Path, external: Definition) -> list[Definition]:
        """Find what defines an external name: in this file, in a neighbour, or in the run-time library."""
        name, target = external.link_name, self.settings.implied_target or "unix"
        words = name.lstrip("_")[: SIGNIFICANT - 1].split("_")  # Lisp LIL spells `_a_b` as `a-b`
        mention = re.compile("[-_]".join(map(re.escape, words)), re.IGNORECASE)
        runtime = [
            x for folder in (target, "common") for x in sorted((PACKAGE / "runtime" / folder).glob("*.lap"))
        ]
        for group in [path, *self._neighbours(path)], runtime:
            files = [each for each in group if mention.search(self.text_of(each).content)]
            for file in files[:_MOST_ANALYSED] if group is not runtime else files:
                analysis = self._analyses.get(file) or self._analyse_from(file, file, self.buffers)
                is_short = ".l" in (file.suffix.lower(), path.suffix.lower())
                length = SIGNIFICANT if is_short else None
                for each in analysis.definitions if analysis else []:
                    if each.link_name[:length] == name[:length] and not each.is_external:
                        return [each]
        return []
