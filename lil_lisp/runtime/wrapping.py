"""Route `exit`, `putchar` and `getchar` through the `streams` module, in a program that uses it.

The technique is that of `ld --wrap`. A stub from `hooks/` takes a routine's link name, and the routine itself
is renamed. So code in any language ends by flushing the streams, and other programs pay nothing.
"""

from collections.abc import Iterable
from functools import partial

from lap.binary import Binary
from lap.link.resolution import Library, Member
from lil_lisp import runtime
from pdp11.models import Model
from pdp11.records import replace

_TRIGGER = "_lil_end"  # which `streams` exports
_ENDINGS = {"_exit": "lil-real-exit", "lil-check-failed": "lil-real-check"}
_CONSOLE = {"_putchar": "lil-real-putchar", "_getchar": "lil-real-getchar"}


def wrapped(library: Library, binaries: Iterable[Binary], cpu: Model, is_buffered: bool) -> Library:
    """Wrap the library's routines if the binaries need that. `is_buffered` is said of standard output."""
    if not any(each.name == _TRIGGER and each.home for binary in binaries for each in binary.symbols):
        return library
    names = _ENDINGS | _CONSOLE if is_buffered else _ENDINGS
    stubs = [member for member in runtime.library("hooks", cpu) if member.names[0] in names]
    return [*stubs, *(_renamed(member, names) for member in library)]


def _renamed(member: Member, names: dict[str, str]) -> Member:
    if names.keys().isdisjoint(member.names):
        return member
    exports = tuple(names.get(name, name) for name in member.names)
    return replace(member, names=exports, load=partial(_load_renamed, member, names))


def _load_renamed(member: Member, names: dict[str, str]) -> Binary:
    binary = member.load()
    symbols = (replace(x, name=names.get(x.name, x.name)) if x.home else x for x in binary.symbols)
    return replace(binary, symbols=tuple(symbols))
