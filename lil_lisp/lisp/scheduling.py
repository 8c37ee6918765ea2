"""Generate the machine code of many functions: each after its callees, and otherwise side by side."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from graphlib import TopologicalSorter
from heapq import heappop, heappush

from lil_lisp.lisp.back.machine import MachineBlock, MachineEdge, MachineGraph, MachineInstruction
from lil_lisp.lisp.flow.graph import FlowGraph
from lil_lisp.lisp.front.tree import Function
from lil_lisp.lisp.pipeline import Job, generate
from lil_lisp.lisp.tasks import Resources, Task, are_worth_a_process
from pdp11.named_tuples import NamedTuple


class Generated(NamedTuple):
    """A function's finished code. The edges are numbers, so that serialising it needs no deep recursion."""

    blocks: list[tuple[list[MachineInstruction], list[int]]]  # each with its successors
    tests_its_result: bool

    def graph(self, function: Function) -> MachineGraph:
        blocks = [MachineBlock([], code) for code, _ in self.blocks]
        for block, (_, successors) in zip(blocks, self.blocks, strict=True):
            block.edges = [MachineEdge(blocks[number]) for number in successors]
        return MachineGraph(function, blocks)


def _generate(graph: FlowGraph, job: Job) -> Generated:
    graph.analyses = {}  # which are not in the fingerprint
    code = generate(graph, job)
    numbers = {block: number for number, block in enumerate(code.blocks)}
    blocks = [(block.code, [numbers[each] for each in block.successors]) for block in code.blocks]
    return Generated(blocks, graph.function in job.test_results)


def generate_all(
    graphs: Mapping[Function, FlowGraph],
    callees: Mapping[Function, list[Function]],
    job_for: Callable[[Function], Job],
    resources: Resources,
) -> Iterator[tuple[Function, Generated]]:
    """Yield each function's code when it is ready, which on one processor is in the order of `graphs`.

    `job_for` is asked about a function only after its `callees` have been yielded.
    """
    functions = list(graphs)
    ranks = {function: rank for rank, function in enumerate(functions)}
    order = TopologicalSorter(callees)
    order.prepare()
    ready: list[int] = []
    started: dict[Function, Task[Generated]] = {}
    while order.is_active():
        for function in order.get_ready():
            heappush(ready, ranks[function])
        if not ready:
            resources.workers.wait_for_any()
        batch: list[Task[Generated]] = []
        while ready and (not batch or (resources.workers.can_fork and not are_worth_a_process(batch))):
            function = functions[heappop(ready)]
            inputs = graphs[function], job_for(function)
            work, has_company = partial(_generate, *inputs), bool(ready or started)
            started[function] = Task(work, inputs, resources, bodies=False, may_fork=has_company)
            batch.append(started[function])
        if ready or len(started) > len(batch):  # otherwise we would only wait for the child
            Task.start_together(batch)
        for function in [each for each, task in started.items() if not task.is_running]:
            yield function, started.pop(function).result()
            order.done(function)
