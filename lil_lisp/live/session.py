"""The workings of a live module: its definitions, its machine, and calls from Python."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from io import RawIOBase
from typing import Any, BinaryIO, cast

from lap.diagnostics import Diagnostic
from lap.forms import Form, position_of
from lap.limits import within_limits
from lap.linked import Linked
from lap.log import Log
from lap.macros import Macro
from lap.positions import Position, Source
from lil_lisp.explanations import Explainer
from lil_lisp.lisp.flow.conventions import convention_of, result_offsets
from lil_lisp.lisp.front.checker import Checker
from lil_lisp.lisp.front.tree import Block, Function
from lil_lisp.lisp.front.types import (
    NEVER,
    Array,
    Generic,
    Parameter,
    Signature,
    Type,
    as_type,
    is_aggregate,
    storage_of,
    values_of,
    word_count,
)
from lil_lisp.live.building import RETURN, Build, Heap, compile_module, identity, link_module
from lil_lisp.live.definitions import Definitions, LiveProgram
from lil_lisp.live.values import Encoder, decode, fetch
from lil_lisp.program import Program
from lil_lisp.settings import Settings
from pdp11.bare import Bare
from pdp11.datapath import PC, SP
from pdp11.engines import EngineName
from pdp11.image import Image
from pdp11.machine import Machine, Outcome
from pdp11.words import packed, unpacked

MacroSource = Callable[[], Mapping[str, Macro]]
_LEAST_STACK_TOP = 0o1000


class Fault(Exception):
    """A call ended without returning. The module is still there, with its globals as the call left them."""


class _Console(RawIOBase):
    """Whatever Python's own streams are at the moment, which a test or a REPL may have changed."""

    at_line_start = True

    def read(self, size: int = -1) -> bytes:
        return sys.stdin.read(size).encode("latin-1", "replace")

    def write(self, content: Any) -> int:
        self.at_line_start = bytes(content).endswith(b"\n")
        print(bytes(content).decode("latin-1"), end="", flush=True)
        return len(content)


@dataclass(frozen=True)
class Loaded:
    program: LiveProgram
    build: Build
    linked: Linked

    def entry_of(self, function: Function) -> int:
        return self.linked.address_of(self.build.labels[function]) or 0


