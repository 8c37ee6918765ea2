"""The V6 system calls.

Each function receives the words that follow its `sys` instruction, and may return a new r0. A file
descriptor, where there is one, is in r0. A call fails by raising `OSError`.
"""

from __future__ import annotations

import errno
import os
import struct
from collections.abc import Callable
from typing import TYPE_CHECKING, TypeAlias

from pdp11.devices.clock import PERIOD, SECOND
from pdp11.memory import Memory
from pdp11.records import record
from pdp11.systems.unix.executable import load_executable
from pdp11.systems.unix.file_system import BLOCK_SIZE, DIRECTORY, FILE_TYPE, moved
from pdp11.systems.unix.files import Blocked, OpenFile, make_pipe, os_error
from pdp11.systems.unix.process import SIGNALS, Histogram, Process, Signal
from pdp11.words import ADDRESS_SPACE, halves, signed

if TYPE_CHECKING:
    from pdp11.systems.unix.kernel import Kernel

MAX_ARGUMENT_BYTES = 5120  # V6 allowed 510, which is little for the names of today
NULL_DEVICE = b"/dev/null"  # the shell needs it, whatever the root holds
LARGEST_EXECUTABLE = 3 * ADDRESS_SPACE

Service: TypeAlias = Callable[..., int | None]


@record(frozen=True)
class Call:
    serve: Service
    words: int


CALLS: dict[int, Call] = {}


def system_call(number: int, table: dict[int, Call] = CALLS) -> Callable[[Service], Service]:
    """Register a system call. Its parameters after `kernel` and `process` are its argument words."""

    def define(serve: Service) -> Service:
        table[number] = Call(serve, words=serve.__code__.co_argcount - 2)
        return serve

    return define


# Open files


@system_call(3)
def read(kernel: Kernel, process: Process, buffer: int, count: int) -> int:
    file = process.descriptors[process.registers[0]]
    if not file.readable:
        raise os_error(errno.EBADF)
    process.check_writable(buffer, count)
    data = file.read(count) if count else b""
    process.put(buffer, data)
    return len(data)


@system_call(4)
def write(kernel: Kernel, process: Process, buffer: int, count: int) -> int:
    file = process.descriptors[process.registers[0]]
    if not file.writable:
        raise os_error(errno.EBADF)
    file.write(process.get(buffer, count))
    return count


@system_call(5)
def open_(kernel: Kernel, process: Process, name: int, mode: int) -> int:
    if mode > 2:
        raise os_error(errno.EINVAL)
    return _open(kernel, process, name, readable=mode != 1, writable=mode != 0)


@system_call(8)
def creat(kernel: Kernel, process: Process, name: int, permissions: int) -> int:
    return _open(kernel, process, name, readable=False, writable=True, create=permissions & ~process.umask)


def _open(
    kernel: Kernel, process: Process, name: int, readable: bool, writable: bool, create: int | None = None
) -> int:
    process.descriptors.check_room()
    if process.string(name) == NULL_DEVICE:
        return process.descriptors.add(OpenFile(readable, writable))
    return process.descriptors.add(
        kernel.file_system.open(kernel.find(process, name), readable, writable, create)
    )


@system_call(6)
def close(kernel: Kernel, process: Process) -> None:
    process.descriptors.release(process.registers[0])


@system_call(19)
def seek(kernel: Kernel, process: Process, offset: int, whence_code: int) -> None:
    """Seek from the start, the current position or the end. Codes 0 to 2 count bytes, and 3 to 5 blocks."""
    if whence_code > 5:
        raise os_error(errno.EINVAL)
    in_blocks, whence = divmod(whence_code, 3)
    if whence != os.SEEK_SET:
        offset = signed(offset)
    process.descriptors[process.registers[0]].seek(offset * BLOCK_SIZE if in_blocks else offset, whence)


@system_call(28)
def fstat(kernel: Kernel, process: Process, buffer: int) -> None:
    process.put(buffer, kernel.file_system.inode(process.descriptors[process.registers[0]].status()))


@system_call(41)
def dup(kernel: Kernel, process: Process) -> int:
    return process.descriptors.add(process.descriptors[process.registers[0]])


