"""Add the variables of LAP's bricks to the scopes of their instructions, for the debugger."""

from collections.abc import Callable

from lap import debug_info
from lap.asm.fields import Variable
from lap.asm.stack_depths import Depths, EnterBrick, LeaveBrick, Node
from lap.asm.statements import Brick, Return, Statement
from pdp11.datapath import SP
from pdp11.records import replace

PlaceOf = Callable[[Variable, Brick, Depths], tuple[int, int] | None]


def add_variables(
    lowered: list[Statement], node: Node, outermost: Brick, depths: Depths, place_of: PlaceOf
) -> None:
    """Attach the bricks' variables to `lowered`, the statements that `node` has become.

    Only a file of LAP gets them: the bricks in Lisp LIL's code leave its scopes as they are.
    """
    outer = debug_info.scope_at(outermost.position)
    if not outer or outer.module.language != "lap":
        return
    variables = [
        _describe(each, brick, place_of(each, brick, depths) if depths else None)
        for brick in depths or [outermost]
        for each in brick.variables
    ]
    name = outermost.name.spelling if outermost.name else ""
    scope = replace(
        outer, function=name, variables=tuple(variables), is_framing=isinstance(node, EnterBrick | LeaveBrick)
    )
    for statement in lowered:
        statement.position = debug_info.scoped(statement.position, scope)
        if isinstance(node, LeaveBrick | Return):  # the first instruction of an exit pops the variables
            scope = replace(scope, variables=tuple(each for each in variables if each.is_parameter))


def _describe(variable: Variable, brick: Brick, found: tuple[int, int] | None) -> debug_info.Variable:
    place: debug_info.Place = debug_info.Missing("its place on the stack is not known here")
    if brick.name:  # this holds through the entry and the exit too
        place = debug_info.Framed(variable.offset)
    elif found and (found[0] != SP or found[1] >= 0):
        place = debug_info.Indexed(*found)
    type = debug_info.LONG if variable.size == 4 else debug_info.WORD
    return debug_info.Variable(variable.spelling, type, place, is_parameter=bool(brick.name))
