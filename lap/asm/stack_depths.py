"""Find the depth of the stack before each of a brick's statements.

This is a forward data-flow analysis, solved with a worklist. Where paths meet with different depths, the
depth becomes unknown.
"""

from __future__ import annotations

from collections.abc import Iterator

from lap.asm.fields import Field, Name, constant
from lap.asm.statements import Brick, Data, Jump, Label, Operand, Operation, Return, Statement
from pdp11.datapath import PC, SP
from pdp11.decoder import decode
from pdp11.instructions import Access
from pdp11.models import PDP_11_40
from pdp11.records import record
from pdp11.words import signed

# For each open brick, how many bytes sp is below where it was as the brick began; None if that varies.
Depths = dict[Brick, int | None]

_NO_FALL_THROUGH = {"br", "jmp", "rts", "rti", "rtt", "mark"}
_FRAME_ROUTINES = {"csv", "rsave"}
_IMPLICIT_PUSHES = {"mfpi": 2, "mfpd": 2, "mtpi": -2, "mtpd": -2}  # bytes
_ONE_WORD_FLOATING = {"ldfps", "stfps", "ldexp", "stexp"}


@record(eq=False)
class EnterBrick:
    brick: Brick


@record(eq=False)
class LeaveBrick:
    brick: Brick


# A brick's statements, with those of the bricks inside it between their marks.
Node = Statement | EnterBrick | LeaveBrick


def pushed_by(operand: Operand) -> int:
    """Return the bytes that an operand pushes by autodecrement; negative if it pops by autoincrement."""
    return {2: -2, 3: -2, 4: 2, 5: 2}.get(operand.mode, 0) if operand.register == SP else 0


def popped_first(node: Operation) -> int:
    """Return the bytes that an instruction pops before it locates its operand."""
    return max(0, -_IMPLICIT_PUSHES.get(node.row.name, 0))


def registers_changed(node: Node) -> set[int]:
    if isinstance(node, Jump):
        return {node.register} if node.register is not None else set()
    if not isinstance(node, Operation):
        return set()
    changed = {operand.register for operand in node.operands if 2 <= operand.mode <= 5}
    return changed | _registers_assigned(node)


def _registers_assigned(node: Operation) -> set[int]:
    """Return the registers that an instruction writes, leaving out autoincrement and autodecrement."""
    name = node.row.name
    changed = {5, SP} if name == "mark" else {0} if name in ("mfpt", "tstset") else set()
    if Access.WRITE in node.row.access and node.operands[-1].mode == 0 and "F" not in node.row.fields:
        changed.add(node.operands[-1].register)
    if node.register is not None and name not in ("xor", "jsr") and not node.row.is_floating:
        changed.add(node.register)
        if name in ("mul", "div", "ashc"):  # these write a register pair
            changed.add(node.register | 1)
    return changed


def _pushed(node: Operation) -> int | None:
    """Return an instruction's net effect on the stack's depth, or None if that is unknown."""
    by_operands = sum(map(pushed_by, node.operands))
    if node.row.name == "jsr":
        callee = node.operands[0].field and node.operands[0].field.anchor
        makes_frame = isinstance(callee, Name) and callee.spelling in _FRAME_ROUTINES
        return None if by_operands or makes_frame else 0
    if by_operands and node.row.is_floating and node.row.name not in _ONE_WORD_FLOATING:
        return by_operands if node.operands[0].mode & 1 else None  # the FP11's modes set the length
    if SP not in _registers_assigned(node):
        return by_operands + _IMPLICIT_PUSHES.get(node.row.name, 0)
    match node.row.name, node.operands[0] if node.operands else None:
        case "add" | "sub" as name, Operand(2, 7, Field() as amount):
            size = constant(amount)
            return None if size is None else signed(size) if name == "sub" else -signed(size)
    return None


def _moved(depths: Depths, distance: int | None) -> Depths:
    if distance == 0:
        return depths
    return {brick: None if d is None or distance is None else d + distance for brick, d in depths.items()}


def _target(node: Node) -> Field | None:
    """Return the destination of a direct branch, jump or call."""
    if isinstance(node, Jump) or (isinstance(node, Operation) and node.row.is_branch):
        return node.value
    if isinstance(node, Operation) and node.row.name in ("jmp", "jsr"):
        [operand] = node.operands
        if (operand.mode, operand.register) in ((6, PC), (3, PC)):
            return operand.field
    return None


def _is_computed_jump(node: Node) -> bool:
    if not isinstance(node, Operation):
        return False
    return PC in _registers_assigned(node) - {node.register} or (node.row.name == "jmp" and not _target(node))


def _is_computed_call(node: Node) -> bool:
    return isinstance(node, Operation) and node.row.name == "jsr" and not _target(node)


