"""Writing files so that a crash or a full disk leaves the old content, never half of the new."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from pathlib import Path
from typing import BinaryIO

from priorzoo.errors import InputError
from priorzoo.messages import option

PARTIAL = ".partial"


@contextmanager
def atomic(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` once it is whole and on disk."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.{secrets.token_hex(4)}{PARTIAL}")
    try:
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        with suppress(OSError):
            partial.unlink(missing_ok=True)


def require_folder(path: Path) -> None:
    """Refuse a place for results that is a file, or lies under one."""
    if blocking := next((one for one in (path, *path.parents) if one.exists() and not one.is_dir()), None):
        raise InputError(f"{blocking} is a file. Give {option('out')} a folder.")


def write_text(path: Path, text: str) -> Path:
    """Write UTF-8 text atomically."""
    with atomic(path) as file:
        file.write(text.encode())
    return path


def library_versions() -> dict[str, str]:
    """The versions that a stored result depends on."""
    from importlib.metadata import version

    names = ["priorzoo", "numpy", "scipy", "numba", "pymc"]
    if find_spec("nutpie") is not None:
        names.append("nutpie")
    return {name: version(name) for name in names}
