"""The transfers that native code does by itself must be those of the controller in Python."""

import os
from random import Random

import pytest

from booting.disks import make_image
from machine.harness import MANAGED, assemble, machine_for, native, needs_llvm, state
from pdp11 import Bare, open_disks
from pdp11.devices.disks.images import RK05, RL01, DiskImage
from pdp11.devices.disks.rk11 import Rk11

pytestmark = needs_llvm
CASES = int(os.environ.get("MACHINE_CASES", "400")) // 128
CONTENT = Random(1).randbytes(0o100000)
READ, WRITE = 0o105, 0o103  # with the interrupt enabled

# Carries out a table of commands, each with its own way to wait. The interrupts log where and when they came.
DRIVER = """
        mov #1000, sp
        mov #rk, @#220
        mov #{priority:o}, @#222
        mov #tick, @#100
        mov #300, @#102
        mov #100, @#177546
        {set_up}
again:  mov #table, r0
next:   clr r3
        mov (r0)+, @#177412
        mov (r0)+, @#177406
        mov (r0)+, @#177410
        mov (r0)+, @#177404
        jsr pc, @(r0)+
        add @#177404, r5
        bpl 1$
        add @#177402, r5
        mov #1, @#177404
1$:     cmp r0, #end
        blo next
        br again
polls:  inc r2
        tstb @#177404
        bpl polls
hastes: rts pc
waits:  wait
        br polls
masks:  mov #240, @#177776
        jsr pc, polls
        {unmask}
        inc r2
        inc r2
        rts pc
looks:  jsr pc, polls
        add @#177400, r5
        add @#177406, r5
        add @#177410, r5
        add @#177412, r5
        add @#177416, r5
        rts pc
pokes:  movb #1, @#177411
        br polls
rk:     add r2, r4
tick:   add (sp), r4
        rol r4
        rti
table:  .word {table}
end:
"""
# Unibus page 1 is put at 200002, and page 2 where there is no memory.
UNIBUS_MAP = "mov #2, @#170204\nmov #1, @#170206\nmov #77, @#170212\nmov #40, @#172516"


def random_command(random):
    def usually(usual, *others):
        return usual if random.random() < 0.93 else random.choice(others)

    cylinder = usually(random.choice([0, 1, 40]), 202, 203)
    disk = usually(random.randrange(2), 2) << 13 | cylinder << 5 | random.randrange(2) << 4
    disk |= usually(random.randrange(12), 11, 12)
    count = usually(random.choice([256, 256, 512]), 1, 255, 700, 7000)
    address = usually(0o20000 + 2 * random.randrange(0o10000), 0o20001, 0o177000)
    control = usually(random.choice([READ, WRITE]), 5, 3, 7, 0o111, 0o117, 0o115, 0o2105, 0o4105, 0o100)
    control |= usually(random.choice([0, 0o20]), 0o60)
    way = usually(random.choice(["polls", "waits", "masks"]), "looks", "pokes", "hastes")
    return f"{disk:o}, {-count & 0o177777:o}, {address:o}, {control:o}, {way}"


def everything(machine, disks, steps):
    outcome = machine.run(steps)
    controller = vars(machine.bus.device_at(0o177404)).items()
    own = {name: value for name, value in controller if name.startswith("_")}
    contents = [bytes(disk.content) for disk in disks.values()]
    return state(outcome), own, machine.bus.now, machine.memory.transfers, contents


@pytest.fixture
def python_transfers(monkeypatch):
    """The controllers whose transfers were done in Python, once for each."""
    done, transfer = [], Rk11._transfer
    monkeypatch.setattr(Rk11, "_transfer", lambda self: done.append(self) or transfer(self))
    return done


