"""A process: its processor and memory, and its entry in the kernel's process table."""

import errno
import struct
from collections.abc import Callable, Sequence
from enum import IntEnum
from itertools import accumulate
from pathlib import Path

from pdp11.datapath import SP
from pdp11.image import Image
from pdp11.memory import Memory
from pdp11.processor import Processor
from pdp11.records import field, record
from pdp11.stops import Fault
from pdp11.systems.unix.editions import Edition
from pdp11.systems.unix.executable import PAGE
from pdp11.systems.unix.files import Blocked, Descriptors, os_error
from pdp11.words import ADDRESS_SPACE, even, packed, round_up

CLICK = 0o100  # the unit in which memory is given out
SIGNALS = range(1, 20)


class Signal(IntEnum):
    HANGUP = 1
    INTERRUPT = 2
    QUIT = 3
    ILLEGAL_INSTRUCTION = 4
    TRACE = 5
    IOT = 6
    EMT = 7
    FLOATING_EXCEPTION = 8
    KILL = 9
    BUS_ERROR = 10
    SEGMENTATION_VIOLATION = 11
    BAD_SYSTEM_CALL = 12
    BROKEN_PIPE = 13
    ALARM = 14


@record(frozen=True)
class Histogram:
    """The buffer in which `profil` counts clock ticks by PC."""

    buffer: int
    size: int
    lowest_pc: int
    scale: int  # a fraction, with the point at the left of the word

    def count(self, memory: Memory, pc: int) -> None:
        offset = ((pc - self.lowest_pc & 0o177777) >> 1) * (self.scale >> 1) >> 14
        offset = even(offset)
        if offset < self.size and memory.read_only <= (address := self.buffer + offset) < memory.size:
            memory.write_bytes(address, struct.pack("<H", memory.read(address) + 1 & 0o177777))


@record(eq=False)
class Process:
    pid: int
    parent: "Process | None"
    processor: Processor
    descriptors: Descriptors
    directory: Path
    edition: Edition
    umask: int = 0
    user: int = 0
    group: int = 0
    data_end: int = 0
    # What to do about each signal: 0 is to die, an odd number to ignore it, and any other an address.
    handlers: dict[int, int] = field(default_factory=dict)
    # The signals that have yet to be acted on, each with what to say if it is fatal.
    pending: dict[int, Fault] = field(default_factory=dict)
    unfinished_call: Callable[[], int | None] | None = None
    blocked: Blocked | None = None  # why that call is unfinished
    histogram: Histogram | None = None
    alarm: int | None = None  # the time at which it gets that signal
    instructions: int = 0
    child_instructions: int = 0
    wait_status: int | None = None  # what `wait` returns for it, once it has ended

    @property
    def registers(self) -> list[int]:
        return self.processor.registers

    @property
    def memory(self) -> Memory:
        return self.processor.memory

    def begin(
        self, processor: Processor, image: Image, arguments: Sequence[bytes], variables: Sequence[bytes] = ()
    ) -> None:
        """Start a program that is in `processor`'s memory, by putting its arguments on the stack.

        From SP up stand the count, a pointer to each argument, -1, and the strings themselves. V7 has
        in place of the -1 a zero, a pointer to each variable of the environment, and another zero.
        """
        strings = [each + b"\0" for each in (*arguments, *variables)]
        text = b"".join(strings) + bytes(2 if self.edition.has_environment else 0)
        text_address = ADDRESS_SPACE - even(len(text))
        *pointers, _ = accumulate(map(len, strings), initial=text_address)
        count = len(arguments)
        ending = [0, *pointers[count:], 0] if self.edition.has_environment else [0o177777]
        vector = packed([count, *pointers[:count], *ending])
        top = text_address - len(vector)
        if top < round_up(image.end, CLICK):
            raise os_error(errno.ENOMEM)
        processor.memory.write_bytes(top, vector + text)
        processor.registers[SP] = top
        self.processor, self.data_end, self.histogram = processor, round_up(image.end, CLICK), None
        self.handlers = {signal: handler for signal, handler in self.handlers.items() if handler & 1}
        for descriptor in list(self.descriptors.closed_by_exec):
            self.descriptors.release(descriptor)

    def move_break(self, address: int) -> None:
        end = max(round_up(address, CLICK), self.memory.read_only)
        if round_up(end, PAGE) > self.registers[SP]:  # data and stack may not share a page
            raise os_error(errno.ENOMEM)
        if (end > self.data_end) == self.edition.clears_new_memory:  # or else what is given back is cleared
            self.memory.write_bytes(min(end, self.data_end), bytes(abs(end - self.data_end)))
        self.data_end = end

    def send(self, signal: int, fault: Fault | None = None) -> None:
        if not self.handlers.get(signal, 0) & 1:
            self.pending[signal] = fault or Fault(f"killed by signal {signal}")

    # Copying to and from user memory

    def get(self, address: int, count: int) -> bytes:
        if address + count > ADDRESS_SPACE:
            raise os_error(errno.EFAULT)
        return self.memory.read_bytes(address, count)

    def check_writable(self, address: int, count: int) -> None:
        if address + count > ADDRESS_SPACE or (count and address < self.memory.read_only):
            raise os_error(errno.EFAULT)

    def put(self, address: int, data: bytes) -> None:
        self.check_writable(address, len(data))
        self.memory.write_bytes(address, data)

    def word(self, address: int) -> int:
        return int.from_bytes(self.get(address, 2), "little")

    def string(self, address: int) -> bytes:
        text = b""
        while b"\0" not in text:
            start = address + len(text)
            text += self.get(start, CLICK - start % CLICK)
        return text.partition(b"\0")[0]
