"""A whole program: its main source, the modules that it reaches, and what they have in common."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import chain, count
from pathlib import Path

from lap.syntax.diagnostics import CompileError, error
from lap.syntax.expansions import Expansions
from lap.syntax.forms import Form, at, expression, symbol
from lap.syntax.limits import DEEPEST_INCLUDE
from lap.syntax.log import Log
from lap.syntax.positions import NOWHERE, Position, Source
from lap.syntax.sources import source_from_text
from lil_lisp.lisp.front import declarations
from lil_lisp.lisp.front.checker import Checker
from lil_lisp.lisp.front.module_files import ModuleFile, find_module
from lil_lisp.lisp.front.modules import Module
from lil_lisp.lisp.front.namespaces import Provisions
from lil_lisp.lisp.front.queries import answering
from lil_lisp.lisp.front.tree import Function, Global
from lil_lisp.lisp.front.types import Structure
from lil_lisp.options import HARDWARE_CALL, Options
from pdp11.models import Quirk
from pdp11.records import replace

_RUNTIME = Path(__file__).parents[2] / "runtime"
_HARDWARE_FUNCTIONS = ("set-priority", "halt", "wait-for-interrupt")


def load_library(options: Options, log: Log) -> Program:
    """Read the standard library's declarations, and leave its bodies unchecked."""
    library = Program(Options(options.cpu), log, None)
    priority = "mtps" if Quirk.NO_PSW_ADDRESS in options.cpu.quirks else "psw"
    for name in "library.lil", f"priority/{priority}.lil":
        library.read(source_from_text(f"runtime/{name}", (_RUNTIME / name).read_text("utf-8")))
    library.provisions.functions = {name: each for name, each in library.functions.items() if name[0] != "%"}
    return library


def check_program(source: Source, options: Options, log: Log) -> Program:
    """Read and check a whole program. Raise all its errors together."""
    program = Program(options, log, load_library(options, log))
    program.read(source)
    for companion, its_options in options.companions:
        program.add_module(ModuleFile(Path(companion.name)), companion, its_options)
    program.check()
    log.stop_if_failed()
    return program


def _folders(position: Position, user: Module) -> list[Path]:
    """List where a module is sought before the library. Our own modules use only each other."""
    return [] if user.is_library else [Path(position.source.name).parent, *user.options.module_dirs]


class Program(Module):
    """The main module, which also holds the other modules and the tables that they all share."""

    def __init__(self, options: Options, log: Log, library: Program | None) -> None:
        self.log, self.library = log, library
        self.expansions = Expansions(nothing=expression("progn"))
        self.modules: dict[str, Module] = {}  # by the identity of their files
        self.structures: dict[object, Structure] = {}
        self.globals: list[Global] = []
        self.handlers: list[Function] = []
        self.unchecked_bodies: dict[Function, Callable[[], None]] = {}
        self.names_in_lap: set[str] = set()
        self.hardware_calls: dict[Position, str] = {}  # of the functions that make no sense under Unix
        self.points_to_volatile = False
        self.is_inspected = False  # only its expansions are wanted
        self.expanding_at = NOWHERE  # the innermost macro call that is running
        self._loading: list[ModuleFile] = []  # each is used by the one before it
        self._module_names = {""}
        self._lacks_module = False
        super().__init__(
            "", self, options, library.provisions if library else Provisions(""), library is None
        )

    def read(self, source: Source) -> None:
        self._loading = [ModuleFile(Path(source.name))]
        super().read(source)

    def checker_for(self, module: Module) -> Checker:
        """Make the checker of one top-level form. The language server overrides this, to watch it work."""
        return Checker(module, module.macros.table)

    def check(self) -> None:
        """Resolve every declaration, and then check every body. The library's are checked on demand."""
        if self._lacks_module:  # every mention of its names would be one more error
            return
        self.check_declarations()
        with self.log.recovering():
            declarations.check_conflicts(self)
        while functions := [each for each in self.unchecked_bodies if each.link_name or not each.in_library]:
            for function in functions:
                with self.log.recovering():
                    self.unchecked_bodies.pop(function, lambda: None)()  # a caller may have needed it

    def need(self, function: Function, position: Position) -> None:
        """Check the body of a library function, the first time that it is used."""
        if function.in_library and function.name in _HARDWARE_FUNCTIONS:
            self.hardware_calls[position] = function.name
        for owner in (self, self.library or self) if function.in_library else ():
            if check_body := owner.unchecked_bodies.pop(function, None):
                check_body()

    def hardware_marks(self) -> list[Form]:
        """Make the LAP that tells the driver where the hardware's functions are called."""
        calls = enumerate(self.hardware_calls.items(), 1)
        marks = [(where, at(where, symbol(f"{HARDWARE_CALL}{name}/{n}"))) for n, (where, name) in calls]
        return [] if self.handlers else [at(where, expression("equ", mark, 0)) for where, mark in marks]

    def all_functions(self) -> list[Function]:
        return [function for module in (self, *self.modules.values()) for function in module.own_functions()]

    @contextmanager
    def answering(self, checker: Checker, position: Position) -> Iterator[None]:
        """Let `checker` answer the questions of the macro that is called at `position`."""
        outer, self.expanding_at = self.expanding_at, position
        try:
            with answering(checker, position):
                yield
        finally:
            self.expanding_at = outer

    # Modules.

    def module_if_any(self, name: str, position: Position, user: Module) -> Module | None:
        """Find the module that qualifies a name. One that is loaded may be in a folder that `user` lacks."""
        try:
            find_module(name, position, _folders(position, user))
        except CompileError:
            return next((each for each in self.modules.values() if each.name == name), None)
        return self.module_named(name, position, user)

    def module_named(self, name: str, position: Position, user: Module) -> Module:
        """Find a module, and load it unless that has been done."""
        try:
            file = find_module(name, position, _folders(position, user))
            if file.identity in self.modules:
                return self.modules[file.identity]
            self._check_can_load(file, position)
            # The library's macros always run, and it has no checks, whose messages would name its lines.
            options = Options(user.options.cpu) if file.is_library else user.options
            return self.add_module(file, file.read(position), options)
        except CompileError:
            self._lacks_module = True
            raise

    def _check_can_load(self, file: ModuleFile, named_at: Position) -> None:
        identities = [each.identity for each in self._loading]
        if file.identity in identities:
            circle = [*self._loading[identities.index(file.identity) :], file]
            shown = " -> ".join(each.module_name for each in circle)
            raise error(named_at, f"modules use each other in a circle: {shown}")
        if len(self._loading) > DEEPEST_INCLUDE:
            raise error(named_at, f"modules are used more than {DEEPEST_INCLUDE} deep")

    def add_module(self, file: ModuleFile, source: Source, options: Options) -> Module:
        # Two folders may each have a module of one name.
        spellings = chain([file.module_name], (f"{file.module_name}-{n}" for n in count(2)))
        name = next(each for each in spellings if each not in self._module_names)
        self._module_names.add(name)
        standard = self.standard
        if file.is_library and self.library:  # our own modules may use the names that start with %
            standard = replace(standard, functions=self.library.functions)
        module = Module(name, self, options, standard, file.is_library)
        self._loading.append(file)
        module.read(source)
        if not self._lacks_module:
            module.check_declarations()
        self._loading.pop()
        self.modules[file.identity] = module
        return module
