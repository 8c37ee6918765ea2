"""Check `(name argument...)`, which selects a field or calls a function."""

from __future__ import annotations

from typing import TYPE_CHECKING

from lap.syntax.diagnostics import CompileError, error
from lap.syntax.forms import Form, position_of
from lap.syntax.printer import brief
from lap.syntax.spelling import suggestion
from lil_lisp.lisp.front import scopes
from lil_lisp.lisp.front.constants import literal_name
from lil_lisp.lisp.front.conversions import error_at
from lil_lisp.lisp.front.hints import infix_hint, operator_hint, punctuation_hint, result_hint
from lil_lisp.lisp.front.overloads import parameter_rank, resolve_overload
from lil_lisp.lisp.front.tree import (
    AddressOf,
    BitField,
    Call,
    Component,
    Constant,
    Dereference,
    Function,
    Local,
    Node,
    Sequence,
    Static,
    is_place,
    whole_of,
)
from lil_lisp.lisp.front.types import (
    NEVER,
    BitRange,
    Enumeration,
    Field,
    Parameter,
    Pointer,
    Signature,
    Type,
    Values,
    as_type,
    fields_of,
    pointee_or_self,
)

if TYPE_CHECKING:
    from lil_lisp.lisp.front.checker import Checker


def call_or_select(checker: Checker, form: Form, name: str) -> Node:
    """Check a field selection or a call. A field of the only argument wins over a function of that name."""
    candidates = scopes.find_functions(checker.module, form[0])
    if not candidates and not scopes.find_field(checker.module, form[0]):
        problem = _unknown(checker, form, name)
        if checker.program.is_inspected:  # its arguments may still have macros to show
            checker.each(list(form)[1:], checker.check)
        raise problem
    arguments = checker.each(list(form)[1:], checker.value)
    if len(arguments) == 1 and (field := selected_field(checker, form[0], arguments[0].type)):
        return select(object_at(checker, arguments[0]), field)
    if not candidates:
        raise _not_a_field(checker, form, name, arguments)
    overloads = [each() for each in candidates]
    if name == "print" and len(arguments) == 1:
        arguments = [_printable(arguments[0], overloads)]
    function = resolve_overload(overloads, arguments, position_of(form))
    return call(checker, form, function, function.signature, arguments)


def _printable(node: Node, overloads: list[Function]) -> Node:
    """Replace an enumeration's value by its name, unless there is a `print` for that enumeration."""
    taken = [each.signature.parameters[0] for each in overloads if len(each.signature.parameters) == 1]
    if isinstance(node.type, Enumeration) and all(parameter_rank(node, each) is None for each in taken):
        return literal_name(node, node.type)
    return node


def _unknown(checker: Checker, form: Form, name: str) -> CompileError:
    """Make the error for an unknown operator, with a hint at what was meant."""
    module, position = checker.module, position_of(form)
    if hint := punctuation_hint(name):
        return error(position, f"{brief(form)} means nothing in Lisp LIL", hint)
    if checker.is_value(form[0]):
        hint = infix_hint(form) or f"`{name}` is a variable: call it with `funcall`, or index it with `aref`"
    else:
        known = [*module.function_names, *module.field_names, *checker.macros]
        hint = scopes.private_hint(module, name) or operator_hint(name)
        hint = hint or suggestion(name, known) or suggestion(name, checker.operator_names)
    return error(position, f"no function, field or macro is called `{name}`", hint, kind="undefined")


def field_of(type: Type, name: str) -> Field | BitRange | None:
    """Find a field of a type, or of the type that a pointer points to."""
    return fields_of(pointee_or_self(type)).get(name)


def select(whole: Node, field: Field | BitRange) -> Node:
    if isinstance(field, Field):
        return Component(field.type, whole, field.offset)
    if isinstance(whole, Constant):
        return Constant(field.type, field.extract(whole.value))
    return BitField(field.type, whole, field)


