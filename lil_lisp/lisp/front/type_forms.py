"""Turn type generators into types."""

from __future__ import annotations

from collections.abc import Callable, Container
from typing import TYPE_CHECKING

from hy.models import Symbol

from lap.syntax.diagnostics import error
from lap.syntax.forms import Form, head_of, name_of, position_of, symbol, symbols_in
from lap.syntax.printer import brief
from lap.syntax.spelling import suggestion
from lil_lisp.lisp.front import scopes
from lil_lisp.lisp.front.conversions import error_at
from lil_lisp.lisp.front.hints import type_hint
from lil_lisp.lisp.front.lazy import Lazy
from lil_lisp.lisp.front.shapes import FORM, FORMS, LIST, SYM, Shape, is_list, malformed, maybe
from lil_lisp.lisp.front.tree import Constant
from lil_lisp.lisp.front.types import (
    LONG,
    PREDEFINED,
    UBYTE,
    ULONG,
    UWORD,
    Array,
    BitRange,
    Bits,
    Enumeration,
    Field,
    Layout,
    Parameter,
    Pointer,
    Range,
    Signature,
    Structure,
    Subrange,
    Type,
    is_numeric,
)
from pdp11.words import even

if TYPE_CHECKING:
    from lil_lisp.lisp.front.checker import Checker

LARGEST_OBJECT = 0o177776
_MAX_SIGNATURE_NAMES = 10_000  # a function's type may name another twice, and so double at each step

_POINTER = Shape("(pointer type)", FORM)
_ARRAY = Shape("(array type dimension...)", FORM, FORM, FORMS)
_STRUCTURE = Shape("(structure (option...) (field type)...)", LIST, FORMS)
_UNION = Shape("(union (field type)...)", FORM, FORMS)
_BITS = Shape("(bits uword (name position) (name position width)...)", FORM, FORMS)
_BIT_FIELD = Shape("(name position) or (name position width)", SYM, FORM, maybe(FORM))
_FUNCTION = Shape("(function (parameter-type...) result-type...)", LIST, FORMS)
_FIELD = Shape("(field type)", SYM, FORM)
_BOUNDS = Shape("(low high)", FORM, FORM)


def resolve_type(checker: Checker, form: Form, name: str = "") -> Type:
    """Turn a type's name or generator into a type. `name` is the one that a `deftype` gives it."""
    module = checker.module
    if spelled := name_of(form):
        if spelled in PREDEFINED:
            return PREDEFINED[spelled]
        if named := scopes.find_type(module, form):
            return named()
        hint = scopes.private_hint(module, spelled) or type_hint(spelled)
        hint = hint or suggestion(spelled, [*PREDEFINED, *module.type_names])
        raise error(position_of(form), f"`{spelled}` is not a type", hint, kind="undefined")
    match head_of(form):
        case "pointer":
            return Pointer(resolve_type(checker, *_POINTER.match(form, 1)))
        case "array":
            element, first, others = _ARRAY.match(form, 1)
            return _array(checker, element, [first, *others])
        case "enumeration" if len(form) == 2 and is_list(form[1]):
            return _subrange(checker, form[1], name)
        case "enumeration":
            return _enumeration(checker, form, name)
        case "structure":
            return _structure(checker, form, name)
        case "function":
            parameters, results = _FUNCTION.match(form, 1)
            signature = Signature(
                tuple(_parameter_type(checker, each) for each in parameters),
                tuple(resolve_type(checker, each) for each in results),
            )
            if sum(1 for _ in symbols_in(signature.form)) > _MAX_SIGNATURE_NAMES:
                raise error(position_of(form), f"in full, this type has over {_MAX_SIGNATURE_NAMES:,} names")
            return signature
    if (expansion := checker.expand_once(form)) is not None:
        return resolve_type(checker, expansion, name)
    match head_of(form):  # these give way to a macro
        case "union":
            return _union(checker, form, name)
        case "bits":
            return _bits(checker, form, name)
    raise error(
        position_of(form), f"{brief(form)} is not a type", type_hint(head_of(form) or ""), kind="undefined"
    )


def object_type(checker: Checker, form: Form) -> Type:
    """Resolve the type of something that takes up memory, and check that it fits."""
    return check_size(resolve_type(checker, form), form)