@system_call(42)
def pipe(kernel: Kernel, process: Process) -> int:
    process.descriptors.check_room(2)
    reader, process.registers[1] = map(process.descriptors.add, make_pipe())
    return reader


@system_call(31)
def stty(kernel: Kernel, process: Process, buffer: int) -> None:
    kernel.tty(process.descriptors[process.registers[0]]).set(process.get(buffer, 6))


@system_call(32)
def gtty(kernel: Kernel, process: Process, buffer: int) -> None:
    process.put(buffer, kernel.tty(process.descriptors[process.registers[0]]).setting)


# Names


def _is_dot_entry(name: bytes) -> bool:
    """Whether a name ends in `.` or `..`. V6's mkdir and rmdir manage those, but here the host does."""
    return name.rpartition(b"/")[2] in (b".", b"..")


@system_call(9)
def link(kernel: Kernel, process: Process, old: int, new: int) -> None:
    target = kernel.find(process, new, follow=False)
    if not (_is_dot_entry(process.string(new)) and kernel.find(process, old) == target):
        kernel.file_system.link(kernel.find(process, old, follow=False), target)


@system_call(10)
def unlink(kernel: Kernel, process: Process, name: int) -> None:
    path = kernel.find(process, name, follow=False)
    if not _is_dot_entry(process.string(name)) and (new := kernel.file_system.remove(path)):
        for other in kernel.processes:
            other.directory = moved(other.directory, path, new)


@system_call(12)
def chdir(kernel: Kernel, process: Process, name: int) -> None:
    process.directory = kernel.file_system.find(kernel.find(process, name), b".")


@system_call(14)
def mknod(kernel: Kernel, process: Process, name: int, mode: int, device: int) -> None:
    if mode & FILE_TYPE != DIRECTORY:
        raise os_error(errno.EPERM)
    kernel.file_system.make_directory(kernel.find(process, name, follow=False), mode & ~process.umask)


@system_call(15)
def chmod(kernel: Kernel, process: Process, name: int, mode: int) -> None:
    kernel.find(process, name).chmod(mode & 0o777)


@system_call(16)
def chown(kernel: Kernel, process: Process, name: int, owner: int) -> None:
    """Check only that the file exists, since files stay with the host's user."""
    kernel.find(process, name).stat()


@system_call(18)
def stat(kernel: Kernel, process: Process, name: int, buffer: int) -> None:
    process.put(buffer, kernel.file_system.inode(status_of(kernel, process, name)))


def status_of(kernel: Kernel, process: Process, name: int) -> os.stat_result | None:
    is_null = process.string(name) == NULL_DEVICE
    return None if is_null else kernel.file_system.status(kernel.find(process, name))


# Processes


@system_call(1)
def exit_(kernel: Kernel, process: Process) -> None:
    kernel.terminate(process, process.registers[0] << 8 & 0o177777)


@system_call(2)
def fork(kernel: Kernel, process: Process) -> int:
    """Fork. The child resumes at the next word, and the parent at the one after, even on failure."""
    try:
        child = kernel.fork(process)
    finally:
        process.processor.fetch()
    child.registers[0] = process.pid
    return child.pid


@system_call(7)
def wait(kernel: Kernel, process: Process) -> int:
    children = [other for other in kernel.processes if other.parent is process]
    for child in children:
        if child.wait_status is not None:
            kernel.processes.remove(child)
            process.child_instructions += child.instructions + child.child_instructions
            process.registers[1] = child.wait_status
            return child.pid
    raise Blocked if children else os_error(errno.ECHILD)


@system_call(11)
def exec_(kernel: Kernel, process: Process, name: int, vector: int) -> None:
    execute(kernel, process, name, vector)


def execute(kernel: Kernel, process: Process, name: int, vector: int, environment: int = 0) -> None:
    path = kernel.find(process, name)
    if not path.is_file():
        raise os_error(errno.EACCES if path.exists() else errno.ENOENT)
    with path.open("rb") as file:
        try:
            image = load_executable(file.read(LARGEST_EXECUTABLE))
        except ValueError:
            raise os_error(errno.ENOEXEC) from None
    arguments = _strings(process, vector, MAX_ARGUMENT_BYTES)
    room = MAX_ARGUMENT_BYTES - sum(map(len, arguments)) - len(arguments)
    variables = _strings(process, environment, room) if environment else []
    processor = process.processor.for_new_process(Memory(ADDRESS_SPACE, kernel.bus))
    processor.load_image(image)
    process.begin(processor, image, arguments, variables)


