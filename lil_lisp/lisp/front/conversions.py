"""Implicit conversions: which are allowed, what each costs, and the nodes that perform them."""

from itertools import combinations

from lap.syntax.diagnostics import CompileError, error
from lap.syntax.log import Log
from lap.syntax.positions import NOWHERE
from lil_lisp.lisp.front.decay import HELD, decayed, decayed_type
from lil_lisp.lisp.front.tree import (
    Aggregate,
    Constant,
    Convert,
    Declare,
    FunctionValue,
    Guard,
    Local,
    MultipleValues,
    Node,
    Sequence,
    Text,
    Variable,
)
from lil_lisp.lisp.front.types import (
    ANY_FUNCTION,
    BOOLE,
    BYTE,
    LONG,
    NEVER,
    NO_VALUE,
    NUMBERS,
    OVERLOADED,
    STRING,
    UBYTE,
    WORD,
    Array,
    Bits,
    Enumeration,
    Generic,
    Number,
    Pointer,
    Range,
    Signature,
    Subrange,
    Type,
    Values,
    as_type,
    inclusion_depth,
    is_aggregate,
    is_numeric,
    storage_of,
    values_of,
    widened,
    word_count,
)
from pdp11.records import record

# The rank of a narrowing conversion. An exact match is 0, and every widening lies between the two.
NARROWING = 1000
# The rank of an array's conversion to a pointer, which is the last resort.
DECAY = 2000


def error_at(node: Node, message: str, hint: str = "") -> CompileError:
    """Make an error at the position of `node`."""
    return error(node.position or NOWHERE, message, hint)


def conversion_rank(node: Node, target: Type) -> int | None:
    """Rank the implicit conversion of `node` to `target`, or return None if it needs `coerce`."""
    source = node.type
    if source in (target, NEVER):
        return 0
    if is_numeric(source) and is_numeric(target):
        return _numeric_rank(node, source, target)
    match node, source, target:
        case _, Pointer(larger), Pointer(smaller):
            return inclusion_depth(larger, smaller)
        case _, Array(), Pointer(wanted_element) if pointer := decayed_type(node):
            is_text = pointer.target == UBYTE and target == STRING
            depth = 1 if is_text else inclusion_depth(pointer.target, wanted_element)
            return None if depth is None else DECAY + depth
        case Constant(value=value), Enumeration() as known, Enumeration() as wanted:
            return 1 if known.root == wanted.root and wanted.low <= value <= wanted.high else None
        case Text(characters=text), _, Array(element, [_]) as array if element in (BYTE, UBYTE):
            return NARROWING if len(text) <= array.length else None
        case FunctionValue(candidates=candidates), _, Signature():
            return 0 if any(each.signature == target for each in candidates) else None
        case _, Signature() as signature, _ if target == ANY_FUNCTION:
            return 1 if _needs_no_signature(signature) else None
    return None


def _numeric_rank(node: Node, source: Range, target: Range) -> int | None:
    """Rank a conversion between numbers. A constant that does not fit cannot be converted."""
    if isinstance(source, Generic) or (isinstance(node, Constant) and node.is_manifest):
        values = Range(node.value, node.value) if isinstance(node, Constant) else source
        if not (target.has_pattern(values) if isinstance(target, Number) else target.holds(values)):
            return None
    if isinstance(target, Subrange):
        return 1 if isinstance(source, Subrange) and target.holds(source) else NARROWING
    if isinstance(source, Generic) and not LONG.holds(source):
        return 0 if target.holds(source) else NARROWING
    if not target.holds(source.storage):
        return NARROWING
    # Ranks go up in twos, which leaves room for a subrange just behind its storage type.
    rank = 2 * (NUMBERS.index(target) - NUMBERS.index(source.storage))
    return rank + 1 if isinstance(source, Subrange) else rank


def _needs_no_signature(signature: Signature) -> bool:
    """Tell whether a function can be called correctly from its arguments alone."""
    if word_count(Values(signature.results)) > 2 or any(map(is_aggregate, signature.results)):
        return False  # the results do not come back in r0 and r1
    return not any(parameter.by_reference for parameter in signature.parameters)


def arithmetic_type(left: Type, right: Type, bitwise: bool = False) -> Number:
    """Find the type in which two numbers are combined or compared (the usual arithmetic conversions)."""
    if isinstance(left, Generic):
        left, right = right, left
    type = widened(left)
    if isinstance(right, Generic) and not isinstance(left, Generic):
        return type if type.holds(right) or (bitwise and type.has_pattern(right)) else LONG
    return max(type, widened(right), key=NUMBERS.index)


