"""Do an edge's moves before the branch that chooses it, where the other way would not mind."""

from lil_lisp.lisp.back.costs import block_weights
from lil_lisp.lisp.back.machine import MachineBlock, MachineGraph, Memory, Op, reroute
from lil_lisp.lisp.flow.analysis import Liveness, incoming
from lil_lisp.lisp.flow.graph import Temp


def raise_edge_moves(graph: MachineGraph, for_speed: bool) -> None:
    """A block of nothing but moves costs a jump as well, unless it can be emptied."""
    arriving, live, weights = incoming(graph), Liveness(graph).before, block_weights(graph)

    def moves_of(block: MachineBlock) -> list[Op]:
        is_private = len(arriving[block]) == 1 and block.last.name == "jump"
        return block.code[:-1] if is_private and all(map(_is_plain_move, block.code[:-1])) else []

    for block in list(graph.blocks):
        if block.last.name != "branch" or not block.code[-2].name.startswith(("cmp", "tst", "bit")):
            continue
        # Moves that both ways begin with.
        one, other = block.successors
        while moves_of(one) and moves_of(other) and _is_same(one.code[0], other.code[0]):
            if not _raise(block, one.code[:1]):
                break
            for way in one, other:
                live[way] = live[way] | set(way.code.pop(0).writes())
        for way, alternative in (one, other), (other, one):
            moves = moves_of(way)
            written = {register for move in moves for register in move.writes()}
            repairs = _repairs(moves, live[alternative])
            if not moves or repairs is None:
                continue
            if repairs:  # the other way must be so much the rarer that it can afford them
                pays = for_speed and weights[way] >= weights[block] > weights[alternative]
            else:  # they are wasted on the other way, so that must be the rarer, or they must be only one
                pays = weights[way] + (len(moves) == 1) > weights[alternative]
            if pays and _raise(block, moves):
                del way.code[:-1]
                live[way] = live[way] | written
                if repairs:
                    edge = next(edge for edge in block.edges if edge.target is alternative)
                    graph.blocks.insert(
                        graph.blocks.index(block) + 1, reroute(edge, repairs, block.last.position)
                    )
                break


def _repairs(moves: list[Op], needed: set[Temp]) -> list[Op] | None:
    """The move that would undo these as far as `needed` goes, unless that takes more than one."""
    holding: dict[object, object] = {}
    for move in moves:
        holding[move.operands[-1]] = (
            holding.get(move.operands[0], move.operands[0]) if move.name == "mov" else None
        )
    lost = [register for register in needed if holding.get(register, register) != register]
    keepers = [x for x, value in holding.items() if [value] == lost and isinstance(x, Temp)]
    return [] if not lost else [Op("mov", [keepers[0], lost[0]], moves[0].position)] if keepers else None


def _is_plain_move(op: Op) -> bool:
    return op.name in ("mov", "clr") and not any(isinstance(operand, Memory) for operand in op.operands)


def _is_same(one: Op, other: Op) -> bool:
    return (one.name, one.operands) == (other.name, other.operands)


def _raise(block: MachineBlock, moves: list[Op]) -> bool:
    """Put `moves` before the block's comparison, if that can still find its operands."""
    comparison = block.code[-2]
    holders = {register: register for register in comparison.reads()}  # where each operand's value now is
    for move in moves:
        source, target = move.operands[0], move.operands[-1]
        assert isinstance(target, Temp)
        if target in holders.values():
            return False
        # Testing the copy instead lets the move itself be the test.
        holders = {name: target if move.is_copy and now == source else now for name, now in holders.items()}
    comparison.rename(holders.__getitem__)
    # If it can, the instruction before stays next to the comparison, which it may make needless.
    involved = {register for move in moves for register in (*move.reads(), *move.writes())}
    passes_over = len(block.code) > 2 and block.code[-3].name == "mov"
    place = -3 if passes_over and not any(map(block.code[-3].mentions, involved)) else -2
    block.code[place:place] = moves
    return True
