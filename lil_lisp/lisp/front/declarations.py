"""Declare types, manifests, globals and functions.

A declaration enters its name at once and resolves its meaning lazily, so declarations may come in any order.
"""

from __future__ import annotations

import re
from typing import TYPE_CHECKING

from hy.models import Symbol

from lap.syntax.diagnostics import error
from lap.syntax.forms import Form, head_of, name_of, position_of
from lap.syntax.positions import Position
from lap.syntax.spelling import suggestion
from lil_lisp.lisp.front.checker import SPECIAL_FORMS, Checker, shadowing
from lil_lisp.lisp.front.conversions import error_at, no_value
from lil_lisp.lisp.front.forms.bindings import Scope, reserve_name
from lil_lisp.lisp.front.forms.control import ANONYMOUS
from lil_lisp.lisp.front.hints import result_hint, type_hint
from lil_lisp.lisp.front.lazy import Lazy
from lil_lisp.lisp.front.namespaces import parameter_types
from lil_lisp.lisp.front.shapes import FORM, FORMS, LIST, STR, SYM, Shape, malformed, many, maybe
from lil_lisp.lisp.front.tree import (
    Block,
    Constant,
    Dereference,
    Function,
    Global,
    Interrupt,
    Local,
    Node,
    Sequence,
    Static,
    Variable,
)
from lil_lisp.lisp.front.type_forms import check_size, is_by_reference, object_type, resolve_type
from lil_lisp.lisp.front.types import (
    BOOLE,
    NEVER,
    NO_VALUE,
    PREDEFINED,
    STRING,
    WORD,
    Parameter,
    Pointer,
    Signature,
    as_type,
    is_aggregate,
    is_numeric,
    is_word_aligned,
    values_of,
)
from pdp11.records import replace

if TYPE_CHECKING:
    from lil_lisp.lisp.front.modules import Module
    from lil_lisp.lisp.front.program import Program

_DEFTYPE = Shape("(deftype name type)", SYM, FORM)
_MANIFEST = Shape("(name value) or (name type value)", SYM, FORM, maybe(FORM))
_GLOBAL = Shape("(name type option...)", SYM, FORM, FORMS, hint="as in (defglobal (count word (init 0)))")
_DEFUN = Shape("(defun name (parameter...) form...)", FORM, LIST, FORMS)
_DEFEXTERNAL = Shape('(defexternal name (parameter...) (link-name "text"))', FORM, LIST, maybe(FORM))
_DEFINTERRUPT = Shape("(definterrupt name ((vector address) (priority n)) form...)", SYM, LIST, FORMS)
_EXPORT = Shape("(export name...)", many(SYM))
_NAME_AND_RESULTS = Shape("a name, or (name result-type...)", SYM, FORMS)
_PARAMETER = Shape(
    "a parameter, (name type)", SYM, FORM, FORMS, hint="as in (defun f ((n word) (s string)) ...)"
)
_LINK_NAME = Shape('(link-name "text")', STR)

_MAIN_PARAMETERS = ((), (Parameter(WORD), Parameter(Pointer(STRING))))


def declare(checker: Checker, form: Form) -> None:
    """Enter the names that `form` declares, and queue the checks of their definitions."""
    module = checker.module
    match head_of(form):
        case "deftype":
            _declare_type(checker, *_DEFTYPE.match(form, 1))
        case "defmanifest" if len(form) > 1 and isinstance(form[1], Symbol):
            _declare_manifest(checker, *_MANIFEST.match(form, 1))
        case "defmanifest":
            checker.each(list(form)[1:], lambda each: _declare_manifest(checker, *_MANIFEST.match(each)))
        case "defglobal":
            checker.each(list(form)[1:], lambda each: _declare_global(checker, *_GLOBAL.match(each)))
        case "defun":
            _declare_function(checker, *_DEFUN.match(form, 1))
        case "defexternal":
            heading, parameters, link_name = _DEFEXTERNAL.match(form, 1)
            _declare_function(checker, heading, parameters, None, link_name)
        case "definterrupt":
            module.pending_checks.append(lambda: _define_handler(checker, *_DEFINTERRUPT.match(form, 1)))
        case "export":
            (words,) = _EXPORT.match(form, 1)
            module.final_checks.append(lambda: checker.each(words, lambda word: _export(module, word)))


