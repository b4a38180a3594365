"""A saved fit: one netCDF file of arrays and JSON, with no pickles. docs/formats.md describes it."""

from __future__ import annotations

import io
import json
from collections.abc import Iterator
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from priorzoo.alerts import Alert
from priorzoo.alerts.registry import CHECKS
from priorzoo.analysis.record import Fitted
from priorzoo.analysis.storage import stored_index
from priorzoo.diagnostics.scale_moments import scales_lacking
from priorzoo.errors import InputError
from priorzoo.files import atomic, expand_home, library_versions
from priorzoo.formulas import Design, Recipe
from priorzoo.formulas.design import GroupTerm
from priorzoo.inference.method import Run
from priorzoo.inference.result import Result
from priorzoo.messages import Message
from priorzoo.models.factory import values_in
from priorzoo.models.families import find_family
from priorzoo.models.groups import GroupVariableNames, effects_in
from priorzoo.models.two_part import regression_of
from priorzoo.priors.custom import Custom
from priorzoo.priors.parse import parse

if TYPE_CHECKING:
    import xarray as xr

FORMAT = 4
"""The newest that this release reads. A fit is written in the oldest that holds it, so that older releases open it."""
FILE_NAME = "fit.nc"
_ROW_ARRAYS = ("y", "trials", "exposure", "formula_offset", "frequency", "weights", "rows")
_GROUP_TERM_FIELDS = ("effect", "columns", "levels", "bundle", "by_argument")
_RESULT_ARRAYS = {
    "figures": ("name", "figure"),
    "covariance": ("name", "other_name"),
    "root": ("name", "other_name"),
    "draws": ("chain", "draw", "name"),
    "inclusion": ("coefficient",),
}


def save(fitted: Fitted, idata: xr.DataTree, path: str | Path) -> Path:
    """Write a fit and its `idata` to `path`, or to fit.nc inside it if it is a folder."""
    import xarray as xr

    path = expand_home(path)
    path = path / FILE_NAME if path.is_dir() else path
    regression, result = fitted.regression, fitted.result
    design = regression.design
    fields = {name: ("obs", getattr(design, name)) for name in _ROW_ARRAYS}
    result_fields = {name: (dims, getattr(result, name)) for name, dims in _RESULT_ARRAYS.items()}
    arrays: dict[str, Any] = {name: field for name, field in (fields | result_fields).items() if field[1] is not None}
    # With their latent variables, the draws are in the posterior, which is not worth storing twice.
    traced = result.trace is not None or (regression.hierarchical and result.draws is not None)
    if traced:
        del arrays["draws"]
    if result.effect_moments is not None:
        arrays["effects"] = ("chain", "kept_draw", "effect"), result.effects
        arrays["effect_moments"] = ("moment", "effect"), result.effect_moments
    columns, values = [], []
    for name, column in () if design.frame is None else design.frame.items():
        factor = isinstance(column.dtype, pd.CategoricalDtype)
        columns.append({"name": name, "levels": column.cat.categories.tolist() if factor else None})
        values.append(column.cat.codes if factor else column)
    if columns:  # In one array, since netCDF takes milliseconds over each.
        arrays["columns"] = ("column", "obs"), np.array(values, dtype=float)
    index, index_arrays = (None, {}) if design.index is None else stored_index.encode(design.index)
    arrays |= {name: ("obs", level) for name, level in index_arrays.items()}
    record: dict[str, Any] = {
        "family": regression.family.name,
        "link": regression.link.name,
        "prior": repr(regression.prior),
        "pymc_prior": regression.prior.holds_code,
        "scaling": regression.requested_scaling,
        "method": fitted.method,
        "algorithm": result.algorithm,
        "run": {name: getattr(fitted.run, name) for name in ("draws", "chains", "seed", "level")},
        "warnings": fitted.warnings,
        "marked_warnings": [alert.marked for alert in fitted.warnings],
        "checks": [alert.as_record() for alert in fitted.warnings],
        "separation": fitted.separation,
        "medians": fitted.medians,
        "unbounded": fitted.unbounded,
        "names": result.names,
        "traced": traced,
        "tables": {name: _as_json(table, design) for name, table in result.tables.items()},
        "by_row": [name for name, table in result.tables.items() if _is_by_row(table, design)],
        "index": index,
        "design": {name: getattr(design, name) for name in ("terms", "response", "success", "blocks", "notes")},
        "group_terms": [{name: getattr(term, name) for name in _GROUP_TERM_FIELDS} for term in design.groups],
        "group_prior": regression.group_prior and repr(regression.group_prior),
        "recipe": None if design.recipe is None else asdict(design.recipe),
        "columns": columns,
        "versions": library_versions(),
    }
    if design.zero_terms:
        record["zero_terms"] = design.zero_terms
        for about, term in zip(record["group_terms"], design.groups, strict=True):
            about["prefix"] = term.prefix
    elif record["recipe"]:
        del record["recipe"]["zero"]
    if fitted.prior_only:
        record["prior_only"] = True
    version = 4 if fitted.prior_only or design.zero_terms or regression.family.truncated else 3
    tree = idata.copy()
    tree["priorzoo"] = xr.DataTree(xr.Dataset(arrays, attrs={"format": version, "record": json.dumps(record)}))
    # HDF5 copes badly with a full disk, so it writes to memory, and the bytes are written here.
    # The view is released at the end: Python 3.12 can crash on one that a failed save's traceback keeps in a cycle.
    with tree.to_netcdf(engine="h5netcdf") as content, atomic(path) as file:
        file.write(content)
    return path


def _is_by_row(table: pd.DataFrame, design: Design) -> bool:
    return design.index is not None and table.index.equals(design.index)


