"""What a file of several binaries holds, once it has been read."""

from lap.binary import Binary, Symbol
from pdp11.records import record


@record(frozen=True)
class Archive:
    members: tuple[Binary, ...]


@record(frozen=True)
class ControlCards:
    entry: Symbol | None = None
    top: int | None = None  # the first address above the program
    is_block: bool = False


@record(frozen=True)
class Deck:
    """A file of object modules and control cards. Each module is a binary of one control section."""

    name: str
    modules: tuple[Binary, ...]
    cards: tuple[ControlCards, ...] = ()  # one for each card
