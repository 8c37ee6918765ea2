"""Memory management and the modes. Each program runs on every engine, and all must agree with `step`."""

import pytest

from machine.harness import HAS_LLVM, MANAGED, assemble, machine_for, native, state, word_at, words
from pdp11.bus import Device
from pdp11.engines.python import PythonEngine
from pdp11.models import PDP_11_40, PDP_11_70

ENGINES = ["eager", *["handlers", "regions"] * HAS_LLVM]
KERNEL_PDR, KERNEL_PAR, USER_PDR, USER_PAR = 0o172300, 0o172340, 0o177600, 0o177640
NAMES = f"""
    mmr0 = 177572
    mmr1 = 177574
    mmr2 = 177576
    mmr3 = 172516
    psw = 177776
    kpdr = {KERNEL_PDR:o}
    kpar = {KERNEL_PAR:o}
    updr = {USER_PDR:o}
    upar = {USER_PAR:o}
"""


def mapped(source, name, engine, memory=128 << 10):
    """A machine whose kernel has page 0 and the I/O page, and whose user has page 0. The MMU is on."""
    machine = machine_for(assemble(NAMES + source), engine, MANAGED[name].with_memory(memory))
    machine.registers[6] = 0o1000
    for address in KERNEL_PDR, KERNEL_PDR + 0o16, USER_PDR:
        machine.deposit(address, 0o77406)
    machine.deposit(KERNEL_PAR + 0o16, 0o177600)
    machine.deposit(0o177572, 1)
    return machine


def run(source, name="11/70", memory=128 << 10):
    outcome = mapped(source, name, "step", memory).run(20_000)
    assert outcome.stop == "halt", outcome.fault
    for engine in ENGINES if name in ("11/40", "11/70") else ENGINES[:1]:
        assert state(mapped(source, name, engine, memory).run(20_000)) == state(outcome), engine
    return outcome


REPORT = "report: mov @#mmr0, r3\n mov @#mmr1, r4\n mov @#mmr2, r5\n halt"


@pytest.mark.parametrize(
    ("descriptor", "mmr0"), [("77400", 0o100003), ("77402", 0o020003), ("6", 0o040003), ("2", 0o060003)]
)
def test_an_abort_freezes_the_status_registers(descriptor, mmr0):
    outcome = run(f"""
            mov #report, @#250
            mov #{descriptor}, @#kpdr+2
            mov #20102, r1
            mov (r0)+, -(r1)
            {REPORT}""")
    assert outcome.registers[3:6] == (mmr0, 0o361 << 8 | 0o020, 0o1020)


def test_an_aborted_instruction_can_be_restarted():
    """ADC must not have changed the carry that it is to add."""
    outcome = run("""
            mov #grant, @#250
            mov #77402, @#kpdr+2
            mov #1, @#kpar+2
            mov #20500, r1
            sec
            adc (r1)+
            halt
    grant:  mov #77406, @#kpdr+2
            sub #2, r1
            mov @#mmr2, (sp)
            mov #1, @#mmr0
            rti""")
    assert (word_at(outcome, 0o600), outcome.registers[1]) == (1, 0o20502)


def test_a_user_process_is_relocated_and_cannot_take_the_kernels_mode():
    outcome = run("""
            mov #2000, @#upar
            mov #back, @#30
            mov #30000, @#psw
            mov #user, r0
    1$:     mov (r0)+, -(sp)
            mtpi -user-2(r0)
            cmp r0, #back
            blo 1$
            mov #400, -(sp)
            mtpi sp
            mov #170000, -(sp)
            clr -(sp)
            rti
    user:   mov #340, -(sp)
            mov #12, -(sp)
            rti
            mov #123, -(sp)
            reset
            emt 0
    back:   mfpi sp
            mov (sp)+, r1
            mov 2(sp), r2
            mov @#psw, r3
            halt""")
    assert outcome.registers[1:4] == (0o376, 0o170000, 0o30010)
    assert word_at(outcome, 0o200376) == 0o123


def test_data_space_is_apart_once_it_is_enabled():
    outcome = run("""
            mov #77406, @#kpdr+20
            mov #77406, @#kpdr+36
            mov #177600, @#kpar+36
            mov #2000, @#kpar+20
            mov #4, @#mmr3
            mov #5, @#500
            mfpi @#1000
            mov (sp), r0
            halt""")
    assert (word_at(outcome, 0o200500), word_at(outcome, 0o500), outcome.registers[0]) == (5, 0, 0o012737)


def test_autodecrement_of_pc_stays_in_the_instruction_space():
    """The first comparison is of its own word with itself. The second goes through its own word, 125727."""
    outcome = run("""
            mov #77406, @#kpdr+20
            mov #77406, @#kpdr+32
            mov #2000, @#kpar+20
            mov #2000, @#kpar+32
            mov #4, @#mmr3
            movb #327, @#125727
            cmp -(pc), (pc)+
            bne 1$
            inc r0
            cmpb @-(pc), (pc)+
            bne 1$
            inc r0
    1$:     halt""")
    assert outcome.registers[0] == 2


