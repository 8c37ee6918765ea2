"""A builder for one function of LLVM IR: values, guest memory accesses, and transfers of control.

Handlers and regions all take the same arguments, which their calling convention keeps in host registers,
and each ends by jumping to the next. No function names another, so its code can be put anywhere.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import count

from pdp11.datapath import I_SPACE, WORD, Size
from pdp11.engines.native import page_tables
from pdp11.engines.native.flags import pack_flags, unpack_flags
from pdp11.engines.native.frame import CELLS, FLAT, JUMP, LEAVE, MAPPED, guard_bit
from pdp11.mmu import BLOCK_SHIFT, PAGE_SHIFT, WRITTEN
from pdp11.models import MemoryManagement
from pdp11.named_tuples import NamedTuple
from pdp11.values import Operation, Value, Variable, equal, signed
from pdp11.words import ADDRESS_SPACE

FLAGS = "nzvc"
THREADED = "threadedcc"  # stands for that convention, which `compiler` chooses for the host
_POINTERS = "ptr %frame, ptr %handlers, ptr %text"
_WORD = "i64 range(i64 0, 65536)"
_PARAMETERS = f"{_POINTERS}, {_WORD} %at, i64 %steps, {_WORD} %word, " + ", ".join(
    f"i64 %{flag}.in" for flag in FLAGS
)
_ARITHMETIC = {
    "+": "add",
    "-": "sub",
    "*": "mul",
    "&": "and",
    "|": "or",
    "^": "xor",
    "<<": "shl",
    ">>": "ashr",
}
_BYTES = {"i8": 1, "i16": 2, "i32": 4, "i64": 8, "ptr": 8}
_COMPARISONS = {"<": "slt", "==": "eq"}
_METADATA = '!0 = !{!"branch_weights", i32 1, i32 2000}\n!1 = !{i32 0, i32 65536}\n'


class Control(NamedTuple):
    """What is passed from function to function. The rest of the state is in the frame."""

    pc: Value
    fuel: Value
    flags: Sequence[Value]
    text: str = "%text"  # points to the code, or under memory management to the mode's page table


CURRENT_WORD = Variable("word")
UNDEFINED = Variable("undefined")  # for an argument that is not used


class Function:
    """The text of an LLVM function being built. A `Variable` stands for the i64 of its name."""

    def __init__(
        self, mmu: MemoryManagement | None, parameters: str = _PARAMETERS, convention: str = THREADED
    ) -> None:
        """With an `mmu`, the function translates its addresses."""
        self.mmu, self.layout = mmu, MAPPED if mmu else FLAT
        self.parameters = parameters
        self._lines = [f"define {convention} void @code({parameters}) #0 {{"]
        self._tail_call = "musttail call" if convention == THREADED else "notail call"
        self._numbers = count()
        self._known: dict[str, str] = {}  # the pure instructions that dominate this point
        self._expressions: list[Operation] = []

    def text(self) -> str:
        return "\n".join([*self._lines, "}", _METADATA])

    def arguments(self) -> Control:
        return Control(
            Variable("at"),
            Variable("steps", -1),
            unpack_flags([Variable(f"{flag}.in", -1) for flag in FLAGS]),
        )

    # Instructions and values

    def do(self, instruction: str) -> None:
        self._lines.append(instruction)

    def name(self, instruction: str) -> str:
        name = f"%v{next(self._numbers)}"
        self.do(f"{name} = {instruction}")
        return name

    def variable(self, instruction: str, bits: int = 1) -> Variable:
        return Variable(self.name(instruction)[1:], bits)

    def pure(self, instruction: str) -> str:
        """Emit an instruction with no side effects, or reuse an identical one that dominates this point."""
        if instruction not in self._known:
            self._known[instruction] = self.name(instruction)
        return self._known[instruction]

    def value(self, value: Value) -> str:
        if isinstance(value, int):
            return str(int(value))
        if isinstance(value, Variable):
            return "undef" if value is UNDEFINED else f"%{value.name}"
        assert isinstance(value, Operation)
        # An expression may use a part many times, so each is written once. Keeping it keeps its `id` its own.
        if (key := f"{id(value)}") not in self._known:
            self._expressions.append(value)
            self._known[key] = self._operation(value)
        return self._known[key]

    def _operation(self, value: Operation) -> str:
        pure, operator = self.pure, value.operator
        if operator in _COMPARISONS:
            return pure(f"zext i1 {self.truth(value)} to i64")
        match operator, value.operands:
            case "choose", (condition, if_true, if_false):
                first, second = self.value(if_true), self.value(if_false)
                return pure(f"select i1 {self.truth(condition)}, i64 {first}, i64 {second}")
            case "signed", (operand, int(sign)):
                narrow = f"i{sign.bit_length()}"
                return pure(f"sext {narrow} {self.narrowed(operand, narrow)} to i64")
            case "bit_length", (operand,):
                zeros = pure(f"call i64 @llvm.ctlz.i64(i64 {self.value(operand)}, i1 false)")
                return pure(f"sub i64 64, {zeros}")
            case "quotient", (dividend, divisor):
                by_zero = equal(divisor, 0)
                result = pure(f"sdiv i64 {self.value(dividend)}, {self.value(divisor | by_zero)}")
                return pure(f"select i1 {self.truth(by_zero)}, i64 0, i64 {result}")
        left, right = map(self.value, value.operands)
        return pure(f"{_ARITHMETIC[operator]} i64 {left}, {right}")

    def bind(self, value: Value) -> Value:
        """Compute a value now, so that it is cheap to use in other expressions."""
        name = self.value(value)
        return Variable(name[1:], -1) if name.startswith("%") else int(name)

    def truth(self, value: Value) -> str:
        if isinstance(value, Operation) and value.operator in _COMPARISONS:
            left, right = map(self.value, value.operands)
            return self.pure(f"icmp {_COMPARISONS[value.operator]} i64 {left}, {right}")
        return self.pure(f"icmp ne i64 {self.value(value)}, 0")

    def narrowed(self, value: Value, kind: str) -> str:
        return self.value(value) if kind == "i64" else self.pure(f"trunc i64 {self.value(value)} to {kind}")

    # Blocks

    def label(self) -> str:
        return f"b{next(self._numbers)}"

    def begin(self, label: str) -> None:
        self.do(f"{label}:")

    def go(self, label: str) -> None:
        self.do(f"br label %{label}")

    @contextmanager
    def when(self, condition: Value, rarely: bool = False) -> Iterator[None]:
        """Emit a conditional block. The code written inside it must end with a transfer of control."""
        then, otherwise = self.label(), self.label()
        weights = ", !prof !0" if rarely else ""
        self.do(f"br i1 {self.truth(condition)}, label %{then}, label %{otherwise}{weights}")
        self.begin(then)
        with self.branch_scope():
            yield
        self.begin(otherwise)

    @contextmanager
    def only_if(self, condition: Value) -> Iterator[None]:
        """Emit a conditional block, after which control goes on."""
        after = self.label()
        with self.when(condition):
            yield
            self.go(after)
        self.go(after)
        self.begin(after)

    def start_loop(self) -> str:
        self.go(label := self.label())
        self.begin(label)
        return label

    @contextmanager
    def each(self, first: Value, end: Value, step: int = 1) -> Iterator[Value]:
        """Emit a loop over a range, and yield its index."""
        counter = self.local()
        self.write(counter, 32, first)
        again, index = self.start_loop(), self.read(counter, 32)
        with self.when(index < end):
            yield index
            self.write(counter, 32, index + step)
            self.go(again)

    def local(self) -> str:
        """Make a variable of 32 bits. LLVM keeps it in a register only if it is made at the entry."""
        name = f"%v{next(self._numbers)}"
        self._lines.insert(1, f"{name} = alloca i32")
        return name

    @contextmanager
    def branch_scope(self) -> Iterator[None]:
        """Forget afterwards the values computed inside, since they do not dominate what follows."""
        known = dict(self._known)
        yield
        self._known = known

    # The frame

    def place(self, offset: int, index: Value = 0, kind: str = "i8", base: str = "%frame") -> str:
        if isinstance(index, int):
            offset += index * _BYTES[kind]
        start = self.pure(f"getelementptr i8, ptr {base}, i64 {offset}") if offset else base
        if isinstance(index, int):
            return start
        return self.pure(f"getelementptr {kind}, ptr {start}, i64 {self.value(index)}")

    def read(self, place: str, bits: int, metadata: str = "") -> Variable:
        narrow = self.name(f"load i{bits}, ptr {place}, align 1{metadata}")
        return self.variable(f"zext i{bits} {narrow} to i64", (1 << bits) - 1)

    def write(self, place: str, bits: int, value: Value) -> None:
        self.do(f"store i{bits} {self.narrowed(value, f'i{bits}')}, ptr {place}, align 1")

    def cell(self, name: str) -> Variable:
        return self.read(self.place(CELLS[name]), 32)

    def set_cell(self, name: str, value: Value) -> None:
        self.write(self.place(CELLS[name]), 32, value)

    def register_place(self, number: Value) -> str:
        return self.place(0, number, "i32")

    def register(self, number: Value) -> Variable:
        return Variable(self.read(self.register_place(number), 32, ", !range !1").name)

    def set_register(self, number: Value, value: Value) -> None:
        self.write(self.register_place(number), 32, value & WORD.mask)

    # Guest memory. The accesses take physical addresses.

    def physical(self, address: Value, space: Value, writing: bool = False, table: str = "%text") -> Value:
        address &= WORD.mask
        if not self.mmu:
            return address
        block = (address >> BLOCK_SHIFT) + self._space(space) * page_tables.BLOCKS
        entry = self.place(page_tables.TABLE_ENTRIES + 4 * writing, block, "i64", table)
        return address + self._constant(entry)

    def _space(self, space: Value) -> Value:
        return space if self.mmu and self.mmu.has_data_space else I_SPACE

    def _constant(self, place: str) -> Variable:
        """Read a signed 32-bit field of a page table. Those do not change within a function."""
        return Variable(self.pure(f"sext i32 {self.pure(f'load i32, ptr {place}')} to i64")[1:], -1)

    def table_of(self, mode: Value) -> str:
        return self.place(page_tables.TABLES, (mode & 3) * page_tables.TABLE_SIZE)

    def stack_limit(self, table: str = "%text") -> Value:
        if not self.mmu:
            return self.cell("stack_limit")
        return self._constant(self.place(page_tables.TABLE_STACK_LIMIT, base=table))

    def descriptor(self, address: Value, space: Value, table: str) -> Value:
        """Return where in the frame a virtual address's page descriptor is."""
        first = self._constant(self.place(page_tables.TABLE_DESCRIPTORS, self._space(space), "i32", table))
        return first + 2 * ((address & WORD.mask) >> PAGE_SHIFT)

    def mark_written(self, address: Value, space: Value, table: str = "%text", bit: Value = WRITTEN) -> None:
        if self.mmu:
            descriptor = self.place(0, self.descriptor(address, space, table))
            self.write(descriptor, 16, self.read(descriptor, 16) | bit)

    def is_guarded(self, physical: Value, size: Size, writing: bool) -> Value:
        """Test whether this access must be left to the processor."""
        return self.read(self.place(self.layout.guards, physical), 8) & guard_bit(size, writing)

    def load(self, physical: Value, size: Size) -> Variable:
        return self.read(self.place(self.layout.memory, physical), 8 * size.bytes)

    def load_code(self, physical: Value, bits: int = 16) -> Variable:
        place = (
            self.place(self.layout.memory, physical) if self.mmu else self.place(0, physical, base="%text")
        )
        return self.read(place, bits)

    def store(self, physical: Value, size: Size, value: Value) -> None:
        self.write(self.place(self.layout.memory, physical), 8 * size.bytes, value)

    # Passing control on

    def call(self, code: str, control: Control, word: Value = UNDEFINED, how: str = "") -> None:
        how = how or self._tail_call
        values = [control.pc, control.fuel, word, *pack_flags(control.flags)]
        arguments = ", ".join(f"i64 {self.value(each)}" for each in values)
        self.do(f"{how} {THREADED} void {code}(ptr %frame, ptr %handlers, ptr {control.text}, {arguments})")
        if how == self._tail_call:
            self.do("ret void")

    def leave(self, control: Control) -> None:
        """Return to Python."""
        self.call(self.name(f"load ptr, ptr {self.place(LEAVE)}"), control)

    def jump_out_of_line(self, control: Control) -> None:
        """Jump through the shared dispatcher, which is much quicker to compile than `jump`."""
        region = self.name(
            f"load ptr, ptr {self.place(self.layout.regions, self.physical_pc(control), 'ptr')}"
        )
        absent = self.name(f"icmp eq ptr {region}, null")
        dispatcher = self.name(f"load ptr, ptr {self.place(JUMP)}")
        self.call(self.name(f"select i1 {absent}, ptr {dispatcher}, ptr {region}"), control)

    def retry(self, control: Control) -> None:
        """Go to the variant of the current instruction's handler that can reach the processor's registers."""
        self.call(self._handler(CURRENT_WORD + ADDRESS_SPACE), control, CURRENT_WORD)

    def physical_pc(self, control: Control) -> Value:
        return self.physical(control.pc, I_SPACE, table=control.text)

    def _handler(self, number: Value) -> str:
        return self.name(f"load ptr, ptr {self.place(0, number, 'ptr', '%handlers')}")

    def interpret(self, control: Control, how: str = "") -> None:
        """Go to the handler for the word at PC, which is even. Beyond memory, that word is HALT."""
        word = self.load_code(self.physical_pc(control))
        self.call(self._handler(word), control, word, how)

    def hotness(self, physical: Value) -> Value:
        return self.read(self.place(self.layout.hotness, physical, "i32"), 32)

    def is_hot(self, hotness: Value) -> Value:
        return signed(self.cell("warm"), 1 << 31) < signed(hotness, 1 << 31)

    def count_jump(self, physical: Value) -> Value:
        """Add one to an address's hotness, and return whether Python should now look at it."""
        hotness = self.hotness(physical) + 1
        self.write(self.place(self.layout.hotness, physical, "i32"), 32, hotness)
        return self.is_hot(hotness)

    def jump(self, control: Control) -> None:
        """Go to the region at PC if there is one. If there is not, count the jump and interpret."""
        pc = self.physical_pc(control)
        region = self.variable(f"load i64, ptr {self.place(self.layout.regions, pc, 'i64')}", -1)
        with self.when(region):
            self.call(self.name(f"inttoptr i64 %{region.name} to ptr"), control)
        is_hot = self.count_jump(pc)
        for failure in pc & 1, is_hot:
            with self.when(failure, rarely=True):
                self.leave(control)
        self.interpret(control)
