"""Fresh effects for groups that a fit never saw. Rows that name the same new group share its effects."""

import numpy as np

from priorzoo.analysis.draws.posterior import Draws
from priorzoo.arrays import Array
from priorzoo.data.table import Table
from priorzoo.formulas.design import UNKNOWN_LEVEL, Design, GroupTerm
from priorzoo.formulas.rows import Mask
from priorzoo.formulas.terms.group_terms import as_factor, cross_factors
from priorzoo.models.groups import correlated_pairs
from priorzoo.models.predictor import Points


class NewGroups:
    """The new groups among the `points`, which are the `complete` rows of the `table`, as further levels.

    Its own `points` have no unknown level. They go with draws that are `extended` by those levels' effects.
    """

    def __init__(self, design: Design, points: Points, table: Table, complete: Mask) -> None:
        self._pairs = list(correlated_pairs(design.groups).values())
        by_factor: dict[tuple[str, ...], list[int]] = {}
        for k, term in enumerate(design.groups):
            by_factor.setdefault(term.columns, []).append(k)
        levels, start = points.levels.copy(), design.effect_starts[-1]
        self._factors: list[tuple[list[int], int]] = []
        for terms in by_factor.values():
            is_new = points.levels[:, terms[0]] == UNKNOWN_LEVEL
            if not is_new.any():
                continue
            codes = _label_codes(design.groups[terms[0]], table)[complete][is_new]
            distinct, groups = np.unique(codes, return_inverse=True)
            self._factors.append((terms, len(distinct)))
            for k in terms:
                levels[is_new, k] = start + groups
                start += len(distinct)
        self.points = points._replace(levels=levels)

    def extended(self, draws: Draws, rng: np.random.Generator) -> Draws:
        """The flattened draws, with fresh effects after those of the fitted levels."""
        if not self._factors:
            return draws
        assert draws.group_sd is not None and draws.effects is not None
        effects = [draws.effects]
        for terms, count in self._factors:
            root = draws.group_sd[:, terms, None] * self._correlation_root(draws, terms)
            effects.append((root @ rng.standard_normal((len(root), len(terms), count))).reshape(len(root), -1))
        return draws._replace(effects=np.hstack(effects))

    def _correlation_root(self, draws: Draws, terms: list[int]) -> Array:
        """A square root of these terms' correlation matrix in each draw. That may be singular to rounding."""
        if draws.correlations is None:
            return np.eye(len(terms))
        matrix = np.tile(np.eye(len(terms)), (len(draws.beta), 1, 1))
        for pair, (j, k) in enumerate(self._pairs):
            if j in terms:
                first, second = terms.index(j), terms.index(k)
                matrix[:, first, second] = matrix[:, second, first] = draws.correlations[:, pair]
        values, vectors = np.linalg.eigh(matrix)
        return vectors * np.sqrt(np.maximum(values, 0))[:, None, :]


def _label_codes(term: GroupTerm, table: Table) -> np.ndarray:
    """A number for each row's group. A row that names none is a group by itself."""
    own = -1 - np.arange(len(table))
    if not (term.columns and all(name in table for name in term.columns)):
        return own
    codes = cross_factors([as_factor(table.cleaned(name)[0]) for name in term.columns]).codes
    return np.where(codes < 0, own, codes)
