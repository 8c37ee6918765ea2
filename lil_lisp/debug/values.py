"""Finds the values of a program's variables in a frame, and formats them by type."""

from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from itertools import groupby

from lap import debug_info
from lap.debug_info import (
    OPTIMISED_OUT,
    Array,
    Bits,
    Enumeration,
    Module,
    Number,
    Place,
    Pointer,
    Structure,
    Type,
    Variable,
)
from lap.syntax.operations import REGISTERS
from lap.syntax.spelling import suggestion
from lil_lisp.debug.address_space import AddressSpace
from lil_lisp.debug.call_stack import Frame, word_at
from lil_lisp.debug.errors import CommandError, Unavailable
from lil_lisp.debug.source_map import SourceMap
from pdp11.bus import BusError
from pdp11.datapath import BYTE, PC, SP
from pdp11.machine import Machine
from pdp11.records import record
from pdp11.words import ADDRESS_SPACE, number_in, signed

_KEYBOARD = range(0o177560, 0o177564)
_MAX_ITEMS = 60  # shown of an array
_MAX_CHARACTERS = 200  # shown of a string
_MIN_REPEATS = 8  # equal elements that are shown as one, with a count
_ESCAPES = {0o12: r"\n", 0o11: r"\t", 0o15: r"\r", ord('"'): r"\"", ord("\\"): "\\\\"}

# A key of a frame's `last_values`. Once a local has been set, no value can be worked out from another.
HAS_BEEN_SET = object()
NUMBER = Number("number", 4)  # of literals and arithmetic, which is exact
_REGISTER_TYPES = {SP: Pointer("(pointer word)", 2, debug_info.WORD), PC: debug_info.CODE}
BOOLEAN = Enumeration("boole", 1, literals={0: "false", 1: "true"})


@record(frozen=True)
class Value:
    """A typed value: in memory at `address`, or else the `number` itself, perhaps read from a register."""

    type: Type
    number: int = 0
    address: int | None = None
    register: int | None = None
    as_address: int | None = None  # what a literal means where an address is wanted
    words: debug_info.Words | None = None  # of a local variable that has no address


