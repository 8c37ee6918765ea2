"""A shadow call stack, maintained by observing each instruction.

The languages leave the stack's layout to the programmer, so the real stack cannot be unwound.
On a long run the native follower applies the same rules, so a change to them belongs in both.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from typing import TYPE_CHECKING, cast

from lap.debug_info import Constant, Framed, Place, Register
from lil_lisp.debug.address_space import AddressSpace
from lil_lisp.debug.source_map import JSR, JSR_MASK, JSR_R5, Location, SourceMap
from pdp11.datapath import PC, SP
from pdp11.named_tuples import NamedTuple
from pdp11.processor import Processor
from pdp11.words import ADDRESS_SPACE

if TYPE_CHECKING:
    from pdp11.engines.native.following import Progress

_JMP, _JMP_MASK = 0o000100, 0o177700
_BR, _BR_MASK = 0o000400, 0o177400
_TAIL_CALL = 0  # stands in for the instruction word of a jump that is a tail call
_MAX_TAIL_CALLS = 1000  # they take no room on the real stack, so they may go on for ever
_NOWHERE = -1
_MODE_CHANGE = "change of mode"  # the cause of a frame that no trap made, as when a kernel starts a process
LINE = object()  # the key under which native code reports a frame's last line

LastValues = dict[object, int | None]


class Frame(NamedTuple):
    """One activation of a function. A caller's frame holds the registers that it had when it called."""

    caller: Frame | None
    depth: int
    entered_at: int  # the instruction count at its entry, which tells it from any other of its depth
    base: int | None  # sp at its entry
    cause: str  # of a trap or an interrupt; or else `call` or `tail call`
    registers: tuple[int, ...]
    last_values: (
        LastValues  # the last value of each word of a variable, for when its register has gone to another
    )
    line: Location | None  # the source line that it last started
    mode: int = 0  # the processor's, which chooses the stack and the address space
    is_own: bool = True  # its code is the program's, and not another's at the same virtual address

    @property
    def pc(self) -> int:
        return self.registers[PC]

    @property
    def source_pc(self) -> int:
        """The address to look up in the source map, which knows nothing of another program's code."""
        return self.pc if self.is_own else _NOWHERE

    @property
    def identity(self) -> tuple[int, int]:
        return self.entered_at, self.depth

    def and_callers(self) -> Iterator[Frame]:
        frame: Frame | None = self
        while frame:
            yield frame
            frame = frame.caller


_Jump = tuple[int, tuple[int, ...]]  # an instruction word, and the registers before it ran
SavedStack = tuple[Frame, bool, int, int, _Jump | None]


