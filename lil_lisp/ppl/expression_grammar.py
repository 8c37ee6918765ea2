"""The grammar of cells, constants, expressions, tests and declarations: all that holds no statement."""

from funcparserlib.parser import forward_decl, many, maybe, oneplus

from lil_lisp.ppl import tree
from lil_lisp.ppl.combinators import (
    Rule,
    ahead,
    before,
    bracketed,
    failure,
    giving,
    here,
    into,
    kind,
    listed,
    needed,
    word,
)

CONDITIONS = (
    *(".EQ", ".NE", ".GE", ".LT", ".GT", ".LE", ".PL", ".MI"),
    *(".HI", ".HIS", ".LO", ".LOS", ".VC", ".VS", ".CC", ".CS"),
)
RELATIONS = ("=", "~=", "<", "<=", ">", ">=", "~<", "~>")
ATTRIBUTES = (
    *(".INTEGER", ".ADDRESS", ".LOGICAL", ".STRING", ".RELATIVE", ".STACKED", ".LITERAL"),
    *(".BYTE", ".WORD", ".EXTERNAL", ".INTERNAL"),
)


def _either_length(*keywords: str) -> Rule:
    return word(*keywords, *(keyword + "B" for keyword in keywords))


def refused(rule: Rule, number: int, message: str = "") -> Rule:
    """An error at the token that `rule` looks at."""
    return -rule + failure(number, message)


def _next_is(token_kind: str) -> Rule:
    return ahead(lambda tokens, index: tokens[index].kind == token_kind)


name = kind("name")
new_name = name | refused(_next_is("register"), 10)
_register = kind("register")
_number = kind("number", "bits") | refused(before(".X", ".O", ".B"), 5)
_defined_cell: Rule = forward_decl()


# formula = [+ | -] value { (+ | - | * | /) defined-value }
def _formula(first: Rule) -> Rule:
    rest = many(word("+", "-", "*", "/") + needed(_defined_value, 141)) >> tuple
    negative = word("+", "-") >> (lambda sign: sign.text == "-")
    return (here + negative + needed(first, 141) + rest | here + giving(False) + first + rest) >> into(
        tree.Formula
    )


# defined-value = number | name | .ADDRESS ( defined-cell )
_defined_value = (
    _number
    | name >> (lambda token: tree.Reference(token.position, token.text))
    | _register
    | here + -word(".ADDRESS") + bracketed(_defined_cell, 28, 32) >> into(tree.AddressOf)
).named("defined-value")
constant = _formula(_defined_value).named("constant")


def _reference(displacement: Rule) -> Rule:
    return name + maybe(bracketed(displacement, 82)) >> (
        lambda x: tree.Reference(x[0].position, x[0].text, x[1])
    )


# defined-cell = name [( constant )]
_defined_cell.define(_reference(constant))


# index = ' register | register [' | offset]
def _index(offset: Rule) -> Rule:
    register = _register >> (lambda token: token.text.lower())
    after = word("'") >> (lambda _: (1, None)) | maybe(offset) >> (lambda formula: (0, formula))
    return here + -word("'") + needed(register, 78) + giving(-1) >> into(tree.Index) | (
        here + register + after >> (lambda x: tree.Index(x[0], x[1], *x[2]))
    )


# cell = register | memory-cell | @ memory-cell | @ index | @ @ index
_memory_cell = _reference(_index(-before("+", "-") + constant) | constant).named("memory-cell")
_pointer = _index(bracketed(constant, 79))
_way = -word("@") + needed(_pointer, 75) + giving(True) | needed(_pointer | _memory_cell, 75) + giving(False)
_indirect = here + -word("@") + _way >> (lambda x: tree.Indirect(x[0], *x[1]))
cell = (_register | _memory_cell | _indirect).named("cell")

# value = cell | number | string | .ADDRESS ( cell )
_address_of = here + -word(".ADDRESS") + bracketed(cell, 100, 100) >> into(tree.AddressOf)
_value = (cell | _number | kind("string") | _address_of).named("value")
comparand = _formula(_value).named("comparand")

