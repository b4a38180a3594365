"""numba's own disk cache, made safe from outside: a folder a kernel, under our digest, with a lock and a checksum."""

import hashlib
import shutil
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import numba

from priorzoo.compiled import cache
from priorzoo.compiled.interrupts import compiling


class KernelFolder:
    """Where numba keeps one kernel."""

    def __init__(self, function: Callable[..., Any]) -> None:
        # Short, since numba adds long names to it, and Windows limits a path to 260 characters.
        name = hashlib.sha256(f"{function.__module__}.{function.__qualname__}".encode()).hexdigest()[:12]
        self._path = cache.CACHE / "numba" / name
        self._checksum_file = self._path.with_suffix(".sha256")

    def is_empty(self) -> bool:
        """Whether nothing is stored."""
        return not self._files()

    def caching(self, build: Callable[[bool], Any]) -> Any:
        """What `build(cache)` gives: cached here, or not at all. numba's other places have no digest, and go stale."""
        config: Any = numba.config
        # These mean that numba cannot use the folder, or lacks a setting. Any other fault shows again below.
        with compiling(), suppress(OSError, RuntimeError, AttributeError):
            before = config.CACHE_DIR, config.CACHE_LOCATOR_CLASSES
            config.CACHE_DIR, config.CACHE_LOCATOR_CLASSES = str(self._path), "UserProvidedCacheLocator"
            try:
                return build(True)
            finally:
                config.CACHE_DIR, config.CACHE_LOCATOR_CLASSES = before
        return build(False)

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Have the folder to ourselves, emptied unless it matches its checksum. numba aborts on a damaged file."""
        with ExitStack() as claim:
            has_lock = cache.acquire_lock(self._path.with_suffix(".lock"), claim)
            if not self._matches_checksum():
                shutil.rmtree(self._path, ignore_errors=True)
            if self.is_empty():
                cache.announce_compiling("up to a few minutes")
            yield
            # Two processes that save at once can give one file name to two signatures.
            if has_lock and not self._matches_checksum():
                with suppress(OSError):
                    self._checksum_file.write_bytes(self._checksum())

    def _files(self) -> list[Path]:
        return sorted(self._path.glob("*/*.nb?"))

    def _checksum(self) -> bytes:
        digest = hashlib.sha256()
        for file in self._files():
            digest.update(file.name.encode() + file.read_bytes())
        return digest.digest()

    def _matches_checksum(self) -> bool:
        try:
            return self._checksum_file.read_bytes() == self._checksum()
        except OSError:
            return False