def _declare_type(checker: Checker, word: Form, generator: Form) -> None:
    module, name = checker.module, word.lower()
    if name in PREDEFINED:
        module.pending_checks.append(lambda: _check_restatement(checker, word, generator))
        return
    if name in module.types:
        raise error(position_of(word), f"the type `{word}` is already defined")
    type = Lazy(name, position_of(word), lambda: resolve_type(checker, generator, module.defined_name(name)))
    module.types[name] = type
    module.forward_declare_literals(generator, lambda: type().size)
    module.pending_checks.append(lambda: check_size(type(), generator))


def _check_restatement(checker: Checker, word: Form, generator: Form) -> None:
    """Check a `deftype` that restates a predefined type, as the paper does for `boole` and `byte`."""
    known, generator = PREDEFINED[word.lower()], checker.expanded(generator)
    if known == BOOLE and head_of(generator) == "enumeration" and all(map(name_of, generator)):
        is_same = tuple(map(name_of, generator))[1:] == BOOLE.literals
    else:
        type = resolve_type(checker, generator)
        is_same = type == known or (
            is_numeric(type) and is_numeric(known) and type.holds(known) and known.holds(type)
        )
    if not is_same:
        raise error(position_of(word), f"the type `{word}` is already defined, and differently")


def _declare_manifest(checker: Checker, word: Form, second: Form, third: Form | None) -> None:
    """Declare `(name value)` or `(name type value)`. A value given by -D replaces the program's."""
    if (chosen := checker.module.overrides.pop(word.lower(), None)) is not None:
        del checker.module.values[word.lower()]
        second, third = (chosen, None) if third is None else (second, chosen)

    def define() -> Node:
        if third is None:
            node = checker.constant(second)
        else:
            type = object_type(checker, second)
            node = checker.must_be_constant(checker.convert(checker.check(third), type, f"`{word}`"))
        return replace(node, is_manifest=True) if isinstance(node, Constant) else node

    manifest = Lazy(word.lower(), position_of(word), define)
    checker.module.define_value(word, manifest)
    checker.module.pending_checks.append(manifest)


def _declare_global(checker: Checker, word: Form, type_form: Form, options: list[Form]) -> None:
    module = checker.module

    def define() -> Static:
        variable = Global(
            word.lower(), object_type(checker, type_form), position_of(word), module=module.name
        )
        for option in options:
            _apply_option(checker, variable, option)
        checker.program.globals.append(variable)
        return Static(variable.type, variable)

    def initialise() -> None:
        variable = place().variable
        for option in options:
            if head_of(option) == "init":
                if variable.external or variable.address is not None:
                    raise error(
                        position_of(option), f"`{word}` lives outside the program, so it can have no `init`"
                    )
                value = checker.convert(checker.check(option[1]), variable.type, f"`{word}`")
                variable.initial = checker.must_be_constant(value)

    place = Lazy(word.lower(), position_of(word), define)
    module.define_value(word, place)
    module.forward_declare_literals(type_form, place)
    module.pending_checks.append(place)
    module.final_checks.append(initialise)  # later, since it may point to the global itself


def _apply_option(checker: Checker, variable: Global, option: Form) -> None:
    # An option is a bare name, or a list that is matched here by its head and its length.
    match name_of(option) or (head_of(option), len(option) if head_of(option) else 0):
        case "volatile":
            variable.volatile = True
        case "external":
            variable.external = True
            variable.link_name = variable.link_name or _link_name(variable.name, variable.position)
        case "link-name", _:
            variable.link_name = _chosen_link_name(option)
        case "alignment", 2 if name_of(option[1]) in ("word", "long"):
            variable.aligned = True
        case "address", 2:
            variable.address = checker.integer(option[1])
            if not 0 <= variable.address <= 0o200000 - variable.type.size:
                raise error(position_of(option[1]), f"`{variable.name}` must lie between #o0 and #o177777")
            if variable.address % 2 and is_word_aligned(variable.type):
                raise error(position_of(option[1]), f"{variable.type} cannot be at an odd address")
        case "init", 2:
            pass
        case _:
            raise malformed(option, "volatile, external, (init value), (address n) or (alignment word)")