# expression = [- | ~] value { operator [value | ( count )] }
_operation = (
    word("+", "-") + needed(_value | word(".CARRY"), 92)
    | word("*", "/") + needed(_value, 123)
    | _either_length(".BIS", ".BIC") + needed(_value, 92)
    | _either_length(".ASL", ".ASR") + giving(None) + maybe(bracketed(constant, 96))
    | _either_length(".AHS", ".LHS") + giving(None) + bracketed(comparand, 98, 97)
    | (_either_length(".ROL", ".ROR", ".INC", ".DEC", ".NEG", ".COM") | word(".SWAB")) + giving(None)
) >> into(tree.Operation)
expression = (
    here + maybe(word("-", "~")) + needed(_value, 93) + many(_operation) >> into(tree.Expression)
).named("expression")

# test = conjunction { "|" conjunction }      conjunction = primary { & primary }
# primary = condition | ~ primary | ( test ) | comparand relation comparand
test: Rule = forward_decl()
_primary: Rule = forward_decl()
_relation = comparand + needed(word(*RELATIONS, ".BIT", ".BITB"), 111) + needed(comparand, 113)
_primary.define(
    word(*CONDITIONS)
    | -word("~") + needed(_primary, 108) >> tree.Negation
    | bracketed(test, 109)
    | _relation >> into(tree.Relation)
)
_conjunction = listed(_primary, "&", 110) >> (lambda x: tree.Junction(True, x) if x[1:] else x[0])
test.define(listed(_conjunction, "|", 107) >> (lambda x: tree.Junction(False, x) if x[1:] else x[0]))

# for-list = cell = expression [.STEP value] .UNTIL [relation] value [.WHILE test]
for_list = (
    cell
    + -needed(word("="), 90)
    + expression
    + maybe(-word(".STEP") + needed(comparand, 131))
    + needed(word(".UNTIL"), 132)
    + maybe(word(*RELATIONS))
    + needed(comparand, 133)
    + maybe(-word(".WHILE") + needed(test, 128))
    >> into(tree.ForList)
).named("for-list")

# fill = string | constant | [constant] ( fill, ... )
_fill: Rule = forward_decl()
_fills = bracketed(listed(_fill, ",", 36), 36)
_fill.define(
    kind("string")
    | here + giving(None) + _fills >> into(tree.Repetition)
    | constant + maybe(_fills) >> (lambda x: tree.Repetition(x[0].position, x[0], x[1]) if x[1] else x[0])
)

# definition = name [( size )] [= (fill | .SYNONYM ( defined-cell [+ constant] ) | .LOCATION ( constant ))]
location = here + -word(".LOCATION") + bracketed(constant, 3, 3) >> into(tree.Location)
_named_cell = (_defined_cell | word(".OLDPC", ".OLDPS")) + maybe(-before("+", "-") + constant)
_synonym = here + -word(".SYNONYM") + bracketed(_named_cell, 28, 20) >> (lambda x: tree.Synonym(x[0], *x[1]))
_given = needed(_synonym | location | _fill | refused(before(",", ";"), 122), 36)
_definition = new_name + maybe(bracketed(constant, 17)) + maybe(-word("=") + _given) >> (
    lambda x: tree.Definition(x[0].position, x[0].text, x[1], x[2])
)

# declaration = attribute... definition, ... ;
_attribute = word(".STRING") + bracketed(constant, 15, 15) >> into(tree.Attribute) | (
    word(*ATTRIBUTES) >> tree.Attribute
)
_unknown_attribute = refused(_next_is("keyword"), 16, "expected an attribute or a name")
declaration = (
    here
    + oneplus(_attribute)
    + needed(listed(_definition, ",", 44) | _unknown_attribute, 44)
    + here
    + -needed(word(";"), 11)
    >> into(tree.Declaration)
).named("declaration")
