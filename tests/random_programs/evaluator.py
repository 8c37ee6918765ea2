"""Runs a Lisp LIL program, given as nested lists, by the language's rules. It shares nothing with the compiler."""

import operator
from collections import ChainMap
from copy import deepcopy
from functools import reduce
from itertools import pairwise
from typing import NamedTuple

BITS = {"byte": 8, "ubyte": 8, "word": 16, "uword": 16, "long": 32, "ulong": 32}
RELATIONS = {
    "=": operator.eq,
    "/=": operator.ne,
    "<": operator.lt,
    ">": operator.gt,
    "<=": operator.le,
    ">=": operator.ge,
}
LOGICAL = {"logand": operator.and_, "logior": operator.or_, "logxor": operator.xor}


def quotient(a, b):
    return abs(a) // abs(b) * (1 if (a < 0) == (b < 0) else -1)


ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul, "//": quotient, "min": min, "max": max}
ARITHMETIC |= {"\\": lambda a, b: a - b * quotient(a, b), **LOGICAL}


def bounds(type):
    low = 0 if type[0] == "u" else -(1 << BITS[type] - 1)
    return low, low + (1 << BITS[type]) - 1


class Number(NamedTuple):
    type: str | None  # None for a literal
    value: int


def wrapped(type, value):
    low, _ = bounds(type)
    return Number(type, (value - low) % (1 << BITS[type]) + low)


def widened(type):
    return "word" if BITS[type] == 8 else type


def common_type(a, b, is_logical=False):
    if a.type is None:
        a, b = b, a
    type = widened(a.type)
    if b.type is not None:
        return max(type, widened(b.type), key=lambda each: (BITS[each], each[0] == "u"))
    low, high = (-(1 << BITS[type] - 1), (1 << BITS[type]) - 1) if is_logical else bounds(type)
    return type if low <= b.value <= high else "long"


def shifted(name, x, count):
    width = BITS[x.type]
    bits = x.value % (1 << width)
    if name in ("rotl", "rotr"):
        count = (count if name == "rotl" else -count) % width
        return wrapped(x.type, bits << count | bits >> width - count)
    return wrapped(
        x.type, bits << count if name[-1] == "l" else (x.value if name == "ashr" else bits) >> count
    )


class Cell:
    """A place. One that holds an array has a list of cells, and a structure a dict of them."""

    def __init__(self, type, content):
        self.type, self.content = type, content

    def read(self):
        return deepcopy(self.content) if isinstance(self.content, list | dict) else self.content

    def write(self, value):
        if isinstance(value, list | dict):
            for key in value if isinstance(value, dict) else range(len(value)):
                self.content[key].write(value[key].content)
        else:
            self.content = wrapped(self.type, value.value) if isinstance(value, Number) else value


class Pointer(NamedTuple):
    cells: list
    index: int = 0


class Leave(Exception):
    """Its arguments are the block's name and the values."""


class TooLong(Exception):
    pass


