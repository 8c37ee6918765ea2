"""The linker: place the resolved binaries, apply their relocations, and make an image."""

from collections import defaultdict
from collections.abc import Callable
from functools import partial

from lap.binary import SIGNIFICANT, Binary, Line, Section, Segment, Symbol, line_at, needs_of
from lap.link.fixups import evaluate
from lap.link.placement import LoadArea, Placement, place_upward, stack_floor
from lap.link.resolution import Resolution
from lap.linked import Linked, LoadRelocation
from lap.syntax.diagnostics import error
from lap.syntax.log import Log
from lap.syntax.positions import Position
from lap.syntax.spelling import suggestion
from pdp11.image import Image
from pdp11.instructions import INSTRUCTIONS
from pdp11.named_tuples import NamedTuple
from pdp11.records import replace
from pdp11.words import ADDRESS_SPACE, bytes_for

_JUMP = (INSTRUCTIONS["jmp"].opcode | 0o37).to_bytes(2, "little")
_JUMP_SIZE = 4  # bytes, with its address
_DIRECT_JUMPS = {
    opcode | mode
    for opcode in (INSTRUCTIONS["jmp"].opcode, *(INSTRUCTIONS["jsr"].opcode | r << 6 for r in range(8)))
    for mode in (0o37, 0o67)  # absolute and relative
}
_MAX_USES_SHOWN = 5
_MAX_UNDEFINED_WITH_HINTS = 50  # since each hint searches every name

Placer = Callable[[Resolution, LoadArea, int, Log], Placement]


class EntryPoint(NamedTuple):
    unit: int
    section: Section
    offset: int


def link(
    resolution: Resolution,
    area: LoadArea,
    log: Log,
    place: Placer = place_upward,
    entry: EntryPoint | None = None,
    is_editor: bool = False,
) -> Linked:
    """Link a program. Undefined names and overlaps go to `log`, and still leave an image to look at.

    With `is_editor`, as in PPL's linkage editor, an external name must be defined even if nothing uses it.
    """
    entry = entry or find_entry(resolution)
    first_text = next((n for n, unit in enumerate(resolution.units) if unit.size("text")), 0)
    needs_jump = area.starts_at_base and entry != (first_text, "text", 0)
    if area.starts_at_base and _has_code_at(area.base, resolution):  # then there is no room for a jump
        area, needs_jump = replace(area, may_slide=True), False
    if area.may_slide:
        area = replace(area, base=max(area.base, *(unit.floor or 0 for unit in resolution.units)))
    placement = place(resolution, area, _JUMP_SIZE if needs_jump else 0, log)
    if area.stack_size is not None and resolution.units[entry.unit].floor is not None:
        placement.stack = placement.sections["text"].start  # DEC's programs take all above them as free
    relocator = _Relocator(resolution, placement)
    start = (placement.bases[entry.unit][entry.section] + entry.offset) % ADDRESS_SPACE
    segments = relocator.segments(area.loads_bss)
    if needs_jump:
        segments.append((area.base, _JUMP + start.to_bytes(2, "little")))
        start = area.base
    relocator.report_undefined(log)
    relocator.report_unused(log, is_editor)
    relocator.report_entered_commons(log)
    block = range(placement.sections["text"].start, placement.sections["bss"].stop)
    return Linked(
        Image(_coalesce(segments), start, placement.sections["bss"].stop),
        tuple(relocator.symbols()),
        tuple(sorted(relocator.lines, key=lambda line: line.address)),
        tuple(sorted(placement.pieces, key=lambda piece: piece.addresses.start)),
        placement.sections,
        relocator.relocated,
        placement.stack,
        area.top,
        LoadRelocation(block, relocator.shifts, entry.section != "absolute") if area.is_movable else None,
        needs_of(resolution.units),
    )


def _has_code_at(address: int, resolution: Resolution) -> bool:
    segments = (segment for unit in resolution.units for segment in unit.absolute_segments)
    return any(0 <= address - segment.origin < len(segment.content) for segment in segments)


def view(binary: Binary) -> Linked:
    """Link one binary for inspection, at 0 or just clear of its absolute code, ignoring undefined names."""
    log = Log()
    return link(Resolution([binary], [], log), LoadArea(base=0, may_slide=True), log)


def load_at(binary: Binary, address: int) -> bytes:
    """Link one binary at `address`, and return the bytes of its relocatable sections."""
    if address % 2 or not 0 <= address < ADDRESS_SPACE:
        raise ValueError(f"a binary loads at an even address below 0o200000, not at {address:#o}")
    log = Log()
    linked = link(Resolution([binary], [], log), LoadArea(base=address), log)
    log.stop_if_failed()
    return linked.memory[address : linked.image.end]


