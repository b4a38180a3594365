"""Tables of coefficients and of convergence, from an engine's result."""

import html
from collections.abc import Collection, Iterable

import numpy as np
import pandas as pd

from priorzoo.alerts import Alert, audible, labelled
from priorzoo.arrays import Array
from priorzoo.diagnostics.convergence import assessment
from priorzoo.diagnostics.convergence.gelman_rubin import gelman_rubin
from priorzoo.diagnostics.convergence.raftery_lewis import raftery_lewis
from priorzoo.errors import InputError, message_of
from priorzoo.inference.method import Run
from priorzoo.inference.result import Result, covariance_root
from priorzoo.messages import Message, option
from priorzoo.models.regression import Regression

_AS_INFINITE = 1e12
"""What stands in for an extra parameter whose estimate is infinite."""
_SELDOM_INCLUDED = 0.05
"""Below this share of the draws, both of the tail ESS's quantiles lie in the spike, and Gelman-Rubin misleads."""


def bound_probabilities(level: float) -> tuple[float, float]:
    """Return the probabilities of the lower and upper bounds of an equal-tailed interval."""
    return round((1 - level) / 2, 15), round((1 + level) / 2, 15)


def summarise(result: Result, medians: tuple[str, ...], level: float | None = None) -> Array:
    """Estimate, sd, lower and upper bound of each name. Those in `medians` have no mean and no sd.

    Without a `level`, the bounds are not taken from draws.
    """
    if result.figures is not None:
        return result.figures
    assert result.draws is not None
    out = np.full((len(result.names), 4), np.nan)
    for j, name in enumerate(result.names):
        values = result.draws[..., j].ravel()
        out[j, :2] = (np.median(values), np.nan) if name in medians else (values.mean(), values.std(ddof=1))
        if level is not None:
            out[j, 2:] = np.quantile(values, bound_probabilities(level))
    return out


def monte_carlo_columns(result: Result, medians: tuple[str, ...], unbounded: tuple[str, ...]) -> dict[str, Array]:
    """The summary's columns of Monte Carlo error, which are NaN for a method that does not sample."""
    if result.figures is not None:
        return {name: np.full(len(result.names), np.nan) for name in ("mcse", "ess", "r_hat")}
    assert result.draws is not None
    columns = assessment.figures(result.draws, np.isin(result.names, medians))
    # The error of a mean is an sd over the root of the effective size, so it goes where the sd goes.
    columns["mcse"][np.isin(result.names, list(set(unbounded) - set(medians)))] = np.nan
    return columns


def is_seldom_included(draws: Array) -> bool:
    """Whether a coefficient is so seldom out of its spike that it has no tails to diagnose."""
    return bool(np.mean(draws != 0) < _SELDOM_INCLUDED)


def diagnostics(result: Result, method: str, selected: Collection[int] = ()) -> pd.DataFrame:
    """Tabulate tail ESS, Gelman-Rubin and Raftery-Lewis. The column `note` says why any is missing.

    The `selected` coefficients have a spike at zero.
    """
    from arviz_stats.base import array_stats

    if result.draws is None:
        raise InputError(f"Method '{method}' has no chains to diagnose. Use {option('method', 'slice')}.")
    rows: dict[str, dict[str, object]] = {}
    for j, name in enumerate(result.names):
        chains = result.draws[..., j]
        if j in selected and is_seldom_included(chains):
            rows[name] = {"note": Message("It is nearly always exactly zero, so it has no tails to diagnose.")}
            continue
        ess_tail = array_stats.ess(chains / chains.std(), method="tail", prob=(0.05, 0.95))
        row: dict[str, object] = {"ess_tail": float(ess_tail)}
        notes = []
        try:
            row["gelman_rubin"], row["gelman_rubin_upper"] = gelman_rubin(chains)
        except InputError:
            notes.append("Gelman-Rubin needs two chains or more.")
        if j in selected and not np.quantile(chains, 0.025, axis=1).all():
            notes.append("Raftery-Lewis has no run length for a quantile that is exactly zero.")
        else:
            try:
                worst = max((raftery_lewis(chain) for chain in chains), key=lambda run: run.total)
                row |= {"burn_in": worst.burn_in, "draws_needed": worst.total, "dependence": worst.dependence}
            except InputError as error:
                notes.append(message_of(error).marked)
        rows[name] = row | ({"note": Message(" ".join(notes))} if notes else {})
    table = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="term"))
    return table[sorted(table, key=lambda column: column == "note")]


def approximate_draws(result: Result, regression: Regression, run: Run) -> Array:
    """Draw from a point estimate's normal approximation, with exactly its mean and covariance.

    Parameters that the response's mean does not depend on stay at their estimates.
    """
    assert result.figures is not None and result.covariance is not None
    p, count = len(regression.design.terms), run.draws * run.chains
    moving = {j: extra for j, extra in enumerate(regression.extras, p) if extra.moves_mean and result.covariance[j, j]}
    drawn = [*range(p), *moving]
    noise = standardised_noise(np.random.default_rng(run.seed), count, len(drawn))
    if result.root is None:
        factor = covariance_root(result.covariance[np.ix_(drawn, drawn)]).T
    else:
        factor = np.linalg.qr(result.root[drawn].T, mode="r")
    draws = np.tile(np.nan_to_num(result.figures[:, 0], posinf=_AS_INFINITE), (count, 1))
    draws[:, drawn] = result.figures[drawn, 0] + noise @ factor
    for j, extra in moving.items():
        if not extra.range.share:  # A normal draw could be negative, so it is taken as a move on the engines' scale.
            u = extra.to_engine(result.figures[j, 0])
            draws[:, j] = extra.to_user(u + np.clip((draws[:, j] - result.figures[j, 0]) / extra.slope(u), -300, 300))
        draws[:, j] = np.clip(draws[:, j], extra.range.limits[0], np.nextafter(extra.range.limits[1], 0))
    return draws.reshape(run.chains, run.draws, -1)


def standardised_noise(rng: np.random.Generator, count: int, columns: int) -> Array:
    """Normal draws with exactly the mean 0 and the covariance I, if there are enough of them for that."""
    noise = rng.standard_normal((count, columns))
    if count > 2 * columns:
        noise -= noise.mean(axis=0)
        noise = np.linalg.solve(np.linalg.cholesky(noise.T @ noise / (count - 1)), noise.T).T
    return noise


def format_value(value: float) -> str:
    """Four digits, but thousands in full, as an effective size should be."""
    return f"{value:.0f}" if 1e3 <= abs(value) < 1e9 else f"{value:.4g}"


def as_html(lines: Iterable[str], table: pd.DataFrame, warnings: Iterable[Alert]) -> str:
    """A notebook's view of a result. Text is escaped, and kept from being read as mathematics."""
    head = "<br>".join(html.escape(line) for line in lines)
    body = table.dropna(axis=1, how="all").to_html(float_format=format_value, na_rep="", border=0)
    tail = "".join(f"<p><strong>{html.escape(labelled(alert))}</strong></p>" for alert in audible(warnings))
    return f'<div class="tex2jax_ignore mathjax_ignore"><p>{head}</p>{body}{tail}</div>'