class CallStack:
    """The shadow stack. Call `before_instruction` each time, and `before_trap` and `enter` around a trap."""

    def __init__(self, source_map: SourceMap, processor: Processor) -> None:
        self._scopes, self.processor, self._registers = source_map.scopes, processor, processor.registers
        self.line_steps = {
            address: location
            for address, location in source_map.locations.items()
            if address not in source_map.prologue_and_epilogue
        }
        self.top = Frame(None, 0, 0, None, "", (), {}, None)  # its registers are out of date
        self.begins_line = False
        self.previous_pc = self._pc = processor.registers[PC]
        self._jump: _Jump | None = None  # the last instruction, if it may be a call

    @property
    def frame(self) -> Frame:
        """The innermost frame, with the current registers."""
        return self.top._replace(registers=tuple(self._registers))

    def save(self) -> SavedStack:
        return _with_own_values(self.top), self.begins_line, self.previous_pc, self._pc, self._jump

    def restore(self, saved: SavedStack) -> None:
        top, self.begins_line, self.previous_pc, self._pc, self._jump = saved
        self.top = _with_own_values(top)

    def before_instruction(self) -> None:
        pc = self._registers[PC]
        self._account_for_last_instruction()
        self.previous_pc, self._pc = self._pc, pc
        location = self.line_steps.get(pc) if self.top.is_own else None
        self.begins_line = location is not None and location != self.top.line
        if self.begins_line:
            self.top = self.top._replace(line=location)
        self.note_instruction()

    def note_instruction(self) -> None:
        """Remember the next instruction if it is a JSR, a JMP or a tail call, to act on once it has run."""
        self._note_jump(self._registers, self.processor.peek_code(self._registers[PC]))

    def _note_jump(self, registers: list[int] | tuple[int, ...], word: int | None) -> None:
        pc, self._jump = registers[PC], None
        if word is not None:
            is_jump = word & JSR_MASK == JSR or word & _JMP_MASK == _JMP
            if is_jump or word & _BR_MASK == _BR:
                if self.top.is_own and (scope := self._scopes.get(pc)) and scope.is_tail_call:
                    self._jump = _TAIL_CALL, tuple(registers)
                elif is_jump:
                    self._jump = word, tuple(registers)

    def catch_up(self, progress: Progress) -> None:
        """Account for the instructions that native code has run."""
        first = self.top
        self._record(progress.values)
        for call in progress.calls:
            self._push(
                "tail call" if call.is_tail_call else "call", call.registers, call.entered_at, call.base
            )
            self.top = self.top._replace(mode=first.mode, is_own=first.is_own)
            self._record(call.values)
        self.begins_line, self._pc, self._jump = False, progress.registers[PC], None
        if not progress.is_settled:
            self._note_jump(progress.registers, progress.word)

    def _record(self, values: dict[Hashable, object]) -> None:
        if line := values.pop(LINE, None):
            self.top = self.top._replace(line=cast(Location, line))
        self.top.last_values.update(cast(LastValues, values))

    def before_trap(self, is_interrupt: bool) -> tuple[int, ...]:
        """Return the registers to record in the frame that the trap interrupts."""
        if is_interrupt:
            self._account_for_last_instruction()
            return tuple(self._registers)
        self._jump = None
        return *self._registers[:PC], self.processor.instruction_address

    def enter(self, cause: str, registers: tuple[int, ...]) -> None:
        """Push a frame. `registers` are the caller's."""
        base = None if cause == _MODE_CHANGE else self._registers[SP]
        self._push(cause, registers, self.processor.bus.instructions, base)

    def _push(self, cause: str, registers: tuple[int, ...], now: int, base: int | None) -> None:
        caller = self.top._replace(registers=registers)
        if cause == "tail call" and caller.depth > _MAX_TAIL_CALLS and caller.caller:
            caller = caller.caller
        self.top = Frame(caller, caller.depth + 1, now, base, cause, (), {}, None, self.processor.mode)

    def _account_for_last_instruction(self) -> None:
        """Push or pop frames for the last instruction, and record the variables that it assigned."""
        registers = self._registers
        if self._jump:
            self._finish_jump(*self._jump)
            self._jump = None
        while self._has_returned(self.top):
            self._pop_frame()
        if self.processor.mmu:
            self._follow_mapping()
        scope = self._scopes.get(registers[PC]) if self.top.is_own else None
        if scope:
            if scope.is_entry and self.top.base != registers[SP]:  # as when Unix delivers a signal
                self.enter("call", (*registers[:PC], self._pc))
            for key, place in scope.assigned:
                self.top.last_values[key] = word_at(place, registers, self.top.base, self._space())

    def _space(self) -> AddressSpace:
        return AddressSpace(self.processor, self.top.mode)

    def _has_returned(self, frame: Frame) -> bool:
        if frame.base is None:
            return frame.cause == _MODE_CHANGE and frame.mode != self.processor.mode
        return (self.processor.stack_pointer(frame.mode) or ADDRESS_SPACE) > frame.base

    def _follow_mapping(self) -> None:
        """Give a new mode a frame of its own, and note whose code is running."""
        if self.top.mode != self.processor.mode:
            self.enter(
                _MODE_CHANGE, (*self._registers[:SP], self.processor.stack_pointer(self.top.mode), self._pc)
            )
        if self._space().has_own_code_at(self._registers[PC]) != self.top.is_own:
            self.top = self.top._replace(is_own=not self.top.is_own)

    def _finish_jump(self, word: int, before: tuple[int, ...]) -> None:
        caller = self.top.caller
        if word == _TAIL_CALL:
            self.enter("tail call", before)
        elif caller and self._is_return_from_csv(caller):
            self._pop_frame()
        elif word & JSR_MASK == JSR:
            if self.top.base == self._registers[SP]:  # a coroutine has swapped the return address
                self._pop_frame()
            self.enter("call", before)

    def _is_return_from_csv(self, caller: Frame) -> bool:
        """Whether this jump returns from `csv` or `rsave`, which leave the stack deeper than before."""
        if self._registers[PC] - caller.pc not in (4, 6):
            return False
        return (self.processor.peek_code(caller.pc & ~1) or 0) & _JMP_MASK == JSR_R5

    def _pop_frame(self) -> None:
        assert self.top.caller
        self.top = _with_own_values(self.top.caller)


def _with_own_values(frame: Frame) -> Frame:
    """Copy a frame's `last_values`. Only the innermost frame's change, so checkpoints share the rest."""
    return frame._replace(last_values=dict(frame.last_values))


def word_at(
    place: Place | None, registers: list[int] | tuple[int, ...], base: int | None, space: AddressSpace
) -> int | None:
    """Read one word of a variable from its location. Return None if it has none."""
    match place:
        case Register(number):
            return registers[number]
        case Constant(number):
            return number
        case Framed(offset) if base is not None:
            return space.word((base + offset) & 0o177776)
    return None
