"""The forms of our own Lisp LIL sources, which are read once and then kept in the cache.

Reading them depends on nothing but their text. Their macros still run on every build.
"""

import pickle
from functools import lru_cache
from io import BytesIO
from typing import Any

from hy.models import Keyword, Object

from lap.syntax.forms import Form
from lap.syntax.log import Log
from lap.syntax.positions import Position, Source
from lap.syntax.reader import LispReader
from lil_lisp.build_cache import build_cache, digest

_BUILT_IN = (str, bytes, int, float, complex, tuple)  # every model but a keyword derives from one


def library_forms(source: Source) -> list[Form]:
    return _forms(source.name, source.text, source.charset)


@lru_cache(maxsize=128)
def _forms(name: str, text: str, charset: str) -> list[Form]:
    kept, key = build_cache(), digest(f"forms {name} {charset} {text}".encode())
    if content := kept.get(key):
        return pickle.loads(content)
    forms = list(LispReader(Source(name, text, charset), Log()).forms())
    if kept.is_usable:
        _Pickler(stream := BytesIO(), pickle.HIGHEST_PROTOCOL).dump(forms)
        kept.put(key, stream.getvalue())
    return forms


class _Pickler(pickle.Pickler):
    """Writes forms so that loading them runs no Python code. Hy would parse each atom again."""

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, Position | Object) and not isinstance(value, Keyword):
            base: Any = next(each for each in _BUILT_IN if isinstance(value, each))
            return base.__new__, (type(value), *base.__getnewargs__(value)), getattr(value, "__dict__", None)
        return NotImplemented
