"""The execution profile, which is gathered while interpreting and guides region selection."""

from collections import Counter

from pdp11.records import field, record

MAX_VARIANTS = 16  # different instructions at one address, beyond which it is blacklisted
MAX_SIDE_EXITS = 50  # at one instruction within a window, beyond which it is blacklisted
SIDE_EXIT_WINDOW = 50_000  # instructions


@record
class Profile:
    # The latest successor of each instruction that has been run.
    successors: dict[int, int] = field(default_factory=dict)
    # The instructions with several successors, whose target is not worth predicting.
    polymorphic: set[int] = field(default_factory=set)
    # The word that each address had when it was last run.
    last_seen: dict[int, int] = field(default_factory=dict)
    # Whether to translate instructions that have not been run yet.
    eager: bool = False
    # The self-modified words, each with the values that it has been run as.
    patched: dict[int, set[int]] = field(default_factory=dict)
    # The instructions that are always interpreted.
    blacklisted: set[int] = field(default_factory=set)
    # The heads of regions that other regions should jump to, and not copy.
    link_targets: set[int] = field(default_factory=set)

    _histories: dict[int, list[int]] = field(default_factory=dict)
    _rewrites: Counter[int] = field(default_factory=Counter)
    _side_exits: dict[int, tuple[int, int]] = field(default_factory=dict)

    def worth_translating(self, address: int) -> bool:
        return (self.eager or address in self.successors) and address not in self.blacklisted

    def note_rewrite(self, address: int) -> None:
        """Count a write to translated code. One may be an overlay, but two mark the word as self-modified."""
        self._rewrites[address] += 1
        if self._rewrites[address] == 2:
            self.patched.setdefault(address, set())
            self.last_seen.pop(address, None)

    def note_word(self, address: int, word: int) -> bool:
        """Record a word of the instruction stream. Return whether it invalidates earlier regions."""
        if self.last_seen.get(address) != word and address not in self.patched:
            history = self._histories.setdefault(address, [])
            history.append(word)
            if len(history) > 2:
                self.patched[address] = set(history[:-1]) - {word}
        self.last_seen[address] = word
        variants = self.patched.get(address)
        if variants is None or word in variants or address in self.blacklisted:
            return False
        variants.add(word)
        if len(variants) > MAX_VARIANTS:
            self.blacklisted.add(address)
        return True

    def note_side_exit(self, address: int, now: int) -> bool:
        """Count a side exit at this instruction. Return whether the instruction is now blacklisted."""
        count, since = self._side_exits.get(address, (0, now))
        if now - since > SIDE_EXIT_WINDOW:
            count, since = 0, now
        self._side_exits[address] = count + 1, since
        if count >= MAX_SIDE_EXITS:
            self.blacklisted.add(address)
        return address in self.blacklisted
