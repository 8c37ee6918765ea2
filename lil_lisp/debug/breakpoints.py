"""Breakpoints and watchpoints, and the tests that decide whether each stops the program."""

from collections.abc import Callable

from lil_lisp.debug.address_space import read_pieces
from lil_lisp.debug.call_stack import CallStack, Frame
from lil_lisp.debug.errors import CommandError
from lil_lisp.debug.expressions import Expression
from lil_lisp.debug.values import Value, View
from pdp11.records import field, record


@record(eq=False, kw_only=True)
class StopPoint:
    """What breakpoints and watchpoints have in common."""

    number: int = 0
    description: str
    is_enabled: bool = True
    hits: int = 0


@record(eq=False, kw_only=True)
class Breakpoint(StopPoint):
    addresses: list[int]
    condition: Expression | None = None
    is_temporary: bool = False
    function: str = ""  # its name, if the breakpoint was set on a function
    is_in_source: bool = False  # so another program's code at the same virtual address does not count

    def stop_message(self, view: View, calls: CallStack) -> str | None:
        """Return the message if this breakpoint stops here. A condition that fails to evaluate stops it."""
        if self.is_in_source and not view.frame.is_own:
            return None
        came_back = calls.previous_pc >= view.frame.pc and view.frame.entered_at != view.machine.instructions
        if came_back and view.source_map.function_at(calls.previous_pc) == self.function:
            return None  # the function starts with a loop, and this is no new call
        try:
            if self.condition and not view.number(self.condition(view)):
                return None
        except CommandError as problem:
            return f"breakpoint {self.number} cannot test its condition: {problem}\nbreakpoint {self.number}"
        return f"breakpoint {self.number}"


@record(eq=False, kw_only=True)
class Watchpoint(StopPoint):
    """Watches the memory at `place`, or without one, evaluates `expression` after every instruction."""

    expression: Expression
    place: Value | None
    frame: Frame | None  # the frame that owns its local variables
    pieces: list[range] = field(default_factory=list)  # the physical addresses of `place`
    mode: int = 0  # in whose address space `place` lies
    last_value: object = None
    shown: str = ""  # `last_value`, formatted

    def start(self, calls: CallStack, view: Callable[[], View]) -> None:
        self.last_value = None
        self.check_for_change(calls, view)

    def is_in_scope(self, calls: CallStack) -> bool:
        return not self.frame or any(each.identity == self.frame.identity for each in calls.top.and_callers())

    def check_for_change(self, calls: CallStack, view: Callable[[], View]) -> str | None:
        """Read the value again. If it has changed, return the old one as text."""
        if self.place:
            last_value: object = read_pieces(calls.processor, self.pieces)
            if last_value == self.last_value:
                return None
            here = view()
            try:
                shown = View(here.source_map, here.machine, here.frame._replace(mode=self.mode)).show(
                    self.place
                )
            except CommandError:  # it has been unmapped
                shown = "?"
        elif self.frame and calls.top.identity != self.frame.identity:
            return None  # a callee cannot reach a variable that has no address
        else:
            try:
                here = view()
                last_value = shown = here.show(self.expression(here))
            except CommandError:
                return None
        is_change = self.last_value not in (None, last_value)
        before, self.last_value, self.shown = self.shown, last_value, shown
        return before if is_change and self.is_in_scope(calls) else None
