"""Real operating systems, from the folder of disk images that LIL_IMAGES names (see docs/booting.md)."""

import os
from pathlib import Path

import pytest

from pdp11 import MODELS, System

pytestmark = [
    pytest.mark.skipif("LIL_IMAGES" not in os.environ, reason="LIL_IMAGES names no folder of disk images"),
    pytest.mark.timeout(600),
]
C_PROGRAM = 'main() { printf("%d squared is %d\\n", 12, 12 * 12); }\n'
FLOATING_C_PROGRAM = 'main() { double x; x = 1; printf("%f\\n", x / 7); }\n'
MACRO_PROGRAM = """\
.MCALL .PRINT,.EXIT
GO: .PRINT #TEXT
.EXIT
TEXT: .BYTE 110,105,114,114,117,0
.END GO
"""
RSX_PROGRAM = """\
.MCALL QIOW$S,EXIT$S
TEXT: .BYTE 110,105,114,114,117,0
GO: QIOW$S #IO.WVB,#5,#1,,,,<#TEXT,#5,#40>
EXIT$S
.END GO
"""


def boot(name, **options):
    path = Path(os.environ["LIL_IMAGES"], name)
    if not path.exists():
        pytest.skip(f"{name} is not in the folder")
    return System(path, engine=os.environ.get("LIL_IMAGES_ENGINE", "auto"), **options)


def converse(system, *turns):
    """Wait for the first text, type the second, and so on."""
    for prompt, reply in zip(turns[::2], [*turns[1::2], ""], strict=False):
        system.expect(prompt, max_steps=100_000_000)
        system.type(reply)


def compile_and_run(system, program, result):
    system.type(f"cat >t.c\n{program}\4")
    converse(system, "# ", "cc t.c\n", "# ", "./a.out\n", result)


@pytest.mark.parametrize("cpu", ["11/40", "11/70"])
def test_unix_v6_compiles_a_c_program(cpu):
    with boot("v6-rk0.rk05", cpu=cpu) as system:
        converse(system, "@", "rkunix\r", "login: ", "root\r", "# ")
        compile_and_run(system, C_PROGRAM, "12 squared is 144")


@pytest.mark.parametrize("monitor", ["SJ", "FB"])
@pytest.mark.parametrize("cpu", [name for name in MODELS if name.startswith("11/")])
def test_rt_11_assembles_and_links(cpu, monitor):
    with boot("rt11v4.rk05", cpu=cpu) as system:
        system.expect("56=0")
        if monitor == "FB":
            converse(system, "\n.", "BOOT RT11FB\r", "RT-11FB")
        system.type(f"COPY TT: T.MAC\n{MACRO_PROGRAM}\32MACRO T\n".replace("\n", "\r"))
        converse(system, "ERRORS DETECTED:  0", "LINK T\rRUN T\r", "HELLO")


@pytest.mark.parametrize("cpu", ["11/23", "11/34", "11/40", "11/45", "11/70", "11/73"])
def test_rt_11_xm_assembles_and_links(cpu):
    with boot("more/rt11v55.rl02", cpu=cpu) as system:
        converse(system, "MSCPCK", "BOOT RT11XM\r", "RT-11XM", "", "MSCPCK")
        system.type(f"COPY TT: T.MAC\n{MACRO_PROGRAM}\32MACRO T\nLINK T\nRUN T\n".replace("\n", "\r"))
        converse(system, "HELLO")


@pytest.mark.parametrize(
    ("cpu", "memory"),
    [("11/23", "1M"), ("11/34", "248K"), ("11/45", "248K"), ("11/70", "3840K"), ("11/73", "2M")],
)
def test_2_9_bsd_goes_multi_user(cpu, memory):
    with boot("bsd29.rl02", cpu=cpu, memory=memory) as system:
        converse(system, ": ", "rl(0,0)rlunix\r", "# ", "\4", "login: ", "root\r", "# ")
        compile_and_run(system, FLOATING_C_PROGRAM, "0.142857")


@pytest.mark.parametrize("cpu", ["11/20", "11/03", "11/34", "11/70", "11/73"])
def test_xxdp_lists_its_directory(cpu):
    with boot("xxdp.rl02", cpu=cpu) as system:
        converse(system, "DATE", "\r", "\n.", "D\r", "HSAAD0.SYS")


def test_unix_v5():
    with boot("js/rk0.dsk", cpu="11/45") as system:
        converse(system, "@", "unix\r", "login: ", "root\r", "# ")
        compile_and_run(system, C_PROGRAM, "12 squared is 144")


@pytest.mark.parametrize("cpu", ["11/20", "11/40"])
def test_mini_unix(cpu):
    with boot("more/mini-unix.rk05", cpu=cpu, memory="56K") as system:
        converse(system, "@", "rkmx\r", "login: ", "root\r", "# ")
        compile_and_run(system, C_PROGRAM, "12 squared is 144")


def test_rt_11_v3b():
    with boot("js/rk4.dsk", cpu="11/40") as system:
        converse(system, "RT-11", "DIR *.SYS\r", "Free blocks")


@pytest.mark.parametrize("name", ["js/rk2.dsk", "js/rl2.dsk"], ids=["V6C", "V7"])
def test_rsts(name):
    with boot(name, cpu="11/70") as system:
        converse(system, "Option: ", "\n", "suboption? ", "\n", "YY? ", "31-OCT-76\r", "M? ", "9:03\r")
        converse(system, "File Name? ", "\n")
        system.run(200_000_000, max_idle=20)
        system.type("I11/70\r")
        converse(system, "Password:", "PDP\r", "Ready", "PRINT 1/8\r", ".125")


def test_rsx_11m_assembles_and_builds_a_task():
    with boot("js/rl1.dsk", cpu="11/70") as system:
        converse(system, "[S]:", "\r", "<EOF>", "INS $MAC\r")
        for keys in "PIP T.MAC=TI:\n", f"{RSX_PROGRAM}\32", "MAC T=T\n", "TKB T=T\n", "RUN T\n":
            system.run(100_000_000, max_idle=15)  # MCR prompts before a task has ended
            system.type(keys.replace("\n", "\r"))
        converse(system, "HELLO")