def _link_name(name: str, position: Position) -> str:
    """Derive the default link name as C does, with a leading underscore."""
    return _valid_link_name("_" + name.replace("-", "_"), position)


def _chosen_link_name(option: Form) -> str:
    if head_of(option) != "link-name":
        raise malformed(option, _LINK_NAME.usage)
    return _valid_link_name(_LINK_NAME.match(option, 1)[0].lower(), position_of(option))


def _valid_link_name(name: str, position: Position) -> str:
    if not re.fullmatch(r"[a-z_][-\w$?!*+/<=>%&]*", name, re.ASCII) or re.fullmatch("r[0-7]|sp|pc", name):
        raise error(position, f"`{name}` cannot be a link name")
    return name


def _declare_function(
    checker: Checker, heading: Form, parameters: Form, body: list[Form] | None, link_name: Form | None = None
) -> None:
    """Declare a function, or an external if `body` is None."""
    module = checker.module
    word, results = (heading, []) if isinstance(heading, Symbol) else _NAME_AND_RESULTS.match(heading)
    name, position = word.lower(), position_of(word)
    if name in SPECIAL_FORMS:
        raise error(position, f"`{word}` is a special form, and cannot be a function")
    if (macro := checker.macros.get(name)) and not (macro.is_standard or macro.home):
        raise error(position, f"`{word}` is already a macro")

    def define() -> Function:
        matched = [_PARAMETER.match(each) for each in parameters]
        for first, second, _ in matched:
            _refuse_type_first(module, first, second)
        in_library = module.is_library
        returns = not (in_library and [name_of(each) for each in results] == [NEVER.name])
        signature = Signature(
            tuple(Parameter(object_type(checker, type), is_by_reference(mode)) for _, type, mode in matched),
            tuple(object_type(checker, each) for each in results) if returns else (),
        )
        function = Function(
            name, signature, position, in_library=in_library, returns=returns, module=module.name
        )
        if body is not None:
            words = [word for word, _, _ in matched]
            checker.program.unchecked_bodies[function] = lambda: _check_body(checker, function, words, body)
        else:
            function.link_name = (
                _link_name(name, position) if link_name is None else _chosen_link_name(link_name)
            )
        return function

    function = Lazy(name, position, define)
    module.functions.setdefault(name, []).append(function)
    module.forward_declare_literals(heading, function)
    module.forward_declare_literals(parameters, function)
    module.pending_checks.append(function)


def _refuse_type_first(module: Module, first: Form, second: Form) -> None:
    """Raise a helpful error for a parameter that is written in C's order, with its type first."""

    def is_type(name: str) -> bool:
        return name in PREDEFINED or module.has_type(name)

    name = name_of(second)
    if name and not is_type(name) and (is_type(first.lower()) or type_hint(first.lower())):
        raise error(
            position_of(second),
            f"`{second}` is not a type",
            f"the name comes first, as in ({second} word)",
            kind="undefined",
        )


def _define_handler(checker: Checker, word: Form, options: Form, body: list[Form]) -> None:
    """Define the interrupt handler of a `definterrupt`."""
    settings = {"priority": 7}
    for option in options:
        setting = head_of(option)
        if setting not in ("vector", "priority") or len(option) != 2:
            raise malformed(option, "(vector address) or (priority n)")
        value = settings[setting] = checker.integer(option[1])
        if setting == "priority" and value not in range(8):
            raise error(position_of(option[1]), "a priority is 0 to 7")
        if setting == "vector" and value not in range(0, 0o1000, 4):
            raise error(position_of(option[1]), "a vector is a multiple of 4 below #o1000")
    if "vector" not in settings:
        raise error(position_of(word), f"`{word}` needs a (vector address)")
    program, interrupt = checker.program, Interrupt(**settings)
    for other in program.handlers:
        if other.interrupt and other.interrupt.vector == interrupt.vector:
            raise error(position_of(word), f"`{other.name}` already handles vector #o{interrupt.vector:o}")
    function = Function(word.lower(), Signature((), ()), position_of(word), interrupt=interrupt)
    function.module = checker.module.name
    program.handlers.append(function)
    program.unchecked_bodies[function] = lambda: _check_body(checker, function, [], body)