def unified_type(arms: list[Node]) -> Type:
    """Unify the types of a conditional's arms.

    Arms that disagree are not an error: the conditional then has no value, and its type records why.
    """
    types = [arm.type for arm in arms if arm.type != NEVER]
    if not types:
        return NEVER
    if lacking := [type for type in types if not values_of(type)]:
        if len(lacking) == len(types):
            return lacking[0]
        explained = (type for type in lacking if isinstance(type, Values) and type.hint)
        return next(explained, Values((), "not every way through it gives one"))
    agreed = []
    for column in zip(*map(values_of, types), strict=False):
        distinct = list(dict.fromkeys(column))
        if distinct == [OVERLOADED]:
            return Values(
                (), "every arm is an overloaded function", "`coerce` one of them to a function type"
            )
        common = _common_type(distinct)
        if common is None:
            conflicts = (pair for pair in combinations(distinct, 2) if _common_type([*pair]) is None)
            one, other = next(conflicts, distinct[:2])
            return Values((), f"its arms disagree: one is {one} and another is {other}")
        agreed.append(common)
    return as_type(tuple(agreed))


def _common_type(types: list[Type]) -> Type | None:
    """Find the type that all of these distinct types convert to, whatever their order."""
    numbers = [type for type in types if is_numeric(type)]
    if len(types) > 1 and len(numbers) == len(types):
        typed = [type for type in numbers if not isinstance(type, Generic)]
        if not typed:
            return Generic(min(type.low for type in numbers), max(type.high for type in numbers))
        return typed[0].storage if len(typed) == 1 else max(map(widened, typed), key=NUMBERS.index)
    if OVERLOADED in types:
        others = [type for type in types if type != OVERLOADED]
        return others[0] if len(others) == 1 and isinstance(others[0], Signature) else None
    return next((wide for wide in types if all(_converts_to(type, wide) for type in types)), None)


def _converts_to(type: Type, other: Type) -> bool:
    return conversion_rank(Node(type), other) is not None


def no_value(node: Node, message: str) -> CompileError:
    """Make the error for a form that gives no value where one is needed."""
    assert isinstance(node.type, Values)
    return error_at(node, message + (f", as {node.type.why}" if node.type.why else ""), node.type.hint)


