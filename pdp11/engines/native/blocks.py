"""Builds blocks by copy-and-patch: the `stencils` of consecutive instructions, end to end, with holes filled.

A block takes microseconds to make and needs no LLVM, and saves the interpreter's decoding and dispatch.
Its branches go straight to any later instruction in it. It relies only on the first word of each instruction.
"""

import struct
from collections.abc import Callable
from itertools import accumulate
from typing import Any

from pdp11.decoder import Decoded
from pdp11.engines.native.frame import CELLS
from pdp11.engines.native.shapes import register_numbers
from pdp11.engines.native.stencils import NO_STENCIL, Stencil
from pdp11.named_tuples import NamedTuple
from pdp11.words import signed

MAX_LENGTH = 96  # instructions
_MIN_LENGTH = 8  # after which a block ends where another starts
_Pieces = dict[object, tuple[Stencil, dict[str, Any]]]  # by label, each with what goes in its holes
_fill = struct.Struct("<i").pack_into


class Template(NamedTuple):
    """What is needed to put one instruction word into a block."""

    stencil: Stencil  # with the holes filled that depend only on the word
    length: int  # in bytes
    distance: int  # from the instruction to its target, if it is a branch

    @staticmethod
    def of(word: int, instruction: Decoded | None, shape: Decoded | None, stencil: Stencil) -> "Template":
        if stencil is NO_STENCIL:
            return UNFIT
        known: dict[str, Any] = {"instruction": word}
        for name, number in register_numbers(shape, word).items() if shape else ():
            known[f"r{name}"] = CELLS[f"r{number}"]
        code = bytearray(stencil.code)
        for hole, position, addend in stencil.values:
            if hole in known:
                _fill(code, position, known[hole] + addend)
        unknown = [hole for hole in stencil.values if hole[0] not in known]
        is_sob = instruction and instruction.row.name == "sob"
        return Template(
            stencil._replace(code=bytes(code), values=unknown),
            instruction.length if instruction else 2,
            2 + 2 * (-(word & 0o77) if is_sob else signed(word & 0o377, 8)),
        )

    @staticmethod
    def stand_in(instruction: Decoded | None) -> "Template":
        """Make a template that only leads on to the next instruction."""
        return Template(Stencil(b"", [], [], {"next"}), instruction.length if instruction else 2, 0)


UNFIT = Template(NO_STENCIL, 0, 0)  # for an instruction that cannot be in a block


class Block(NamedTuple):
    templates: dict[int, Template]  # by address
    end: int
    is_cut_short: bool  # the instruction at its end could have been in it

    @property
    def is_worth_entering(self) -> bool:
        """Not so if it would soon leave the rest to the interpreter."""
        stencils = [template.stencil for template in self.templates.values()]
        return len(stencils) >= _MIN_LENGTH or any(
            each.successors - {"exit"} != {"next"} for each in stencils
        )


def select_block(
    head: int, limit: int, template_at: Callable[[int], Template], is_head: Callable[[int], bool]
) -> Block:
    """Choose the instructions from `head` up that can be reached without leaving the block."""
    chosen: dict[int, Template] = {}
    address, reached = head, {head}
    while address in reached and address < limit:
        stencil, length, distance = template = template_at(address)
        if stencil is NO_STENCIL or address + length > limit:
            break
        if len(chosen) == MAX_LENGTH or (len(chosen) >= _MIN_LENGTH and is_head(address)):
            return Block(chosen, address, is_cut_short=True)
        chosen[address] = template
        if "taken" in stencil.successors:
            reached.add(address + distance)
        address += length
        if "next" in stencil.successors:
            reached.add(address)
    return Block(chosen, address, is_cut_short=False)


def stitch(block: Block, offset: int, glue: dict[str, Stencil]) -> bytes:
    """Return a block's code. Each piece has a label, and a hole for a jump is given another piece's label."""
    templates, head = block.templates, min(block.templates)
    entry = {"pc": head, "place": head + offset, "length": len(templates), "size": block.end - head}
    pieces: _Pieces = {"enter": (glue["enter"], entry | {"next": head, "exit": "decline"})}
    ending = glue["go_to" if block.is_cut_short else "interpret"]
    cold: _Pieces = {block.end: (ending, {"pc": block.end & 0o177777}), "decline": (glue["decline"], entry)}

    def way_out(name: str, address: int) -> object:
        cold[name, address] = glue[name], {"pc": address & 0o177777}
        return name, address

    for address, (stencil, length, distance) in templates.items():
        holes: dict[str, object] = {"pc": address, "place": address + offset, "next": address + length}
        if "exit" in stencil.successors:
            holes["exit"] = way_out("interpret", address)
        if "taken" in stencil.successors:
            target = address + distance
            holes["taken"] = target if distance > 0 and target in templates else way_out("go_to", target)
        pieces[address] = stencil, holes
    return _patched(pieces | cold)


def _patched(pieces: _Pieces) -> bytes:
    codes = [stencil.code for stencil, _ in pieces.values()]
    starts = dict(zip(pieces, accumulate(map(len, codes), initial=0), strict=False))
    code = bytearray().join(codes)
    for label, (stencil, holes) in pieces.items():
        start = starts[label]
        for hole, position, addend in stencil.values:
            _fill(code, start + position, holes[hole] + addend)
        for hole, position, addend in stencil.jumps:
            _fill(code, start + position, starts[holes[hole]] + addend - start - position)
    return bytes(code)
