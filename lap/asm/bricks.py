"""Lower `function`, `prog` and `brick` to plain statements, and their variables to stack operands."""

from collections.abc import Iterator

from lap.asm.fields import Field, Name, Variable, field_of
from lap.asm.stack_depths import (
    DepthAnalysis,
    Depths,
    EnterBrick,
    LeaveBrick,
    Node,
    popped_first,
    pushed_by,
    registers_changed,
    registers_changed_by_data,
)
from lap.asm.statements import (
    POP,
    PUSH,
    Brick,
    Data,
    Jump,
    Label,
    Module,
    Operand,
    Operation,
    Return,
    SectionSwitch,
    Statement,
)
from lap.syntax.diagnostics import CompileError, error
from lap.syntax.log import Log
from lap.syntax.positions import Position
from pdp11.datapath import PC, SP
from pdp11.instructions import INSTRUCTIONS
from pdp11.records import replace

_CALLEE_SAVED = (2, 3, 4, 5)


def lower_bricks(module: Module, log: Log) -> list[Statement]:
    """Replace each brick by its prologue, its body and its epilogue. Errors go to `log`."""
    statements: list[Statement] = []
    switch: SectionSwitch | None = None
    for statement in module.statements:
        if isinstance(statement, Brick):
            statements += _Frame(statement, switch, module, log).statements()
        elif isinstance(statement, Return):
            log.record(_stray_return(statement.position))
        else:
            if isinstance(statement, SectionSwitch):
                switch = statement
            statements.append(statement)
    return statements


def _stray_return(position: Position) -> CompileError:
    return error(position, "`return` is not inside a `function`", "(rts pc) leaves any other subroutine")


def _operation(position: Position, name: str, *operands: Operand, register: int | None = None) -> Operation:
    return Operation(position, INSTRUCTIONS[name], operands, register)


