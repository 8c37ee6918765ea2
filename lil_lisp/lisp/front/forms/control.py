"""Sequences, choices, blocks and jumps: what the control macros expand into."""

from hy.models import Integer, Symbol

from lap.diagnostics import error
from lap.forms import Form, position_of
from lap.printer import one_line
from lap.spelling import suggestion
from lil_lisp.lisp.front.checker import Checker, core_form, sequence, shadowing
from lil_lisp.lisp.front.constants import truth
from lil_lisp.lisp.front.conversions import agreed_type
from lil_lisp.lisp.front.shapes import FORM, FORMS, SYM
from lil_lisp.lisp.front.tree import Block, Constant, Go, If, Label, Leave, Node, Sequence, Several, TagBody
from lil_lisp.lisp.front.types import NEVER, NO_VALUE, OVERLOADED, Generic, Type, Values

# As in Lisp, `return` leaves the innermost block of this name.
ANONYMOUS = "nil"


@core_form("progn", "form...", FORMS)
def progn(checker: Checker, form: Form, body: list[Form]) -> Node:
    return checker.body(body)


@core_form("values", "form...", FORMS)
def values(checker: Checker, form: Form, forms: list[Form]) -> Node:
    nodes = checker.each(forms, checker.value)
    if len(nodes) == 1:
        return sequence(nodes)
    nodes = [checker.settled(node) if node.type == NEVER else node for node in nodes]
    return Several(Values(tuple(node.type for node in nodes)), nodes)


def _agree(checker: Checker, arms: list[Node]) -> tuple[Type, list[Node]]:
    """The type of a choice among `arms`, and the arms converted to it."""
    type = agreed_type(arms)
    if type == OVERLOADED:
        return type, [checker.settled(arm) for arm in arms]
    if isinstance(type, Generic):  # held at its default width until it meets a type
        return type, [arm if arm.type == NEVER else checker.force(checker.first(arm), type) for arm in arms]
    return type, [checker.convert_values(arm, type, "the choice") for arm in arms]


def choice(checker: Checker, test: Node, then: Node, otherwise: Node) -> Node:
    type, arms = _agree(checker, [then, otherwise])
    if not isinstance(test, Constant):
        return If(type, test, *arms)
    taken, as_written = (arms[0], then) if test.value else (arms[1], otherwise)
    if taken.type == NEVER or isinstance(type, Generic):
        return sequence([as_written])
    return sequence([taken]) if taken.type == type else Sequence(type, [taken])


@core_form("if", "test then else...", FORM, FORM, FORMS)
def if_(checker: Checker, form: Form, test: Form, then: Form, otherwise: list[Form]) -> Node:
    parts = checker.independently(
        [lambda: checker.test(test), lambda: checker.check(then), lambda: checker.body(otherwise)]
    )
    if not otherwise:
        parts[2].type = Values((), "it has no default arm")
    return choice(checker, *parts)


@core_form("and or", "test...", FORMS)
def connective(checker: Checker, form: Form, forms: list[Form]) -> Node:
    is_and = form[0].lower() == "and"

    # A balanced tree, so that a long list of tests is not a deep one.
    def join(tests: list[Node]) -> Node:
        if len(tests) == 1:
            return tests[0]
        first, rest = join(tests[: len(tests) // 2]), join(tests[len(tests) // 2 :])
        arms = (rest, truth(False)) if is_and else (truth(True), rest)
        return choice(checker, first, *arms)

    return sequence([join(checker.each(forms, checker.test) or [truth(is_and)])])


@core_form("not", "test", FORM)
def not_(checker: Checker, form: Form, test: Form) -> Node:
    return choice(checker, checker.test(test), truth(False), truth(True))


@core_form("block", "name form...", SYM, FORMS)
def block(checker: Checker, form: Form, name: Form, body: list[Form]) -> Node:
    node = Block(NO_VALUE, sequence([]))
    with shadowing(checker.blocks, {name.lower(): node}):
        node.body = checker.body(body)
    if not node.exits:
        return node.body
    node.type, (node.body, *results) = _agree(checker, [node.body, *(each.value for each in node.exits)])
    for leave, result in zip(node.exits, results, strict=True):
        leave.value = result
    return node


@core_form("return", "value...", FORMS)
def return_(checker: Checker, form: Form, results: list[Form]) -> Node:
    if ANONYMOUS not in checker.blocks:
        raise error(position_of(form), "there is nothing here to return from")
    return _leave(checker, form, checker.blocks[ANONYMOUS], results)


@core_form("return-from", "name value...", SYM, FORMS)
def return_from(checker: Checker, form: Form, name: Form, results: list[Form]) -> Node:
    if name.lower() not in checker.blocks:
        hint = suggestion(name.lower(), checker.blocks)
        raise error(position_of(name), f"no enclosing block or function is called `{name}`", hint)
    return _leave(checker, form, checker.blocks[name.lower()], results)


def _leave(checker: Checker, form: Form, block: Block, results: list[Form]) -> Node:
    value = checker.check(results[0]) if len(results) == 1 else values(checker, form, results)
    value.position = value.position or position_of(form)
    block.exits.append(Leave(NEVER, block, value))
    return block.exits[-1]


def _label_name(form: Form) -> str | None:
    return one_line(form).lower() if isinstance(form, Symbol | Integer) else None


@core_form("tagbody", "label-or-form...", FORMS)
def tagbody(checker: Checker, form: Form, body: list[Form]) -> Node:
    labels: dict[str, Label] = {}
    for item in body:
        if name := _label_name(item):
            if name in labels:
                raise error(position_of(item), f"the label `{name}` is here twice")
            labels[name] = Label()
    with shadowing(checker.labels, labels):
        items = checker.each(body, lambda item: labels.get(_label_name(item) or "") or checker.check(item))
    reached = True
    for item in items:
        reached = reached or item.used if isinstance(item, Label) else reached and item.type != NEVER
    return TagBody(NO_VALUE if reached else NEVER, items)


@core_form("go", "label", FORM)
def go(checker: Checker, form: Form, target: Form) -> Node:
    name = _label_name(target) or ""
    if name not in checker.labels:
        hint = suggestion(name, checker.labels)
        raise error(position_of(target), f"no enclosing `prog` has the label `{one_line(target)}`", hint)
    checker.labels[name].used = True
    return Go(NEVER, checker.labels[name])
