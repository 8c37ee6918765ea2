"""Choose a program's place in memory, from its target, its control cards and the settings."""

from collections.abc import Iterable
from functools import partial

from lap.formats.containers import ControlCards
from lap.link.linker import Placer
from lap.link.placement import ABOVE_THE_STACK, LoadArea, place_downward, place_upward
from lap.syntax.log import Log
from lap.syntax.positions import whole_file
from lil_lisp.build.roms import place_apart
from lil_lisp.build.settings import Settings
from lil_lisp.build.targets import TARGETS, UNIXES
from pdp11.named_tuples import NamedTuple
from pdp11.records import replace
from pdp11.words import ADDRESS_SPACE


class Layout(NamedTuple):
    area: LoadArea
    place: Placer
    sizes_memory: bool = False  # the start-up code may lower the stack to the memory that it finds
    is_downward: bool = False
    rom: range | None = None  # where the text goes, if `area` holds only the variables


def upward(target: str, settings: Settings) -> Layout:
    """Choose the usual layout: the target's, adjusted by `--load-at`, `--top` and `--data-at`."""
    area = TARGETS[target]
    if settings.load_at is not None and target not in UNIXES:
        area = replace(area, base=settings.load_at, may_slide=False)
    if settings.data_at is not None:
        return _for_rom(area, settings.data_at, settings.top)
    if settings.top is not None:
        return Layout(replace(area, top=settings.top), place_upward)
    return Layout(area, place_upward, sizes_memory=True)


def _for_rom(usual: LoadArea, data_at: int, top: int | None) -> Layout:
    """Divide memory between ROM and RAM. The lower ends where the higher begins, and the higher at `top`."""
    if data_at >= usual.base:
        rom, ram = range(usual.base, data_at), LoadArea(data_at, top or usual.top)
        return Layout(ram, partial(place_apart, rom), sizes_memory=top is None, rom=rom)
    # The search for RAM must start below the ROM, which would answer it.
    rom, ram = range(usual.base, top or ADDRESS_SPACE), LoadArea(data_at, min(usual.base - 2, usual.top))
    return Layout(ram, partial(place_apart, rom), sizes_memory=True, rom=rom)


def downward(cards: ControlCards, settings: Settings) -> Layout:
    """Choose the layout of PPL's linkage editor. An option overrides a control card."""
    area = replace(TARGETS["bare"], base=ABOVE_THE_STACK, is_movable=cards.is_block)
    top = cards.top if settings.top is None else settings.top
    if settings.load_at is not None:
        area = replace(area, base=settings.load_at, top=settings.top or area.top, may_slide=False)
    elif top is not None:
        area = replace(area, base=0, top=top, ends_at_top=True)
    return Layout(area, place_downward, is_downward=True)


def merge_cards(cards: Iterable[tuple[str, ControlCards]], log: Log) -> ControlCards:
    """Merge control cards, each given with its file's name. Of two that disagree, the later wins."""
    entry, top, is_block = None, None, False
    for name, card in cards:
        if card.entry and entry and card.entry.name != entry.name:
            log.warn(card.entry.position, f"this card overrides the one that makes `{entry.name}` the entry")
        if None not in (card.top, top) and card.top != top:
            log.warn(whole_file(name), f"a RELOC card here overrides the one that gives {top}")
        entry, top = card.entry or entry, top if card.top is None else card.top
        is_block |= card.is_block
    return ControlCards(entry, top, is_block)
