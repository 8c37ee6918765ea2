"""Translates the components of a V6 path name to the host's."""

import errno
import os
import re
import sys

from pdp11.systems.unix.files import os_error

# To Windows these are separators, drives, streams, wildcards and devices, and it drops a last dot or blank.
_SPECIAL_TO_WINDOWS = (
    r'(?i)[\\:*?"<>|\x00-\x1f]|[. ]$|^(con|conin\$|conout\$|prn|aux|nul|(com|lpt)[0-9¹²³]) *(\.|$)'
)


def host_name(part: bytes) -> str:
    """Translate one component. One that is special to the host, such as `NUL`, fails with EACCES."""
    try:
        name = os.fsdecode(part)
    except UnicodeDecodeError:  # on Windows, whose names are Unicode
        raise os_error(errno.EACCES) from None
    if sys.platform == "win32" and name not in (".", "..") and re.search(_SPECIAL_TO_WINDOWS, name):
        raise os_error(errno.EACCES)
    return name
