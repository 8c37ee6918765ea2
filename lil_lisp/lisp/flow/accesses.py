"""Describe what a load or a store accesses, in the source's terms."""

from lil_lisp.lisp.front.tree import Component
from lil_lisp.lisp.front.types import Structure, Type
from pdp11.named_tuples import NamedTuple


class MemoryAccess(NamedTuple):
    """An access path: a variable, or the type that a pointer leads to, and the fields and elements within it.
    Each word of a long or of a block copy carries the access of the whole place.
    """

    type: Type
    root: Type
    variable: str = ""  # the name of the root, unless it is reached through a pointer
    path: str = ""  # such as `[].tail`
    greatest: int | None = None  # of an enumeration that is known to hold one of its literals

    @property
    def is_named(self) -> bool:
        return bool(self.variable)

    def within(self, component: Component) -> "MemoryAccess":
        """Extend the path by a field or an element."""
        return self._replace(type=component.type, path=self.path + _selector(component))

    def __str__(self) -> str:
        return (self.variable or "@" + str(self.root).strip("`")) + self.path


def _selector(component: Component) -> str:
    """Of a union's members with the same offset and type, the first stands for all."""
    if isinstance(component.whole.type, Structure) and not component.indices:
        for name, field in component.whole.type.layout().fields.items():
            if field.offset == component.offset and field.type == component.type:
                return f".{name}"
    return "[]"
