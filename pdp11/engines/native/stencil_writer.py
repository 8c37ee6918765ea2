"""Generates the LLVM IR of the `stencils`.

An instruction's stencil is its handler with constants for its address and registers, and with no dispatch. It
does not test the fuel, since a block's entry has seen that there is enough for every instruction in it.
"""

from collections.abc import Iterator
from contextlib import contextmanager

from pdp11.datapath import I_SPACE, PC, WORD
from pdp11.decoder import Decoded, decode
from pdp11.engines.native.handlers import Handler, MappedHandler, write_shape
from pdp11.engines.native.ir import THREADED, UNDEFINED, Control, Function
from pdp11.engines.native.shapes import register_numbers
from pdp11.engines.native.stencils import JUMPS, VALUES
from pdp11.engines.translation.simplifier import as_offset, simplify
from pdp11.models import MemoryManagement, Model
from pdp11.values import Operation, Value, Variable

_PC, _PLACE = Variable("pc"), Variable("place", -1)


def write_stencil(key: int | str, model: Model, is_mapped: bool) -> str:
    """Generate the stencil of a shape, or a piece of glue."""
    code = _StencilFunction(model.mmu if is_mapped else None)
    if key == "enter":
        _enter(code)
    elif key == "decline":
        _decline(code)
    elif key == "go_to":
        code.jump_out_of_line(code.arguments())
    elif key == "interpret":
        code.interpret(code.arguments())
    else:
        assert isinstance(key, int)
        kind, shape = _MappedStencil if is_mapped else _Stencil, decode(key, model)
        write_shape(code, shape, Variable("instruction"), lambda: kind(model, shape, code))
    return code.text()


class _StencilFunction(Function):
    def __init__(self, mmu: MemoryManagement | None) -> None:
        super().__init__(mmu)
        self._cold: list[str] = []
        for name in VALUES:
            self.do(f"%{name} = ptrtoint ptr @{name} to i64")

    def text(self) -> str:
        values = [f"@{name} = extern_weak dso_local global i8\n" for name in VALUES]
        jumps = [f"declare dso_local {THREADED} void @{name}({self.parameters})\n" for name in JUMPS]
        self._lines += self._cold
        return "".join([*values, *jumps, super().text()])

    @contextmanager
    def when(self, condition: Value, rarely: bool = False) -> Iterator[None]:
        """Put the block last. Then LLVM makes it one conditional jump, and ends the code with `next`."""
        with super().when(condition, rarely):
            start = len(self._lines) - 1
            yield
            self._cold += self._lines[start:]
            del self._lines[start:]

    def arguments(self) -> Control:
        return super().arguments()._replace(pc=_PC)

    def register_place(self, number: Value) -> str:
        return super().register_place(number) if isinstance(number, int) else self.place(0, number)

    def go_on(self, hole: str, control: Control) -> None:
        self.call(f"@{hole}", control._replace(pc=UNDEFINED))


def _enter(code: _StencilFunction) -> None:
    """See that there is fuel for the block and that it is mapped as it was, and count the jump to it."""
    control, size = Function.arguments(code), Variable("size")
    is_unfit = control.fuel < Variable("length")
    if code.mmu:
        is_unfit |= control.pc ^ _PC | code.physical(_PC + size - 2, I_SPACE) ^ _PLACE + size - 2
    with code.when(is_unfit, rarely=True):
        code.call("@exit", control)
    with code.when(code.count_jump(_PLACE), rarely=True):
        code.call("@exit", control)
    code.go_on("next", control)


def _decline(code: _StencilFunction) -> None:
    """Return to Python if the block's entry found it hot, and otherwise interpret."""
    control = Function.arguments(code)
    with code.when(code.is_hot(code.hotness(_PLACE))):
        code.leave(control)
    code.interpret(control)


class _Stencil(Handler):
    _code: _StencilFunction

    def __init__(self, model: Model, instruction: Decoded | None, code: _StencilFunction) -> None:
        names = register_numbers(instruction, 0) if instruction else {}
        self._instruction, self._length = instruction, instruction.length if instruction else 2
        super().__init__(model, {name: Variable(f"r{name}") for name in names}, code)

    def _check_fuel(self) -> None:
        pass

    def _leave(self) -> None:
        self._code.go_on("exit", self._before)

    _give_up = _leave

    def _distance(self, address: Value) -> int | None:
        offset = as_offset(address)
        return offset[1] if offset and offset[0] == _PC else None

    def load_code(self, address: Value) -> Value:
        """Read an operand word where it lies, so that a block holds whatever is stored there."""
        distance = self._distance(simplify(address))
        if distance and 0 < distance < self._length:
            return self._code.load_code(_PLACE + distance)
        return super().load_code(address)

    def _is_plain_branch(self) -> bool:
        """Whether the instruction's word alone gives its target. That is not so of SOB with PC."""
        op = self._instruction
        return op is not None and op.row.is_branch and (op.row.name, op.register) != ("sob", PC)

    def _go_to(self, pc: Value) -> None:
        code, after = self._code, self._after(pc)
        if self._is_plain_branch():
            if not (isinstance(pc, Operation) and pc.operator == "choose"):
                code.go_on("taken", after)
                return
            code.bind(after.fuel)  # once, for both ways
            with code.when(pc.operands[0], rarely=True):
                code.go_on("taken", after)
            code.go_on("next", after)
        elif self._distance(pc) == self._length and self.status is self._old_status:
            code.go_on("next", after)
        else:
            code.jump_out_of_line(after._replace(pc=pc & WORD.mask))


class _MappedStencil(_Stencil, MappedHandler):
    pass
