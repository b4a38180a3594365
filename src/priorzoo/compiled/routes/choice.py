"""Which way kernels are compiled: by our own linker where it has been tested, and else by numba's public interface."""

import os
import platform
import sys
from collections.abc import Callable
from functools import wraps
from typing import Any, NoReturn, Protocol

import numba

from priorzoo.compiled.routes.public_route import PublicRoute
from priorzoo.errors import InputError

_TESTED_PLATFORMS = {("linux", "x86_64"), ("linux", "aarch64")}
_TESTED_NUMBA = {f"0.{minor}" for minor in range(62, 69)}
"""From the lowest version that `.ci/run` installs to the newest that it has."""


class Route(Protocol):
    """A way to compile. The options are documented ones of `numba.njit`."""

    name: str
    """Its value of PRIORZOO_LINKER."""

    def entry(self, function: Callable[..., Any], **options: Any) -> Any:
        """A cached kernel that Python calls, without the GIL."""

    def callee(self, function: Callable[..., Any], *, allocates: bool, **options: Any) -> Any:
        """A kernel that others call by name or by address."""

    def part(self, function: Callable[..., Any], *, allocates: bool, **options: Any) -> Any:
        """A function that is built into the kernels that call it."""

    def address(self, kernel: Any, signature: tuple[Any, ...]) -> int:
        """Where a callee's machine code is, once it has been loaded or compiled."""

    def emit_call(self, context: Any, builder: Any, address: Any, kinds: tuple[Any, ...], values: list[Any]) -> Any:
        """Write LLVM's code for a call to such an address, and return its float."""

    def lacks(self, kernel: Any) -> bool:
        """Whether an entry or callee has yet to be stored in the cache."""

    def store(self, kernel: Any, signature: tuple[Any, ...]) -> None:
        """Compile one into the cache."""


class _NoRoute:
    """No route. The package imports all the same, and work that needs a kernel is refused with the reason."""

    name = ""

    def __init__(self, reason: str) -> None:
        self._reason = reason

    def _refuse(self, *_: Any) -> NoReturn:
        raise InputError(self._reason)

    def entry(self, function: Callable[..., Any], **_: Any) -> Any:
        return wraps(function)(lambda *_: self._refuse())

    def lacks(self, kernel: Any) -> bool:
        return False

    callee = part = entry
    address = emit_call = store = _refuse


def is_tested() -> bool:
    """Whether our own linker has been run on this kind of machine, with this numba."""
    release = ".".join(numba.__version__.split(".")[:2])
    return (sys.platform, platform.machine()) in _TESTED_PLATFORMS and release in _TESTED_NUMBA


def choose() -> Route:
    """The route that PRIORZOO_LINKER names, or else the quickest that is safe."""
    asked = os.environ.get("PRIORZOO_LINKER", "")
    if asked not in ("", "numba", "priorzoo"):
        return _NoRoute(
            f"The environment variable PRIORZOO_LINKER is {asked!r}. Set it to numba or priorzoo, or unset it."
        )
    if getattr(numba.config, "DISABLE_JIT", False):
        return _NoRoute(
            "This work needs compiled code, which NUMBA_DISABLE_JIT turns off. Unset that environment variable."
        )
    if asked == "numba" or not (asked or is_tested()):
        return PublicRoute()
    try:
        from priorzoo.compiled.routes.own_route import OwnRoute

        return OwnRoute()
    except (ImportError, AttributeError) as error:
        if not asked:
            return PublicRoute()
        return _NoRoute(
            f"PRIORZOO_LINKER=priorzoo cannot work with numba {numba.__version__}: {error}. Set that environment"
            " variable to numba, or unset it."
        )


ROUTE = choose()
