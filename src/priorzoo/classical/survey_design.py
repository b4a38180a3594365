"""A survey's weights, clusters and strata, read from the table and checked."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from priorzoo.arrays import Array
from priorzoo.data import Table
from priorzoo.errors import InputError, listing


def read_weights(table: Table, name: str, rows: np.ndarray, *, zero_allowed: bool = True) -> Array:
    """A column of weights on these rows."""
    column = table.column(name)
    if not pd.api.types.is_float_dtype(column):
        raise InputError(f"Column '{name}' holds text ({listing(column.cat.categories, 3)}), but weights are numbers.")
    weights = column.to_numpy()[rows]
    bad = ~np.isfinite(weights) | (weights < 0 if zero_allowed else weights <= 0)
    if bad.any():
        first = int(np.argmax(bad))
        fault = "missing" if np.isnan(weights[first]) else "negative" if weights[first] < 0 else f"{weights[first]:g}"
        raise InputError(
            f"Weight '{name}' is {fault} on {table.row_label(rows[first])} ({bad.sum():,} such in all). "
            "Give every row a positive weight, or remove those rows."
        )
    if not weights.any():
        raise InputError(f"Every weight in '{name}' is zero.")
    return weights


@dataclass(frozen=True, eq=False)
class Clusters:
    """The primary sampling units. Rows dropped from a fit stay in the design, with a score of zero."""

    of_row: np.ndarray
    """Each fitted row's cluster."""
    stratum: np.ndarray
    """Each cluster's stratum."""
    labels: np.ndarray
    strata_names: tuple[str, ...]

    @classmethod
    def read(cls, table: Table, rows: np.ndarray, cluster: str | None, strata: str | None) -> "Clusters":
        """Cluster labels are read within their stratum. With no `cluster`, each row is its own."""
        units, unit_names = _label_codes(table, cluster, rows, "cluster") if cluster else (np.arange(len(table)), None)
        stratum_codes, names = np.zeros(len(table), int), np.array([""])
        if strata:
            stratum_codes, names = _label_codes(table, strata, rows, "stratum")
        known = (units >= 0) & (stratum_codes >= 0)
        keys, index = np.unique(stratum_codes[known] * (len(table) + 1) + units[known], return_inverse=True)
        of_row = np.zeros(len(table), dtype=int)
        of_row[known] = index
        stratum, unit = np.divmod(keys, len(table) + 1)
        labels = unit if unit_names is None else unit_names[unit]
        if strata and cluster:
            labels = np.char.add(np.char.add(names[stratum], "/"), labels)
        return cls(of_row[rows], stratum, labels, tuple(names))

    def degrees_of_freedom(self, weights: Array) -> int:
        """Clusters less strata, among those that have a fitted row."""
        present = np.unique(self.of_row[weights > 0])
        return len(present) - len(np.unique(self.stratum[present]))

    def totals(self, values: Array) -> Array:
        """Each cluster's sum of one value a fitted row."""
        return np.bincount(self.of_row, values, minlength=len(self.stratum))

    def fitted_only(self) -> "Clusters":
        """Without the clusters that have no fitted row."""
        present, of_row = np.unique(self.of_row, return_inverse=True)
        return Clusters(of_row, self.stratum[present], self.labels[present], self.strata_names)

    def require_two_per_stratum(self) -> None:
        """Refuse a stratum with one cluster."""
        lonely = np.flatnonzero(np.bincount(self.stratum) == 1)
        if lonely.size and self.strata_names == ("",):
            raise InputError("The sample has one cluster, and a variance needs at least two.")
        if lonely.size:
            raise InputError(
                f"Stratum {listing(self.strata_names[h] for h in lonely)} has only one cluster, so its variance cannot"
                " be estimated. Merge it with a similar stratum, or label the units sampled within it as clusters."
            )

    def variance(self, totals: Array) -> Array:
        """The variance of a sum of cluster totals, one a row, as if clusters were drawn with replacement."""
        self.require_two_per_stratum()
        size = np.bincount(self.stratum)[self.stratum]
        means = np.array([np.bincount(self.stratum, column) for column in totals.T]).T[self.stratum] / size[:, None]
        return ((totals - means).T * (size / (size - 1))) @ (totals - means)


def _label_codes(table: Table, name: str, rows: np.ndarray, role: str) -> tuple[np.ndarray, np.ndarray]:
    labels = table.labels(name).cat
    codes = labels.codes.to_numpy().astype(int)
    if (missing := rows[codes[rows] < 0]).size:
        raise InputError(f"Column '{name}' is empty on {table.row_label(missing[0])}. Every fitted row needs a {role}.")
    return codes, np.array(labels.categories, dtype=str)
