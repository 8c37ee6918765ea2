"""Hash all that a piece of the compiler's work depends on, and serialise its result against that.

The inputs are walked field by field, so a field that is added to a tree or a graph counts at once, and
a value of an unknown kind makes the work uncacheable. Positions are numbered, not spelled out. A result
refers by number to them and to the other objects of the inputs, so it holds for any program with the same
fingerprint, and takes that program's positions when it is loaded.
"""

import pickle
import re
from collections.abc import Callable, Iterable
from enum import Enum
from functools import cache
from io import BytesIO
from itertools import repeat
from types import FunctionType, NoneType
from typing import Any, NoReturn

from hy.models import Keyword, Object, Sequence, String

from lap.syntax.forms import GENSYM, Form, is_none, position_of
from lap.syntax.positions import NOWHERE, Position, Source
from lil_lisp.build_cache import digest
from lil_lisp.lisp.flow.aliasing import INDEXED, INDIRECT
from lil_lisp.lisp.flow.graph import ARGUMENTS, LOCALS, SLOTS, Graph, Temp
from lil_lisp.lisp.front.lazy import Lazy
from lil_lisp.lisp.front.namespaces import DefinedName
from lil_lisp.lisp.front.tree import Function, Global, Variable
from pdp11.records import fields, is_record

_PLAIN = frozenset({NoneType, bool, int, float, str, bytes, range, Temp})  # which `repr` tells apart
_CONSTANTS = [LOCALS, ARGUMENTS, SLOTS, INDEXED, INDIRECT, NOWHERE]  # any result may refer to these
# A graph's own cache, and what is only for the debugger.
_NOT_INPUTS: dict[type, tuple[str, ...]] = {Graph: ("analyses", "homes", "from_entry", "tracker")}
_GENSYM_NUMBER = re.compile(rf"({GENSYM}_.*)_\d+")  # which `Names` keeps out of the labels


class Uncacheable(Exception):
    """The work depends on something that a fingerprint cannot capture."""


class Fingerprint:
    """The key for some inputs. Without `bodies`, it has only whether each function has a body."""

    def __init__(self, inputs: Iterable[object], bodies: bool) -> None:
        self._bodies = bodies
        self._objects: list[Any] = []
        self._numbers: dict[object, int] = {}  # by `_identity`
        self._places: dict[object, int] = {}  # numbers for positions that compare equal
        self._unresolved: list[Lazy[object]] = []
        texts, described = [], 0
        for each in _CONSTANTS, *inputs:
            texts.append(self._text(each))
            while described < len(self._objects):  # breadth first, since a tree may be very deep
                texts.append(self._contents(self._objects[described]))
                described += 1
        self.key = digest("\n".join(texts).encode())

    @property
    def size(self) -> int:
        """How many objects the inputs have, which is a rough measure of the work."""
        return len(self._objects)

    def dump(self, result: object) -> bytes:
        if any(each.started for each in self._unresolved):
            raise Uncacheable("the work has resolved a definition that the key lacks")
        pickler = _Pickler(stream := BytesIO(), pickle.HIGHEST_PROTOCOL)
        pickler.numbers = self._numbers
        pickler.dump(result)
        return stream.getvalue()

    def load(self, content: bytes) -> Any:
        unpickler = _Unpickler(BytesIO(content))
        unpickler.objects = self._objects
        return unpickler.load()

    def _text(self, value: Any) -> str:
        return _DESCRIBERS[type(value)](self, value)

    def _items(self, values: Iterable[Any]) -> str:
        return ",".join([repr(x) if type(x) in _PLAIN else _DESCRIBERS[type(x)](self, x) for x in values])

    def _reference(self, value: object) -> str:
        number = self._numbers.setdefault(_identity(value), len(self._objects))
        if number == len(self._objects):
            self._objects.append(value)
        return f"#{number}"

    def _contents(self, value: Any) -> str:
        kind: type = type(value)
        if kind is Position:
            if value.debug_info:
                raise Uncacheable("it has debug info")
            place = value.source.name, value.line, value.column, value.call
            return f"@{self._places.setdefault(place, len(self._places))},{value.line > 0}"
        names = _field_names(kind)
        values = [*map(getattr, repeat(value), names)]
        if kind in (Variable, Global, Function) and GENSYM in value.name:
            values[names.index("name")] = _GENSYM_NUMBER.sub(r"\1", value.name)
        if kind is Function and not self._bodies:
            values[names.index("body")] = value.body is not None
        return f"{kind.__module__}.{kind.__name__}({self._items(values)})"

    def _sequence(self, values: Iterable[object]) -> str:
        return f"{type(values).__name__}({self._items(values)})"

    def _set(self, values: Iterable[object]) -> str:
        return f"{{{','.join(sorted(map(self._text, values)))}}}"

    def _dict(self, values: dict[object, object]) -> str:
        return f"{{{self._items(values)}:{self._items(values.values())}}}"

    def _form(self, form: Form) -> str:
        position = position_of(form)
        if isinstance(form, Sequence):
            text = self._items(form)
        elif isinstance(form, String) and not form.isascii():  # whose bytes depend on how it was written
            text = repr((str(form), position.source.charset, position.source.text, position.line))
        else:
            text = repr(form) if not isinstance(form, Keyword) else repr(form.name)
        where = self._reference(position) if hasattr(form, "position") else ""
        return f"{type(form).__name__}({text}){where}{'?' * is_none(form)}"

    def _lazy(self, lazy: Lazy[object]) -> str:
        """Describe a structure's layout, without working it out: that might run macros, or never end."""
        if not lazy.result:
            self._unresolved.append(lazy)
        return self._sequence(lazy.result)

    def _function(self, function: FunctionType) -> str:
        if function.__closure__ or "<" in function.__qualname__:
            raise Uncacheable("a closure may hold anything")
        return f"{function.__module__}.{function.__qualname__}"


