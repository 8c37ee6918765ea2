"""A model's interpreter, which grows a handler at a time: from the cache, or once it is worth compiling."""

import ctypes
from array import array
from collections import Counter
from collections.abc import Callable
from functools import cache
from threading import Lock
from types import ModuleType

from pdp11.decoder import decode
from pdp11.engines.native.cache import Cache
from pdp11.engines.native.frame import ADDRESSES
from pdp11.engines.native.loader import Loader
from pdp11.engines.native.shapes import shape_of
from pdp11.models import Model

_FromPython = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_void_p)


class Interpreter:
    """It holds code and no machine's state, so all the machines of a model can share it."""

    def __init__(self, model: Model) -> None:
        self.cache = Cache()
        self._model = model
        self._loader = Loader()
        self._growing = Lock()
        self._shapes: dict[int, int] = {}  # by word
        self._loaded: dict[int, int] = {}  # the handlers, by shape
        self._misses = Counter[int]()  # by shape

        self.exit = self._load("exit", lambda handlers: handlers.write_exit())
        self.enter = _FromPython(self._load("entry", lambda handlers: handlers.write_entry()))
        self.record = _FromPython(self._load("recorder", lambda handlers: handlers.write_recorder()))
        self._handlers = array("Q", [self.exit]) * ADDRESSES  # by word
        self.handlers = self._handlers.buffer_info()[0]

    def learn(self, word: int, patience: int) -> bool:
        """Say whether `word` has now been given a handler. One is compiled after `patience` refusals."""
        if not word or self._handlers[word] != self.exit:  # what lies beyond core reads as 0
            return False
        with self._growing:
            if word not in self._shapes:
                self._shapes[word] = shape_of(decode(word, self._model))
            shape = self._shapes[word]
            if shape not in self._loaded and not self._load_handler(shape, patience):
                return False
            self._handlers[word] = self._loaded[shape]
        return True

    def _load_handler(self, shape: int, patience: int) -> bool:
        model, misses = self._model, self._misses[shape]
        self._misses[shape] += 1
        if 0 < misses < patience:
            return False
        name = f"handler-{model.features.value}-{model.quirks.value}-{shape:06o}"
        if misses < patience and not self.cache.get(name):
            return False
        self._loaded[shape] = self._load(name, lambda handlers: handlers.write_handler(shape, model))
        return True

    def _load(self, name: str, write: Callable[[ModuleType], str]) -> int:
        if not (image := self.cache.get(name)):
            from pdp11.engines.native import compiler, handlers

            image = compiler.compile_object(write(handlers))
            self.cache.put(name, image)
        return self._loader.load(image)


interpreter_for = cache(Interpreter)
