"""DEC's own diagnostics, from the folder that LIL_MAINDEC names (see docs/diagnostics.md)."""

import io
import os
import re
import struct
from pathlib import Path

import pytest

from machine.harness import MANAGED, machine_for
from pdp11 import PDP_11_20, PDP_11_40, Bare, Image
from pdp11.devices.clock import LineClock
from pdp11.devices.console import PRINT_TIME, Keyboard, Printer
from pdp11.models import PDP_11_03

pytestmark = pytest.mark.skipif(
    "LIL_MAINDEC" not in os.environ, reason="LIL_MAINDEC names no folder of tapes"
)
ENGINE = os.environ.get("LIL_MAINDEC_ENGINE", "auto")
DIAGNOSTICS = [
    *((f"ZKA{letter}A0.BIN", PDP_11_20, 0o200) for letter in "ABCDEFGHIJKLM"),
    ("maindec-11-d0nc.pb.bin", PDP_11_20, 0o214),
    *(
        (f"CKB{name}0.BIC", PDP_11_40, 0o200)
        for name in ["AB", "BB", "CC", "DC", "EC", "IB", "JA", "KA", "LA"]
    ),
    ("BKDMD0.BIC", PDP_11_40, 0o200),
    ("ZKEBB0.BIC", PDP_11_20, 0o200),
    ("ZKECA0.BIN", PDP_11_20, 0o200),
]


# Each prints when it ends a pass. Most come from an XXDP disk.
FAMILY_DIAGNOSTICS = [
    (name, model)
    for model, names in [
        (PDP_11_20, "ZKEDA0"),
        (PDP_11_03, "VKAAC0 VKADC1 VKAHA1 VKALA1"),
        (MANAGED["11/23"], "JKDAD1 JKDBD0 JKDCB0 JKDDB0"),
        (MANAGED["11/34"], "FKAAC0 FKABD1 FKACA0 FKTHB0 FFPAA1 FFPBA0 FFPCB0"),
        (MANAGED["11/40"], "BKTAD1 BKTBB0 BKTCB0 BKTDC0 BKTFD0 CKBFD0"),
        (MANAGED["11/45"], "CKBFD0 CKBGB0 CKBHB0 CKBME0 CKBNC0 CKBOA0"),
        (MANAGED["11/45"], "CFPAB0 CFPCB0 CFPEB0 CFPFB0 CFPGC0 CFPIB0 CFPJB0 CFPLB0 CFPRC0 CFPSD0"),
        (MANAGED["11/70"], "EKBAD0 EKBEE1"),
        (MANAGED["11/73"], "ZKDJB2 ZKDKB0 ZKDLB0"),
    ]
    for name in names.split()
]
PATCHES = {
    "CKBFD0": {0o2260: 1},  # the repetitions in a pass
    "CKBME0": {0o15764: 2},  # the same
    "CKBOA0": {0o13626: 2},  # the same
    "EKBAD0": {0o10620: 2},  # the same
    "ZKEDA0": {0o7166: 1},  # the same
    "CFPRC0": {0o1036: 0o240},  # find the size of memory, which a loader would leave in R1
    "JKDDB0": {0o32420: 0o137, 0o32422: 0o32702},  # jump over the test that interrupts a MULF
}
NO_REPETITION, NO_CLOCK_TESTS = 0o4000, 0o2000  # switches, of which the second is ZKDJB2's
END_OF_PASS = rb"\a|END (OF|PASS)|DONE|EAE OK|PASS=0+1 ERROR=0+ "
COMPLAINT = rb"PC ?=|ERRORPC|ERROR PC|ERRPC|ERROR#|PC AT|PC OF|\n\0*[0-7]{6} "


