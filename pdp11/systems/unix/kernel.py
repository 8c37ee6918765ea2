"""The emulated Unix kernel: system call dispatch, signal delivery and round-robin scheduling."""

import errno
import time
from collections.abc import Callable, Sequence
from functools import partial
from itertools import chain
from pathlib import Path

from pdp11.bus import BusError, Device
from pdp11.datapath import PC, TRACE, Trap, get_psw, push
from pdp11.devices.clock import PERIOD, SECOND
from pdp11.image import Image
from pdp11.processor import Processor
from pdp11.records import replace
from pdp11.semantics import RESERVED, TRAP_INSTRUCTIONS
from pdp11.stops import Fault, Stop
from pdp11.systems.unix import calls, v7_calls
from pdp11.systems.unix.editions import V7, Edition
from pdp11.systems.unix.file_system import FileSystem
from pdp11.systems.unix.files import Blocked, Descriptors, OpenFile, Stream, os_error
from pdp11.systems.unix.process import Process, Signal
from pdp11.systems.unix.tty import Tty

MAX_PROCESSES = 50
PIDS = range(2, 0o100000)  # process 1 would be `init`
TIME_SLICE = 50 * PERIOD  # instructions that a process may run while others wait

SYS = 0o104400
SETD = 0o170011
USER_MODE = 0o170000
LAST_ERROR = errno.EPIPE  # up to here, hosts still number their errors as V6 did
_V6_ERRORS = {errno.ENOTEMPTY: errno.EEXIST, errno.ENAMETOOLONG: errno.ENOENT}
_SIGNAL_FOR_VECTOR = {
    0o4: Signal.BUS_ERROR,
    0o10: Signal.ILLEGAL_INSTRUCTION,
    0o14: Signal.TRACE,
    0o20: Signal.IOT,
    0o30: Signal.EMT,
    0o244: Signal.FLOATING_EXCEPTION,
    0o250: Signal.SEGMENTATION_VIOLATION,
}