class Session:
    def __init__(
        self, name: str, settings: Settings, macros: MacroSource, engine: EngineName, max_steps: int | None
    ) -> None:
        self.name, self.settings, self.macros = name, settings, macros
        self.engine, self.max_steps = engine, max_steps
        self.definitions, self.heap, self.console = Definitions(), Heap(), _Console()
        self.counts: dict[str, int] = {}  # the instructions of each function's last call
        self.warn: Callable[[Diagnostic], None] = lambda each: warnings.warn(
            str(each), SyntaxWarning, stacklevel=2
        )
        self.machine = self._new_machine(b"")
        self._warned: set[str] = set()
        self._macros_used: dict[str, Macro | None] = {}
        self._loaded: Loaded | None = None

    # Building. Nothing changes until all has succeeded.

    @property
    def loaded(self) -> Loaded:
        """As the definitions stand now, and the Hy macros that they use."""
        macros = self.macros() if self._macros_used else {}
        if self._loaded is None or any(macros.get(name) != used for name, used in self._macros_used.items()):
            self.adopt(self.definitions)
        assert self._loaded
        return self._loaded

    def adopt(self, definitions: Definitions, heap: Heap | None = None) -> None:
        macros = self.macros()
        with self._logging() as log:
            definitions, program = definitions.checked(self.settings.options, macros, log)
            roots = [each for each in program.own_functions() if each.body]
            self._loaded = self._load(program, roots, heap or self.heap.copy(), log)
        used = {each.macro.lower() for each in program.expansions.values()}
        self.definitions, self._macros_used = (
            definitions,
            {name: macros[name] for name in used if name in macros},
        )

    def forget(self, name: str) -> None:
        found = {(batch, key) for key, (batch, _) in self.loaded.program.standing.items() if key[1] == name}
        if not found:
            raise KeyError(f"{self.name} does not define `{name}`")
        heap = self.heap.copy()
        heap.addresses = {
            key: x for key, x in heap.addresses.items() if not (isinstance(key, tuple) and key[1] == name)
        }
        self.adopt(replace(self.definitions, replaced=self.definitions.replaced | found), heap)

    @contextmanager
    def _logging(self) -> Iterator[Log]:
        log = Log()
        with within_limits(Source(self.name)):
            yield log
        for warning in log.diagnostics:
            if str(warning) not in self._warned:
                self._warned.add(str(warning))
                self.warn(warning)

    def _load(self, program: LiveProgram, roots: list[Function], heap: Heap, log: Log) -> Loaded:
        build = compile_module(program, roots, heap, self.name, log)
        linked = link_module(build, heap, self.settings.model, log)
        for key, address in self.heap.addresses.items():
            if isinstance(key, tuple) and key[0] == "function":  # a pointer to what is gone must not run
                self.write(address, bytes(2))
        self.heap = heap
        self._put(linked, build.fresh)
        return Loaded(program, build, linked)

    def _put(self, linked: Linked, fresh: Sequence[range] = ()) -> None:
        spans = [
            range(address, min(address + len(content), linked.top))
            for address, content in linked.image.segments
        ]
        for span in (*spans, *fresh):
            self.write(span.start, linked.memory[span.start : span.stop])

    def _new_machine(self, memory: bytes) -> Machine:
        console = cast(BinaryIO, self.console)
        return Machine(Image(((0, memory),), 0, 0), Bare(console, console), self.settings.model, self.engine)

    # What values need.

    def read(self, address: int, size: int) -> bytes:
        return self.machine.memory.read_bytes(address, size)

    def write(self, address: int, content: bytes) -> None:
        if content:
            self.machine.memory.write_bytes(address, content)

    def function_at(self, address: int) -> object:
        from lil_lisp.live.module import LiveFunction

        keys = [
            key for key, each in self.heap.addresses.items() if each == address and isinstance(key, tuple)
        ]
        return LiveFunction(self, keys[0][1]) if keys else address

    def address_of(self, function: object, type: Type) -> int:
        for each in (
            self.functions(getattr(function, "name", ""))
            if getattr(function, "_session", None) is self
            else ()
        ):
            if not isinstance(type, Signature) or str(each.signature) == str(type):
                if identity(each) not in self.heap.addresses:
                    raise _NeedsAddress(each)
                return self.heap.addresses[identity(each)]
        raise TypeError(f"{function!r} is not a function of {self.name} with the type {type}")

    def functions(self, name: str) -> list[Function]:
        """The newest overload comes first."""
        return [each for each in self.loaded.program.own_functions() if each.name == name and each.body][::-1]

    def store(self, address: int, type: Type, value: object, what: str) -> None:
        """What a global is made to point to has to last, so it goes in the heap."""

        def encode() -> tuple[Heap, Encoder, bytes]:
            encoder = Encoder(self, (heap := self.heap.copy()).allocate)
            return heap, encoder, encoder.encode(value, type, what)

        heap, encoder, content = self._with_addresses(encode)
        if heap.foot != self.heap.foot:
            self.adopt(self.definitions, heap)
        for place in *encoder.contents, (address, content):
            self.write(*place)

    def _with_addresses(self, action: Callable[[], Any]) -> Any:
        while True:
            try:
                return action()
            except _NeedsAddress as need:
                heap = self.heap.copy()
                heap.addresses[identity(need.args[0])] = heap.allocate(4)
                self.adopt(self.definitions, heap)

    # Running.

    def evaluate(self, form: Form) -> tuple[Any, tuple[Type, ...]]:
        """An expression's value, and its types."""
        with self._logging() as log:
            _, program = self.definitions.checked(self.settings.options, self.macros(), log)
            function = _function_of(form, program)
            loaded = self._load(program, [function], self.heap.copy(), log)
        self._loaded = None  # its code has been written over
        return self._call(loaded, function, ()), function.signature.results

    def call(self, name: str, arguments: Sequence[object]) -> Any:
        def attempt() -> Any:
            problems = []
            for function in self.functions(name):
                try:
                    prepared = self._prepare(self.loaded, function, arguments)
                except (TypeError, ValueError) as problem:
                    problems.append(problem)
                else:
                    return function, prepared
            if len(problems) == 1:
                raise problems[0] from None
            raise TypeError("\n  ".join([f"no `{name}` takes these arguments", *map(str, problems)]))

        function, prepared = self._with_addresses(attempt)
        return self._run(self.loaded, function, *prepared)

    def _call(self, loaded: Loaded, function: Function, arguments: Sequence[object]) -> Any:
        return self._run(loaded, function, *self._prepare(loaded, function, arguments))

    def _prepare(
        self, loaded: Loaded, function: Function, arguments: Sequence[object]
    ) -> tuple[Encoder, list[int], int]:
        """The arguments' words, and the stack pointer under what they point to."""
        parameters, results, stack = (
            function.signature.parameters,
            function.signature.results,
            Heap(loaded.linked.stack),
        )
        if len(arguments) != len(parameters):
            count = f"{len(parameters)} argument{'s' * (len(parameters) != 1)}"
            raise TypeError(f"`{function.name}` takes {count}, not {len(arguments)}")
        encoder, words = Encoder(self, stack.allocate), []
        for variable, parameter, value in zip(function.parameters, parameters, arguments, strict=True):
            words += _words(encoder, value, parameter, f"`{variable.name}` of `{function.name}`")
        if convention_of(function).needs_result_area(results):
            words.append(stack.allocate(result_offsets(results)[-1]))
        if stack.foot < _LEAST_STACK_TOP:
            raise ValueError(
                f"the arguments of `{function.name}` are {_LEAST_STACK_TOP - stack.foot} bytes too large"
            )
        return encoder, words, stack.foot

    def _run(self, loaded: Loaded, function: Function, encoder: Encoder, words: list[int], stack: int) -> Any:
        machine, convention, results = self.machine, convention_of(function), function.signature.results
        in_registers, pushed = (
            words[: convention.argument_registers],
            [RETURN, *words[convention.argument_registers :]],
        )
        for place in *encoder.contents, (stack - 2 * len(pushed), packed(pushed)), (RETURN, bytes(2)):
            self.write(*place)
        machine.registers[: len(in_registers)] = in_registers
        machine.registers[SP], machine.registers[PC] = stack - 2 * len(pushed), loaded.entry_of(function)
        before = machine.instructions
        try:
            outcome = machine.run(None if self.max_steps is None else self.max_steps + 1)
            if outcome.stop != "halt" or outcome.registers[PC] != RETURN + 2:
                raise Fault(self._explained(loaded, function, outcome))
        except BaseException:  # the code may be damaged, and the engine caught in mid-step
            self.machine, self._loaded = self._new_machine(self.read(0, RETURN)), None
            self.write(0, bytes(_LEAST_STACK_TOP))
            raise
        self.counts[function.name] = outcome.instructions - before - 1
        encoder.read_back()
        if convention.needs_result_area(results):
            values = [
                fetch(self, type, words[-1] + x)
                for type, x in zip(results, result_offsets(results), strict=False)
            ]
        else:
            registers = iter(outcome.registers)
            values = [
                decode(self, x, packed(next(registers) for _ in range(word_count(x)))[: x.size])
                for x in results
            ]
        return tuple(values) if len(values) > 1 else values[0] if values else None

    def _explained(self, loaded: Loaded, function: Function, outcome: Outcome) -> str:
        if outcome.stop == "fault":
            return Explainer(
                Program(self.name, loaded.linked, "bare", self.settings.model), self.machine
            ).fault(outcome)
        pc = outcome.registers[PC]
        if outcome.memory.startswith(b"checks", pc):
            return (
                outcome.memory[outcome.registers[1] :].partition(b"\0")[0].decode(errors="replace").rstrip()
            )
        position = loaded.linked.position_at(pc - 2 * (outcome.stop != "limit")) or function.position
        if position.source.name.endswith("/exit.lap"):
            return f"the program has called `exit`, with {outcome.registers[0]}"
        position = function.position if position.source.name.startswith("runtime/") else position
        ending = {"limit": f"has not returned after {self.max_steps} instructions", "wait": "waits for good"}
        return str(Diagnostic(position, f"the call {ending.get(outcome.stop, 'has halted')}"))


class _NeedsAddress(Exception):
    """Python is passing a function whose address the module has never taken."""


def _words(encoder: Encoder, value: object, parameter: Parameter, what: str) -> list[int]:
    type = parameter.type
    if parameter.by_reference and not is_aggregate(type) and isinstance(value, list):
        type = Array(type, (range(1),))  # a box, in which the result comes back
    if parameter.by_reference or is_aggregate(type):
        return [encoder.place(value, type, what, is_lent=parameter.by_reference)]
    words = list(unpacked(encoder.encode(value, type, what)))
    return [storage_of(type).wrap(words[0]) & 0o177777] if type.size == 1 else words


def _function_of(form: Form, program: LiveProgram) -> Function:
    checker = Checker(program, program.macros.table)
    with program.log.recovering():
        node = checker.check(form)
        node = checker.settled(node) if len(values_of(node.type)) == 1 and node.type != NEVER else node
        results = tuple(
            x.storage if isinstance(x, Generic) else x for x in values_of(node.type) if x != NEVER
        )
        body = Block(as_type(results), checker.convert_values(node, as_type(results)))
    program.log.stop_if_failed()
    position: Position = position_of(form)
    return Function("expression", Signature((), results), position, body=body)