class _Frame:
    """The stack frame of an outermost brick, which the bricks inside it share.

    Variables are addressed from sp. Where the stack's depth is unknown, a function that has a spare register
    keeps a frame pointer in it.
    """

    def __init__(self, brick: Brick, switch: SectionSwitch | None, module: Module, log: Log) -> None:
        self.brick, self.module, self.log = brick, module, log
        self.switch = switch or SectionSwitch(brick.position, "text")
        self.nodes: list[Node] = []
        self.out_of_line: list[Statement] = []  # what the parts put in other sections
        self.inner_functions: dict[Label, Brick] = {}
        self.linearise(brick)
        self.analysis = DepthAnalysis(self.nodes, {*self.escaping_names(), *module.exports})
        self.entry_depths = {
            node.brick: self.analysis.depths[n]
            for n, node in enumerate(self.nodes)
            if type(node) is EnterBrick
        }
        self.frame_pointer = self.spare_register() if brick.name and self.needs_frame_pointer() else None
        self.saved = [
            r
            for r in _CALLEE_SAVED
            if brick.name and (r == self.frame_pointer or r in self.registers_written())
        ]

    def linearise(self, brick: Brick) -> None:
        """Append a brick's statements to `nodes`, with nested bricks between their two markers."""
        self.nodes += [EnterBrick(brick), *brick.pushes]
        in_other_section = False
        for statement in brick.body:
            if isinstance(statement, SectionSwitch):
                in_other_section = statement.section != self.switch.section or statement.origin is not None
                if in_other_section:
                    self.out_of_line.append(statement)
            elif in_other_section and isinstance(statement, Brick | Return):
                self.log.record(
                    error(statement.position, "this must be in the section of the brick around it")
                )
            elif in_other_section:
                self.out_of_line.append(statement)
            elif isinstance(statement, Brick) and statement.name:
                past = Label(statement.position, Name("$", statement.position, is_defined=True))
                self.inner_functions[past] = statement
                self.nodes += [Jump(statement.position, INSTRUCTIONS["br"], field_of(past.name)), past]
            elif isinstance(statement, Brick):
                self.linearise(statement)
            else:
                self.nodes.append(statement)
        self.nodes.append(LeaveBrick(brick))

    def escaping_names(self) -> Iterator[Name]:
        """Yield the labels whose addresses are taken, and which a computed jump could therefore reach."""
        fields: list[Field] = []
        for node in [*self.nodes, *self.out_of_line]:
            if isinstance(node, Data):
                fields += node.fields
            elif isinstance(node, Operation):
                is_indexed_jump = node.row.name == "jmp" and node.operands[0].register != PC
                fields += [x.field for x in node.operands if x.field and (x.mode == 2 or is_indexed_jump)]
        return (term for field in fields for term in field.leaves() if isinstance(term, Name))

    # Registers.

    def registers_written(self) -> set[int]:
        changed = {register for node in self.nodes for register in registers_changed(node)}
        for n in self.analysis.reached:
            if isinstance(node := self.nodes[n], Data) and self.analysis.is_executed(n):
                changed |= registers_changed_by_data(node)
        return changed

    def spare_register(self) -> int | None:
        """Choose a callee-saved register that the function never mentions, if there is one."""
        named = {x.register for node in self.nodes if isinstance(node, Operation) for x in node.operands}
        named |= {node.register for node in self.nodes if isinstance(node, Operation) and node.register}
        return max(set(_CALLEE_SAVED) - named - self.registers_written(), default=None)

    def needs_frame_pointer(self) -> bool:
        """Whether any reachable instruction runs at an unknown stack depth."""
        return any(
            self.analysis.depths[n].get(self.brick, 0) is None
            and isinstance(self.nodes[n], Operation | LeaveBrick | Return)
            for n in self.analysis.reached
        )

    # Statements.

    def statements(self) -> list[Statement]:
        statements: list[Statement] = []
        for n, node in enumerate(self.nodes):
            with self.log.recovering():
                lowered = self.lower(node, self.analysis.depths[n], n in self.analysis.reached)
                if self.brick.position.debug_info and node not in self.inner_functions:
                    from lap.asm.brick_scopes import add_variables  # which only the debugger needs

                    add_variables(lowered, node, self.brick, self.analysis.depths[n], self.place_of)
                statements += lowered
        if self.out_of_line:
            end = Label(self.brick.position, Name("$", self.brick.position, is_defined=True))
            resumed = replace(self.switch, origin=field_of(end.name)) if self.switch.origin else self.switch
            statements += [end, *self.out_of_line, replace(resumed)]
        return statements

    def lower(self, node: Node, depths: Depths, is_reached: bool) -> list[Statement]:
        """Return the plain statements for one node, given the stack depths before it."""
        match node:
            case EnterBrick(brick):
                return self.prologue(brick.name) if brick.name else []
            case LeaveBrick(brick) if not is_reached:
                return []
            case LeaveBrick(brick) if brick.name:
                return self.epilogue(brick.position, depths[brick] or 0, is_known=depths[brick] is not None)
            case LeaveBrick(brick):
                depth = depths[brick]
                return _pop_bytes(brick.position, 2 * len(brick.pushes) if depth is None else depth)
            case Return(position):
                if not self.brick.name:
                    raise _stray_return(position)
                depth = depths[self.brick]
                if depth is None and self.frame_pointer is None:
                    raise _unknown_depth(position, "`return` cannot unwind it")
                return self.epilogue(position, depth or 0, is_known=depth is not None)
            case Label() if node in self.inner_functions:
                return [
                    *_Frame(self.inner_functions[node], self.switch, self.module, self.log).statements(),
                    node,
                ]
            case Operation():
                operands, pushed = [], -popped_first(node)
                for operand in node.operands:
                    operands.append(self.lower_operand(operand, depths, pushed, node.position))
                    pushed += pushed_by(operand)
                reads_variable = bool(operands) and operands[0] is not node.operands[0]
                return [replace(node, operands=tuple(operands), reads_variable=reads_variable)]
        return [node]

    def prologue(self, name: Name) -> list[Statement]:
        here = self.brick.position
        statements: list[Statement] = [Label(here, name)]
        statements += [_operation(here, "mov", Operand(0, register), PUSH) for register in self.saved]
        if self.frame_pointer:
            statements.append(_operation(here, "mov", Operand(0, SP), Operand(0, self.frame_pointer)))
        return statements

    def epilogue(self, here: Position, depth: int, is_known: bool) -> list[Statement]:
        statements = _pop_bytes(here, depth)
        if self.frame_pointer and not is_known:
            statements = [_operation(here, "mov", Operand(0, self.frame_pointer), Operand(0, SP))]
        statements += [
            _operation(here, "mov", POP, Operand(0, register)) for register in reversed(self.saved)
        ]
        return [*statements, _operation(here, "rts", register=PC)]

    def lower_operand(self, operand: Operand, depths: Depths, pushed: int, here: Position) -> Operand:
        """Turn an operand that names a variable into an indexed one.

        `pushed` counts the bytes that the instruction's earlier operand pushes. Any other use of a variable
        is left for `Layout.value` to refuse.
        """
        found = [x for x, _ in operand.field.terms if isinstance(x, Variable)] if operand.field else []
        if not (operand.field and operand.is_relative and len(found) == 1):
            return operand
        [variable] = found
        brick = variable.brick
        assert isinstance(brick, Brick)
        if brick not in depths:
            raise error(here, f"`{variable.spelling}` belongs to another function")
        if not (place := self.place_of(variable, brick, depths)):
            raise _unknown_depth(here, f"`{variable.spelling}` cannot be found")
        register, offset = place
        if register == SP:
            offset += pushed
        if register == SP and offset < 0:
            raise error(here, f"`{variable.spelling}` has been popped off the stack")
        index = operand.field.plus(field_of(variable), -1).plus(Field(offset))
        if index == Field() and operand.mode == 6:
            return Operand(1, register)
        return Operand(operand.mode, register, index)

    def place_of(self, variable: Variable, brick: Brick, depths: Depths) -> tuple[int, int] | None:
        """Return the base register and the offset of a variable, or None if they are unknown."""
        offset = variable.offset + (2 * len(self.saved) if brick.name else 0)
        depth, entry_depth = depths[brick], self.entry_depths[brick].get(self.brick, 0)
        if depth is not None:
            return SP, offset + depth
        return (
            (self.frame_pointer, offset - entry_depth)
            if self.frame_pointer and entry_depth is not None
            else None
        )


def _unknown_depth(position: Position, consequence: str) -> CompileError:
    return error(
        position,
        f"the depth of the stack is not known here, so {consequence}",
        "push and pop alike on every path, or leave a `function` one of r2 to r5 for a frame pointer",
    )


def _pop_bytes(position: Position, size: int) -> list[Statement]:
    if size == 2:
        return [_operation(position, "tst", POP)]
    return [_operation(position, "add", Operand(2, PC, Field(size)), Operand(0, SP))] if size else []
