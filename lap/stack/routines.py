"""Find a linked program's routines, and how deep each takes the stack, by abstract interpretation.

A routine is what `jsr pc` calls. A JSR through another register is followed in line, since such code may
take arguments from after the call or, as `csv` does, build its caller's frame.
"""

from __future__ import annotations

from collections import defaultdict

from lap.binary import Symbol
from lap.stack.code import Code
from lap.stack.states import TO_CALLER, Location, ReturnAddress, Slot, StackAddress, State, Value
from pdp11.datapath import PC, SP, Operand
from pdp11.decoder import Decoded, decode
from pdp11.disassembler import WHOLE_FAMILY
from pdp11.instructions import Access
from pdp11.named_tuples import NamedTuple
from pdp11.records import field, record
from pdp11.words import ADDRESS_SPACE, signed

TRAP_FRAME = 4  # bytes: the PSW and the pc
_MAX_DEPTHS = 8  # at one instruction, beyond which a loop is taken to push without end
_MAX_CONTEXTS = 2000  # at one instruction
_MOST_ARGUMENTS = 0o100  # bytes above its entry that a routine may pop; a larger step must be downward
_DOUBLE = 8  # bytes in a floating operand, at the most
_UNIX_EXIT, _RT11_EXIT = 0o104401, 0o104350
_FAILED_CHECK, _EXIT = "lil-check-failed", "_exit"


class Call(NamedTuple):
    """A call that is made with `depth` bytes in use, its return address included. A tail call has none."""

    depth: int
    callee: Routine | None  # None if it is through a pointer


@record(eq=False)
class Point:
    """An instruction, as it is reached at one depth and in one context: a node of a routine's flow graph."""

    address: int
    state: State
    deepest: int = 0
    call: Call | None = None
    successors: list[Point] = field(default_factory=list)
    returns: bool = False
    stops: bool = False  # the program may end here, or go where we cannot follow


@record(eq=False)
class Routine:
    address: int
    symbol: Symbol | None
    points: list[Point] = field(default_factory=list)  # the entry first
    returns: bool = False
    is_handler: bool = False  # it ends with RTI or RTT
    doubts: dict[str, int] = field(default_factory=dict)  # what could not be followed, and where

    @property
    def name(self) -> str:
        return self.symbol.name if self.symbol else f"{self.address:06o}"

    @property
    def frame(self) -> int:
        return max(point.deepest for point in self.points)

    @property
    def calls(self) -> list[Call]:
        return list(dict.fromkeys(point.call for point in self.points if point.call))

    @property
    def is_failure(self) -> bool:
        return self.name == _FAILED_CHECK