class Teletype(Printer):
    """A printer with the hardware's delays, which some diagnostics time an interrupt by."""

    def _enable(self, enabled):
        if not enabled:
            self.bus.requests.discard(self)
        elif self._done and not self._enabled:
            self.bus.wake_after(1, self)
        self._enabled = enabled

    def _print(self, character):
        super()._print(character)
        self._done = 0
        self.bus.wake_after(PRINT_TIME, self)

    def wake(self):
        self._done = 0o200
        if self._enabled:
            self.bus.request(self)


class WithTeletype(Bare):
    def attach_clock_and_console(self, processor):
        for device in LineClock(), Keyboard(self.stdin), Teletype(self.stdout, eight_bit=False):
            processor.bus.attach(device)


def blocks(tape):
    while True:
        tape = tape[tape.index(b"\1\0") :]
        _, count, address = struct.unpack_from("<3H", tape)
        if count == 6:
            return
        yield address, tape[6:count]
        tape = tape[count + 1 :]


@pytest.mark.parametrize(("name", "model", "start"), DIAGNOSTICS, ids=[name for name, *_ in DIAGNOSTICS])
def test_it_rings_the_bell_and_goes_round_again(name, model, start):
    tape = Path(os.environ["LIL_MAINDEC"], name)
    if name.startswith("ZKE") and not tape.exists():
        pytest.skip("this one comes from an XXDP disk, and is not in the folder")
    image = Image(tuple(blocks(tape.read_bytes())), start)
    console = io.BytesIO()
    switches = 0o14000 if name.startswith("ZKE") else 0  # neither trace nor repeat each test
    machine = machine_for(image, ENGINE, model, Bare(stdout=console, switches=switches))
    while b"\a" not in console.getvalue():
        assert machine.run(500_000).stop == "limit"
        assert machine.instructions < 150_000_000
    assert machine.run(100_000).stop == "limit"
    # The tests of the EIS and the KE11-A report a failure, and carry on.
    assert not re.search(rb"PC|ERROR|\n[0-7]{6} [0-7]{6}", console.getvalue())


def loaded(name, model, target):
    tapes = [*Path(os.environ["LIL_MAINDEC"]).glob(f"{name}.BI[CN]")]
    if not tapes:
        pytest.skip("this one comes from an XXDP disk, and is not in the folder")
    machine = machine_for(Image(tuple(blocks(tapes[0].read_bytes())), 0o200), ENGINE, model, target)
    machine.registers[6] = 0o157476  # as the absolute loader leaves it
    for address, word in PATCHES.get(name, {}).items():
        machine.deposit(address, word)
    return machine


@pytest.mark.parametrize(("name", "model"), FAMILY_DIAGNOSTICS, ids=lambda it: getattr(it, "name", it))
def test_it_ends_a_pass_without_complaint(name, model):
    console = io.BytesIO()
    target = Bare if name == "CKBME0" else WithTeletype  # it wants an interrupt as soon as one is enabled
    switches = NO_REPETITION | NO_CLOCK_TESTS * (name == "ZKDJB2")
    machine = loaded(name, model, target(stdout=console, switches=switches))
    while not re.search(END_OF_PASS, console.getvalue()):
        assert machine.run(20_000).stop == "limit"
        assert machine.instructions < 20_000_000
        assert not re.search(COMPLAINT, console.getvalue())


@pytest.mark.parametrize(
    ("name", "cpu", "passes"), [("BKTGD1", "11/40", 0o15020), ("FKTGC0", "11/34", 0o14706)]
)
def test_an_exerciser_ends_two_passes(name, cpu, passes):
    """It runs in every bank of memory, with the clock and the printer interrupting, and then again traced."""
    console = io.BytesIO()
    machine = loaded(name, MANAGED[cpu].with_memory(64 << 10), Bare(stdout=console, switches=NO_REPETITION))
    if name == "BKTGD1":  # it halts for the switches that choose the devices
        assert machine.run(10_000).stop == "halt"
    while machine.memory.read(passes) < 2:
        assert machine.run(20_000).stop == "limit"
        assert machine.instructions < 20_000_000
        assert not re.search(COMPLAINT, console.getvalue())
