"""`typing.NamedTuple`, without the code that it compiles for each class as its module is imported."""

from collections import namedtuple
from collections.abc import Callable, Iterable
from itertools import count
from typing import TYPE_CHECKING, Any, ClassVar, Self

_MOST_FIELDS = 16
_COLD_INSTANCES = 1000  # after which the time to compile a faster constructor is repaid
# The descriptors of a named tuple's fields work on any tuple, and are faster than a property.
_Any = namedtuple("_Any", [f"item{n}" for n in range(_MOST_FIELDS)])  # type: ignore[misc]
_GETTERS = [getattr(_Any, f"item{n}") for n in range(_MOST_FIELDS)]


class _Tuple(tuple[Any, ...]):
    __slots__ = ()
    _fields: ClassVar[tuple[str, ...]]

    @classmethod
    def _make(cls, values: Iterable[Any]) -> Self:
        return cls(*values)

    def _asdict(self) -> dict[str, object]:
        return dict(zip(self._fields, self, strict=True))

    def _replace(self, /, **changes: object) -> Self:
        changed = tuple.__new__(type(self), map(changes.pop, self._fields, self))
        if changes:
            raise ValueError(f"{type(self).__name__} has no field {next(iter(changes))!r}")
        return changed

    __replace__ = _replace

    def __getnewargs__(self) -> tuple[object, ...]:
        return tuple(self)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(map('{}={!r}'.format, self._fields, self))})"


def _constructor(name: str, fields: tuple[str, ...], defaults: tuple[object, ...]) -> Callable[..., object]:
    """Make `__new__`. It gives way to a real named tuple's for keywords, for mistakes, or once it is hot."""
    paddings = {len(fields) - n: defaults[len(defaults) - n :] for n in range(len(defaults) + 1)}
    uses = count()

    def construct(kind: Any, /, *values: object, **keywords: object) -> object:
        if keywords or len(values) not in paddings or next(uses) > _COLD_INSTANCES:
            real: Any = namedtuple(name, fields, defaults=defaults)  # type: ignore[misc]
            kind.__new__ = staticmethod(real.__new__)
            return kind(*values, **keywords)
        return tuple.__new__(kind, values + paddings[len(values)])

    return construct


class _Maker(type):
    """Turns each class that derives from `NamedTuple` into a plain subclass of `tuple`."""

    def __new__(cls, name: str, bases: tuple[type, ...], body: dict[str, Any]) -> Any:
        if not bases:
            return super().__new__(cls, name, bases, body)
        kind: Any = type(name, (_Tuple,), body | {"__slots__": ()})
        fields = tuple(kind.__annotations__)
        kind._fields = kind.__match_args__ = fields  # type: ignore[misc]
        kind._field_defaults = defaults = {each: body[each] for each in fields if each in body}
        kind.__new__ = staticmethod(_constructor(name, fields, tuple(defaults.values())))
        for number, each in enumerate(fields):
            setattr(kind, each, _GETTERS[number])
        return kind


if TYPE_CHECKING:
    from typing import NamedTuple as NamedTuple
else:

    class NamedTuple(metaclass=_Maker):
        pass
