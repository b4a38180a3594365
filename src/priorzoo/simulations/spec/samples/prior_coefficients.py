"""True coefficients that are drawn from priors.

The priors are placed on the sample's rows by the `Regression` that a fit would have, and drawn as a fit's prior is. So
the same dictionary under the same scaling is the same distribution, which simulation-based calibration needs.
"""

from dataclasses import replace

import numpy as np

from priorzoo.analysis.draws.prior import draw_prior
from priorzoo.arrays import Array
from priorzoo.errors import InputError
from priorzoo.formulas.design import INTERCEPT, Design
from priorzoo.models.families import FAMILIES
from priorzoo.models.links import LINKS
from priorzoo.models.operations import array_ops
from priorzoo.models.regression import Regression
from priorzoo.priors.by_term import ByTerm
from priorzoo.simulations.spec.population.true_coefficients import REST, FromPrior
from priorzoo.simulations.spec.scenarios import Scenario
from priorzoo.simulations.spec.schema.keys import Data, at_key


def draw_from_priors(data: Data, scenario: Scenario, rows: Design, truth: Array, rng: np.random.Generator) -> Array:
    """`truth`, with a draw in the place of each coefficient that has a prior."""
    drawn = scenario.priors
    if not drawn:
        return truth
    with at_key(f"coefficients.{REST}"):  # The others were checked, and no sample changes that.
        regression = _checked_regression(data, scenario, rows, drawn)
        draws = draw_prior(regression, 1, int(rng.integers(2**63)), rng).draws
    assert draws is not None
    filled = truth.copy()
    filled[[term in drawn for term in rows.terms]] = draws[0, 0, : len(drawn)]
    return filled


def check_priors(data: Data, scenario: Scenario, rows: Design) -> None:
    """Refuse, by its key, any prior of the scenario that nothing can be drawn from."""
    for term, one in scenario.priors.items():
        if one.key != REST:
            with at_key(f"coefficients.{term}"):
                _checked_regression(data, scenario, rows, {term: one})
    with at_key(f"coefficients.{REST}"):
        _checked_regression(data, scenario, rows, scenario.priors)


def _checked_regression(data: Data, scenario: Scenario, rows: Design, drawn: dict[str, FromPrior]) -> Regression:
    """The model of these terms alone, under their priors."""
    kind, by_key = FAMILIES[data.family].kind, {one.key: one for one in drawn.values()}
    rest = by_key.get(REST)
    kept = [j for j, term in enumerate(rows.terms) if term in drawn]
    design = replace(rows, x=rows.x[:, kept], y=_typical_responses(data, scenario, rows), terms=tuple(drawn), groups=())
    family = next(one for one in FAMILIES.values() if one.kind == kind and not one.extends)
    prior = ByTerm.of({key: one.prior for key, one in by_key.items()})
    regression = Regression(design, family, LINKS[scenario.settings["link"]], prior, rest.scaling if rest else "none")
    if rest and not rest.prior.compiled:
        raise InputError("a PyMC prior gives no true coefficients. Draw them in a function, given as data.generator.")
    placed, is_scaled = regression.placed_prior, regression.scaling.name != "none"
    if rest and drawn.get(INTERCEPT) == rest and not is_scaled and _is_for_slopes(regression):
        raise InputError(
            f"Prior {rest.prior.label} is for the slopes. Give the Intercept a value or a prior of its own, such as"
            ' Intercept = { prior = "normal(scale=1)" }.'
        )
    is_singular = prior.is_jeffreys and np.linalg.matrix_rank(design.x) < len(kept)
    if is_singular or not placed.proper:
        label = (rest or next(iter(drawn.values()))).prior.label
        raise InputError(f"Prior {label} is improper here, so nothing can be drawn from it. Choose a proper one.")
    if is_scaled and kind == "real":
        raise InputError(
            "the standard scaling of a gaussian model depends on its responses, which are drawn last. Use a prior on"
            ' the raw coefficients, with scaling = "none".'
        )
    return regression


def _is_for_slopes(regression: Regression) -> bool:
    """Whether the prior for all the terms leaves the intercept to another, as the shrinkage priors do."""
    blocks = [block for block in regression.blocks if block.term in (None, REST)]
    return len(blocks) > 1 and (blocks[0].density.flat or blocks[1].density.learns_scales)


def _typical_responses(data: Data, scenario: Scenario, rows: Design) -> Array:
    """Stand-ins for a prior that takes its scale from the responses: they have the moments that the intercept gives."""
    family, settings, intercept = FAMILIES[data.family], scenario.settings, scenario.truth.get(INTERCEPT)
    eta = rows.offset + (intercept if isinstance(intercept, float) else 0.0)
    with np.errstate(over="ignore"):
        mean = settings.get("event_fraction") or LINKS[settings["link"]].mean(array_ops(), eta)
    if family.discrete:
        return mean * rows.size
    sd = np.sqrt(family.variance(np.asarray(mean), 1, *(settings[one.name] for one in family.extras)))
    return mean + sd * np.resize([-1.0, 1.0], len(eta))
