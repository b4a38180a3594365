"""Which plots each kind of result has."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from priorzoo.analysis.compare import Comparison
from priorzoo.analysis.fit import Fit
from priorzoo.arguments import checked
from priorzoo.classical.glm import GLM
from priorzoo.errors import InputError, listing, unknown
from priorzoo.experiments.experiment import Experiment
from priorzoo.experiments.history.result import LearnedPrior
from priorzoo.experiments.planning.result import Plan
from priorzoo.reports.experiments import roles_of
from priorzoo.reports.plots import (
    calibration_plots,
    campaign_plots,
    classical_plots,
    effect_plots,
    experiment_plots,
    fit_plots,
    history_plots,
    plan_plots,
    prior_plots,
    selection_plots,
)
from priorzoo.reports.plots.canvas import styled
from priorzoo.simulations.advice import Advice
from priorzoo.simulations.results.campaign import Campaign

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_BY_TYPE: dict[type, tuple[Callable[..., Figure], ...]] = {
    Fit: (
        prior_plots.forest,
        fit_plots.trace,
        fit_plots.rank,
        fit_plots.gelman_rubin,
        fit_plots.prior_posterior,
        prior_plots.prior_predictive,
        fit_plots.calibration,
        fit_plots.rootogram,
        selection_plots.inclusion,
        fit_plots.groups,
        effect_plots.effects,
        fit_plots.lift,
        fit_plots.outliers,
    ),
    Comparison: (prior_plots.forest, prior_plots.prior_predictive),
    Campaign: (
        campaign_plots.ranking,
        campaign_plots.heatmap,
        campaign_plots.nested_loop,
        campaign_plots.lollipop,
        campaign_plots.trend,
        campaign_plots.zip_,
        calibration_plots.sbc,
    ),
    Advice: (campaign_plots.by_effect,),
    Experiment: (
        experiment_plots.arms,
        experiment_plots.lift,
        experiment_plots.over_time,
        experiment_plots.segments,
        experiment_plots.gains,
    ),
    LearnedPrior: (history_plots.density, history_plots.corrected),
    Plan: (plan_plots.power, plan_plots.earnings),
    GLM: (classical_plots.residuals, classical_plots.qq, classical_plots.added_variable),
    list: (prior_plots.densities,),
}


def plot_function(result: Any, kind: str | None) -> Callable[..., Figure]:
    """The function behind a kind of plot. The first line of its docstring is the caption."""
    if type(result) not in _BY_TYPE:
        raise InputError(
            f"A {type(result).__name__} has no plot. Pass a fit, comparison, campaign, advice, experiment, plan, GLM,"
            " learned prior or list of priors."
        )
    kinds = {function.__name__.rstrip("_"): function for function in _BY_TYPE[type(result)]}
    if kind is not None and kind not in kinds:
        raise unknown("plot", kind, kinds)
    if kind is None and isinstance(result, Plan) and result.audience is not None:
        return plan_plots.earnings
    if kind is None and isinstance(result, Experiment) and not roles_of(result).arms:
        kind = "gains"
    return kinds[kind or next(iter(kinds))]


@checked
def plot(result: Any, kind: str | None = None, **options: Any) -> Figure:
    """Draw a result, and return the matplotlib figure. The default `kind` is the first of each list.

    - a fit: forest, trace, rank, gelman_rubin, prior_posterior (each takes `terms`, by default twelve),
      prior_predictive, calibration, rootogram, inclusion (`terms`), groups (`terms`), effects (`terms`, `at`), lift
      (`treatment`, `control`, `by`), outliers (`row`);
    - a comparison: forest, prior_predictive;
    - a campaign: ranking, heatmap (`by`), nested_loop (`top`), lollipop (`by`) and trend (`by`, `panel`, `top`), each
      with `measure` and `where`; zip (`top`, `where`); sbc (`where`);
    - advice: by_effect;
    - an experiment: arms, lift, over_time, segments, gains (`cost`, `value`), which is the default with no treatment;
    - a learned prior: density, corrected;
    - a plan: power, earnings, which is the default with an audience;
    - a GLM: residuals, qq, added_variable;
    - a list of priors: densities.

    Parameters
    ----------
    result : Fit, Comparison, Campaign, Advice, Experiment, LearnedPrior, Plan, GLM or list of priors
    kind : str, optional
        From the lists above. The default is the first.
    **options
        Those in brackets above.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import priorzoo as pz
    >>> [panel.get_title() for panel in pz.plot(["normal", "student"]).axes]
    ['Density', 'Tails']
    """
    function = plot_function(result, kind)
    try:
        inspect.signature(function).bind(result, **options)
    except TypeError as error:
        names = list(inspect.signature(function).parameters)[1:]
        kind = function.__name__.rstrip("_")
        raise InputError(f"Plot '{kind}' takes {listing(names) or 'no option'}: {error}.") from None
    with styled():
        figure = checked(function)(result, **options)
        if isinstance(result, Fit) and result.prior_only:
            figure.suptitle("Prior only: no posterior", fontweight="bold")
        return figure
