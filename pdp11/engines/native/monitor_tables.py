"""The layout of the tables that each of the `monitors` shares with Python. Every field has 32 bits."""

from itertools import accumulate

from pdp11.words import ADDRESS_SPACE

# The counter has a row for each address. It is for the instruction whose two words, masked, are CODE.
MASK, CODE, RUNS, TAKEN = range(4)
ROW = 4

# The follower's header. BEFORE has the registers as they were after INSTANT instructions of this run, and
# WORD is the instruction that came next. IS_OWN says whether the code is the debugged program's.
DEPTH, VALUE_COUNT, IS_OWN, IS_SETTLED, INSTANT, WORD, BEFORE = range(7)

# A call, which starts with its caller's eight registers.
BASE, FIRST_VALUE, ENTERED_AT, IS_TAIL_CALL = range(8, 12)
CALL = 12
MAX_CALLS = 1024

# A probe is a key, whether it reads memory, and an offset or a register. The key 0 ends an address's.
PROBE = 3

# A value is a key, the probe that took it, and a word.
VALUE = 3
MAX_VALUES = 4096  # and there is as much room again for one address's probes
NO_WORD = 2 * ADDRESS_SPACE  # in place of a value or a base

STOP, ENTRY, TAIL_CALL = 1, 2, 4  # the marks of an address

# Where the follower's tables start. LATEST has the index of each key's last value.
MARKS, FIRST_PROBES, LATEST, CALLS, VALUES, PROBES = accumulate(
    [BEFORE + 8, ADDRESS_SPACE, ADDRESS_SPACE, ADDRESS_SPACE, CALL * MAX_CALLS, 2 * VALUE * MAX_VALUES]
)
