"""Write the explorer's page. All that comes from the user is escaped here, and none of it is in a script."""

from base64 import b64encode
from collections import Counter
from collections.abc import Iterator
from hashlib import sha256
from html import escape
from pathlib import Path

from pygments.lexers.special import TextLexer
from pygments.token import Comment, Keyword, Name, Number, Operator, String

from lil_lisp.explore.stages import Passage, Row
from lil_lisp.lexers import lexer_for
from pdp11.meter import Meter
from pdp11.named_tuples import NamedTuple

_FOLDER = Path(__file__).parent
_CLASSES: dict[object, str] = {
    Comment: "comment",
    Keyword.Type: "type",
    Keyword: "keyword",
    String: "string",
    Number: "number",
    Name.Builtin: "builtin",
    Operator.Word: "builtin",
    Name.Function: "definition",
    Name.Label: "definition",
}
_HEAT_LEVELS = 4
_COLOURS = 8  # as many as the style sheet has


class Column(NamedTuple):
    """One pane. Those of a higher `rank` are shown at first only on a wider screen."""

    name: str
    passages: list[Passage]
    rank: int
    level: str = ""  # of optimisation, if two are compared
    meter: Meter | None = None  # which has measured a run of this code

    @property
    def title(self) -> str:
        return f"{self.name} {self.level}".strip()

    @property
    def id(self) -> str:
        return self.name.lower() + self.level

    @property
    def rows(self) -> list[Row]:
        return [row for passage in self.passages for row in passage.rows]


def page(title: str, facts: list[str], columns: list[Column]) -> str:
    """Write the page. The first column is the source, with the figures of the first measured one."""
    style = (_FOLDER / "page.css").read_text("utf-8")
    script = "\n".join((_FOLDER / name).read_text("utf-8") for name in ("panes.js", "page.js"))
    columns = [each for each in columns if each.passages]
    writer = _Writer(columns)
    buttons = [_button(f'aria-controls="{each.id}"', each.title) for each in columns]
    buttons.append(_button('id="colours"', "Colours"))
    if any(each.meter for each in columns):
        buttons.append(_button('id="counts"', "Counts and times"))
    divider = '<div class="divider" role="separator" aria-label="Resize the panes" tabindex="0"></div>\n'
    return f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy"
      content="default-src 'none'; style-src '{_digest(style)}'; script-src '{_digest(script)}'">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{_text(title)}</title>
<style>{style}</style>
</head>
<body>
<header><h1>{_text(title)}</h1>{"".join(f"<p>{_text(each)}</p>" for each in facts)}
<nav>{"".join(buttons)}</nav></header>
<main>
{divider.join(map(writer.column, columns))}</main>
<footer id="status" role="status"></footer>
<script>{script}</script>
</body>
</html>
"""


def _button(attribute: str, label: str) -> str:
    return f'<button {attribute} aria-pressed="true">{label}</button>'


def _digest(text: str) -> str:
    return "sha256-" + b64encode(sha256(text.encode()).digest()).decode()


def _text(text: str) -> str:
    """Escape text for HTML, and replace control characters, which could reorder or hide the rest."""
    return escape("".join(each if each.isprintable() or each == "\t" else "\ufffd" for each in text))


def _highlighted(passage: Passage) -> Iterator[str]:
    """Yield each row's HTML. The passage is lexed whole, since a comment or a string may span rows."""
    text, lexer = "".join(row.text + "\n" for row in passage.rows), lexer_for(passage.suffix)
    line = ""
    for _, kind, piece in (lexer or TextLexer()).get_tokens_unprocessed(text):
        name = next((name for family, name in _CLASSES.items() if family in kind.split()), None)
        for number, part in enumerate(piece.split("\n")):
            if number:
                yield line
                line = ""
            line += f'<span class="{name}">{_text(part)}</span>' if name and part else _text(part)


class _Figures:
    """Each instruction's count and time. A source line has its busiest one's count, and the time of all."""

    def __init__(self, column: Column) -> None:
        self.counts, self.times = Counter[object](), Counter[object]()
        counts, times = (column.meter.counts, column.meter.times) if column.meter else ([], [])
        for row in column.rows if column.meter else ():
            if row.address is not None:
                for key in row.address, *row.locations:
                    self.counts[key] = max(self.counts[key], counts[row.address])
                    self.times[key] += times[row.address]
        self.longest = round(max(self.times.values(), default=0) / 1000)

    def attributes(self, key: object) -> str:
        if not (count := self.counts[key]):
            return ""
        time = round(self.times[key] / 1000)
        heat = _HEAT_LEVELS * time.bit_length() // (self.longest + 1).bit_length()
        return (
            f' data-times="{count}" data-nanoseconds="{self.times[key]}" data-heat="{heat}"'
            f' data-figures="{count}× {time:{len(str(self.longest))}} µs"'
        )


class _Writer:
    """Writes the columns. A source line's key on the page is its place among all of them, from 1."""

    def __init__(self, columns: list[Column]) -> None:
        self.source, *others = columns
        self.keys = {row.locations[0]: number for number, row in enumerate(self.source.rows, 1)}
        self.measured = next((each for each in others if each.meter), self.source)
        with_code = {
            location for each in others for row in each.rows if row.size for location in row.locations
        }
        coloured = (location for location in self.keys if location in with_code)
        self.colours = {location: number % _COLOURS for number, location in enumerate(coloured)}

    def column(self, column: Column) -> str:
        figures, body = _Figures(self.measured if column is self.source else column), []
        for passage in column.passages:
            if len(column.passages) > 1:
                body.append(f"<h3>{_text(passage.title)}</h3>\n")
            body += [
                self.row(*pair, figures) for pair in zip(passage.rows, _highlighted(passage), strict=False)
            ]
        attributes = f'id="{column.id}" data-rank="{column.rank}"'
        attributes += ' class="numbered"' if any(row.margin for row in column.rows) else ""
        attributes += f' data-level="{column.level}"' if any(row.size for row in column.rows) else ""
        return (
            f"<section {attributes}><h2>{column.title}</h2>"
            f'<div class="pane"><div class="rows">\n{"".join(body)}</div></div></section>\n'
        )

    def row(self, row: Row, code: str, figures: _Figures) -> str:
        keys = " ".join(str(self.keys[location]) for location in row.locations if location in self.keys)
        colours = [self.colours[location] for location in row.locations if location in self.colours]
        attributes = f' data-lines="{keys}"' if keys else ""
        attributes += f' data-colour="{colours[0]}"' if colours else ""
        attributes += f' data-margin="{row.margin}"' if row.margin else ""
        attributes += f' data-bytes="{row.size}"' if row.size else ""
        attributes += figures.attributes(row.locations[0] if row.is_source else row.address)
        words = f'<span class="words">{row.words}</span>' if row.words else ""
        return f"<div{attributes}><code>{words}{code}</code></div>\n"
