"""File formats. Each is a pure function from a binary or an image to bytes, and most have one back.

A run needs few of them, so `formats.NAME` imports a module when it is first mentioned.
"""

from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from lap.formats import aout as aout
    from lap.formats import archive as archive
    from lap.formats import dec_framing as dec_framing
    from lap.formats import dec_object as dec_object
    from lap.formats import dec_object_writer as dec_object_writer
    from lap.formats import deck as deck
    from lap.formats import deposits as deposits
    from lap.formats import load as load
    from lap.formats import macro11 as macro11
    from lap.formats import memory_images as memory_images
    from lap.formats import rel as rel
    from lap.formats import tape as tape
else:

    def __getattr__(name: str) -> ModuleType:
        try:
            return import_module(f"{__name__}.{name}")
        except ModuleNotFoundError:
            raise AttributeError(f"there is no format called {name!r}") from None
