"""Choose the pieces of start-up code that a program needs. Each piece runs on into the next."""

from lap.binary import Binary, Symbol
from lap.link.linker import find_entry
from lap.link.placement import Placement
from lap.link.resolution import Library, Resolution
from lap.syntax.log import Log
from lil_lisp import runtime
from lil_lisp.build import unix_code
from lil_lisp.build.layouts import Layout
from lil_lisp.build.targets import UNIXES
from pdp11.models import Model
from pdp11.records import record, replace

_USUAL_STACK_NEED = 256  # bytes
_MOST_STACK_NEED = 0o160000  # bytes, which is all of memory
_LOADERS_SIZE = 0o400  # bytes, at the top of any memory
_SMALLEST_MEMORY = 0o20000  # 4K words
_K_WORDS = 0o4000  # bytes
_SIZING_CODE = 160  # bytes that the pieces which size and check the memory may add
_SIZING_STACK = 104  # bytes that their traps may push
_CLOCK_VECTOR = range(0o100, 0o104)


@record(frozen=True)
class StartUp:
    """The start-up code for a program's binaries, which it may have to look at as they would be linked."""

    target: str
    cpu: Model
    libraries: list[Library]
    layout: Layout
    has_main: bool
    stack_need: int = _USUAL_STACK_NEED

    def for_stack(self, need: int) -> "StartUp":
        """Adjust for a program that needs more stack than usual. A stack of fixed size grows to hold it."""
        area = self.layout.area
        if area.stack_size is not None:
            area = replace(area, stack_size=max(area.stack_size, need + area.stack_size // 2))
        return replace(self, layout=self.layout._replace(area=area), stack_need=need)

    def added_to(self, binaries: list[Binary]) -> tuple[list[Binary], bool]:
        """Return the binaries with the start-up code before them, and whether that clears the bss."""
        is_rom, is_ppl = self.layout.rom is not None, any(each.control_sections for each in binaries)
        if not (self.has_main or is_rom or (is_ppl and self.target in UNIXES)):
            return binaries, False  # it starts itself
        if not self.has_main:
            last = self._piece("enter")
        else:
            last = (
                self._piece("call-main") if self.target == "bare" else runtime.start_up(self.target, self.cpu)
            )
        resolution = Resolution([last, *binaries], self.libraries, Log())
        if self.target == "rt11" and self.has_main and self._is_nearly_full(resolution):
            last = self._piece("standalone")  # which takes no arguments, and so less room
        may_clear = self.layout.area.loads_bss and not self.layout.is_downward
        has_bss = bool(resolution.commons) or any(unit.size("bss") for unit in resolution.units)
        pieces = [self._piece("copy-data")] if is_rom else []
        if clears_bss := may_clear and has_bss:
            pieces.append(self._piece("clear-bss"))
        if self.target == "bare" and self.has_main:
            pieces = [*self._for_bare_machine(self._placed([*pieces, last, *binaries])), *pieces]
        elif self.target in UNIXES:
            pieces = self._for_unix(resolution)
        if self.stack_need > _USUAL_STACK_NEED:
            pieces.append(self._piece("need", bytes=min(self.stack_need, _MOST_STACK_NEED)))
        if self.has_main:
            return [*pieces, last, *binaries], clears_bss
        return [*pieces, last, *_with_entry_named(binaries)] if pieces else binaries, clears_bss

    def _is_nearly_full(self, resolution: Resolution) -> bool:
        area = self.layout.area
        return area.base + resolution.total_size + self.stack_need + _USUAL_STACK_NEED > area.top

    def _piece(self, name: str, **constants: int | str) -> Binary:
        equates = {name.replace("_", "-"): value for name, value in constants.items()}
        return runtime.start_up_piece(name, self.cpu, equates)

    def _placed(self, binaries: list[Binary]) -> Placement:
        return self.layout.place(Resolution(binaries, self.libraries, Log()), self.layout.area, 0, Log())

    def _for_unix(self, resolution: Resolution) -> list[Binary]:
        lowest = unix_code.stack_to_grow(resolution)
        return [] if lowest is None else [self._piece("grow-stack", lowest_stack=lowest)]

    def _for_bare_machine(self, placement: Placement) -> list[Binary]:
        """Set up the stack, and guard against a running clock."""
        taken = [piece.addresses for piece in placement.pieces]
        has_clock_vector = any(x.start < _CLOCK_VECTOR.stop and _CLOCK_VECTOR.start < x.stop for x in taken)
        clock = [] if has_clock_vector else [self._piece("clock-vector")]
        end = max((each.stop for each in taken if each.stop <= placement.stack), default=0)
        lowest = end + _SIZING_CODE + self.stack_need
        has_borrowable_vector = all(
            x.section == "absolute" or x.addresses.start > 6 for x in placement.pieces
        )
        is_movable = self.layout.sizes_memory and placement.sections["bss"].stop <= end
        if not (is_movable and has_borrowable_vector and lowest < placement.stack):
            return [self._piece("stack", first_stack="lil-stack"), *clock]
        pieces = [self._piece("stack", first_stack=f"(_edata {_SIZING_STACK})"), *clock]
        pieces.append(self._piece("size-memory"))
        if lowest + _LOADERS_SIZE > _SMALLEST_MEMORY:
            tens, units = f"{-(-(lowest + _LOADERS_SIZE) // _K_WORDS):2}".encode()
            pieces.append(self._piece("check-memory", lowest_stack=lowest, tens=tens, units=units))
        return pieces


def _with_entry_named(binaries: list[Binary]) -> list[Binary]:
    """Export the program's own entry point as `lil-entry`, for the start-up code to jump to."""
    number, section, offset = find_entry(Resolution(binaries, [], Log()))
    entered = binaries[number]
    named = replace(entered, symbols=(*entered.symbols, Symbol("lil-entry", section, offset, exported=True)))
    return [*binaries[:number], named, *binaries[number + 1 :]]