def find_entry(resolution: Resolution) -> EntryPoint:
    """Choose the entry point: a `main-entry`, else the label `start`, else the first word.

    In a control section `start` is an ordinary name, and the first entry is preferred to the first word.
    """
    own = list(enumerate(resolution.units[: resolution.own_count]))
    mains = [(n, unit.symbols[unit.main_entry]) for n, unit in own if unit.main_entry is not None]
    starts = [
        (n, symbol)
        for n, unit in own
        if not unit.control_sections
        for symbol in unit.symbols
        if symbol.name == "start"
    ]
    for number, symbol in [*mains, *sorted(starts, key=lambda start: not start[1].exported)]:
        if symbol.section == "external" and (found := resolution.find(symbol.name, resolution.units[number])):
            number, symbol = found
        if symbol.home:
            return EntryPoint(number, symbol.home, symbol.value)
    for number, unit in own:
        for table in unit.control_sections[:1]:
            for symbol in unit.symbols:
                if symbol.exported and symbol.home and symbol.name != table.name:
                    return EntryPoint(number, symbol.home, symbol.value)
        for segment in sorted(unit.segments, key=lambda s: (s.section != "text", s.section != "absolute")):
            if segment.content:
                return EntryPoint(number, segment.section, segment.origin)
    return EntryPoint(0, "text", 0)


