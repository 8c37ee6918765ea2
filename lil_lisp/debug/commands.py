"""How a debugger command is declared, and the state that commands share."""

from collections.abc import Callable, Iterable

from lil_lisp.debug.errors import CommandError
from lil_lisp.debug.expressions import address_of, parse
from lil_lisp.debug.session import Session
from lil_lisp.debug.source_map import Location
from lil_lisp.debug.values import Value
from pdp11.named_tuples import NamedTuple
from pdp11.records import field, record

Output = Iterable[str]


@record
class Debugger:
    """A session, with the state that the command line keeps between commands."""

    session: Session
    last_heading: object = None  # the frame and the function that the user was last told of
    next_to_list: Location | None = None  # the line from which `list` goes on
    displays: list[str] = field(default_factory=list)
    has_quit: bool = False

    def evaluate(self, text: str, radix: int = 10) -> Value:
        view = self.session.view()
        return parse(text, view, radix)(view)

    def address(self, text: str) -> int:
        return address_of(self.evaluate(text, radix=8), self.session.view())

    def location(self, text: str) -> Location | None:
        """Parse `12` or `sort.lil:12` as a source line. Return None for anything else."""
        source_map = self.session.source_map
        file, _, line = text.rpartition(":")
        if not (line.isascii() and line.isdigit() and len(line) < 10):
            return None
        if file:
            return Location(source_map.source_named(file), int(line))
        if not (here := self.current_location()):
            raise CommandError("the program has no source lines", f"an address is written *{line}")
        return Location(here.source, int(line))

    def current_location(self) -> Location | None:
        """Return the selected frame's line, or its nearest caller's. Before the start, it is `main`'s."""
        session, locations = self.session, self.session.source_map.locations
        mains = [each.value for each in session.source_map.symbols_named("main")]
        addresses = [*(frame.source_pc for frame in session.frames()[session.selected :]), *mains, *locations]
        return next((locations[each] for each in addresses if each in locations), None)


class Command(NamedTuple):
    names: list[str]
    usage: str
    summary: str
    execute: Callable[[Debugger, str], Output]


def command(names: str, usage: str, summary: str) -> Callable[[Callable[[Debugger, str], Output]], Command]:
    """Declare a command. The first of `names` is its main name. With no `usage`, it takes no argument."""
    return lambda execute: Command(names.split(), usage, summary, execute)


def parse_count(text: str, default: int = 1) -> int:
    if text and not (text.isascii() and text.isdigit() and len(text) < 16):
        raise CommandError(f"expected a number, but found `{text}`")
    return int(text) if text else default
