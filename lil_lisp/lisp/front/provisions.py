"""Work out what a module's `provide` forms show to its users."""

from __future__ import annotations

from typing import TYPE_CHECKING

from lap.syntax.diagnostics import error
from lap.syntax.forms import Form, name_of, position_of
from lap.syntax.spelling import suggestion
from lil_lisp.lisp.front.namespaces import Provisions
from lil_lisp.lisp.front.types import Array, Bits, Enumeration, Pointer, Signature, Structure, Type

if TYPE_CHECKING:
    from lil_lisp.lisp.front.modules import Module


def provide(module: Module, word: Form) -> None:
    """Add every meaning that a name has in the module, including one that it has from a used module."""
    name, position, provisions = word.lower(), position_of(word), module.provisions
    macro = module.macros.table.get(name)
    is_macro = macro is not None and not macro.is_standard
    if not (
        is_macro or module.has_function_or_field(name) or module.has_value(name) or module.has_type(name)
    ):
        hint = suggestion(name, [*module.functions, *module.values, *module.types])
        raise error(position, f"`{word}` is provided, but it is not defined", hint, kind="undefined")
    if macro and is_macro and not (macro.home and name in module.functions):
        provisions.macros[name] = macro.exported_by(module)
    if module.has_function(name):
        standard = module.standard.functions.get(name, [])
        provisions.functions[name] = [each for each in module.functions_named(name) if each not in standard]
        for function in provisions.functions[name]:
            _open(module, function().signature)
    if value := module.value_named(name, position):
        provisions.values[name] = value
        _open(module, value().type)
    if type := module.type_named(name, position):
        provisions.types[name] = type
        _open(module, type(), is_provided=True)


def _open(module: Module, type: Type, is_provided: bool = False) -> None:
    """Provide the fields and literals of a type, and of the types with no name that are written in it."""
    provisions: Provisions = module.provisions
    match type:
        case Pointer():
            _open(module, type.target)
        case Array():
            for part in type.element, *(index for _, index in type.enumerations):
                _open(module, part)
        case Bits() if is_provided or not type.name:
            provisions.field_names.update(type.fields)
        case Signature():
            for each in *(parameter.type for parameter in type.parameters), *type.results:
                _open(module, each)
        case Enumeration() if is_provided or not type.name:
            literals = {
                name: module.value_named(name) for name in type.literals if name not in ("false", "true")
            }
            provisions.values |= {name: value for name, value in literals.items() if value}
        case Structure() if (is_provided or not name_of(type.form)) and type not in provisions.structures:
            provisions.structures.add(type)
            provisions.field_names.update(type.layout().fields)
            for field in type.layout().fields.values():
                _open(module, field.type)