def selected_field(checker: Checker, word: Form, type: Type) -> Field | BitRange | None:
    """Find the field of `type` that `word` names, unless it is private to another module."""
    name = scopes.find_field(checker.module, word)
    return field_of(type, name) if name and scopes.sees_fields(checker.module, word, type) else None


def object_at(checker: Checker, node: Node) -> Node:
    """Dereference a pointer, with a null check. Return any other node unchanged."""
    if not isinstance(node.type, Pointer):
        return node
    return Dereference(node.type.target, checker.guard(node, "a null pointer is followed"))


def address_of(checker: Checker, place: Node) -> Node:
    """Take the address of a place, and record that its variable must live in memory."""
    if isinstance(place, BitField):
        raise error_at(
            place, "a field of a `bits` type has no address", "point to the whole, or copy the field"
        )
    match whole_of(place):
        case Local(variable=variable):
            variable.in_memory = True
        case Static(variable=variable) if variable.volatile:
            checker.program.points_to_volatile = True
    return AddressOf(Pointer(place.type), place, position=place.position)


def call(
    checker: Checker, form: Form, callee: Function | Node, signature: Signature, given: list[Node]
) -> Node:
    """Check a call's arguments against the signature, and convert them to the parameters' types."""
    title = f"`{callee.name}`" if isinstance(callee, Function) else "the function"
    count = len(signature.parameters)
    if len(given) != count:
        raise error(
            position_of(form),
            f"{title} takes {count} argument{'s' * (count != 1)}, but is given {len(given)}",
        )
    arguments = checker.each(
        range(count),
        lambda n: _argument(checker, given[n], signature.parameters[n], f"argument {n + 1} of {title}"),
    )
    if isinstance(callee, Function):
        checker.program.need(callee, position_of(form))
        if not callee.returns:
            return Call(NEVER, callee, signature, arguments)
    type = as_type(signature.results) if signature.results else _no_result_type(callee)
    return Call(type, callee, signature, arguments)


def _no_result_type(callee: Function | Node) -> Values:
    """Make the type of a call that has no result, with an explanation in case its value is used."""
    if not isinstance(callee, Function):
        hint = "give the function a type with a result, such as (function (word) word)"
        return Values((), "the function's type declares no result", hint)
    if callee.in_library:
        return Values((), f"`{callee.name}` gives no result")
    return Values((), f"`{callee.name}` declares no result", result_hint(callee.name))


def _argument(checker: Checker, node: Node, parameter: Parameter, purpose: str) -> Node:
    """Convert an argument. For a `ref` parameter, pass its address, or that of a temporary copy."""
    if not parameter.by_reference:
        return checker.convert(node, parameter.type, purpose)
    if parameter_rank(node, parameter) is None:
        found = f"is {node.type}" if is_place(node) else "is not a place"
        raise error_at(node, f"{purpose} is a `ref` to {parameter.type}, but this {found}")
    if is_place(node):
        return address_of(checker, node)
    declare, [copy] = checker.save_in_temporaries(node)
    return Sequence(Pointer(node.type), [declare, address_of(checker, copy)])


def _not_a_field(checker: Checker, form: Form, name: str, arguments: list[Node]) -> CompileError:
    if len(arguments) != 1:
        return error(position_of(form), f"`{name}` is a field, so it takes one structure or pointer")
    if field_of(arguments[0].type, name):
        return error_at(arguments[0], f"the fields of {arguments[0].type} are private to its module")
    named = [each for module in checker.program.modules.values() for each in module.types.values()]
    named += checker.module.types.values()
    known = [*checker.program.structures.values(), *(type for each in named for type in each.result)]
    owners = list(dict.fromkeys(str(each) for each in known if name in fields_of(each)))
    owner = " and ".join(owners[:3]) or "a `bits` type"
    return error_at(arguments[0], f"`{name}` is a field of {owner}, but this is {arguments[0].type}")