class Kernel(Device):
    """The kernel. It has no registers, and is a `Device` only to get alarms and be part of snapshots."""

    def __init__(
        self, file_system: FileSystem, standard_files: Sequence[OpenFile], switches: int, edition: Edition
    ) -> None:
        self._edition = edition
        self._calls = v7_calls.CALLS if edition is V7 else calls.CALLS
        self.file_system = file_system
        self.switches = switches
        self.processes: list[Process] = []
        self._standard_files = standard_files
        self._tty: Tty | None = None
        self._last_pid = PIDS[0]
        self._accounted = 0  # the instructions that have been charged to some process
        self._slept = 0.0  # the seconds that have been skipped

    def start(self, processor: Processor, image: Image, arguments: Sequence[bytes]) -> None:
        processor.kernel = self._serve
        processor.bus.attach(self)
        descriptors = Descriptors(set(), self._edition.max_descriptors)
        self.first = self._running = Process(
            PIDS[0], None, processor, descriptors, self.file_system.root, self._edition
        )
        self.processes.append(self.first)
        for file in self._standard_files:
            self.first.descriptors.add(file)
        try:
            self.first.begin(processor, image, arguments)
        except OSError:
            raise Fault("cannot start", "the program leaves no room for its arguments") from None
        self.set_alarm()

    def close(self) -> None:
        for process in self.processes:
            process.descriptors.release_all()
        if self._tty:
            self._tty.restore()

    def save(self) -> Process:
        if self.processes != [self.first]:
            raise ValueError("there can be no snapshot while there are several processes")
        return replace(self.first, handlers=dict(self.first.handlers), pending=dict(self.first.pending))

    def restore(self, saved: Process) -> None:
        """Restore the first process. Files belong to the host, and stay as they are."""
        for process in self.processes:
            if process is not self.first:
                process.descriptors.release_all()
        vars(self.first).update(vars(saved), handlers=dict(saved.handlers), pending=dict(saved.pending))
        self.processes, self._running, self._accounted = [self.first], self.first, self.bus.instructions

    # Services for the system calls

    def find(self, process: Process, name: int, follow: bool = True) -> Path:
        return self.file_system.find(process.directory, process.string(name), follow)

    def tty(self, file: OpenFile) -> Tty:
        if file.terminal is None:
            raise os_error(errno.ENOTTY)
        self._tty = self._tty or Tty(file.terminal)
        return self._tty

    def time_of_day(self) -> float:
        return time.time() + self._slept

    def fork(self, parent: Process) -> Process:
        if len(self.processes) >= MAX_PROCESSES:
            raise os_error(errno.EAGAIN)
        taken = {process.pid for process in self.processes}
        self._last_pid = next(
            pid for pid in chain(range(self._last_pid + 1, PIDS.stop), PIDS) if pid not in taken
        )
        child = replace(
            parent,
            pid=self._last_pid,
            parent=parent,
            processor=parent.processor.for_new_process(parent.memory.copy()),
            descriptors=parent.descriptors.copy(),
            handlers=dict(parent.handlers),
            pending={},
            unfinished_call=None,
            alarm=None,
            instructions=0,
            child_instructions=0,
        )
        child.processor.set_state(parent.processor.get_state())
        self.processes.append(child)
        return child

    def terminate(self, process: Process, wait_status: int) -> None:
        """End a process. It stays in the table, as a zombie, only while it has a parent to wait for it."""
        process.wait_status = wait_status
        if len(self.processes) > 1:  # the last keeps its files, in case it is restored
            process.descriptors.release_all()
        for other in list(self.processes):
            if other.parent is process:
                other.parent = None
            if other.wait_status is not None and other.parent is None and other is not self.first:
                self.processes.remove(other)

    # Traps

    def _serve(self, trap: Trap) -> None:
        process = self._running
        self._account_time()
        if trap is TRAP_INSTRUCTIONS["trap"]:
            self._decode_call(process)
        elif not self._is_needless_setd(process, trap):
            process.send(_SIGNAL_FOR_VECTOR[trap.vector], Fault(trap.cause))
        self._dispatch(process)

    def _is_needless_setd(self, process: Process, trap: Trap) -> bool:
        """Whether this trap is the SETD with which every C program starts, which is ignored."""
        return (
            trap is RESERVED
            and process.memory.read_code(process.processor.instruction_address) == SETD
            and not process.handlers.get(Signal.ILLEGAL_INSTRUCTION)
        )

    def _decode_call(self, process: Process) -> None:
        """Read a system call's number and arguments. `sys 0` is indirect: it points to the real call."""
        processor, memory = process.processor, process.memory
        number = memory.read_code(processor.instruction_address) & 0o77
        next_word: Callable[[], int] = processor.fetch
        if not number:
            address = processor.fetch()
            if address & 1 or memory.read(address) & ~0o77 != SYS:
                fault = Fault("bad indirect system call", f"there is no `sys` at {address:06o}")
                process.send(Signal.BAD_SYSTEM_CALL, fault)
                return
            words = (memory.read((address + offset) & 0o177777) for offset in range(0, 0o20, 2))
            number, next_word = next(words) & 0o77, words.__next__
        if not (call := self._calls.get(number)):
            remark = "V7 has it, so try --target v7" if number in v7_calls.CALLS else ""
            process.send(Signal.BAD_SYSTEM_CALL, Fault(f"unknown system call {number}", remark))
            return
        arguments = [next_word() for _ in range(call.words)]
        process.unfinished_call = partial(call.serve, self, process, *arguments)

    def _try_call(self, process: Process, call: Callable[[], int | None]) -> None:
        """Attempt a system call. On failure, set C and put the error number in r0. If it blocks, keep it."""
        process.processor.c = 0
        try:
            result = call()
        except Blocked as blocked:
            if not process.pending:
                process.blocked = blocked
                return
            result, process.processor.c = errno.EINTR, 1
        except OSError as error:
            number = _V6_ERRORS.get(error.errno or 0, error.errno or 0)
            result, process.processor.c = (number if 0 < number <= LAST_ERROR else errno.EIO), 1
            if number == errno.EPIPE:
                fatal = process is self.first and not process.handlers.get(Signal.BROKEN_PIPE)
                if fatal and isinstance(process.descriptors[process.registers[0]], Stream):
                    raise  # the host's reader has gone, as `head` does, and the program is not to blame
                process.send(Signal.BROKEN_PIPE, Fault("write on a broken pipe"))
        process.unfinished_call = process.blocked = None
        if result is not None:
            process.registers[0] = result

    # Signals

    def _deliver(self, process: Process, signal: int) -> None:
        """Enter a signal's handler as for an interrupt, so that it returns with RTI, or else kill the
        process.
        """
        fault, processor = process.pending.pop(signal), process.processor
        if handler := process.handlers.get(signal, 0):
            if signal not in (Signal.ILLEGAL_INSTRUCTION, Signal.TRACE):
                del process.handlers[signal]
            try:
                push(processor, get_psw(processor) | USER_MODE)
                push(processor, processor.registers[PC])
            except BusError as error:
                fault = Fault(fault.cause, f"the stack cannot take the signal ({error})")
            else:
                processor.registers[PC] = handler
                processor.status &= ~TRACE
                return
        if process is self.first:
            self._switch_to(process)
            raise fault
        self.terminate(process, signal)

    # Scheduling

    def set_alarm(self) -> None:
        profiling = any(process.histogram for process in self.processes)
        self.bus.wake_after(PERIOD - self.bus.now % PERIOD if profiling else TIME_SLICE, self)

    def wake(self) -> None:
        process = self._running
        self._account_time()
        if process.histogram:
            process.histogram.count(process.memory, process.registers[PC])
        self._dispatch(None)
        self.set_alarm()

    def _account_time(self) -> None:
        self._running.instructions += self.bus.instructions - self._accounted
        self._accounted = self.bus.instructions

    def _dispatch(self, preferred: Process | None) -> None:
        """Switch to a runnable process, waiting if need be. End the run if there will never be one."""
        if preferred and self._make_ready(preferred):
            self._switch_to(preferred)
            return
        while True:
            living = self._living()
            for process in sorted(living, key=lambda other: (other.pid <= self._running.pid, other.pid)):
                if self._make_ready(process):
                    self._switch_to(process)
                    return
            if living == self._living():  # otherwise an exit may have unblocked another
                self._idle(living)

    def _living(self) -> list[Process]:
        return [process for process in self.processes if process.wait_status is None]

    def _make_ready(self, process: Process) -> bool:
        """Retry a blocked call and deliver pending signals. Return whether the process can run."""
        if process.alarm is not None and process.alarm <= self.bus.now:
            process.alarm = None
            process.send(Signal.ALARM)
        if process.unfinished_call:
            self._try_call(process, process.unfinished_call)
        while process.pending and not process.unfinished_call and process.wait_status is None:
            self._deliver(process, min(process.pending))
        return not process.unfinished_call and process.wait_status is None

    def _switch_to(self, process: Process) -> None:
        self._running = process
        if self.bus.master is not process.processor:
            self.bus.master = process.processor
            self.bus.request_exit()

    def _idle(self, living: list[Process]) -> None:
        """Wait while every process is blocked. Sleep takes real time only if a terminal is attached."""
        reasons = [process.blocked for process in living if process.blocked]
        alarms = [reason.until for reason in reasons if reason.until is not None]
        alarms += [process.alarm for process in living if process.alarm is not None]
        attended = any(file.terminal is not None for file in self._standard_files)
        if attended and (alarms or any(reason.on_terminal for reason in reasons)):
            time.sleep(PERIOD / SECOND)
            self.bus.skip(PERIOD)
        elif alarms:
            self._slept += (min(alarms) - self.bus.now) / SECOND
            self.bus.skip(min(alarms) - self.bus.now)
        else:
            self._switch_to(self.first)
            if self.first.wait_status is None:
                raise Fault("deadlock", "every process is waiting for another")
            raise Stop("exit", self.first.wait_status >> 8)
