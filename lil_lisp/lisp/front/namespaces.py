"""The names that one module sees: its own, then those that its used modules provide, then the library's."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import TypeVar

from lap.syntax.diagnostics import CompileError, error
from lap.syntax.forms import Form, head_of, name_of, position_of
from lap.syntax.macros import Macro
from lap.syntax.positions import NOWHERE, Position
from lil_lisp.lisp.front.constants import truth
from lil_lisp.lisp.front.lazy import Lazy
from lil_lisp.lisp.front.shapes import is_list
from lil_lisp.lisp.front.tree import Constant, Function, Node
from lil_lisp.lisp.front.types import Enumeration, Structure, Type
from pdp11.records import field, record

T = TypeVar("T")
Value = Callable[[], Node]


@record(eq=False)
class Provisions:
    """What a module shows its users."""

    module: str
    types: dict[str, Lazy[Type]] = field(default_factory=dict)
    functions: dict[str, list[Lazy[Function]]] = field(default_factory=dict)
    values: dict[str, Value] = field(default_factory=dict)
    macros: dict[str, Macro] = field(default_factory=dict)
    field_names: set[str] = field(default_factory=set)
    structures: set[Structure] = field(default_factory=set)  # those whose fields may be selected


class DefinedName(str):
    """A type's name, which means that type even when `type-of` hands it to a macro in another module."""

    home: Namespace


class Namespace:
    """A module's symbol tables. Types, fields, functions and values have separate name spaces."""

    def __init__(self, name: str, standard: Provisions) -> None:
        self.name, self.standard = name, standard
        self.used: list[Provisions] = []
        self.types: dict[str, Lazy[Type]] = {}
        self.field_names: set[str] = set()  # with those that are provided to it
        self.functions: dict[str, list[Lazy[Function]]] = {}
        self.values: dict[str, Value] = {"false": lambda: truth(False), "true": lambda: truth(True)}
        # The constants given by -D. Each stays here until the module's own `defmanifest` gives it a type.
        self.overrides: dict[str, Form] = {}
        self._forward_literals: set[str] = set()
        self._enumerations: set[Enumeration] = set()

    # Looking up.

    def has_value(self, name: str) -> bool:
        return name in self.values or any(name in each.values for each in self.used)

    def has_type(self, name: str) -> bool:
        return name in self.types or any(name in each.types for each in self.used)

    def has_function(self, name: str) -> bool:
        """Tell whether the module defines or uses a function, leaving the standard library aside."""
        return name in self.functions or any(name in each.functions for each in self.used)

    def has_function_or_field(self, name: str) -> bool:
        return self.has_function(name) or name in self.field_names

    def value_named(self, name: str, position: Position = NOWHERE) -> Value | None:
        own = self.values.get(name)
        if own and name not in self.overrides:
            return own
        return _only(name, position, {x.values[name]: x for x in self.used if name in x.values}) or own

    def type_named(self, name: str, position: Position = NOWHERE) -> Lazy[Type] | None:
        if name in self.types:
            return self.types[name]
        return _only(name, position, {each.types[name]: each for each in self.used if name in each.types})

    def functions_named(self, name: str) -> list[Lazy[Function]]:
        """List a name's overloads. One hides another that has the same parameter types and is further off."""
        used = dict.fromkeys(function for each in self.used for function in each.functions.get(name, []))
        return overloaded(self.functions.get(name, []), used, self.standard.functions.get(name, []))

    def sees_fields(self, structure: Structure) -> bool:
        """Tell whether a structure's fields may be named here. Those of a private type may not."""
        home = getattr(structure.form, "home", self)
        return home is self or any(structure in each.structures for each in self.used)

    def own_functions(self) -> list[Function]:
        """List the module's functions that were declared without error."""
        return [each.result[0] for overloads in self.functions.values() for each in overloads if each.result]

    # The names in sight, for suggestions and completion.

    @property
    def value_names(self) -> list[str]:
        return [*self.values, *(name for each in self.used for name in each.values)]

    @property
    def type_names(self) -> list[str]:
        return [*self.types, *(name for each in self.used for name in each.types)]

    @property
    def function_names(self) -> list[str]:
        return [*self.functions, *(name for each in (*self.used, self.standard) for name in each.functions)]

    # Defining.

    def defined_name(self, name: str) -> DefinedName:
        made = DefinedName(name)
        made.home = self
        return made

    def define_value(self, word: Form, value: Value) -> None:
        if self.name and self.overrides.pop(word.lower(), None) is not None:
            del self.values[word.lower()]  # the -D was meant for another file
        if word.lower() in self.values:
            raise error(position_of(word), f"`{word}` is already defined")
        self.values[word.lower()] = value

    def define_literals(self, type: Enumeration, words: list[Form]) -> None:
        """Define an enumeration's literals, replacing their forward declarations."""
        if type in self._enumerations:
            return
        self._enumerations.add(type)
        for ordinal, word in enumerate(words):
            if word.lower() in self._forward_literals:
                self._forward_literals.remove(word.lower())
                del self.values[word.lower()]
            self.define_value(word, lambda ordinal=ordinal: Constant(type, ordinal))  # type: ignore[misc]

    def forward_declare_literals(self, form: Form, resolve: Callable[[], object]) -> None:
        """Forward-declare the literals of any enumeration in `form`. Using one calls `resolve`."""
        if not is_list(form):
            return
        for item in list(form)[1:] if head_of(form) == "enumeration" else []:
            if (name := name_of(item)) and name not in self.values:
                self._forward_literals.add(name)
                self.values[name] = Lazy(name, position_of(item), self._resolved(name, resolve))
        for item in form:
            self.forward_declare_literals(item, resolve)

    def _resolved(self, name: str, resolve: Callable[[], object]) -> Value:
        def literal() -> Node:
            resolve()
            return self.values[name]()

        return literal


def parameter_types(function: Function) -> list[Type]:
    return [parameter.type for parameter in function.signature.parameters]


def overloaded(*groups: Iterable[Lazy[Function]]) -> list[Lazy[Function]]:
    """Join groups of overloads, leaving out each whose parameter types an earlier group has."""
    found: list[Lazy[Function]] = []
    for group in filter(None, groups):
        taken = [parameter_types(each()) for each in found]
        found += [each for each in group if not taken or parameter_types(each()) not in taken]
    return found


def _only(name: str, position: Position, meanings: dict[T, Provisions]) -> T | None:
    if len(meanings) > 1:
        raise ambiguous(name, position, meanings.values())
    return next(iter(meanings), None)


def ambiguous(name: str, position: Position, providers: Iterable[Provisions]) -> CompileError:
    first, second, *_ = (each.module for each in providers)
    message = f"`{name}` is ambiguous: both `{first}` and `{second}` provide it"
    return error(position, message, f"write {first}::{name} or {second}::{name}")
