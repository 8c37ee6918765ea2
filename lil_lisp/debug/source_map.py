"""The source map of a linked program: from addresses to lines, functions and names, and back."""

import re
from bisect import bisect_right
from collections import defaultdict
from contextlib import suppress
from functools import cached_property
from pathlib import Path, PurePath

from lap import debug_info
from lap.binary import SIGNIFICANT, Line, Symbol
from lap.debug_info import Module, Scope, Static, Variable, scope_at
from lap.disassembly import labels_of, rows
from lap.linked import Linked
from lap.syntax.diagnostics import CompileError
from lap.syntax.positions import Position, Source, whole_file
from lap.syntax.sources import read_source
from lap.syntax.spelling import suggestion
from lil_lisp import runtime
from lil_lisp.debug.errors import CommandError
from pdp11.named_tuples import NamedTuple

JSR, JSR_MASK, JSR_R5 = 0o004000, 0o177000, 0o004500
_ABSOLUTE, _RELATIVE = 0o37, 0o67  # the operand fields of `@#address` and `address`
_VECTORS = range(0o4, 0o400, 4)
_MAX_LABEL_OFFSET = 0o2000
# The routines that set up a frame for a caller that uses `jsr r5`, each with its in-line argument bytes.
_PROLOGUE_ROUTINES = {"csv": 0, "rsave": 2}


class Location(NamedTuple):
    """A line of the user's source."""

    source: Source
    line: int

    def __str__(self) -> str:
        return f"{self.source.name}:{self.line}"


def as_written(position: Position) -> Position:
    """Map a position to the user's text: a macro's argument or else its call, but never its template."""
    chain = [position]
    for call in position.calls():
        if call.macro.startswith("#"):  # an included file has lines of its own
            break
        chain.append(call.position)
    call_site = chain[-1]
    return next(
        each
        for each in chain
        if each.source == call_site.source and each.line_and_column >= call_site.line_and_column
    )


def is_library(source: Source) -> bool:
    """Whether `source` is one of the run-time library's files, or of the library's modules."""
    path = Path(runtime.__file__).parent.parent / source.name
    return (
        source.name.startswith(("runtime/", "library/"))
        and path.is_file()
        and (
            not source.text or source.text.startswith(path.read_text("utf-8"))
        )  # start-up code gains equates
    )


