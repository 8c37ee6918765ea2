"""The entry point of `lc`."""

from collections.abc import Sequence

from lil_lisp.commands import start


def main(argv: Sequence[str] | None = None) -> int:
    return start("bell_command", argv)
