"""Compiling by numba's public interface alone: `njit`, `cfunc` and `numba.extending`, with documented options."""

import hashlib
from collections.abc import Callable
from types import CellType, FunctionType
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.extending import is_jitted, typeof_impl

from priorzoo.compiled.interrupts import compiling, guard
from priorzoo.compiled.routes.public_cache import KernelFolder


def _full_name(value: Any) -> str:
    return f"{value.__module__}.{value.__qualname__}" if hasattr(value, "__qualname__") else repr(value)


def _copy(function: Any, qualname: str, cells: tuple[CellType, ...] | None) -> Any:
    copy = FunctionType(function.__code__, function.__globals__, function.__name__, function.__defaults__, cells)
    copy.__qualname__, copy.__module__, copy.__doc__ = qualname, function.__module__, function.__doc__
    return copy


def _with_unique_name(function: Any) -> Any:
    """A closure under a name that tells what it holds.

    numba tells closures of one name apart by a count, which differs between processes. Code from the cache could then
    be linked to another closure than its own.
    """
    if not function.__closure__:
        return function
    held = [function.__code__.co_firstlineno, *(_full_name(cell.cell_contents) for cell in function.__closure__)]
    digest = hashlib.sha256(repr(held).encode()).hexdigest()[:12]
    return _copy(function, f"{function.__qualname__}_{digest}", function.__closure__)


class _ClosureKernel:
    """A kernel in a closure. numba's cache is keyed by its pickle, which for a bare kernel differs in every process."""

    def __init__(self, kernel: Any) -> None:
        self.kernel = kernel

    def __reduce__(self) -> tuple[Any, ...]:
        return str, (_full_name(self.kernel),)


typeof_impl.register(_ClosureKernel)(lambda held, _context: numba.typeof(held.kernel))


def _cacheable(function: Any) -> Any:
    if not function.__closure__:
        return function
    values = [cell.cell_contents for cell in function.__closure__]
    cells = tuple(CellType(_ClosureKernel(value) if is_jitted(value) else value) for value in values)
    return _copy(function, function.__qualname__, cells)


def _settings(options: dict[str, Any]) -> dict[str, Any]:
    # What is left unset, numba takes from whichever caller comes first.
    return {"forceinline": False, "error_model": "numpy"} | options


class PublicRoute:
    """A `Route`. Only entries, and callees that are called by address, are cached."""

    name = "numba"

    def __init__(self) -> None:
        self._callees: dict[Any, dict[str, Any]] = {}
        """The options of each."""
        self._callbacks: list[Any] = []
        """An address is good only while its callback lives."""

    def entry(self, function: Callable[..., Any], **options: Any) -> Any:
        """Each loading or compiling of it happens under its folder's lock."""
        function = _with_unique_name(function)
        folder, settings = KernelFolder(function), _settings(options)
        kernel = folder.caching(lambda cache: numba.njit(cache=cache, nogil=True, **settings)(function))
        load_or_compile = kernel.compile

        def compile_locked(signature: Any) -> Any:
            if signature in kernel.signatures:
                return load_or_compile(signature)
            with folder.locked():
                try:
                    return load_or_compile(signature)
                except OSError:  # It could not be saved, which numba tries once it has the machine code.
                    return load_or_compile(signature)

        kernel.compile = compile_locked
        return guard(kernel)

    def callee(self, function: Callable[..., Any], *, allocates: bool, **options: Any) -> Any:
        """By name, it is a part."""
        kernel = self.part(function, allocates=allocates, **options)
        self._callees[kernel] = _settings(options)
        return kernel

    def part(self, function: Callable[..., Any], *, allocates: bool, **options: Any) -> Any:
        """No documented option turns off reference counts, so `allocates` changes nothing."""
        return guard(numba.njit(**_settings(options))(_with_unique_name(function)))

    def address(self, kernel: Any, signature: tuple[Any, ...]) -> int:
        """That of a C callback."""
        function, folder = _cacheable(kernel.py_func), KernelFolder(kernel.py_func)

        def build(cache: bool) -> Any:
            return numba.cfunc(types.float64(*signature), cache=cache, **self._callees[kernel])(function)

        with compiling(), folder.locked():
            callback = folder.caching(build)
        self._callbacks.append(callback)
        return callback.address

    def emit_call(self, context: Any, builder: Any, address: Any, kinds: tuple[Any, ...], values: list[Any]) -> Any:
        """By C's calling convention."""
        kind = ir.FunctionType(ir.DoubleType(), [value.type for value in values])
        return builder.call(builder.inttoptr(address, kind.as_pointer()), values)

    def lacks(self, kernel: Any) -> bool:
        """Whether its folder is empty."""
        return KernelFolder(kernel.py_func).is_empty()

    def store(self, kernel: Any, signature: tuple[Any, ...]) -> None:
        """A callee is stored as its callback."""
        if kernel in self._callees:
            self.address(kernel, signature)
        else:
            kernel.compile(signature)
