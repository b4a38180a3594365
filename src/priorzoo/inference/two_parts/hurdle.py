"""A hurdle's posterior is the product of its parts' (Mullahy 1986), so each is fitted alone, and the results joined."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from priorzoo.inference.outcome import evenly_spaced
from priorzoo.inference.result import Result, covariance_root
from priorzoo.models.regression import Regression


def join_results(regression: Regression, results: Sequence[Result]) -> Result:
    """One result from those of the regression's parts. Their notes are left to the caller."""
    own_names = [name for result in results for name in result.names]
    names = regression.names if results[0].draws is None else regression.reported
    order = [own_names.index(name) for name in names]
    if results[0].draws is None:
        return _join_estimates(names, order, results)
    results = _with_equal_lengths(results)
    with_effects = [result for result in results if result.effects is not None]
    inclusion = None
    if any(result.inclusion is not None for result in results):
        blanks = (np.full(len(part.design.terms), np.nan) for part in regression.parts)
        inclusion = np.concatenate(
            [blank if one.inclusion is None else one.inclusion for one, blank in zip(results, blanks, strict=True)]
        )
    stats = {}
    if with_effects:
        stats["n_steps"] = np.sum([result.stats["n_steps"] for result in with_effects], axis=0)
        stats["diverging"] = np.any([result.stats["diverging"] for result in with_effects], axis=0)
    return Result(
        names,
        draws=np.concatenate([result.draws for result in results], axis=-1)[..., order],
        effects=np.concatenate([result.effects for result in with_effects], axis=-1) if with_effects else None,
        local_scales={name: scales for result in results for name, scales in result.local_scales.items()},
        stats=stats,
        algorithm="; for the zero part, ".join(dict.fromkeys(str(result.algorithm) for result in results)),
        inclusion=inclusion,
    )


def _join_estimates(names: tuple[str, ...], order: list[int], results: Sequence[Result]) -> Result:
    from scipy.linalg import block_diag

    figures = np.concatenate([result.figures for result in results])[order]
    covariance = block_diag(*(result.covariance for result in results))[np.ix_(order, order)]
    root = None
    if any(result.root is not None for result in results):
        roots = (covariance_root(np.asarray(one.covariance)) if one.root is None else one.root for one in results)
        root = block_diag(*roots)[order]
    # The count part's test of trend would pass for one of all the slopes, so only that of dispersion is kept.
    tests = results[0].tables.get("tests")
    tables = {"tests": tests.loc[["dispersion"]]} if tests is not None and "dispersion" in tests.index else {}
    return Result(names, figures, covariance, root=root, tables=tables)


def _with_equal_lengths(results: Sequence[Result]) -> list[Result]:
    """Thin the parts alike, to draws that have their group effects. A wide part has kept fewer than the other."""
    lengths = [np.asarray(result.draws if result.effects is None else result.effects).shape[1] for result in results]

    def thinned(result: Result, length: int) -> Result:
        assert result.draws is not None
        of_effects = evenly_spaced(length, min(lengths))
        kept = np.arange(length)[of_effects] * result.stride
        return replace(
            result,
            draws=result.draws[:, kept],
            effects=None if result.effects is None else result.effects[:, of_effects],
            local_scales={name: scales[:, kept] for name, scales in result.local_scales.items()},
            stats={name: values[:, kept] for name, values in result.stats.items()},
        )

    return [thinned(result, length) for result, length in zip(results, lengths, strict=True)]


def part_of_result(regression: Regression, result: Result, part: Regression) -> Result:
    """The rows of a result that belong to one of the regression's parts."""
    names = part.names if result.draws is None else part.reported
    at = [result.names.index(name) for name in names]
    if result.draws is None:
        assert result.figures is not None and result.covariance is not None
        return Result(names, result.figures[at], result.covariance[np.ix_(at, at)])
    effects, design = None, regression.design
    if part.design.groups and result.effects is not None:
        is_own = [term.prefix == part.design.prefix for term in design.groups]
        effects = result.effects[..., np.repeat(is_own, np.diff(design.effect_starts))]
    local_scales = {name: scales for name, scales in result.local_scales.items() if name in names}
    return Result(names, draws=result.draws[..., at], effects=effects, local_scales=local_scales)
