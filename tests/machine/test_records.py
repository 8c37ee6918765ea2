"""A record behaves as the dataclass with the same definition does, and so does a named tuple."""

import dataclasses
import inspect
import pickle
from copy import deepcopy
from types import SimpleNamespace
from typing import ClassVar, NamedTuple

import pytest

import lil
import pdp11
from pdp11 import named_tuples, records


def family(decorate, field, **options):
    @decorate(**options)
    class Base:
        limit: ClassVar[int] = 7
        name: str
        note: str = field(default="", compare=False, repr=False)
        place: int = field(default=0, kw_only=True)

    @decorate(**options)
    class Child(Base):
        items: tuple = field(default_factory=tuple, hash=False)
        size: int = field(init=False)

        def __post_init__(self):
            object.__setattr__(self, "size", len(self.items))

    class Plain(Child):
        pass

    return SimpleNamespace(Base=Base, Child=Child, Plain=Plain)


QUESTIONS = [
    "repr(Child(name='a', items=(1, 2), place=3))",
    "Child('a', 'b', (1,)).size",
    "Child()",
    "Child('a', name='b')",
    "Child(name='a', size=1)",
    "Child(name='a', unknown=1)",
    "Child('a', 'b', (), 4)",
    "Base(name='a', note='x') == Base(name='a', note='y')",
    "Base(name='a') == Base(name='b')",
    "Base(name='a') == Child(name='a')",
    "hash(Child(name='a', items=(1,))) == hash(('a', 0, 1))",
    "setattr(Base(name='a'), 'name', 'b')",
    "setattr(Base(name='a'), 'other', 'b')",
    "setattr(Plain(name='a'), 'other', 'b')",
    "setattr(Plain(name='a'), 'name', 'b')",
    "delattr(Base(name='a'), 'name')",
    "Child.__match_args__",
    "Child.limit",
    "hasattr(Child(name='a'), '__dict__')",
    "[(x.name, x.kind, x.annotation) for x in inspect.signature(Child).parameters.values()]",
    "repr(deepcopy(Child(name='a', items=(1,))))",
    "dataclasses.asdict(Child(name='a', items=(1,)))",
    "repr(dataclasses.replace(Child(name='a'), items=(1,)))",
    "repr(records.replace(Plain(name='a', place=2), items=(1,)))",
    "[(x.name, x.init, x.repr, x.compare, x.kw_only) for x in dataclasses.fields(Child)]",
]


@pytest.mark.parametrize("options", ["", "frozen", "frozen kw_only", "frozen slots", "slots"])
@pytest.mark.parametrize(("eq", "is_hot"), [(True, False), (True, True), (False, False)])
def test_a_record_answers_as_a_dataclass_does(options, eq, is_hot):
    def answer(question, decorate, field):
        classes = family(decorate, field, eq=eq, **dict.fromkeys(options.split(), True))
        if is_hot:  # for the class, `__init__` is compiled at once
            assert classes.Base.__init__ is not classes.Child.__init__
        try:
            return eval(question, globals() | vars(classes) | {"deepcopy": deepcopy})
        except (TypeError, AttributeError) as problem:
            return type(problem)

    for question in QUESTIONS:
        if not (options == "frozen slots" and "'other'" in question):  # a dataclass fails in `super`
            expected = answer(question, dataclasses.dataclass, dataclasses.field)
            assert answer(question, records.record, records.field) == expected, question


@records.record(frozen=True, slots=True)
class Point:
    x: int
    y: int = 0


def test_a_frozen_record_with_slots_can_be_pickled():
    assert pickle.loads(pickle.dumps(Point(1, 2))) == Point(1, 2)


def test_a_method_is_compiled_only_when_it_is_needed():
    kind = family(records.record, records.field, frozen=True).Base

    def compiled():
        return [name for name in ("__init__", "__eq__", "__hash__") if inspect.isfunction(vars(kind)[name])]

    assert kind("a") == kind("a")
    assert compiled() == ["__eq__"]
    assert {kind(str(n)).name for n in range(100)} == set(map(str, range(100)))
    assert compiled() == ["__init__", "__eq__"]


def test_the_public_classes_are_still_dataclasses_to_their_users():
    @dataclasses.dataclass(frozen=True)
    class Labelled(lil.Result):
        label: str = ""

    result = lil.build(lil.compile_source("(org #o1000) start (halt)", "lap")).run()
    labelled = Labelled(**dataclasses.asdict(result), label="first")
    assert (labelled.stop, labelled.label) == ("halt", "first")
    assert records.replace(labelled, status=3).label == "first"
    assert dataclasses.replace(pdp11.PDP_11_40, name="mine").features == pdp11.PDP_11_40.features


def named_tuple(base):
    class Pair(base):
        left: int
        right: int = 2
        note: str = ""

        def total(self):
            return self.left + self.right

    return Pair


@pytest.mark.parametrize(
    "question",
    [
        "[repr(x) for x in (Pair(1), Pair(1, 5), Pair(1, 5, 'a'), Pair(1, note='b'), Pair(3))]",
        "Pair()",
        "Pair(1, 2, 3, 4)",
        "Pair(1, left=1)",
        "Pair(1).total(), Pair(1) == (1, 2, ''), Pair._fields, Pair._field_defaults, Pair.__match_args__",
        "repr(Pair(1)._replace(right=7)), Pair(1)._asdict(), repr(Pair._make([4, 5, '']))",
        "repr(deepcopy(Pair([1])))",
        "setattr(Pair(1), 'left', 2)",
        "setattr(Pair(1), 'other', 2)",
    ],
)
def test_a_named_tuple_answers_as_python_s_does(question):
    def answer(base):
        try:
            return eval(question, {"Pair": named_tuple(base), "deepcopy": deepcopy})
        except (TypeError, AttributeError) as problem:
            return type(problem)

    assert answer(named_tuples.NamedTuple) == answer(NamedTuple)
