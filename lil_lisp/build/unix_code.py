"""Find and deal with the instructions that would go wrong in a Unix process."""

from collections.abc import Iterator

from lap.binary import Binary, Line
from lap.link.resolution import Resolution
from lap.syntax.log import Log
from lil_lisp.options import HARDWARE_CALL
from pdp11.devices.panel import PSW
from pdp11.instructions import INSTRUCTIONS
from pdp11.records import replace
from pdp11.systems.unix.executable import PAGE
from pdp11.words import ADDRESS_SPACE, packed, round_up, unpacked

_NOP, _TST, _MOV, _CLR, _MTPS = (INSTRUCTIONS[name].opcode for name in ("nop", "tst", "mov", "clr", "mtps"))
_BYTE = 0o100000  # in an instruction
_ABSOLUTE, _PUSH = 0o37, 0o46  # operands
_SYS_BREAK = INSTRUCTIONS["trap"].opcode | 17
_GROWTH_MARGIN = 0o3000  # bytes. The kernel grows the stack 20 clicks further than it must
_START_UP_SIZE = 0o100  # bytes


def _instructions(binary: Binary) -> Iterator[tuple[Line, list[int]]]:
    """Yield the instructions of a binary's text. An object without source positions seems to have none."""
    text = binary.segment("text")
    for line in text.lines:
        if line.is_code and line.size:
            yield line, list(unpacked(text.content[line.address : line.address + line.size]))


# The growth of the stack.


def is_unrestartable_push(word: int) -> bool:
    """Whether an instruction pushes, and also reads through sp.

    Unix grows the stack by restarting the instruction that overran it. An 11/40 does not record which operand
    faulted, and here the kernel cannot work that out.
    """
    has_two_operands = word >> 12 & 7 not in (0, 7)
    source = word >> 6 & 0o77
    return has_two_operands and word & 0o77 == _PUSH and source & 7 == 6 and source != 6


def stack_to_grow(resolution: Resolution) -> int | None:
    """Return the address to which the stack must be grown at the start, or None if it can grow by itself.

    It gets all the free pages, unless the program may want them for its heap.
    """
    units = resolution.units
    if not any(is_unrestartable_push(words[0]) for unit in units for _, words in _instructions(unit)):
        return None
    last_page = ADDRESS_SPACE - PAGE
    has_heap = any(_SYS_BREAK in unpacked(segment.content) for unit in units for segment in unit.segments)
    first_free_page = round_up(resolution.total_size + _START_UP_SIZE, PAGE)
    return (last_page if has_heap else min(first_free_page, last_page)) + _GROWTH_MARGIN


# Lisp LIL's `set-priority`, `halt` and `wait-for-interrupt`.


def without_hardware_calls(binary: Binary, log: Log) -> Binary:
    """Warn of each call of a library function that only works on the bare machine, and make it do nothing."""
    calls = [each for each in binary.symbols if each.name.startswith(HARDWARE_CALL)]
    if not calls:
        return binary
    names = [each.name.removeprefix(HARDWARE_CALL).partition("/")[0] for each in calls]
    text, disarmed = binary.segment("text"), set()
    content = bytearray(text.content)
    for line, words in _instructions(binary):
        if (found := _disarmed(words)) and found[0] in names:
            disarmed.add(found[0])
            content[line.address : line.address + line.size] = packed(found[1])
    for name, call in zip(names, calls, strict=True):
        if name in disarmed:
            log.warn(call.position, f"`{name}` does nothing in a Unix process", "build for `bare`")
    segments = (replace(x, content=bytes(content)) if x.section == "text" else x for x in binary.segments)
    return replace(binary, segments=tuple(segments))


def _disarmed(words: list[int]) -> tuple[str, list[int]] | None:
    """Name the function whose instruction this is, and give harmless words that still evaluate its source."""
    first, *rest = words
    if first == INSTRUCTIONS["halt"].opcode:
        return "halt", [_NOP]
    if first == INSTRUCTIONS["wait"].opcode:
        return "wait-for-interrupt", [_NOP]
    if first & ~0o77 == _MTPS:
        return "set-priority", [_TST | _BYTE | first & 0o77, *rest]
    if first & ~_BYTE == _CLR | _ABSOLUTE and rest == [PSW]:
        return "set-priority", [_NOP, _NOP]
    if first & 0o070077 == _MOV | _ABSOLUTE and rest[-1] == PSW:
        return "set-priority", [_TST | first & _BYTE | first >> 6 & 0o77, *rest[:-1], _NOP]
    return None