class DepthAnalysis:
    """The result of the analysis: `depths[n]` holds before `nodes[n]`.

    `escaping` are the labels whose addresses are taken.
    """

    def __init__(self, nodes: list[Node], escaping: set[Name]) -> None:
        self.nodes = nodes
        self.labels = {node.name: n for n, node in enumerate(nodes) if isinstance(node, Label)}
        self.open_at = list(self._open_bricks())
        self.depths: dict[int, Depths] = {}
        self.computed_targets = [n for name, n in self.labels.items() if name in escaping]
        has_computed_jump = any(map(_is_computed_jump, nodes))
        if has_computed_jump:  # it may index into a run of branches
            self.computed_targets += [n for n in range(1, len(nodes)) if self._follows_terminator(n)]
        self._propagate(0, {})
        if not has_computed_jump or any(map(_is_computed_call, nodes)):
            for name, n in self.labels.items():
                if name in escaping:
                    self._propagate(n, {})  # anybody may come here, at any depth
        self.reached = set(self.depths)
        for n in range(1, len(nodes)):  # no depth is wrong for what is never run
            self.depths.setdefault(n, self._restrict(n, self._transfer(n - 1)))

    def _open_bricks(self) -> Iterator[tuple[Brick, ...]]:
        bricks: tuple[Brick, ...] = ()
        for node in self.nodes:
            yield bricks
            if isinstance(node, EnterBrick | LeaveBrick):
                bricks = (*bricks, node.brick) if isinstance(node, EnterBrick) else bricks[:-1]

    def _restrict(self, n: int, depths: Depths) -> Depths:
        """Keep the depths of just those bricks that are open at node `n`."""
        return {brick: depths.get(brick) for brick in self.open_at[n]}

    def _propagate(self, start: int, depths: Depths) -> None:
        """Merge `depths` into node `start`, and carry any change forward until a fixed point."""
        worklist = [(start, depths)]
        while worklist:
            n, depths = worklist.pop()
            if n >= len(self.nodes):
                continue
            depths, known = self._restrict(n, depths), self.depths.get(n)
            if known is not None:
                depths = {brick: depth if depth == known[brick] else None for brick, depth in depths.items()}
            if depths != known:
                self.depths[n] = depths
                worklist += self._successors(n)

    def _transfer(self, n: int) -> Depths:
        """Return the depths after node `n`."""
        depths = self.depths[n]
        match node := self.nodes[n]:
            case EnterBrick(brick):
                return {**depths, brick: 0}
            case LeaveBrick(brick):
                depth = depths[brick]
                return _moved(depths, -(2 * len(brick.pushes) if depth is None else depth))
            case Operation():
                return _moved(depths, _pushed(node))
            case Data() if self.is_executed(n) and SP in registers_changed_by_data(node):
                return _moved(depths, None)
        return depths

    def _successors(self, n: int) -> Iterator[tuple[int, Depths]]:
        node, after = self.nodes[n], self._transfer(n)
        if not _is_terminator(node):
            yield n + 1, after
        if _is_computed_jump(node):
            yield from ((successor, after) for successor in self.computed_targets)
        elif target := _target(node):
            if isinstance(node, Operation) and node.row.name == "jsr":
                after = _moved(after, 2)  # the return address
            yield from ((successor, after) for successor in self._possible_targets(target))

    def _possible_targets(self, target: Field) -> range:
        """Return the nodes that a jump to `target` might reach."""
        name, offset = target.anchor, target.number
        if isinstance(name, Name) and name in self.labels:
            # Sizes are not settled yet, so an offset may end at any part that is near enough.
            first = last = self.labels[name]
            for _ in range(abs(offset) // 2):
                if offset < 0:
                    first = self._skip_instruction(first, -1)
                else:
                    last = self._skip_instruction(last, 1)
            return range(first, last + 1)
        may_be_here = any(
            term in self.labels or (isinstance(term, Name) and term.equals and constant(term.equals) is None)
            for term in target.leaves()
        )
        return range(1, len(self.nodes) if may_be_here else 0)

    def _skip_instruction(self, n: int, direction: int) -> int:
        """Return the node that is one instruction after `n`, or before it if `direction` is -1."""
        while 0 < n < len(self.nodes) - 1:
            passed = self.nodes[min(n, n + direction)]
            n += direction
            if isinstance(passed, Operation | Jump | Data):
                break
        return n

    def _follows_terminator(self, n: int) -> bool:
        return _is_terminator(self.nodes[n - 1]) and isinstance(self.nodes[n], Operation | Jump)

    def is_executed(self, n: int) -> bool:
        """Whether this data is really code: execution falls into it, and it is no call's argument."""
        while isinstance(self.nodes[n], Data | Label):
            n -= 1
        before = self.nodes[n]
        if isinstance(before, Operation) and before.row.name in ("jsr", "trap", "emt"):
            return before.register == PC
        return not _is_terminator(before)


def _is_terminator(node: Node) -> bool:
    is_end = isinstance(node, Operation | Jump) and node.row.name in _NO_FALL_THROUGH
    return is_end or isinstance(node, Return) or _is_computed_jump(node)


def registers_changed_by_data(data: Data) -> set[int]:
    """Return the registers that data might change if it were executed."""
    if data.width == 1:
        return set(range(PC))
    found = set()
    for word in filter(None, map(constant, data.fields)):
        if instruction := decode(word & 0o177777, PDP_11_40):
            picture = instruction.row.picture
            if picture.endswith(("SS", "DD")):
                found.add(instruction.target.register)
            if "R" in picture or "SS" in picture:
                found.add(instruction.register)
            if picture.endswith("RSS"):
                found.add(instruction.register | 1)
    return found
