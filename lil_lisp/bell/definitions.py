"""What double quotes do to names: assignments, declarations and layouts (sections 8, 12 and 15)."""

from collections.abc import Callable

from lap.syntax.diagnostics import CompileError, already_reported, error
from lap.syntax.log import Log
from lap.syntax.positions import Position
from lil_lisp.bell import syntax
from lil_lisp.bell.compile_time import absolute
from lil_lisp.bell.locatives import WORD, Locative, Symbol, Type
from lil_lisp.bell.regions import DOT, PREDEFINED_DEPTH, Regions, is_counter
from lil_lisp.bell.sections import Sections
from lil_lisp.bell.syntax import Name, Node
from pdp11.records import replace

Evaluate = Callable[[Node], Locative]


class Definitions:
    """Defines symbols. An assignment stays pending until its double quotes close."""

    def __init__(self, regions: Regions, code: Sections, log: Log) -> None:
        self.regions, self.code, self.log = regions, code, log
        self.count = 0  # of the definitions and declarations so far
        self.count_for_dot = 0
        self.declared: list[Symbol] = []  # by the latest declaration
        # What has been assigned between the quotes that are still open.
        self._pending: dict[Symbol, tuple[Locative, Position]] = {}

    def meaning(self, symbol: Symbol) -> Locative:
        """Return a fresh copy of a symbol's locative, so that the condition codes can refer to one use."""
        if symbol in self._pending:
            return replace(self._pending[symbol][0])
        if symbol.has_error and not symbol.is_defined:
            raise already_reported()
        if is_counter(symbol):
            return replace(symbol.locative, value=self.code.counter(symbol.spelling))
        locative = symbol.advanced or symbol.locative
        return replace(locative, value=locative.value.resolved())

    # Assignments.

    def begin_assignment(self, symbol: Symbol, position: Position) -> None:
        """Begin an assignment to `symbol`, so that an error before its end marks the symbol as faulty."""
        self.count += 1
        if not (is_counter(symbol) or symbol in self._pending):
            self.regions.check_is_undefined(symbol, position)
            self._pending[symbol] = (symbol.locative, position)

    def assign(self, symbol: Symbol, locative: Locative, position: Position) -> Locative:
        if is_counter(symbol):
            if not locative.is_address:
                raise error(
                    position, f"`{symbol.spelling}` is a location counter, so it cannot be {locative}"
                )
            locative = Locative(Type.MEMORY, locative.value, size=locative.size)
        self._pending[symbol] = (locative, self._pending.get(symbol, (None, position))[1])
        return locative

    def commit(self) -> None:
        """Commit the pending assignments, when the quotes close."""
        for symbol, (locative, position) in self._pending.items():
            if is_counter(symbol):
                if symbol.spelling == DOT:
                    self.count_for_dot += 1
                self.code.set_counter(symbol.spelling, locative.value.resolved(), position)
            else:
                self.regions.define(symbol, locative.checked(position), position)
        self._pending.clear()

    def abandon(self) -> None:
        """Drop the pending assignments after an error, and suppress later errors about their symbols."""
        for symbol in self._pending:
            symbol.has_error = True
        self._pending.clear()

    # Declarations.

    def declare(self, declaration: syntax.Declaration, evaluate: Evaluate) -> Locative:
        find = self.regions.new_local if declaration.keyword == "local" else self._external
        self.declared = [self._declared(item, find, evaluate) for item in declaration.items]
        return self.declared[-1].locative

    def _external(self, name: Name) -> Symbol:
        symbol = self.regions.find(name)
        if symbol.depth == PREDEFINED_DEPTH:
            raise error(name.position, f"`{name.spelling}` is predefined", "declare it `local` first")
        symbol.is_external = True
        return symbol

    def lay_out(self, start: Locative, base: Name | None, items: list[Node], evaluate: Evaluate) -> Locative:
        """Define the names in `start(item, ...)` at successive offsets, and advance `base` past them."""
        owner, total = base and self.regions.find(base), 0
        for item in items:
            with self.log.recovering():
                symbol = self._declared(item, self.regions.local, evaluate)
                self.regions.check_is_undefined(symbol, item.position)
                size = self.code.distances.size_of(symbol.locative, item.position)
                is_byte = start.is_byte or symbol.locative.is_byte
                place = replace(start, value=start.value.plus(total), is_byte=is_byte, size=size)
                if total + size > WORD or start.is_condition:
                    symbol.has_error = True
                    problem = "is a condition" if start.is_condition else "would pass 64 KB"
                    raise error(
                        item.position, f"`{symbol.spelling}` has no place: what it is laid out in {problem}"
                    )
                self.regions.define(symbol, place, item.position)
                if place.value.bias and place.value.offset % 2 and size > 1 and not is_byte:
                    hint = "give what comes before it an even size"
                    self.log.warn(item.position, f"the word `{symbol.spelling}` is at an odd address", hint)
                total += size
        end = replace(start, value=start.value.plus(total), size=total)
        if base and owner:
            self._redefine(owner, end, base.position)
        return end

    def _redefine(self, symbol: Symbol, end: Locative, position: Position) -> None:
        if symbol in self._pending:
            self.assign(symbol, replace(self._pending[symbol][0], value=end.value, size=end.size), position)
        elif is_counter(symbol):
            self.code.set_counter(symbol.spelling, end.value, position)
            symbol.locative = replace(symbol.locative, size=end.size)
        else:
            symbol.advanced = replace(symbol.advanced or symbol.locative, value=end.value, size=end.size)
            if not symbol.is_defined and end.value.bias is symbol:  # a common block must hold its names
                size = max(self.code.distances.size_of(symbol.locative, position), end.value.offset)
                symbol.locative = replace(symbol.locative, size=size)

    def _declared(self, item: Node, find: Callable[[Name], Symbol], evaluate: Evaluate) -> Symbol:
        """item = [ byte | word ] name [ () ] [ sizeof n ]"""
        self.count += 1
        match item:
            case Name():
                return find(item)
            case syntax.Prefix(_, "byte" | "word" as width, inner):
                symbol = self._declared(inner, find, evaluate)
                symbol.locative = replace(symbol.locative, is_byte=width == "byte")
            case syntax.Suffixed(_, Name() as name, [syntax.Suffix(_, "(", [])]):
                symbol = find(name)
                symbol.locative = replace(symbol.locative, size=0)
            case syntax.Chain(_, first, [syntax.Infix(position, "sizeof", size), *rest]):
                symbol = self._declared(first, find, evaluate)
                try:
                    if rest:
                        raise error(rest[0].position, "a size is one operand", "put it in parentheses")
                    bytes = absolute(evaluate(size), "sizeof", position) & WORD
                except CompileError:
                    symbol.has_error = True
                    raise
                symbol.locative = replace(symbol.locative, size=bytes)
            case _:
                hint = "write name, name sizeof n, byte name, or for an entry name()"
                raise error(item.position, "only an identifier can be declared", hint)
        return symbol
