"""The words that mean something to LAP."""

from pdp11.instructions import INSTRUCTIONS, SYNONYMS

REGISTERS = {**{f"r{number}": number for number in range(8)}, "sp": 6, "pc": 7}
MNEMONICS = {**INSTRUCTIONS, **{name: INSTRUCTIONS[meaning] for name, meaning in SYNONYMS.items()}}
# Each takes the shortest form that reaches, of which this is the shortest.
JUMPS = {
    **{
        "j" + name[1:]: row for name, row in MNEMONICS.items() if row.picture.endswith("BBB") and name != "br"
    },
    "jbr": INSTRUCTIONS["br"],
    "jsob": INSTRUCTIONS["sob"],
}
# How many of a brick's fields come before its parts.
BRICKS = {"function": 2, "prog": 1, "brick": 1}
PSEUDO_INSTRUCTIONS = {
    *("word", "byte", "ascii", "asciz", "space", "even"),
    *(
        "org",
        "section",
        "equ",
        "entry",
        "common",
        "main-entry",
        "link-name",
        "control-section",
        "short-names",
        "return",
        *BRICKS,
    ),
}
OPERATIONS = {*MNEMONICS, *JUMPS, *PSEUDO_INSTRUCTIONS}
OPERAND_WORDS = {"@", "post+", "pre-", "index", "imm", "abs", "-", "*"}
# Whoever makes labels up does well to avoid these.
RESERVED = {*REGISTERS, *OPERATIONS, *OPERAND_WORDS, "quote", "$"}
