"""Generates the native interpreter's fixed routines: its entries, its exit, and what handlers share.

Each takes the kind of MMU through which it translates addresses, or None for flat memory.
"""

from pdp11.datapath import D_SPACE, I_SPACE, MODE_SHIFT, PRIORITY
from pdp11.engines.native import frame, page_tables
from pdp11.engines.native.ir import CURRENT_WORD, FLAGS, Control, Function
from pdp11.mmu import (
    BLOCK_SHIFT,
    BLOCKS_PER_PAGE,
    ENABLED,
    MMR0,
    MMR3,
    PAGES,
    PARS,
    PDRS,
    first_page,
    window,
)
from pdp11.models import MemoryManagement
from pdp11.values import Value, choose, equal

FROM_PYTHON = "ptr %frame, ptr %handlers, ptr %text"
_UNROLLING = 16  # entries for each iteration of the loop that fills a page


def write_exit(mmu: MemoryManagement | None) -> str:
    """Generate the function that saves PC, the fuel and the flags, and returns to Python."""
    code = Function(mmu)
    pc, fuel, flags, _ = code.arguments()
    for name, value in ("pc", pc), ("fuel", fuel), *zip(FLAGS, flags, strict=True):
        code.set_cell(name, value)
    code.do("ret void")
    return code.text()


def write_jump(mmu: MemoryManagement | None) -> str:
    """Generate the shared dispatcher that regions jump through."""
    code = Function(mmu)
    code.jump(code.arguments())
    return code.text()


def write_entry(mmu: MemoryManagement | None) -> str:
    """Generate the function through which Python enters native code."""
    code = Function(mmu, FROM_PYTHON, "ccc")
    code.jump(saved_control(code, code.cell("fuel")))
    return code.text()


def write_call(mmu: MemoryManagement) -> str:
    """Generate an entry that runs the function whose address Python passes in place of the text's."""
    code = Function(mmu, FROM_PYTHON, "ccc")
    code.call("%text", saved_control(code, code.cell("fuel")))
    return code.text()


def write_recorder(mmu: MemoryManagement | None) -> str:
    """Generate an entry that runs one instruction at a time, and records each in the frame's trace."""
    code = Function(mmu, FROM_PYTHON, "ccc")
    fuel, counter = code.cell("fuel"), code.local()
    code.write(counter, 32, 0)
    again = code.start_loop()
    done, control = code.read(counter, 32), saved_control(code, fuel=1)
    code.set_cell("fuel", fuel - done)
    with code.when(equal(done, fuel) | equal(done, frame.TRACE_LENGTH) | control.pc & 1):
        code.do("ret void")
    if mmu:  # the last instruction may have given a device a command, or let an interrupt in
        unmasks = code.cell("status") & PRIORITY < code.cell("pending")
        with code.when(code.cell("posted") & page_tables.URGENT | unmasks):
            code.do("ret void")
    place = code.physical_pc(control)
    code.write(code.place(code.layout.trace, done, "i64"), 64, code.load_code(place, 48) << 16 | control.pc)
    code.write(code.place(code.layout.places, done, "i32"), 32, place)
    code.interpret(control, how="call")
    with code.when(code.cell("fuel")):
        code.set_cell("fuel", fuel - done)
        code.do("ret void")
    code.write(counter, 32, done + 1)
    code.go(again)
    return code.text()


def saved_control(code: Function, fuel: Value) -> Control:
    text = code.table_of(code.cell("status") >> MODE_SHIFT) if code.mmu else "%text"
    return Control(code.cell("pc"), fuel, [code.cell(flag) & 1 for flag in FLAGS], text)


def write_remap(mmu: MemoryManagement) -> str:
    """Generate the function that refills the entries of the page whose number it is given, and goes on."""
    code = Function(mmu)

    def register(slot: Value) -> Value:
        return code.read(code.place(page_tables.REGISTERS, slot, "i16"), 16)

    with code.when(equal(register(MMR0) & ENABLED, 0)):
        code.interpret(code.arguments())
    mode, page, mmr3 = CURRENT_WORD >> 4 & 3, CURRENT_WORD & PAGES - 1, register(MMR3)
    for space in (I_SPACE, D_SPACE) if mmu.has_data_space else (I_SPACE,):
        number = first_page(mode, space, mmr3) | page
        seen = window(mmu, register(PARS + number), register(PDRS + number), mmr3)
        base, first, end, readable, writable = map(code.bind, seen)
        offset, absent = base - page * BLOCKS_PER_PAGE << BLOCK_SHIFT, page_tables.ABSENT
        entry = code.bind(
            choose(readable, offset, absent) & 0xFFFFFFFF | choose(writable, offset, absent) << 32
        )
        start = space * page_tables.BLOCKS + page * BLOCKS_PER_PAGE
        entries = code.place(page_tables.TABLE_ENTRIES, start, "i64", code.table_of(mode))
        is_whole = equal(end - first, BLOCKS_PER_PAGE)
        _fill(
            code,
            entries,
            0,
            BLOCKS_PER_PAGE,
            code.bind(choose(is_whole, entry, absent << 32 | absent)),
            _UNROLLING,
        )
        _fill(code, entries, first, code.bind(choose(is_whole, 0, end)), entry, 1)
    code.interpret(code.arguments())
    return code.text()


def _fill(code: Function, start: str, first: Value, end: Value, entry: Value, step: int) -> None:
    """Store an entry in a range of a page table, as vectors of `step` entries."""
    kind = f"<{step} x i64>"
    single = code.name(f"insertelement {kind} poison, i64 {code.value(entry)}, i32 0")
    vector = code.name(f"shufflevector {kind} {single}, {kind} poison, <{step} x i32> zeroinitializer")
    with code.each(first, end, step) as index:
        code.do(f"store {kind} {vector}, ptr {code.place(0, index, 'i64', start)}, align 8")
