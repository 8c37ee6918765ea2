"""Every use of Hy's internals: evaluating compile-time code, and finding the macros that it defines."""

import builtins
import importlib
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any

import hy
import hy.compiler
from hy.models import Sequence

from lap.forms import Form

MacroFunction = Callable[..., object]


def macros_in(module: ModuleType) -> dict[str, MacroFunction]:
    """A module's macros, by their mangled names."""
    return vars(module).setdefault("_hy_macros", {})


def macros_of(namespace: Mapping[str, Any]) -> dict[str, MacroFunction]:
    return namespace.get("_hy_macros", {})


def text_being_compiled(compiler: Any) -> tuple[str, str]:
    """The file's name, and its text if that cannot be read again from a file."""
    name = str(compiler.filename or "<string>")
    return name, "" if Path(name).is_file() else compiler.source or ""


def completions(prefix: str, namespace: dict[str, Any]) -> list[str]:
    from hy.completer import Completer  # which brings in readline

    completer = Completer(namespace)
    return completer.attr_matches(prefix) if "." in prefix else completer.global_matches(prefix)


def call_macro(macro: MacroFunction, arguments: list[Form], module: ModuleType) -> object:
    """Call a macro as Hy does, less the copies of the whole tree that would lose our positions."""
    if macro.__code__.co_varnames[:1] == ("_hy_compiler",):
        return macro(hy.compiler.HyASTCompiler(module), *arguments)
    return macro(*arguments)


def rebuilt(sequence: Sequence, items: list[Form]) -> Form:
    """A sequence like `sequence`, with other items."""
    extras = {name: getattr(sequence, name) for name in sequence._extra_kwargs}
    return type(sequence)(items, **extras).replace(sequence, recursive=False)


def evaluate(form: Form, module: ModuleType, filename: str) -> dict[str, MacroFunction]:
    """Run Hy code in `module`, and give the macros that it defined or required."""
    table = macros_in(module)
    before = dict(table)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=".*shadow the core macro")
        hy.compiler.hy_eval(form, vars(module), module, filename=filename)
    made = {name: macro for name, macro in table.items() if macro is not before.get(name)}
    # A program's own `when` is for the program: later macro bodies still mean Hy's.
    for name in made.keys() & macros_in(builtins).keys():
        del table[name]
    return made


class LocalModules:
    """The modules beside a program's source. They are its alone, and are never taken from a stale cache."""

    def __init__(self) -> None:
        self.folders: list[Path] = []
        self.modules: dict[str, ModuleType] = {}

    @contextmanager
    def visible(self, folder: Path) -> Iterator[None]:
        folder = folder.absolute()
        if folder not in self.folders:
            self.folders.append(folder)
            importlib.invalidate_caches()
        hidden = {name: sys.modules[name] for name in self.modules if name in sys.modules}
        sys.modules.update(self.modules)
        known = len(sys.modules)  # and any new ones will come after these
        wrote_no_bytecode, sys.dont_write_bytecode = sys.dont_write_bytecode, True
        sys.path.insert(0, str(folder))
        try:
            yield
        finally:
            sys.path.remove(str(folder))
            sys.dont_write_bytecode = wrote_no_bytecode
            for name in list(sys.modules)[known:] if len(sys.modules) > known else ():
                if self._is_local(name):
                    self.modules[name] = sys.modules[name]
            for name in self.modules:
                sys.modules.pop(name, None)
            sys.modules.update(hidden)

    def _is_local(self, name: str) -> bool:
        package = sys.modules.get(name.partition(".")[0])
        homes = getattr(package, "__path__", None) or [getattr(package, "__file__", None) or "/"]
        return any(Path(home).parent in self.folders for home in homes)
