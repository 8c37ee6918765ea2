"""DEC's object module, as MACRO-11 and DEC's compilers make it, and the rule for its six-character names."""

import re
from collections.abc import Callable, Mapping

from lap.binary import Operator
from pdp11.named_tuples import NamedTuple
from pdp11.records import field, record

ABSOLUTE = ". abs."  # the name of the section that .ASECT selects
NAME_LENGTH = 6


def global_name(link_name: str) -> str:
    """Map a link name to a global symbol: `_put-char` to `putcha`, and `lil-mul` to `l$mul`."""
    return re.sub(r"[^a-z0-9$.]", "", re.sub("^lil-", "l$", link_name.lower()))[:NAME_LENGTH]


class ProgramSection(NamedTuple):
    name: str
    size: int
    is_relocatable: bool = True
    is_overlaid: bool = False  # every module's part starts at the same address, as in a common block
    is_data: bool = False  # the next module's part may start at an odd address


class Location(NamedTuple):
    section: int | None  # its number in the module, or None for an absolute address
    offset: int = 0


class Global(NamedTuple):
    name: str


Term = int | Operator | Location | Global
LOW_LIMIT, HIGH_LIMIT = Global("<low>"), Global("<high>")  # the two words of .LIMIT


class Text(NamedTuple):
    location: Location
    content: bytes


class Patch(NamedTuple):
    """A byte or a word whose value the linker computes, from an expression in postfix."""

    location: Location
    size: int
    terms: tuple[Term, ...]


@record
class ObjectModule:
    name: str
    sections: list[ProgramSection] = field(default_factory=list)
    definitions: dict[str, Location] = field(default_factory=dict)
    references: list[str] = field(default_factory=list)
    weak_references: list[str] = field(default_factory=list)  # which are 0 if nothing defines them
    transfer: Location | None = None
    stores: list[Text | Patch] = field(default_factory=list)  # a later one replaces an earlier one


@record(frozen=True)
class ObjectFile:
    name: str
    modules: tuple[ObjectModule, ...]


@record(frozen=True)
class ObjectLibrary:
    """An RT-11 object library. Its directory gives, for each global, the offset of a module to `load`."""

    name: str
    directory: Mapping[str, int]
    load: Callable[[int], ObjectModule]
