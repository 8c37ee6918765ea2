"""Symbol resolution: find each link name's definition, extracting library members for undefined ones."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence

from lap.binary import SIGNIFICANT, Binary, Symbol
from lap.syntax.diagnostics import error
from lap.syntax.log import Log
from pdp11.named_tuples import NamedTuple
from pdp11.records import record
from pdp11.words import even


@record(frozen=True, eq=False)
class Member:
    """One binary of a library, which is loaded only if the program needs it."""

    names: tuple[str, ...]
    load: Callable[[], Binary]
    has_short_names: bool = False
    data_names: tuple[str, ...] = ()  # those that can stand in for a common block


def member_of(binary: Binary) -> Member:
    defined = [each for each in binary.symbols if each.exported and each.home]
    data_names = tuple(each.name for each in defined if each.section != "text")
    return Member(tuple(each.name for each in defined), lambda: binary, binary.has_short_names, data_names)


Library = Sequence[Member]


class Definition(NamedTuple):
    unit: int
    symbol: Symbol


class _NameSet:
    """A set of link names, in which a short name matches a longer one that starts with it."""

    def __init__(self) -> None:
        self._by_prefix: defaultdict[str, dict[str, bool]] = defaultdict(dict)

    def add(self, name: str, is_short: bool) -> None:
        self._by_prefix[name[:SIGNIFICANT]].setdefault(name, is_short)

    def matches(self, name: str, is_short: bool) -> list[str]:
        alike = self._by_prefix.get(name[:SIGNIFICANT], {})
        return [name] if name in alike else [other for other in alike if is_short or alike[other]]


class Resolution:
    """The global symbol table, and the binaries of the program: its own first, then library members.

    A common block is defined by its largest declaration.
    """

    def __init__(self, binaries: Iterable[Binary], libraries: Sequence[Library], log: Log) -> None:
        self.units: list[Binary] = []
        self.definitions: dict[str, Definition] = {}
        self._defined = _NameSet()
        self._referenced = _NameSet()
        self._users: dict[str, Binary] = {}  # the first to refer to each name
        self._log = log
        for binary in binaries:
            self._add(binary)
        self.own_count = len(self.units)
        self._search_libraries(libraries)

    def find(self, name: str, user: Binary) -> Definition | None:
        """Return the definition that `user` means by a name, or None if it is undefined or ambiguous."""
        matches = self._defined.matches(name, user.has_short_names)
        return self.definitions[matches[0]] if len(matches) == 1 else None

    def candidates(self, name: str, user: Binary) -> list[str]:
        return self._defined.matches(name, user.has_short_names)

    @property
    def commons(self) -> list[Symbol]:
        return [symbol for _, symbol in self.definitions.values() if symbol.section == "common"]

    @property
    def total_size(self) -> int:
        """The bytes that the linker has to place, common blocks included."""
        return sum(unit.total_size for unit in self.units) + sum(even(each.value) for each in self.commons)

    def _add(self, binary: Binary) -> None:
        self.units.append(binary)
        for symbol in binary.symbols:
            if not symbol.home:
                self._referenced.add(symbol.name, binary.has_short_names)
                self._users.setdefault(symbol.name, binary)
            if symbol.exported and symbol.section != "external":
                self._define(Definition(len(self.units) - 1, symbol), binary)

    def _define(self, new: Definition, binary: Binary) -> None:
        old = self.find(new.symbol.name, binary)
        if old is None:
            self.definitions[new.symbol.name] = new
            self._defined.add(new.symbol.name, binary.has_short_names)
        elif old.symbol.section == "common":
            if new.symbol.section != "common" or new.symbol.value > old.symbol.value:
                self.definitions[self.candidates(new.symbol.name, binary)[0]] = new
        elif new.symbol.section != "common":
            message = (
                f"`{new.symbol.name}` is defined twice: in {self.units[old.unit].name} and in {binary.name}"
            )
            notes = [f"`{old.symbol.name}` was first defined at {old.symbol.position}"]
            self._log.record(error(new.symbol.position, message, notes=notes))

    def _search_libraries(self, libraries: Sequence[Library]) -> None:
        """Extract members until no more are needed.

        They are tried in order, as by Unix's `ld`, whose libraries rely on that. Unlike `ld`, we then rescan.
        """
        untried = [list(library) for library in libraries]
        number = 0
        while number < len(untried):
            count = len(self.units)
            untried[number] = [member for member in untried[number] if not self._extract_if_needed(member)]
            number = 0 if len(self.units) > count else number + 1

    def _extract_if_needed(self, member: Member) -> bool:
        for name in member.names:
            for referenced in self._referenced.matches(name, member.has_short_names):
                found = self.find(referenced, self._users[referenced])
                if found is None or (not found.symbol.home and name in member.data_names):
                    self._add(member.load())
                    return True
        return False
