"""Makes a machine's `blocks`, and puts them in its code cache."""

from pdp11.engines.native.blocks import UNFIT, Block, Template, select_block, stitch
from pdp11.engines.native.frame import Frame
from pdp11.engines.native.interpreter import Interpreter
from pdp11.engines.native.stencils import GLUE, NO_STENCIL
from pdp11.engines.translation.profile import Profile
from pdp11.mmu import PAGE_SHIFT
from pdp11.processor import Processor


class BlockBuilder:
    def __init__(self, processor: Processor, frame: Frame, interpreter: Interpreter) -> None:
        self._processor, self._frame, self._interpreter = processor, frame, interpreter
        self._templates: dict[int, Template] = {}  # by word

    def build(
        self, head: int, offset: int, profile: Profile, compiles: bool, in_background: bool
    ) -> tuple[Block, bytes] | None:
        """Return the block at `head` and its code, if it can have one and all its stencils are ready."""
        cpu, stencils, entries = self._processor, self._interpreter.stencils, self._frame.regions
        if not stencils.are_supported:
            return None
        ready = {name: stencils.get(name, compiles, in_background) for name in GLUE}
        glue = {name: stencil for name, stencil in ready.items() if stencil and stencil is not NO_STENCIL}
        is_ready = len(glue) == len(GLUE)

        def template_at(address: int) -> Template:
            nonlocal is_ready
            word = cpu.memory.read_code(address + offset)
            if address in profile.patched:
                return UNFIT
            if word in self._templates:
                return self._templates[word]
            if not (shape := self._interpreter.shape_in_use(word)):
                return UNFIT
            if not (stencil := stencils.get(shape, compiles, in_background)):
                is_ready = False  # but go on, so that the other stencils are compiled meanwhile
                return Template.stand_in(cpu.decode(word))
            self._templates[word] = Template.of(word, cpu.decode(word), cpu.decode(shape), stencil)
            return self._templates[word]

        limit = cpu.memory.size - offset
        if cpu.is_mapped:  # the next page may be anywhere
            limit = min(limit, (head >> PAGE_SHIFT) + 1 << PAGE_SHIFT)
        block = select_block(head, limit, template_at, lambda address: entries[address + offset] != 0)
        return (block, stitch(block, offset, glue)) if is_ready and block.is_worth_entering else None
