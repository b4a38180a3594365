"""Name the sources of a stack, so that no two are confused."""

from __future__ import annotations

import contextlib
import hashlib
import io
import os
import re
from collections import Counter
from collections.abc import Hashable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from priorzoo.data.levels import fold, tidy
from priorzoo.errors import InputError
from priorzoo.files import expand_home

# Only a packed file has two extensions, so test.v2.csv and price_9.99 keep their dots.
_EXTENSIONS = re.compile(r"(?i)(?<=.)(?:\.[a-z][a-z0-9]{1,6})?(?:\.gz|\.zip)?$")


class SourceName(NamedTuple):
    """What a source is called in the column `source`, and in messages."""

    level: str
    title: str


def name_sources(sources: Sequence[Any]) -> list[SourceName]:
    """Each file's name, with as much of its folder as tells it from the others. The rest are numbered."""
    paths = [_source_path(source) for source in sources]
    _check_distinct(sources, paths)
    named = {position: path for position, path in enumerate(paths) if path is not None}
    whole = {position: path.parts for position, path in named.items()}
    bare = {position: (*path.parent.parts, _EXTENSIONS.sub("", path.name, count=1)) for position, path in named.items()}
    with_extension, without_extension = _shortest_distinct_endings(whole), _shortest_distinct_endings(bare)

    names = []
    for position in range(len(sources)):
        number = position + 1
        if position not in named:
            names.append(SourceName(str(number), f"table {number}"))
        elif position in with_extension:
            level = without_extension.get(position, with_extension[position])
            names.append(SourceName(tidy(level), f"'{with_extension[position]}'"))
        else:
            names.append(SourceName(tidy(bare[position][-1]), f"'{named[position].name}' (table {number})"))
    return names


def _source_path(source: Any) -> Path | None:
    given = source
    if not isinstance(source, str | os.PathLike):
        given = getattr(source, "name", None) if hasattr(source, "read") else None
    if not isinstance(given, str | os.PathLike) or not os.fspath(given):
        return None
    # Path.resolve would follow a link to another name.
    return Path(os.path.abspath(expand_home(os.fsdecode(given))))  # noqa: PTH100


def _shortest_distinct_endings(paths: dict[int, tuple[str, ...]]) -> dict[int, str]:
    """The shortest ending of each path that no other has. Equal paths have none."""
    found: dict[int, str] = {}
    for depth in range(1, max(map(len, paths.values()), default=0) + 1):
        endings = {position: Path(*parts[-depth:]).as_posix() for position, parts in paths.items()}
        uses = Counter(map(fold, endings.values()))
        for position, ending in endings.items():
            if uses[fold(ending)] == 1:
                found.setdefault(position, ending)
    return found


def _check_distinct(sources: Sequence[Any], paths: Sequence[Path | None]) -> None:
    seen: dict[Hashable, int] = {}
    for number, (source, path) in enumerate(zip(sources, paths, strict=True), 1):
        first = seen.setdefault(_file_identity(source, path), number)
        if first != number:
            what = "table" if path is None else f"file, '{path.name}'"
            raise InputError(
                f"Items {first} and {number} of the list are the same {what}, so its rows would count twice. "
                "Remove one."
            )


def _file_identity(source: Any, path: Path | None) -> Hashable:
    """What two ways to one file share, be they paths, links, open files or uploads."""
    if path is None:
        return id(source)
    if isinstance(source, io.BytesIO) and not source.closed:
        return path, hashlib.sha256(source.getvalue()).digest()
    with contextlib.suppress(AttributeError, OSError, ValueError):
        status = path.stat() if isinstance(source, str | os.PathLike) else os.fstat(source.fileno())
        # Some network drives number every file 0.
        return (status.st_dev, status.st_ino) if status.st_ino else path
    return object() if isinstance(source, str | os.PathLike) else id(source)