def check_size(type: Type, form: Form) -> Type:
    if type.size > LARGEST_OBJECT:
        raise error(position_of(form), f"{type} takes {type.size} bytes; the most is {LARGEST_OBJECT}")
    return type


def is_by_reference(options: list[Form]) -> bool:
    """Read a parameter's options: `mode ref`, or `(mode ref)`."""
    words = [name_of(word) for word in (options[0] if len(options) == 1 and is_list(options[0]) else options)]
    if options and words not in (["mode", "ref"], ["mode", "value"]):
        raise malformed(options[-1], "`mode ref` or `mode value`")
    return words == ["mode", "ref"]


def _parameter_type(checker: Checker, form: Form) -> Parameter:
    if is_list(form) and len(form) > 1 and "mode" in (name_of(form[1]), head_of(form[1])):
        return Parameter(resolve_type(checker, form[0]), is_by_reference(list(form)[1:]))
    return Parameter(resolve_type(checker, form))


def _array(checker: Checker, element: Form, dimensions: list[Form]) -> Type:
    index_types = [_index_type(checker, each) for each in dimensions]
    return Array(
        resolve_type(checker, element),
        tuple(_dimension(checker, *each) for each in zip(dimensions, index_types, strict=True)),
        tuple((axis, each) for axis, each in enumerate(index_types) if isinstance(each, Enumeration)),
    )


def _index_type(checker: Checker, form: Form) -> Range | None:
    """Resolve a dimension that is written as a type. A value or a macro of the same name comes first."""
    if name := name_of(form):
        is_type = not checker.is_value(form) and (
            name in PREDEFINED or scopes.find_type(checker.module, form)
        )
    else:
        is_type = head_of(form) == "enumeration" and not (checker.is_value(form[0]) or checker.macro_of(form))
    type = resolve_type(checker, form) if is_type else None
    if type is None or isinstance(type, Range):
        return type
    raise error(position_of(form), f"a dimension is a size or an enumeration, but this is {type}")


def _dimension(checker: Checker, form: Form, index_type: Range | None) -> range:
    """Resolve an array dimension, which is a length, `(low limit)` or a type, into its range of indices."""
    is_call = (
        is_list(form) and checker.is_operator(form) and not checker.module.has_value(head_of(form) or "")
    )
    if index_type:
        indices = range(index_type.low, index_type.high + 1)
    elif is_list(form) and len(form) == 2 and not is_call:
        indices = range(checker.integer(form[0]), checker.integer(form[1]))
    else:
        indices = range(checker.integer(form))
    if not 0 < indices.stop - indices.start <= LARGEST_OBJECT:
        raise error(position_of(form), f"a dimension must have 1 to {LARGEST_OBJECT} elements")
    return indices


def _enumeration(checker: Checker, form: Form, name: str) -> Type:
    words = list(form)[1:]
    if not words or not all(isinstance(word, Symbol) for word in words):
        raise malformed(form, "(enumeration literal...) or (enumeration (low high))")
    type = Enumeration(0, len(words) - 1, tuple(word.lower() for word in words), name)
    checker.module.define_literals(type, words)
    return type


def _subrange(checker: Checker, bounds: Form, name: str) -> Type:
    low, high = (checker.constant(each) for each in _BOUNDS.match(bounds))
    if not isinstance(low, Constant) or not isinstance(high, Constant):
        raise error_at(low, "a subrange's ends are numbers, or literals of one enumeration")
    if low.value > high.value:
        raise error_at(low, "this subrange is empty: its low end is above its high end")
    if is_numeric(low.type) and is_numeric(high.type):
        type = Subrange(low.value, high.value, name)
        if not (LONG.holds(type) or ULONG.holds(type)):
            raise error_at(low, "this subrange does not fit 32 bits")
        return type
    if isinstance(low.type, Enumeration) and isinstance(high.type, Enumeration):
        parent = low.type.root
        if parent == high.type.root:
            return Enumeration(
                low.value, high.value, parent.literals[low.value : high.value + 1], name, parent
            )
    raise error_at(high, f"this subrange starts with {low.type} but ends with {high.type}")


def _structure(checker: Checker, form: Form, name: str) -> Type:
    options, fields = _STRUCTURE.match(form, 1)
    return _record(checker, form, name, fields, lambda: _lay_out(checker, options, fields))