def _as_json(table: pd.DataFrame, design: Design) -> Any:
    """A table as JSON can hold it. A frame's own index may hold anything, and is stored apart."""
    return (table.reset_index(drop=True) if _is_by_row(table, design) else table).to_dict("tight")


def load(path: str | Path, *, prior: Any = None) -> Fitted:
    """Open a saved fit, or the folder that holds it. A PyMC `prior` is not stored: pass it to use `fit.model`."""
    import xarray as xr

    path = expand_home(path)
    path = path / FILE_NAME if path.is_dir() else path
    if not path.is_file():
        raise InputError(f"There is no saved fit at {path}.")
    try:
        # xarray shares one handle a path, so by its path a file that ArviZ has open would show its old content.
        tree = xr.load_datatree(io.BytesIO(path.read_bytes()), engine="h5netcdf")
        if (version := int(tree["priorzoo"].attrs["format"])) > FORMAT:
            raise InputError(f"{path} has format {version}, and this priorzoo reads up to {FORMAT}. Upgrade it.")
        return _restore(tree, prior)
    except InputError:
        raise
    except (OSError, KeyError, ValueError) as error:
        raise InputError(f"{path} is damaged, or is not a fit saved by priorzoo ({error}).") from None


def _group_terms(record: dict[str, Any], data: Any) -> Iterator[GroupTerm]:
    described = record.get("group_terms", [])
    if record.get("groups"):  # Before format 3 there was one term at most.
        columns = record["design"].get("grouped_by", ())
        described = [{"effect": "1", "columns": columns, "levels": record["groups"], "by_argument": True}]
    for about in described:
        fields = about | {"columns": tuple(about["columns"]), "levels": tuple(about["levels"])}
        term = GroupTerm(**fields, codes=np.empty(0))
        names = GroupVariableNames.of(term)
        slope = data[names.slope].values if names.slope in data.data_vars else None
        yield replace(term, codes=data[names.positions].values.astype(np.int64), slope=slope)


def _alerts(record: dict[str, Any]) -> list[Alert]:
    """The stored warnings. Older releases stored no codes, and newer ones may have more."""
    codes = {check["message"]: check["code"] for check in record.get("checks", ()) if check["code"] in CHECKS}
    texts = map(Message, record.get("marked_warnings", record["warnings"]))
    return [Alert(codes.get(text, "unclassified"), text) for text in texts]


def _restore(tree: Any, prior: Any) -> Fitted:
    import xarray as xr

    stored, data = tree["priorzoo"], tree["constant_data"]
    record = json.loads(stored.attrs["record"])

    def arrays(names: Any) -> dict[str, Any]:
        return {name: stored[name].values for name in names if name in stored.data_vars}

    frame, matrix = {}, stored["columns"].values if "columns" in stored.data_vars else None
    for position, column in enumerate(record["columns"]):
        values = stored[f"column_{position}"].values if matrix is None else matrix[position]
        if column["levels"] is not None:
            values = pd.Categorical.from_codes(values.astype(int), column["levels"])
        frame[column["name"]] = values
    about, alerts = record["design"], _alerts(record)
    design_notes = set(map(Message, about["notes"]))
    design = Design(
        x=np.ascontiguousarray(data["x"].values),
        terms=tuple(about["terms"]),
        groups=tuple(_group_terms(record, data)),
        index=stored_index.restore(record["index"], stored) if record.get("index") else None,
        response=about["response"],
        success=about["success"],
        blocks={term: tuple(block) for term, block in about["blocks"].items()},
        frame=pd.DataFrame(frame) if frame else None,
        recipe=record["recipe"] and Recipe(**record["recipe"]),
        notes=tuple(alert for alert in alerts if alert in design_notes),
        zero_terms=record.get("zero_terms", 0),
        **arrays(_ROW_ARRAYS),
    )
    if not record["pymc_prior"]:
        if prior is not None:
            raise InputError(f"This fit stores its prior, {record['prior']}, so leave prior= out.")
        prior = record["prior"]
    family = find_family(record["family"])
    chosen = Custom(source=None, description=record["prior"]) if prior is None else parse(prior)
    sd_prior = parse(record["group_prior"]) if record.get("group_prior") else None
    regression = regression_of(design, family, family.link(record["link"]), chosen, record["scaling"], sd_prior)
    found = arrays([*_RESULT_ARRAYS, "effects", "effect_moments"])
    prior_only = record.get("prior_only", False)
    if record["traced"]:
        groups = {"posterior": tree["prior" if prior_only else "posterior"].to_dataset()}
        if "sample_stats" in tree.children:
            groups["sample_stats"] = tree["sample_stats"].to_dataset()
        found["trace"] = xr.DataTree.from_dict(groups)
        found["draws"] = values_in(groups["posterior"], record["names"], design)
        if design.groups and "effects" not in found:
            found["effects"] = effects_in(groups["posterior"], design.groups)
    tables = {name: pd.DataFrame.from_dict(table, orient="tight") for name, table in record["tables"].items()}
    for name in record.get("by_row", ()):
        tables[name].index = design.row_index
    result = Result(tuple(record["names"]), tables=tables, algorithm=record.get("algorithm"), **found)
    medians, unbounded = tuple(record["medians"]), tuple(record.get("unbounded", ()))
    if result.figures is None:  # Older versions took some of these scales to have moments.
        medians = tuple(dict.fromkeys(medians + scales_lacking(regression, moment=1)))
        unbounded = tuple(dict.fromkeys(unbounded + scales_lacking(regression, moment=2)))
    run = Run(**record["run"])
    return Fitted(
        regression, record["method"], run, result, alerts, record["separation"], medians, unbounded, prior_only
    )
