"""The state of a live module: its definitions and its machine, kept consistent with each other."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import islice
from typing import Any

from lap.syntax.diagnostics import Diagnostic
from lap.syntax.forms import Form
from lap.syntax.limits import within_limits
from lap.syntax.log import Log
from lap.syntax.macros import Macro
from lap.syntax.positions import Source, whole_file
from lil_lisp.build.running import RunOptions
from lil_lisp.build.settings import Settings
from lil_lisp.lisp.front.tree import Function
from lil_lisp.lisp.front.types import Signature, Type
from lil_lisp.live.calling import Call, CallRecord
from lil_lisp.live.computer import VECTORS_END, Computer
from lil_lisp.live.definitions import Definitions, LiveProgram
from lil_lisp.live.foreign import Foreign
from lil_lisp.live.increments import NeedsRebuild, extended, function_of
from lil_lisp.live.loading import Loader, identity
from lil_lisp.live.values import Encoder
from pdp11.records import replace

MacroSource = Callable[[], Mapping[str, Macro]]
Warn = Callable[[Diagnostic], None]


class FunctionReference:
    """A function of a session. It is looked up by name, so it is always the latest definition."""

    def __init__(self, session: Session, name: str) -> None:
        self._session, self.name = session, name


class Session:
    """Builds, loads and calls a live module. `wrap_function` makes the Python value of a function pointer."""

    program: LiveProgram  # as it was last built, which `refreshed` may have to do again

    def __init__(
        self,
        name: str,
        settings: Settings,
        how: RunOptions,
        foreign: Foreign,
        macros: MacroSource,
        wrap_function: Callable[[Session, str], FunctionReference],
        warn: Warn | None = None,
    ) -> None:
        self.name, self.settings, self.macros = name, settings, macros
        self.computer = Computer(name, settings, how, foreign)
        self.console = self.computer.console
        self.definitions, self.loader = Definitions(), Loader(name, settings, foreign, self.computer.room)
        self.last_calls: dict[str, CallRecord] = {}  # by function
        self._wrap_function = wrap_function
        self._warn = warn or (lambda each: warnings.warn(str(each), SyntaxWarning, stacklevel=2))
        self._warned: set[str] = set()
        self._macros_used: dict[str, Macro] = {}

    # Building. Nothing changes until all has succeeded.

    def refreshed(self) -> LiveProgram:
        """Return the program, built again if a Hy macro that it uses has changed."""
        if self._has_stale_macros():
            self.rebuild(self.definitions)
        return self.program

    def _has_stale_macros(self) -> bool:
        macros = self.macros() if self._macros_used else {}
        return any(macros.get(name) != used for name, used in self._macros_used.items())

    def define(self, forms: list[Form]) -> None:
        """Add a batch of definitions. Only they are compiled, unless they may change what others mean."""
        definitions, batch = self.definitions.plus(forms), len(self.definitions.batches)
        try:
            self._extend(definitions, forms, batch)
        except NeedsRebuild:
            self.rebuild(definitions)
        for (_, name, _), (number, _) in self.program.in_force.items() if self.last_calls else ():
            if number == batch:
                self.last_calls.pop(name, None)

    def _extend(self, definitions: Definitions, forms: list[Form], batch: int) -> None:
        if self._has_stale_macros():
            raise NeedsRebuild
        program, macros = self.program, self.macros()
        program.offer(macros)
        expansions, modules = len(program.expansions), len(program.modules)
        with self.logging() as log, extended(program, forms, batch, log) as increment:
            if len(program.modules) > modules:  # a qualified name has brought one in
                raise NeedsRebuild
            with self._changing() as loader:
                for function in increment.functions:
                    loader.unload(function)
                loader.load(program, [*increment.functions, *increment.globals], log)
        self.definitions = replace(definitions, replaced=definitions.replaced | increment.replaced)
        self._note_macros(macros, expansions)

    def rebuild(self, definitions: Definitions, forgetting: str = "") -> None:
        """Check and compile all of `definitions`, and make them current."""
        macros = self.macros()
        with self.logging() as log, self._changing() as loader:
            definitions, program = definitions.checked(self.settings.options, macros, log)
            loader.unload_program()
            loader.forget(forgetting)
            loader.load_program(program, log)
        self.definitions, self.program, self._macros_used = definitions, program, {}
        self._note_macros(macros, 0)

    def _note_macros(self, macros: Mapping[str, Macro], first_expansion: int) -> None:
        used = {
            each.macro.lower() for each in islice(self.program.expansions.values(), first_expansion, None)
        }
        self._macros_used |= {name: macros[name] for name in used if name in macros}

    def forget(self, name: str) -> None:
        found = {(batch, key) for key, (batch, _) in self.refreshed().in_force.items() if key[1] == name}
        if not found:
            raise KeyError(f"{self.name} does not define `{name}`")
        self.rebuild(replace(self.definitions, replaced=self.definitions.replaced | found), name)

    @contextmanager
    def logging(self) -> Iterator[Log]:
        """Give the body a log and a compilation's limits, and then report the warnings that are new."""
        log = Log()
        with within_limits(Source(self.name)):
            yield log
        for warning in log.diagnostics:
            if str(warning) not in self._warned:
                self._warned.add(str(warning))
                self._warn(warning)

    @contextmanager
    def _changing(self) -> Iterator[Loader]:
        """Let the body change a copy of the loader. If it succeeds, make those changes in the machine."""
        yield (loader := self.loader.copy())
        self.loader = loader
        self._reload(loader.linker.changes)

    def _reload(self, spans: Sequence[range]) -> None:
        for span in spans:
            self.write(span.start, bytes(self.loader.linker.memory[span.start : span.stop]))

    def recover(self) -> None:
        """Reset the machine after a fault, and load the code and the vectors again in case of damage."""
        self.computer.reset()
        units = self.loader.linker.units
        self._reload([*(units[each].text for each in self.loader.code), *self.loader.jumps()])
        for unit in () if self.computer.is_unix else units.values():
            spans = [range(x.origin, x.origin + len(x.content)) for x in unit.binary.absolute_segments]
            self._reload([range(span.start, min(span.stop, VECTORS_END)) for span in spans])

    def functions(self, name: str) -> list[Function]:
        """List the overloads of a name, newest first, and load those that are not loaded."""
        found = (program := self.refreshed()).callable_named(name)
        if not all(map(self.loader.has, found)) or self.loader.outdated(program):
            with self.logging() as log, self._changing() as loader:
                loader.load(program, found, log)
        return found

    # The `ModuleMemory` protocol, for marshalling values.

    def read(self, address: int, size: int) -> bytes:
        return self.computer.read(address, size)

    def write(self, address: int, content: bytes) -> None:
        self.computer.write(address, content)

    def function_at(self, address: int) -> object:
        keys = [key for key, x in self.loader.addresses.items() if x == address and isinstance(key, tuple)]
        return self._wrap_function(self, keys[0][1]) if keys else address

    def address_of(self, function: object, type: Type) -> int:
        overloads = []
        if isinstance(function, FunctionReference) and function._session is self:
            overloads = self.refreshed().callable_named(function.name)
        for each in overloads:
            if not isinstance(type, Signature) or str(each.signature) == str(type):
                if not each.body and self.loader.has(each):
                    return self.loader.entry_of(each)
                if each not in self.loader.code or identity(each) not in self.loader.addresses:
                    raise _NeedsAddress(each)
                return self.loader.addresses[identity(each)]
        raise TypeError(f"{function!r} is not a function of {self.name} with the type {type}")

    def store(self, address: int, type: Type, value: object, what: str) -> None:
        """Assign to a global. Anything that it is to point to must last, so that goes in the heap."""

        def encode() -> list[tuple[int, bytes]]:
            with self._changing() as loader:
                encoder = Encoder(self, lambda size: loader.linker.allocate(size, whole_file(self.name)))
                content = encoder.encode(value, type, what)
            return [*encoder.contents, (address, content)]

        for place in self._with_addresses(encode):
            self.write(*place)

    def _with_addresses(self, action: Callable[[], Any]) -> Any:
        """Run `action`, and load and retry whenever it needs the address of a function that has none."""
        while True:
            try:
                return action()
            except _NeedsAddress as need:
                need.args[0].address_taken = True
                self.functions(need.args[0].name)

    # Running.

    def evaluate(self, form: Form) -> tuple[Any, tuple[Type, ...]]:
        """Compile and run an expression, and return its value and its types."""
        program = self.refreshed()
        program.offer(self.macros())
        with self.logging() as log, program.tentatively(log), self._changing() as loader:
            modules, function = len(program.modules), function_of(form, program)
            if len(program.modules) > modules:  # a qualified name has brought one in
                program.check()
                program.log.stop_if_failed()
                loader.load_program(program, log, [function])
            else:
                loader.load(program, [function], log)
        try:
            return Call(self, function, ()).run(), function.signature.results
        finally:
            self.loader.unload(function)

    def call(self, name: str, arguments: Sequence[object]) -> Any:
        """Call the newest overload that accepts the arguments."""

        def first_matching_overload() -> Call:
            problems = []
            for function in self.functions(name):
                try:
                    return Call(self, function, arguments)
                except (TypeError, ValueError) as problem:
                    problems.append(problem)
            if len(problems) == 1:
                raise problems[0] from None
            raise TypeError("\n  ".join([f"no `{name}` takes these arguments", *map(str, problems)]))

        call = self._with_addresses(first_matching_overload)
        value, self.last_calls[name] = call.run(), call.record
        return value


class _NeedsAddress(Exception):
    """Python is passing a function whose address the module has never taken."""
