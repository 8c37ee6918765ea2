"""The KE11-A extended arithmetic element, with which an 11/20 multiplies, divides and shifts.

It works on a 32-bit number held in two registers, AC (high) and MQ (low). Storing an operand at an
operation's address carries that operation out.
"""

from pdp11.bus import Device
from pdp11.datapath import BYTE, Size
from pdp11.memory import with_byte
from pdp11.words import halves, quotient, signed

DIVIDE, AC, MQ, MULTIPLY, STEP_COUNT, NORMALIZE, LOGICAL_SHIFT, ARITHMETIC_SHIFT = range(
    0o177300, 0o177320, 2
)

# The status register is the byte above the step count. The other bits follow from AC and MQ.
CARRY, NEGATIVE, TRUE_SIGN = 0o001, 0o100, 0o200

_SIGN = 1 << 31


class ArithmeticElement(Device):
    addresses = range(0o177300, 0o177320)

    def reset(self) -> None:
        self._ac = self._mq = self._steps = self._status = 0

    def read(self, address: int) -> int:
        steps_and_status = self._steps | (self._status | self._conditions()) << 8
        registers = {AC: self._ac, MQ: self._mq, STEP_COUNT: steps_and_status, NORMALIZE: self._steps}
        return registers.get(address, 0)

    def write(self, address: int, size: Size, value: int) -> None:
        if address & 1:
            value = with_byte(self.read(address - 1), address, value)
        elif size is BYTE:
            value = signed(value, 8) & 0o177777

        if address in (AC, AC + 1):
            self._ac = value
        elif address in (MQ, MQ + 1):
            self._hold(signed(value))
        elif address == STEP_COUNT and size is not BYTE:
            self._steps, self._status = value & 0o77, value >> 8 & (CARRY | NEGATIVE | TRUE_SIGN)
        elif address == MULTIPLY:
            self._hold(signed(self._mq) * signed(value))
            self._finish(self._ac)
        elif address == DIVIDE:
            self._divide(signed(value))
        elif address == NORMALIZE:
            self._normalize()
        elif address in (LOGICAL_SHIFT, ARITHMETIC_SHIFT):
            self._shift(signed(value, 6), keep_sign=address == ARITHMETIC_SHIFT)

    @property
    def _number(self) -> int:
        return signed(self._ac << 16 | self._mq, 32)

    def _hold(self, number: int) -> None:
        self._ac, self._mq = halves(number)

    def _conditions(self) -> int:
        return (
            0o02 * (self._number == signed(self._mq))
            | 0o04 * (self._number == 0)
            | 0o10 * (self._mq == 0)
            | 0o20 * (self._ac == 0)
            | 0o40 * (self._ac == 0o177777)
        )

    def _finish(self, result: int, steps: int = 0, carry: int = 0, overflow: bool = False) -> None:
        negative = result >> 15
        self._steps = steps
        self._status = CARRY * carry | NEGATIVE * negative | TRUE_SIGN * (negative ^ overflow)

    def _divide(self, divisor: int) -> None:
        dividend = self._number
        if abs(dividend) >> 16 >= abs(divisor):
            # The hardware sees that this is hopeless after the first of its sixteen steps.
            alike = (dividend < 0) == (divisor < 0)
            self._hold((dividend << 1 | alike) - ((divisor if alike else -divisor) << 16))
            self._finish(self._mq, steps=15, carry=(self._number < 0) == (divisor < 0), overflow=True)
            return
        times = quotient(dividend, divisor)
        self._ac, self._mq = (dividend - times * divisor) & 0o177777, times & 0o177777
        self._finish(self._mq, overflow=times != signed(times))

    def _normalize(self) -> None:
        number, steps = self._number, 0
        while steps < 31 and -_SIGN // 2 < number < _SIGN // 2:
            number, steps = number << 1, steps + 1
        self._hold(number)
        self._finish(self._ac, steps)

    def _shift(self, count: int, keep_sign: bool) -> None:
        number = self._number
        if count <= 0:
            bits = number if keep_sign else number % (1 << 32)
            self._hold(bits >> -count)
            self._finish(self._ac, carry=bits << 1 >> -count & 1)
            return
        exact = number << count
        self._hold(exact % _SIGN | number & _SIGN if keep_sign else exact)
        self._finish(self._ac, carry=exact >> (31 if keep_sign else 32) & 1, overflow=exact != self._number)
