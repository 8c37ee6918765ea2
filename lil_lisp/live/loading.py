"""Decide what a live module must compile, and link it around the things that must keep their addresses.

Those are the globals, the strings, and a jump for each function that is exported or whose address is taken.
Each function's code is a binary of its own, which goes wherever there is room.
"""

from __future__ import annotations

from collections.abc import Iterable
from copy import copy

from lap.asm.assembler import assemble
from lap.binary import Binary, Symbol
from lap.link.resolution import Library
from lap.syntax.diagnostics import error
from lap.syntax.forms import Form, at, expression, head_of, octal, symbol
from lap.syntax.log import Log
from lap.syntax.positions import Source, whole_file
from lap.syntax.printer import one_line
from lil_lisp import runtime
from lil_lisp.build.settings import Settings
from lil_lisp.build.targets import UNIXES
from lil_lisp.lisp.back.data import emit_data, referred_to_by
from lil_lisp.lisp.back.names import Names
from lil_lisp.lisp.front.module_files import LIBRARY_PREFIX
from lil_lisp.lisp.front.program import Program
from lil_lisp.lisp.front.tree import Function, Global
from lil_lisp.lisp.front.types import Array, Enumeration, Pointer, Signature, Structure, Type
from lil_lisp.lisp.whole_program import Compilation
from lil_lisp.live.arena import arena
from lil_lisp.live.compiling import compile_alone
from lil_lisp.live.foreign import Foreign
from lil_lisp.live.linking import PRIVATE, Linker
from lil_lisp.runtime.wrapping import wrapped
from pdp11.instructions import INSTRUCTIONS
from pdp11.records import record, replace
from pdp11.words import packed

FLUSH = "_lil_ask"  # which `streams` exports. It finishes the standard output
_JUMP, _JUMP_SIZE = INSTRUCTIONS["jmp"].opcode | 0o37, 4
_VECTORS, _DATA = "the vectors", "the new data"  # the keys of their binaries


def identity(thing: object) -> object:
    """Make the key under which a global, a function or a string keeps its address from build to build."""
    if isinstance(thing, Function):
        form = one_line(thing.signature.form)
        return "function", _full_name(thing), form, thing.in_library, thing.interrupt
    if isinstance(thing, Global):
        return "global", _full_name(thing), _shape(thing.type)
    return thing


def _full_name(thing: Function | Global) -> str:
    return f"{thing.module}::{thing.name}" if thing.module else thing.name


def _shape(type: Type) -> object:
    """Describe a type's layout in a way that can be compared between builds."""
    match type:
        case Structure():
            return tuple(
                (name, each.offset, _shape(each.type)) for name, each in type.layout().fields.items()
            )
        case Array():
            return _shape(type.element), type.dimensions
        case Enumeration() | Pointer():
            return one_line(type.form), type.size
        case Signature():
            return one_line(type.form)
    return type


def _is_kept(thing: object) -> bool:
    """Tell whether `thing` is a global or a string that needs a lasting place in the heap."""
    if isinstance(thing, Global):
        return thing.address is None and not thing.external
    return isinstance(thing, bytes)


def _has_code(thing: object) -> bool:
    return isinstance(thing, Function) and thing.body is not None and not thing.split_from


@record(frozen=True)
class Code:
    """A function's LAP, and what was assumed in compiling it."""

    parts: list[Form]
    refers_to: frozenset[object]
    keeps_c_convention: bool


