"""Attach debug information to Lisp LIL's code: a scope on every instruction, and the code unchanged."""

from typing import Any

from lap import debug_info
from lap.debug_info import (
    OPTIMISED_OUT,
    Deferred,
    Framed,
    Missing,
    Module,
    Place,
    Scope,
    Static,
    Words,
    scope_at,
    scoped,
)
from lap.syntax.forms import GENSYM, Form, identifier, position_of
from lap.syntax.generated_names import abbreviated
from lap.syntax.limits import within_limits
from lap.syntax.log import Log
from lap.syntax.positions import Position, Source
from lap.syntax.printer import one_line
from lil_lisp.interface import Parts
from lil_lisp.lisp.back.machine import MachineBlock, MachineGraph, Memory
from lil_lisp.lisp.back.variable_locations import Home, Locations, VariableLocations
from lil_lisp.lisp.flow.conventions import convention_of
from lil_lisp.lisp.flow.graph import Const, Graph, Temp
from lil_lisp.lisp.flow.memory import Location
from lil_lisp.lisp.front import tree, types
from lil_lisp.lisp.front.interfaces import interface_of
from lil_lisp.lisp.front.module_files import LIBRARY_PREFIX
from lil_lisp.lisp.front.program import Program, check_program
from lil_lisp.lisp.optimised_variables import OptimisedVariables
from lil_lisp.lisp.whole_program import compile_whole
from lil_lisp.options import Options
from pdp11.records import replace

_OUTSIDE_THE_FRAME = Missing("the function has no frame here")


def compile_with_scopes(source: Source, options: Options, log: Log) -> list[Form]:
    with within_limits(source):
        program = check_program(source, options, log)
        return Parts(scoped_parts(program, source), interface_of(program))


def scoped_parts(program: Program, source: Source) -> list[Form]:
    """Compile a checked program to LAP whose positions carry scopes."""
    annotator = _Annotator(program)
    parts = compile_whole(program, annotator.observe)
    labels = {scope_at(position_of(part)): identifier(part) for part in parts if identifier(part)}
    for each in program.globals:
        if each.module.startswith(LIBRARY_PREFIX):
            continue
        label = each.link_name or labels.get(scope_at(each.position))
        place: Place = Static(label) if label else Missing("no code uses it, so it was left out")
        place = place if each.address is None else Static(None, each.address)
        variable = debug_info.Variable(abbreviated(each.name), annotator.type_of(each.type), place)
        annotator.module_of(each).variables.append(variable)
    return debug_info.within(Scope(annotator.module), parts, Position(source))


