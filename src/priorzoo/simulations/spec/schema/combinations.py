"""Which keys of a spec's `data` go together."""

from collections.abc import Mapping
from typing import Any

from priorzoo.errors import InputError, listing
from priorzoo.formulas.design import Design
from priorzoo.models.families import FAMILIES
from priorzoo.models.families.base import Extra
from priorzoo.simulations.spec.schema.distributions import Distribution
from priorzoo.simulations.spec.schema.keys import Data, Spec

_GENERATOR_KEYS = {"generator", "family", "link", "n", "parameters", "predictors", "test_rows"}
_FILES_KEYS = {"files", "formula", "folds", "family", "link", "trials", "exposure"}
_DRAWN_KEYS = {"covariates", "predictors", "intercept", "correlation", "correlation_structure", "correlation_matrix"}
_BINARY_KEYS = {"trials", "event_fraction", "auc", "events_per_variable"}


def _conflicting_keys(data: Data, given: set[str]) -> list[tuple[set[str], str]]:
    """Keys that may not be given, and what they do not go with."""
    family = FAMILIES[data.family]
    if data.files is not None:
        rules = [(given - _FILES_KEYS, "data.files, whose responses are real")]
    elif data.generator:
        rules = [(given - _GENERATOR_KEYS, "a generator, which makes the whole sample")]
    elif data.file is not None:
        rules = [(_DRAWN_KEYS, "a file, whose formula sets the terms")]
    else:
        rules = [({"formula"}, "drawn covariates")]
    if data.files is None:
        rules.append(({"folds"}, "simulated responses. To cross-validate real ones, give data.files"))
    of_family = {"outlier_factor"} if data.binary else set(_BINARY_KEYS)
    if family.kind != "count":
        of_family.add("exposure")
    if not family.adds_up:
        of_family.add("overdispersion")
    rules.append((of_family, f"the {data.family} family"))
    if "correlation_matrix" in given:
        rules.append(({"correlation", "correlation_structure"}, "a correlation_matrix"))
    if "events_per_variable" in given:
        rules.append(({"n"}, "events_per_variable, which sets it"))
    return rules


def check_keys(spec: Spec) -> None:
    """Refuse keys that contradict each other, and name any that is missing."""
    data = spec.data
    given = {name for name in data.model_fields_set if getattr(data, name) is not None}
    for keys, reason in _conflicting_keys(data, given):
        if barred := keys & given:
            name = min(barred)
            if name == "parameters" and data.parameters:
                name = next(iter(data.parameters))
            raise InputError(f"Spec key 'data.{name}' does not go with {reason}.")
    if data.files is not None:
        if spec.coefficients:
            raise InputError("Spec key 'coefficients' does not go with data.files, whose responses are real.")
        if spec.sbc:
            raise InputError("Spec key 'sbc' does not go with data.files, whose responses have no known truth.")
        if sized := [name for name in ("trials", "exposure") if not isinstance(getattr(data, name), str | None)]:
            raise InputError(f"Spec key 'data.{sized[0]}' must name a column of data.files.")
        return
    if not data.generator:
        _check_extras(data)
    _check_priors(spec)
    if data.events_per_variable and not data.event_fraction:
        raise InputError("Spec key 'data.event_fraction' is missing. With it, events_per_variable sets the rows.")
    if data.correlation_structure and not data.correlation:
        raise InputError("Spec key 'data.correlation' is missing, and correlation_structure needs it.")
    if not (data.n or data.events_per_variable or data.file is not None):
        raise InputError("Spec key 'data.n' is missing.")


def names_prior(value: Any) -> bool:
    """Whether a value under `coefficients` is to be drawn from a prior."""
    return isinstance(value, Mapping) and "prior" in value


def _check_priors(spec: Spec) -> None:
    data = spec.data
    drawn = [f"coefficients.{name}" for name, value in spec.coefficients.items() if names_prior(value)]
    drawn += [f"data.{name}" for name, value in data.parameters.items() if isinstance(value, Mapping)]
    if drawn and data.generator:
        raise InputError(
            f"Spec key '{drawn[0]}': a prior does not go with a generator, which makes the whole sample. Draw the value"
            " in the generator."
        )
    drawn += [f"data.group_effects[{k}].sd" for k, one in enumerate(data.group_effects, 1) if isinstance(one.sd, dict)]
    if drawn and data.auc:
        raise InputError(
            f"Spec key '{drawn[0]}': a prior does not go with data.auc, since a rescaled draw no longer follows its"
            " prior, and some draws can reach no AUC. Remove one of the two."
        )


def limits_of_extra(extra: Extra) -> tuple[float, float]:
    """The true values that responses can be drawn with: from the first, to below the second."""
    low, high = extra.range.limits
    return low + 1e-6, min(high, 1e12)


def _check_extras(data: Data) -> None:
    extras = {extra.name: extra for extra in FAMILIES[data.family].extras}
    for name, values in data.parameters.items():
        if name not in extras:
            raise InputError(
                f"Spec key 'data.{name}' does not go with the {data.family} family, whose parameters are:"
                f" {listing(extras) or 'none'}."
            )
        if isinstance(values, Mapping):
            continue
        low, high = limits_of_extra(extras[name])
        if not all(isinstance(value, float) and low <= value < high for value in values):
            raise InputError(f"Spec key 'data.{name}' must lie between {extras[name].range.floor:g} and {high:g}.")
    if missing := [name for name in extras if name not in data.parameters]:
        raise InputError(f"Spec key 'data.{missing[0]}' is missing. The {data.family} family needs its true value.")


def check_settings(data: Data, source: Design | None, settings: dict[str, Any]) -> None:
    """Refuse one scenario's values."""
    exposure = settings.get("exposure", 1.0)
    if not (exposure.positive if isinstance(exposure, Distribution) else exposure > 0):
        raise InputError(
            "Spec key 'data.exposure' must be positive: a number, or a lognormal, gamma, exponential or uniform draw."
        )
    if data.generator or data.files is not None or not data.binary:
        return
    aggregated = settings.get("trials", 1) > 1 or (source is not None and source.trials is not None)
    correlation = settings.get("overdispersion")
    if correlation and not (aggregated and correlation < 1):
        raise InputError(
            "Spec key 'data.overdispersion': for a binomial it is a correlation below 1 among a row's trials, so it"
            " needs data.trials above 1."
        )
    if FAMILIES[data.family].extras and not aggregated:
        raise InputError(f"Spec key 'data.trials' must be above 1 for the {data.family} family.")
