"""Functions as values."""

from hy.models import Symbol

from lap.syntax.diagnostics import error
from lap.syntax.forms import Form, head_of, position_of
from lap.syntax.printer import brief
from lap.syntax.spelling import suggestion
from lil_lisp.lisp.front import scopes
from lil_lisp.lisp.front.calls import call
from lil_lisp.lisp.front.checker import Checker, special_form
from lil_lisp.lisp.front.conversions import error_at
from lil_lisp.lisp.front.hints import operator_hint
from lil_lisp.lisp.front.shapes import FORM, FORMS
from lil_lisp.lisp.front.tree import FunctionValue, Node
from lil_lisp.lisp.front.types import ANY_FUNCTION, OVERLOADED, Parameter, Signature


@special_form("function", "name", FORM)
def function(checker: Checker, form: Form, name: Form) -> Node:
    if not isinstance(name, Symbol):
        message = f"expected a function's name, but found {brief(name)}"
        raise error(position_of(name), message, operator_hint(head_of(name) or ""))
    candidates = [each() for each in scopes.find_functions(checker.module, name)]
    if not candidates:
        hint = scopes.private_hint(checker.module, name.lower())
        hint = hint or suggestion(name.lower(), checker.module.function_names)
        if name.lower() in checker.operator_names:
            hint = f"`{name}` is compiled in line: define a function that uses it"
        raise error(position_of(name), f"no function is called `{name}`", hint, kind="undefined")
    for candidate in candidates:
        checker.program.need(candidate, position_of(form))
    if len(candidates) > 1:
        return FunctionValue(OVERLOADED, candidates)
    candidates[0].address_taken = True
    return FunctionValue(candidates[0].signature, candidates)


@special_form("funcall", "function argument...", FORM, FORMS)
def funcall(checker: Checker, form: Form, callee: Form, operands: list[Form]) -> Node:
    function, arguments = (
        checker.with_default_type(checker.check(callee)),
        checker.each(operands, checker.value),
    )
    signature = function.type
    if signature == ANY_FUNCTION:
        arguments = [checker.with_default_type(each) for each in arguments]
        signature = Signature(tuple(Parameter(each.type) for each in arguments), ())
    if not isinstance(signature, Signature):
        raise error_at(function, f"`funcall` takes a function, but this is {signature}")
    return call(checker, form, checker.guard(function, "a null function is called"), signature, arguments)
