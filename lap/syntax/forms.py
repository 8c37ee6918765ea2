"""Make and take apart forms: the Hy models that Lisp LIL and LAP are made of."""

from collections.abc import Iterator
from typing import Any, TypeAlias

from hy.models import Bytes, Expression, Integer, Keyword, Sequence, String, Symbol

from lap.syntax.diagnostics import error
from lap.syntax.positions import NOWHERE, Position
from lap.syntax.sources import described

Form: TypeAlias = Any  # Hy's models have no annotations

# The forms that are Hy code, to be run while compiling.
HY_FORMS = frozenset({"defmacro", "require", "import", "eval-when-compile", "eval-and-compile"})

UNQUOTES = ("unquote", "unquote-splice")
GENSYM = "_hy_gensym"  # how the names that are made up begin


def position_of(form: Form, default: Position = NOWHERE) -> Position:
    """Return a form's position. A model that Hy code has made may have none, and gets `default`."""
    return getattr(form, "position", default)


def at(position: Position, form: Form) -> Form:
    """Set a form's position, and return the form."""
    form.position = position
    return form


def symbol(name: str) -> Form:
    """Make a symbol, which has the home of `name` if that has one."""
    # Hy would refuse some of our names, such as `Inf`, as numbers.
    made = Symbol(name, from_parser=True)
    if home := home_of(name):
        made.home = home
    return made


def home_of(name: Form) -> Any:
    """Return the module in which a name is to be looked up first, or None for an ordinary name.

    This is what makes a module's macros hygienic: the names in their templates have it as their home.
    """
    return getattr(name, "home", None)


def octal(value: int) -> Form:
    """A number that prints in octal."""
    number = Integer(value)
    if value > 7:
        number.spelling = f"#o{value:o}"
    return number


def expression(*items: Form | str | int) -> Form:
    """A parenthesised form, in which a plain `str` stands for a symbol."""
    return Expression([symbol(x) if type(x) is str else Integer(x) if type(x) is int else x for x in items])


def name_of(form: Form) -> str | None:
    """The name that a symbol spells, in lower case; None for any other form."""
    return form.lower() if isinstance(form, Symbol) else None


def head_of(form: Form) -> str | None:
    """The name that a parenthesised form starts with, if it does."""
    head = next(iter(form), None) if isinstance(form, Expression) else None  # Hy's indexing is slow
    return head.lower() if isinstance(head, Symbol) else None


def is_hy_form(form: Form) -> bool:
    """Is this Hy code, to be run while compiling? A program may have its own `defreader` or `pragma`."""
    head = head_of(form)
    if head in ("defreader", "pragma"):
        return len(form) > 1 and isinstance(form[1], Keyword if head == "pragma" else Symbol)
    return head in HY_FORMS


def is_hy_do(form: Form) -> bool:
    """Is this Hy's `do`, a sequence? The loop of that name starts with a variable or a list of bindings."""
    if head_of(form) != "do":
        return False
    first = form[1] if len(form) > 1 else None
    if isinstance(first, Expression) and first:
        return identifier(first[0]) is not None
    return not isinstance(first, Symbol | Sequence) or is_none(first)


def is_none(form: Form) -> bool:
    """Is this Python's None, as a macro gives it?"""
    return isinstance(form, Symbol) and str(form) == "None" and position_of(form).call is not None


def identifier(form: Form) -> str | None:
    """Like `name_of`, but also for a name with dots in it, which Hy reads as an expression."""
    if isinstance(form, Symbol):
        return form.lower()
    dots = head_of(form)
    if not dots or dots.strip(".") or len(form) < 3 or not all(isinstance(x, Symbol) for x in form):
        return None
    return (dots + ".".join(form[2:]) if str(form[1]) == "None" else ".".join(form[1:])).lower()


def symbols_in(form: Form) -> Iterator[Form]:
    if isinstance(form, Symbol):
        yield form
    for item in form if isinstance(form, Sequence) else ():
        yield from symbols_in(item)


def character_code(character: str, position: Position) -> int:
    """Encode a character in its source's character set, or raise an error if it has no code there."""
    try:
        return character.encode(position.source.charset)[0]
    except UnicodeError:
        name = f"`{character}`, {described(character)},"
        charset = position.source.charset.upper()
        hint = "choose a character set with --charset, or write the byte by its number"
        article = "an" if charset[0] in "AI" else "a"
        raise error(position, f"{name} is not {article} {charset} character", hint) from None


def string_bytes(form: Form) -> bytes:
    """Encode a string literal.

    A character below 256 that is not on the source line came from an escape, and stands for that byte.
    """
    if isinstance(form, Bytes):
        return bytes(form)
    assert isinstance(form, String)
    if form.isascii():
        return form.encode()
    position = position_of(form)
    written = "".join(position.source.lines[position.line - 1 : position.line + form.count("\n")])
    return bytes(character_code(x, position) if x in written or x > "\xff" else ord(x) for x in form)
