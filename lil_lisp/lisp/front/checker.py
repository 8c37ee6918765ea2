"""The type checker, which resolves a form's names, expands its macros and gives it a type."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

from funcparserlib.parser import Parser
from hy.models import Bytes, Expression, Float, Integer, String, Symbol

from lap.syntax.diagnostics import CompileError, already_reported, error
from lap.syntax.forms import (
    Form,
    head_of,
    home_of,
    identifier,
    is_hy_do,
    is_none,
    position_of,
    string_bytes,
    symbol,
)
from lap.syntax.log import Log
from lap.syntax.macro_errors import COMMA_HINT
from lap.syntax.macros import Macro, MacroTable
from lap.syntax.positions import NOWHERE
from lap.syntax.printer import brief
from lap.syntax.spelling import suggestion
from lil_lisp.lisp.front import calls, scopes
from lil_lisp.lisp.front.constants import generic, is_constant
from lil_lisp.lisp.front.conversions import Converter, error_at
from lil_lisp.lisp.front.hints import infix_hint, value_hint
from lil_lisp.lisp.front.hy_sequences import as_lisp_sequence
from lil_lisp.lisp.front.shapes import Shape, quoted
from lil_lisp.lisp.front.tree import Block, Constant, Convert, Guard, Label, Node, Sequence, Text, is_place
from lil_lisp.lisp.front.types import BOOLE, NEVER, NO_VALUE, STRING, WORD, is_numeric, storage_of
from pdp11.records import record, replace

if TYPE_CHECKING:
    from lil_lisp.lisp.front.modules import Module

T = TypeVar("T")
Rule = TypeVar("Rule", bound=Callable[..., Node])

# After expansion, each clause of a `cond` is one level deeper than the last.
MAX_NESTING = 2000
DECLARATIONS = ("deftype", "defmanifest", "defglobal", "defun", "defexternal", "definterrupt", "export")


@record(frozen=True)
class SpecialForm:
    """The syntax of a special form, and the rule that checks it."""

    shape: Shape
    rule: Callable[..., Node]


SPECIAL_FORMS: dict[str, SpecialForm] = {}
# These reserve no name: each gives way to a program's own function, macro or field.
YIELDING_FORMS: dict[str, SpecialForm] = {}


def special_form(
    names: str, usage: str, *patterns: Parser[Any, Any], gives_way: bool = False
) -> Callable[[Rule], Rule]:
    """Register the decorated function as the rule for the special forms in `names`.

    The rule is called with the checker, the form, and one argument for each of `patterns`. `usage` is shown
    to the user when a form does not match them.
    """

    def declare(rule: Rule) -> Rule:
        table = YIELDING_FORMS if gives_way else SPECIAL_FORMS
        for name in names.split():
            table[name] = SpecialForm(Shape(f"({name} {usage})", *patterns), rule)
        return rule

    return declare


@contextmanager
def shadowing(scope: dict[str, T], entries: dict[str, T]) -> Iterator[None]:
    """Add `entries` to `scope` for the duration, and then restore the entries that they hid."""
    hidden = {name: scope[name] for name in entries if name in scope}
    scope.update(entries)
    try:
        yield
    finally:
        for name in entries:
            del scope[name]
        scope.update(hidden)


class Checker(Converter):
    """Checks the forms of one declaration, and holds its lexical environment.

    It sees only the macros that were defined before the declaration.
    """

    def __init__(self, module: Module, macros: MacroTable) -> None:
        super().__init__(module.log, module.options.checks)
        self.module, self.program = module, module.program
        self.macros = macros
        self.variables: dict[str, Node | None] = {}  # None after an error in the binding
        self.blocks: dict[str, Block] = {}
        self.labels: dict[str, Label] = {}
        self.depth = 0
        self.pointed_at: Form | None = None  # the place of the `make-pointer` that is being checked

    def check(self, form: Form) -> Node:
        """Turn a form into a typed node, or raise `CompileError`."""
        with self.nested(form):
            node = self._check_list(form) if isinstance(form, Expression) and form else self._check_atom(form)
        node.position = node.position or position_of(form)
        return node

    @contextmanager
    def nested(self, form: Form) -> Iterator[None]:
        """Count one level of nesting, so that a runaway macro gets an error."""
        if self.depth > MAX_NESTING:
            raise error(position_of(form), f"with macros expanded, forms are nested over {MAX_NESTING} deep")
        self.depth += 1
        try:
            yield
        finally:
            self.depth -= 1

    def _check_atom(self, form: Form) -> Node:
        match form:
            case Integer():
                return generic(int(form))
            case String() | Bytes():
                return Text(STRING, string_bytes(form))
            case Symbol():
                return replace(self._look_up(form), position=None)
            case Float():
                raise error(position_of(form), "there is no floating point")
        raise error(position_of(form), f"{brief(form)} means nothing in Lisp LIL")

    def _look_up(self, word: Form) -> Node:
        """Resolve a name: first as a local variable, and then as a global, a manifest or a literal."""
        name = scopes.variable_name(word)
        if name in self.variables:
            if node := self.variables[name]:
                return node
            raise already_reported()
        if value := scopes.find_value(self.module, word):
            return value()
        if is_none(word):  # what a macro gives when it has nothing to add
            return sequence([])
        if name.startswith(","):
            raise error(position_of(word), f"`{word}` is not defined", COMMA_HINT, kind="undefined")
        hint = scopes.private_hint(self.module, name) or value_hint(name)
        hint = hint or suggestion(name, [*self.variables, *self.module.value_names])
        if scopes.find_functions(self.module, word):
            hint = f"`{name}` is a function: call it as ({name} ...), or take it as #'{name}"
        raise error(position_of(word), f"`{word}` is not defined", hint, kind="undefined")

    def is_value(self, word: Form) -> bool:
        """Tell whether a name is that of a variable, a manifest or a literal."""
        return scopes.variable_name(word) in self.variables or bool(scopes.find_value(self.module, word))

    def _check_list(self, form: Form) -> Node:
        """Check a special form, a macro call, a local macro definition, a field selection or a call."""
        name = head_of(form)
        if not self.is_selector(form):
            if name in SPECIAL_FORMS:
                special = SPECIAL_FORMS[name]
                return special.rule(self, form, *special.shape.match(form, 1))
            if (expansion := self.expand_once(form)) is not None:
                return self.check(expansion)
            if name in YIELDING_FORMS and not (home_of(form[0]) or self.module).has_function(name):
                special = YIELDING_FORMS[name]
                return special.rule(self, form, *special.shape.match(form, 1))
        is_free = name and not self._is_defined(form[0])
        if is_free and self.module.macros.is_definition(form, self.macros):
            return self._define_local_macros(form)
        if name in DECLARATIONS or name in ("include", "use", "provide"):
            if is_free:
                raise error(position_of(form), f"`{name}` belongs at the top level")
        elif name is None:
            message = f"expected a name after the `(`, but found {brief(form[0])}"
            raise error(position_of(form), message, infix_hint(form), kind="undefined")
        return calls.call_or_select(self, form, name)

    # Macros.

    def _is_defined(self, word: Form) -> bool:
        return bool(scopes.find_functions(self.module, word) or scopes.find_field(self.module, word))

    def _define_local_macros(self, form: Form) -> Node:
        """Run a Hy form in a function. As in Hy, its macros last until the function's end."""
        if head_of(form) == "defreader":
            raise error(position_of(form), "`defreader` belongs at the top level")
        self.macros = {**self.macros, **self.module.define_macros(form, is_local=True)}
        return sequence([])

    def macro_of(self, form: Form) -> Macro | None:
        """Find the macro that `form` calls. A module's own functions hide standard and used macros."""
        macro = self.module.macros.find(form, self.macros)
        if macro is None:
            return scopes.qualified_macro(self.module, form)
        name, home = identifier(form[0]) or "", home_of(form[0])
        if macro.gives_way and self._is_defined(symbol(name)):
            return None
        owner = home if home and (name in home.macros.table or home.has_function(name)) else self.module
        if not macro.is_standard:
            is_foreign = (macro.home or self.module) is not owner or macro.home is self.module
            is_hidden = is_foreign and (name in owner.functions or name not in owner.macros.table)
            return None if is_hidden else macro
        if owner.has_function(macro.name):
            return None
        call = position_of(form).call
        if call and not call.is_standard and is_hy_do(form):
            return replace(macro, function=lambda *_: as_lisp_sequence(form))
        return macro

    @property
    def operator_names(self) -> list[str]:
        return [*SPECIAL_FORMS, *YIELDING_FORMS, *self.macros]

    def is_operator(self, form: Form) -> bool:
        return head_of(form) in SPECIAL_FORMS or self.macro_of(form) is not None

    def expand_once(self, form: Form) -> Form | None:
        """Expand a macro call by one step, or return None for another form.

        Expansions are cached, so that a macro runs once however often its call is checked.
        """
        if cached := self.program.expansions.of(form):
            return cached.result
        macro = self.macro_of(form)
        if macro is None:
            return None
        if macro.home and home_of(form[0]):
            scopes.qualify(form[0])
        with self.program.answering(self, position_of(form)):
            result = self.module.macros.expand(macro, form, self.macro_of)
        if not macro.is_standard and (inner := self.macro_of(result)) and inner.is_standard:
            result = as_lisp_sequence(result)
        self.program.expansions.record(form, macro.name, result)
        return result

    def expanded(self, form: Form) -> Form:
        """Expand `form` until it is no longer a macro call."""
        while head_of(form) not in SPECIAL_FORMS and not self.is_selector(form):
            if (expansion := self.expand_once(form)) is None:
                break
            form = expansion
        return form

    def is_selector(self, form: Form) -> bool:
        """Tell whether `form` selects a field that shares its name with an operator, such as `max`."""
        name = head_of(form)
        if name is None or len(form) != 2 or not scopes.find_field(self.module, form[0]):
            return False
        macro = self.macro_of(form)
        yields_to_field = (macro.is_standard or macro.home) if macro else name in YIELDING_FORMS
        if name not in SPECIAL_FORMS and not yields_to_field:
            return False
        log, self.log = self.log, Log()
        try:
            return calls.selected_field(self, form[0], self.first(self.probe(form[1])).type) is not None
        except CompileError:
            return False
        finally:
            self.log = log

    def probe(self, form: Form) -> Node:
        """Check a form speculatively, and undo any block exits and local macros that it adds."""
        exits = [(block, len(block.exits)) for block in self.blocks.values()]
        macros = self.macros
        try:
            return self.check(form)
        finally:
            self.macros = macros
            for block, count in exits:
                del block.exits[count:]

    # Checking a form in a context that needs a value, a test, a place or a constant.

    def each(self, forms: Iterable[Form], check: Callable[[Form], T]) -> list[T]:
        """Apply `check` to every form, and report the errors of all of them."""
        return self.independently(partial(check, form) for form in forms)

    def independently(self, checks: Iterable[Callable[[], T]]) -> list[T]:
        """Run every check, so that an error in one does not hide those in the others."""
        results, failed = [], False
        for check_one in checks:
            try:
                results.append(check_one())
            except CompileError as problem:
                self.log.record(problem)
                failed = True
        if failed:
            raise already_reported()
        return results

    def body(self, forms: Iterable[Form]) -> Node:
        return sequence(self.each(forms, self.check))

    def value(self, form: Form) -> Node:
        """Check a form that must give a value, and keep only its first."""
        return self.first(self.check(form))

    def test(self, form: Form) -> Node:
        return self.convert(self.check(form), BOOLE, "a test")

    def number(self, form: Form) -> Node:
        node = self.value(form)
        if node.type == NEVER:
            return self.convert(node, WORD)
        if not is_numeric(node.type):
            raise error_at(node, f"a number is needed here, but this is {node.type}")
        return node

    def place(self, form: Form) -> Node:
        node = self.check(form)
        if not is_place(node):
            raise error_at(
                node, f"{quoted(form)} is not a place", "a place is a variable, an element, a field or @p"
            )
        return node

    def address_of(self, place: Node) -> Node:
        return calls.address_of(self, place)

    def constant(self, form: Form) -> Node:
        return self.must_be_constant(self.value(form))

    def must_be_constant(self, node: Node) -> Node:
        """Return `node` as a value that is known at link time, or raise an error."""
        match node:
            case Convert(value=Guard(value=Constant(value=value)) as guard):
                # No code runs to make this range check, so it cannot stop the program.
                self.log.warn(node.position or NOWHERE, guard.message)
                return Constant(node.type, storage_of(node.type).wrap(value), position=node.position)
        if not is_constant(node):
            raise error_at(node, "a constant is needed here")
        return node

    def integer(self, form: Form) -> int:
        """Check a form that must be an integer known at compile time."""
        node = self.number(form)
        if not isinstance(node, Constant):
            raise error_at(node, "a constant is needed here")
        return node.value


def sequence(steps: list[Node]) -> Node:
    """Join nodes into one that has the last one's value. The result is never a place."""
    if len(steps) == 1 and not is_place(steps[0]):
        return steps[0]
    if not steps:
        return Sequence(NO_VALUE, steps)
    type = NEVER if any(step.type == NEVER for step in steps) else steps[-1].type
    return Sequence(type, steps, position=steps[-1].position)
