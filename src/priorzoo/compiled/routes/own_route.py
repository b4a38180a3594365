"""Compiling by our own linker and cache. They start sooner than numba's, and rest on its private classes."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba import types
from numba.core import caching, callconv, codegen, compiler, dispatcher, funcdesc, options, serialize
from numba.core.runtime import rtsys

from priorzoo.compiled import cache
from priorzoo.compiled.interrupts import guard
from priorzoo.compiled.routes.linking import AsPart, AsUnit, address_in
from priorzoo.compiled.routes.unit_cache import use_cache

_PRIVATE_NAMES: dict[Any, str] = {
    caching.Cache: "_impl_class _impl _cache_file _py_func _index_key _load_overload load_overload save_overload",
    caching.CompileResultCacheImpl: "_locator _lineno _filename_base get_filename_base reduce rebuild",
    caching.IndexDataCacheFile: "_load_index load save",
    callconv.CPUCallConv: "get_function_type call_function",
    codegen.JITCPUCodegen: "set_env magic_tuple",
    codegen.JITCodeLibrary: (
        "_codegen _final_module _shared_module _finalized _ensure_finalized _optimize_functions _optimize_final_module"
        " _finalize_final_module _get_compiled_object add_linking_library enable_object_caching"
        " serialize_using_object_code get_pointer_to_function"
    ),
    compiler.Compiler: "compile_extra state",
    dispatcher.Dispatcher: "_cache compile overloads",
    funcdesc.FunctionDescriptor: "llvm_func_name",
    options.DefaultOptions: "_nrt no_cpython_wrapper no_cfunc_wrapper",
    type(rtsys): "initialize",
    serialize: "dumps",
}
"""What we call or override. Importing does not show that one has gone, and a lost override would fail in silence."""


def _has(owner: Any, name: str) -> bool:
    """Whether a module or class has this attribute, or the class's constructors give it to each instance."""
    constructors = [getattr(base.__init__, "__code__", None) for base in getattr(owner, "__mro__", ())]
    return hasattr(owner, name) or any(code and name in code.co_names for code in constructors)


def _jit(function: Callable[..., Any], **given: Any) -> Any:
    # What is left unset, numba takes from whichever caller comes first.
    settings: dict[str, Any] = {"forceinline": False, "error_model": "numpy", "no_cfunc_wrapper": True} | given
    return numba.njit(**settings)(function)


def _unit(function: Callable[..., Any], **given: Any) -> Any:
    kernel = _jit(function, pipeline_class=AsUnit, **given)
    use_cache(kernel)
    return guard(kernel)


class OwnRoute:
    """A `Route`. Making one raises AttributeError if numba lacks a name that it needs."""

    name = "priorzoo"

    def __init__(self) -> None:
        missing = [name for owner, names in _PRIVATE_NAMES.items() for name in names.split() if not _has(owner, name)]
        if missing:
            raise AttributeError(f"it has no {', '.join(missing)}")

    def entry(self, function: Callable[..., Any], **options: Any) -> Any:
        """A unit with a wrapper for Python."""
        return _unit(function, nogil=True, _nrt=True, **options)

    def callee(self, function: Callable[..., Any], *, allocates: bool, **options: Any) -> Any:
        """A unit without one."""
        return _unit(function, no_cpython_wrapper=True, _nrt=allocates, **options)

    def part(self, function: Callable[..., Any], *, allocates: bool, **options: Any) -> Any:
        """It gets no machine code of its own."""
        return guard(_jit(function, pipeline_class=AsPart, no_cpython_wrapper=True, _nrt=allocates, **options))

    def address(self, kernel: Any, signature: tuple[Any, ...]) -> int:
        """That of the unit itself."""
        return address_in(kernel, signature)

    def emit_call(self, context: Any, builder: Any, address: Any, kinds: tuple[Any, ...], values: list[Any]) -> Any:
        """By numba's own calling convention."""
        convention = context.call_conv
        function = builder.inttoptr(address, convention.get_function_type(types.float64, kinds).as_pointer())
        return convention.call_function(builder, function, types.float64, kinds, values)[1]

    def lacks(self, kernel: Any) -> bool:
        """Whether it has no index file."""
        return not any(Path(cache.CACHE, kernel.__module__).glob(f"{kernel.__qualname__}-*.nbi"))

    def store(self, kernel: Any, signature: tuple[Any, ...]) -> None:
        """Compiling a unit stores it."""
        kernel.compile(signature)