class _Annotator:
    """Builds the debug information in two phases.

    It first attaches the visible variables to each node of the typed tree. Then it observes each function's
    stages, to learn where the back end has put those variables.
    """

    def __init__(self, program: Program) -> None:
        self.level = program.options.level
        self.module = Module("lil", is_optimised=self.level != "0")
        self.modules = {"": self.module}
        self.types: dict[types.Type, debug_info.Type] = {}
        self.visible: dict[Scope, tuple[tree.Variable, ...]] = {}
        self.homes: dict[tree.Variable, list[Temp] | Location] = {}
        self.homes_in: dict[tree.Function, list[list[Temp] | Location]] = {}  # the macros' variables too
        self.locations = VariableLocations()
        self.optimised = OptimisedVariables(self.visible, self.address_of)
        # After allocation each instruction has a scope of its own, which the frame code made for it inherits.
        self.facts: dict[Scope | None, Locations] = {}
        self.returns: set[Scope] = set()
        self.functions = {
            x for x in [*program.all_functions(), *program.handlers] if x.body and not x.in_library
        }
        for each in program.globals:
            each.position = scoped(
                each.position, Scope(self.module_of(each))
            )  # its label will carry this scope
        for function in self.functions:
            assert function.body
            scope = self.scope(function, tuple(function.parameters))
            function.position = scoped(function.position, scope)
            self.annotate(function.body, function.position, function, scope)

    def module_of(self, thing: tree.Function | tree.Global) -> Module:
        return self.modules.setdefault(thing.module, replace(self.module, variables=[], name=thing.module))

    def address_of(self, variable: tree.Global, offset: int) -> Place:
        return debug_info.AddressOf(
            debug_info.Global(self.module_of(variable), abbreviated(variable.name), offset)
        )

    def scope(self, function: tree.Function, variables: tuple[tree.Variable, ...]) -> Scope:
        """Make a scope whose variables have no locations yet."""
        described = [self.variable(each, function, OPTIMISED_OUT) for each in variables]
        scope = Scope(self.module_of(function), abbreviated(function.name), tuple(described))
        match function.signature.results:
            case [result] if not types.is_aggregate(result) and self.level == "0":
                scope = replace(scope, result=self.type_of(result))
        self.visible[scope] = variables
        return scope

    def annotate(self, node: tree.Node, around: Position, function: tree.Function, scope: Scope) -> None:
        """Attach a scope to a node and its descendants. A declaration extends it for its later siblings."""
        node.position = scoped(node.position or around, scope)
        for child in tree.children(node):
            self.annotate(child, node.position, function, scope)
            if isinstance(child, tree.Declare) and (named := _written_by_user(child.variables)):
                scope = self.scope(function, (*self.visible[scope], *named))

    def variable(self, variable: tree.Variable, function: tree.Function, place: Place) -> debug_info.Variable:
        name = abbreviated(variable.name)
        if variable not in function.parameters:
            return debug_info.Variable(name, self.type_of(variable.type), place)
        declared = function.signature.parameters[function.parameters.index(variable)].type
        place = place if declared == variable.type else Deferred(place)
        return debug_info.Variable(name, self.type_of(declared), place, is_parameter=True)

    def type_of(self, type: types.Type) -> debug_info.Type:
        """Translate a Lisp LIL type into the debugger's description of it."""
        if type in self.types:
            return self.types[type]
        name, made = one_line(type.form), self.types
        match type:
            case types.Enumeration():
                literals = dict(enumerate(type.literals, type.low))
                made[type] = debug_info.Enumeration(name, type.size, type.storage.signed, literals=literals)
            case types.Range():
                made[type] = debug_info.Number(name, type.size, type.storage.signed)
            case types.Array():
                row, index = self.type_of(type.row), type.index_types[0]
                index_type = self.type_of(index) if index else None
                made[type] = debug_info.Array(name, type.size, row, type.dimensions[0], index_type)
            case types.Bits():
                masks = {field: (bits.mask, self.type_of(bits.type)) for field, bits in type.ranges}
                made[type] = debug_info.Bits(name, type.size, is_signed=False, fields=masks)
            case types.Structure():
                made[type] = structure = debug_info.Structure(name, type.size)  # its fields may point to it
                for field, layout in type.layout().fields.items():
                    structure.fields[field] = layout.offset, self.type_of(layout.type)
            case _:
                made[type] = pointer = debug_info.Pointer(name, 2)
                pointer.target = self.type_of(type.target) if isinstance(type, types.Pointer) else None
        return made[type]

    # The stages.

    def observe(self, stage: str, graph: Graph[Any]) -> None:
        if self.level == "0" and graph.function in self.functions:
            if stage == "lower":
                self.homes |= graph.homes
                self.homes_in[graph.function] = [*graph.homes.values()]
            elif stage == "select":
                self.locations.remember(graph)
            elif stage == "allocate":
                self.track_locations(graph)
            elif stage == "layout":
                for block in graph.blocks:
                    self.place_variables(block, graph)
        elif self.level != "0" and not graph.function.in_library:
            self.optimised.observe(stage, graph)
        if stage == ("layout" if self.level == "0" else "share-jumps"):
            self.annotate_calls(graph)

    def track_locations(self, graph: MachineGraph) -> None:
        """Record where each variable is before each instruction, just after register allocation."""
        visible = {x for op in graph.instructions() for x in self.visible_at(op.position)}
        homes = [self.homes.get(variable) for variable in visible]
        temps = {temp for home in homes if isinstance(home, list) for temp in home}
        every = {temp for home in self.homes_in[graph.function] if isinstance(home, list) for temp in home}
        for op, facts in self.locations.follow(graph, temps, every).items():
            scope = replace(scope_at(op.position) or Scope(self.module))
            self.visible[scope] = self.visible_at(op.position)
            self.facts[scope] = facts
            op.position = scoped(op.position, scope)
            if op.opcode == "return":
                self.returns.add(scope)

    def visible_at(self, position: Position) -> tuple[tree.Variable, ...]:
        return self.visible.get(scope_at(position) or Scope(self.module), ())

    def place_variables(self, block: MachineBlock, graph: MachineGraph) -> None:
        """Write the variables' locations into the scopes of a finished block.

        The frame code that replaces an instruction inherits its scope, but the locations hold only for the
        first instruction of that code.
        """
        origins = [scope_at(op.position) for op in block.code]
        if block.last.opcode == "jmp":  # the frame is closed before the call, and not after it
            origins = [origins[-1] if each in self.returns else each for each in origins]
        for op, origin in zip(block.code, origins, strict=True):
            facts = self.facts.pop(origin, None)
            has_frame = facts is not None and op.position != graph.function.position
            if scope := scope_at(op.position):
                variables = [
                    self.variable(each, graph.function, self.place_of(each, graph, facts, has_frame))
                    for each in self.visible_at(op.position)
                ]
                assigned = [(x, _place(facts.homes.get(x), graph)) for x in facts.assigned] if facts else []
                scope = replace(scope, variables=tuple(variables), assigned=tuple(assigned))
                op.position = scoped(op.position, scope)

    def place_of(
        self, variable: tree.Variable, graph: MachineGraph, facts: Locations | None, has_frame: bool
    ) -> Place:
        home = self.homes[variable]
        if isinstance(home, Location):
            return Framed(graph.from_entry(home.displacement)) if has_frame else _OUTSIDE_THE_FRAME
        if not facts:
            return Words(
                tuple((x, None) for x in home), why_fixed="the code is in the middle of an operation"
            )
        copies = [tuple(filter(None, (_place(each, graph) for each in facts.copies[x]))) for x in home]
        places = [None if x in facts.displaced else _place(facts.homes.get(x), graph) for x in home]
        why = "it shares its place with another variable" if facts.shared.intersection(home) else ""
        return Words(tuple(zip(home, places, strict=True)), tuple(copies), why)

    def signature(self, function: tree.Function) -> debug_info.Signature:
        convention, results = convention_of(function), function.signature.results
        return debug_info.Signature(
            abbreviated(function.name),
            tuple(self.variable(each, function, OPTIMISED_OUT) for each in function.parameters),
            convention.argument_registers,
            None if convention.needs_result_area(results) else tuple(map(self.type_of, results)),
        )

    def annotate_calls(self, graph: MachineGraph) -> None:
        """Mark where the function is entered, its prologue, and the jumps that are really calls."""
        function = graph.function
        if function.in_library:
            return
        is_wrapper = function.name == "_main" and function not in self.functions
        own = Scope(self.module_of(function), "main" if is_wrapper else abbreviated(function.name))
        is_callable = not (is_wrapper or function.interrupt or function.split_from)
        is_prologue = True
        for number, op in enumerate(graph.instructions()):
            scope = scope_at(op.position) or own
            is_heading = op.position == function.position
            is_prologue &= is_heading and op in graph.blocks[0].code[:-1]
            scope = replace(
                scope,
                is_entry=number == 0,
                signature=self.signature(function) if number == 0 and is_callable else None,
                is_framing=is_prologue,
                is_tail_call=op.opcode == "jmp",
                is_hidden=is_wrapper and is_heading,
            )
            op.position = scoped(op.position, scope)
            if op.lap:
                op.lap = replace(op.lap, parts=debug_info.within(scope, op.lap.parts, op.position))


def _written_by_user(variables: list[tree.Variable]) -> list[tree.Variable]:
    """Leave out the variables that a macro or the compiler has generated."""
    return [each for each in variables if not each.name.startswith(GENSYM)]


def _place(home: Home | None, graph: MachineGraph) -> Place | None:
    match home:
        case Temp():
            return debug_info.Register(int(home))
        case Const():
            return debug_info.Constant(home.value)
        case Memory():
            return Framed(graph.from_entry(home.displacement))
    return None
