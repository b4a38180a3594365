"""Writing files so that a crash or a full disk leaves the old content, never half of the new."""

import codecs
import os
import secrets
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib.util import find_spec
from itertools import count
from pathlib import Path
from typing import BinaryIO

from priorzoo.errors import InputError
from priorzoo.messages import option

PARTIAL = ".partial"
_PAUSES = (0.01, 0.05, 0.1, 0.2, 0.4)
"""Seconds between tries at replacing a file. On Windows, a virus scanner or any reader holds it for a moment."""

PRIOR_FILE, LONGEST_PRIOR_FILE = "prior.txt", 100_000
"""Where a learned prior is kept, and the most characters that are read of it."""


class FileInUseError(PermissionError):
    """A file could not be replaced, and its new content is in `kept`."""

    def __init__(self, path: Path, kept: Path) -> None:
        super().__init__(f"{path} is open in another program, or read-only. Its new content is in {kept}.")
        self.kept = kept


@contextmanager
def atomic(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` once it is whole and on disk, or lies beside it if `path` is in use."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.{secrets.token_hex(4)}{PARTIAL}")
    try:
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        _replace(partial, path)
    finally:
        with suppress(OSError):
            partial.unlink(missing_ok=True)


def _replace(partial: Path, path: Path) -> None:
    for pause in _PAUSES:
        try:
            partial.replace(path)
        except PermissionError:
            time.sleep(pause)
        else:
            return
    others = (path.with_stem(f"{path.stem} ({number})") for number in count(2))
    kept = partial.replace(next(other for other in others if not other.exists()))
    raise FileInUseError(path, kept)


def is_in_use(path: Path) -> bool:
    """Whether another program keeps this file from being written, as Excel does on Windows."""
    try:
        path.open("r+b").close()
    except PermissionError:
        return os.access(path, os.W_OK)  # Otherwise it is only read-only, and POSIX lets it be replaced.
    except OSError:
        return False
    return False


def expand_home(path: str | Path) -> Path:
    """The path, with a first part of ~ as the home folder. `Path.expanduser` takes Office's ~$ files for users."""
    path = Path(path)
    return path.expanduser() if path.parts[:1] == ("~",) else path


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
    names = ["priorzoo", "numpy", "scipy", "numba", "pymc"]
    if find_spec("nutpie") is not None:
        names.append("nutpie")
    return {name: _installed_version(name) for name in names}


@cache
def _installed_version(name: str) -> str:
    from importlib.metadata import version

    return version(name)


def decode_note(content: bytes) -> str:
    """The text of a small file, in UTF-8 or in the UTF-16 that Notepad and PowerShell may save."""
    is_utf_16 = content[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
    return content.decode("utf-16" if is_utf_16 else "utf-8-sig", errors="replace")
