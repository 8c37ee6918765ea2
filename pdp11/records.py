"""Records: dataclasses that cost almost nothing to define.

`@dataclass` compiles up to six methods for each class as its module is imported, which would be a third of
the time of a small build. `@record` takes the same options and makes the same class, but compiles a method
only when that is worth while. `dataclasses.replace`, `asdict` and the rest work on records too.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, partial
from reprlib import recursive_repr
from types import MemberDescriptorType
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar, dataclass_transform, get_origin, overload

T = TypeVar("T")

_MISSING: Any = object()
_COLD_INSTANCES = 24  # which can be made, field by field, in the time that it takes to compile `__init__`


class Field:
    """A field of a record, with the options of `dataclasses.field`."""

    name: str
    type: object

    def __init__(
        self,
        *,
        default: object = _MISSING,
        default_factory: Callable[[], object] = _MISSING,
        init: bool = True,
        repr: bool = True,
        hash: bool = True,
        compare: bool = True,
        kw_only: bool = False,
    ) -> None:
        self.default, self.default_factory, self.kw_only = default, default_factory, kw_only
        self.init, self.repr, self.hash, self.compare = init, repr, hash and compare, compare


def fields(kind: type) -> tuple[Field, ...]:
    """Return the fields of a record class, or of a dataclass that a user has derived from one."""
    for base in kind.__mro__:
        if "_record_fields" in vars(base):
            return vars(base)["_record_fields"]
        if "__dataclass_fields__" in vars(base):
            import dataclasses

            return dataclasses.fields(base)  # type: ignore[return-value]
    return ()


def is_record(kind: type) -> bool:
    return hasattr(kind, "_record_fields")


@cache
def _parameters(kind: type) -> list[str]:
    return [each.name for each in fields(kind) if each.init]


def _replace(original: T, /, **changes: object) -> T:
    """Copy a record, with new values for some of its fields."""
    kind: type = type(original)
    for name in _parameters(kind):
        if name not in changes:
            changes[name] = getattr(original, name)
    return kind(**changes)


if TYPE_CHECKING:  # mypy checks the arguments of these two against the class
    from dataclasses import field as field
    from dataclasses import replace as replace
else:
    field, replace = Field, _replace


@overload
def record(kind: type[T], /) -> type[T]: ...
@overload
def record(
    *, frozen: bool = False, eq: bool = True, kw_only: bool = False, slots: bool = False
) -> Callable[[type[T]], type[T]]: ...
@dataclass_transform(field_specifiers=(field,))
def record(kind: type[T] | None = None, /, **options: bool) -> Any:
    """Give a class the methods that `@dataclass` would."""
    return _define(kind, **options) if kind else partial(_define, **options)


def _define(
    kind: type, /, frozen: bool = False, eq: bool = True, kw_only: bool = False, slots: bool = False
) -> type:
    found = {x.name: x for base in kind.__mro__[:0:-1] for x in vars(base).get("_record_fields", ())}
    for name, annotation in kind.__annotations__.items():
        if not _is_class_variable(annotation):
            found[name] = _take_field(kind, name, annotation, kw_only)
    kind = _with_slots(kind, list(found)) if slots else kind
    added: dict[str, object] = {
        "_record_fields": tuple(found.values()),
        "__match_args__": tuple(x.name for x in found.values() if x.init and not x.kw_only),
        "__init__": _ColdInit(kind, tuple(found.values()), frozen),
        "__repr__": _repr,
        "__replace__": _replace,
    }
    for name in "__dataclass_fields__", "__dataclass_params__":
        added[name] = _OnFirstUse(kind, name, partial(_from_dataclass, kind, name, frozen, eq))
    if eq:
        added["__eq__"] = _OnFirstUse(kind, "__eq__", partial(_make_eq, kind))
    if eq and not vars(kind).get("__hash__"):
        hashing = _OnFirstUse(kind, "__hash__", partial(_make_hash, kind))
        kind.__hash__ = hashing if frozen else None  # type: ignore[assignment]
    if frozen:
        added["__setattr__"], added["__delattr__"] = _set_unless_frozen, _delete_unless_frozen
    if frozen and slots:
        added["__setstate__"] = _restore_slots
    for name in added.keys() - vars(kind).keys():
        setattr(kind, name, added[name])
    return kind


def _is_class_variable(annotation: object) -> bool:
    if isinstance(annotation, str):
        return annotation.startswith("ClassVar")
    return type(annotation) is not type and get_origin(annotation) is ClassVar


def _take_field(kind: type, name: str, annotation: object, kw_only: bool) -> Field:
    """Make a field of a class's attribute, and leave only the field's default in the class."""
    given = getattr(kind, name, _MISSING)
    if not isinstance(given, Field):
        given = Field() if isinstance(given, MemberDescriptorType) else Field(default=given)
    elif given.default is _MISSING:
        delattr(kind, name)
    else:
        setattr(kind, name, given.default)
    given.name, given.type, given.kw_only = name, annotation, given.kw_only or kw_only
    return given


def _with_slots(kind: type, names: list[str]) -> type:
    """Make the class again, since slots cannot be added to one that exists."""
    inherited = {name for base in kind.__mro__[1:] for name in vars(base).get("__slots__", ())}
    body = {key: value for key, value in vars(kind).items() if key not in (*names, "__dict__", "__weakref__")}
    body |= {"__slots__": tuple(x for x in names if x not in inherited), "__qualname__": kind.__qualname__}
    return type(kind)(kind.__name__, kind.__bases__, body)


class _OnFirstUse:
    """Stands for an attribute of a class, and is replaced by it when it is first looked up."""

    def __init__(self, kind: type, name: str, make: Callable[[], Any]) -> None:
        self._kind, self._name, self._make = kind, name, make

    def __get__(self, instance: object, owner: type | None = None) -> object:
        made = self._make()
        setattr(self._kind, self._name, made)
        return made.__get__(instance, owner) if callable(made) else made


class _ColdInit(_OnFirstUse):
    """Stands for `__init__`, and does its work until the class has many instances, as most never do."""

    def __init__(self, kind: type, own: tuple[Field, ...], frozen: bool) -> None:
        super().__init__(kind, "__init__", partial(_make_init, kind, frozen))
        self._store: Callable[[object, str, object], None] = object.__setattr__ if frozen else setattr
        self._fields, self._uses = own, 0
        self._positional = [each.name for each in own if each.init and not each.kw_only]

    def __get__(self, instance: object, owner: type | None = None) -> object:
        self._uses += 1
        if self._uses > _COLD_INSTANCES or not isinstance(instance, self._kind):  # as when it is inspected
            return super().__get__(instance, owner)
        return partial(self._initialise, instance)

    def _initialise(self, instance: Any, /, *arguments: object, **keywords: object) -> None:
        kind, store = self._kind, self._store
        given = dict(zip(self._positional, arguments, strict=False), **keywords)
        is_valid = len(given) == len(arguments) + len(keywords)
        for each in self._fields:
            value = given.pop(each.name, each.default) if each.init else each.default
            if value is not _MISSING:
                store(instance, each.name, value)
            elif each.default_factory is not _MISSING:
                store(instance, each.name, each.default_factory())
            elif each.init:
                is_valid = False
        if given or not is_valid:
            self._make()(instance, *arguments, **keywords)  # which says what is wrong, in Python's own words
        elif hasattr(kind, "__post_init__"):
            instance.__post_init__()


def _compile(kind: type, name: str, parameters: str, body: list[str], **names: object) -> Any:
    exec(f"def {name}({parameters}):\n " + "\n ".join(body or ["pass"]), names)
    method: Any = names[name]
    method.__module__, method.__qualname__ = kind.__module__, f"{kind.__qualname__}.{name}"
    return method


def _make_init(kind: type, frozen: bool) -> object:
    names: dict[str, object] = {"_set": object.__setattr__, "_MISSING": _MISSING}
    positional, body = ["self"], []
    by_keyword: list[str] = []
    for each in fields(kind):
        name, default = each.name, f"_default_{each.name}"
        if each.default_factory is not _MISSING:
            names[default], parameter = each.default_factory, f"{name}=_MISSING"
            value = f"{default}() if {name} is _MISSING else {name}" if each.init else f"{default}()"
        elif each.default is not _MISSING:
            names[default], parameter = each.default, f"{name}={default}"
            value = name if each.init else default
        elif each.init:
            parameter = value = name
        else:
            continue
        if each.init:
            (by_keyword if each.kw_only else positional).append(parameter)
        body.append(f"_set(self, {name!r}, {value})" if frozen else f"self.{name} = {value}")
    if hasattr(kind, "__post_init__"):
        body.append("self.__post_init__()")
    parameters = ", ".join([*positional, "*", *by_keyword] if by_keyword else positional)
    method = _compile(kind, "__init__", parameters, body, **names)
    method.__annotations__ = {each.name: each.type for each in fields(kind) if each.init} | {"return": None}
    return method


def _make_eq(kind: type) -> object:
    ours, theirs = (
        "".join(f"{side}.{x.name}," for x in fields(kind) if x.compare) for side in ("self", "other")
    )
    body = f"return ({ours}) == ({theirs}) if other.__class__ is self.__class__ else NotImplemented"
    return _compile(kind, "__eq__", "self, other", [body])


def _make_hash(kind: type) -> object:
    values = "".join(f"self.{each.name}," for each in fields(kind) if each.hash)
    return _compile(kind, "__hash__", "self", [f"return hash(({values}))"])


@recursive_repr()
def _repr(self: object) -> str:
    values = (f"{each.name}={getattr(self, each.name)!r}" for each in fields(type(self)) if each.repr)
    return f"{type(self).__qualname__}({', '.join(values)})"


def _set_unless_frozen(self: object, name: str, value: object) -> None:
    _check_not_frozen(type(self), name, "assign to")
    object.__setattr__(self, name, value)


def _delete_unless_frozen(self: object, name: str) -> None:
    _check_not_frozen(type(self), name, "delete")
    object.__delattr__(self, name)


def _check_not_frozen(kind: type, name: str, verb: str) -> None:
    """Refuse to change a frozen record. An ordinary subclass may still have attributes of its own."""
    if "_record_fields" in vars(kind) or any(each.name == name for each in fields(kind)):
        from dataclasses import FrozenInstanceError

        raise FrozenInstanceError(f"cannot {verb} field {name!r}")


def _restore_slots(self: object, state: tuple[None, dict[str, object]]) -> None:
    for name, value in state[1].items():
        object.__setattr__(self, name, value)


def _from_dataclass(kind: type, attribute: str, frozen: bool, eq: bool) -> object:
    """Fetch an attribute by which `dataclasses` knows its classes, from a real one with the same fields."""
    import dataclasses

    twins = []
    for each in fields(kind):
        options = {
            x: value for x, value in vars(each).items() if x not in ("name", "type") and value is not _MISSING
        }
        twins.append((each.name, each.type, dataclasses.field(**options)))
    return getattr(dataclasses.make_dataclass(kind.__name__, twins, frozen=frozen, eq=eq), attribute)
