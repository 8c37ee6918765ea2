"""What one compilation may use up. Each allowance is far above what 64 KB of program needs."""

import re
from dataclasses import dataclass
from itertools import islice

from lap.diagnostics import abandon, spent_so_far
from lap.positions import Position, Source


@dataclass(frozen=True)
class Allowance:
    most: int
    complaint: str

    def spend(self, amount: int, position: Position) -> None:
        spent = spent_so_far()
        spent[self] += amount
        if spent[self] > self.most:
            raise abandon(position, self.complaint.format(f"{self.most:,}"))

    def extend(self, amount: int) -> None:
        spent_so_far()[self] -= amount


TOKENS = Allowance(1_000_000, "the source has more than {} tokens")
INCLUDES = Allowance(2_000, "files are included more than {} times")
INCLUDED_TEXT = Allowance(8 << 20, "the included files come to more than {} characters")
EXPANDED_FORMS = Allowance(500_000, "macros have made more than {} forms, beyond the source's own share")
PARTS = Allowance(300_000, "the program has more than {} parts")
BYTES = Allowance(4 << 20, "the program is too large: it fills more than {} bytes")

DEEPEST_INCLUDE = 50
FORMS_A_TOKEN = 20  # so that the macros of a long source have more room than those of a short one


def count_tokens(text: str, source: Source, pattern: re.Pattern[str]) -> None:
    """A pattern is many times quicker than a reader, so too long a source is refused before it is read."""
    matches = (found for found in pattern.finditer(text) if found.lastgroup != "blank")
    count = sum(1 for _ in islice(matches, TOKENS.most + 1))
    TOKENS.spend(count, Position(source))
    EXPANDED_FORMS.extend(FORMS_A_TOKEN * count)