@pytest.mark.parametrize(("mmr3", "address"), [(0, 0o200000), (0o20, 0o1200000)])
def test_addresses_wrap_at_18_bits_unless_22_are_enabled(mmr3, address):
    source = f"mov #{mmr3:o}, @#mmr3\n mov #77406, @#kpdr+2\n mov #12000, @#kpar+2\n mov #7, @#20000\n halt"
    assert word_at(run(source, memory=512 << 10), address) == 7


@pytest.mark.parametrize(("name", "mmr0"), [("11/40", 0o17), ("11/70", 0o1)])
def test_a_write_marks_its_page_until_the_page_is_changed(name, mmr0):
    outcome = run(
        """ mov #77406, @#kpdr+2
            mov #2000, @#kpar+2
            clr @#20000
            mov @#kpdr+2, r0
            mov #2000, @#kpar+2
            mov @#kpdr+2, r1
            mov #1, @#mmr0
            mov @#kpdr+16, r2
            mov @#mmr0, r3
            halt""",
        name,
    )
    assert outcome.registers[:4] == (0o77506, 0o77406, 0o77406, mmr0)


def test_a_page_can_trap_after_the_instruction():
    outcome = run(f"""
            mov #report, @#250
            mov #77405, @#kpdr+2
            mov #2000, @#kpar+2
            mov #1001, @#mmr0
            tst @#20000
            mov #7, @#20000
            inc r0
            {REPORT}""")
    assert (outcome.registers[0], outcome.registers[3] & 0o171000) == (0, 0o11000)
    assert word_at(outcome, 0o200000) == 7


@pytest.mark.parametrize(("name", "mmr2"), [("11/40", 0o1006), ("11/70", 0o20000)])
def test_mmr2_after_a_fetch_that_aborts(name, mmr2):
    assert run(f"mov #report, @#250\n jmp @#20000\n {REPORT}", name).registers[5] == mmr2


def test_maintenance_mode_relocates_only_destinations():
    source = "clr @#mmr0\n mov #77406, @#kpdr+2\n mov #2000, @#kpar+2\n mov #400, @#mmr0\n"
    assert word_at(run(source + "mov @#1000, @#20000\n halt", "11/40"), 0o200000) == 0o005037


def test_a_vector_that_cannot_be_read_aborts():
    source = f"mov #report, @#250\n mov #416, @#kpdr\n bpt\n {REPORT}"
    assert run(source, "11/40").registers[3] == 0o040001


@pytest.mark.parametrize(("name", "saved"), [("11/40", 0), ("11/34", 0o140017)])
def test_the_psw_that_is_saved_when_a_users_stack_cannot_take_a_trap(name, saved):
    source = "mov #1$, @#250\n mov #1$, @#20\n mov #140017, @#22\n iot\n 1$: mov 2(sp), r0\n halt"
    assert run(source, name).registers[0] & ~0o10 == saved & ~0o10


@pytest.mark.parametrize(("name", "after"), [("11/40", 0o20002), ("11/34", 0o20000)])
def test_an_autoincrement_that_aborts(name, after):
    assert run("mov #1$, @#250\n mov #20000, r0\n tst (r0)+\n 1$: halt", name).registers[0] == after


def test_a_pop_that_aborts_has_stepped_the_stack_pointer():
    source = """mov #2$, @#250
                mov #140000, @#psw
                mov #20000, sp
                rti
            2$: mfpi sp
                mov (sp), r0
                halt"""
    assert run(source, "11/40").registers[0] == 0o20002


def test_register_sets_and_program_interrupts():
    outcome = run("""
            mov #serve, @#240
            mov #4340, @#242
            mov #1, r0
            .word 235       ; spl 5
            mov #12000, @#177772
            inc r0
            .word 233       ; spl 3, after which one more instruction runs
            mov r0, r1
            halt
    serve:  mov @#177772, r0
            mov r0, @#500
            mov (sp), @#502
            bic #10000, @#177772
            rti""")
    assert (outcome.registers[0], word_at(outcome, 0o500)) == (2, 0o12210)
    assert word_at(outcome, 0o502) == outcome.registers[7] - 2


@pytest.mark.parametrize(
    ("source", "error"),
    [
        ("tst @#1", 0o100),
        ("tst @#160000", 0o20),
        ("mov #77406, @#kpdr+2\n mov #7000, @#kpar+2\n tst @#20000", 0o40),
        ("mov #140000, @#psw\n halt", 0o200),
        ("mov #400, @#177774\n clr -(sp)", 0o10),
        ("mov #1000, @#177774\n clr -(sp)", 0o4),
    ],
)
def test_the_cpu_error_register_says_why_it_trapped(source, error):
    assert run(f"mov #1$, @#4\n {source}\n nop\n 1$: mov @#177766, r0\n halt").registers[0] == error


