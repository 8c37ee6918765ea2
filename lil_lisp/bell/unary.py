"""Brackets and unary operators, which change a reference and make no code (sections 5 and 14)."""

from lap.syntax.diagnostics import error
from lap.syntax.positions import Position
from lil_lisp.bell.locatives import Locative, Type, hint_for_undefined, immediate, opposite
from pdp11.instructions import INSTRUCTIONS
from pdp11.records import replace

_NEW_TYPES = {"&": Type.IMMEDIATE, "mem": Type.MEMORY, "reg": Type.REGISTER}
_ABSOLUTE_MODE = 0o37


def apply_unary(operator: str, x: Locative, position: Position) -> Locative:
    """Apply a unary operator to a locative. `Evaluator` handles `=` and `sizeof`, which need more context."""
    match operator:
        case "++" | "--":
            if not (x.type is Type.REGISTER and x.is_indirect):
                hint = "it steps a pointer, as in [r0]++ and --[r0]; to count, write x + 1 or x - 1"
                raise error(position, f"`{operator}` needs a register in square brackets, not {x}", hint)
            type = Type.AUTOINCREMENT if operator == "++" else Type.AUTODECREMENT
            return replace(x, type=type, is_indirect=False)
        case "&" | "mem" | "reg":
            return Locative(_NEW_TYPES[operator], x.value, size=x.size).checked(position)
        case "word" | "byte":
            return replace(x, is_byte=operator == "byte")
        case "~" if x.is_condition:
            return opposite(x)
        case "-" | "~" if x.number is None:
            hint = hint_for_undefined(x) or f"x ={operator} x changes an operand where it is"
            raise error(position, f"unary `{operator}` needs an absolute immediate, not {x}", hint)
        case "-" | "~" | "|||":
            n = x.required_number(position, "unary `|||`")
            return replace(x, value=immediate({"-": -n, "~": ~n, "|||": n << 8}[operator]).value)
        case "sys":
            if not 0 <= (n := x.required_number(position, "`sys`")) <= 0o377:
                raise error(position, f"the number after `sys` goes from 0 to 255, not {n}")
            return immediate(INSTRUCTIONS["trap"].opcode | n)
    if not x.is_plain(Type.REGISTER):
        raise error(position, f"`{operator}` needs a register, not {x}")
    number = x.checked(position).value.offset
    return immediate(
        INSTRUCTIONS[operator].opcode | (number if operator == "rts" else number << 6 | _ABSOLUTE_MODE)
    )


def indirect(x: Locative, position: Position) -> Locative:
    """Evaluate `[x]`."""
    if x.is_condition:
        raise error(position, "a condition cannot stand in square brackets")
    if x.type is Type.REGISTER and x.is_indirect:
        return Locative(
            Type.INDEXED, immediate(0).value, True, x.checked(position).value.offset, x.is_byte, x.size
        )
    if x.is_indirect:
        raise error(position, "this operand is indirect already", "move the pointer to a register first")
    return replace(x, is_indirect=True)


def indexed(x: Locative, index: Locative, position: Position) -> Locative:
    """Evaluate `x[index]`, where the index is a register."""
    if not index.is_plain(Type.REGISTER):
        hint = hint_for_undefined(index) or "load a register in the brackets, as in table[r0 = i]"
        raise error(position, f"a subscript is a register or an absolute immediate, not {index}", hint)
    if not x.is_address:
        raise error(position, f"only a memory operand or an immediate can be indexed, not {x}")
    return replace(x, type=Type.INDEXED, index=index.checked(position).value.offset)
