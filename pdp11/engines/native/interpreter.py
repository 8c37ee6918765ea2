"""The native interpreter of one model. Handlers are loaded from the cache, or compiled, on demand."""

import ctypes
from array import array
from collections import Counter
from collections.abc import Callable
from functools import cache, cached_property
from importlib import import_module
from threading import Lock
from types import ModuleType
from zlib import crc32

from pdp11.decoder import decode
from pdp11.engines.native.cache import Cache
from pdp11.engines.native.loader import Loader
from pdp11.engines.native.shapes import shape_of, words_of
from pdp11.engines.native.stencils import Stencils
from pdp11.models import UNMAPPED_MEMORY, Model
from pdp11.records import replace
from pdp11.words import ADDRESS_SPACE

_EAGERNESS = 8  # once LLVM is loaded for one handler, others are compiled so many times sooner
_FromPython = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_void_p)


class Interpreter:
    """The dispatch table and its handlers. It holds no machine state, so a model's machines share it."""

    def __init__(self, model: Model, is_mapped: bool) -> None:
        self.name = f"{crc32(repr((model, is_mapped)).encode()):08x}"
        self.mmu = model.mmu if is_mapped else None  # through which its code translates addresses
        self.compiled = 0  # how many functions were not in the cache
        self.cache = Cache()
        self._model = model
        self._loader = Loader()
        self._lock = Lock()
        self._shapes: dict[int, int] = {}  # by word
        self._loaded: dict[int, int] = {}  # the handlers, by shape
        self._misses = Counter[int]()  # by shape
        self._is_filling_cache = False  # a handler has had to be compiled
        self._monitors: dict[str, Callable[[int, int, int], None]] = {}
        self.stencils = Stencils(model, is_mapped, self.name, self.compile)

        self.exit, self.jump = self._load_routine("exit"), self._load_routine("jump")
        self.remap = self._load_routine("remap") if is_mapped else 0
        self.enter = _FromPython(self._load_routine("entry"))
        self.record = _FromPython(self._load_routine("recorder"))
        if is_mapped:
            self.call = _FromPython(self._load_routine("call"))
            self.interrupt = self._load(
                f"interrupt-{self.name}", "handlers", lambda module: module.write_interrupt(model)
            )
        # The dispatch table, indexed by instruction word. Its second half holds the PSW variants.
        self._handlers = array("Q", [self.exit]) * (2 * ADDRESS_SPACE)
        self.handlers = self._handlers.buffer_info()[0]

    def ensure_handler(self, word: int, handler_threshold: int, for_psw: bool = False) -> bool:
        """Try to install a handler for `word`, and return whether one was installed just now.

        A handler that is not in the cache is compiled after `handler_threshold` misses.
        """
        half = ADDRESS_SPACE if for_psw else 0
        if not word or self._handlers[word + half] != self.exit:  # what lies beyond memory reads as 0
            return False
        with self._lock:
            if word not in self._shapes:
                self._shapes[word] = shape_of(decode(word, self._model))
            if not self._shapes[word]:
                return False
            shape, words = self._shapes[word], [word]
            if shape + half not in self._loaded:
                if not self._load_handler(shape + half, handler_threshold):
                    return False
                if instruction := decode(shape, self._model):  # which saves an exit for each of the others
                    words += words_of(instruction)
            for each in words:
                self._shapes[each], self._handlers[each + half] = shape, self._loaded[shape + half]
        return True

    def shape_in_use(self, word: int) -> int:
        """Return a word's shape if that has been run enough to have a handler, or else zero."""
        return self._shapes[word] if self._handlers[word] != self.exit else 0

    def _load_handler(self, number: int, handler_threshold: int) -> bool:
        model, misses = self._model, self._misses[number]
        self._misses[number] += 1
        if self._is_filling_cache:
            handler_threshold //= _EAGERNESS
        if 0 < misses < handler_threshold:
            return False
        name = f"handler-{self.name}-{number:06o}"
        if misses < handler_threshold and not self.cache.get(name):
            return False
        self._is_filling_cache |= misses >= handler_threshold
        for_psw, shape = divmod(number, ADDRESS_SPACE)
        self._loaded[number] = self._load(
            name, "handlers", lambda module: module.write_handler(shape, model, for_psw, self.mmu is not None)
        )
        return True

    def monitor(self, name: str) -> Callable[[int, int, int], None]:
        with self._lock:
            if name not in self._monitors:
                self._monitors[name] = _FromPython(self._load_routine(name, "monitors"))
            return self._monitors[name]

    @cached_property
    def disk_loop(self) -> Callable[[int, int, int], None]:
        with self._lock:
            name, model = f"disk-loop-{self.name}", self._model
            return _FromPython(self._load(name, "disk_loop", lambda module: module.write_disk_loop(model)))

    def _load_routine(self, name: str, source: str = "routines") -> int:
        full_name = f"{name}-{self.name}" if self.mmu else name
        return self._load(full_name, source, lambda module: getattr(module, f"write_{name}")(self.mmu))

    def _load(self, name: str, module: str, write: Callable[[ModuleType], str]) -> int:
        """Load a function from the cache. On a miss, import `module` and have `write` generate it."""
        if not (image := self.cache.get(name)):
            image = self.compile(write(import_module(f"pdp11.engines.native.{module}")))
            self.cache.put(name, image)
        return self._loader.load(image)

    def compile(self, text: str, has_holes: bool = False) -> bytes:
        """Compile LLVM IR. The import is late, so that a fully cached run never loads LLVM."""
        from pdp11.engines.native.compiler import compile_object

        self.compiled += 1
        return compile_object(text, has_holes=has_holes)


_interpreter_for = cache(Interpreter)
_CREATION_LOCK = Lock()


def interpreter_for(model: Model, is_mapped: bool = False) -> Interpreter:
    """Return the model's one interpreter, even if two threads ask for it at once."""
    with _CREATION_LOCK:
        return _interpreter_for(replace(model, memory=UNMAPPED_MEMORY), is_mapped)


def is_started() -> bool:
    """Whether an earlier run has left the interpreter's entry function in the cache."""
    return Cache().get("entry") is not None
