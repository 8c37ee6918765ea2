"""List what a Lisp LIL module defines and sees. This goes by the forms, so faulty ones are listed too."""

import inspect
from collections.abc import Callable, Container, Iterator

from hy.models import String, Symbol

from lap.syntax.expansions import Expansions
from lap.syntax.forms import GENSYM, Form, head_of, is_hy_do, name_of, position_of
from lap.syntax.macros import Macro, spellings
from lap.syntax.positions import NOWHERE, Position, Source
from lap.syntax.printer import one_line, pretty
from lil_lisp.lisp.front.lazy import Lazy
from lil_lisp.lisp.front.modules import Module
from lil_lisp.lisp.front.shapes import is_list
from lil_lisp.lisp.front.tree import Constant
from lil_lisp.lisp.front.types import Field, Structure, fields_of
from lil_lisp.lsp.analysis import Definition, Kind, is_written
from lil_lisp.lsp.text import Span
from pdp11.records import replace

CommentsOn = Callable[[Position], str]
_LONGEST_SUMMARY = 20  # lines


def definitions_in(module: Module, forms: list[Form], comments_on: CommentsOn) -> Iterator[Definition]:
    for form in top_level(forms, module.program.expansions):
        for each in _defined_by(module, form):
            if not each.name.startswith(GENSYM):
                starts_line = each.position.line == position_of(form).line and each.kind != "field"
                comment = comments_on(each.position) if starts_line or each.extent else ""
                each.documentation = "\n\n".join(
                    filter(None, [each.documentation or comment, _facts(module, each)])
                )
                yield each


def top_level(forms: list[Form], expansions: Expansions) -> Iterator[Form]:
    """Yield the top-level forms that are left when macros are expanded and files are included."""
    for form in forms:
        if is_hy_do(form) or head_of(form) == "progn":
            yield from top_level(list(form)[1:], expansions)
        elif expansion := expansions.of(form):
            yield from top_level([expansion.result], expansions)
        elif head_of(form):
            yield form
        elif is_list(form):
            yield from top_level(list(form), expansions)


def _defined_by(module: Module, form: Form) -> Iterator[Definition]:
    head, items = head_of(form), list(form)[1:]
    if head in ("defun", "defexternal", "definterrupt", "defmacro") and items:
        yield from routine_defined_by(form)
    elif head == "deftype" and len(items) == 2:
        yield from _named(items[0], "type", pretty(form), form)
        yield from _members(items[1], items[0])
    elif head == "defmanifest" and items and isinstance(items[0], Symbol):
        yield from _named(items[0], "constant", pretty(form), form)
    elif head in ("defglobal", "defmanifest"):
        for item in filter(head_of, items):
            kind: Kind = "variable" if head == "defglobal" else "constant"
            yield from _named(item[0], kind, f"({head} {pretty(item, len(head) + 2)})", item)
            for generator in list(item)[1:2]:
                yield from _members(generator, item[0])


def routine_defined_by(form: Form) -> Iterator[Definition]:
    """Describe a function or a macro. A string is its documentation if the body goes on after it."""
    head, heading, *rest = form
    kind: Kind = "macro" if name_of(head) == "defmacro" else "function"
    summary = f"({' '.join(map(one_line, [head, heading, *rest[:1]]))})"
    for each in _named(heading[0] if head_of(heading) else heading, kind, summary, form):
        if len(rest) > 2 and isinstance(rest[1], String):
            each.documentation = inspect.cleandoc(str(rest[1]))
        yield each


def _members(generator: Form, owner: Form) -> Iterator[Definition]:
    """Describe the literals and fields in a type generator."""
    head = head_of(generator)
    items = list(generator)[1:] if head else []
    if head == "enumeration":
        for item in items:
            yield from _named(item, "constant", f"{one_line(item)}  ; a literal of {owner}")
    elif head in ("structure", "union", "bits"):
        for item in filter(head_of, items[1:] if items and not head_of(items[0]) else items):
            yield from _named(item[0], "field", f"{one_line(item)}  ; a field of {owner}")
            for inner in list(item)[1:2]:
                yield from _members(inner, item[0])
    else:
        for item in items:
            yield from _members(item, owner)


def _named(word: Form, kind: Kind, summary: str, whole: Form = None) -> Iterator[Definition]:
    if isinstance(word, Symbol):
        position = position_of(word)
        if len(lines := summary.split("\n")) > _LONGEST_SUMMARY:
            summary = "\n".join([*lines[:_LONGEST_SUMMARY], "  ..."])
        extent = extent_of(whole) if whole is not None and not position.call else None
        yield Definition(word.lower(), kind, summary, position, extent=extent)


def extent_of(form: Form) -> Span | None:
    """Return the span of a form that the reader made."""
    position = position_of(form)
    if not is_written(position) or form.end_line < position.line:
        return None
    return Span(position.line_and_column, (form.end_line, form.end_column + 1))


def _facts(module: Module, definition: Definition) -> str:
    """Say what the compiler has worked out: a size, an offset or a value. Note any link name too."""
    name, position = definition.name, definition.position
    if definition.kind == "function":
        for function in module.own_functions():
            if function.name == name and function.position == position:
                definition.link_name = "_main" if function.is_main else function.link_name or ""
                definition.is_external = function.body is None and "defexternal" in definition.summary
    elif definition.kind == "type" and name in module.types:
        return "".join(f"{each.size} bytes" for each in module.types[name].result)
    elif definition.kind == "field":
        types = [
            type for each in module.types.values() for type in each.result if isinstance(type, Structure)
        ]
        owners = [each for each in types if definition.summary.endswith(f" {one_line(each.form)}")]
        fields = [fields_of(each).get(name) for each in owners]
        return "".join(f"at offset {each.offset}" for each in fields if isinstance(each, Field))
    elif isinstance(value := module.values.get(name), Lazy) and value.result:
        node = value.result[0]
        if variable := getattr(node, "variable", None):
            definition.link_name, definition.is_external = variable.link_name or "", variable.external
        if isinstance(node, Constant):
            return f"{node.value}, or #o{node.value & (0o177777 if node.value < 0 else -1):o}: {node.type}"
        return f"{node.type}, {node.type.size} bytes"
    return ""


def macro_definition(name: str, macro: Macro) -> Definition:
    """Describe a macro that comes from a Hy file."""
    code = macro.function.__code__
    is_hy = code.co_filename.endswith(".hy")
    position = Position(Source(code.co_filename), code.co_firstlineno, 1) if is_hy else NOWHERE
    signature = inspect.signature(macro.function).parameters.values()
    parameters = [_as_usage(each) for each in signature if not each.name.startswith("_hy")]
    documentation = inspect.cleandoc(macro.function.__doc__ or "") if is_hy else ""
    return Definition(name, "macro", f"({' '.join([name, *parameters])})", position, documentation)


def _as_usage(parameter: inspect.Parameter) -> str:
    name = spellings(parameter.name)[0]
    if parameter.kind is parameter.VAR_POSITIONAL:
        return f"{name}..."
    return name if parameter.default is parameter.empty else f"[{name}]"


def provided(module: Module, visible: list[Definition]) -> list[Definition]:
    """Select what a module shows its users."""
    shown = module.provisions
    tables: dict[Kind, Container[str]] = {
        "function": shown.functions,
        "macro": shown.macros,
        "type": shown.types,
        "field": shown.field_names,
    }
    return [each for each in visible if each.name in tables.get(each.kind, shown.values)]


def qualified(module: Module, definitions: list[Definition]) -> list[Definition]:
    prefix = module.name.rpartition("/")[2]
    return [replace(each, name=f"{prefix}::{each.name}") for each in definitions]