def _union(checker: Checker, form: Form, name: str) -> Type:
    first, others = _UNION.match(form, 1)

    def lay_out() -> Layout:
        members = _field_types(checker, [first, *others], {})
        size = even(max(each.size for each in members.values()))
        return Layout({member: Field(type, 0) for member, type in members.items()}, size, None)

    return _record(checker, form, name, [first, *others], lay_out)


def _record(
    checker: Checker, form: Form, name: str, fields: list[Form], lay_out: Callable[[], Layout]
) -> Type:
    """Enter a structure or a union, and the names of its fields."""
    program, kind = checker.program, head_of(form) or ""
    checker.module.field_names.update(name_of(_FIELD.match(each)[0]) or "" for each in fields)
    key = (checker.module, name) if name else scopes.structure_key(checker.module, form)
    if key not in program.structures:
        layout = Lazy(name or kind, position_of(form), lay_out)
        program.structures[key] = Structure(symbol(name) if name else form, layout, is_union=kind == "union")
    return program.structures[key]


def _field_types(checker: Checker, declarations: list[Form], inherited: Container[str]) -> dict[str, Type]:
    types: dict[str, Type] = {}
    for word, type_form in map(_FIELD.match, declarations):
        if word.lower() in types or word.lower() in inherited:
            raise error(position_of(word), f"this structure already has a field `{word}`")
        types[word.lower()] = object_type(checker, type_form)
    return types


def _lay_out(checker: Checker, options: Form, declarations: list[Form]) -> Layout:
    """Assign offsets to a structure's fields, after those of any structure that it includes."""
    included, preserve_order = None, False
    for option in options:
        if name_of(option) == "preserve-order":
            preserve_order = True
        elif head_of(option) == "include" and len(option) == 2 and included is None:
            type = resolve_type(checker, option[1])
            if not isinstance(type, Structure):
                raise error(position_of(option[1]), f"`include` takes a structure, but this is {type}")
            if type.is_union:
                raise error(position_of(option[1]), "a union cannot be included", "make it a field")
            included = type
        else:
            raise malformed(option, "`preserve-order`, or one (include structure)")
    fields = dict(included.layout().fields) if included else {}
    own = _field_types(checker, declarations, fields)
    offset = included.size if included else 0
    for name in own if preserve_order else _without_holes(own):
        if own[name].size != 1:
            offset += offset % 2
        fields[name] = Field(own[name], offset)
        offset += own[name].size
    return Layout(fields, even(offset), included)


def _without_holes(fields: dict[str, Type]) -> list[str]:
    """Order fields to avoid padding: even sizes first, and a single byte after each array of odd size."""
    order = [name for name, type in fields.items() if type.size % 2 == 0]
    single_bytes = [name for name, type in fields.items() if type.size == 1]
    for name, type in fields.items():
        if type.size % 2 and type.size > 1:
            order += [name, *single_bytes[:1]]
            del single_bytes[:1]
    return order + single_bytes


def _bits(checker: Checker, form: Form, name: str) -> Type:
    """Resolve a `bits` type. Its fields may overlap, as a register's do when it is read and when written."""
    base, declarations = _BITS.match(form, 1)
    fields = [_BIT_FIELD.match(each) for each in declarations]
    checker.module.field_names.update(word.lower() for word, _, _ in fields)
    storage = resolve_type(checker, base)
    if storage not in (UBYTE, UWORD):
        raise error(position_of(base), f"`bits` divides a `ubyte` or a `uword`, but this is {storage}")
    number, ranges = UBYTE if storage == UBYTE else UWORD, {}
    for word, position, width in fields:
        if word.lower() in ranges:
            raise error(position_of(word), f"this type already has a field `{word}`")
        bits = BitRange(checker.integer(position), None if width is None else checker.integer(width))
        if bits.width is not None and bits.width < 1:
            raise error(position_of(width), "a field is at least one bit wide")
        if not 0 <= bits.position <= number.bits - (bits.width or 1):
            raise error(position_of(position), f"`{word}` must lie within bits 0 to {number.bits - 1}")
        ranges[word.lower()] = bits
    return Bits(number, tuple(ranges.items()), name)