def test_a_call_to_the_supervisor():
    outcome = run(
        """ mov #77406, @#172200
            mov #10, @#mmr3
            mov #2$, @#10
            mov #3$, @#30
            mov #140000, @#psw
            mov #700, sp
            .word 7027, 123     ; csm #123
        2$: mov (sp), r0
            mov sp, r1
            emt 0
        3$: mov 2(sp), r2
            halt""",
        "11/73",
    )
    assert outcome.registers[:3] == (0o123, 0o672, 0o070000)


# Translated code

HOT = [lambda processor: PythonEngine(processor, hot=5), *[native(hot=5)] * HAS_LLVM]


@pytest.mark.parametrize("engine", ["step", *HOT])
def test_code_at_one_virtual_address_follows_the_mapping(engine):
    """The routine crosses from page 1 into page 2, and only page 2 is switched."""
    machine = mapped(
        """ mov #77406, @#kpdr+2
            mov #77406, @#kpdr+4
            mov #2000, @#kpar+2
            mov #2200, @#kpar+4
            jsr pc, calls
            mov #2400, @#kpar+4
            jsr pc, calls
            halt
     calls: mov #1000, r1
        1$: jsr pc, @#37776
            sob r1, 1$
            rts pc""",
        "11/70",
        engine,
    )
    machine.memory.write_bytes(0o217776, words(0o240, 0o005200, 0o207))  # nop; inc r0; rts pc
    machine.memory.write_bytes(0o240000, words(0o005202, 0o207))  # inc r2; rts pc
    assert machine.run().registers[:3] == (0o1000, 0, 0o1000)


@pytest.mark.parametrize("engine", HOT)
def test_dma_through_the_unibus_map_into_translated_code_is_seen(engine):
    machine = mapped("1$: inc r0\n br 1$", "11/70", engine)
    machine.run(2000)
    machine.deposit(0o170204, 0o400)  # the map's page 1
    machine.deposit(0o172516, 0o40)
    assert machine.memory.dma_write(0o20400, words(0o005201)) == 2  # inc r1
    assert machine.run(2000).registers[:2] == (1000, 1000)
    assert machine.memory.dma_read(0o757776, 4) == bytes(2)  # the map ends at the I/O page


@pytest.mark.parametrize("engine", HOT)
def test_a_program_can_turn_it_on_after_its_code_is_translated(engine):
    image = assemble(f"""{NAMES}
            mov #1000, sp
            jsr pc, count
            mov #77406, @#kpdr
            mov #77406, @#kpdr+2
            mov #1000, @#kpar+2
            inc @#mmr0
            jsr pc, count
            halt
    count:  mov #1000, r1
    1$:     inc @#20000
            sob r1, 1$
            rts pc""")
    outcome = machine_for(image, engine, PDP_11_70).run()
    assert [word_at(outcome, address) for address in (0o20000, 0o100000)] == [0o1000, 0o1000]


class Adder(Device):
    """Adds its latch to a total when it is told to, and interrupts. It notes when each command came."""

    addresses, vector, priority = range(0o170000, 0o170004), 0o300, 5
    latches, commands, steady = (0o170002,), (0o170000,), (0o170000,)

    def reset(self):
        self.latch, self.total, self.times = 0, 0, []

    def read(self, address):
        return self.latch if address & 2 else self.total

    def write(self, address, size, value):
        if address & 2:
            self.latch += value << 8 * (address & 1) & 0o7777
        else:
            self.total = (self.total + self.latch) & 0o177777
            self.times.append(self.bus.now)
            self.bus.wake_after(value, self)

    def wake(self):
        self.bus.request(self)


@pytest.mark.parametrize("engine", HOT)
def test_posted_writes_and_masked_interrupts_keep_their_order_and_times(engine):
    source = """mov #serve, @#300
            1$: inc r0
                mov #340, @#psw
                mov #13, r1
            2$: mov r0, @#170002
                sob r1, 2$
                movb r0, @#170003
                mov #2, @#170000
                add @#170000, r2
                nop
                nop
                clr @#psw
                br 1$
         serve: add (sp), r3
                rti"""
    results = []
    for each in engine, "step":
        machine = mapped(source, "11/40", each)
        machine.attach(adder := Adder())
        results.append((state(machine.run(2000)), adder.times, adder.latch))
    assert results[0] == results[1]
    assert results[0][0]["registers"][3]


def test_the_11_40_has_none_unless_its_memory_needs_it():
    image = assemble("tst @#177572\n halt")
    assert machine_for(image, "step", PDP_11_40).run().stop == "fault"
    assert machine_for(image, "step", PDP_11_40.with_memory(64 << 10)).run().stop == "halt"


@pytest.mark.parametrize("engine", ["step", *HOT])
def test_a_snapshot_holds_the_mapping_and_the_banked_registers(engine):
    source = """mov #77406, @#kpdr+2
                mov #30000, @#psw
            1$: inc @#kpar+2
                bis #2000, @#kpar+2
                mfpi sp
                inc (sp)
                mov (sp), @#20000
                mtpi sp
                br 1$"""
    machine = mapped(source, "11/70", engine)
    machine.run(1001)
    saved, first = machine.snapshot(), machine.run(1000)
    machine.restore(saved)
    assert machine.run(1000) == first
