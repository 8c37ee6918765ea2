"""Turn a function's typed tree into a flow graph.

A node is lowered for its value, for its effect, or as a test, which goes to one of two blocks and
never makes a truth value at all.
"""

from collections import defaultdict

from lap.syntax.diagnostics import error
from lil_lisp.lisp.flow import bit_fields, memory, numbers
from lil_lisp.lisp.flow.analysis import remove_unreachable
from lil_lisp.lisp.flow.builder import Builder, Test, Words
from lil_lisp.lisp.flow.conventions import CHECK_FAILED, C, convention_of, result_offsets
from lil_lisp.lisp.flow.graph import ZERO, Const, FlowBlock, FlowGraph, LapCode, Temp, word
from lil_lisp.lisp.flow.memory import Location, Table, located
from lil_lisp.lisp.front import tree
from lil_lisp.lisp.front.tree import Function, Node, Variable
from lil_lisp.lisp.front.type_forms import LARGEST_OBJECT
from lil_lisp.lisp.front.types import NEVER, Type, is_aggregate, storage_of, values_of, word_count
from pdp11.models import Model
from pdp11.records import replace


def lower(function: Function, cpu: Model, points_to_volatile: bool) -> FlowGraph:
    """Lower a function to a flow graph, not yet in SSA form.
    If the program `points_to_volatile` anywhere, every access through a pointer is taken as volatile.
    """
    lowering = Lowering(function, cpu, points_to_volatile)
    lowering.whole_function()
    if lowering.graph.frame_size > LARGEST_OBJECT:
        message = f"`{function.name}` needs more than {LARGEST_OBJECT} bytes of stack"
        raise error(function.position, message)
    remove_unreachable(lowering.graph)
    return lowering.graph


def _split(words: Words, types: tuple[Type, ...]) -> list[Words]:
    """Divide words among several values, by their types."""
    remaining = iter(words)
    return [[next(remaining, ZERO) for _ in range(word_count(type))] for type in types]


