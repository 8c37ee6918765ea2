"""Remember what each macro call became, and show the program that way for `lil expand`."""

from collections.abc import Iterator
from textwrap import indent

from hy.models import Expression, List, Symbol

from lap.syntax.diagnostics import error
from lap.syntax.forms import Form, head_of, identifier, is_hy_do, is_hy_form, is_none, name_of, position_of
from lap.syntax.generated_names import BriefNames
from lap.syntax.hy_adapter import rebuilt
from lap.syntax.positions import Position, Source
from lap.syntax.printer import pretty
from pdp11.records import record


@record(frozen=True)
class Expansion:
    call: Form  # kept alive, so that its `id` is not used again
    macro: str
    result: Form

    def __repr__(self) -> str:
        before, after = (indent(pretty(form), ";;   ") for form in (self.call, self.result))
        return f";; `{self.macro}`, at {position_of(self.call)}, turns\n{before}\n;; into\n{after}"


class Expansions(dict[int, Expansion]):
    """The macro expansions of a program, keyed by the identity of each call.

    Equal forms will not do as keys: only the compiler can tell a call from a binding that looks like one.
    """

    def __init__(self, nothing: Form) -> None:
        self.nothing = nothing  # how the language writes the None of a macro, inside another form

    def record(self, call: Form, macro: str, result: Form) -> None:
        self[id(call)] = Expansion(call, macro, result)

    def of(self, call: Form) -> Expansion | None:
        """Find the recorded expansion of this very call."""
        return self.get(id(call))

    def applied(self, form: Form, once: bool = False, only: str | None = None) -> Form:
        """Replace the macro calls in `form`: just the outermost if `once`, and just one macro's if `only`."""
        expansion = self.of(form)
        if expansion and only in (None, expansion.macro.lower()):
            return _qualified(expansion.result) if once else self.applied(expansion.result, once, only)
        if isinstance(form, Expression | List) and not is_hy_form(form):
            items = [self.applied(item, once, only) for item in form]
            return Expression([self.nothing if is_none(item) else item for item in items])
        return _qualified(form) if isinstance(form, Symbol) else form

    def within(self, form: Form) -> Iterator[Expansion]:
        """The expansions that `form` goes through, outermost first."""
        pending = [form]
        while pending:
            form = pending.pop()
            if expansion := self.of(form):
                yield expansion
                pending.append(expansion.result)
            elif isinstance(form, Expression | List):
                pending += reversed(form)


def _qualified(form: Form) -> Form:
    """Write out the module of each name that a macro has brought from another, as in `queue::count`."""
    if isinstance(form, Expression | List):
        return rebuilt(form, [_qualified(item) for item in form])
    return getattr(form, "qualified", form)


def show(
    source: Source, forms: list[Form], expansions: Expansions, once: bool, steps: bool, only: str | None
) -> str:
    """Print a program with its macros expanded. `only` names a definition to show, or a macro to expand."""
    only_macro = None
    if only:
        only = only.lower()
        forms_named = [form for form in _declarations(forms, expansions) if only in _names_defined(form)]
        if forms_named:
            forms = forms_named
        elif any(each.macro.lower() == only for each in expansions.values()):
            only_macro = only
        else:
            raise error(Position(source), f"`{only}` is neither defined here nor a macro that is called here")
    # The names are chosen for the whole program, since a generated one may be used in several forms.
    names = BriefNames([*forms, *(each.result for each in expansions.values())])
    paragraphs = []
    for form in forms:
        if steps:
            paragraphs += [
                repr(Expansion(names.applied(each.call), each.macro, names.applied(each.result)))
                for each in expansions.within(form)
                if only_macro in (None, each.macro.lower())
            ]
        # Where macro calls may remain, so must the macros.
        keeps_macros = once or only_macro is not None
        for each in _spliced(expansions.applied(form, once, only_macro)):
            if keeps_macros or not is_hy_form(each):
                paragraphs.append(pretty(names.applied(each)))
    return "\n\n".join(paragraphs) + "\n"


def _spliced(form: Form) -> Iterator[Form]:
    """Yield the top-level forms inside a `progn`, a `do` or a plain list."""
    is_headed = head_of(form) == "progn" or is_hy_do(form)
    is_list = isinstance(form, List) or (isinstance(form, Expression) and not (form and identifier(form[0])))
    if is_headed or is_list:
        for item in list(form)[1:] if is_headed else form:
            yield from _spliced(item)
    elif form != Symbol("None"):
        yield form


def _declarations(forms: list[Form], expansions: Expansions) -> Iterator[Form]:
    for form in forms:
        for each in _spliced(form):
            yield from (
                _declarations([expansions[id(each)].result], expansions) if id(each) in expansions else [each]
            )


def _names_defined(form: Form) -> list[str | None]:
    if is_hy_form(form) or head_of(form) == "export":
        return []
    headings = list(form)[1:] if head_of(form) in ("defglobal", "defmanifest") else list(form)[1:2]
    return [name_of(heading) or head_of(heading) for heading in headings]
