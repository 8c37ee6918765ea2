"""The ways in which the Sixth and the Seventh Edition differ, apart from their system calls."""

from pdp11.image import Image
from pdp11.records import record
from pdp11.words import packed


@record(frozen=True)
class Edition:
    number: int
    max_descriptors: int  # in one process
    has_environment: bool = False
    # V7's shell writes past its break, and moves the break only when that faults. Here nothing faults.
    clears_new_memory: bool = True


V6 = Edition(6, max_descriptors=15)
V7 = Edition(7, max_descriptors=20, has_environment=True, clears_new_memory=False)
EDITIONS = {edition.number: edition for edition in (V6, V7)}

_V7_START_UP = packed([0o170011, 0o016600, 2, 0o005060, 0o177776])  # setd; mov 2(sp), r0; clr -2(r0)


def looks_like_v7(image: Image) -> bool:
    """Whether a program begins with the start-up code of V7's C compiler."""
    texts = [content for address, content in image.segments if address == 0]
    return any(text.startswith(_V7_START_UP) for text in [image.separate_text or b"", *texts])
