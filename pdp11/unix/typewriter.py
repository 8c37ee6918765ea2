"""The host's terminal as `stty` and `gtty` see it."""

import struct

ECHO, NEWLINES, RAW = 0o10, 0o20, 0o40
_SETTING = struct.Struct("<4BH")  # two speeds, the erase and kill characters, and the modes
_9600_BAUD = 13


class Typewriter:
    """Echo and raw mode are passed on to the host. The rest is only remembered."""

    def __init__(self, descriptor: int) -> None:
        import termios  # which not every host has

        self._descriptor = descriptor
        self._original = termios.tcgetattr(descriptor)
        self.setting = _SETTING.pack(_9600_BAUD, _9600_BAUD, ord("\b"), ord("U") & 0o37, ECHO | NEWLINES)

    def set(self, setting: bytes) -> None:
        import termios

        self.setting, modes = setting, _SETTING.unpack(setting)[-1]
        *flags, local, input_speed, output_speed, keys = self._original
        if not modes & ECHO:
            local &= ~termios.ECHO
        if modes & RAW:
            local, keys = local & ~termios.ICANON, list(keys)
            keys[termios.VMIN], keys[termios.VTIME] = 1, 0
        termios.tcsetattr(self._descriptor, termios.TCSANOW, [*flags, local, input_speed, output_speed, keys])

    def restore(self) -> None:
        import termios

        termios.tcsetattr(self._descriptor, termios.TCSANOW, self._original)
