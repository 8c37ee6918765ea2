"""Sequences, choices, blocks and jumps: what the control macros expand into."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial

from funcparserlib.parser import some
from hy.models import Integer, Symbol

from lap.syntax.diagnostics import error
from lap.syntax.forms import Form, at, head_of, is_none, position_of, symbol
from lap.syntax.positions import Position
from lap.syntax.printer import one_line
from lap.syntax.spelling import suggestion
from lil_lisp.lisp.front.checker import SPECIAL_FORMS, Checker, sequence, shadowing, special_form
from lil_lisp.lisp.front.constants import is_constant, truth
from lil_lisp.lisp.front.conversions import conversion_rank, truth_hint, unified_type
from lil_lisp.lisp.front.decay import decayed_type
from lil_lisp.lisp.front.shapes import FORM, FORMS, SYM, is_list
from lil_lisp.lisp.front.tree import (
    Block,
    Constant,
    Go,
    If,
    Label,
    MultipleValues,
    Node,
    Operation,
    ReturnFrom,
    Sequence,
    TagBody,
    is_place,
)
from lil_lisp.lisp.front.types import BOOLE, NEVER, NO_VALUE, Generic, Pointer, Type, Values, values_of

# As in Lisp, `return` leaves the innermost block of this name.
ANONYMOUS = "nil"

_BLOCK_NAME = SYM | (
    some(lambda form: is_list(form) and not form) >> (lambda form: at(position_of(form), symbol(ANONYMOUS)))
)
_NO_DEFAULT = Values((), "it has no default arm")


@special_form("progn", "form...", FORMS)
def progn(checker: Checker, form: Form, body: list[Form]) -> Node:
    return checker.body(body)


@special_form("values", "form...", FORMS)
def values(checker: Checker, form: Form, forms: list[Form]) -> Node:
    nodes = checker.each(forms, checker.value)
    if len(nodes) == 1:
        return sequence(nodes)
    nodes = [checker.with_default_type(node) if node.type == NEVER else node for node in nodes]
    return MultipleValues(Values(tuple(node.type for node in nodes)), nodes)


def _unify(checker: Checker, arms: list[Node]) -> tuple[Type, list[Node]]:
    """Unify the types of `arms`. Return that type, and the arms converted to it."""
    type = unified_type(arms)
    if type == NO_VALUE and any(map(decayed_type, arms)):  # unlike arrays may agree as pointers
        pointers = [decayed_type(arm) or arm.type for arm in arms]
        for each in pointers:
            if isinstance(each, Pointer) and all(conversion_rank(arm, each) is not None for arm in arms):
                type = each
    return type, [checker.convert_values(arm, type, "the choice") for arm in arms]


def choice(checker: Checker, test: Node, then: Node, otherwise: Node) -> Node:
    """Build a two-way conditional."""
    return _conditional_chain(checker, [test], [then, otherwise])


def _conditional_chain(
    checker: Checker, tests: list[Node], arms: list[Node], positions: list[Position] | None = None
) -> Node:
    """Build a chain of conditionals, and fold its constant tests.

    There is one more arm than there are tests, and the last is the default. The types of all the arms are
    unified at once, since unifying them in pairs would depend on their order.
    """
    for n, test in enumerate(tests):
        if isinstance(test, Constant) and test.value and arms[n].type == NEVER:
            tests, arms = tests[:n], arms[: n + 1]  # what follows is never reached, and need not agree
            break
    type, converted = _unify(checker, arms)
    # `exact` is the arm as it was written, while constant tests leave only one to take.
    node, exact = converted[-1], arms[-1]
    for n, test in reversed(list(enumerate(tests))):
        if not isinstance(test, Constant):
            is_dead_end = converted[n].type == node.type == NEVER
            node = exact = If(NEVER if is_dead_end else type, test, converted[n], node)
            node.position = positions[n] if positions and n else None
        elif test.value:
            node, exact = converted[n], arms[n]
    if node.type == NEVER or isinstance(type, Generic):
        return sequence([exact])
    return sequence([node]) if node.type == type else Sequence(type, [node])


@special_form("if", "test then else...", FORM, FORM, FORMS)
def if_(checker: Checker, form: Form, test: Form, then: Form, otherwise: list[Form]) -> Node:
    """Check an `if`. One that is the whole else part, as `cond` produces, adds its arms to this one's."""
    positions = []

    def checks(form: Form, test: Form, then: Form, otherwise: list[Form]) -> Iterator[Callable[[], Node]]:
        while True:
            positions.append(position_of(form))
            yield partial(checker.test, test)
            yield partial(checker.check, then)
            form = checker.expanded(otherwise[0]) if len(otherwise) == 1 else None
            if head_of(form) != "if" or checker.is_selector(form):
                break
            levels.enter_context(checker.nested(form))
            test, then, otherwise = SPECIAL_FORMS["if"].shape.match(form, 1)
        yield lambda: checker.body(otherwise) if otherwise else Sequence(_NO_DEFAULT, [])

    with ExitStack() as levels:
        *parts, last = checker.independently(checks(form, test, then, otherwise))
    return _conditional_chain(checker, parts[::2], [*parts[1::2], last], positions)


