"""The kernel's part: starting a program, and serving its system calls."""

import errno
import os
import struct
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from pdp11.datapath import SP, Trap
from pdp11.image import Image
from pdp11.meanings import RESERVED, TRAP_INSTRUCTIONS
from pdp11.processor import Processor
from pdp11.stops import Fault, Stop
from pdp11.unix.files import Files, refusal

SYS = 0o104400
SETD = 0o170011
CLICK = 0o100  # the unit in which memory is given out
PAGE = 0o20000  # data and stack may not share one
LAST_ERROR = errno.EPIPE  # up to here, hosts still number their errors as V6 did

# fmt: off
CALL_NAMES = {
    0: "indir", 1: "exit", 2: "fork", 3: "read", 4: "write", 5: "open", 6: "close", 7: "wait",
    8: "creat", 9: "link", 10: "unlink", 11: "exec", 12: "chdir", 13: "time", 14: "mknod", 15: "chmod",
    16: "chown", 17: "break", 18: "stat", 19: "seek", 20: "getpid", 21: "mount", 22: "umount",
    23: "setuid", 24: "getuid", 25: "stime", 26: "ptrace", 28: "fstat", 31: "stty", 32: "gtty",
    34: "nice", 35: "sleep", 36: "sync", 37: "kill", 38: "csw", 41: "dup", 42: "pipe", 43: "times",
    44: "profil", 46: "setgid", 47: "getgid", 48: "signal",
}
# fmt: on


@dataclass(frozen=True)
class _Call:
    serve: Callable[..., int | None]  # gives the new r0, if the call has a result
    words: int  # how many arguments follow the `sys` instruction


class Unix:
    memory_size = 0o200000

    def __init__(self, files: Files, arguments: Sequence[str] = ()) -> None:
        self._files = files
        self._arguments = arguments
        self._calls = {
            "exit": _Call(self._exit, 0),
            "read": _Call(self._read, 2),
            "write": _Call(self._write, 2),
            "open": _Call(self._open, 2),
            "close": _Call(self._close, 0),
            "creat": _Call(self._creat, 2),
            "break": _Call(self._break, 1),
            "seek": _Call(self._seek, 2),
        }

    def start(self, processor: Processor, image: Image) -> None:
        self._processor = processor
        self._memory = processor.memory
        self._data_end = _round_up(image.end, CLICK)
        processor.kernel = self._serve
        self._push_arguments()

    def _push_arguments(self) -> None:
        """From SP up: the count, a pointer to each argument, -1, and the strings themselves."""
        strings = [os.fsencode(argument) + b"\0" for argument in self._arguments]
        text = b"".join(strings)
        text_address = self.memory_size - _round_up(len(text), 2)
        top = text_address - 2 * (len(strings) + 2)
        if top < self._data_end:
            raise Fault("cannot start", "the program leaves no room for its arguments")
        pointers = [text_address + sum(map(len, strings[:index])) for index in range(len(strings))]
        vector = struct.pack(f"<{len(strings) + 2}H", len(strings), *pointers, 0o177777)
        self._memory.write_bytes(top, vector + text)
        self._processor.registers[SP] = top

    def _serve(self, trap: Trap) -> None:
        if trap is TRAP_INSTRUCTIONS["trap"]:
            self._system_call()
        elif trap is not RESERVED or self._memory.read(self._processor.instruction_address) != SETD:
            raise Fault(trap.cause)

    def _system_call(self) -> None:
        processor = self._processor
        call, arguments = self._take_call()
        try:
            result, processor.c = call.serve(*arguments), 0
        except BrokenPipeError:
            raise Fault("write on a broken pipe") from None  # V6 sends a signal, which kills
        except OSError as error:
            result, processor.c = error.errno if 0 < (error.errno or 0) <= LAST_ERROR else errno.EIO, 1
        if result is not None:
            processor.registers[0] = result

    def _take_call(self) -> tuple[_Call, list[int]]:
        """The call just made and its arguments. `sys 0` points to a call that stands elsewhere."""
        processor = self._processor
        number = self._memory.read(processor.instruction_address) & 0o77
        if number:
            call = self._call_numbered(number)
            return call, [processor.fetch() for _ in range(call.words)]
        address = processor.fetch()
        if address & 1 or self._memory.read(address) & ~0o77 != SYS:
            raise Fault("bad indirect system call", f"there is no `sys` at {address:06o}")
        call = self._call_numbered(self._memory.read(address) & 0o77)
        return call, [self._memory.read((address + 2 + 2 * index) & 0o177777) for index in range(call.words)]

    def _call_numbered(self, number: int) -> _Call:
        if number not in CALL_NAMES:
            raise Fault(f"unknown system call {number}")
        if CALL_NAMES[number] not in self._calls:
            raise Fault(f"unsupported system call `{CALL_NAMES[number]}` ({number})")
        return self._calls[CALL_NAMES[number]]

    # The calls. A descriptor or a status comes in r0.

    @property
    def _r0(self) -> int:
        return self._processor.registers[0]

    def _exit(self) -> None:
        raise Stop("exit", self._r0 & 0o377)

    def _read(self, buffer: int, count: int) -> int:
        self._check_buffer(buffer, count)
        data = self._files.read(self._r0, count)
        self._memory.write_bytes(buffer, data)
        return len(data)

    def _write(self, buffer: int, count: int) -> int:
        self._check_buffer(buffer, count)
        self._files.write(self._r0, self._memory.read_bytes(buffer, count))
        return count

    def _open(self, name: int, mode: int) -> int:
        if mode > 2:
            raise refusal(errno.EINVAL)
        return self._files.open(self._string(name), readable=mode != 1, writable=mode != 0)

    def _creat(self, name: int, permissions: int) -> int:
        return self._files.create(self._string(name), permissions)

    def _close(self) -> None:
        self._files.release(self._r0)

    def _seek(self, offset: int, how: int) -> None:
        """From the start, the present place or the end: 0 to 2 count bytes, and 3 to 5 blocks."""
        if how > 5:
            raise refusal(errno.EINVAL)
        in_blocks, whence = divmod(how, 3)
        if whence != os.SEEK_SET and offset & 0o100000:
            offset -= 0o200000
        self._files.seek(self._r0, offset * 512 if in_blocks else offset, whence)

    def _break(self, address: int) -> None:
        end = _round_up(address, CLICK)
        if _round_up(end, PAGE) > self._processor.registers[SP]:
            raise refusal(errno.ENOMEM)
        if end > self._data_end:
            self._memory.write_bytes(self._data_end, bytes(end - self._data_end))
        self._data_end = end

    def _check_buffer(self, address: int, count: int) -> None:
        if address + count > self.memory_size:
            raise refusal(errno.EFAULT)

    def _string(self, address: int) -> bytes:
        text, terminator, _ = self._memory.read_bytes(address, self.memory_size - address).partition(b"\0")
        if not terminator:
            raise refusal(errno.EFAULT)
        return text


def _round_up(value: int, unit: int) -> int:
    return -(-value // unit) * unit
