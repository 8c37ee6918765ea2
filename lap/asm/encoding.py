"""Encode statements as bytes and relocations, once layout has given them addresses."""

from collections.abc import Callable

from lap.asm.fields import Field, Name
from lap.asm.layout import Fragment, Layout, size_of
from lap.asm.statements import Data, Jump, Operation, Space, Statement, Text
from lap.binary import Line, Relocation, Segment
from lap.syntax.diagnostics import CompileError, error
from lap.syntax.limits import BYTES, check_fits_memory
from lap.syntax.positions import NOWHERE
from pdp11.instructions import INSTRUCTIONS
from pdp11.words import ADDRESS_SPACE, signed

_NEGATE_CONDITION = 0o400  # the bit that reverses a conditional branch
_JMP_RELATIVE = INSTRUCTIONS["jmp"].opcode | 0o67


def encode(fragment: Fragment, layout: Layout, symbol_number: Callable[[Name], int]) -> Segment:
    """Encode one fragment as a segment. Errors go to the layout's log."""
    encoder = _Encoder(fragment, layout, symbol_number)
    lines = []
    for statement, address, end in zip(
        fragment.statements, fragment.addresses, fragment.addresses[1:], strict=False
    ):
        if end > ADDRESS_SPACE:
            check_fits_memory(fragment.addresses[-1], statement.position)
        try:
            encoder.statement(statement)
        except CompileError as problem:
            layout.log.record(problem)
        encoder.content += bytes(end - encoder.address)
        if end > address and not (isinstance(statement, Space) and statement.amount is None):
            is_code = isinstance(statement, Operation | Jump)
            lines.append(Line(address - fragment.origin, end - address, statement.position, is_code))
    BYTES.spend(len(encoder.content), encoder.here)
    return Segment(
        fragment.section, bytes(encoder.content), fragment.origin, encoder.relocations, tuple(lines)
    )


class _Encoder:
    def __init__(self, fragment: Fragment, layout: Layout, symbol_number: Callable[[Name], int]) -> None:
        self.fragment, self.layout, self.symbol_number = fragment, layout, symbol_number
        self.content = bytearray()
        self.relocations: dict[int, Relocation] = {}
        self.here = NOWHERE
        self.was_odd = False

    @property
    def address(self) -> int:
        return self.fragment.origin + len(self.content)

    def statement(self, statement: Statement) -> None:
        self.here = statement.position
        if isinstance(statement, Space) or not size_of(statement):
            return
        if self.fragment.section == "bss":
            raise error(self.here, "the bss section holds only `space`", "put this in text or data")
        if not (isinstance(statement, Text) or (isinstance(statement, Data) and statement.width == 1)):
            is_reported = self.was_odd  # one error will do for a series of misaligned words
            self.was_odd = self.address % 2 == 1
            if self.was_odd:
                if not is_reported:
                    raise error(self.here, "a word cannot lie at an odd address", "put (even) before it")
                return
        match statement:
            case Operation():
                self.operation(statement)
            case Jump():
                self.jump(statement)
            case Data(width=1):
                for field in statement.fields:
                    self.content.append(self.layout.number(field, self.here, "a byte", -128, 255) & 0o377)
            case Data():
                for field in statement.fields:
                    self.field(field)
            case Text():
                self.content += statement.content

    def word(self, number: int) -> None:
        self.content += (number & 0o177777).to_bytes(2, "little")

    def field(self, field: Field, is_relative: bool = False) -> None:
        """Emit a field as one word, with a relocation if its value depends on the linker."""
        number, base = self.layout.value(field, self.here)
        lowest = -0o200000 if field.terms else -0o100000  # a difference of addresses may wrap round
        if not lowest <= number <= 0o177777:
            raise error(self.here, f"{number} does not fit in a word (-32768 to 65535)")
        if is_relative and base == self.fragment.section:
            number -= self.address + 2
        elif is_relative or base != "absolute":
            target = self.symbol_number(base) if isinstance(base, Name) else base
            self.relocations[len(self.content)] = Relocation(target, is_relative)
        self.word(number)

    def operation(self, operation: Operation) -> None:
        row, bits = operation.row, 0
        for operand in operation.operands:
            bits = bits << 6 | operand.mode << 3 | operand.register
        if operation.register is not None:
            bits |= operation.register << (0 if row.picture.endswith("R") else 6)
        if operation.value is not None:
            if row.is_branch:
                bits |= self.branch_offset(row.name, operation.value)
            else:
                bits |= self.layout.number(operation.value, self.here, "the code", 0, ~row.mask & 0o377)
        self.word(row.opcode | bits)
        for operand in operation.operands:
            if operand.field is not None:
                self.field(operand.field, operand.is_relative)

    def branch_offset(self, name: str, target: Field) -> int:
        """Return the offset bits of a branch at the current address, or raise if it cannot reach."""
        address, base = self.layout.value(target, self.here)
        hint = f"`j{name if name in ('br', 'sob') else name[1:]}` reaches any address"
        if isinstance(base, Name):
            raise error(
                self.here,
                f"`{base.spelling}` is not defined here, so `{name}` cannot reach it",
                hint,
                kind="undefined",
            )
        if base != self.fragment.section:
            raise error(self.here, f"`{name}` cannot leave its section", hint)
        if address % 2:
            raise error(self.here, f"`{name}` cannot go to an odd address")
        words = signed(address - self.address - 2) // 2
        low, high = (-63, 0) if name == "sob" else (-128, 127)
        if not low <= words <= high:
            message = (
                f"the target is out of reach: it is {words} words away, and `{name}` goes {low} to {high}"
            )
            raise error(self.here, message, hint)
        return -words if name == "sob" else words & 0o377

    def jump(self, jump: Jump) -> None:
        """Emit a jump in the size that relaxation chose: a branch, or the opposite branch over a JMP."""
        row, size = jump.row, jump.size
        if jump.register is not None and size > 2:
            self.word(INSTRUCTIONS["dec"].opcode | jump.register)
            row, size = INSTRUCTIONS["bne"], size - 2
        if size == 2:
            self.operation(
                Operation(self.here, row, (), jump.register if row is jump.row else None, jump.value)
            )
            return
        if row.name != "br":
            self.word(row.opcode ^ _NEGATE_CONDITION | 2)  # skips the two words of the JMP
        self.word(_JMP_RELATIVE)
        self.field(jump.value, is_relative=True)
