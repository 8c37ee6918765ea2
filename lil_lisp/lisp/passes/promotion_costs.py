"""The cost model for `promotion`: what an access costs, once instruction selection has folded it."""

from lil_lisp.lisp.flow.aliasing import Place
from lil_lisp.lisp.flow.analysis import definitions, use_counts
from lil_lisp.lisp.flow.graph import ZERO, Const, FlowBlock, FlowGraph, Instruction, Operand
from pdp11.named_tuples import NamedTuple


class _Prices(NamedTuple):
    operand: float  # in memory, over one in a register
    displacement: float  # more, if the operand has one
    load: float  # more, if it needs a move of its own
    load_byte: float
    store: float
    update: float  # changing a register and storing it, over changing memory in place
    extend: float
    threading: float  # the hope that a test against a constant will be decided, once the value is known
    jump: float
    holding: tuple[float, ...]  # the risk of taking a register, by how many are in use already


_MICROSECONDS = _Prices(1.4, 0.7, 0.9, 1.6, 2.2, 0.5, 1.8, 0.7, 1.0, (0.01, 0.01, 0.01, 0.02, 0.1, 0.5, 6))
_WORDS = _Prices(0, 1, 1, 1, 1, 1, 1, 0, 1, (0.01, 0.01, 0.05, 0.1, 0.3, 1, 4))
_IN_PLACE = ("add", "sub", "and", "or", "xor", "neg", "not", "add32", "sub32")
_TAKE_BYTES = ("branch", "storeb", "and")


class AccessCosts:
    def __init__(self, graph: FlowGraph, for_size: bool) -> None:
        self._prices = _WORDS if for_size else _MICROSECONDS
        self.jump = self._prices.jump
        self._definition_of, self._uses = definitions(graph), use_counts(graph)
        self._folded: set[Instruction] = set()  # the loads that will be operands
        self.updates: set[Instruction] = set()  # the loads and stores that will be one instruction
        self._tested: dict[Instruction, Const] = {}  # the loads that are only compared, and with what
        self._flags_known: set[Instruction] = set()  # those tested for zero just after an update in place
        for block in graph.blocks:
            loads: dict[Operand, Instruction] = {}  # those with one use, since the last effect
            for instr in block.code:
                self._folded.update(loads[x] for x in instr.args if x in loads and _takes(instr, loads[x]))
                match instr.opcode, instr.args:
                    case "branch", [value, Const() as bound] if value in loads:
                        self._note_test(block, loads[value], bound)
                if instr.opcode in ("load", "loadb") and self._uses[instr.results[0]] == 1:
                    loads[instr.results[0]] = instr
                elif instr.opcode in ("store", "storeb"):
                    self._note_update(instr)
                if instr.has_effect:
                    loads = {}

    def _note_update(self, store: Instruction) -> None:
        change = self._definition_of.get(store.args[2])
        if change and change.opcode in _IN_PLACE and self._uses[store.args[2]] == 1:
            for load in map(self._definition_of.get, change.args):
                if load in self._folded and load.args == store.args[:2]:
                    self.updates |= {load, store}

    def _note_test(self, block: FlowBlock, load: Instruction, bound: Const) -> None:
        self._tested[load] = bound
        match block.code[-3:]:
            case [store, last, _] if last is load and bound == ZERO and store in self.updates:
                self._flags_known |= {load} if store.args[:2] == load.args else set()

    def _operand(self, place: Place) -> float:
        return self._prices.operand + self._prices.displacement * (place.displacement != ZERO)

    def load(self, place: Place) -> float:
        return self._operand(place) + (self._prices.load if place.width == 2 else self._prices.load_byte)

    def store(self, place: Place) -> float:
        return self._prices.store + self._prices.displacement * (place.displacement != ZERO)

    def sharing(self, load: Instruction) -> tuple[float, float]:
        """Return what is saved if a load's value is in a register already, and if not, the cost of
        leaving it in one.
        """
        place = Place.of(load)
        if load in self.updates:
            return -self._prices.update, 0
        if load in self._flags_known:
            return 0, self.load(place)
        saving = self._operand(place) + self._prices.threading * (load in self._tested)
        if self._tested.get(load) == ZERO:  # a move sets the flags, at the price of a test
            return saving, 0
        if load in self._folded:
            return saving, self.load(place) - self._operand(place)
        return self.load(place), 0

    def forwarding(self, store: Instruction) -> float:
        """Return the cost of leaving a store's value in a register."""
        value = store.args[2]
        definition = self._definition_of.get(value)
        if isinstance(value, Const) or definition in self._folded:
            return self._prices.load
        needs_extending = (
            store.opcode == "storeb" and definition and definition.opcode not in ("loadb", "sext")
        )
        return self._prices.extend if needs_extending else 0

    def holding(self, pressures: list[int]) -> float:
        """Return the cost of taking a register over instructions that have these pressures."""
        prices = self._prices.holding
        return prices[min(max(pressures, default=0), len(prices) - 1)]


def _takes(user: Instruction, load: Instruction) -> bool:
    """Say whether an instruction can take a load's place as its operand."""
    if user.access and user.args[0] == load.results[0]:
        return user.args[1] == ZERO
    return load.opcode == "load" or user.opcode in _TAKE_BYTES
