"""Setting up and running the campaign behind advice."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from priorzoo.alerts import Alert, warn
from priorzoo.analysis.fitting import check_options, specify
from priorzoo.arguments import checked_level, whole_number
from priorzoo.errors import InputError, counted, unknown
from priorzoo.formulas.design import INTERCEPT, Design
from priorzoo.formulas.frequency import expand_frequencies
from priorzoo.messages import option
from priorzoo.models.collapse import distinct_rows
from priorzoo.models.families import Family
from priorzoo.models.links import Link
from priorzoo.priors.parse import parse
from priorzoo.priors.scaling import Scaling
from priorzoo.simulations.advice.choice import LOSSES, PATTERNS, Contest, PriorChoice
from priorzoo.simulations.advice.fitting import LONG_CHAIN, SHORT_CHAIN, GrowingCampaign
from priorzoo.simulations.advice.losses import Losses
from priorzoo.simulations.advice.racing import looks, run_race
from priorzoo.simulations.advice.result import Advice
from priorzoo.simulations.results.campaign import Campaign
from priorzoo.simulations.runner import Progress, progress_bar, thread_count
from priorzoo.simulations.running.store import manifest_of
from priorzoo.simulations.spec.population.targets import TargetRate
from priorzoo.simulations.spec.samples.user_rows import without_frame
from priorzoo.simulations.spec.schema import keys as specs
from priorzoo.simulations.spec.schema import spelling
from priorzoo.simulations.spec.study import Study

EFFECTS = {"binary": (0.5, 1.0, 2.0, 4.0), "count": (0.25, 0.5, 1.0, 2.0)}
_FIXED_PRIORS = (
    *(f"{name}(variance={variance})" for name in ("normal", "student", "laplace") for variance in (0.5, 3.125, 12.5)),
    *("gumbel", "cauchy", "gelman", "genkin_normal", "genkin_laplace", "logf"),
)
_SHRINKAGE_PRIORS = ("ridge", "lasso", "horseshoe", "r2d2")
_MOST_FOR_FIRTH, _MOST_NONZERO, _TEST_ROWS = 10, 5, 1_000
"""Judgements: the most slopes at which Firth's method is worth its time, the most effects in a sparse truth, and the
test rows of a replicate, which trade the noise of its score against time."""
_NO_RATE = Alert(
    "rate_not_kept",
    "With no intercept, the simulated responses cannot keep your observed rate, so the advice may not suit your data."
    " Put the intercept back in the formula.",
)


def advise(
    formula: str,
    data: Any,
    *,
    effects: Iterable[float] | None = None,
    priors: Iterable[Any] | None = None,
    replicates: int = 100,
    seed: int = 1,
    level: float = 0.95,
    measure: str = "mse",
    race: bool = True,
    workers: int | None = None,
    progress: Progress = True,
    **options: Any,
) -> Advice:
    """Rank priors by accuracy and coverage on responses simulated for the rows of `data`.

    Of the observed response, only its average is used: each drawn truth's intercept is solved to keep it.

    Parameters
    ----------
    formula : str
        Such as "bought ~ offer + age".
    data : path, frame or dict
        Anything that `read_table` takes.
    effects : list of float, optional
        The largest plausible effects to try, on the link's scale.
    priors : list, optional
        The candidates. The default is the zoo.
    replicates : int
        Simulated responses at each effect size, for dense effects and again for sparse ones. The recommended prior, the
        default and the best under each truth are fitted to them all.
    seed : int
        The same seed gives the same result.
    level : float
        The probability of the intervals whose coverage is measured.
    measure : str
        What accuracy is: "mse", of the slopes, or for prediction "log_score", "brier" or "prediction_mse".
    race : bool
        Drops a candidate once it has clearly lost. With False, each is fitted to every response, by longer chains.
    workers : int, optional
        Threads. The default is every core that this process may use.
    progress : bool or function
        Shows a bar on a terminal, or is called with the samples done and wanted.
    **options
        `fit`'s family, link, trials, exposure, frequency, success and reference.

    Returns
    -------
    Advice

    Examples
    --------
    >>> import priorzoo as pz
    >>> rows, priors = pz.example("insurance")[:100], ["normal(variance=0.01)", "gelman"]
    >>> advice = pz.advise("quoted ~ years", rows, priors=priors, effects=[4], replicates=20, progress=False)
    >>> advice.recommended
    'gelman'
    """
    check_options(advise, options, "prior", "scaling", "group_prior")
    if not isinstance(race, bool | np.bool_):
        raise InputError(f"race must be True or False, not {race!r}.")
    regression = specify(formula, data, prior="ridge", **options)  # Only for its rows, which may then be wide.
    design, family = regression.design, regression.family
    if not family.adds_up:
        raise InputError(f"Advice is for the binomial and poisson families, not {family.name}.")
    if design.groups:
        raise InputError("Advice simulates no group effects. Take the group terms out of the formula.")
    if design.terms == (INTERCEPT,):
        raise InputError("The formula has no predictor, so there is no effect to advise on.")
    level = checked_level(level)
    sizes = _checked_effect_sizes(EFFECTS[family.kind] if effects is None else effects)
    rows = _standardised_rows(design, binary=family.kind == "binary")
    target_rate = TargetRate.observed(rows, binary=family.kind == "binary")
    slopes, measure = len(design.terms) - design.has_intercept, _checked_measure(measure, family)
    truth: dict[str, Any] = {"distribution": "symmetric", "size": sizes}
    if slopes > 1:
        truth |= {"distribution": list(PATTERNS), "nonzero": min(max(round(slopes / 5), 1), _MOST_NONZERO)}
    source = {"family": family.name, "link": regression.link.name, "file": rows}
    # Its profile intervals cost a determinant at every step of many climbs.
    with_firth = [{"prior": "jeffreys", "method": "map"}] if priors is None and slopes <= _MOST_FOR_FIRTH else []
    spec = {
        "name": "advice",
        "replicates": whole_number("replicates", replicates, 1, 1_000_000),
        "seed": whole_number("seed", 1 if seed is None else seed, 0, 2**63 - 1),
        "level": level,
        # A prediction's score keeps no variance by which to undo its chain's noise.
        "effective_size": _effective_size(slopes, level) if race and measure == "mse" else LONG_CHAIN,
        "data": source if measure == "mse" else source | {"test_rows": _TEST_ROWS},
        "coefficients": {"*": truth},
        "estimators": [{"prior": _candidate_priors(priors, family, slopes)}, {"method": "mle"}, *with_firth],
    }
    study = Study.of(specs.read(spec, {}), target_rate=target_rate)
    contest = Contest.of(study, sizes, measure)
    campaign, losses = _run(study, contest, thread_count(workers), progress, race=race)
    notes = [*design.notes, *([] if target_rate else [_NO_RATE])]
    warn(notes)
    assumed = _describe_assumptions(study, truth, regression.link, keeps_rate=target_rate is not None)
    return Advice(campaign, study, PriorChoice(contest, losses, campaign.warnings), sizes, measure, assumed, notes)


def _effective_size(slopes: int, level: float) -> int:
    """That of a race's chains, for the slopes' squared error.

    Their noise averages out over the slopes, which so share one long chain's draws. Five lie outside each interval.
    """
    return round(np.clip(max(LONG_CHAIN / slopes, 5 / (1 - level)), SHORT_CHAIN, LONG_CHAIN))


def _run(study: Study, contest: Contest, threads: int, progress: Progress, *, race: bool) -> tuple[Campaign, Losses]:
    replicates, slopes = study.replicates, slice(int(study.terms[0] == INTERCEPT), None)
    with progress_bar(progress, study.spec.name, 0, replicates * len(study.scenarios)) as advance:
        growing = GrowingCampaign(study, looks(replicates).tolist() if race else [replicates], threads, advance)

        def extend(counts: np.ndarray) -> Losses:
            growing.extend(counts)
            return Losses.of(growing.chunks, slopes, contest.level, LOSSES[contest.measure].measure)

        if race:
            losses = run_race(contest.field, replicates, extend)
        else:
            losses = extend(np.full((len(study.scenarios), len(study.estimators)), replicates))
        growing.finish()
    return Campaign(manifest_of(study), growing.chunks, study), losses


def _checked_measure(name: Any, family: Family) -> str:
    known = [one for one in LOSSES if one != "brier" or family.kind == "binary"]
    if (measure := spelling.keyword(str(name))) not in known:
        raise unknown("measure for advice:", name, known)
    return measure


def _describe_assumptions(study: Study, truth: dict[str, Any], link: Link, *, keeps_rate: bool) -> list[str]:
    sizes, each = ", ".join(f"{size:g}" for size in truth["size"]), "at each size"
    lines = [
        f"Assumed: each true effect is uniform within plus or minus the effect size, tried at {sizes} (change with"
        f" {option('effects')})."
    ]
    if "nonzero" in truth:
        lines.append(
            f"Beside those dense truths are sparse ones: {counted(truth['nonzero'], 'slope')}, chosen at random, with"
            " the whole size, and the others 0."
        )
        each += ", dense and sparse"
    unit = f"a log {link.ratio}" if link.ratio else f"a change on the {link.name} scale"
    lines.append(
        f"An effect is {unit}, between the two values of an indicator or over two standard deviations of a number."
    )
    if study.spec.data.predicts:
        lines.append(f"Predictions are of fresh responses, for {_TEST_ROWS:,} rows drawn from yours.")
    rate = ", each expected to have your observed rate" if keeps_rate else ""
    return [*lines, f"{study.replicates:,} responses were simulated on your rows {each}{rate}."]


def _checked_effect_sizes(effects: Any) -> list[float]:
    listed = list(effects) if isinstance(effects, Iterable) and not isinstance(effects, str | bytes) else [effects]
    try:
        sizes = sorted({float(effect) for effect in listed})
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"effects must be numbers, such as [0.5, 2], not {effects!r}.") from None
    if not sizes or not all(0 < size <= 20 for size in sizes):
        raise InputError("Effect sizes lie above 0 and at most 20, on the link's scale.")
    return sizes


def _candidate_priors(priors: Any, family: Family, slopes: int) -> list[Any]:
    if priors is None:
        learned = _SHRINKAGE_PRIORS if slopes > 1 else ()  # One slope is too few to learn a scale from.
        return [*_FIXED_PRIORS, *learned, *(["conjugate"] if family.is_poisson else [])]
    single = isinstance(priors, str) or hasattr(priors, "owner") or not isinstance(priors, Iterable)
    candidates = [priors] if single else list(priors)
    if not candidates:
        raise InputError("priors is empty. List the candidates, or leave it out to try the zoo.")
    for candidate in candidates:
        if parse(candidate).named("*"):  # Parsed here, so that an error speaks of no spec's key.
            raise InputError(
                "Advice puts every column on the standard scale, so it takes no prior by name, which is in its term's"
                " own units. Compare such priors in a campaign, with data.file."
            )
    return candidates


def _standardised_rows(design: Design, *, binary: bool) -> Design:
    """The rows on the standard scale, where errors in different terms compare.

    They are sorted, so that the same rows give the same advice however they were ordered or counted.
    """
    design = design.take(np.lexsort([design.offset, *design.x.T[::-1]]))
    if binary:
        first, place = distinct_rows(np.c_[design.x, design.offset])
        y, trials = (np.bincount(place, values * design.copies) for values in (design.y, design.size))
        design = replace(design.take(first), y=y, trials=trials)
    else:
        design = expand_frequencies(design, "Advice on counts")
    rows = replace(without_frame(design), notes=())
    return replace(rows, x=Scaling.standard(rows).columns(rows.x))
