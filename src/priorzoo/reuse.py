"""Work that several fits of the same rows would each repeat, done once while they are fitted together."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, cast

_results: ContextVar[dict[tuple[Any, ...], tuple[Any, ...]] | None] = ContextVar("results", default=None)


@contextmanager
def reusing() -> Iterator[None]:
    """Keep what `reused` makes until the block, or the decorated function, ends. An outer block keeps it longer."""
    outer = _results.get()
    token = _results.set({} if outer is None else outer)
    try:
        yield
    finally:
        _results.reset(token)


def reused[T](name: str, inputs: tuple[object, ...], make: Callable[[], T]) -> T:
    """What `make` gives. Within `reusing`, it runs only once for this name and these very objects."""
    results = _results.get()
    if results is None:
        return make()
    key = (name, *map(id, inputs))
    if key not in results:
        results[key] = make(), inputs  # While the inputs are held, no other object can take their ids.
    return cast(T, results[key][0])
