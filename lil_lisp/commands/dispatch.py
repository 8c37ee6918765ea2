"""Find the command that the first word names, and import only that."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING

from lil_lisp import __version__

if TYPE_CHECKING:
    import argparse

    from lil_lisp.commands.options import Command

# Each command's module, which has it under its name in capitals, and is imported only when it is wanted.
COMMANDS = {
    "run": "run",
    "boot": "boot",
    "build": "build",
    "link": "link",
    "expand": "show",
    "ir": "show",
    "dis": "show",
    "library": "library",
    "repl": "repl",
    "debug": "debug",
    "explore": "explore",
    "lsp": "lsp",
}
_VERSION = f"lil-lisp {__version__}"


def main(words: list[str]) -> int:
    if words[:1] == ["--version"]:
        print(_VERSION)
        raise SystemExit(0)
    if not words or words[0] not in COMMANDS:
        _overview().parse_args(words[:1])
    from lil_lisp.commands.performing import carry_out

    return carry_out(command_named(words[0]), words[1:])


def command_named(name: str) -> Command:
    return getattr(import_module(f"{__package__}.{COMMANDS[name]}"), name.upper())


def _overview() -> argparse.ArgumentParser:
    import argparse

    parser = argparse.ArgumentParser(prog="lil", description="A PDP-11 toolchain that lives inside Hy.")
    parser.add_argument("--version", action="version", version=_VERSION)
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for command in map(command_named, COMMANDS):
        commands.add_parser(command.name, help=command.summary)
    return parser
