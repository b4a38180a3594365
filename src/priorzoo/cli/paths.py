"""What a POSIX shell does to paths, and Windows leaves to the program.

Typer would do it there to every argument, and so turn the formula '~ offer * age' into a path.
"""

import glob
import os
from collections.abc import Callable, Iterable
from functools import wraps
from pathlib import Path
from typing import Any

from priorzoo.files import expand_home


def with_home_expanded(command: Callable[..., None]) -> Callable[..., None]:
    """The command, with ~ meaning home in each argument that is a Path."""

    @wraps(command)
    def run(**values: Any) -> None:
        command(**{name: expand_home(value) if isinstance(value, Path) else value for name, value in values.items()})

    return run


def expand_wildcards(names: Iterable[str]) -> list[str]:
    """The files that each name's * and ? match, in order. A file's own name, or one that matches none, stays."""
    files = []
    for name in names:
        path, matches = expand_home(name), []
        if ("*" in name or "?" in name) and not os.path.lexists(path):
            pattern = str(path).replace("[", "[[]")
            matches = sorted(glob.glob(pattern, recursive=True))  # noqa: PTH207  Path.glob takes no absolute pattern.
        # Office keeps a ~$ file beside each one that it has open.
        files += [match for match in matches if not Path(match).name.startswith("~$")] or [name]
    return files
