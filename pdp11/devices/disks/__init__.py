"""Disks: their image files, and the RK11 and RL11 controllers."""

from collections.abc import Mapping

from pdp11.devices.disks.controller import Controller
from pdp11.devices.disks.images import DiskImage
from pdp11.models import Feature, Model


def controllers_for(disks: Mapping[str, DiskImage], model: Model) -> dict[str, Controller]:
    """Make a controller for each kind of unit that has a disk. The keys are `rk` and `rl`."""
    if not disks:
        return {}
    from pdp11.devices.disks.rk11 import Rk11
    from pdp11.devices.disks.rl11 import Rl11

    def drives(kind: str) -> dict[int, DiskImage]:
        return {int(unit[2:]): image for unit, image in disks.items() if unit.startswith(kind)}

    made = {"rk": Rk11(drives("rk")), "rl": Rl11(drives("rl"), has_22_bits=model.has(Feature.QBUS))}
    return {kind: controller for kind, controller in made.items() if controller.images}
