"""Read a linked program as code: which words are instructions, and where routines, tables and vectors lie."""

from collections.abc import Callable, Iterator
from functools import cached_property

from lap.binary import Symbol
from lap.disassembly import argument_words, labels_of
from lap.linked import Linked
from lap.syntax.positions import Source
from pdp11.records import record
from pdp11.words import ADDRESS_SPACE

_TRAPS = range(0o104400, 0o105000)
_UNIX_FORK = 0o104402


@record(frozen=True)
class Code:
    """A program, with what the analysis must be told about its target and its languages."""

    linked: Linked
    is_unix: bool
    labels_only_functions: Callable[[Source], bool]  # so that a BR to one of its labels is a tail call
    has_numeric_instructions: Callable[[Source], bool]  # so that what it writes as data may be executed

    @cached_property
    def _labels(self) -> dict[int, list[Symbol]]:
        return labels_of(self.linked)

    def symbol_at(self, address: int) -> Symbol | None:
        """Find a label that may name a routine. One with a slash marks a block inside a function."""
        return next((each for each in self._labels.get(address, ()) if "/" not in each.name), None)

    def is_function(self, address: int) -> bool:
        symbol = self.symbol_at(address)
        return symbol is not None and (symbol.exported or self.labels_only_functions(symbol.position.source))

    def is_instruction(self, address: int) -> bool:
        """Tell whether a word was written as part of an instruction. With no line table, all text was."""
        line = self.linked.line_at(address)
        is_in_code = line.is_code if line else self._is_in_text(address)
        return is_in_code and not address % 2

    def may_be_executed(self, address: int) -> bool:
        line = self.linked.line_at(address)
        if line and self.has_numeric_instructions(line.position.source) and self._is_in_text(address):
            return not address % 2
        return self.is_instruction(address)

    def may_be_called(self, address: int) -> bool:
        """Tell whether an address may be a routine's. A trap among the data is an indirect system call."""
        is_system_call = self.linked.word(address) in _TRAPS and not self._is_in_text(address)
        return self.may_be_executed(address) and not is_system_call

    def _is_in_text(self, address: int) -> bool:
        return address in self.linked.sections.get("text", ())

    def vectors(self) -> Iterator[tuple[int, int]]:
        """Yield each trap or interrupt vector that the image loads, with the address of its handler."""
        for piece in self.linked.pieces:
            for vector in range(4, 0o1000, 4) if piece.section == "absolute" else ():
                is_loaded = vector in piece.addresses and not self.is_instruction(vector)
                if is_loaded and (handler := self.linked.word(vector)) and self.may_be_executed(handler):
                    yield vector, handler

    def cases(self, table: int) -> Iterator[int]:
        """Yield the addresses of code in a jump table, which ends at the next label."""
        for address in range(table, ADDRESS_SPACE, 2):
            case = self.linked.word(address)
            is_address = address in self.linked.relocated and self.may_be_executed(case)
            if not is_address or (address != table and address in self._labels):
                return
            yield case

    def after_trap(self, address: int) -> list[int]:
        """List where the trap at `address` may return to, which is past any words of arguments."""
        word, after = self.linked.word(address), address + 2
        if self.is_unix and word == _UNIX_FORK:  # the parent skips a word
            return [after, after + 2]
        line = self.linked.line_at(after)
        if not line or self.has_numeric_instructions(line.position.source):
            return [after + 2 * argument_words(word, "unix" if self.is_unix else "")]
        while (line := self.linked.line_at(after)) and not line.is_code:
            after = line.address + line.size
        return [after]
