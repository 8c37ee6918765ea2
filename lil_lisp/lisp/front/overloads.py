"""Overload resolution: choose among the functions that share a name."""

from lap.syntax.diagnostics import error
from lap.syntax.positions import Position
from lap.syntax.printer import one_line
from lil_lisp.lisp.front.conversions import DECAY, NARROWING, conversion_rank
from lil_lisp.lisp.front.tree import Function, Node, is_place
from lil_lisp.lisp.front.types import Parameter, inclusion_depth, is_aggregate


def resolve_overload(candidates: list[Function], arguments: list[Node], position: Position) -> Function:
    """Choose the overload whose conversions are no worse than any other's, for every argument.

    An overload that narrows an argument is considered only if all the viable ones do. The same goes for one
    that takes an array as a pointer.
    """
    if len(candidates) == 1:
        return candidates[0]  # checking its arguments gives a more precise error
    viable = {
        function: ranks for function in candidates if (ranks := _ranks(function, arguments)) is not None
    }
    viable = {function: each for function, each in viable.items() if max(each, default=0) < DECAY} or {
        function: [rank % DECAY for rank in each] for function, each in viable.items()
    }
    widening = {function: each for function, each in viable.items() if max(each, default=0) < NARROWING}
    best = [
        function
        for function, own in widening.items()
        if all(mine <= theirs for other in widening.values() for mine, theirs in zip(own, other, strict=True))
    ]
    contenders = best or list(widening or viable)
    if len(contenders) == 1:
        return contenders[0]
    name = candidates[0].name
    given = ", ".join(str(argument.type) for argument in arguments) or "no arguments"
    message = (
        f"this call of `{name}` with {given} is ambiguous" if contenders else f"no `{name}` takes {given}"
    )
    raise error(
        position,
        message,
        notes=map(_describe, contenders or candidates),
        kind=None if contenders else "undefined",
    )


def _ranks(function: Function, arguments: list[Node]) -> list[int] | None:
    """Rank the conversion of each argument, or return None if the function is not viable."""
    parameters = function.signature.parameters
    if len(parameters) != len(arguments):
        return None
    found = [each for each in map(parameter_rank, arguments, parameters) if each is not None]
    return found if len(found) == len(arguments) else None


def parameter_rank(argument: Node, parameter: Parameter) -> int | None:
    """Rank the conversion of one argument. A `ref` parameter needs a place of its type, or of one including
    it.
    """
    if not parameter.by_reference:
        return conversion_rank(argument, parameter.type)
    has_address = is_place(argument) or is_aggregate(argument.type)
    return inclusion_depth(argument.type, parameter.type) if has_address else None


def _describe(function: Function) -> str:
    parameters = " ".join(one_line(parameter.form) for parameter in function.signature.parameters)
    where = "in the library" if function.in_library else f"at {function.position}"
    return f"candidate: ({function.name} {parameters}".rstrip() + f"), {where}"