class Loader:
    """What a live module has in memory. A change is made to a copy, which is dropped if that fails."""

    def __init__(self, name: str, settings: Settings, foreign: Foreign, room: range) -> None:
        self.name, self.settings, self.foreign = name, settings, foreign
        self.linker = Linker(name, room)
        self.addresses: dict[object, int] = {}  # by `identity`, of all that never moves
        self.code: dict[Function, Code] = {}
        self._symbol_names: dict[object, str] = {}  # by `identity`
        self._exports: set[str] = set()
        self._points_to_volatile = False
        self._runtime = [arena(room, settings.model), *runtime.library(settings.target or "", settings.model)]
        self._has_streams = False
        self._unlinked: dict[object, Binary] = dict(enumerate(foreign.binaries))

    def copy(self) -> Loader:
        other = copy(self)
        other.linker = self.linker.copy()
        for name in "addresses", "code", "_exports", "_unlinked":
            setattr(other, name, copy(getattr(self, name)))
        return other

    def entry_of(self, function: Function) -> int:
        if function.body:
            return self.linker.units[function].text.start
        return self.linker.address_of(function.link_name or "")

    def has(self, function: Function) -> bool:
        return function in self.code or (not function.body and function.link_name in self.linker.symbols)

    def jumps(self) -> list[range]:
        keys = (key for key in self.addresses if isinstance(key, tuple) and key[0] == "function")
        return [range(self.addresses[key], self.addresses[key] + _JUMP_SIZE) for key in keys]

    # Unloading.

    def unload(self, function: Function) -> None:
        self.code.pop(function, None)
        self.linker.remove(function)

    def unload_program(self) -> None:
        """Remove all the Lisp LIL code. The data stays."""
        for function in list(self.code):
            self.unload(function)
        for jump in self.jumps():  # a pointer to what is gone must not run
            self.linker.write(jump.start, bytes(_JUMP_SIZE))
        while self._exports:
            self.linker.undefine(self._exports.pop())

    def forget(self, name: str) -> None:
        for key in [key for key in self.addresses if isinstance(key, tuple) and key[1] == name]:
            del self.addresses[key]

    def outdated(self, program: Program) -> list[Function]:
        """List the functions whose assumptions have failed. Taking an address changes a convention."""
        if program.points_to_volatile != self._points_to_volatile:
            return list(self.code)
        changed = {x for x, code in self.code.items() if code.keeps_c_convention != x.keeps_c_convention}
        return [x for x, code in self.code.items() if changed and (x in changed or changed & code.refers_to)]

    # Loading.

    def load_program(self, program: Program, log: Log, more: Iterable[object] = ()) -> None:
        """Load the module's own definitions, and all that can be reached from outside it."""
        functions = [*program.all_functions(), *(program.library or program).own_functions()]
        pointed_to = [each for each in functions if identity(each) in self.addresses]
        for function in pointed_to:
            function.address_taken = True
            program.need(function, function.position)
        whole, names = Compilation(program, None), Names(())
        roots = [*more, *(each for each in program.own_functions() if each.body), *pointed_to]
        roots += [x for x in whole.exports if x not in whole.entry_points or self.foreign.calls_main]
        roots += [each for each in program.globals if not each.module.startswith(LIBRARY_PREFIX)]
        for handler in program.handlers if self.settings.target in UNIXES else ():
            raise error(handler.position, "a Unix process has no interrupts", "give --target bare")
        self.linker.remove(_VECTORS)
        if program.handlers:
            self._unlinked[_VECTORS] = self._assemble(whole.vectors(names), names, log)
        self.load(program, [*roots, *program.handlers], log)

    def load(self, program: Program, roots: Iterable[object], log: Log) -> None:
        """Compile and link whatever `roots` reach that is not loaded, and whatever is outdated."""
        roots, outdated = list(roots), self.outdated(program)
        for function in outdated:
            self.unload(function)
        self._points_to_volatile = program.points_to_volatile
        pending, seen = [*outdated, *reversed(roots)], set()
        compiled, data = list[Function](), list[object]()
        while pending:
            if (thing := pending.pop()) in seen:
                continue
            seen.add(thing)
            if isinstance(thing, Function) and _has_code(thing) and thing not in self.code:
                pending += self._compile(program, thing, log)
                compiled.append(thing)
            elif _is_kept(thing):
                if self._keep(thing):
                    pending += _constants_of(thing)
                    data.append(thing)
            elif isinstance(thing, Global) and thing.address is not None:
                self._export(thing, thing.address)
        if data:
            self._unlinked[_DATA] = self._initial_values(data, log)
        externals = [each for each in roots if isinstance(each, Function) and not each.body]
        wanted = [Symbol(each.link_name or "", "external", position=each.position) for each in externals]
        self.linker.link(self._unlinked, self._libraries(), log, wanted)
        self._unlinked = {}
        self.linker.units.pop(_DATA, None)  # its words now belong to the program, and are never patched
        for function in (each for each in compiled if each.keeps_c_convention):
            self.linker.write(self.addresses[identity(function)], packed([_JUMP, self.entry_of(function)]))

    def _compile(self, program: Program, function: Function, log: Log) -> list[object]:
        """Compile and assemble a function, and return what it refers to."""
        (label, *body), data, names = compile_alone(program, function)
        self.code[function] = Code([label, *body], frozenset(names.labels), function.keeps_c_convention)
        if function.keeps_c_convention:  # its own label is on its jump
            self._keep(function)
            label = at(function.position, symbol(f"{label}/0"))
        constants = emit_data([each for each in data if not _is_kept(each)], names)
        self._unlinked[function] = self._assemble([label, *body, *constants], names, log)
        return list(names.labels)

    def _keep(self, thing: object) -> bool:
        """Give a function's jump, a global or a string its lasting address. Return whether that is new."""
        if is_new := (key := identity(thing)) not in self.addresses:
            if isinstance(thing, bytes):
                size, position = len(thing) + 1, whole_file(self.name)
            else:
                assert isinstance(thing, Function | Global)
                size = _JUMP_SIZE if isinstance(thing, Function) else thing.type.size
                position = thing.position
            self.addresses[key] = self.linker.allocate(size, position)
            self.linker.write(self.addresses[key], bytes(size))
        self.linker.define(self._symbol_name(thing), self.addresses[key])
        self._export(thing, self.addresses[key])
        return is_new

    def _export(self, thing: object, address: int) -> None:
        if isinstance(thing, Function | Global) and thing.link_name:
            self.linker.define(thing.link_name, address)
            self._exports.add(thing.link_name)

    def _symbol_name(self, thing: object) -> str:
        name = f"{PRIVATE}{len(self._symbol_names)} {getattr(thing, 'name', 'string')}"
        return self._symbol_names.setdefault(identity(thing), name)

    def _initial_values(self, things: list[object], log: Log) -> Binary:
        others = list(dict.fromkeys(each for thing in things for each in _constants_of(thing)))
        names = Names(getattr(each, "link_name", None) or "" for each in (*things, *others))
        parts = emit_data([x for x in others if not (_is_kept(x) or isinstance(x, Function))], names)
        for thing in things:
            parts.append(expression("org", octal(self.addresses[identity(thing)])))
            parts += [each for each in emit_data([thing], names) if head_of(each) not in ("section", "even")]
        return self._assemble(parts, names, log)

    def _assemble(self, parts: list[Form], names: Names, log: Log) -> Binary:
        """Assemble, and rename the labels that binaries share, since each has chosen its own."""
        binary = assemble(parts, Source(self.name), self.settings.model, log)
        shared = {
            label: thing for thing, label in names.labels.items() if _has_code(thing) or _is_kept(thing)
        }
        symbols = (
            replace(x, name=self._symbol_name(shared[x.name]), exported=True) if x.name in shared else x
            for x in binary.symbols
        )
        return replace(binary, symbols=tuple(symbols))

    def _libraries(self) -> list[Library]:
        """List the libraries. When `streams` comes or goes, the routines that it wraps are linked again."""
        if self.settings.no_runtime:
            return self.foreign.libraries
        if (FLUSH in self._exports) != self._has_streams:
            self._has_streams = not self._has_streams
            for key in [key for key, x in self.linker.units.items() if x.binary.name.startswith("runtime/")]:
                self.linker.remove(key)
        exports = Binary(self.name, (), tuple(Symbol(x, "absolute") for x in self._exports))
        binaries, is_buffered = [exports, *self.foreign.binaries], self.settings.target in UNIXES
        return [*self.foreign.libraries, wrapped(self._runtime, binaries, self.settings.model, is_buffered)]


def _constants_of(thing: object) -> list[object]:
    """List what an initial value points to, going on through constant tables."""
    found = referred_to_by(thing)
    tables = [each for each in found if not isinstance(each, Function | Global)]
    return [*found, *(each for table in tables for each in _constants_of(table))]
