"""In-line LAP, in which the program's variables and manifests are operands."""

from collections.abc import Iterator

from hy.models import Expression, Symbol

from lap.forms import Form, at, expression, head_of, position_of
from lap.operations import OPERAND_WORDS, REGISTERS
from lap.parts import flatten
from lil_lisp.lisp.front.checker import Checker, core_form
from lil_lisp.lisp.front.conversions import wrong
from lil_lisp.lisp.front.shapes import FORMS
from lil_lisp.lisp.front.tree import Constant, Dereference, InlineLap, Local, Node, Static
from lil_lisp.lisp.front.types import NO_VALUE, is_aggregate


@core_form("lap", "part...", FORMS)
def lap(checker: Checker, form: Form, written: list[Form]) -> Node:
    program = checker.program
    with program.answering(checker, position_of(form)):
        parts = flatten(written, program.macros, program.log, checker.macros)
    if parts != written:
        program.expansions.record(form, "lap", at(position_of(form), expression("lap", *parts)))
    labels = {part.lower() for part in parts if isinstance(part, Symbol)}
    operands: dict[str, Node] = {}
    for word in (word for part in parts if isinstance(part, Expression) for word in _names(list(part)[1:])):
        name = word.lower()
        is_known = name in checker.variables or name in program.values
        if is_known and name not in labels and name not in REGISTERS:
            operands[name] = _operand(checker, word)
        program.names_in_lap.add(name)
    return InlineLap(NO_VALUE, parts, operands)


def _names(fields: list[Form]) -> Iterator[Form]:
    for field in fields:
        if isinstance(field, Symbol):
            yield field
        elif isinstance(field, Expression) and head_of(field) != "quote":
            yield from _names(list(field)[head_of(field) in OPERAND_WORDS :])


def _operand(checker: Checker, word: Form) -> Node:
    node = checker.check(word)
    match node:
        case Constant() | Static():
            return node
        case Local(variable=variable) | Dereference(pointer=Local(variable=variable)):
            if not is_aggregate(node.type):
                variable.in_memory = True  # where it stays right, whichever registers the code borrows
                return node
    raise wrong(node, f"in-line LAP can name scalars and globals, but `{word}` is {node.type}")
