"""The compiler for Bell LIL. So far it lays down words of data."""

from lap.diagnostics import Log, error, room_to_recurse
from lap.forms import Form, at, expression
from lap.positions import Position, Source
from lil_lisp.bell.grammar import parse
from lil_lisp.bell.preprocessor import preprocess
from lil_lisp.bell.syntax import Number, Simple
from lil_lisp.bell.tokens import read_tokens
from lil_lisp.options import Options


def compile_program(source: Source, options: Options, log: Log) -> list[Form]:
    parts = []
    with room_to_recurse(source):
        for statement in parse(read_tokens(preprocess(source, log), Position(source), log), log):
            match statement:
                case Simple(position, Number(_, value)):
                    parts.append(at(position, expression("word", value)))
                case _:
                    log.record(error(statement.position, "only numbers can be compiled so far"))
    log.stop_if_failed()
    return parts
