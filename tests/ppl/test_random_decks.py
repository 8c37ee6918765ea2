"""Random nests of statements, each made together with a Python function that does what it should."""

import operator
import random
from contextlib import suppress
from itertools import count

import pytest

from ppl_programs import run, signed

RELATIONS = {"=": operator.eq, "~=": operator.ne, "<": operator.lt, "~<": operator.ge, ">": operator.gt}
DYADIC = {"+": operator.add, "-": operator.sub, "*": operator.mul}
MONADIC = {
    ".NEG": operator.neg,
    ".ASL(2)": lambda x: x * 4,
    ".ASR": lambda x: x >> 1,
    ".AHS(3)": lambda x: x >> 3,
}
RESULTS = ["R2", "R3", "R4", "R5"]


class Leave(Exception):
    """A .GOTO to the label that is its argument."""


class Maker:
    """Each method gives some text, and its meaning as a function of the cells' values."""

    def __init__(self, seed):
        self.chance, self.numbers = random.Random(seed), count()

    def value(self, cells):
        if self.chance.random() < 0.3:
            number = self.chance.choice([0, 1, 2, 3, 700])
            return str(number), lambda _: number
        cell = self.chance.choice(cells)
        return cell, lambda state: state[cell]

    def assignment(self, cells):
        target, (text, first), steps = self.chance.choice(cells), self.value(cells), []
        for sign in self.chance.choices([*DYADIC, *DYADIC, *MONADIC], k=self.chance.randrange(4)):
            written, operand = self.value(cells) if sign in DYADIC else ("", None)
            text += f" {sign}{written}"
            steps.append((DYADIC.get(sign) or MONADIC[sign], operand))

        def perform(state):
            state[target] = first(state)
            for apply, operand in steps:
                state[target] = signed(apply(state[target], *([operand(state)] if operand else [])) % 65536)

        return f"{target}={text};", perform

    def test(self, cells, depth=2):
        if depth and self.chance.random() < 0.5:
            (left, one), (right, other) = self.test(cells, depth - 1), self.test(cells, depth - 1)
            if self.chance.random() < 0.5:
                return f"({left} | ~{right})", lambda state: one(state) or not other(state)
            return f"({left} & {right})", lambda state: one(state) and other(state)
        cell, sign, (text, value) = (
            self.chance.choice(cells),
            self.chance.choice([*RELATIONS]),
            self.value(cells),
        )
        return f"{cell}{sign}{text}", lambda state: RELATIONS[sign](state[cell], value(state))

    def statement(self, cells, labels, depth):
        kind = self.chance.choice([self.conditional, self.case, self.loop, self.block, self.block, None])
        if depth and kind:
            return kind(cells, labels, depth - 1)
        if not labels or self.chance.random() < 0.9:
            return self.assignment(cells)
        label = self.chance.choice(labels)

        def leave(_):
            raise Leave(label)

        return f".GOTO {label};", leave

    def several(self, *where):
        texts, actions = zip(*(self.statement(*where) for _ in range(3)), strict=True)
        return "\n".join(texts), actions

    def conditional(self, cells, *rest):
        (test, holds), (one, then), (other, otherwise) = (
            self.test(cells),
            *(self.statement(cells, *rest) for _ in "12"),
        )
        return f".IF {test} .THEN {one} .ELSE {other}", lambda state: (then if holds(state) else otherwise)(
            state
        )

    def case(self, cells, *rest):
        (selector, value), (text, actions) = self.value(cells), self.several(cells, *rest)

        def perform(state):
            if 0 <= value(state) < len(actions):
                actions[value(state)](state)

        return f".CASE {selector}+1 .OF {text} .END;", perform

    def loop(self, cells, *rest):
        name, target = f"I{next(self.numbers)}", self.chance.choice(RESULTS)
        spans = [
            (self.chance.randrange(3), self.chance.randrange(3)) for _ in range(self.chance.randint(1, 3))
        ]
        text, action = self.statement(cells, *rest)

        def perform(state):
            for low, high in spans:
                for number in range(low, high + 1):
                    action(state)
                    state[target] = signed((state[target] + number) % 65536)

        lists = ", ".join(f"{name}={low} .UNTIL {high}" for low, high in spans)
        return f".BEGIN .WORD {name}; .FOR {lists} .DO {text} {target}={target}+{name}; .END; .END;", perform

    def block(self, cells, labels, depth):
        """It has cells of its own, and a procedure that uses both those and the outer ones."""
        n = next(self.numbers)
        own = [f"A{n}", f"T{n}(2)"]
        inner, called = self.statement(cells + own, [], depth)
        text, actions = self.several(cells + own, [*labels, f"L{n}"], depth)

        def perform(state):
            state |= dict.fromkeys(own, 5)
            called(state)
            try:
                for action in actions:
                    action(state)
            except Leave as jump:
                if jump.args != (f"L{n}",):
                    raise

        allocation = self.chance.choice([".STACKED", ".STACKED", ".RELATIVE"])
        heading = f"{allocation} A{n}, T{n}(6); .PROCEDURE P{n}{self.chance.choice(['', '(R1)'])}; {inner} .END P{n};"
        return f".BEGIN {heading}\nA{n},T{n}(2)=5; .CALL P{n};\n{text} L{n}:; .END;", perform


@pytest.mark.parametrize("seed", range(40))
def test_a_random_deck_does_what_its_twin_does(seed):
    text, actions = Maker(seed).several(RESULTS, ["DONE"], 3)
    state = dict.fromkeys(RESULTS, 1)
    with suppress(Leave):
        for action in actions:
            action(state)
    result = run(f".OPTIONS(HSAU); .PROCEDURE .MAIN M; R2,R3,R4,R5=1;\n{text}\nDONE:; .END M; .DECKEND")
    assert list(map(signed, result.registers[2:6])) == [state[register] for register in RESULTS], text
