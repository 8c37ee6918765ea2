"""Local regions: what each identifier means, and what becomes of it when its region closes."""

from collections import defaultdict

from lap.syntax.diagnostics import error
from lap.syntax.log import Log
from lap.syntax.operations import REGISTERS
from lap.syntax.positions import NOWHERE, Position
from lil_lisp.bell.locatives import Locative, Symbol, Type, Value, condition, immediate, register
from lil_lisp.bell.syntax import Name
from pdp11.records import replace

DOT = "."
COUNTERS = (DOT, ".text", ".data", ".bss", ".abs")
PREDEFINED_DEPTH, FILE_DEPTH = 0, 1

_PREDEFINED = {
    **{name: register(number) for name, number in REGISTERS.items() if name not in ("r6", "r7")},
    **dict.fromkeys(COUNTERS, Locative(Type.MEMORY, Value(0))),  # `Sections` has their values
    **{"carry": condition("cs"), "minus": condition("mi"), "oflow": condition("vs"), "zero": condition("eq")},
    **{"true": condition(True), "false": condition(False), ".temp": immediate(0)},
}


def is_counter(symbol: Symbol) -> bool:
    return symbol.depth == PREDEFINED_DEPTH and symbol.spelling in COUNTERS


class Regions:
    """The scoped symbol table, with a stack of editions for each identifier."""

    def __init__(self, log: Log) -> None:
        self.symbols: list[Symbol] = []  # all that the program has mentioned
        self._log = log
        self._editions: defaultdict[str, list[Symbol]] = defaultdict(list)  # the latest is last
        self._regions: list[list[tuple[str, Symbol]]] = [[], []]
        for spelling, locative in _PREDEFINED.items():
            symbol = Symbol(spelling, NOWHERE, PREDEFINED_DEPTH, is_defined=True)
            symbol.locative = locative
            self._editions[spelling].append(symbol)

    @property
    def depth(self) -> int:
        return len(self._regions) - 1

    @property
    def may_use_top_of_stack(self) -> bool:
        flag = self._editions[".temp"][-1]
        return flag.is_defined and flag.locative.value != Value(0)

    def find(self, name: Name) -> Symbol:
        """Find an identifier's latest edition, or create an undefined one."""
        editions = self._editions[name.key]
        return editions[-1] if editions else self._new(name)

    def assignee(self, name: Name) -> Symbol:
        """Find the symbol that an assignment defines. Each one to the flag `.temp` makes a new edition."""
        return self.new_local(name) if name.key == ".temp" else self.find(name)

    def local(self, name: Name) -> Symbol:
        """Find or create the innermost region's own edition, which may already be defined."""
        symbol = self.find(name)
        if symbol.depth != self.depth:
            symbol = self._new(name)
        symbol.is_local = True
        return symbol

    def new_local(self, name: Name) -> Symbol:
        if self.find(name).is_defined:
            self._new(name)
        return self.local(name)

    def _new(self, name: Name) -> Symbol:
        symbol = Symbol(name.spelling, name.position, self.depth)
        self.symbols.append(symbol)
        self._editions[name.key].append(symbol)
        self._regions[-1].append((name.key, symbol))
        return symbol

    def open(self) -> None:
        self._regions.append([])

    def close(self) -> list[Symbol]:
        """End the innermost region and return its symbols. Undefined ones move to the enclosing region."""
        own = []
        for key, symbol in self._regions.pop():
            if not (symbol.is_defined or symbol.is_local):
                symbol.depth -= 1
                self._regions[-1].append((key, symbol))
                continue
            own.append(self._editions[key].pop())
            if not (symbol.is_defined or symbol.is_external or symbol.has_error):
                message = f"`{symbol.spelling}` is declared local, but is not defined in its region"
                self._log.record(error(symbol.position, message, "if it is another file's, add an `extern`"))
        return own

    def check_is_undefined(self, symbol: Symbol, position: Position) -> None:
        if symbol.is_defined:
            hint = f'"local {symbol.spelling}"; would make a new one' if symbol.depth < self.depth else ""
            if symbol.depth <= PREDEFINED_DEPTH:
                raise error(position, f"`{symbol.spelling}` is predefined", hint)
            notes = [f"it was defined at {symbol.position}"]
            raise error(position, f"`{symbol.spelling}` is already defined", hint, notes)

    def define(self, symbol: Symbol, locative: Locative, position: Position) -> None:
        self.check_is_undefined(symbol, position)
        value = locative.value.resolved()
        if value.bias is symbol:
            raise error(position, f"`{symbol.spelling}` is defined in terms of itself")
        if isinstance(alias := value.bias, Symbol) and locative.is_address:
            # If control has gone to this name, it has really gone to that one, which is then an entry.
            alias.entered_at = alias.entered_at or symbol.entered_at
            if symbol.locative.size == 0:
                alias.locative = replace(alias.locative, size=0)
        symbol.locative, symbol.position, symbol.is_defined = replace(locative, value=value), position, True
