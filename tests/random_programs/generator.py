"""Makes well-typed Lisp LIL programs at random, as nested lists. They end, and do nothing undefined."""

from contextlib import contextmanager
from itertools import count
from typing import NamedTuple

from random_programs.evaluator import BITS, RELATIONS, bounds

NUMERIC = [*BITS, "word", "word", "uword"]
LENGTH = 8  # of every array
EDGES = [
    0,
    1,
    2,
    3,
    4,
    7,
    8,
    10,
    15,
    16,
    127,
    128,
    255,
    256,
    1000,
    32767,
    32768,
    65535,
    65536,
    2**31 - 1,
    2**31,
]


class Variable(NamedTuple):
    name: str
    type: object
    is_fixed: bool = False  # a loop's own, which its body leaves alone
    is_index: bool = False  # known to lie within an array


class Function(NamedTuple):
    name: str
    parameters: list
    results: list


def text_of(form):
    return f"({' '.join(map(text_of, form))})" if isinstance(form, list) else str(form)


class Generator:
    def __init__(self, random):
        self.random, self.pick = random, random.choice
        self.numbers = count()
        self.structures, self.functions, self.variables = {}, [], []
        self.exits = []  # the blocks that may be left, each with a way to make its values
        # Each program has its own leanings, so that some are all longs and some all bytes.
        self.numeric = NUMERIC if self.chance(0.2) else random.choices(NUMERIC, k=2)
        self.is_large = self.chance(0.15)

    def chance(self, probability):
        return self.random.random() < probability

    def several(self, make, low, high):
        return [make() for _ in range(self.random.randint(low, high))]

    def fresh(self, stem):
        return f"{stem}{next(self.numbers)}"

    def number_type(self):
        return self.pick(self.numeric)

    @contextmanager
    def seeing(self, *variables):
        outside, self.variables = self.variables, [*self.variables, *variables]
        yield
        self.variables = outside

    # Declarations.

    def program(self):
        forms = self.several(self.structure, 1, 1 + self.is_large)
        types = [
            *dict.fromkeys(self.numeric),
            *(["array", type, LENGTH] for type in dict.fromkeys(self.numeric)),
        ]
        types += [*self.structures, ["array", self.pick(list(self.structures)), LENGTH]]
        forms += [self.global_variable(type) for type in types]
        dump = [form for each in self.variables for form in self.showing(each.name, each.type)]
        forms += self.several(self.function, 1, 5 if self.is_large else 2)
        forms += [["export", each.name] for each in self.functions if self.chance(0.2)]
        calls = [self.call(each) for each in self.functions]
        calls = [
            self.shown(call) if each.results[:1] and each.results[0] in BITS else call
            for call, each in zip(calls, self.functions, strict=True)
        ]
        return [
            *forms,
            ["defun", "dump", [], *dump],
            ["defun", "main", [], *self.statements(1 + self.is_large), *calls, ["dump"]],
        ]

    def structure(self):
        fields = self.several(lambda: [self.fresh("f"), self.number_type()], 1, 4)
        fields += [[self.fresh("f"), ["array", self.number_type(), LENGTH]]] * self.chance(0.2)
        self.structures[name := self.fresh("s")] = fields
        return ["deftype", name, ["structure", ["preserve-order"] * self.chance(0.5), *fields]]

    def global_variable(self, type):
        options = ["volatile"] * self.chance(0.1)
        if type in self.numeric:
            options.append(["init", self.literal(type)])
        elif type[0] == "array" and type[1] in BITS:
            options.append(
                ["init", ["constant", type, *self.several(lambda: self.literal(type[1]), 5, LENGTH)]]
            )
        self.variables.append(Variable(name := self.fresh("g"), type))
        return ["defglobal", [name, type, *options]]

    def showing(self, place, type):
        if type[0] == "array":
            return [
                [
                    "dotimes",
                    [index := self.fresh("i"), LENGTH],
                    *self.showing(["aref", place, index], type[1]),
                ]
            ]
        if type in self.structures:
            return [
                form for name, field in self.structures[type] for form in self.showing([name, place], field)
            ]
        return [self.shown(place)]

    def shown(self, form):
        return ["progn", ["print-octal", form], ["newline"]]

    def any_type(self):
        if self.chance(0.75):
            return self.number_type()
        structure = self.pick(list(self.structures))
        return self.pick([structure, ["pointer", structure], ["pointer", self.number_type()]])

    def function(self):
        name = self.fresh("fn")
        types = self.several(self.any_type, 0, 5)
        parameters = [
            [self.fresh("p"), type, *["mode", "ref"] * (type[0] != "pointer" and self.chance(0.15))]
            for type in types
        ]
        results = (
            self.several(self.number_type, 0, 2) if self.chance(0.9) else [self.pick(list(self.structures))]
        )
        recurs = len(results) == 1 and results[0] in BITS and self.chance(0.25)

        def values():
            made = [self.argument(type, 2) for type in results]
            return [["values", *made]] if len(made) > 1 else made

        with self.seeing(*(Variable(each[0], each[1]) for each in parameters)):
            self.exits = [(name, values)]
            body = [
                self.let(3, lambda: [*self.statements(3), *values()] if not recurs else self.statements(2))
            ]
            if recurs:
                body = self.recursion(name, parameters, results[0], body)
                parameters.insert(0, ["depth", "word"])
            self.exits = []
        self.functions.append(Function(name, parameters, results))
        return ["defun", [name, *results] if results else name, parameters, *body]

    def recursion(self, name, parameters, type, work):
        def again():
            return [name, ["-", "depth", self.pick([1, 1, 2])], *self.arguments(parameters, self.chance(0.5))]

        operands = [again(), self.pick([again(), self.expression(1)])][:: self.pick([1, -1])]
        result = [
            "coerce",
            type,
            self.pick([again(), [self.pick(["+", "+", "-", "*", "logxor"]), *operands]]),
        ]
        before, within = self.pick([(work, []), ([], work), ([], [])])
        return [
            *before,
            ["if", [">", "depth", 0], ["progn", *within, result], self.typed(type, self.chance(0.3))],
        ]

    # Places.

    def places(self, name, type, is_fixed):
        """Each part of a variable, as its type and a function that writes the place out."""
        yield type, name, is_fixed
        if type[0] == "array":
            yield from self.places(lambda: ["aref", name(), self.index()], type[1], False)
        elif type[0] == "pointer":
            yield from self.places(lambda: ["@", name()], type[1], False)
        elif type in self.structures:
            for field, field_type in self.structures[type]:
                yield from self.places(lambda field=field: [field, name()], field_type, False)

    def place(self, wanted=None, to_change=False):
        """A place of a type, or of any numeric type, and that type. Recent variables are the likeliest."""
        found = []
        while not found:
            variable = self.pick(self.variables if self.chance(0.5) else self.variables[-5:])
            found = [
                (write, type)
                for type, write, is_fixed in self.places(
                    lambda name=variable.name: name, variable.type, variable.is_fixed
                )
                if (type == wanted if wanted else type in NUMERIC) and not (to_change and is_fixed)
            ]
        write, type = self.pick(found)
        return write(), type

    def index(self):
        if (indices := [each.name for each in self.variables if each.is_index]) and self.chance(0.8):
            return self.pick([index := self.pick(indices), index, ["-", LENGTH - 1, index]])
        return (
            self.random.randrange(LENGTH)
            if self.chance(0.6)
            else ["logand", self.expression(self.chance(0.2)), LENGTH - 1]
        )

    # Expressions.

    def literal(self, type):
        low, high = bounds(type)
        number = self.pick(EDGES) if self.chance(0.7) else self.random.getrandbits(self.random.randint(1, 32))
        number = -number if self.chance(0.25) else number
        return number if low <= number <= high else number % (high + 1)

    def operand(self, depth):
        """Beside an unsigned long a negative literal has no clear meaning, so such a one is given a type."""
        if self.chance(0.6):
            return self.expression(depth)
        number = self.literal(type := self.pick(["byte", "word", "word", "uword", "long"]))
        return ["coerce", type, number] if number < 0 else number

    def typed(self, type, depth):
        return ["coerce", type, self.expression(depth)]

    def argument(self, type, depth):
        if type[0] == "pointer":
            return ["make-pointer", type, self.place(type[1], to_change=True)[0]]
        if type in self.structures:
            makers = [each for each in self.functions if each.results == [type]]
            return (
                self.call(self.pick(makers), 0)
                if makers and depth and self.chance(0.3)
                else self.place(type)[0]
            )
        return self.literal(type) if self.chance(0.2) else self.expression(depth)

    def arguments(self, parameters, depth):
        return [
            self.random.randint(0, 3)
            if name == "depth"
            else self.place(type, True)[0]
            if mode
            else self.argument(type, depth)
            for name, type, *mode in parameters
        ]

    def call(self, function, depth=1):
        head = ["funcall", ["function", function.name]] if self.chance(0.05) else [function.name]
        return [*head, *self.arguments(function.parameters, depth)]

    def expression(self, depth):
        if depth <= 0 or self.chance(0.15):
            return self.place()[0]
        depth -= 1
        type = self.number_type()
        match self.random.randrange(20):
            case 0 | 1 | 2 | 3 | 4 | 5 | 6:
                operands = [self.expression(depth), self.operand(depth)]
                self.random.shuffle(operands)
                name = self.pick(["+", "+", "-", "-", "*", "logand", "logior", "logxor", "min", "max"])
                return [name, *operands, *self.several(lambda: self.operand(0), 0, self.chance(0.2))]
            case 7 | 8:
                divisor = self.pick(
                    [
                        abs(self.literal("word")) or 1,
                        ["coerce", type, self.literal(type) or 1],
                        ["logior", self.expression(depth), 1],
                    ]
                )
                return [self.pick(["//", "\\"]), self.expression(depth), divisor]
            case 9 | 10 | 11:
                places = (
                    self.pick([1, 8, 16, *range(35)])
                    if self.chance(0.8)
                    else ["logand", self.expression(0), self.pick([3, 15, 63])]
                )
                return [
                    self.pick(["lshl", "lshr", "ashl", "ashr", "rotl", "rotr"]),
                    self.expression(depth),
                    places,
                ]
            case 12:
                return [self.pick(["-", "abs", "lognot"]), self.expression(depth)]
            case 13:
                arms = [self.typed(type, depth), self.pick([self.literal(type), self.typed(type, depth)])]
                self.random.shuffle(arms)
                return ["coerce", type, ["if", self.test(depth), *arms]]
            case 14:
                place, type = self.place(to_change=True)
                return self.pick(
                    [["setf", place, self.typed(type, depth)], ["prog1", place, self.assignment(depth)]]
                )
            case 15 | 16 if numeric := [
                each for each in self.functions if each.results and each.results[0] in BITS
            ]:
                return self.call(self.pick(numeric), depth)
            case 17:
                return self.let(depth, lambda: [self.expression(depth)])
        return self.typed(type, depth)

    def test(self, depth):
        match self.random.randrange(10):
            case 0 | 1 if depth > 0:
                return [self.pick(["and", "or"]), *self.several(lambda: self.test(depth - 1), 2, 3)]
            case 2:
                return ["not", self.test(depth - 1)]
            case 3:
                return [self.pick(["zerop", "plusp", "minusp", "oddp"]), self.expression(depth)]
            case 4:
                return ["bit-test", self.operand(0), self.expression(depth)]
        operands = [self.expression(depth), self.pick([0, self.operand(depth), self.operand(depth)])]
        return [self.pick(list(RELATIONS)), *operands[:: self.pick([1, 1, -1])]]

    # Statements.

    def statements(self, depth):
        return self.several(lambda: self.statement(depth), 1, 4 if depth > 1 and self.is_large else 2)

    def let(self, depth, body):
        variables = self.several(lambda: Variable(self.fresh("v"), self.any_type()), 1, 8 if depth > 2 else 2)
        # A pointer never changes, so that it cannot outlive what it points to.
        bindings = [[[each.name, each.type], self.argument(each.type, min(depth, 1))] for each in variables]
        if self.chance(0.1):
            variables.append(Variable(self.fresh("v"), ["array", self.number_type(), LENGTH]))
            bindings.append([[variables[-1].name, variables[-1].type]])
        with self.seeing(*variables):
            return ["let", bindings, *body()]

    def assignment(self, depth):
        place, type = self.place(to_change=True)
        if self.chance(0.4):
            return [self.pick(["incf", "decf"]), place, self.pick([1, 2, self.operand(depth)])]
        return ["setf", place, self.argument(type, depth)]

    def statement(self, depth):
        names = [each for each in self.variables if each.type in NUMERIC and not each.is_fixed]
        match self.random.randrange(22 if depth > 0 else 11):
            case 5 if names and self.chance(0.5):
                return self.shift_or_subtraction(self.pick(names).name, self.pick(names).name)
            case 20 | 21:
                return self.search(depth - 1)
            case 0:
                return self.shown(self.expression(2))
            case 1:
                structure = self.pick(list(self.structures))
                return ["setf", self.place(structure, True)[0], self.argument(structure, 1)]
            case 2 if len(names) > 1:
                return [
                    "psetq",
                    *(
                        x
                        for each in self.random.sample(names, 2)
                        for x in (each.name, self.argument(each.type, 1))
                    ),
                ]
            case 3 if self.functions:
                function = self.pick(self.functions)
                if len(function.results) == 2 <= len(names):
                    return [
                        "multiple-value",
                        [each.name for each in self.random.sample(names, 2)],
                        self.call(function),
                    ]
                return self.call(function)
            case 4 if self.exits and self.chance(0.5):
                name, values = self.pick(self.exits)
                return ["when", self.test(1), ["return-from", name, *values()]]
            case 11 | 12:
                return ["when", self.test(2), *self.statements(depth - 1)]
            case 13:
                return [
                    "progn",
                    [
                        "if",
                        self.test(2),
                        ["progn", *self.statements(depth - 1), ["values"]],
                        *self.statements(depth - 1),
                        ["values"],
                    ],
                ]
            case 14:
                keys = self.random.sample(range(-1, 9), 7)
                clauses = [
                    [keys[n : n + 1 + (n == 5)], self.statement(0), ["values"]]
                    for n in range(self.random.randint(2, 6))
                ]
                clauses += [["otherwise", self.statement(0), ["values"]]] * self.chance(0.5)
                return [
                    "selectq",
                    ["coerce", self.pick(["byte", "word", "long"]), ["\\", self.expression(1), 9]],
                    *clauses,
                ]
            case 15:
                return self.let(depth - 1, lambda: self.statements(depth - 1))
            case 16 | 17 | 18 | 19:
                self.exits.append((name := self.fresh("b"), list))
                made = ["block", name, self.loop(depth - 1), ["values"]]
                self.exits.pop()
                return made
        return self.assignment(2)

    def shift_or_subtraction(self, x, y):
        """A test that the change to `x` could make on its way."""
        test, change = self.pick(
            [
                (["minusp", x], ["lshl", x, 1]),
                (["oddp", x], [self.pick(["lshr", "ashr"]), x, 1]),
                ([self.pick(list(RELATIONS)), x, y], ["-", x, y]),
            ]
        )
        return [
            "if",
            test,
            ["progn", ["setf", x, ["logxor", change, self.operand(0)]], ["values"]],
            ["setf", x, change],
            ["values"],
        ]

    def search(self, depth):
        """A loop with several counters and two ways out, whose counters are wanted afterwards."""
        index, tally, upward = self.fresh("i"), self.fresh("t"), self.chance(0.6)
        with self.seeing(Variable(index, "word", True, True)):
            within = (
                ["<", index, self.random.randint(0, LENGTH)]
                if upward
                else [">=", index, self.random.randint(0, 3)]
            )
            heading = ["while", ["and", within, self.test(1)] if self.chance(0.7) else within]
            body = self.statements(depth) * self.chance(0.6)
        steps = [
            ["incf" if upward else "decf", index, self.pick([1, 1, 1, 2])],
            ["incf", tally, self.pick([1, -1, 2, 77])],
        ]
        first = self.pick([0 if upward else LENGTH - 1, ["logand", self.expression(0), LENGTH - 1]])
        bindings = [
            [[index, "word"], first],
            [[tally, self.pick(["word", "uword", "long"])], self.argument("word", 0)],
        ]
        return [
            "let",
            bindings,
            [*heading, *body, *steps],
            *(self.shown(x) for x in (index, tally) if self.chance(0.7)),
        ]

    def loop(self, depth):
        name, type = self.fresh("i"), self.number_type()
        times = self.pick(
            [self.random.randint(0, LENGTH), ["coerce", "word", ["logand", self.expression(1), 7]]]
        )

        def body(*variables):
            with self.seeing(*variables):
                return self.statements(depth)

        match self.random.randrange(6):
            case 0:
                return ["dotimes", [name, times], *body(Variable(name, "word", True, True))]
            case 1:
                return ["loop", "repeat", times, "do", *body()]
            case 2:
                counting = [*body(Variable(name, type, True)), ["decf", name, 1]]
                return [
                    "let",
                    [[[name, type], times]],
                    ["while", [self.pick([">", "/="]), name, 0], *counting],
                ]
            case 3:
                array = self.pick([each for each in self.variables if each.type[0] == "array"])
                pointer, step = ["pointer", array.type[1]], self.pick([1, 1, -1])
                start = ["make-pointer", pointer, ["aref", array.name, 0 if step > 0 else LENGTH]]
                if step < 0:
                    start = ["pointer+", ["make-pointer", pointer, ["aref", array.name, LENGTH - 1]], 1]
                walk = [*body(Variable(name, pointer)), ["setf", name, ["pointer+", name, step]]]
                return [
                    "let",
                    [[[name, pointer], start]],
                    ["loop", "repeat", times, "do", *(walk if step > 0 else [walk[-1], *walk[:-1]])],
                ]
        low, high = bounds(type)
        base = self.pick([0, 0, 0, low, high - LENGTH + 1])
        ends = [base + self.random.randint(0, 2), base + self.random.randint(3, LENGTH - 1)]
        if base == 0 and self.chance(0.5):
            ends[self.random.randrange(2)] = ["coerce", type, ["logand", self.expression(0), 7]]
        elif self.chance(0.3):  # a limit that the compiler cannot know
            ends[1] = [
                "coerce",
                type,
                ["+", ["coerce", type, base], ["coerce", "word", ["logand", self.expression(0), 7]]],
            ]
        step = ["+", ["coerce", "word", ["logand", self.expression(0), 3]], 1]
        direction = self.pick(["to", "below", "below", "downto", "above"])
        first, limit = ends if direction in ("to", "below") else ends[::-1]
        heading = [
            "for",
            [name, type],
            "from",
            first,
            direction,
            limit,
            "by",
            self.pick([1, 1, 1, 2, 3, step]),
        ]
        return ["loop", *heading, "do", *body(Variable(name, type, True, base == 0))]
