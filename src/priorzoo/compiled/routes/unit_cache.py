"""The files of the units that our own linker builds (`linking.py`). numba's would abort on a damaged one."""

import hashlib
import inspect
import pickle
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from numba.core import caching, serialize
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime import rtsys

from priorzoo.compiled import cache
from priorzoo.compiled.routes.linking import Unit, finish_loading


class _Location(caching._CacheLocator):  # noqa: SLF001  numba names no public base for this.
    """Always under `CACHE`. numba's own locators fall back on folders that have no digest."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function, self._py_file = function, inspect.getfile(function)

    def get_cache_path(self) -> str:
        return str(cache.CACHE / self._function.__module__)

    def get_source_stamp(self) -> bytes:
        return hashlib.sha256(Path(self._py_file).read_bytes()).digest()

    def get_disambiguator(self) -> str:
        return str(self._function.__code__.co_firstlineno)


class _Contents(caching.CompileResultCacheImpl):
    def __init__(self, function: Callable[..., Any]) -> None:
        self._locator, self._lineno = _Location(function), function.__code__.co_firstlineno
        self._filename_base = self.get_filename_base(function.__qualname__, "")

    def reduce(self, compiled: Any) -> Any:
        # Last come the callees' Python surroundings. Kernels use none, and loading them imports much of numba.
        return list(compiled.library.calls), (*super().reduce(compiled)[:-1], ())

    def rebuild(self, context: Any, stored: Any) -> Any:
        calls, payload = stored
        for unit in calls:
            unit.load()
        compiled = super().rebuild(context, payload)
        finish_loading(compiled.library)
        return compiled


class _Files(caching.IndexDataCacheFile):
    """A kernel's index and machine code. Whatever is damaged counts as absent, and is written again."""

    def _load_index(self) -> dict[Any, str]:
        try:
            return super()._load_index()
        except Exception:  # Unpickling damaged bytes can raise anything.
            return {}

    def save(self, key: Any, data: Any) -> None:
        packed = serialize.dumps(data)
        super().save(key, (key, hashlib.sha256(packed).digest(), packed))

    def load(self, key: Any) -> Any:
        try:
            stored_key, checksum, packed = super().load(key)
            # Two processes that save at once can give one file name to two signatures.
            if stored_key == key and checksum == hashlib.sha256(packed).digest():
                return pickle.loads(packed)
        except Exception:
            pass
        return None


class _KernelCache(caching.Cache):
    """One kernel's cache. Processes that share it compile in turn, unless it cannot be written."""

    _impl_class: Any = _Contents

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file = _Files(self.cache_path, self._impl.filename_base, self._impl.locator.get_source_stamp())
        self.claim = ExitStack()
        """Holds the lock on the kernel while it is compiled."""

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        # numba's key pickles what a closure holds, which differs in every process. Ours have a name each.
        return sig, codegen.magic_tuple()

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # numba would first import all that it can compile, which takes longer than loading every kernel.
        rtsys.initialize(target_context)
        compiled = self._load_overload(sig, target_context)
        if compiled is None:
            cache.announce_compiling("up to a minute")
            cache.acquire_lock(Path(self.cache_path, f"{self._impl.filename_base}.lock"), self.claim)
            compiled = self._load_overload(sig, target_context)
        if compiled is not None:
            self._name_unit(compiled)
        return compiled

    def save_overload(self, sig: Any, data: Any) -> None:
        self._name_unit(data)
        with suppress(OSError):
            super().save_overload(sig, data)

    def _name_unit(self, compiled: Any) -> None:
        function, symbol = self._py_func, compiled.fndesc.llvm_func_name
        compiled.library.unit = Unit(function.__module__, function.__name__, compiled.signature.args, symbol)


def use_cache(kernel: Any) -> None:
    """Give one of numba's dispatchers our cache."""
    kernel._cache = own = _KernelCache(kernel.py_func)  # noqa: SLF001  numba has no public way to replace it.
    load_or_compile = kernel.compile

    def compile_locked(signature: Any) -> Any:
        # numba's lock comes first, and callers before callees, so no two threads or processes wait for each other.
        with global_compiler_lock, own.claim:
            return load_or_compile(signature)

    kernel.compile = compile_locked
    # It imports other packages' additions to numba, which compiling does anyway, and loading does not need.
    kernel._compilation_chain_init_hook = lambda: None  # noqa: SLF001
