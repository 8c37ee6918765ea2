"""The Command String Interpreter's syntax: `OUT.OBJ,OUT.LST=IN1,DK:IN2.MAC/L:TTM`."""

import re
from collections.abc import Sequence

from pdp11 import radix50
from pdp11.records import field, record
from pdp11.systems.rt11.job import RequestError

OUTPUTS, INPUTS = 3, 6
ILLEGAL_COMMAND, ILLEGAL_DEVICE, DEVICE_FULL, FILE_NOT_FOUND = 0, 1, 3, 4
MESSAGES = {
    ILLEGAL_COMMAND: "Illegal command",
    ILLEGAL_DEVICE: "Illegal device",
    DEVICE_FULL: "Device full",
    FILE_NOT_FOUND: "File not found",
}

_FILE = re.compile(r"(?:([A-Z0-9]+):)?([A-Z0-9$*%]*)(?:\.([A-Z0-9$*%]*))?(?:\[(-?\d{1,5})\.?\])?")
_OPTION = re.compile(r"(.)((?::[^:]+)*)")
_HAS_VALUE = 0o100000


@record
class Command:
    # By channel: the device, two words of name, the type and the size.
    files: dict[int, list[int]] = field(default_factory=dict)
    options: list[int] = field(default_factory=list)  # the words to push
    option_count: int = 0


def parse(line: bytes, default_types: Sequence[int]) -> Command:
    """Parse a command. The default types are the inputs', and then each output's."""
    outputs, _, inputs = (
        line.decode("ascii", "replace").upper().replace(" ", "").replace("<", "=").rpartition("=")
    )
    command = Command()
    for first, count, side in (0, OUTPUTS, outputs), (OUTPUTS, INPUTS, inputs):
        if len(items := side.split(",")) > count:
            raise RequestError(ILLEGAL_COMMAND)
        device = "DK"  # each one that is named holds for the files after it
        for channel, item in enumerate(items, first):
            name, *options = item.split("/")
            if not (found := _FILE.fullmatch(name)):
                raise RequestError(ILLEGAL_COMMAND)
            device, stem, suffix, size = found[1] or device, *found.groups()[1:]
            if name:
                default = default_types[0 if first else channel + 1] if stem else 0
                kind = default if suffix is None else _packed(suffix, 1)[0]
                command.files[channel] = [
                    *_packed(device, 1),
                    *_packed(stem, 2),
                    kind,
                    int(size or 0) & 0o177777,
                ]
            for option in options:
                _add_option(command, channel, option)
    return command


def _packed(text: str, words: int) -> list[int]:
    return radix50.encode(text.replace("*", "%").ljust(3 * words))[:words]


def _add_option(command: Command, channel: int, option: str) -> None:
    if not (found := _OPTION.fullmatch(option)) or not option.isascii():
        raise RequestError(ILLEGAL_COMMAND)
    word, values = channel << 8 | ord(found[1]), found[2].split(":")[1:]
    command.options += [each for value in values for each in (_value(value), word | _HAS_VALUE)] or [word]
    command.option_count += len(values) or 1


def _value(text: str) -> int:
    """Read an option's value: octal, decimal with a point, or a name in Radix-50."""
    if re.fullmatch(r"-?([0-7]+|\d+\.)", text):
        return int(text.rstrip("."), 10 if text.endswith(".") else 8)
    if not re.fullmatch(r"[A-Z][A-Z0-9]*", text):
        raise RequestError(ILLEGAL_COMMAND)
    return _packed(text, 1)[0]