@record
class Converter:
    """Inserts conversions into the tree, and run-time checks if `checks` is set."""

    log: Log
    checks: bool

    def address_of(self, place: Node) -> Node:
        raise NotImplementedError

    def decay(self, node: Node) -> Node:
        """Convert an array that is a place to a pointer. Return any other node unchanged."""
        return decayed(node, self.address_of) if decayed_type(node) else node

    def first(self, node: Node) -> Node:
        """Keep the first value of `node`, which must have at least one."""
        if not isinstance(node.type, Values):
            return node
        if not node.type.types:
            raise no_value(node, "this has no value")
        return Convert(node.type.types[0], node, position=node.position)

    def with_default_type(self, node: Node) -> Node:
        """Give a literal its default type, where the context supplies none."""
        node = self.first(node)
        if node.type == OVERLOADED:
            raise error_at(node, "this function is overloaded", "give it a function type to choose by")
        if isinstance(node.type, Generic):
            converted = self.convert(node, node.type.storage)
            if not LONG.holds(node.type):
                self.log.warn(
                    node.position or NOWHERE,
                    f"{node.type.high} is taken as a `long`, which makes it negative",
                    f"write (coerce ulong {node.type.high}) to keep its value",
                )
            return converted
        return self.convert(node, WORD) if node.type == NEVER else node

    def convert(self, node: Node, target: Type, purpose: str = "") -> Node:
        """Convert implicitly, or raise an error. `purpose` names what needs the `target`, for the message."""
        node = self.first(node)
        # A choice among generic numbers is held at its default width until it meets a type.
        if not isinstance(target, Generic) and conversion_rank(node, target) is None:
            raise _mismatch(node, target, purpose)
        return self.force(node, target)

    def force(self, node: Node, target: Type) -> Node:
        """Convert without asking whether that is allowed. Fold a constant, and add any range check."""
        source, position = node.type, node.position
        if source == target:
            return node
        match node:
            case Text() if isinstance(target, Array):
                items: list[tuple[int, Node]] = [
                    (i, Constant(UBYTE, c)) for i, c in enumerate(node.characters)
                ]
                return Aggregate(target, items, position=position)
            case _ if isinstance(target, Pointer) and decayed_type(node):
                return self.force(self.decay(node), target)
            case FunctionValue() if source == OVERLOADED:
                chosen = next(each for each in node.candidates if each.signature == target)
                chosen.address_taken = True
                return FunctionValue(target, [chosen], position=position)
        if isinstance(target, Subrange | Enumeration) and source != NEVER:
            is_known_to_fit = isinstance(source, Generic) and target.holds(source)
            if not is_known_to_fit:
                node = self.guard(node, f"a value is outside {target}", range(target.low, target.high + 1))
        if isinstance(node, Constant):
            return Constant(target, storage_of(target).wrap(node.value), position=position)
        return Convert(target, node, position=position)

    def guard(self, node: Node, message: str, allowed: range | None = None) -> Node:
        """Under --checks, add a run-time check that the value is in `allowed`, or by default is not zero."""
        if isinstance(node, Constant) and (node.value != 0 if allowed is None else node.value in allowed):
            return node
        return Guard(node.type, node, message, allowed, position=node.position) if self.checks else node

    def convert_values(self, node: Node, wanted: Type, purpose: str = "") -> Node:
        """Convert as many of a form's values as are `wanted`, and drop the rest."""
        targets, sources = values_of(wanted), values_of(node.type)
        if not targets or NEVER in (node.type, wanted) or node.type == wanted:
            return node
        if len(targets) == 1 or not sources:
            return self.convert(node, targets[0], purpose)
        if len(sources) < len(targets):
            raise error_at(node, f"{len(targets)} values are needed here, but this gives {len(sources)}")
        if isinstance(node, MultipleValues) and len(sources) == len(targets):
            values = [self.convert(*pair, purpose) for pair in zip(node.values, targets, strict=True)]
            return MultipleValues(wanted, values, position=node.position)
        declare, values = self.save_in_temporaries(node, len(targets))
        converted = self.convert_values(
            MultipleValues(Values(sources[: len(targets)]), values), wanted, purpose
        )
        return Sequence(wanted, [declare, converted], position=node.position)

    def save_in_temporaries(self, node: Node, count: int = 1) -> tuple[Node, list[Node]]:
        """Save the first `count` values of `node` in temporaries. Return the declaration and the readers."""
        if isinstance(node, Constant | FunctionValue | Text):
            return Sequence(NO_VALUE, []), [node]
        variables = [Variable(HELD, type) for type in values_of(node.type)[:count]]
        readers: list[Node] = [Local(each.type, each, position=node.position) for each in variables]
        return Declare(NO_VALUE, variables, node, position=node.position), readers


def truth_hint(type: Type) -> str:
    """Suggest how to turn a value of this type into a test."""
    if is_numeric(type):
        return "compare it with something, as in (≠ n 0)"
    return "test a pointer with (not (null p))" if isinstance(type, Pointer) else ""


def _mismatch(node: Node, target: Type, purpose: str) -> CompileError:
    """Make the error for an implicit conversion that is not allowed."""
    source = node.type
    if is_numeric(source) and is_numeric(target):
        low = -(1 << target.bits - 1) if isinstance(target, Number) else target.low
        high = (1 << target.bits) - 1 if isinstance(target, Number) else target.high
        extreme = source.low if source.low < low else source.high
        value = node.value if isinstance(node, Constant) else extreme
        shown = value if abs(value) < 10**20 else "this number"
        return error_at(node, f"{shown} does not fit {target}, which takes {low} to {high}")
    if isinstance(node, Text) and isinstance(target, Array) and target.element in (BYTE, UBYTE):
        return error_at(node, f"this string's {len(node.characters)} characters do not fit {target}")
    hint = ""
    if target == BOOLE and truth_hint(source):
        hint = truth_hint(source)
    elif isinstance(source, Array) and isinstance(target, Pointer):
        if pointer := decayed_type(node):
            hint = f"the array converts to {pointer}; `address-of` points to the whole of it"
        else:
            hint = "only an array that is a place, and outlives this form, converts to a pointer"
    elif isinstance(source, Bits) or isinstance(target, Bits):
        hint = "`coerce` converts between a `bits` type and its number"
    elif isinstance(source, Signature) and target == ANY_FUNCTION:
        hint = "a function with `ref` parameters, or results of over two words, needs its full type"
    elif not is_aggregate(source) and not is_aggregate(target) and source != OVERLOADED:
        hint = "`coerce` converts between numbers, enumerations and pointers"
    return error_at(node, f"{purpose or 'this place'} takes {target}, but this is {source}", hint)
