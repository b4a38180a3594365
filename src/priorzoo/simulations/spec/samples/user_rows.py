"""The user's own rows: `data.file`, on which responses are simulated, and `data.files`, which keep theirs."""

import glob
import os
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from priorzoo.data import quote, read_table
from priorzoo.errors import InputError, listing, message_of
from priorzoo.formulas import Recipe, build_design
from priorzoo.formulas.design import Design
from priorzoo.formulas.parsing.formula import split
from priorzoo.formulas.parsing.left_side import binomial_response
from priorzoo.models.families import FAMILIES
from priorzoo.simulations.spec.schema.keys import Data, at_key

MOST_FILES = 1_000


def without_frame(design: Design) -> Design:
    """What a campaign keeps of the user's rows: their numbers, and what was noted in reading them."""
    kept = ("x", "y", "terms", "trials", "exposure", "formula_offset", "groups", "notes")
    return Design(**{name: getattr(design, name) for name in kept})


def _size_columns(data: Data) -> list[Any]:
    return [name if isinstance(name, str) else None for name in (data.trials, data.exposure)]


def read_file_rows(data: Data) -> Design | None:
    """The rows of `data.file`, with no response, if the spec has one."""
    if data.file is None:
        return None
    design = data.file if isinstance(data.file, Design) else _read_predictors(data)
    return replace(without_frame(design), y=np.zeros(len(design.y)))


def _read_predictors(data: Data) -> Design:
    if not data.formula:
        raise InputError("Spec key 'data.formula' is missing. With a file, name its predictors: '~ age + region'.")
    with at_key("data.file"):
        table = read_table(data.file)
    with at_key("data.formula"):
        kind, (trials, exposure) = FAMILIES[data.family].kind, _size_columns(data)
        left, _, terms = data.formula.rpartition("~")
        response = binomial_response(left.strip())
        if response and response.has_trials:
            if data.trials is not None:
                raise InputError("its response gives the trials, and so does data.trials. Remove one of the two.")
            return build_design(Recipe(data.formula, kind, exposure=exposure), table, wide=True)
        if left.strip() and "." in terms.replace("+", " ").split():
            terms += "".join(f" - {quote(name)}" for name in split(data.formula)[0].columns)
        # The file's own response is not used, so a column of zeros stands in for it.
        stand_in = "_" * (1 + max(map(len, table.columns), default=0))
        recipe = Recipe(f"{quote(stand_in)} ~ {terms}", "real" if kind == "positive" else kind, trials, exposure)
        return build_design(recipe, table.with_zeros(stand_in), wide=True)


def read_files(data: Data) -> dict[str, Design]:
    """The rows of each of `data.files`, by its name."""
    if data.files is None:
        return {}
    with at_key("data.files"):
        named = _files_by_name(data.files)
    if not (data.formula and data.formula.rpartition("~")[0].strip()):
        raise InputError("Spec key 'data.formula' must name the files' response and predictors, as in 'y ~ .'.")
    recipe, found = Recipe(data.formula, FAMILIES[data.family].kind, *_size_columns(data)), {}
    for name, source in named.items():
        with at_key("data.files"):
            try:
                design = source if isinstance(source, Design) else build_design(recipe, read_table(source), wide=True)
            except InputError as error:
                raise InputError(f"{name}: {message_of(error).marked}") from None
        found[name] = without_frame(design)
    return found


def _files_by_name(files: Any) -> dict[str, Any]:
    """A file goes by its name without the ending, or by its path where two would share that."""
    if isinstance(files, Mapping):
        named = {str(name): source for name, source in files.items()}
    else:
        listed = files if isinstance(files, list | tuple) else [files]
        if not all(isinstance(one, str | os.PathLike) for one in listed):
            raise InputError("list the files' paths, or give a dictionary from names to tables.")
        paths = [path for pattern in listed for path in _expand_wildcard(Path(pattern))]
        if twice := [path for path, count in Counter(paths).items() if count > 1]:
            raise InputError(f"it lists {listing(twice)} twice.")
        stems = Counter(path.stem for path in paths)
        named = {path.stem if stems[path.stem] == 1 else "/".join(path.parts[-2:]): path for path in paths}
        if len(named) < len(paths):
            raise InputError("two files have the same name and folder name. Rename one.")
    if not 0 < len(named) <= MOST_FILES:
        raise InputError(f"it must name from 1 to {MOST_FILES:,} files, and names {len(named):,}.")
    return named


def _expand_wildcard(pattern: Path) -> list[Path]:
    if "*" not in str(pattern) or pattern.is_file():
        return [pattern]
    # Only the star is a wildcard: brackets are common in folders' names.
    found = sorted(map(Path, glob.glob(glob.escape(str(pattern)).replace("[*]", "*"))))  # noqa: PTH207
    if not found:
        raise InputError(f"no file matches {pattern}.")
    return found


def split_fold(rows: Design, folds: int, fold: int, rng: np.random.Generator, *, binary: bool) -> tuple[Design, Design]:
    """The training rows and the test rows of one fold. Folds are stratified by a binary response."""
    order = rng.permutation(len(rows.y))
    if binary:
        order = order[np.argsort(rows.y[order] > 0, kind="stable")]
    held = np.zeros(len(order), bool)
    held[order[fold::folds]] = True
    return rows.take(np.flatnonzero(~held)), rows.take(np.flatnonzero(held))
