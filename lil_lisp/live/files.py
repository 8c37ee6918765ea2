"""Make one live module of several Lisp LIL files, which a build would compile apart.

The files share one name space where they can, so that the prompt sees and redefines all their names.
A file in which that would change the meaning of a name becomes a companion, which is a module of its own.
"""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from lap.syntax.forms import Form, head_of, name_of
from lap.syntax.macros import Macro
from lap.syntax.positions import Source
from lap.syntax.printer import one_line
from lap.syntax.sources import read_source
from lil_lisp.build.settings import Settings
from lil_lisp.lisp.front.checker import YIELDING_FORMS
from lil_lisp.lisp.front.tree import Function, Global
from lil_lisp.live.definitions import Definitions, Key, LiveProgram
from lil_lisp.live.reading import read_code
from pdp11.records import record, replace


@record(frozen=True)
class File:
    """A file, checked by itself."""

    source: Source
    forms: list[Form]
    program: LiveProgram

    @staticmethod
    def read(path: Path, settings: Settings, macros: Mapping[str, Macro]) -> File:
        forms = read_code([path], "", Definitions(), settings, macros)
        _, program = Definitions().plus(forms).gathered(settings.options, macros)
        program.check()
        return File(read_source(path, charset=settings.charset), forms, program)

    @property
    def needs_hardware(self) -> bool:
        program = self.program
        has_registers = any(each.address is not None for each in program.globals)
        return bool(program.handlers or program.hardware_calls or has_registers)

    def exports(self, name: str) -> bool:
        things: list[Function | Global] = [*self.program.own_functions(), *self.program.globals]
        return not self.is_external(name) and any(each.name == name and each.link_name for each in things)

    def is_external(self, name: str) -> bool:
        """Tell whether the file only declares a name, and leaves its link name to follow from it."""
        forms = [form for key, (_, form) in self.program.in_force.items() if key[1] == name]
        return bool(forms) and all(
            len(form) == 3 if head_of(form) == "defexternal" else _is_external_global(form) for form in forms
        )

    def disturbs(self, other: File) -> bool:
        """Tell whether one of this file's definitions would change what a name means in the other."""
        for key, (_, form) in self.program.in_force.items():
            name, theirs = key[1], other.program.in_force.get(key)
            is_shared = theirs and one_line(theirs[1]) == one_line(form) and _is_stateless(form)
            is_linked = any(
                a.exports(name) and b.is_external(name) for a, b in ((self, other), (other, self))
            )
            if other.has_meaning(key) and not (is_shared or is_linked):
                return True
        return any(
            other.has_meaning(("function", name, "")) and macro != other.program.macros.table.get(name)
            for name, macro in self.program.macros.table.items()
            if not (macro.is_standard or macro.home)
        )

    def has_meaning(self, key: Key) -> bool:
        program, (space, name, _) = self.program, key
        if space == "function":
            return bool(
                name in program.macros.table or name in YIELDING_FORMS or name in program.function_names
            )
        return (
            program.has_value(name) if space == "value" else program.has_type(name) or key in program.in_force
        )


def _is_external_global(form: Form) -> bool:
    return head_of(form) == "defglobal" and [name_of(each) for each in form[1][2:]] == ["external"]


def _is_stateless(form: Form) -> bool:
    return head_of(form) in ("deftype", "defmanifest", "defexternal") or _is_external_global(form)


def arrangements(files: Sequence[File]) -> Iterator[Definitions]:
    """Yield the ways to combine the files, best first. Those that others `use` come in as modules."""
    used = {identity for each in files for identity in each.program.modules}
    sources = [each for each in files if os.path.realpath(each.source.name) not in used] or list(files)
    if any(each.program.log.failed for each in sources):  # perhaps they are parts of one text
        yield Definitions().plus([form for each in sources for form in each.forms])
        return
    first, *others = sorted(sources, key=lambda each: "main" not in each.program.functions)
    joined, apart = [first], list[File]()
    for file in others:
        clashes = any(file.disturbs(each) or each.disturbs(file) for each in joined)
        (apart if clashes else joined).append(file)
    yield _combined(joined, apart)
    if len(joined) > 1:
        yield _combined([first], others)


def _combined(joined: list[File], apart: list[File]) -> Definitions:
    """Make a batch of each joined file. An external gives way to the definition that another exports."""
    superseded = {
        (batch, key)
        for batch, file in enumerate(joined)
        for key in file.program.in_force
        if file.is_external(key[1]) and any(each.exports(key[1]) for each in joined)
    }
    definitions = Definitions(tuple(tuple(each.forms) for each in joined), frozenset(superseded))
    return replace(definitions, companions=tuple(each.source for each in apart))