class Lowering(Builder):
    def __init__(self, function: Function, cpu: Model, points_to_volatile: bool) -> None:
        super().__init__(function, cpu)
        self.function = function
        self.points_to_volatile = points_to_volatile
        self.homes: dict[Variable, list[Temp] | Location] = self.graph.homes
        self.labels: defaultdict[tree.Label, FlowBlock] = defaultdict(FlowBlock)
        self.exits: dict[tree.Block, tuple[FlowBlock, list[Variable]]] = {}
        self.result_area: Temp | None = None

    def whole_function(self) -> None:
        function, entry = self.function, self.block
        assert function.body
        for variable in function.parameters:
            arriving = self.temps(word_count(variable.type))
            entry.parameters += arriving
            words: Words = list(arriving)
            if function.keeps_c_convention:  # another language may leave anything in a byte's high half
                words = numbers.normalised(self, words, storage_of(variable.type))
            self.make_home(variable)
            self.set_variable(variable, words)
        if convention_of(function).needs_result_area(function.signature.results):
            self.result_area = self.graph.new_temp()
            entry.parameters.append(self.result_area)
        self.leave_function(function.body.body)

    def leave_function(self, node: Node) -> None:
        results = self.function.signature.results
        if not results:
            self.effect(node)
        values = _split(self.value(node), results) if results else []
        self.position = node.position or self.position
        if self.result_area:
            for offset, type, words in zip(result_offsets(results), results, values, strict=False):
                place = located(self.result_area, type).part(offset, type)
                memory.store(self, place, words, self.is_volatile(node))
            values = []
        self.finish("return", [each for words in values for each in words])

    # Variables and other places.

    def make_home(self, variable: Variable) -> None:
        if variable.in_memory or is_aggregate(variable.type):
            self.homes[variable] = self.scratch(variable.type, variable.name)
        else:
            self.homes[variable] = self.temps(word_count(variable.type))

    def scratch(self, type: Type, variable: str = "") -> Location:
        return located(self.reserve(type.size), type, variable)

    def set_variable(self, variable: Variable, words: Words, from_volatile: bool = False) -> None:
        home = self.homes[variable]
        if isinstance(home, Location):
            memory.store(self, home, words, from_volatile)
        else:
            self.assign(home, words)

    def get_variable(self, variable: Variable) -> Words:
        home = self.homes[variable]
        # A copy, since a later operand may assign to the variable.
        return memory.load(self, home) if isinstance(home, Location) else self.copy(home)

    def is_volatile(self, node: Node) -> bool:
        match tree.whole_of(node):
            case tree.Static(variable=variable):
                return variable.volatile
            case tree.Dereference():
                return self.points_to_volatile
            case tree.Sequence(steps=[*_, last]) | tree.Convert(value=last):
                return self.is_volatile(last)
            case tree.If(then=then, otherwise=otherwise):
                return self.is_volatile(then) or self.is_volatile(otherwise)
        return False

    def location(self, node: Node) -> Location:
        match node:
            case tree.Local(variable=variable):
                home = self.homes[variable]
                assert isinstance(home, Location)
                return home
            case tree.Static(variable=variable):
                start = Const(0, variable) if variable.address is None else Const(variable.address)
                return located(start, node.type, variable.name, variable.volatile)
            case tree.Dereference():
                [pointer, *_] = self.value(node.pointer)
                return located(pointer, node.type, volatile=self.points_to_volatile)
            case tree.Component():
                place = self.location(node.whole).component(node)
                for index, stride in node.indices:
                    offset = self.scaled(self.value(index)[-1:], stride)
                    place = replace(
                        place, base=offset if place.base == ZERO else self.compute("add", place.base, offset)
                    )
                return place
        return located(self.value(node)[0], node.type, volatile=self.is_volatile(node))

    def scaled(self, index: Words, stride: int) -> Temp | Const:
        if stride.bit_count() == 1:
            return numbers.shift_by_constant(self.emit, "shl", index, stride.bit_length() - 1)[0]
        return self.compute("mul", *index, word(stride))

    def private_copy(self, node: Node) -> Words:
        """Lower `node` to a value that later assignments cannot change, copying an aggregate."""
        if not is_aggregate(node.type) or isinstance(node, tree.Call):
            return self.value(node)
        copy = self.scratch(node.type)
        memory.store(self, copy, self.value(node), self.is_volatile(node))
        return memory.load(self, copy)

    # The three ways to lower a node.

    def effect(self, node: Node) -> None:
        """Lower a node whose value is not wanted."""
        outer, self.position = self.position, node.position or self.position
        frame_used = self.frame_used
        match node:
            case tree.Declare():
                self.declare(node)
                frame_used = self.frame_used  # the variables outlive this form
            case tree.Sequence():
                for form in node.steps:
                    self.effect(form)
            case tree.If():
                self.choose(
                    self.test(node.test),
                    0,
                    lambda: self.nothing(node.then),
                    lambda: self.nothing(node.otherwise),
                )
            case tree.TagBody():
                for item in node.items:
                    if isinstance(item, tree.Label):
                        self.enter(self.labels[item])
                    else:
                        self.effect(item)
            case tree.Go():
                self.jump(self.labels[node.label])
            case tree.ReturnFrom() if node.block is self.function.body:
                self.leave_function(node.value)
            case tree.ReturnFrom():
                self.leave_block(node.block, node.value)
            case tree.InlineLap():
                self.inline_lap(node)
            case _:
                self.value(node)
        self.frame_used, self.position = frame_used, outer

    def nothing(self, node: Node) -> Words:
        self.effect(node)
        return []

    def test(self, node: Node) -> Test:
        """Lower a node as a short-circuit test, which goes to one of two blocks."""

        def branch(yes: FlowBlock, no: FlowBlock) -> None:
            outer, self.position = self.position, node.position or self.position
            match node:
                case tree.Constant():
                    self.jump(yes if node.value else no)
                case tree.Comparison():
                    condition = numbers.condition_for(node.relation, storage_of(node.left.type))
                    self.compare(condition, self.value(node.left), self.value(node.right))(yes, no)
                case tree.BitField():
                    masked = bit_fields.isolate(self, self.value(node.whole), node.bits)
                    self.compare("ne", masked, [ZERO])(yes, no)
                case tree.If():
                    arms = {FlowBlock(): node.then, FlowBlock(): node.otherwise}
                    self.test(node.test)(*arms)
                    for block, arm in arms.items():
                        self.enter(block)
                        self.test(arm)(yes, no)
                case tree.Sequence(steps=[*steps, last]):
                    for form in steps:
                        self.effect(form)
                    self.test(last)(yes, no)
                case _:
                    self.compare("ne", self.value(node)[:1] or [ZERO], [ZERO])(yes, no)
            self.position = outer

        return branch

    def value(self, node: Node) -> Words:
        """Lower a node to the words of all its values. There are none if control never leaves it."""
        outer, self.position = self.position, node.position or self.position
        words = self._value(node)
        self.position = outer
        return words

    def _value(self, node: Node) -> Words:
        match node:
            case tree.Constant():
                return numbers.constant_words(node.value, storage_of(node.type))
            case tree.Text():
                return [Const(0, node.characters)]
            case tree.Aggregate():
                return [Const(0, Table.of(node))]
            case tree.FunctionValue():
                return [Const(0, node.candidates[0])]
            case tree.Local():
                return self.get_variable(node.variable)
            case tree.Static() | tree.Dereference() | tree.Component():
                return memory.load(self, self.location(node))
            case tree.BitField():
                return bit_fields.extract(self, self.value(node.whole), node.bits)
            case tree.AddressOf():
                return [memory.address(self, self.location(node.place))]
            case tree.Convert():
                source = values_of(node.value.type)[0]
                source = node.type if source == NEVER else source
                [words] = _split(self.value(node.value), (source,))
                return numbers.converted(self, words, storage_of(source), storage_of(node.type))
            case tree.Operation():
                left, *right = [self.value(operand) for operand in node.operands]
                return numbers.operate(
                    self, node.operator, storage_of(node.type), left, right[0] if right else []
                )
            case tree.Comparison():
                return self.choose(self.test(node), 1, lambda: [Const(1)], lambda: [ZERO])
            case tree.Guard():
                return self.guard(node)
            case tree.Assign():
                return self.assignment(node)
            case tree.Call():
                return self.call(node)
            case tree.MultipleValues():
                return [each for value in node.values for each in self.private_copy(value)]
            case tree.Block():
                return self.block_value(node)
            case tree.If() if count := word_count(node.type):
                return self.choose(
                    self.test(node.test),
                    count,
                    lambda: self.value(node.then),
                    lambda: self.value(node.otherwise),
                )
            case tree.Sequence(steps=[*steps, last]) if count := word_count(node.type):
                for form in steps:
                    self.effect(form)
                return self.value(last)[:count]
        return self.nothing(node)

    # Particular nodes.

    def declare(self, node: tree.Declare) -> None:
        for variable in node.variables:
            self.make_home(variable)
        frame_used, types = self.frame_used, tuple(variable.type for variable in node.variables)
        values = _split(self.value(node.value) if node.value else [], types)
        is_blank = node.value is None or (isinstance(node.value, tree.Aggregate) and not node.value.items)
        for variable, words in zip(node.variables, values, strict=True):
            home = self.homes[variable]
            if node.is_overwritten:
                continue
            if is_blank and isinstance(home, Location):
                memory.clear(self, home)
            else:
                self.set_variable(variable, words, bool(node.value and self.is_volatile(node.value)))
        self.frame_used = frame_used

    def assignment(self, node: tree.Assign) -> Words:
        place = node.place.whole if isinstance(node.place, tree.BitField) else node.place
        home = self.homes[place.variable] if isinstance(place, tree.Local) else self.location(place)
        words = self.value(node.value)
        if isinstance(node.place, tree.BitField):
            return bit_fields.assign(self, home, node.place.bits, words)
        if not isinstance(home, Location):
            self.assign(home, words)
            return words
        memory.store(self, home, words, self.is_volatile(node.value))
        return [memory.address(self, home)] if is_aggregate(node.type) and not home.volatile else words

    def block_value(self, node: tree.Block) -> Words:
        results = [Variable("result", type) for type in values_of(node.type) if type != NEVER]
        for result in results:
            self.make_home(result)
        end = FlowBlock()
        self.exits[node] = end, results
        self.leave_block(node, node.body)
        self.enter(end)
        return [each for result in results for each in self.get_variable(result)]

    def leave_block(self, block: tree.Block, node: Node) -> None:
        end, results = self.exits[block]
        values = _split(
            self.value(node) if results else self.nothing(node), tuple(each.type for each in results)
        )
        for result, words in zip(results, values, strict=True):
            self.set_variable(result, words, self.is_volatile(node))
        self.jump(end)

    def call(self, node: tree.Call) -> Words:
        callee = node.callee if isinstance(node.callee, Function) else None
        target = self.value(node.callee)[0] if isinstance(node.callee, Node) else Const(0, callee)
        arguments = [each for argument in node.arguments for each in self.private_copy(argument)]
        results, convention = node.signature.results, convention_of(callee)
        if convention.needs_result_area(results):
            *offsets, size = result_offsets(results)
            area = self.reserve(size)
            self.emit_call(callee, [target, *arguments, area], 0)
            places = [located(area.plus(offset), type) for offset, type in zip(offsets, results, strict=True)]
            return [each for place in places for each in memory.load(self, place)]
        words = self.emit_call(callee, [target, *arguments], word_count(node.type))
        if node.type == NEVER:
            self.finish("stop", [])
        elif convention == C:
            pairs = zip(_split(words, results), results, strict=True)
            return [
                each for value, type in pairs for each in numbers.normalised(self, value, storage_of(type))
            ]
        return words

    def guard(self, node: tree.Guard) -> Words:
        """Lower a run-time check: a range check, or a test for zero."""
        type, words = storage_of(node.type), self.value(node.value)
        if node.allowed is None:
            demands = [("≠", 0)]
        elif node.allowed.start > type.high or node.allowed.stop <= type.low:
            demands = [("<", type.low)]  # no value of the type will do
        else:
            demands = [("≥", node.allowed.start)] if node.allowed.start > type.low else []
            demands += [("<", node.allowed.stop)] if node.allowed.stop <= type.high else []
        failure, success = FlowBlock(), FlowBlock()
        for relation, bound in demands:
            onward = FlowBlock()
            test = self.compare(
                numbers.condition_for(relation, type), words, numbers.constant_words(bound, type)
            )
            test(onward, failure)
            self.enter(onward)
        self.jump(success)
        self.enter(failure)
        message = f"{self.position}: error: {node.message}\n".encode(errors="replace")
        self.emit_call(CHECK_FAILED, [Const(0, CHECK_FAILED), Const(0, message)], 0)
        self.finish("stop", [])
        self.enter(success)
        return words

    def inline_lap(self, node: tree.InlineLap) -> None:
        addresses = {
            name: word(each.value) if isinstance(each, tree.Constant) else self.location(each).displacement
            for name, each in node.operands.items()
        }
        self.append("lap", [], 0).lap = LapCode(node.parts, addresses)
