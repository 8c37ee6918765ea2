"""Compile the .FOR statement."""

from collections.abc import Callable

from lap.asm import control
from lil_lisp.ppl import tree
from lil_lisp.ppl.assignments import add, assign
from lil_lisp.ppl.conditions import comparison, test_of
from lil_lisp.ppl.context import Context
from lil_lisp.ppl.errors import numbered_error
from lil_lisp.ppl.expressions import Computation, Kind, check_addition, check_parts, computation_of, kind_of
from lil_lisp.ppl.operands import Operand, comparand_of, target_of
from lil_lisp.ppl.places import Constant
from pdp11.records import record, replace


@record(frozen=True)
class _List:
    cell: Operand
    start: Computation
    step: Operand
    goes_down: bool
    is_done: control.Test
    width: int


def slots_needed(statements: list[tree.Statement]) -> int:
    """Count the stack words that .FOR statements with several lists need: one for each level of nesting."""
    most = 0
    for each in statements:
        inner = each.body.statements if isinstance(each, tree.Block) else tree.inner_statements(each)
        most = max(most, slots_needed(inner) + (isinstance(each, tree.For) and len(each.lists) > 1))
    return most


def compile_for(loop: tree.For, context: Context, compile_body: Callable[[], None]) -> None:
    lists = []
    for written in loop.lists:
        with context.log.recovering():
            lists.append(_checked(written, context))
    if not lists:
        compile_body()
    elif len(lists) == 1:
        _emit_list(lists[0], context, compile_body)
    else:
        _emit_lists(lists, context, compile_body)


def _emit_list(each: _List, context: Context, compile_body: Callable[[], None]) -> None:
    """Emit the loop for one list, with its test at the top."""
    code = context.code
    again, done = code.new_label(), code.new_label()
    assign(each.cell, each.start, each.width, context, is_used_again=True)
    code.place(again)
    code.jump_if(each.is_done, done)
    compile_body()
    add(each.step.place, each.cell.place, each.width, code, each.goes_down)
    code.jump(again)
    code.place(done)


def _emit_lists(lists: list[_List], context: Context, compile_body: Callable[[], None]) -> None:
    """Emit loops for several lists that share one body. A stack word says which loop to return to."""
    code, slot = context.code, context.free_slots.pop()
    body, done = code.new_label(), code.new_label()
    returns: list[str] = []

    def visit_body() -> None:
        returns.append(code.new_label())
        code.op("mov", Constant(len(returns)), slot)
        code.jump(body)
        code.place(returns[-1])

    for each in lists:
        _emit_list(each, context, visit_body)
    code.jump(done)
    code.place(body)
    compile_body()
    for label in returns[:-1]:
        code.op("dec", slot)
        code.emit("jeq", label)
    code.jump(returns[-1])
    code.place(done)
    context.free_slots.append(slot)


def _checked(written: tree.ForList, context: Context) -> _List:
    """Check that a list's cell, start, step and limit agree, and build its exit test."""
    scope = context.scope
    cell, start = target_of(written.cell, scope), computation_of(written.start, context)
    step, goes_down = _step(written, context)
    limit = comparand_of(written.limit, scope)
    parts = [cell, *start.parts()]
    if kind_of(parts).type == "LOGICAL":
        raise numbered_error(130, cell.position)
    kind = kind_of([*parts, *(each for each in (step, limit) if each.type != "LOGICAL")])
    check_parts(parts, kind)
    _check_agrees(step, kind, 131)
    check_addition(step, kind)
    _check_agrees(limit, kind, 134)
    relation = written.relation.text if written.relation else ">"
    is_done: control.Test = comparison(cell, relation, limit, kind, written.until.position, context.code)
    if written.test:
        is_done = control.Any([is_done, control.Not(test_of(written.test, context, flags_are_fresh=False))])
    return _List(cell, start, step, goes_down, is_done, kind.width)


def _step(written: tree.ForList, context: Context) -> tuple[Operand, bool]:
    formula = written.step
    if formula is None:
        return Operand(written.until.position, Constant(1), "decimal"), False
    if isinstance(formula.first, tree.AddressOf):
        raise numbered_error(137, formula.position)
    if formula.rest:
        return comparand_of(formula, context.scope), False
    return comparand_of(replace(formula, is_negative=False), context.scope), formula.is_negative


def _check_agrees(operand: Operand, kind: Kind, number: int) -> None:
    if not operand.suits(kind.type) or operand.width not in (None, kind.width):
        raise numbered_error(number, operand.position)
    operand.check_fits(kind.width)
