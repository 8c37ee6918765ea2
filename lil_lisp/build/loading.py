"""Make a program of an image that is linked already, which needs neither Hy, the assembler nor the linker."""

from lap.syntax.diagnostics import error
from lap.syntax.positions import whole_file
from lil_lisp.build.inputs import Loadable, LoadedInput
from lil_lisp.build.program import Program
from lil_lisp.build.settings import Settings
from pdp11.records import replace


def linked_already(found: list[LoadedInput], settings: Settings) -> Program | None:
    """Return the program if it is among the inputs, of which it must be the only one."""
    for each in found:
        if isinstance(each, Loadable):
            if len(found) > 1:
                raise error(whole_file(each.name), "this is linked already, so nothing can be linked with it")
            return _from_image(each, settings)
    return None


def _from_image(image: Loadable, settings: Settings) -> Program:
    try:
        settings = replace(settings, target=settings.target or image.target, cpu=settings.cpu or image.cpu)
    except ValueError:
        message = f"this is linked already, for Unix, so it cannot become `{settings.format}`"
        raise error(whole_file(image.name), message, "build it again for `bare`") from None
    return Program(image.name, image.linked, settings.target or "", settings.model, image.warnings)
