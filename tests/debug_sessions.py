"""Sessions of the debugger, for tests to drive."""

from io import BytesIO

from lap.syntax.log import Log
from lil_lisp.build.running import RunOptions, Streams
from lil_lisp.build.settings import Settings
from lil_lisp.debug.building import build_with_scopes
from lil_lisp.debug.commands import Debugger
from lil_lisp.debug.errors import CommandError
from lil_lisp.debug.interpreter import execute
from lil_lisp.debug.session import Session


class Debugging:
    """Call it with commands, and it gives the last one's answer. `output` is the program's."""

    def __init__(self, *paths, input=b"", root=".", memory=None, disks=(), **settings):
        self.program = build_with_scopes(paths, Settings(**{"optimize": 0, **settings}), Log())
        self.output = BytesIO()
        self.session = Session(
            self.program,
            lambda: Streams(BytesIO(input), self.output, self.output),
            RunOptions(root=root, memory=memory, disks=disks),
        )
        self.debugger = Debugger(self.session)

    def __call__(self, *commands):
        for command in commands[:-1]:
            list(execute(self.debugger, command))
        try:
            return "\n".join(execute(self.debugger, commands[-1]))
        except CommandError as problem:
            return f"error: {problem}"

    def value(self, expression):
        return self(f"print {expression}").split(" = ", 1 + expression.count(" = "))[-1]

    @property
    def line(self):
        return self.session.source_map.locations[self.session.view().frame.pc].line
