"""Damage the corpus's files, in ways that get past a reader's first checks."""

import re

_TOKEN = re.compile(r"\s+|(?:; |;;|% ).*?$|[\w.$#-]+|.", re.DOTALL | re.MULTILINE)
_ODD_TOKENS = ["0", "1", "-1", "7", "255", "32768", "65535", "65536", "177777", "4294967296", "\0", "\n", "\f", "\\", "“", "é"]  # fmt: skip
_ODD_WORDS = [0, 1, 2, 3, 7, 8, 0o377, 0o400, 0o77777, 0o100000, 0o160000, 0o177776, 0o177777]
_OPENERS, _CLOSERS = "([{", ")]}"


def mutate_text(random, data, other):
    tokens, others = _TOKEN.findall(data.decode()), _TOKEN.findall(other.decode())
    for _ in range(random.choice([1, 1, 1, 1, 2, 4])):
        start, end = _phrase(random, tokens)
        donor = random.choice([tokens, tokens, others])
        graft = donor[slice(*_phrase(random, donor))]
        alike = [x for x in donor if _kind(x) == _kind("".join(tokens[start:end]))] or donor
        tokens[start:end] = random.choice(
            [
                [" "],
                graft,
                [*graft, " ", *tokens[start:end]],
                [*tokens[start:end], " ", *tokens[start:end]],
                [random.choice(_ODD_TOKENS)],
                *[[random.choice(alike)]] * 3,
            ]
        )
    return "".join(tokens[: random.randrange(len(tokens)) if random.random() < 0.02 else None]).encode()


def _kind(token):
    return token[:1].isalpha(), token[:1].isdigit(), token[:1] == ".", token[:1].isspace()


def _phrase(random, tokens):
    """The bounds of one token, or mostly of all that a bracket holds."""
    start = random.choice([n for n, x in enumerate(tokens) if not x.isspace() and x not in _CLOSERS] or [0])
    end, depth = start + 1, tokens[start] in _OPENERS and random.random() < 0.9
    while depth and end < len(tokens):
        depth += (tokens[end] in _OPENERS) - (tokens[end] in _CLOSERS)
        end += 1
    return start, end


def mutate_bytes(random, data, other):
    """Headers come first and symbols last, so the ends get more than their share."""
    data = bytearray(data)
    for _ in range(random.choice([1, 1, 2, 4])):
        near = min(int(random.expovariate(1 / 40)), len(data))
        place = random.choice([near, len(data) - near, *[random.randint(0, len(data))] * 2]) & ~1
        word, start = int.from_bytes(data[place : place + 2], "little"), random.randrange(len(other))
        if random.random() < 0.15:
            length = random.choice([0, 1, 2, 12, len(data)])
            data[place : place + length] = other[start : start + random.choice([0, 2, 16])]
        else:
            word = random.choice(
                [random.choice(_ODD_WORDS), word + random.randint(-4, 4), word ^ 1 << random.randrange(16)]
            )
            data[place : place + 2] = (word & 0o177777).to_bytes(2, "little")
    return bytes(data)


def mend_array(data):
    """Give a .rel file the right checksum."""
    rest = sum(int.from_bytes(data[n : n + 2], "little") for n in range(0, len(data), 2) if n != 14)
    return data[:14] + (-rest & 0o177777).to_bytes(2, "little") + data[16:]


def mend_blocks(data):
    """Give a tape's blocks, and a load module's dictionary after them, the right checksums."""
    data, start = bytearray(data), 0
    if data[:3] == b"\0\1\1" and len(data) > 3:
        start = 6 + 2 * data[3]
    while (start := data.find(b"\1\0", start)) >= 0:
        end = start + max(6, int.from_bytes(data[start + 2 : start + 4], "little"))
        if end >= len(data):
            break
        data[end] = -sum(data[start:end]) & 0o377
        is_last, start = end - start == 6, end + 1
        if is_last and start < len(data):
            data[-1] = -sum(data[start:-1]) & 0o377
            break
    return bytes(data)
