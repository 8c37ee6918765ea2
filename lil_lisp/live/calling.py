"""Call a live module's function from Python: pass the arguments, run it, and fetch the results."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from io import BytesIO
from itertools import islice
from typing import Any, Protocol

from lap.syntax.diagnostics import Diagnostic
from lil_lisp.build.executable import Executable
from lil_lisp.build.explanations import Explainer, failed_check
from lil_lisp.lisp.flow.conventions import convention_of, result_offsets
from lil_lisp.lisp.front.tree import Function
from lil_lisp.lisp.front.types import Array, Parameter, is_aggregate, storage_of, word_count
from lil_lisp.live.computer import VECTORS_END, Computer
from lil_lisp.live.heap import Heap
from lil_lisp.live.loading import FLUSH, Loader
from lil_lisp.live.values import Encoder, ModuleMemory, decode, fetch
from pdp11.datapath import PC, SP
from pdp11.image import Image
from pdp11.machine import Machine, Outcome
from pdp11.meter import Meter
from pdp11.models import UNMAPPED_MEMORY, Model
from pdp11.records import record
from pdp11.systems.bare import Bare
from pdp11.words import packed, unpacked

_SMALLEST_STACK = 0o400  # bytes, under the arguments
_LONGEST_FLUSH = 10_000  # instructions. One that takes more has met a damaged stream


class Fault(Exception):
    """A call ended without returning. The module is still there, with its globals as the call left them."""

    def _render_traceback_(self) -> list[str]:
        """Have IPython show the message alone."""
        return [str(self)]


@record(frozen=True)
class CallRecord:
    """A call that has returned, with what is needed to run it again. Timing a call would slow it down."""

    instructions: int
    model: Model
    memory: bytes
    registers: tuple[int, ...]
    final_registers: tuple[int, ...]

    @cached_property
    def times(self) -> dict[int, int] | None:
        """Run the call on a bare copy of the machine, and return the nanoseconds spent at each address.

        Return None if it goes astray there, for want of input or of an operating system.
        """
        machine = Machine(Image(((0, self.memory),), 0, 0), Bare(BytesIO(), BytesIO()), self.model)
        machine.registers[:] = self.registers
        meter = Meter(machine)
        # It may wait a little longer for the console, which was perhaps busy or idle at another moment.
        outcome = machine.run(2 * self.instructions + 10_000)
        if (outcome.stop, outcome.registers) != ("halt", self.final_registers):
            return None
        return {at: time for at, time in enumerate(meter.times) if time and at != outcome.registers[PC] - 2}

    @property
    def microseconds(self) -> float | None:
        return None if self.times is None else sum(self.times.values()) / 1000


class Host(ModuleMemory, Protocol):
    """What a call needs of the module's session."""

    name: str
    computer: Computer
    loader: Loader

    def recover(self) -> None: ...