def _identity(value: Any) -> object:
    if type(value) is Position:
        return id(value.source), value.line, value.column, value.call
    return id(value)


@cache
def _field_names(kind: type) -> list[str]:
    return [each.name for each in fields(kind) if each.name not in _NOT_INPUTS.get(kind, ())]


def _describer(kind: type) -> Callable[[Fingerprint, Any], str]:
    if kind in _PLAIN or issubclass(kind, Enum):
        return lambda _, value: repr(value)
    if kind is Position or (is_record(kind) and kind is not Source):
        return Fingerprint._reference
    describers: list[tuple[Any, Callable[[Fingerprint, Any], str]]] = [
        (Object, Fingerprint._form),
        (DefinedName, lambda _, name: repr(name)),
        (list | tuple, Fingerprint._sequence),
        (set | frozenset, Fingerprint._set),
        (dict, Fingerprint._dict),
        (Lazy, Fingerprint._lazy),
        (FunctionType, Fingerprint._function),
    ]
    for base, describer in describers:
        if issubclass(kind, base):
            return describer
    raise Uncacheable(f"there is no describing a {kind.__name__}")


class _Describers(dict[type, Callable[[Fingerprint, Any], str]]):
    def __missing__(self, kind: type) -> Callable[[Fingerprint, Any], str]:
        return self.setdefault(kind, _describer(kind))


_DESCRIBERS = _Describers()

# A copy of one of these would be stale, or would not be the same thing.
_NEVER_COPIED = frozenset({Position, Source, Function, Global})


def _input_numbered(number: int) -> NoReturn:
    """Stands in a pickle for the function that fetches one of the inputs."""
    raise NotImplementedError


class _Pickler(pickle.Pickler):
    numbers: dict[object, int]

    def reducer_override(self, value: Any) -> Any:
        """Refer to the inputs by number. Unlike `persistent_id`, this is not asked about built-in types."""
        if (number := self.numbers.get(_identity(value))) is not None:
            return _input_numbered, (number,)
        if type(value) in _NEVER_COPIED:
            raise Uncacheable(f"the result has a {type(value).__name__} that is not among the inputs")
        return NotImplemented


class _Unpickler(pickle.Unpickler):
    objects: list[Any]

    def find_class(self, module: str, name: str) -> Any:
        found = super().find_class(module, name)
        return self.objects.__getitem__ if found is _input_numbered else found