class Evaluator:
    def __init__(self, program, fuel=30_000):
        self.types, self.functions, self.globals = {}, {}, {}
        self.output, self.fuel = [], fuel
        for head, name, *rest in program:
            if head == "deftype":
                self.types[name] = rest[0]
            elif head == "defun":
                self.functions[name if isinstance(name, str) else name[0]] = (name, *rest)
            elif head == "defglobal":
                cell = self.globals[name[0]] = self.new_cell(name[1])
                for option in name[2:]:
                    if option[0] == "init":
                        cell.write(self.value(option[1], self.globals))

    def run(self):
        self.call("main", [], self.globals)
        return "".join(self.output)

    def new_cell(self, type, value=None):
        match self.types.get(type, type) if isinstance(type, str) else type:
            case ["array", element, length]:
                cell = Cell(type, [self.new_cell(element) for _ in range(length)])
            case ["structure", _, *fields]:
                cell = Cell(type, {name: self.new_cell(field) for name, field in fields})
            case _:
                cell = Cell(type, Number(type, 0) if isinstance(type, str) and type in BITS else None)
        if value is not None:
            cell.write(value)
        return cell

    def pointer(self, form, scope):
        if form[0] != "aref":
            return Pointer([self.place(form, scope)])
        whole = self.place(form[1], scope).content
        index = self.value(form[2], scope).value
        return (
            Pointer(whole.cells, whole.index + index) if isinstance(whole, Pointer) else Pointer(whole, index)
        )

    def place(self, form, scope):
        match form:
            case str():
                return scope[form]
            case ["@", pointer]:
                cells, index = self.value(pointer, scope)
            case ["aref", *_]:
                cells, index = self.pointer(form, scope)
            case [field, whole]:
                content = self.place(whole, scope).content
                return (content.cells[content.index].content if isinstance(content, Pointer) else content)[
                    field
                ]
        assert 0 <= index < len(cells)
        return cells[index]

    def call(self, name, arguments, scope):
        heading, parameters, *body = self.functions[name]
        local = {
            parameter: self.place(argument, scope)
            if mode
            else self.new_cell(type, self.value(argument, scope))
            for (parameter, type, *mode), argument in zip(parameters, arguments, strict=True)
        }
        results = self.block(name, lambda: self.body(body, ChainMap(local, self.globals)))
        if isinstance(heading, str):
            return None
        results = results[: len(heading) - 1] if type(results) is tuple else [results]
        typed = [
            self.new_cell(wanted, each).read() for wanted, each in zip(heading[1:], results, strict=True)
        ]
        return tuple(typed) if len(heading) > 2 else typed[0]

    def block(self, name, action):
        try:
            return action()
        except Leave as leave:
            if leave.args[0] != name:
                raise
            return leave.args[1]

    def body(self, forms, scope):
        return [None, *(self.evaluate(form, scope) for form in forms)][-1]

    def value(self, form, scope):
        result = self.evaluate(form, scope)
        return result[0] if type(result) is tuple else result

    def evaluate(self, form, scope):
        self.fuel -= 1
        if self.fuel < 0:
            raise TooLong
        if isinstance(form, int):
            return Number(None, form)
        if isinstance(form, str):
            return scope[form].read()
        head, *rest = form
        if head in self.functions:
            return self.call(head, rest, scope)
        for kind in self.operate, self.assign, self.control, self.iterate:
            if (result := kind(head, rest, scope)) is not NotImplemented:
                return result
        return self.place(form, scope).read()

    def operate(self, head, rest, scope):
        def values():
            return [self.value(each, scope) for each in rest]

        def apply(a, b, name=head):
            type = common_type(a, b, name in LOGICAL)
            a, b = wrapped(type, a.value).value, wrapped(type, b.value).value
            return RELATIONS[name](a, b) if name in RELATIONS else wrapped(type, ARITHMETIC[name](a, b))

        match head, rest:
            case "-" | "abs", [x]:
                x = self.value(x, scope)
                return wrapped(widened(x.type), abs(x.value) if head == "abs" else -x.value)
            case _ if head in ARITHMETIC:
                return reduce(apply, values())
            case _ if head in RELATIONS:
                operands = values()
                if isinstance(operands[0], Pointer):
                    a, b = operands
                    return RELATIONS[head](a.index, b.index)
                return all(apply(a, b) for a, b in pairwise(operands))
            case "lshl" | "lshr" | "ashl" | "ashr" | "rotl" | "rotr", _:
                x, count = values()
                return shifted(head, x, count.value)
            case "lognot", _:
                [x] = values()
                return wrapped(x.type, ~x.value)
            case "zerop" | "plusp" | "minusp" | "oddp", _:
                [(_, x)] = values()
                return {"zerop": x == 0, "plusp": x > 0, "minusp": x < 0, "oddp": x % 2 == 1}[head]
            case "bit-test", _:
                return apply(*values(), "logand").value != 0
            case "coerce", [type, x]:
                return wrapped(type, self.value(x, scope).value)
            case "make-pointer", [_, place]:
                return self.pointer(place, scope)
            case "pointer+", _:
                (cells, index), step = values()
                return Pointer(cells, index + step.value)
            case "constant", [type, *items]:
                cell = self.new_cell(type)
                for element, item in zip(cell.content, items, strict=False):
                    element.write(Number(None, item))
                return cell.content
            case "print-octal", _:
                [x] = values()
                return self.output.append(f"{x.value % (1 << BITS[x.type]):o}")
            case "newline", _:
                return self.output.append("\n")
        return NotImplemented

    def assign(self, head, rest, scope):
        match head, rest:
            case "setf", [place, value]:
                cell = self.place(place, scope)
                cell.write(self.value(value, scope))
                return cell.read()
            case "incf" | "decf", [place, amount]:
                cell = self.place(place, scope)
                before = {"": Cell(cell.type, cell.content)}
                cell.write(self.value(["+" if head == "incf" else "-", "", amount], ChainMap(before, scope)))
                return cell.read()
            case "psetq" | "multiple-value", _:
                is_parallel = head == "psetq"
                values = (
                    [self.value(x, scope) for x in rest[1::2]]
                    if is_parallel
                    else self.evaluate(rest[1], scope)
                )
                for name, value in zip(rest[::2] if is_parallel else rest[0], values, strict=True):
                    scope[name].write(value)
                return None
            case "let", [bindings, *body]:
                local = {
                    name: self.new_cell(type, *(self.value(x, scope) for x in first))
                    for (name, type), *first in bindings
                }
                return self.body(body, ChainMap(local, scope))
        return NotImplemented

    def control(self, head, rest, scope):
        match head, rest:
            case "progn", _:
                return self.body(rest, scope)
            case "prog1", [first, *others]:
                kept = self.value(first, scope)
                self.body(others, scope)
                return kept
            case "values", _:
                return tuple(self.value(each, scope) for each in rest)
            case "if", [test, then, *otherwise]:
                return self.body([then] if self.value(test, scope) else otherwise, scope)
            case "when", [test, *body]:
                return self.body(body if self.value(test, scope) else [], scope)
            case "and" | "or", _:
                return (all if head == "and" else any)(self.value(each, scope) for each in rest)
            case "not", [test]:
                return not self.value(test, scope)
            case "selectq", [key, *clauses]:
                key = self.value(key, scope).value
                return self.body(
                    next((body for keys, *body in clauses if keys == "otherwise" or key in keys), []), scope
                )
            case "block", [name, *body]:
                return self.block(name, lambda: self.body(body, scope))
            case "return-from", [name, *result]:
                raise Leave(name, self.body(result, scope))
            case "funcall", [["function", name], *arguments]:
                return self.call(name, arguments, scope)
        return NotImplemented

    def iterate(self, head, rest, scope):
        match head, rest:
            case "while", [test, *body]:
                while self.value(test, scope):
                    self.body(body, scope)
                return None
            case "dotimes", [[name, count], *body]:
                count = self.value(count, scope)
                type, steps = widened(count.type or "word"), range(count.value)
            case "loop", ["repeat", count, "do", *body]:
                name, type, steps = "", "word", range(self.value(count, scope).value)
            case "loop", ["for", [name, type], "from", first, direction, limit, "by", step, "do", *body]:
                first, limit, step = (self.value(each, scope).value for each in (first, limit, step))
                beyond = {"to": 1, "downto": -1}.get(direction, 0)
                steps = range(first, limit + beyond, step if direction in ("to", "below") else -step)
            case _:
                return NotImplemented
        for number in steps:
            self.body(body, ChainMap({name: self.new_cell(type, Number(None, number))}, scope))
        return None
