"""Run a command in a process of its own, without the work that such a short life does not need."""

import gc
import os
import sys
from contextlib import suppress
from importlib import import_module

_GC_THRESHOLD = 200_000  # objects. What the imports make lives on, so it is not worth searching


def run_module(name: str, words: list[str], owns_process: bool) -> int:
    """Import a module and call its `main`. A caller's process is left as it is."""
    if not owns_process:
        return import_module(name).main(words)
    gc.set_threshold(_GC_THRESHOLD)
    status = import_module(name).main(words)
    _prepare_to_exit(status)
    return status


def _prepare_to_exit(status: int) -> None:
    """Spare Python its last collections, which would be a tenth of a small build, and any wait for LLVM."""
    gc.freeze()
    background = sys.modules.get("pdp11.engines.native.background")
    if background and background.is_compiling() and not sys.flags.inspect:
        for stream in sys.stdout, sys.stderr:
            with suppress(OSError):
                stream.flush()
        os._exit(status)
