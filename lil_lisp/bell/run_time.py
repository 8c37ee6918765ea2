"""Binary operators at run time, each of which is one instruction (section 16), and the call (section 11)."""

from lap.asm.conditions import MIRRORED, SIGNED
from lap.syntax.diagnostics import CompileError, error
from lap.syntax.log import Log
from lil_lisp.bell.compile_time import SHIFT_HINT
from lil_lisp.bell.locatives import Locative, Type, Value, condition, immediate, opposite, register
from lil_lisp.bell.sections import ConditionCodes, Sections
from lil_lisp.bell.tokens import RELATIONS
from pdp11.datapath import PC, SP
from pdp11.instructions import INSTRUCTIONS
from pdp11.records import replace

_FLAGS = {condition("cs"): "c", condition("vs"): "v", condition("eq"): "z", condition("mi"): "n"}
_CARRY, _MINUS = condition("cs"), condition("mi")
_BY_ONE = {("<>", 1): "rol", ("<>", -1): "ror", ("**", 1): "asl", ("**", -1): "asr"}
_PUSH, _POP = Locative(Type.AUTODECREMENT, Value(SP)), Locative(Type.AUTOINCREMENT, Value(SP))
_TOP = Locative(Type.REGISTER, Value(SP), is_indirect=True)


class Instructions:
    """Selects and emits the instruction for each operator. Errors are reported at `code.position`."""

    def __init__(self, code: Sections, log: Log) -> None:
        self.code, self.log = code, log

    def refuse(self, message: str, hint: str = "") -> CompileError:
        return error(self.code.position, message, hint)

    def operate(self, operator: str, x: Locative, y: Locative) -> Locative:
        """Emit `x operator y`. The result is `x` again, or for a relation, a condition."""
        if operator in RELATIONS:
            return self.relate(operator, x, y)
        match operator, y.number:
            case "=", _:
                self.assign(x, y)
            case "->", _:
                self.assign_rightward(x, y)
            case "=-" | "=~", _:
                self.invert(operator, x, y)
            case "+" | "-", 1:
                self.change("inc" if operator == "+" else "dec", operator, x, y)
            case "+" | "-", _ if y == _CARRY:
                self.change("adc" if operator == "+" else "sbc", operator, x, immediate(1))
            case "+" | "-" | "|" | "&~", _:
                self.change({"+": "add", "-": "sub", "|": "bis", "&~": "bic"}[operator], operator, x, y, y)
            case "&", None:
                raise self.refuse(
                    f"`&` needs an absolute immediate, not {y}", "x &~ y clears the bits of any y"
                )
            case "&", int(n):
                self.change("bic", operator, x, y, immediate(~n))
            case "~~", _:
                self.change("xor", operator, x, y, self.register(y, "on the right of `~~`"))
            case "*" | "/", _:
                self.register(x, f"on the left of `{operator}`")
                self.change("mul" if operator == "*" else "div", operator, x, y, y)
            case "?", 0:
                self.test(x, y)
            case "?" | "?&", _:
                self.emit("cmp" if operator == "?" else "bit", self.is_byte(operator, x, y), x, y)
                self.code.codes = ConditionCodes(x)
            case "~", _:
                raise self.refuse(
                    "binary `~` works only in double quotes", "at run time, x ~~ r is exclusive or"
                )
            case _:
                self.shift(operator, x, y)
        return x

    def assign(self, x: Locative, y: Locative) -> None:
        if x.is_condition:
            if x not in _FLAGS or not (y.is_condition and isinstance(y.condition, bool)):
                raise self.refuse(
                    "only `carry`, `oflow`, `zero` and `minus` can be set, to `true` or `false`"
                )
            self.code.emit(("se" if y.condition else "cl") + _FLAGS[x])
        elif y.number == 0:
            self.change("clr", "=", x, y)
        elif y == _MINUS:
            self.change("sxt", "=", x, immediate(0))
        else:
            self.change("mov", "=", x, y, y)
            if x.is_plain(Type.REGISTER):  # movb extends the sign
                self.code.codes = ConditionCodes(x, (replace(x, is_byte=False), replace(x, is_byte=True)))

    def assign_rightward(self, y: Locative, x: Locative) -> None:
        """Emit `y -> x`. The expression continues with `y`, which the condition codes also describe."""
        self.assign(x, y)
        if self.code.codes and not y.is_condition and y.is_byte >= x.is_byte:
            is_unchanged = y.is_address or not (y.changes_register or y.register in (None, x.register))
            places = self.code.codes.places
            self.code.codes = ConditionCodes(y, (*places, y) if is_unchanged else places)

    def invert(self, operator: str, x: Locative, y: Locative) -> None:
        if operator == "=~" and x.is_condition and y.is_condition:
            self.assign(x, opposite(y))
        elif y.number is not None:
            self.assign(x, replace(y, value=immediate(-y.number if operator == "=-" else ~y.number).value))
        elif replace(x, is_byte=False) == replace(y, is_byte=False):
            self.change("neg" if operator == "=-" else "com", operator, x, y)
        else:
            raise self.refuse(
                f"`{operator}` works in place, so it needs the same operand on both sides, or a constant",
                f"move it first, as in r0 = x {operator} r0",
            )

    def shift(self, operator: str, x: Locative, y: Locative) -> None:
        n = y.required_number(self.code.position, f"`{operator}`")
        if name := _BY_ONE.get((operator, n)):
            self.change(name, operator, x, y, sign_is_valid=name == "asl")  # the others leave nonsense in V
        elif operator == "<>":
            raise self.refuse(f"`<>` rotates by 1 or -1, not by {n}", "`~=` is the test for inequality")
        elif (operator, n) == ("<*>", 8):
            self.change("swab", operator, x, y)
            self.code.codes = None
        else:
            self.register(x, f"for `{operator} {n}`")
            is_odd = x.value.offset % 2 == 1
            if operator == "<*>" and not is_odd:
                raise self.refuse("`<*>` rotates an odd register, or else swaps bytes as x <*> 8")
            if not -32 <= n <= 31:
                self.log.warn(
                    self.code.position, f"a shift goes from -32 to 31, so only six bits of {n} count"
                )
            name = "ash" if operator == "**" else "ashc"
            self.change(name, operator, x, y, y, sign_is_valid=name == "ash" or not is_odd)

    # Conditions.

    def relate(self, operator: str, x: Locative, y: Locative) -> Locative:
        """Emit a comparison and return its condition. Skip the TST if the condition codes are already set."""
        relation = RELATIONS[operator]
        is_byte = self.is_byte(operator, x, y)
        if y.number == 0:
            if not self.are_codes_set_on(replace(x, is_byte=True) if is_byte > x.is_byte else x, relation):
                self.test(x, y)
        elif x.number == 0:
            codes = self.code.codes
            if not (codes and codes.result is y and not codes.places and codes.sign_is_valid):
                self.test(y, x)
            relation = MIRRORED[relation]
        else:
            self.emit("cmp", is_byte, x, y)
        return condition(relation)

    def are_codes_set_on(self, x: Locative, relation: str) -> bool:
        codes = self.code.codes
        if not codes or (relation in SIGNED.values() and not codes.sign_is_valid):
            return False
        return x is codes.result or x in codes.places

    def test(self, x: Locative, zero: Locative) -> None:
        self.emit("tst", is_byte := self.is_byte("?", x, zero), x)
        self.note_codes(x, is_byte)

    # Calls and jumps.

    def call(self, function: Locative, arguments: list[Locative], uses_top: bool) -> Locative:
        """Emit a call in C's convention: push the arguments from right to left, JSR, and pop them."""
        target = self.destination(function, "a call")
        if target.is_plain(Type.MEMORY):
            target = Locative(Type.IMMEDIATE, target.value, is_indirect=True)
        for number, argument in enumerate(reversed(arguments)):
            place = _TOP if uses_top and not number else _PUSH
            self.assign(replace(place, is_byte=argument.is_byte), argument)
            if place is _PUSH:
                self.code.pushed += 2
        self.emit("jsr", False, register(PC), target)
        pushed = len(arguments) - 1 if uses_top else len(arguments)
        if pushed == 1:
            self.emit("tst", False, _POP)
        elif pushed > 1:
            self.emit("add", False, immediate(2 * pushed), register(SP))
        self.code.pushed = 0
        return register(0)

    def destination(self, x: Locative, user: str) -> Locative:
        """Check the target of a jump or a call. An immediate stands for the address that it holds."""
        if x.is_condition or x.is_plain(Type.REGISTER):
            hint = "" if x.is_condition else "[r0] is where r0 points"
            raise self.refuse(f"{user} cannot go to {x}", hint)
        return replace(x, type=Type.MEMORY) if x.is_address else x

    # One instruction.

    def register(self, x: Locative, where: str) -> Locative:
        if not x.is_plain(Type.REGISTER):
            raise self.refuse(f"a register is needed {where}, not {x}", _hint_for_constant(x))
        return x

    def is_byte(self, operator: str, x: Locative, y: Locative) -> bool:
        """Tell whether the instruction works on bytes, and check that the operands' widths can be mixed."""
        for each in x, y:
            if each.is_condition:
                raise self.refuse(f"`{operator}` cannot work on a condition", hint_for_condition(each))
        word, byte = (y, x) if x.is_byte else (x, y)
        is_constant = word.is_plain(Type.IMMEDIATE) or byte.is_plain(Type.IMMEDIATE)
        if x.is_byte != y.is_byte and not (is_constant or word.is_plain(Type.REGISTER)):
            raise self.refuse(
                "a byte can meet a word only if the word is a register or an immediate",
                "go through a register, or make them alike with `byte` or `word`",
            )
        return x.is_byte or y.is_byte

    def change(
        self,
        name: str,
        operator: str,
        x: Locative,
        y: Locative,
        *source: Locative,
        sign_is_valid: bool = True,
    ) -> None:
        """Emit an instruction whose destination is `x`, and record what the condition codes describe."""
        is_byte = self.is_byte(operator, x, y)
        if is_byte and not INSTRUCTIONS[name].byte_form:
            message = f"this `{operator}` is `{name}`, which has no byte form"
            raise self.refuse(message, "move the byte to a register, and work on that")
        if x.is_plain(Type.IMMEDIATE):
            message = f"`{operator}` changes its operand, which here is a constant inside the instruction"
            self.log.warn(self.code.position, message, _hint_for_constant(x))
        self.emit(name, is_byte, *source, x)
        self.note_codes(x, is_byte, sign_is_valid)

    def emit(self, name: str, is_byte: bool, *operands: Locative) -> None:
        mnemonic = name + "b" if is_byte else name
        self.code.emit(mnemonic, *(each.checked(self.code.position) for each in operands))

    def note_codes(self, x: Locative, is_byte: bool, sign_is_valid: bool = True) -> None:
        places = () if x.changes_register else (replace(x, is_byte=is_byte),)
        self.code.codes = ConditionCodes(x if x.is_byte == is_byte else None, places, sign_is_valid)


def hint_for_condition(x: Locative) -> str:
    if x.condition in SIGNED:  # which maps just the unsigned orders
        return SHIFT_HINT
    return "operators go from left to right, and what a relation gives can only be tested"


def _hint_for_constant(x: Locative) -> str:
    return "to work out a constant, put it in double quotes" if x.is_plain(Type.IMMEDIATE) else ""