def _check_body(checker: Checker, function: Function, words: list[Form], body: list[Form]) -> None:
    """Check a function's body, and convert every value that it returns to its result types."""
    scope: Scope = {}
    for word, parameter in zip(words, function.signature.parameters, strict=True):
        name = reserve_name(scope, word)
        # An aggregate passed by value arrives as the address of a copy.
        by_address = parameter.by_reference or is_aggregate(parameter.type)
        type = Pointer(parameter.type) if by_address else parameter.type
        variable = Variable(name, type, position=position_of(word))
        function.parameters.append(variable)
        local = Local(variable.type, variable)
        scope[name] = Dereference(parameter.type, local) if by_address else local

    def result(node: Node) -> Node:
        if block.type != NO_VALUE and not values_of(node.type):
            node.position = node.position or function.position
            raise no_value(node, f"`{function.name}` must give a result, but this has no value")
        return checker.convert_values(node, block.type, f"the result of `{function.name}`")

    block = Block(as_type(function.signature.results), Sequence(NO_VALUE, []), position=function.position)
    with (
        shadowing(checker.variables, scope),
        shadowing(checker.blocks, {ANONYMOUS: block, function.name: block}),
    ):
        with checker.log.recovering():
            block.body = result(checker.body(body))
        for leave in block.exits:
            with checker.log.recovering():
                if block.type == NO_VALUE and values_of(leave.value.type) and leave.value.type != NEVER:
                    message = f"`{function.name}` is declared with no result, but this returns one"
                    raise error_at(
                        leave.value, message, "" if function.interrupt else result_hint(function.name)
                    )
                leave.value = result(leave.value)
    function.body = block


def _export(module: Module, word: Form) -> None:
    name, position = word.lower(), position_of(word)
    functions = [each() for each in module.functions.get(name, [])]
    own = [each for each in module.program.globals if each.module == module.name]
    variables = [each for each in own if each.name == name]
    if not functions and not variables:
        hint = suggestion(name, [*module.functions, *(each.name for each in own)])
        raise error(position, f"there is no function or global `{word}` to export", hint, kind="undefined")
    if len(functions) + len(variables) > 1:
        raise error(position, f"`{word}` is overloaded, but a link name can have only one meaning")
    exported: Function | Global = variables[0] if variables else functions[0]
    if variables or name != "main":  # which has its link name anyway
        exported.link_name = exported.link_name or _link_name(name, position)


def check_conflicts(program: Program) -> None:
    """Check for duplicate overloads and link names, and check the signature of `main`."""
    seen: dict[object, Function | Global] = {}

    def claim(key: object, claimant: Function | Global, message: str) -> None:
        if seen.setdefault(key, claimant) is not claimant:
            notes = [f"the other is at {seen[key].position}"]
            program.log.record(error(claimant.position, message, notes=notes))

    functions = program.all_functions()
    for function in functions:
        key = (function.module, function.name, *parameter_types(function))
        claim(key, function, f"`{function.name}` is already defined with these parameter types")
    defined: list[Function | Global] = [each for each in functions if each in program.unchecked_bodies]
    for each in defined + [variable for variable in program.globals if not variable.external]:
        if link_name := "_main" if isinstance(each, Function) and each.is_main else each.link_name:
            claim(link_name, each, f"two things have the link name `{link_name}`")
    for main in (each for each in functions if each.is_main):
        if main.signature.parameters not in _MAIN_PARAMETERS:
            raise error(main.position, "`main` takes nothing, or ((argc word) (argv (pointer string)))")
        if len(main.signature.results) > 1 or not all(map(is_numeric, main.signature.results)):
            raise error(main.position, "the result of `main` is the exit status, so it is one number or none")
