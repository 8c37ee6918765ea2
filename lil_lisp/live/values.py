"""Marshal values between Python and the machine's memory, by their Lisp LIL types."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, Protocol, TypeVar

import hy
from hy.models import Keyword

from lap.syntax.printer import one_line
from lil_lisp.lisp.front import types
from lil_lisp.lisp.front.types import (
    BOOLE,
    STRING,
    Array,
    Bits,
    Enumeration,
    Range,
    Structure,
    Type,
    storage_of,
)
from pdp11.records import field, record
from pdp11.words import bytes_for, number_in

T = TypeVar("T")


class ModuleMemory(Protocol):
    """What marshalling needs of a module: its memory, and the addresses of its functions."""

    def read(self, address: int, size: int) -> bytes: ...

    def write(self, address: int, content: bytes) -> None: ...

    def function_at(self, address: int) -> object: ...

    def address_of(self, function: object, type: Type) -> int: ...


@record(frozen=True)
class Pointer:
    """A pointer that a module has given. `value` is what it points to now."""

    address: int
    _type: types.Pointer = field(compare=False)
    _memory: ModuleMemory = field(compare=False)

    @property
    def value(self) -> Any:
        return fetch(self._memory, self._type.target, self.address)

    def __repr__(self) -> str:
        return f"<{one_line(self._type.form)} {self.address:#o}>"


def fetch(memory: ModuleMemory, type: Type, address: int) -> Any:
    return decode(memory, type, memory.read(address, type.size))


def decode(memory: ModuleMemory, type: Type, content: bytes) -> Any:
    """Turn the bytes of a value of `type` into a Python value."""
    if isinstance(type, Structure):
        fields = type.layout().fields.items()
        return {
            name: decode(memory, x.type, content[x.offset : x.offset + x.type.size]) for name, x in fields
        }
    if isinstance(type, Array):
        row = type.row
        return [
            decode(memory, row, content[n * row.size : (n + 1) * row.size])
            for n in range(len(type.dimensions[0]))
        ]
    number = storage_of(type).wrap(number_in(content))
    if isinstance(type, Bits):
        return {name: x.extract(number) if x.width else bool(x.extract(number)) for name, x in type.ranges}
    if isinstance(type, Enumeration) and type.root == BOOLE:
        return bool(number)
    if isinstance(type, Enumeration) and number in range(len(type.root.literals)):
        return type.root.literals[number]
    if isinstance(type, Range):
        return number
    if number == 0:
        return None
    if type == STRING:
        return memory.read(number, 0o200000 - number).partition(b"\0")[0].decode("latin-1")
    return Pointer(number, type, memory) if isinstance(type, types.Pointer) else memory.function_at(number)


class Encoder:
    """Encodes Python values. `allocate` finds room for whatever a pointer is to point to."""

    def __init__(self, memory: ModuleMemory, allocate: Callable[[int], int]) -> None:
        self.memory, self.allocate = memory, allocate
        self.contents: list[tuple[int, bytes]] = []
        self._by_reference: dict[int, tuple[Any, Type, int]] = {}  # by `id`, as in `copy.deepcopy`'s memo

    def encode(self, value: Any, type: Type, what: str) -> bytes:
        """Encode a value as `type`, or raise a `TypeError` or `ValueError` that names `what`."""
        if isinstance(type, Structure):
            return self._structure(value, type, what)
        if isinstance(type, Array):
            return self._array(value, type, what)
        return bytes_for(self._scalar(value, type, what), type.size)

    def place(self, value: Any, type: Type, what: str, by_reference: bool) -> int:
        """Copy `value` into memory and return its address.

        A mutable value that is passed by reference is copied once, so that its aliases stay aliases.
        """
        if by_reference and id(value) in self._by_reference:
            return self._by_reference[id(value)][2]
        address = self.allocate(type.size)
        if by_reference and isinstance(value, list | dict | bytearray):
            self._by_reference[id(value)] = value, type, address
        self.contents.append((address, self.encode(value, type, what)))
        return address

    def read_back(self) -> None:
        """Update the lists, dicts and bytearrays that were passed by reference (copy-out)."""
        originals = {address: value for value, _, address in self._by_reference.values()}

        def updated(old: Any, new: Any) -> Any:
            if isinstance(new, Pointer):  # to a copy that is about to vanish, so give what it was made from
                return originals.get(new.address, new)
            if isinstance(old, dict) and isinstance(new, dict):
                keys = {_name(key): key for key in old}
                old.update({keys.get(_name(x), x): updated(old.get(keys.get(_name(x))), new[x]) for x in new})
            elif isinstance(old, list) and isinstance(new, list):
                old[:] = map(updated, old, new)
            else:
                return new
            return old

        for value, type, address in self._by_reference.values():
            if isinstance(value, bytearray):
                value[:] = self.memory.read(address, len(value))
            else:
                updated(value, fetch(self.memory, type, address))

    def _scalar(self, value: Any, type: Type, what: str) -> int:
        if isinstance(type, Enumeration):
            return _ordinal(value, type, what)
        if isinstance(type, Bits):
            return self._bits(value, type, what)
        if isinstance(type, Range):
            if isinstance(value, bool) or not hasattr(value, "__index__"):
                raise _type_error(value, type, what, "an integer")
            if not type.low <= (number := operator.index(value)) <= type.high:
                raise ValueError(
                    f"{what} is {type}, from {type.low} to {type.high}, so it cannot be {number}"
                )
            return number
        if value is None:
            return 0
        if not isinstance(type, types.Pointer):
            return self.memory.address_of(value, type)
        if isinstance(value, Pointer) and value._memory is self.memory and str(value._type) == str(type):
            return value.address
        target = type.target
        if isinstance(value, str | bytes | bytearray) and target.size == 1:
            target = Array(target, (range(len(value) + 1),))
        elif isinstance(value, list | tuple) and not isinstance(target, Array):
            target = Array(target, (range(len(value)),))
        elif not isinstance(value, list | tuple | dict | str | bytes):
            raise _type_error(
                value, type, what, "a string" if type == STRING else "a list, a dict, a pointer or None"
            )
        return self.place(value, target, what, by_reference=True)

    def _array(self, value: Any, type: Array, what: str) -> bytes:
        row, length = type.row, len(type.dimensions[0])
        if isinstance(value, str | bytes | bytearray) and row in (types.BYTE, types.UBYTE):
            if isinstance(value, str) and not all(ord(each) < 256 for each in value):
                raise ValueError(f"{what} holds bytes, so it cannot be {value!r}")
            if len(value) > length:
                raise ValueError(f"{what} holds {length} bytes, but is given {len(value)}")
            return bytes(value.encode("latin-1") if isinstance(value, str) else value).ljust(length, b"\0")
        if not isinstance(value, Sequence) or isinstance(value, str | bytes):
            raise _type_error(value, type, what, "a list")
        if len(value) != length:
            raise ValueError(f"{what} is {type}, so it takes {length} elements, not {len(value)}")
        return b"".join(self.encode(each, row, f"element {n} of {what}") for n, each in enumerate(value))

    def _structure(self, value: Any, type: Structure, what: str) -> bytes:
        if not isinstance(value, Mapping):
            raise _type_error(value, type, what, "a dict")
        content, given = bytearray(type.size), _fields_given(value, type.layout().fields, type, what)
        for found, each, title in sorted(given, key=lambda x: x[0].type.size):  # a union's widest field wins
            content[found.offset : found.offset + found.type.size] = self.encode(each, found.type, title)
        return bytes(content)

    def _bits(self, value: Any, type: Bits, what: str) -> int:
        if not isinstance(value, Mapping):
            if not hasattr(value, "__index__"):
                raise _type_error(value, type, what, "a dict or an integer")
            return self._scalar(value, type.storage, what)
        number = 0
        for bits, each, title in _fields_given(value, type.fields, type, what):
            values = types.Subrange(0, bits.largest) if bits.width else BOOLE
            number = bits.deposit(number, self._scalar(each, values, title))
        return number


def _fields_given(
    value: Mapping[Any, Any], fields: Mapping[str, T], type: Type, what: str
) -> Iterator[tuple[T, Any, str]]:
    """Match a dict's keys to `fields`. Yield each field with its value, and its title for a message."""
    by_name = {_name(name): each for name, each in fields.items()}
    for key, each in value.items():
        if _name(key) not in by_name:
            raise ValueError(f"{what} is {type}, which has no field {key!r}: it has {', '.join(fields)}")
        yield by_name[_name(key)], each, f"the field {key!r} of {what}"


def _name(key: object) -> str:
    """Normalise the name of a field or a literal, so that `a-b`, `a_b` and `:a-b` are the same."""
    text = (key.name if isinstance(key, Keyword) else str(key)).lower()
    return hy.mangle(text) if text.strip(".") else text


def _ordinal(value: Any, type: Enumeration, what: str) -> int:
    if type.root == BOOLE:
        if not isinstance(value, bool):
            raise _type_error(value, type, what, "True or False")
        return value
    if not isinstance(value, str | Keyword):
        raise _type_error(value, type, what, "a literal's name")
    names = [_name(each) for each in type.literals]
    if _name(value) not in names:
        raise ValueError(f"{what} is {type}, so it is one of {', '.join(type.literals)}, not {value!r}")
    return type.low + names.index(_name(value))


def _type_error(value: object, type: Type, what: str, wanted: str) -> TypeError:
    return TypeError(f"{what} is {type}, so it takes {wanted}, not {value!r}")