class Routines:
    """All the routines that can be reached from the entry point, or through a pointer or a vector."""

    def __init__(self, code: Code) -> None:
        self.code, self.linked = code, code.linked
        self.by_address: dict[int, Routine] = {}
        self._points: defaultdict[tuple[Routine, int], dict[object, dict[int, Point]]] = defaultdict(dict)
        self._pending: list[tuple[Routine, Point]] = []
        # The calls whose callee is not yet known to return. Nothing after them is followed until it is.
        self._waiting: defaultdict[Routine, list[tuple[Routine, Point]]] = defaultdict(list)
        self._decoded: dict[int, Decoded | None] = {}
        self._mentioned: set[int] = set()  # in immediate operands
        self._jump_words: set[int] = (
            set()
        )  # where jumps and jump tables hold addresses, which are no pointers
        self.entry = self.at(self.linked.image.entry)
        self.vectors = {vector: self.at(handler) for vector, handler in code.vectors()}
        self.pointed_to = self._follow_everything()

    def at(self, address: int) -> Routine:
        if address not in self.by_address:
            routine = self.by_address[address] = Routine(address, self.code.symbol_at(address))
            self._reach(routine, None, address, State(0, {Slot(0): TO_CALLER}))
        return self.by_address[address]

    def _follow_everything(self) -> list[Routine]:
        """Run the analysis to its fixed point, and return the routines whose addresses are taken."""
        linked, taken = self.linked, dict[int, Routine]()
        in_data = [each for each in linked.relocated if not self.code.is_instruction(each)]
        while self._pending:
            while self._pending:
                self._step(*self._pending.pop())
            addresses = {linked.word(each) for each in in_data if each not in self._jump_words}
            addresses |= self._mentioned
            taken = {each: self.at(each) for each in sorted(addresses) if self.code.may_be_called(each)}
        # An address that leads back into the main line of the program is a label's, and no function's.
        main_line = {point.address for point in self.entry.points}
        for handler in self.vectors.values():
            handler.is_handler = True
        return [x for x in taken.values() if main_line.isdisjoint(point.address for point in x.points)]

    # The flow graph.

    def _reach(self, routine: Routine, source: Point | None, address: int, state: State) -> None:
        """Add an edge from `source` to the instruction at `address`, which is reached in `state`."""
        state.forget_popped()
        contexts = self._points[routine, address]
        points = contexts.setdefault(state.context, {})
        if point := points.get(state.depth):
            if point.state.meet(state):
                self._pending.append((routine, point))
        elif source and (len(points) >= _MAX_DEPTHS or len(contexts) > _MAX_CONTEXTS):
            return self._doubt(routine, source, "pushes or pops in a loop", may_return=False)
        else:
            point = points[state.depth] = Point(address, state.copy(), max(state.depth, 0))
            routine.points.append(point)
            self._pending.append((routine, point))
        if source and point not in source.successors:
            source.successors.append(point)
        return None

    def _doubt(self, routine: Routine, point: Point, what: str, may_return: bool = True) -> None:
        routine.doubts.setdefault(what, point.address)
        point.stops = True
        if may_return:
            self._return(routine, point)

    def _return(self, routine: Routine, point: Point) -> None:
        point.returns = True
        if not routine.returns and routine.name != _EXIT:
            routine.returns = True
            self._pending += self._waiting.pop(routine, [])

    def _call(self, routine: Routine, point: Point, depth: int, address: int | None) -> bool:
        """Record a call, and say whether it is known to return."""
        callee = None if address is None else self.at(address)
        point.call = Call(depth, callee)
        if callee and not callee.returns:
            self._waiting[callee].append((routine, point))
        return not callee or callee.returns

    # Instructions.

    def _step(self, routine: Routine, point: Point) -> None:
        """Interpret one instruction, and reach those that may follow it."""
        pc, word = point.address, self.linked.word(point.address)
        if word not in self._decoded:
            self._decoded[word] = decode(word, WHOLE_FAMILY)
        if not (decoded := self._decoded[word]) or not self.code.may_be_executed(pc):
            return self._doubt(routine, point, "runs into data")
        state, name, after = point.state.copy(), decoded.row.name, (pc + decoded.length) % ADDRESS_SPACE
        onward = [after]
        if decoded.row.is_branch:
            offset = -(word & 0o77) if name == "sob" else signed(word & 0o377, 8)
            state.put(decoded.register if name == "sob" else None, None)
            target = (after + 2 * offset) % ADDRESS_SPACE
            onward = [target, *([] if name == "br" else [after])]
            if name == "br" and self.code.is_function(target):
                onward = self._jump(routine, point, state, target, None, None)
        elif name in ("jsr", "jmp"):
            onward = self._transfer(routine, point, decoded, state)
        elif name == "rts":
            link = state.pop() if decoded.register == PC else state.get(decoded.register)
            if decoded.register != PC:
                state.put(decoded.register, state.pop())
            onward = self._computed_jump(routine, point, link, state)
        elif name in ("rti", "rtt"):
            routine.is_handler, point.stops, onward = True, True, []
            if state.depth:  # it has made a trap's frame of its own
                self._doubt(routine, point, "jumps by RTI or RTT")
        elif name in ("emt", "trap", "iot", "bpt", "halt"):
            onward = self._trap(point, word, after)
        elif name == "mark":
            onward = self._computed_jump(routine, point, None, state)
        elif decoded.row.has_operand:
            onward = self._operate(routine, point, decoded, state, after)
        point.deepest = max(point.deepest, state.depth)
        for address in onward:
            self._reach(routine, point, address, state)
        return None

    def _trap(self, point: Point, word: int, after: int) -> list[int]:
        """Interpret a trap or a HALT, and return where the program goes on, past any words of arguments."""
        if word:
            point.deepest = point.state.depth + (0 if self.code.is_unix else TRAP_FRAME)
        is_exit = word == (_UNIX_EXIT if self.code.is_unix else _RT11_EXIT)
        point.stops = is_exit or not word
        if is_exit:
            return []
        if not word:  # the operator may continue, unless what follows is something else
            return [after] if self.code.is_instruction(after) and not self.code.symbol_at(after) else []
        return self.code.after_trap(point.address)

    def _operate(
        self, routine: Routine, point: Point, decoded: Decoded, state: State, after: int
    ) -> list[int]:
        """Interpret an instruction that has general operands."""
        row, value, constant = decoded.row, None, None
        size = _DOUBLE if row.picture.endswith(("FS", "FD")) else decoded.size.bytes
        if row.picture.endswith("SSDD"):
            constant = self._constant(state, decoded.source, point.address + 2)
            value = state.get(self._locate(state, decoded.source, point.address + 2, size))
            point.deepest = max(point.deepest, state.depth)
        if row.name in ("mtpi", "mtpd"):
            state.pop()
        target = self._locate(state, decoded.target, after - 2, size)
        if row.name in ("mfpi", "mfpd"):
            state.push(None)
        elif row.picture.endswith("RSS"):
            state.put(decoded.register, None)
            state.put(decoded.register | 1 if row.name != "ash" else None, None)
        if Access.WRITE not in row.access or (row.name in ("mtpi", "mtpd") and target == SP):
            return [after]
        if row.name in ("add", "sub") and constant is not None and (old := state.get(target)):
            value = old.plus(_offset_added(row.name, constant, state.depth if target == SP else 0))
        elif row.name != "mov":
            value = None
        if target == PC:
            return self._computed_jump(routine, point, value, state)
        if target != SP:
            state.put(target, value)
        elif isinstance(value, StackAddress):
            state.depth = value.depth
        elif routine is self.entry and row.name == "mov":  # the program is setting up its stack
            state.depth, state.values = 0, {x: v for x, v in state.values.items() if isinstance(x, int)}
        else:
            self._doubt(routine, point, "computes sp", may_return=False)
        return [after]

    def _constant(self, state: State, operand: Operand, index_address: int) -> int | None:
        """Read an immediate operand, or an argument that follows a JSR."""
        base = ReturnAddress(index_address) if operand.register == PC else state.get(operand.register)
        if operand.mode in (1, 2) and isinstance(base, ReturnAddress) and base.address is not None:
            return self.linked.word(base.address)
        return None

    def _locate(self, state: State, operand: Operand, index_address: int, size: int) -> Location | None:
        index = self.linked.word(index_address)
        if (operand.mode, operand.register) == (2, PC) and index_address in self.linked.relocated:
            self._mentioned.add(index)
        return state.locate(operand, signed(index), size)

    # Jumps and calls.

    def _transfer(self, routine: Routine, point: Point, decoded: Decoded, state: State) -> list[int]:
        """Interpret a JSR or a JMP."""
        operand, after = decoded.target, point.address + decoded.length
        index = self.linked.word(after - 2)
        address = {(3, PC): index, (6, PC): (after + index) % ADDRESS_SPACE}.get(
            (operand.mode, operand.register)
        )
        held = state.get(operand.register) if operand.mode in (1, 2, 6) else None
        held = held.plus(signed(index)) if held and operand.mode == 6 else held
        held = state.get(Slot(state.depth)) if (operand.mode, operand.register) == (3, SP) else held
        state.locate(operand, 0, 2)
        self._jump_words.update([] if address is None else [after - 2])
        if decoded.row.name == "jmp":
            # A table is the one that the jump indexes, or else one that follows it, as PPL's does.
            table = index if operand.mode == 7 else None if self.code.is_instruction(after) else after
            return self._jump(routine, point, state, address, held, table if address is None else None)
        if isinstance(held, ReturnAddress) and held.address is not None:  # as `csv` resumes its caller
            state.push(None)
            state.put(operand.register, None)
            return [held.address]
        if decoded.register != PC and address is not None:
            state.push(state.get(decoded.register))
            state.put(decoded.register, ReturnAddress(after))
            return [address]
        if decoded.register != PC:
            self._doubt(routine, point, "calls through a pointer with a linkage register", may_return=False)
            return [after]
        for register in 0, 1:
            state.put(register, None)
        return [after] if self._call(routine, point, state.depth + 2, address) else []

    def _jump(
        self,
        routine: Routine,
        point: Point,
        state: State,
        address: int | None,
        held: Value | None,
        table: int | None,
    ) -> list[int]:
        """Interpret a JMP: to `address`, to what a register has `held`, or through a `table`."""
        if isinstance(held, ReturnAddress):
            return self._computed_jump(routine, point, held, state)
        symbol = None if address is None else self.code.symbol_at(address)
        is_bare = state.depth == 0 and state.context == {(Slot(0), TO_CALLER)} and routine is not self.entry
        if address is not None and not (symbol and (is_bare or symbol.name == _FAILED_CHECK)):
            return [address]
        cases = [] if table is None else list(self.code.cases(table))
        # A table of named routines may be a variable, and so hold any routine whose address is taken.
        is_switch = cases and not (is_bare and any(map(self.code.symbol_at, cases)))
        if table is not None and is_switch:
            self._jump_words.update(range(table, table + 2 * len(cases), 2))
            return cases
        if not (symbol or is_bare):
            return self._computed_jump(routine, point, None, state)
        if self._call(routine, point, state.depth, address):
            self._return(routine, point)
        return []

    def _computed_jump(
        self, routine: Routine, point: Point, address: Value | None, state: State
    ) -> list[int]:
        if not isinstance(address, ReturnAddress):
            self._doubt(routine, point, "jumps to a computed address")
        elif address.address is not None:
            return [address.address % ADDRESS_SPACE]
        elif state.depth == -2:
            self._return(routine, point)
        else:
            self._doubt(routine, point, "returns with sp changed")
        return []


def _offset_added(mnemonic: str, constant: int, depth: int) -> int:
    """Give the sign to a constant that is added or subtracted. A frame may be over 32 KB."""
    offset = (constant if mnemonic == "add" else -constant) % ADDRESS_SPACE
    return offset if offset <= depth + _MOST_ARGUMENTS else offset - ADDRESS_SPACE
