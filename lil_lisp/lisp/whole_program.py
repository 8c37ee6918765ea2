"""Compile a checked program: only what it uses, callees before their callers, then its data."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator

from lap.syntax.forms import Form, at, expression, octal, symbol
from lil_lisp.lisp.back.data import emit_data, referred_to_by
from lil_lisp.lisp.back.emit import emit_function
from lil_lisp.lisp.back.machine import R0, R1, REGISTERS, Argument, MachineGraph, Memory
from lil_lisp.lisp.back.names import Names
from lil_lisp.lisp.flow.aliasing import MemoryModel, analyse_memory, is_exposed
from lil_lisp.lisp.flow.analysis import has_loop
from lil_lisp.lisp.flow.conventions import Routine
from lil_lisp.lisp.flow.enumerations import bound_enumerations
from lil_lisp.lisp.flow.graph import LOCALS, Const, FlowGraph, Temp, number, users
from lil_lisp.lisp.flow.lower import lower
from lil_lisp.lisp.front import tree
from lil_lisp.lisp.front.module_files import LIBRARY_PREFIX
from lil_lisp.lisp.front.program import Program
from lil_lisp.lisp.front.tree import Function, Global
from lil_lisp.lisp.front.types import WORD, Signature, as_type
from lil_lisp.lisp.passes.inlining import CallSite, inline_calls
from lil_lisp.lisp.passes.recursion import split_off_body
from lil_lisp.lisp.passes.simplify import simplify
from lil_lisp.lisp.pipeline import Job, Observer, optimise
from lil_lisp.lisp.scheduling import generate_all
from lil_lisp.lisp.tasks import Resources
from lil_lisp.options import Options
from pdp11.models import Feature
from pdp11.records import record, replace

# Sizes are in instructions of the flow graph. A callee is inlined if it is small, or is called once.
_SMALL_CALLEE = {"0": 0, "s": 2, "2": 12}
_LARGEST_CALLEE_CALLED_ONCE = 400
_LARGEST_IN_A_LOOP, _MOST_GROWTH = 32, 120  # for one call, and for all the calls of one callee
_FOR_A_CONSTANT = 2  # more for each constant argument, which may fold
_KE11_ADDRESSES = range(0o177300, 0o177320)
# Its step count with status, AC and MQ. Writing MQ changes AC, and they go back in the other order.
_KE11_REGISTERS = [Memory(None, Const(address)) for address in (0o177310, 0o177302, 0o177304)]


def compile_whole(
    program: Program,
    observe: Observer | None,
    verify: Observer | None = None,
    resources: Resources | None = None,
) -> list[Form]:
    return Compilation(program, observe, verify, resources).parts() + program.hardware_marks()


def inputs_of(program: Program) -> dict[str, object]:
    """Gather all that `compile_whole` takes from a program, by the attributes that it reads."""
    return {
        "options": _back_end_options(program.options),
        "all_functions": program.all_functions(),
        "globals": program.globals,
        "handlers": program.handlers,
        "names_in_lap": program.names_in_lap,
        "points_to_volatile": program.points_to_volatile,
        "hardware_marks": program.hardware_marks(),
    }


def _back_end_options(options: Options) -> Options:
    return Options(options.cpu, options.level, options.checks)


def _postorder(roots: Iterable[object], refers_to: Callable[[object], list[object]]) -> list[object]:
    """List all that is reachable in depth-first postorder: each thing after those that it refers to."""
    order: list[object] = []
    seen = set()
    path: list[tuple[object, Iterator[object]]] = [(None, iter(roots))]
    while path:
        thing = next(path[-1][1], None)
        if thing is None:
            order.append(path.pop()[0])
        elif thing not in seen:
            seen.add(thing)
            path.append((thing, iter(refers_to(thing))))
    return order[:-1]


def _entry_point(main: Function) -> Function:
    """Wrap `main` for the start-up code, with the C convention and always an exit status."""
    signature = main.signature
    parameters = [tree.Variable(each.name, each.type) for each in main.parameters]
    call = tree.Call(
        as_type(signature.results), main, signature, [tree.Local(each.type, each) for each in parameters]
    )
    status = (
        tree.Convert(WORD, call) if signature.results else tree.Sequence(WORD, [call, tree.Constant(WORD, 0)])
    )
    body = tree.Block(WORD, status)
    return Function(
        "_main", Signature(signature.parameters, (WORD,)), main.position, parameters, body, "_main"
    )


@record(frozen=True)
class _Saving:
    """Lists the registers that a function must save and restore."""

    ends_program: bool = False
    may_use_ke11: bool = False

    def __call__(self, code: MachineGraph) -> list[Argument]:
        changed = _clobbered_by(code)
        if code.function.interrupt:
            return [*changed, *(_KE11_REGISTERS if self.may_use_ke11 else [])]
        if code.function.keeps_c_convention and not self.ends_program:
            return [register for register in changed if register not in (R0, R1)]
        return []


def _inline_nothing(site: CallSite) -> None:
    return None


class Compilation:
    """One program's compilation, bottom-up over the call graph."""

    def __init__(
        self,
        program: Program,
        observe: Observer | None,
        verify: Observer | None = None,
        resources: Resources | None = None,
    ) -> None:
        self.program, self.options = program, _back_end_options(program.options)
        self.resources = resources or Resources()
        self.graphs: dict[Function, FlowGraph] = {}
        self.optimised: set[Function] = set()
        self.guards: set[Function] = set()  # those that only test for a base case, and call the rest
        self.call_counts: Counter[object] = Counter()
        self.clobbers: dict[Function, tuple[Temp, ...]] = {}
        self.job = Job(self.options, self.body_to_inline, self.clobbers, _Saving(), observe, verify)
        self.defined = [each for each in program.all_functions() if each.body]
        self.entry_points = [_entry_point(each) for each in self.defined if each.is_main]
        everything: list[Function | Global] = [*self.defined, *program.globals]
        self.exports = [
            each for each in everything if each.link_name and not getattr(each, "external", False)
        ]
        self.exports += self.entry_points
        self.roots: list[Function | Global] = [*self.exports, *program.handlers]
        if all(each.module.startswith(LIBRARY_PREFIX) for each in self.roots):
            # With no way in, the file is only being looked at, so show all of it.
            self.roots += [each for each in everything if not each.module]

    def parts(self) -> list[Form]:
        code, data, names = self.pieces()
        text = [part for parts in code.values() for part in parts]
        return self.entries(names) + text + emit_data(data, names) + self.vectors(names)

    def entries(self, names: Names) -> list[Form]:
        return [at(each.position, expression("entry", names.of(each))) for each in self.exports]

    def pieces(self) -> tuple[dict[Function, list[Form]], list[object], Names]:
        """Compile everything. Return each function's LAP, the data that they refer to, and the labels."""
        things = _postorder(self.roots, self.refers_to)
        self.call_counts.update(
            instr.callee
            for graph in self.graphs.values()
            for instr in graph.instructions()
            if instr.opcode == "call"
        )
        exposed = is_exposed(self.graphs, things) or any(isinstance(each, Global) for each in self.roots)
        if not (exposed or self.job.is_plain):
            bound_enumerations(self.graphs, things)
        for function in self.functions(things):
            optimise(self.graphs[function], self.job)
            self.optimised.add(function)
            if self.options.level == "2" and (body := split_off_body(self.graphs[function])):
                self.guards.add(function)
                self.graphs[body.function] = body
                inline_calls(
                    body, lambda site: self.graphs[site.callee] if site.callee in self.guards else None
                )
                simplify(body, self.options.cpu)
        things = _postorder(self.roots, self.refers_to)
        link_names = [getattr(each, "link_name", None) or "" for each in things]
        names = Names([*link_names, *self.program.names_in_lap])
        code = self.machine_code(self.functions(things), self.memory_model(things, exposed))
        parts = {each: emit_function(code[each], names, self.options.cpu) for each in self.functions(things)}
        data = [each for each in things if not isinstance(each, Function | Routine)]
        return parts, data, names

    def machine_code(
        self, functions: list[Function], memory: MemoryModel | None
    ) -> dict[Function, MachineGraph]:
        """Generate each function. Its job holds only what it may know, and is part of its cache key."""
        ranks = {function: rank for rank, function in enumerate(functions)}
        graphs = {function: self.graphs[function] for function in functions}
        savings = {
            each: _Saving(each in self.entry_points, bool(each.interrupt) and self.may_use_ke11(each))
            for each in functions
        }
        # Where calls go in a circle, a function knows nothing of those that come after it.
        known = {
            function: [each for each in _functions_in(graph) if ranks.get(each, -1) < ranks[function]]
            for function, graph in graphs.items()
        }

        def job_for(function: Function) -> Job:
            return replace(
                self.job,
                body_to_inline=_inline_nothing,
                clobbers={each: self.clobbers[each] for each in known[function] if each in self.clobbers},
                to_save=savings[function],
                memory=memory and memory.seen_from(graphs[function]),
                test_results=self.job.test_results.intersection(known[function]),
            )

        code, callees = {}, {function: [x for x in known[function] if x in ranks] for function in functions}
        for function, generated in generate_all(graphs, callees, job_for, self.resources):
            code[function] = generated.graph(function)
            self.clobbers[function] = _clobbered_by(code[function])
            if generated.tests_its_result:
                self.job.test_results.add(function)
        return code

    def memory_model(self, things: list[object], exposed: bool) -> MemoryModel | None:
        if self.job.is_plain:
            return None
        pointed_to = [*self.roots, *(target for each in things for target in referred_to_by(each))]
        pointed_to += [x for x in things if isinstance(x, Global) and x.external]
        return analyse_memory(
            {each: self.graphs[each] for each in self.functions(things)}, pointed_to, exposed
        )

    def functions(self, things: list[object]) -> list[Function]:
        return [each for each in things if isinstance(each, Function) and each.body]

    def refers_to(self, thing: object) -> list[object]:
        """List what a function or a datum refers to, lowering a function when it is first met."""
        if not (isinstance(thing, Function) and thing.body):
            return referred_to_by(thing)
        if thing not in self.graphs:
            self.graphs[thing] = lower(thing, self.options.cpu, self.program.points_to_volatile)
        labels = [each.label for each in _constants(self.graphs[thing])]
        return [label for label in labels if label is not None and label is not LOCALS]

    def body_to_inline(self, site: CallSite) -> FlowGraph | None:
        """Decide whether to inline a callee, and return its graph if so."""
        callee = site.callee
        if callee not in self.optimised or (graph := self.graphs[callee]).frame_size:
            return None
        if callee in self.guards:
            return graph
        if sum(len(block.code) for block in graph.blocks) - 1 > self.largest_to_inline(site):
            return None
        for instr in graph.instructions():
            # The user's own LAP may count on being a function, or define data that must not be doubled.
            if instr.callee is callee or (instr.opcode == "lap" and not callee.in_library):
                return None
        return graph

    def largest_to_inline(self, site: CallSite) -> int:
        callee, limit = site.callee, _SMALL_CALLEE[self.options.level]
        if self.call_counts[callee] == 1 and not callee.keeps_c_convention:
            return _LARGEST_CALLEE_CALLED_ONCE
        # A callee that makes calls would still take the registers, and one that loops spends its time there.
        graph = self.graphs[callee]
        if not self.job.for_speed or any(instr.opcode == "call" for instr in graph.instructions()):
            return limit
        if site.is_in_loop:
            largest = _LARGEST_IN_A_LOOP // 2 if has_loop(graph) else _LARGEST_IN_A_LOOP
            limit = max(limit, min(largest, _MOST_GROWTH // max(1, self.call_counts[callee])))
        return limit + _FOR_A_CONSTANT * site.constant_count

    def may_use_ke11(self, handler: Function) -> bool:
        """Say whether a handler may use the KE11, which only foreign code or an explicit address can."""
        if not self.options.cpu.has(Feature.KE11):
            return False
        for function in _postorder([handler], self.refers_to):
            if isinstance(function, Function) and not function.in_library:
                if not function.body:
                    return True
                graph = self.graphs[function]
                is_opaque = any(
                    instr.opcode == "lap"
                    or (instr.opcode == "call" and instr.callee is None)
                    or (instr.volatile and type(instr.args[0]) is Temp)
                    for instr in graph.instructions()
                )
                if is_opaque or any(number(each) in _KE11_ADDRESSES for each in _constants(graph)):
                    return True
        return False

    def vectors(self, names: Names) -> list[Form]:
        parts = []
        for handler in self.program.handlers:
            assert handler.interrupt
            vector, status = octal(handler.interrupt.vector), octal(handler.interrupt.priority << 5)
            parts += [
                at(handler.position, expression("org", vector)),
                at(handler.position, expression("word", symbol(names.of(handler)), status)),
            ]
        return parts


def _clobbered_by(code: MachineGraph) -> tuple[Temp, ...]:
    written = {register for instr in code.instructions() for register in instr.writes()}
    return tuple(register for register in REGISTERS if register in written)


def _functions_in(graph: FlowGraph) -> list[Function]:
    labels = dict.fromkeys(each.label for each in _constants(graph))
    return [label for label in labels if isinstance(label, Function)]


def _constants(graph: FlowGraph) -> list[Const]:
    operands = [arg for block in graph.blocks for user in users(block) for arg in user.args]
    operands += [each for instr in graph.instructions() if instr.lap for each in instr.lap.addresses.values()]
    return [operand for operand in operands if isinstance(operand, Const)]