class _Relocator:
    def __init__(self, resolution: Resolution, placement: Placement) -> None:
        self.resolution, self.placement = resolution, placement
        self.lines: list[Line] = []
        self.relocated: dict[int, str] = {}
        self.shifts: dict[int, int] = {}  # as `LoadRelocation.words`
        self.undefined: defaultdict[str, list[tuple[Binary, Position]]] = defaultdict(list)
        self.entered_commons: dict[str, Position] = {}
        sections = placement.sections
        self.linker_symbols = {
            "_etext": sections["text"].stop,
            "_edata": sections["bss"].start,
            "_end": sections["bss"].stop,
            "lil-stack": placement.stack,
            "lil-floor": stack_floor(placement.pieces, placement.stack),
        }

    def address(self, unit: int, symbol: Symbol) -> int | None:
        """Return a symbol's final address, or None if it is undefined."""
        if not symbol.home:
            if not (found := self.resolution.find(symbol.name, self.resolution.units[unit])):
                length = SIGNIFICANT if self.resolution.units[unit].has_short_names else None
                return {name[:length]: value for name, value in self.linker_symbols.items()}.get(
                    symbol.name[:length]
                )
            unit, symbol = found
        if not symbol.home:
            return self.placement.commons[symbol.name]
        return (self.placement.bases[unit][symbol.home] + symbol.value) % ADDRESS_SPACE

    def is_fixed(self, unit: Binary, base: Section | int) -> bool:
        """Whether an address stays as it is, wherever the relocatable sections go."""
        if not isinstance(base, int):
            return base == "absolute"
        symbol = unit.symbols[base]
        found = None if symbol.home else self.resolution.find(symbol.name, unit)
        return (found.symbol if found else symbol).section == "absolute"

    def is_common(self, unit: Binary, symbol: Symbol) -> bool:
        found = None if symbol.home else self.resolution.find(symbol.name, unit)
        return found is not None and found.symbol.section == "common"

    def symbols(self) -> list[Symbol]:
        placed = [
            replace(symbol, value=self.address(number, symbol) or 0)
            for number, unit in enumerate(self.resolution.units)
            for symbol in unit.symbols
            if symbol.home
        ]
        commons = self.placement.commons
        return placed + [replace(x, section="bss", value=commons[x.name]) for x in self.resolution.commons]

    def segments(self, loads_bss: bool) -> list[tuple[int, bytes]]:
        segments = [
            (self.placement.commons[x.name], bytes(x.value)) for x in self.resolution.commons if loads_bss
        ]
        for number, unit in enumerate(self.resolution.units):
            for segment in unit.segments:
                start = self.placement.bases[number][segment.section] + segment.origin
                self.lines += [line._replace(address=start + line.address) for line in segment.lines]
                if loads_bss or segment.section != "bss":
                    padding = b"" if segment.section == "absolute" else bytes(len(segment.content) % 2)
                    segments.append((start, self.relocate(number, segment, start) + padding))
        return segments

    def relocate(self, number: int, segment: Segment, start: int) -> bytes:
        """Apply a segment's relocations for the address `start`, noting any undefined names."""
        unit, content = self.resolution.units[number], bytearray(segment.content)
        for offset, (base, is_relative) in segment.relocations.items():
            word = int.from_bytes(content[offset : offset + 2], "little")
            self.relocated[start + offset] = ""
            if not isinstance(base, int):
                word += self.placement.bases[number][base]
            elif (address := self.address(number, unit.symbols[base])) is not None:
                word += address
                if _follows_jump(segment, offset) and self.is_common(unit, symbol := unit.symbols[base]):
                    position = (line_at(segment.lines, offset) or symbol).position
                    self.entered_commons.setdefault(symbol.name, position)
            else:
                symbol, line = unit.symbols[base], line_at(segment.lines, offset)
                self.undefined[symbol.name].append((unit, (line or symbol).position))
                self.relocated[start + offset] = symbol.name + (f"+{word:o}" if word else "")
            shift = 0 if self.is_fixed(unit, base) else 1
            if is_relative:
                word -= start + offset + 2
                if segment.section != "absolute":  # the word itself moves with the program
                    shift -= 1
            if shift:
                self.shifts[start + offset] = shift
            content[offset : offset + 2] = (word % ADDRESS_SPACE).to_bytes(2, "little")
        for section, offset, size, terms in unit.fixups:
            if section == segment.section and 0 <= (at := offset - segment.origin) < len(content):
                value = evaluate(terms, partial(self.base_address, number))
                content[at : at + size] = bytes_for(value, size)
        return bytes(content)

    def base_address(self, number: int, base: Section | int) -> int:
        """Return the address of a binary's section or symbol, noting an undefined name."""
        if not isinstance(base, int):
            return self.placement.bases[number][base]
        symbol = (unit := self.resolution.units[number]).symbols[base]
        if (address := self.address(number, symbol)) is None:
            self.undefined[symbol.name].append((unit, symbol.position))
        return address or 0

    def report_undefined(self, log: Log) -> None:
        for unit in self.resolution.units[: self.resolution.own_count]:
            if unit.main_entry is not None:
                main = unit.symbols[unit.main_entry]
                if main.section == "external" and not self.resolution.find(main.name, unit):
                    self.undefined[main.name].append((unit, main.position))
        for name, uses in self.undefined.items():
            places = list(dict.fromkeys(str(position) for _, position in uses))
            notes = [f"it is also used at {place}" for place in places[1:_MAX_USES_SHOWN]]
            users = ", ".join(dict.fromkeys(unit.name for unit, _ in uses))
            message = f"`{name}` is undefined, but {users} refers to it"
            log.record(error(uses[0][1], message, self.hint(name, uses[0][0]), notes))

    def report_unused(self, log: Log, is_error: bool) -> None:
        """Report the undefined names of control sections to which no word refers."""
        reported = set(self.undefined)
        for number, unit in enumerate(self.resolution.units):
            for symbol in unit.symbols if unit.control_sections else ():
                if symbol.name not in reported and self.address(number, symbol) is None:
                    reported.add(symbol.name)
                    message = f"`{symbol.name}` is undefined, but {unit.name} declares it external"
                    if is_error:
                        log.record(error(symbol.position, message, self.hint(symbol.name, unit)))
                    else:
                        log.warn(symbol.position, message, "`lil link` would refuse it")

    def report_entered_commons(self, log: Log) -> None:
        """Warn of each call or jump whose target is a common block."""
        for name, position in self.entered_commons.items():
            hint = f'in Bell LIL, write "extern {name}()"; in each file that only takes its address'
            log.warn(position, f"this goes to `{name}`, which is a common block and holds no code", hint)

    def hint(self, name: str, user: Binary) -> str:
        if alike := self.resolution.candidates(name, user):
            return f"its first eight characters match more than one name: {', '.join(alike)}"
        for unit in self.resolution.units:
            if any(symbol.name == name and not symbol.exported for symbol in unit.symbols):
                return f"{unit.name} defines it, but does not export it"
        local = [symbol.name for symbol in user.symbols if symbol.section != "external"]
        if len(self.undefined) >= _MAX_UNDEFINED_WITH_HINTS:
            return ""
        return suggestion(name, [*self.resolution.definitions, *local])


def _follows_jump(segment: Segment, offset: int) -> bool:
    """Whether the word at `offset` is the destination of a `jsr` or a `jmp`."""
    word = int.from_bytes(segment.content[max(offset - 2, 0) : offset], "little")
    return segment.section == "text" and word in _DIRECT_JUMPS


def _coalesce(segments: list[tuple[int, bytes]]) -> tuple[tuple[int, bytes], ...]:
    """Sort segments by address, and merge those that are adjacent."""
    runs: list[tuple[int, bytearray]] = []
    for address, content in sorted(segments):
        if runs and runs[-1][0] + len(runs[-1][1]) == address:
            runs[-1][1].extend(content)
        elif content:
            runs.append((address, bytearray(content)))
    return tuple((address, bytes(content)) for address, content in runs)