@special_form("and or", "test...", FORMS)
def connective(checker: Checker, form: Form, forms: list[Form]) -> Node:
    """Check `and` or `or`. If the last form is an action and not a test, this is a `when` or an `unless`."""
    name = form[0].lower()
    is_and = name == "and"

    # A balanced tree, so that a long list of tests is not a deep one.
    def join(tests: list[Node]) -> Node:
        if len(tests) <= 1:
            return tests[0] if tests else truth(is_and)
        first, rest = join(tests[: len(tests) // 2]), join(tests[len(tests) // 2 :])
        arms = (rest, truth(False)) if is_and else (truth(True), rest)
        return choice(checker, first, *arms)

    def test_or_action(form: Form) -> Node:
        node = checker.check(form)
        return node if _is_action(node) else checker.convert(node, BOOLE, "a test")

    nodes = checker.independently(
        partial(checker.test if n < len(forms) else test_or_action, each) for n, each in enumerate(forms, 1)
    )
    if not nodes or nodes[-1].type == BOOLE:
        return sequence([join(nodes)])
    *tests, action = nodes
    lack = action.type
    if given := values_of(action.type):
        lack = Values(
            (), f"the last form of `{name}` is {given[0]}, and a test takes `boole`", truth_hint(given[0])
        )
    arms = [action, sequence([])] if is_and else [sequence([]), action]
    return Sequence(lack, [choice(checker, join(tests), *arms)])


def _is_action(node: Node) -> bool:
    """Tell whether a node is evaluated for its effect, and not as a test."""
    is_test = values_of(node.type)[:1] in ((BOOLE,), (NEVER,))
    return not (is_test or is_constant(node) or is_place(node) or isinstance(node, Operation))


@special_form("not", "test", FORM)
def not_(checker: Checker, form: Form, test: Form) -> Node:
    return choice(checker, checker.test(test), truth(False), truth(True))


@special_form("block", "name form...", _BLOCK_NAME, FORMS)
def block(checker: Checker, form: Form, name: Form, body: list[Form]) -> Node:
    node = Block(NO_VALUE, sequence([]))
    with shadowing(checker.blocks, {name.lower(): node}):
        node.body = checker.body(body)
    if not node.exits:
        return node.body
    node.type, (node.body, *results) = _unify(checker, [node.body, *(each.value for each in node.exits)])
    for leave, result in zip(node.exits, results, strict=True):
        leave.value = result
    return node


@special_form("return", "value...", FORMS)
def return_(checker: Checker, form: Form, results: list[Form]) -> Node:
    if ANONYMOUS not in checker.blocks:
        raise error(position_of(form), "there is nothing here to return from")
    return _leave(checker, form, checker.blocks[ANONYMOUS], results)


@special_form("return-from", "name value...", _BLOCK_NAME, FORMS)
def return_from(checker: Checker, form: Form, name: Form, results: list[Form]) -> Node:
    if name.lower() not in checker.blocks:
        hint = suggestion(name.lower(), checker.blocks)
        raise error(
            position_of(name), f"no enclosing block or function is called `{name}`", hint, kind="undefined"
        )
    return _leave(checker, form, checker.blocks[name.lower()], results)


def _leave(checker: Checker, form: Form, block: Block, results: list[Form]) -> Node:
    value = checker.check(results[0]) if len(results) == 1 else values(checker, form, results)
    value.position = value.position or position_of(form)
    block.exits.append(ReturnFrom(NEVER, block, value))
    return block.exits[-1]


def _label_name(form: Form) -> str | None:
    return one_line(form).lower() if isinstance(form, Symbol | Integer) and not is_none(form) else None


@special_form("tagbody", "label-or-form...", FORMS)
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
        if isinstance(item, Label):
            reached = reached or item.used
        elif item.type == NEVER:
            reached = False
    return TagBody(NO_VALUE if reached else NEVER, items)


@special_form("go", "label", FORM)
def go(checker: Checker, form: Form, target: Form) -> Node:
    name = _label_name(target) or ""
    if name not in checker.labels:
        hint = suggestion(name, checker.labels)
        raise error(position_of(target), f"no enclosing `prog` has the label `{one_line(target)}`", hint)
    checker.labels[name].used = True
    return Go(NEVER, checker.labels[name])