class View:
    """The machine as seen from one frame of the call stack."""

    def __init__(
        self, source_map: SourceMap, machine: Machine, frame: Frame, innermost: Frame | None = None
    ) -> None:
        self.innermost = innermost or frame
        self.source_map, self.machine, self.frame = source_map, machine, frame
        self.scope = source_map.scopes.get(frame.source_pc)
        self.space = AddressSpace(machine.processor, frame.mode)
        self.has_used_locals = False

    # Names.

    @property
    def locals(self) -> list[Variable]:
        """The local variables in scope, without those that are shadowed."""
        return list({each.name: each for each in self.scope.variables}.values()) if self.scope else []

    def globals(self) -> Iterator[tuple[Variable, Module]]:
        """Yield each global with its module, starting with the current module's."""
        for module in sorted(
            self.source_map.modules, key=lambda x: (not (self.scope and x is self.scope.module), bool(x.name))
        ):
            yield from ((variable, module) for variable in module.variables)

    def names(self) -> list[str]:
        variables = [*self.locals, *(variable for variable, _ in self.globals())]
        qualified = [f"{module.name}::{variable.name}" for variable, module in self.globals() if module.name]
        return [
            *(each.name.lower() for each in variables),
            *qualified,
            *REGISTERS,
            "psw",
            *self.source_map.labels,
        ]

    def field_names(self) -> set[str]:
        return {name for type in self.types() if isinstance(type, Structure | Bits) for name in type.fields}

    def named(self, name: str) -> Value:
        """Look up a local, a global, a register, a label or an enumeration's literal, in that order.

        A `$` before a register's name keeps a variable from shadowing it.
        """
        name = name.lower()
        for variable in self.locals:
            if variable.name.lower() == name:
                self.has_used_locals = True
                return self.value_of(variable)
        for variable, module in self.globals():
            if name in (variable.name.lower(), f"{module.name}::{variable.name}"):
                return self.value_of(variable, module)
        if (number := REGISTERS.get(name.removeprefix("$"))) is not None:
            return self._at(debug_info.Register(number), _REGISTER_TYPES.get(number, debug_info.WORD), None)
        if name.removeprefix("$") == "psw":
            return Value(debug_info.WORD, self.machine.psw)
        if symbols := self.source_map.symbols_named(name):
            function = self.source_map.function_at(self.frame.source_pc)
            nearest = max(symbols, key=lambda each: each.name.startswith(function + "/"))
            return self.value_of(self.source_map.label_as_variable(nearest))
        for type, literal in self._literals():
            if type.literals[literal] == name:
                return Value(type, literal)
        hint = suggestion(name, self.names()) or "`info locals` and `info globals` show what there is"
        raise CommandError(f"there is no `{name}` here", hint)

    def _literals(self) -> Iterator[tuple[Enumeration, int]]:
        for type in self.types():
            if isinstance(type, Enumeration):
                yield from ((type, literal) for literal in type.literals)

    def types(self) -> list[Type]:
        """Return every type that is reachable from the variables in scope."""
        found = [BOOLEAN, *(each.type for each in self.locals), *(each.type for each, _ in self.globals())]
        for type in found:  # which grows
            inner = _component_types(type)
            found += [each for each in dict.fromkeys(inner) if each and each not in found]
        return found

    # Places.

    def value_of(self, variable: Variable, module: Module | None = None) -> Value:
        try:
            return self._at(
                variable.place, variable.type, module or (self.scope.module if self.scope else None)
            )
        except Unavailable as why:
            state = OPTIMISED_OUT.why if str(why).endswith(OPTIMISED_OUT.why) else f"not available: {why}"
            raise Unavailable(f"`{variable.name}` is {state}") from None

    def _at(self, place: Place, type: Type, module: Module | None) -> Value:
        frame = self.frame
        match place:
            case debug_info.Static(label, offset):
                return self.at(offset + (self.source_map.address_of(label, module) if label else 0), type)
            case debug_info.Constant(number, label):
                return Value(
                    type,
                    _truncated(number + (self.source_map.address_of(label, module) if label else 0), type),
                )
            case debug_info.Register(number):
                return Value(type, _truncated(frame.registers[number], type), register=number)
            case debug_info.Indexed(register, offset):
                return self.at(frame.registers[register] + offset, type)
            case debug_info.Framed(offset) if frame.base is not None:
                return self.at(frame.base + offset, type)
            case debug_info.Deferred(pointer):
                return self.at(self.number(self._at(pointer, debug_info.WORD, module)), type)
            case debug_info.Words(places):
                number = 0
                for key, home in places:
                    if (word := self.word(home) if home else frame.last_values.get(key)) is None:
                        raise Unavailable(
                            OPTIMISED_OUT.why if home else "nothing holds its value at this point"
                        )
                    number = number << 16 | word
                return Value(type, _truncated(number, type), words=place)
            case debug_info.Global(owner, name, offset):
                for variable in (each for each in owner.variables if each.name == name):
                    return self.at((self._at(variable.place, type, owner).address or 0) + offset, type)
        raise Unavailable(
            place.why if isinstance(place, debug_info.Missing) else "the function was not called"
        )

    def word(self, place: Place | None) -> int | None:
        """Read one word of a variable from where the compiler keeps it. Return None if it is lost."""
        frame = self.frame
        match place:
            case debug_info.Sum(near, amount) if HAS_BEEN_SET not in frame.last_values:
                return None if (word := self.word(near)) is None else (word + amount) & 0o177777
            case debug_info.AddressOf(inner):
                with suppress(CommandError):
                    return self._at(inner, debug_info.WORD, None).address
        return word_at(place, frame.registers, frame.base, self.space)

    def cached(self) -> Iterator[tuple[range, debug_info.Cached, "View"]]:
        """Yield the memory that any frame keeps in a register, with the addresses at which it may lie."""
        for frame in self.innermost.and_callers():
            scope = self.source_map.scopes.get(frame.source_pc)
            for each in scope.cached if scope else ():
                view = View(self.source_map, self.machine, frame)
                base, displacement = view.word(each.base), view.word(each.displacement)
                if base is None or displacement is None:
                    yield view._extent(each.displacement), each._replace(value=None), view
                else:
                    address = (base + displacement) & 0o177777
                    yield range(address, address + each.size), each, view

    def _extent(self, address: Place | None) -> range:
        """Return the addresses of the global that an address points into, or else all of them."""
        match address:
            case debug_info.AddressOf(debug_info.Global(module, name, _)):
                for variable in (each for each in module.variables if each.name == name):
                    start = self.value_of(variable, module).address or 0
                    return range(start, start + variable.type.size)
        return range(ADDRESS_SPACE)

    def contents(self, address: int, count: int) -> bytes:
        """Read memory as the source would have it, with the stores that the optimiser has put off."""
        found = bytearray(self.read(address, count))
        for addresses, cached, view in self._stale:
            for place in range(max(address, addresses.start), min(address + count, addresses.stop)):
                if (word := view.word(cached.value)) is None:
                    raise Unavailable(f"the value at {place:06o} is {OPTIMISED_OUT.why}")
                found[place - address] = word >> 8 * (place - addresses.start) & 0o377
        return bytes(found)

    @cached_property
    def _stale(self) -> list[tuple[range, debug_info.Cached, "View"]]:
        return [each for each in self.cached() if each[1].is_stale]

    def at(self, address: int, type: Type) -> Value:
        return Value(type, address=address & 0o177777)

    def from_bits(self, bits: int, type: Type) -> Value:
        return Value(type, _truncated(bits, type))

    def read(self, address: int, count: int) -> bytes:
        """Read memory or a device. The bus is restored afterwards, since reading a device can change it."""
        found, bus = self.space.read(address, count), self.machine.bus
        if len(found) == count:
            return found
        if address + count > ADDRESS_SPACE:
            raise CommandError("this runs past the end of the address space")
        places = [self._device_address(each) for each in range(address + len(found), address + count)]
        if any(place in _KEYBOARD for place in places):
            raise CommandError("to look at the keyboard would take a key from the program")
        saved = bus.save()
        try:
            return found + bytes(bus.read(place, BYTE) for place in places)
        except BusError as problem:
            raise CommandError(str(problem)) from None
        finally:
            bus.restore(saved)

    def _device_address(self, address: int) -> int:
        if (place := self.machine.processor.device_address(address, self.frame.mode)) is None:
            raise CommandError(f"{address:06o} is not mapped to any memory or device in this mode")
        return place

    def number(self, value: Value) -> int:
        if isinstance(value.type, Array | Structure):
            raise CommandError(f"a number is needed, but this is {value.type.name}")
        if value.address is None:
            return value.number
        return _truncated(number_in(self.contents(value.address, value.type.size)), value.type)

    def field(self, value: Value, name: str) -> Value:
        """Select a field of a structure or of a `bits` value."""
        assert isinstance(value.type, Structure | Bits)
        where, type = value.type.fields[name]
        if isinstance(value.type, Bits):
            return Value(type, (self.number(value) & where) // (where & -where))
        assert value.address is not None
        return self.at(value.address + where, type)

    # Formatting.

    def show(self, value: Value, radix: str = "") -> str:
        """Format a value. `radix` is `d`, `u`, `o`, `x`, `t` or `c`, or empty for the type's default."""
        type = value.type
        if isinstance(type, Structure) or (isinstance(type, Bits) and not radix):
            fields = (f"{name} = {self._show_part(self.field(value, name), radix)}" for name in type.fields)
            return "{" + ", ".join(fields) + "}"
        if isinstance(type, Array):
            assert value.address is not None
            return self._show_array(value.address, type, radix)
        number = self.number(value)
        if radix:
            return in_radix(number, type, radix)
        if isinstance(type, Pointer):
            return self._show_pointer(number, type)
        if isinstance(type, Enumeration):
            return type.literals.get(number, f"{number} (out of range)")
        if shows_bits(type) and not 0 <= number < 8:
            return f"{number} ({in_radix(number, type, 'o')})"
        return str(number)

    def _show_part(self, value: Value, radix: str) -> str:
        try:
            return self.show(value, radix)
        except Unavailable:
            return f"<{OPTIMISED_OUT.why}>"

    def _show_array(self, address: int, type: Array, radix: str) -> str:
        element = type.element
        if element.size == 1 and not radix and _may_be_text(element):
            text, _, rest = self.contents(address, type.size).partition(b"\0")
            if text and not rest.strip(b"\0") and all(32 <= x < 127 or x in _ESCAPES for x in text):
                return quoted(text)
        if not radix and shows_bits(element):
            radix = "d"
        items = (
            self._show_part(self.at(address + n * element.size, element), radix)
            for n in range(len(type.indices))
        )
        shown: list[str] = []
        for item, run in groupby(items):
            if len(shown) >= _MAX_ITEMS or sum(map(len, shown)) > _MAX_ITEMS * _MAX_ITEMS:
                shown.append("...")
                break
            count = len(list(run))
            shown += [f"{item} ({count} times)"] if count >= _MIN_REPEATS else [item] * count
        return f"[{', '.join(shown)}]"

    def _show_pointer(self, address: int, type: Pointer) -> str:
        if not address and type is not debug_info.CODE:
            return "null"
        if type.name == "string" and self.space.is_memory(address):
            return f"{address:06o} {quoted(self.string_at(address))}"
        name = self.source_map.name_of(address)
        return f"{address:06o} <{name}>" if name else f"{address:06o}"

    def string_at(self, address: int) -> bytes:
        return (self.space.read(address, _MAX_CHARACTERS + 1) or self.read(address, 1)).partition(b"\0")[0]


def shows_bits(type: Type) -> bool:
    """Whether this is an untyped byte or word, which is shown in octal as well as in decimal."""
    return isinstance(type, Number) and type.shows_bits


def _component_types(type: Type) -> list[Type | None]:
    if isinstance(type, Pointer):
        return [type.target]
    if isinstance(type, Array):
        return [type.element, type.index_type]
    if isinstance(type, Structure):
        return [field for _, field in type.fields.values()]
    return []


def _may_be_text(type: Type) -> bool:
    return isinstance(type, Number) and not isinstance(type, Enumeration | Bits)


def _truncated(number: int, type: Type) -> int:
    is_signed = isinstance(type, Number) and type.is_signed
    return signed(number, 8 * type.size) if is_signed else number % 256**type.size


def in_radix(number: int, type: Type, radix: str) -> str:
    size = 2 if type is NUMBER and -0o100000 <= number <= 0o177777 else type.size
    bits = number if type is NUMBER and number >= 0 else number % (1 << 8 * size)
    match radix:
        case "o":
            return f"{bits:0{(8 * size + 2) // 3}o}"
        case "x":
            return f"0x{bits:0{2 * size}x}"
        case "t":
            return f"{bits:0{8 * size}b}"
        case "c":
            return f"{number} {quoted(bytes([bits & 0o377]))}"
    return str(bits if radix == "u" else number)


def quoted(text: bytes) -> str:
    shown = (_ESCAPES.get(x) or (chr(x) if 32 <= x < 127 else f"\\{x:03o}") for x in text[:_MAX_CHARACTERS])
    return f'"{"".join(shown)}"' + ("..." if len(text) > _MAX_CHARACTERS else "")
