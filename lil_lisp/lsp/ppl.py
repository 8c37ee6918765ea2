"""Analyse PPL, from the cross-reference that its compiler keeps for the listing."""

import re
from collections.abc import Iterator

from lap.asm.sections import assemble_sections
from lap.binary import Binary
from lap.syntax.log import Log
from lil_lisp.lsp.analysis import Analysis, Definition, Kind, keywords
from lil_lisp.lsp.text import Span
from lil_lisp.ppl import tree
from lil_lisp.ppl.context import Context
from lil_lisp.ppl.modules import compile_deck
from lil_lisp.ppl.names import BYTE, Cell, Label, Manifest, Named, Procedure
from pdp11.records import fields, is_record

_KEYWORDS = """.ADDRESS .AHS .ASL .ASLB .ASR .BEGIN .BIC .BIS .BIT .BITB .BYTE .CALL .CARRY .CASE .CC .CLR
    .COM .CS .DATA .DEC .DECKEND .DO .ELSE .EMT .END .EQ .EXTERNAL .FOR .GE .GOTO .GT .HALT .HI .HIS
    .IDENTIFIER .IF .INC .INTEGER .INTERNAL .INTERRUPT .IOT .LE .LHS .LITERAL .LO .LOCATION .LOGICAL .LOS
    .LT .MAIN .MI .NE .NEG .OF .OLDPC .OLDPS .OPTIONS .PL .PROCEDURE .RELATIVE .RESET .RETURN .ROL .ROR
    .SET .STACKED .STEP .STRING .SWAB .SYNONYM .THEN .TRAP .TXT .UNTIL .VC .VS .WAIT .WHILE .WORD"""


class PplAnalysis(Analysis):
    word = re.compile(r"\.?\w+")
    comment = re.compile(r"\s*#:(.*):#")
    language = "text"
    has_forms = False

    def analyse(self) -> None:
        self.builtins = keywords([*_KEYWORDS.split(), *(f"R{number}" for number in range(6))])
        self.modules: list[Context] = []
        compilation = compile_deck(self.source, self.options)
        self.log.extend(compilation.diagnostics)
        self.modules = compilation.modules
        for module in self.modules:
            procedures = {each.heading.position: each for each in _procedures_in(module.module)}
            for named in module.declared:
                definition = self._described(named, procedures.get(named.position))
                if named.is_external:
                    definition.link_name = named.name.lower()
                    definition.is_external = named is not module.program and module.program.kind != ".DATA"
                definition.is_local = named is not module.program
                self.definitions.append(definition)
                self.uses |= {use.position.line_and_column: definition for use in named.uses}
                self.uses[definition.point] = definition

    def assemble(self, log: Log) -> Binary | None:
        parts = [part for module in self.modules for part in module.code.parts]
        return None if log.failed else assemble_sections(parts, self.source, self.options.cpu, log)

    def _described(self, named: Named, procedure: tree.Procedure | None) -> Definition:
        kind: Kind = "variable"
        summary, facts = named.name, ""
        match named:
            case Cell():
                summary = f".{named.type}{' .BYTE' * (named.width == BYTE)} {named.name}"
                facts = f"An array of {named.size} bytes." if named.is_array else ""
            case Manifest():
                kind, value = "constant", named.value
                summary = f".{named.type} {named.name} = {value.label or value.number}"
            case Label():
                kind, summary = "label", f"{named.name}:"
            case Procedure(kind=".DATA"):
                kind, summary = "module", f".DATA {named.name}"
            case Procedure():
                kind, summary = "function", f".PROCEDURE {named.kind} {named.name}"
        text, start = self.files.text_of(self.focus), named.position.line_and_column
        extent = None
        if procedure and procedure.body:
            extent = Span((start[0], 1), text.end_of_line(procedure.end.line))
        documentation = "\n\n".join(filter(None, [self.comments_on(named.position), facts]))
        return Definition(named.name, kind, summary, named.position, documentation, extent)


def _procedures_in(node: object) -> Iterator[tree.Procedure]:
    if isinstance(node, tree.Procedure):
        yield node
    if isinstance(node, list):
        for item in node:
            yield from _procedures_in(item)
    elif is_record(type(node)) and type(node).__module__ == tree.__name__:
        for each in fields(type(node)):
            yield from _procedures_in(getattr(node, each.name))