class SourceMap:
    """The line table, scopes and symbols of a linked program, indexed for the debugger."""

    def __init__(self, linked: Linked) -> None:
        self.linked = linked
        self.locations: dict[int, Location] = {}  # both of these go by the address of each word of code
        self.scopes: dict[int, Scope] = {}
        self._texts: dict[Source, list[str]] = {}
        self._labels = {address: found[0] for address, found in labels_of(linked).items()}
        self._labelled = sorted(self._labels)
        own = {x for x in {as_written(line.position).source for line in linked.lines} if not is_library(x)}
        for line in filter(self._is_code, linked.lines):
            scope, position = scope_at(line.position), as_written(line.position)
            addresses = range(line.address, line.address + line.size, 2)
            if scope:
                self.scopes |= dict.fromkeys(addresses, scope)
            if position.source in own and position.line and not (scope and scope.is_hidden):
                self.locations |= dict.fromkeys(addresses, Location(position.source, position.line))
        self.sources = sorted(own, key=lambda source: source.name)

    def _is_code(self, line: Line) -> bool:
        """Whether a line holds instructions. Bell LIL emits some of its instructions as data words.

        The arguments that follow a call in a prologue count too.
        """
        scope = scope_at(line.position)
        in_text = line.address in self.linked.sections.get("text", ())
        return line.is_code or bool(scope and (scope.module.language == "l" or scope.is_framing) and in_text)

    # Sources.

    def lines_of(self, source: Source) -> list[str]:
        """Return a source's lines, reading the file if an object file gave only its name."""
        if source not in self._texts:
            text = source.text
            with suppress(CompileError):
                text = text or read_source(Path(source.name)).text
            self._texts[source] = text.removesuffix("\n").split("\n") if text else []
        return self._texts[source]

    def text_at(self, location: Location) -> str:
        text = "".join(self.lines_of(location.source)[location.line - 1 : location.line]).expandtabs()
        return "".join(each if each.isprintable() else " " for each in text).rstrip()

    def source_named(self, name: str) -> Source:
        tail = PurePath(name).parts
        found = [each for each in self.sources if each.name == name]
        found = found or [
            each for each in self.sources if tail and PurePath(each.name).parts[-len(tail) :] == tail
        ]
        if len(found) != 1:
            names = ", ".join(each.name for each in found or self.sources)
            raise CommandError(
                f"{'several sources are' if found else 'no source is'} called `{name}`",
                names and f"there are {names}",
            )
        return found[0]

    # From addresses.

    @cached_property
    def _routine_starts(self) -> list[int]:
        """Where undeclared functions start: at labels that are exported, called or in a vector."""
        linked = self.linked
        starts = {linked.image.entry, *(piece.addresses.start for piece in linked.pieces)}
        starts |= {
            linked.word(vector) for vector in _VECTORS if vector not in linked.sections.get("text", ())
        }
        for address, symbol in self._labels.items():
            scope = self.scopes.get(address)
            if symbol.exported or (scope and scope.module.language == "lil" and "/" not in symbol.name):
                starts.add(address)
        for row in rows(linked):
            if row.statement.mnemonic == "jsr" and (target := self._target_of_call(row.address)) is not None:
                starts.add(target)
        return sorted(starts & self._labels.keys())

    def _target_of_call(self, address: int) -> int | None:
        word, operand = self.linked.word(address), self.linked.word(address + 2)
        if word & JSR_MASK != JSR:
            return None
        return {_ABSOLUTE: operand, _RELATIVE: (address + 4 + operand) & 0o177777}.get(word & 0o77)

    def function_at(self, address: int) -> str:
        scope = self.scopes.get(address)
        if scope and scope.function:
            return scope.function
        number = bisect_right(self._routine_starts, address) or None
        if not number or (self.linked.lines and not self.linked.line_at(address)):
            return "?"
        name = self._labels[self._routine_starts[number - 1]].name
        # The overloads of a library function have numbered labels.
        return re.sub(r"\.\d+$", "", name) if scope and scope.module.language == "lil" else name

    def extent_of_function(self, address: int) -> range:
        """Return the contiguous range of one function's code that contains `address`."""
        name, start, end = self.function_at(address), address, address
        text = self.linked.sections.get("text", range(0))

        def belongs(address: int) -> bool:
            line = self.linked.line_at(address)
            return self.function_at(address) == name and (self._is_code(line) if line else address in text)

        while belongs(start - 2):
            start -= 2
        while belongs(end):
            end += 2
        return range(start, max(end, address + 2))

    def name_of(self, address: int) -> str | None:
        """Name an address by the nearest label before it, as in `table+12`."""
        number = bisect_right(self._labelled, address)
        if not number or (offset := address - self._labelled[number - 1]) > _MAX_LABEL_OFFSET:
            return None
        if offset and self.linked.pieces and not any(address in x.addresses for x in self.linked.pieces):
            return None
        return self._labels[address - offset].name.removeprefix("/") + (f"+{offset:o}" if offset else "")

    def label_at(self, address: int) -> str | None:
        return self.name_of(address) if address in self._labels else None

    @cached_property
    def prologue_and_epilogue(self) -> set[int]:
        """The addresses of the code that sets up and takes down frames."""
        addresses = {address for address, scope in self.scopes.items() if scope.is_framing}
        for address in self.locations:
            if self.linked.word(address) & ~0o77 == JSR_R5:
                callee = self.label_at(self._target_of_call(address) or 0)
                if callee in _PROLOGUE_ROUTINES:
                    addresses |= {*range(address, address + 4 + _PROLOGUE_ROUTINES[callee], 2)}
        return addresses

    def past_prologue(self, address: int) -> int:
        """Skip a function's prologue. If the function is all prologue, stay at its start."""
        end = address
        while end in self.prologue_and_epilogue and self.function_at(end) == self.function_at(address):
            end += 2
        return end if self.function_at(end) == self.function_at(address) else address

    # To addresses.

    @cached_property
    def _code(self) -> list[int]:
        return [line.address for line in self.linked.lines if line.address in self.locations]

    def code_of_line(self, location: Location) -> tuple[Location, list[int]]:
        """Find the first line from `location` on that has code, and where that starts in each function."""
        later = [
            x.line for x in self.locations.values() if x.source == location.source and x.line >= location.line
        ]
        if not later:
            raise CommandError(f"{location.source.name} has no code at line {location.line} or after it")
        location = Location(location.source, min(later))
        firsts: dict[object, int] = {}
        for address in (each for each in self._code if self.locations[each] == location):
            if not self.is_optimised(address):
                firsts.setdefault(self._copy_at(address), address)
            elif self.locations.get(address - 2) != location:  # the line may have been copied
                firsts[address] = address
        return location, sorted({self.past_prologue(address) for address in firsts.values()})

    def _copy_at(self, address: int) -> object:
        """Identify which copy of a line this is, since a file may be included several times."""
        calls = (self.linked.position_at(address) or whole_file("")).calls()
        return self.function_at(address), *(x.position for x in calls if x.macro.startswith("#"))

    def is_optimised(self, address: int) -> bool:
        return address in self.scopes and self.scopes[address].module.is_optimised

    def code_of_function(self, name: str) -> list[int]:
        """Find where each function or label of this name starts. An inlined copy may have several starts."""
        starts, wrappers, host = list[int](), list[int](), ""
        for address in (line.address for line in self.linked.lines if line.address in self.scopes):
            scope = self.scopes[address]
            host = scope.function if scope.is_entry else host
            if scope.function.lower() != name.lower():
                continue
            is_start = self.function_at(address - 2) != scope.function
            if scope.module.language != "lil":
                if is_start and not starts:
                    starts.append(address)
            elif scope.is_entry and scope.is_hidden:
                wrappers.append(address)
            elif scope.is_entry or (is_start and host != scope.function):
                starts.append(address)
        starts = starts or wrappers or [each.value for each in self.symbols_named(name)]
        if not starts:
            hint = suggestion(name, self.function_names) or "one that nothing calls has no code"
            raise CommandError(f"there is no function or label `{name}`", hint)
        return sorted({self.past_prologue(address) for address in starts})

    @cached_property
    def function_names(self) -> list[str]:
        names = {self.function_at(address) for address in self._code or self._routine_starts}
        return sorted(names - {"?"})

    # Names.

    @cached_property
    def _symbols(self) -> dict[str, list[Symbol]]:
        """The symbols by lower-case name. A brick's or a group's label is also listed under its last part."""
        found = defaultdict[str, list[Symbol]](list)
        for symbol in self.linked.symbols:
            for name in {symbol.name.lower(), symbol.name.lower().rpartition("/")[2]}:
                if not name.isdigit():
                    found[name].append(symbol)
        return dict(found)

    def symbols_named(self, name: str) -> list[Symbol]:
        """Look a name up, preferring the user's symbols. A C name's underscore may be left off."""
        found = self._symbols.get(name.lower()) or self._symbols.get("_" + name.lower(), [])
        own = [each for each in found if each.position.source in self.sources]
        return own or found

    def address_of(self, label: str, module: Module | None) -> int:
        """Resolve a label as `module` would: to its own symbol, or else to an exported one."""
        named = [each for each in self._symbols.get(label.lower(), []) if each.name == label]
        found = [x for x in named if (scope := scope_at(x.position)) and scope.module is module]
        found = found or [each for each in named if each.exported]
        found = found or [
            x for x in self.linked.symbols if x.exported and x.name[:SIGNIFICANT] == label[:SIGNIFICANT]
        ]
        if not found:
            raise CommandError(f"`{label}` is not in the program, since nothing uses it")
        return found[0].value

    @cached_property
    def modules(self) -> list[Module]:
        positions = [x.position for x in self.linked.lines] + [x.position for x in self.linked.symbols]
        return list(dict.fromkeys(scope.module for scope in map(scope_at, positions) if scope))

    @cached_property
    def labels(self) -> list[str]:
        return list(self._symbols)

    def data_labels(self) -> list[Variable]:
        """Return the data labels of the user's LAP as variables, since LAP has no other globals."""
        own = [x for x in self.linked.symbols if (s := scope_at(x.position)) and s.module.language == "lap"]
        return [each for each in map(self.label_as_variable, own) if isinstance(each.place, Static)]

    def label_as_variable(self, symbol: Symbol) -> Variable:
        """Make a variable of the data up to the next label. A code label or a number is a constant."""
        line = self.linked.line_at(symbol.value)
        if symbol.value not in self._labels or (symbol.section == "absolute" and not line):
            return Variable(symbol.name, debug_info.WORD, debug_info.Constant(symbol.value))
        if line.is_code if line else symbol.section == "text":
            return Variable(symbol.name, debug_info.CODE, debug_info.Constant(symbol.value))
        scope = line and scope_at(line.position)
        element = debug_info.BYTE if symbol.value % 2 else scope.datum if scope else debug_info.WORD
        end = symbol.value
        while (line := self.linked.line_at(end)) and not line.is_code:
            end = line.address + line.size
            if end in self._labels:
                break
        size = end - symbol.value
        element = debug_info.BYTE if size % 2 else element
        type = debug_info.array_of(element, size) if size > element.size else element
        return Variable(symbol.name, type, Static(None, symbol.value))