@pytest.mark.parametrize("name", ["11/40", "11/70"])
def test_random_commands_agree_with_stepping(name, python_transfers):
    left_to_python = total = 0
    for seed in range(CASES):
        random = Random(f"{name} {seed}")
        source = DRIVER.format(
            table=", ".join(random_command(random) for _ in range(30)),
            priority=random.choice([0, 0o240, 0o340]),
            set_up=UNIBUS_MAP if name == "11/70" and seed % 2 else "",
            unmask=".word 230" if name == "11/70" else "clr @#177776",
        )
        runs = []
        for engine in native(), "step":
            disks = {unit: DiskImage(unit, RK05, CONTENT) for unit in ("rk0", "rk1")}
            runs.append((machine_for(assemble(source), engine, MANAGED[name], Bare(disks=disks)), disks))
        for steps in [random.randrange(1, 4000) for _ in range(8)]:
            assert everything(*runs[0], steps) == everything(*runs[1], steps), f"seed {seed}"
        left_to_python += python_transfers.count(runs[0][0].bus.device_at(0o177404))
        total += runs[0][0].memory.transfers
    assert left_to_python < total * 0.7


def driver_of(*commands):
    return assemble(DRIVER.format(table=", ".join(commands), priority=0o240, set_up="", unmask=""))


def test_a_read_over_translated_code_is_seen():
    image = assemble("""
            mov #1000, sp
    1$:     jsr pc, work
            dec r2
            bit #37, r2
            bne 1$
            mov r3, @#177412
            mov #-2, @#177406
            mov #work, @#177410
            mov #5, @#177404
    2$:     tstb @#177404
            bpl 2$
            inc r3
            bic #177776, r3
            br 1$
    work:   inc r0
            rts pc""")
    ((_, first),), ((_, second),) = (assemble(f"inc {r}\nrts pc").segments for r in ("r1", "r0"))
    outcomes = [
        machine_for(
            image,
            engine,
            MANAGED["11/40"],
            Bare(disks={"rk0": DiskImage("", RK05, first.ljust(512) + second)}),
        ).run(5000)
        for engine in (native(hot=3), "step")
    ]
    assert state(outcomes[0]) == state(outcomes[1])
    assert min(outcomes[0].registers[:2]) > 200


def test_writes_reach_the_file_and_a_snapshot_takes_them_back(tmp_path, python_transfers):
    path = make_image(tmp_path / "disk", content=CONTENT)
    image = driver_of(*(f"{sector:o}, -400, 1000, {WRITE:o}, waits" for sector in range(4)))
    with open_disks([path], write=True) as disks:
        machine = machine_for(image, native(), MANAGED["11/40"], Bare(disks=disks))
        machine.run(1000)  # which compiles the handlers
        machine.deposit(0o1000, 0o123456)
        before, earlier = machine.snapshot(), path.read_bytes()
        python_transfers.clear()
        machine.run(100_000)
        assert len(python_transfers) < machine.memory.transfers / 10
        assert path.read_bytes()[:2560] == machine.memory.read_bytes(0o1000, 512) * 4 + CONTENT[2048:2560]
        machine.restore(before)
        assert path.read_bytes() == disks["rk0"].read(0, RK05.size) == earlier


def test_a_write_that_the_file_refuses_is_a_fault(tmp_path):
    path = make_image(tmp_path / "disk", content=CONTENT)
    with open_disks([path], write=True) as disks, open(path, "rb") as read_only:
        image = driver_of(f"0, -400, 1000, {WRITE:o}, polls")
        machine = machine_for(image, native(), MANAGED["11/40"], Bare(disks=disks))
        while machine.run(1).instructions < 1000 or not machine.examine(0o177404) & 0o200:
            pass
        os.dup2(read_only.fileno(), disks["rk0"].file.fileno())
        assert "cannot write to" in machine.run(1000).fault


def test_polling_the_rl11_sees_it_and_its_drive_become_ready_on_time():
    image = assemble("""
    1$:     mov r3, @#174404
            mov #6, @#174400
    2$:     inc r0
            tstb @#174400
            bpl 2$
    3$:     inc r1
            bit #1, @#174400
            beq 3$
            bis #20001, r3
            mov #4, r4
            xor r4, r3
            br 1$""")
    first, second = (
        machine_for(image, engine, MANAGED["11/40"], Bare(disks={"rl0": DiskImage("", RL01, b"")})).run(3000)
        for engine in (native(), "step")
    )
    assert state(first) == state(second)
    assert first.registers[1] > 3 * first.registers[0] > 300
