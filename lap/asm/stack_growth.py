"""Split each push of a brick's variable in two, so that Unix on an 11/40 can grow the stack under it.

The kernel grows the stack by restarting an instruction, and cannot restart one that both reads and pushes
through sp. An operand that names sp itself is left as its author wrote it.

    mov 4(sp), -(sp)
    inc -(sp); mov 6(sp), (sp)
"""

from collections.abc import Iterator

from lap.asm.fields import Field, Name
from lap.asm.statements import PUSH, Data, Jump, Label, Operand, Operation, SectionSwitch, Statement
from pdp11.datapath import PC, SP
from pdp11.instructions import INSTRUCTIONS
from pdp11.records import replace


def with_restartable_pushes(statements: list[Statement]) -> list[Statement]:
    """Return the statements with such pushes split, or the very same list if none needs to be or may be.

    Absolute code is never for Unix, and code that counts its own words must keep its length.
    """
    if not any(map(_pushes_variable, statements)) or _depends_on_lengths(statements):
        return statements
    return [each for statement in statements for each in _split(statement)]


def _pushes_variable(statement: Statement) -> bool:
    match statement:
        case Operation(reads_variable=True, operands=[source, destination]):
            return source.register == SP and destination == PUSH
    return False


def _split(statement: Statement) -> list[Statement]:
    if not (isinstance(statement, Operation) and _pushes_variable(statement)):
        return [statement]
    source = statement.operands[0]
    deeper = Operand(max(source.mode, 6), SP, (source.field or Field()).plus(Field(2)))
    return [
        Operation(statement.position, INSTRUCTIONS["inc"], (PUSH,)),  # unlike TST and CLR, it keeps the carry
        replace(statement, operands=(deeper, Operand(1, SP))),
    ]


def _depends_on_lengths(statements: list[Statement]) -> bool:
    """Whether the code has an `org`, a jump by an index, or an offset from an instruction's label."""
    labels, waiting = set[Name](), list[Name]()
    for statement in statements:
        if isinstance(statement, SectionSwitch) and statement.origin is not None:
            return True
        if isinstance(statement, Label):
            waiting.append(statement.name)
        else:
            labels.update(waiting if isinstance(statement, Operation | Jump) else ())
            waiting = []
    equates = (
        term.equals for field in _fields(statements) for term in field.leaves() if isinstance(term, Name)
    )
    is_offset = (
        (field.number != 0 or field.anchor is None) and not labels.isdisjoint(field.leaves())
        for field in [*_fields(statements), *filter(None, equates)]
    )
    return any(is_offset) or any(_is_indexed_jump(each, labels) for each in statements)


def _fields(statements: list[Statement]) -> Iterator[Field]:
    for statement in statements:
        if isinstance(statement, Data):
            yield from statement.fields
        elif isinstance(statement, Operation | Jump) and statement.value is not None:
            yield statement.value
        elif isinstance(statement, Operation):
            yield from (operand.field for operand in statement.operands if operand.field is not None)


def _is_indexed_jump(statement: Statement, labels: set[Name]) -> bool:
    match statement:
        case Operation(operands=[_, Operand(0, register)]) if statement.row.name in ("add", "sub"):
            return register == PC
        case Operation(operands=[Operand(6, _, Field() as field, False)]) if statement.row.name == "jmp":
            return field.anchor in labels
    return False
