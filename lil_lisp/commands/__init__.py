"""The `lil` and `lc` commands. Only this package prints or exits."""

import sys
from collections.abc import Sequence

from pdp11.cache import turned_off


def main(argv: Sequence[str] | None = None) -> int:
    return start("dispatch", argv)


def start(module: str, argv: Sequence[str] | None) -> int:
    """Run the `main` of a module of this package. Without `argv`, the process is the command's own."""
    words = list(sys.argv[1:] if argv is None else argv)
    # The imports use the cache too, and come before the options can be parsed.
    with turned_off("--no-cache" in words[: [*words, "--"].index("--")]):
        from lil_lisp.commands.process import run_module

        return run_module(f"{__name__}.{module}", words, owns_process=argv is None)
