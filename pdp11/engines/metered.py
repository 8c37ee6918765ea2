"""The engine that a `Meter` uses: it translates one basic block at a time, and counts each block's runs.

Every instruction of a block takes a fixed time, but for a branch at its end. So a block's two counts, of
the runs that fell through and of those that did not, give the exact time. It needs flat memory.
"""

from collections.abc import Callable
from typing import Any

from pdp11.datapath import PC
from pdp11.engines.python import PythonEngine
from pdp11.engines.python_translator import PythonTranslator
from pdp11.engines.translation.paths import Path, RegionContext, Untranslatable
from pdp11.engines.translation.regions import MAX_REGION_LENGTH, Region
from pdp11.processor import Processor
from pdp11.records import field, record
from pdp11.timing import Execution, execution_of, shifted

_LONGEST_BLOCK = 60  # instructions


@record
class Block:
    executions: dict[int, Execution]  # by address
    end: int  # the address after the last
    runs: list[int] = field(default_factory=lambda: [0, 0])  # that went elsewhere, and that went to `end`


class MeteredEngine(PythonEngine):
    """`before_step` is called for each instruction that is interpreted. `blocks` gets those that are not."""

    def __init__(
        self, processor: Processor, before_step: Callable[[Processor], None], blocks: list[Block]
    ) -> None:
        super().__init__(processor)
        self._before_step = before_step
        self._translator = _BlockTranslator(processor, blocks)

    def _step(self) -> None:
        self._before_step(self._processor)
        super()._step()


class _BlockTranslator(PythonTranslator):
    def __init__(self, processor: Processor, blocks: list[Block]) -> None:
        super().__init__(processor, eager=False)
        self._all_blocks = blocks
        self._blocks: dict[int, Block] = {}  # by head
        self._beginnings: dict[tuple[int, int], Block] = {}  # of blocks that took a side exit, by both ends

    def select(self, head: int, offset: int) -> Region | None:
        profile = self.code_caches[offset].profile
        context = RegionContext(self._processor, profile)
        path, block = Path(context, head), Block({}, head)
        while path.pc == block.end and len(block.executions) < _LONGEST_BLOCK:
            if block.end in profile.blacklisted or not self._extend(path, block):
                break
        if not block.executions:
            profile.blacklisted.add(head)
            return None
        path.leave()
        self._blocks[head] = block
        self._all_blocks.append(block)
        self._beginnings.clear()
        return Region(head, path.body, set(block.executions), context.words)

    def _extend(self, path: Path, block: Block) -> bool:
        """Add the next instruction, if its time is fixed. Say whether the block may go on."""
        try:
            word = path.word_at_pc()
            if not isinstance(word, int) or (op := self._processor.decode(word)) is None:
                return False
            execution = execution_of(op)
            if op.row.name in ("ash", "ashc"):
                is_immediate = (op.target.mode, op.target.register) == (2, PC)
                if not is_immediate or not isinstance(count := path.load_code(block.end + 2), int):
                    return False
                execution = shifted(execution, count)
            path.run(op)
        except Untranslatable:
            return False
        block.executions[block.end] = execution
        block.end += op.length
        return not op.row.is_branch

    def _dispatch(self, fuel: int) -> int:
        state, find, blocks = self._state, self.translations.get, self._blocks
        while fuel >= MAX_REGION_LENGTH and (translation := find(head := state[PC])):
            fuel = translation.function(fuel)
            block = blocks[head]
            block.runs[state[PC] == block.end] += 1
        return fuel

    def _recover(self, traceback: Any) -> int:
        """Count the instructions that ran before a side exit, as a block of their own."""
        head, fuel = self._state[PC], super()._recover(traceback)
        if (head, end := self._state[PC]) not in self._beginnings:
            done = {at: each for at, each in self._blocks[head].executions.items() if at < end}
            self._beginnings[head, end] = Block(done, end)
            self._all_blocks.append(self._beginnings[head, end])
        self._beginnings[head, end].runs[True] += 1
        return fuel