def _strings(process: Process, vector: int, room: int) -> list[bytes]:
    """Read the strings to which a vector points, which with their NULs must fit in `room` bytes."""
    strings: list[bytes] = []
    while pointer := process.word(vector + 2 * len(strings)):
        strings.append(process.string(pointer))
        if (room := room - len(strings[-1]) - 1) < 0:
            raise os_error(errno.E2BIG)
    return strings


@system_call(17)
def break_(kernel: Kernel, process: Process, address: int) -> None:
    process.move_break(address)


@system_call(20)
def getpid(kernel: Kernel, process: Process) -> int:
    return process.pid


@system_call(23)
def setuid(kernel: Kernel, process: Process) -> None:
    process.user = new_identity(process, process.user, process.registers[0] & 0o377)


@system_call(24)
def getuid(kernel: Kernel, process: Process) -> int:
    return process.user << 8 | process.user


@system_call(46)
def setgid(kernel: Kernel, process: Process) -> None:
    process.group = new_identity(process, process.group, process.registers[0] & 0o377)


@system_call(47)
def getgid(kernel: Kernel, process: Process) -> int:
    return process.group << 8 | process.group


def new_identity(process: Process, old: int, new: int) -> int:
    if new != old and process.user:
        raise os_error(errno.EPERM)
    return new


# Signals


@system_call(48)
def signal(kernel: Kernel, process: Process, number: int, handler: int) -> int:
    if number not in SIGNALS or number == Signal.KILL:
        raise os_error(errno.EINVAL)
    old, process.handlers[number] = process.handlers.get(number, 0), handler
    return old


@system_call(37)
def kill(kernel: Kernel, process: Process, number: int) -> None:
    """Send a signal to the process in r0, or to all if that is 0. As in V6, the sender never gets it."""
    others = [other for other in kernel.processes if other is not process]
    send_to([other for other in others if process.registers[0] in (0, other.pid)], number)


def send_to(recipients: list[Process], number: int) -> None:
    if not recipients:
        raise os_error(errno.ESRCH)
    for recipient in recipients if number in SIGNALS else ():
        recipient.send(number)


# Time


@system_call(13)
def time(kernel: Kernel, process: Process) -> int:
    high, process.registers[1] = halves(int(kernel.time_of_day()))
    return high


@system_call(35)
def sleep(kernel: Kernel, process: Process) -> None:
    asleep = process.blocked or Blocked(until=kernel.bus.now + process.registers[0] * SECOND)
    if kernel.bus.now < (asleep.until or 0):
        raise Blocked(asleep.until)


@system_call(43)
def times(kernel: Kernel, process: Process, buffer: int) -> None:
    """Report user and system time in ticks, for the process and then its children. System time is zero."""
    own, childrens = process.instructions // PERIOD, process.child_instructions // PERIOD
    process.put(buffer, struct.pack("<6H", own & 0o177777, 0, *halves(childrens), 0, 0))


@system_call(44)
def profil(kernel: Kernel, process: Process, buffer: int, size: int, lowest_pc: int, scale: int) -> None:
    process.histogram = Histogram(buffer & ~1, size, lowest_pc, scale) if scale > 1 else None
    kernel.set_alarm()


# Calls that have nothing to do here, and calls that only the host's own superuser could make


def nothing(*_: object) -> None: ...


def forbidden(*_: object) -> None:
    raise os_error(errno.EPERM)


CALLS |= {
    0: Call(nothing, 0),  # an indirect call of an indirect call
    21: Call(forbidden, 3),  # mount
    22: Call(forbidden, 1),  # umount
    25: Call(forbidden, 0),  # stime
    26: Call(forbidden, 3),  # ptrace
    30: Call(nothing, 1),  # smdate
    34: Call(nothing, 0),  # nice
    36: Call(nothing, 0),  # sync
    38: Call(lambda kernel, _: kernel.switches, 0),  # csw
}
