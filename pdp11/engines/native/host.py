"""Identifies the host, and whether the native engine supports it."""

import os
import struct
import sys
import sysconfig

from pdp11.named_tuples import NamedTuple

_ARCHITECTURES = {"amd64": "x86_64", "arm64": "aarch64"}  # other systems' names for them


class Host(NamedTuple):
    system: str  # as `sys.platform` has it
    architecture: str  # as LLVM has it
    bits: int = 64  # in this process's pointers: a Raspberry Pi often runs 32-bit programs on a 64-bit kernel

    def __str__(self) -> str:
        return f"{self.system}-{self.architecture}-{self.bits}"

    @property
    def is_supported(self) -> bool:
        return self.architecture in ("x86_64", "aarch64") and self.bits == 64

    @property
    def is_tested(self) -> bool:
        """Whether the native engine's tests have been run on this kind of host."""
        return self.is_supported and self.system == "linux"


def this_host() -> Host:
    machine = sysconfig.get_platform().removeprefix("win-") if sys.platform == "win32" else os.uname().machine
    return Host(sys.platform, _ARCHITECTURES.get(machine, machine), 8 * struct.calcsize("P"))
