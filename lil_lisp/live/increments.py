"""Check an expression or a few definitions against a program, without checking the rest of it again."""

from collections.abc import Iterator
from contextlib import contextmanager

from lap.syntax.diagnostics import CompileError
from lap.syntax.forms import Form, head_of, position_of
from lap.syntax.log import Log
from lil_lisp.lisp.front.checker import YIELDING_FORMS, Checker
from lil_lisp.lisp.front.lazy import Lazy
from lil_lisp.lisp.front.tree import Block, Function, Global
from lil_lisp.lisp.front.types import NEVER, Generic, Signature, as_type, values_of
from lil_lisp.live.definitions import Key, LiveProgram, pieces
from pdp11.records import field, record

_INCREMENTAL = ("defun", "defexternal", "defglobal", "defmanifest", "deftype")


class NeedsRebuild(Exception):
    """The forms may change the meaning of what has been checked already."""


@record
class Increment:
    replaced: set[tuple[int, Key]] = field(default_factory=set)  # as in `Definitions`
    functions: list[Function] = field(default_factory=list)  # those with a new body
    globals: list[Global] = field(default_factory=list)


@contextmanager
def extended(program: LiveProgram, forms: list[Form], batch: int, log: Log) -> Iterator[Increment]:
    """Add definitions to a program, and take them out again if the body fails.

    Each must have a new name, or replace a function and keep its type. A replaced function stays the same
    object and gets the new body, so the trees of its callers are still right.
    """
    with program.tentatively(log):
        increment, count, values = Increment(), len(program.globals), set(program.values)
        try:
            declared = [_declare(program, *x, batch, increment) for form in forms for x in _pieces(form)]
            program.check_declarations()
            program.log.stop_if_failed()
        except CompileError:  # perhaps a clash with something that is being replaced
            raise NeedsRebuild from None
        increment.globals = program.globals[count:]
        hides = any(name in each.values for name in program.values.keys() - values for each in program.used)
        if hides or any(each.link_name for each in increment.globals):
            raise NeedsRebuild
        pairs = [(_lasting(program, each()), each()) for each in declared if each]
        pairs = [(old, new) for old, new in pairs if new in program.unchecked_bodies]
        for _, new in pairs:
            with program.log.recovering():
                program.unchecked_bodies.pop(new)()
        if program.log.failed:
            raise NeedsRebuild
        saved = [(old, old.body, old.parameters, old.position) for old, _ in pairs]
        for old, new in pairs:
            old.body, old.parameters, old.position = new.body, new.parameters, new.position
            increment.functions.append(old)
        try:
            yield increment
        except BaseException:
            for old, body, parameters, position in saved:
                old.body, old.parameters, old.position = body, parameters, position
            raise


def _pieces(form: Form) -> list[tuple[Key, Form]]:
    if head_of(form) not in _INCREMENTAL or not (found := list(pieces(form))):
        raise NeedsRebuild
    return found


def _declare(
    program: LiveProgram, key: Key, piece: Form, batch: int, increment: Increment
) -> Lazy[Function] | None:
    """Declare one thing, and return it if it is a function. A replacement is kept out of sight."""
    space, name, _ = key
    if earlier := program.in_force.get(key):
        if earlier[0] == batch or {head_of(earlier[1]), head_of(piece)} != {"defun"}:
            raise NeedsRebuild
        increment.replaced.add((earlier[0], key))
    elif _has_meaning(program, name):
        raise NeedsRebuild
    program.enter(batch, key, piece)
    if space != "function":
        return None
    return program.functions[name].pop() if earlier else program.functions[name][-1]


def _has_meaning(program: LiveProgram, name: str) -> bool:
    is_operator = name in YIELDING_FORMS or name in program.macros.table or name in program.standard.functions
    is_defined = program.has_function_or_field(name) or program.has_value(name) or program.has_type(name)
    return is_operator or is_defined or name == "main" or "::" in name


def _lasting(program: LiveProgram, new: Function) -> Function:
    """Find the function that is to have the body of `new`, and make it the newest of its overloads."""
    overloads = program.functions[new.name]
    for each in overloads:
        if each().signature == new.signature:
            overloads.remove(each)
            overloads.append(each)
            return each()
    raise NeedsRebuild


def function_of(form: Form, program: LiveProgram) -> Function:
    """Check an expression, and wrap it in a function with no parameters."""
    checker, count = Checker(program, program.macros.table), len(program.expansions)
    with program.log.recovering():
        node = checker.check(form)
        node = (
            checker.with_default_type(node) if len(values_of(node.type)) == 1 and node.type != NEVER else node
        )
        results = tuple(
            x.storage if isinstance(x, Generic) else x for x in values_of(node.type) if x != NEVER
        )
        body = Block(as_type(results), checker.convert_values(node, as_type(results)))
    while len(program.expansions) > count:  # the form may come again, after its macros have changed
        program.expansions.popitem()
    program.log.stop_if_failed()
    return Function("expression", Signature((), results), position_of(form), body=body, module="<prompt>")
