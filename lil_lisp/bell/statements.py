"""Compile statements: words of data, conditionals, loops, groups and jumps (sections 9 to 11, 13 and 17)."""

from collections.abc import Iterator
from contextlib import contextmanager

from lap.binary import SIGNIFICANT
from lap.syntax.diagnostics import CompileError, error
from lap.syntax.log import Log
from lap.syntax.positions import Position
from lap.syntax.spelling import suggestion
from lil_lisp.bell import syntax
from lil_lisp.bell.compile_time import SHIFT_HINT
from lil_lisp.bell.expressions import WITHOUT_CODE, Evaluator, string_part
from lil_lisp.bell.locatives import Extent, Locative, Symbol, Value, register
from lil_lisp.bell.regions import Regions
from lil_lisp.bell.sections import Group, Sections
from lil_lisp.bell.syntax import Chain, Name, Node, Prefix, Quoted, Suffixed
from pdp11.instructions import INSTRUCTIONS
from pdp11.named_tuples import NamedTuple
from pdp11.records import replace

_JSR_MASK, _JSR_ABSOLUTE = 0o177077, INSTRUCTIONS["jsr"].opcode | 0o37


class _BreakTarget(NamedTuple):
    """A loop or a labelled group, with where `continue` and `break` go."""

    label: str
    top: Value
    end: str


class Compiler:
    def __init__(self, code: Sections, log: Log) -> None:
        self.code, self.log = code, log
        self.regions = Regions(log)
        self.evaluator = Evaluator(self.regions, code, log)
        self.break_targets: list[_BreakTarget] = []
        self.follows_jsr = False

    def program(self, statements: list[Node]) -> list[Symbol]:
        for statement in statements:
            self.statement(statement)
        self.regions.close()
        self.code.finish()
        return self.regions.symbols

    def statement(self, node: Node) -> None:
        self.code.start_statement(node.position)
        try:
            match node:
                case syntax.Simple(_, expression):
                    self.simple(expression)
                case syntax.Group(_, statements):
                    for statement in statements:
                        self.statement(statement)
                case syntax.Labelled():
                    self.labelled(node)
                case syntax.If():
                    self.conditional(node)
                case syntax.Loop():
                    self.loop(node)
                case syntax.Exit():
                    self.code.jump(self.exit_label(node))
                case syntax.Goto(position, target):
                    self.goto(self.evaluator.evaluate(target), position)
        except CompileError as problem:
            self.log.record(problem)

    # Expressions that stand alone.

    def simple(self, node: Node) -> None:
        """Compile an expression statement. One that only names a value generates it as a word of data."""
        if isinstance(node, syntax.String) and len(node.content) > 2:
            self.code.emit(*string_part(node.content))
            return
        count = self.evaluator.definitions.count
        x = self.evaluator.evaluate(node)
        if isinstance(node, Chain) and (last := node.infixes[-1]).operator[:2] in ("<<", ">>"):
            self.log.warn(last.position, f"`{last.operator}` is a comparison, not a shift", SHIFT_HINT)
        if _operates(node) or (isinstance(node, Quoted) and self.evaluator.definitions.count > count):
            return
        self.code.position = node.position
        if not x.is_address:
            self.log.warn(node.position, f"{x} makes no code when it stands alone")
            return
        if self.follows_jsr:
            self.note_entry(x.value, node.position)
        self.follows_jsr = x.number is not None and x.number & _JSR_MASK == _JSR_ABSOLUTE
        match node:
            case Prefix(_, "rts"):
                self.code.emit("rts", register(x.value.offset & 7))
            case Prefix(_, "sys"):
                self.code.emit("sys", x.value.offset & 0o377)
            case _:
                self.code.emit("word", x.value)

    # Jumps.

    def goto(self, target: Locative, position: Position) -> None:
        self.code.position = position
        target = self.evaluator.instructions.destination(target, "`goto`")
        if not target.is_indirect:
            self.note_entry(target.value, position)
        if target.is_address and target.value.bias:
            self.code.jump(target.value)
        else:
            self.code.emit("jmp", target.checked(position))

    def note_entry(self, address: Value, position: Position) -> None:
        if isinstance(symbol := address.bias, Symbol):
            symbol.entered_at = symbol.entered_at or position

    def exit_label(self, node: syntax.Exit) -> str | Value:
        for each in reversed(self.break_targets):
            if not node.label or each.label[:SIGNIFICANT] == node.label.key:
                return each.end if node.keyword == "break" else each.top
        if not node.label:
            raise error(node.position, f"`{node.keyword}` is not inside a loop or a labelled group")
        hint = suggestion(node.label.spelling, [each.label for each in self.break_targets])
        raise error(node.label.position, f"no group around this is labelled `{node.label.spelling}`", hint)

    # Conditionals and loops.

    def conditional(self, node: syntax.If) -> None:
        code = self.code
        if isinstance(node.then, syntax.Exit | syntax.Goto) and self.branch(node):
            return
        first, second, skips_on = node.then, node.otherwise, False
        if second and _is_null(first):
            first, second, skips_on = second, None, True
        answer = self.decide(node.test, past := code.new_label(), skips_on)
        if answer is not skips_on:
            self.statement(first)
        if second and answer is None:
            code.position = second.position
            with code.jumping_over():
                code.place(past)
                self.statement(second)
            return
        code.place(past)
        if second and answer is False:
            self.statement(second)

    def branch(self, node: syntax.If) -> bool:
        """Compile `if (test) goto l;` or its like as one conditional jump. Say whether that was possible."""
        target: str | Value
        try:
            match node.then:
                case syntax.Exit():
                    target = self.exit_label(node.then)
                case syntax.Goto(_, place) if _is_reference(place):
                    x = self.evaluator.evaluate(place)
                    if not (x.is_address and x.value.bias):
                        return False
                    target = x.value
                case _:
                    return False
        except CompileError:  # it will be met again, unless the test is false
            return False
        answer = self.decide(node.test, target, True)
        if isinstance(target, Value) and answer is not False:
            self.note_entry(target, node.then.position)
        if answer:
            self.code.jump(target)
        elif node.otherwise:
            self.statement(node.otherwise)
        return True

    def loop(self, node: syntax.Loop) -> None:
        with self.enclosure() as (_, top, end):
            if node.before:
                self.statement(node.before)
                self.code.start_statement(node.test.position)
            if _is_null(node.after):  # the test is at the bottom, so its branch can go to the top
                if self.decide(node.test, top, True):
                    self.code.jump(top)
                self.code.codes = None
            elif self.decide(node.test, end, False) is not False:
                self.statement(node.after)
                self.code.position = node.position
                self.code.jump(top)

    def decide(self, test: Node, label: str | Value, outcome: bool) -> bool | None:
        """Emit a jump to `label` if the test has `outcome`, and return the test's value if it is constant.

        An error is logged, so that the statements under the test are still checked.
        """
        with self.log.recovering():
            return self.code.decide(self.evaluator.test(test), label, outcome)
        return None

    @contextmanager
    def enclosure(self, label: str = "") -> Iterator[_BreakTarget]:
        enclosure = _BreakTarget(label, self.code.entrance(), self.code.new_label())
        self.break_targets.append(enclosure)
        try:
            yield enclosure
        finally:
            self.break_targets.pop()
        self.code.place(enclosure.end)

    # Labelled groups.

    def labelled(self, node: syntax.Labelled) -> None:
        code, section, symbol = self.code, self.code.current, None
        is_diversion = isinstance(node.label, Quoted)
        with self.log.recovering():
            symbol = self.label(node.label)
            is_diversion = symbol is None
        start = code.current.counter
        if symbol:
            symbol.group_start = start
        self.regions.open()
        group = code.group = Group(symbol, code.group)
        try:
            with self.enclosure(symbol.spelling if symbol else ""):
                self.statement(node.group)
        finally:
            group.symbols, code.group = self.regions.close(), group.outer
        code.codes = None
        if is_diversion:
            code.switch(section)
        elif symbol:
            place = replace(symbol.locative, value=start, size=Extent(start, section.counter))
            self.regions.define(symbol, place, node.position)
            if symbol.sized_at:
                message = f"the group `{symbol.spelling}` has not closed yet, so its size here is 2"
                self.log.warn(symbol.sized_at, message, "put the group first, or declare its size")

    def label(self, node: Node) -> Symbol | None:
        """Return the symbol that a group's label defines, or None if the label sets dot."""
        definitions, dots = self.evaluator.definitions, self.evaluator.definitions.count_for_dot
        match node:
            case Name():
                symbol = self.regions.find(node)
            case Quoted(_, Name() as name):
                symbol = self.regions.find(name)
            case Quoted(_, syntax.Declaration(_, _, [_])) if self.evaluator.evaluate(node):
                symbol = definitions.declared[0]
            case Quoted() if self.evaluator.evaluate(node) and definitions.count_for_dot > dots:
                return None
            case _:
                hint = "is a `;` missing before the group?"
                raise error(node.position, 'a label is an identifier, or sets dot as ". = .data" does', hint)
        self.regions.check_is_undefined(symbol, node.position)
        return symbol