class Call:
    """One call, with its arguments encoded.

    Making it changes nothing, and raises `TypeError` or `ValueError` if the arguments do not suit.
    """

    record: CallRecord  # once it has returned

    def __init__(self, session: Host, function: Function, arguments: Sequence[object]) -> None:
        self.session, self.function, linker = session, function, session.loader.linker
        self.convention, self.results = convention_of(function), function.signature.results
        parameters, stack = function.signature.parameters, Heap(linker.heap.bottom)
        if len(arguments) != len(parameters):
            count = f"{len(parameters)} argument{'s' * (len(parameters) != 1)}"
            raise TypeError(f"`{function.name}` takes {count}, not {len(arguments)}")
        self.encoder, self.words = Encoder(session, stack.allocate), list[int]()
        for n, (parameter, value) in enumerate(zip(parameters, arguments, strict=True)):
            title = f"`{function.parameters[n].name}`" if function.body else f"argument {n + 1}"
            self.words += _words(self.encoder, value, parameter, f"{title} of `{function.name}`")
        if self.convention.needs_result_area(self.results):
            self.words.append(stack.allocate(result_offsets(self.results)[-1]))
        if (over := linker.floor + _SMALLEST_STACK - stack.bottom) > 0:
            raise ValueError(f"the arguments of `{function.name}` are {over} bytes too large")
        self.stack = stack.bottom  # under what the arguments point to

    def run(self) -> Any:
        """Run the function until it returns, decode its results, and flush the standard output."""
        computer, count = self.session.computer, self.convention.argument_registers
        for place in self.encoder.contents:
            computer.write(*place)
        entry = self.session.loader.entry_of(self.function)
        computer.prepare_call(entry, self.stack, self.words[:count], self.words[count:])
        before, registers = computer.machine.instructions, tuple(computer.machine.registers)
        memory = computer.read(0, min(computer.memory_end, UNMAPPED_MEMORY))
        try:
            if not computer.has_returned(outcome := computer.run()):
                raise Fault(self._explained(outcome))
        except BaseException:
            self.session.recover()
            self._flush()
            raise
        instructions = outcome.instructions - before - 1
        self.record = CallRecord(instructions, computer.model, memory, registers, outcome.registers)
        self.encoder.read_back()
        values = list(self._values(outcome))
        self._flush()
        if len(values) > 1:
            return tuple(values)
        return values[0] if values else None

    def _flush(self) -> None:
        computer, symbols = self.session.computer, self.session.loader.linker.symbols
        if computer.is_unix and FLUSH in symbols:  # elsewhere the console has no buffer
            computer.prepare_call(symbols[FLUSH], self.stack, [], [])
            if not computer.has_returned(computer.machine.run(_LONGEST_FLUSH)):
                self.session.recover()

    def _values(self, outcome: Outcome) -> Iterator[Any]:
        registers = iter(outcome.registers)
        for type, offset in zip(self.results, result_offsets(self.results), strict=False):
            if self.convention.needs_result_area(self.results):
                yield fetch(self.session, type, self.words[-1] + offset)
            else:
                yield decode(self.session, type, packed(islice(registers, word_count(type)))[: type.size])

    def _explained(self, outcome: Outcome) -> str:
        """Describe why the call did not return."""
        computer, linked, heading = (
            self.session.computer,
            self.session.loader.linker.view(),
            self.function.position,
        )
        if outcome.stop == "fault":
            if computer.is_unix and outcome.registers[SP] < VECTORS_END:
                position = linked.position_at(outcome.fault_address or 0) or heading
                return str(Diagnostic(position, "stack overflow"))
            program = Executable(self.session.name, linked, computer.target, computer.model)
            return Explainer(program, computer.machine).fault(outcome)
        if message := failed_check(outcome):
            return message
        pc = outcome.registers[PC]
        if outcome.stop != "limit":  # pc has passed the HALT or WAIT
            pc -= 2
        position = linked.position_at(pc) or heading
        if position.source.name.endswith("/check-failed.lap"):  # which has written its message
            return str(Diagnostic(heading, "a check has failed"))
        if position.source.name.endswith("/exit.lap") or outcome.stop == "exit":
            return f"the program has called `exit`, with {outcome.status or outcome.registers[0]}"
        position = heading if position.source.name.startswith("runtime/") else position
        ending = {
            "limit": f"has not returned after {computer.max_steps} instructions",
            "wait": "waits for good",
        }
        return str(Diagnostic(position, f"the call {ending.get(outcome.stop, 'has halted')}"))


def _words(encoder: Encoder, value: object, parameter: Parameter, what: str) -> list[int]:
    """Encode an argument as the words that are passed for it."""
    type = parameter.type
    if parameter.by_reference and not is_aggregate(type) and isinstance(value, list):
        type = Array(type, (range(1),))  # a box, in which the result comes back
    if parameter.by_reference or is_aggregate(type):
        return [encoder.place(value, type, what, by_reference=parameter.by_reference)]
    words = list(unpacked(encoder.encode(value, type, what)))
    return [storage_of(type).wrap(words[0]) & 0o177777] if type.size == 1 else words