def _is_null(node: Node) -> bool:
    return isinstance(node, syntax.Group) and all(map(_is_null, node.statements))


def _operates(node: Node) -> bool:
    """Tell whether an expression operates on its locative, rather than only naming it."""
    match node:
        case Chain(_, first, infixes):
            return any(infix.operator not in WITHOUT_CODE for infix in infixes) or _operates(first)
        case Suffixed(_, head, suffixes):
            inner = [head, *(item for each in suffixes for item in each.items)]
            return any(each.operator == "(" for each in suffixes) or any(map(_operates, inner))
        case Prefix(_, "word" | "byte" | "--", inner) | syntax.Indirect(_, inner):
            return _operates(inner)
    return False


def _is_reference(node: Node, is_quoted: bool = False) -> bool:
    """Tell whether an expression is free of side effects, so that it can be evaluated early or twice."""
    match node:
        case Quoted(_, inner):
            return _is_reference(inner, True)
        case Prefix(_, operator, inner):
            return operator != "=" and _is_reference(inner, is_quoted)
        case Chain(_, first, infixes) if is_quoted:
            operands = [first, *(infix.operand for infix in infixes)]
            assigns = any(infix.operator in ("=", "=-", "=~", "->") for infix in infixes)
            return not assigns and all(_is_reference(each, True) for each in operands)
        case Suffixed(_, head, [syntax.Suffix(_, "[", [index])]):
            return _is_reference(head, is_quoted) and _is_reference(index, is_quoted)
    return isinstance(node, Name | syntax.Number)
