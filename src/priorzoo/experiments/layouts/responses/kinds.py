"""What kind of response a column holds, and what it is out of."""

from typing import NamedTuple

import numpy as np

from priorzoo.alerts import Answer
from priorzoo.arrays import Array
from priorzoo.data.levels import Factor
from priorzoo.errors import InputError, unknown
from priorzoo.experiments.layouts.columns import names
from priorzoo.experiments.layouts.data_spec import UNIT, DataSpec, ReadingLog, arms_differ
from priorzoo.experiments.layouts.export import Export
from priorzoo.formulas.responses.family_hints import is_amount_name
from priorzoo.formulas.terms.identifiers import is_identifier_name, name_words
from priorzoo.messages import option

KINDS = ("binary", "totals", "counts", "amounts", "averages", "percentages")
BINARY, TOTALS, COUNTS, AMOUNTS, AVERAGES, PERCENTAGES = KINDS
LARGE_COUNT = 20
"""Whole numbers that are mostly 0, and else typically above this, are amounts. A denominator is typically above it too.
Like the other limits in this file, it is a judgement that chooses the suggested reading, which the user can override.
"""
_FEW_ROWS, _MANY_TRIALS = 200, 100
"""So few rows of 0 and 1, beside so many trials, are totals of rare events."""
_MOST_OTHER_BASES, _FEWEST_TO_TELL = 4, 6
_HIGH_SHARE = 0.3
"""A click or conversion rate above this may well be a percentage below 1."""


class Response(NamedTuple):
    """One of the first four kinds, and the column of its trials or exposure."""

    kind: str
    base: str | None = None
    averaged_per: float | None = None
    """Where the column is already divided by its base: 1, or 100 for a percentage."""


def checked_kind(kind: str) -> str:
    """A kind's name, in any case."""
    if kind.strip().lower() not in KINDS:
        raise unknown("kind of response", kind, KINDS)
    return kind.strip().lower()


def marks_a_yes(export: Export, name: str) -> bool:
    """Whether a column is filled for a yes and blank for a no, as the time of a click or an order's number is."""
    if export.holds_dates(name):
        return True
    is_named = is_identifier_name(name) or name_words(name).split()[-1:] in (["timestamp"], ["at"])
    return is_named and bool((export.identifiers(name) < 0).any())


def infer_response(export: Export, spec: DataSpec, log: ReadingLog, *, per_person: bool = False) -> Response:
    """Infer the response's kind and denominator from the arguments, the values and the names.

    Rows `per_person` are known not to be totals of several.
    """
    kind, name = spec.kind, spec.response
    if spec.is_settled and kind is not None:
        return Response(kind, spec.base)
    if spec.trials and kind not in (None, TOTALS, AVERAGES, PERCENTAGES):
        raise InputError(f"{option('trials')} goes with {option('kind', TOTALS)}. Leave one of the two out.")
    base = spec.trials or spec.exposure or spec.base
    if kind == BINARY or (kind is None and not base and marks_a_yes(export, name)):
        return _binary_response(spec)
    values = export.cleaned(name)[0]
    if isinstance(values, Factor):
        if kind is None and not (spec.trials or spec.exposure):
            return _binary_response(spec)
        if set(values.levels) - {"False", "True"}:
            raise InputError(f"Column '{name}' holds no numbers. Use {option('kind', BINARY)}, with no base.")
        values = values.map_levels([level == "True" for level in values.levels])
    if np.isnan(values).all():
        raise InputError(f"Column '{name}' is empty. Fill it in, or choose another response.")
    if kind in (COUNTS, AMOUNTS):
        return Response(kind, spec.exposure)
    if base:
        return _response_over(export, spec, values, base, log)
    bases = [] if spec.per == UNIT else _likely_bases(export, spec, values, per_person)
    if bases:
        found = _response_over(export, spec, values, bases[0], log)
        _log_other_bases(export, spec, values, found, bases, log, per_person)
        return found
    if kind is not None:
        raise InputError(f"{kind.capitalize()} need the column that they are out of. Name it with {option('trials')}.")
    if not per_person and spec.per != UNIT:
        _log_possible_bases(export, spec, values, log)
    return Response(_plain_kind(name, values))


def _binary_response(spec: DataSpec) -> Response:
    if spec.exposure:
        raise InputError(f"{option('exposure')} is for counts and amounts. For totals, use {option('trials')}.")
    return Response(BINARY)


def _plain_kind(name: str, values: Array) -> str:
    """Infer the kind of a response that has no denominator."""
    present = values[~np.isnan(values)]
    if ((present == 0) | (present == 1)).all():
        return BINARY
    if is_amount_name(name) or (present < 0).any() or (present != np.floor(present)).any():
        return AMOUNTS
    return AMOUNTS if (present == 0).mean() > 0.5 and np.median(present[present > 0]) > LARGE_COUNT else COUNTS


def _response_over(export: Export, spec: DataSpec, values: Array, base: str, log: ReadingLog) -> Response:
    """The response beside a base: a total over it, or already divided by it."""
    name, present = spec.response, values[~np.isnan(values)]
    is_whole, is_money = (present == np.floor(present)).all(), is_amount_name(name)
    in_unit_range = not is_whole and present.min() >= 0 and present.max() <= 1 and not is_money
    is_named = names.is_average(name) or (names.is_share(name) and not (is_whole and present.max() > 100))
    if spec.kind in (AVERAGES, PERCENTAGES) or is_named or (in_unit_range and not names.is_orders(name)):
        return _averaged_response(export, spec, present, base, log)
    if spec.trials or spec.kind == TOTALS:
        return Response(TOTALS, base)
    plain, sizes = _plain_kind(name, values), export.numbers(base)
    found = Response(AMOUNTS if plain == AMOUNTS else COUNTS, base)
    if sizes is None or spec.exposure:
        return found
    are_events = (is_whole or names.is_orders(name)) and not is_money and present.min() >= 0
    if are_events and _is_whole(sizes) and not (values > sizes).any():
        found = Response(TOTALS, base)
    if not names.is_orders(name) and not _grows_with(values, sizes):
        total = Answer(f"it is a total over {base}", _base_answer(found, base).arguments)
        question, average = f"Is '{name}' a row's total, or already an average?", {"kind": AVERAGES}
        log.ask("ambiguous_average", question, total, Answer("it is already an average", average), equally_likely=True)
    return found


def _grows_with(values: Array, sizes: Array) -> bool:
    """Whether dividing by the sizes leaves no more than twice the sd of the logs, as it does for a total."""
    usable = (values > 0) & (sizes > 0)
    if usable.sum() < _FEWEST_TO_TELL:
        return True
    return bool(np.log(values[usable] / sizes[usable]).std() <= 2 * np.log(values[usable]).std())


def _averaged_response(export: Export, spec: DataSpec, present: Array, base: str, log: ReadingLog) -> Response:
    """Classify a response that is already divided by its denominator: a share, a percentage or a mean."""
    name, most = spec.response, present.max()
    has_signs = any("percentages were read" in note for note in export.cleaned(name)[1])
    if spec.kind == PERCENTAGES:
        return Response(TOTALS, base, 1 if has_signs else 100)
    is_proportion = names.is_share(name) or bool(spec.trials) or (most <= 1 and not names.is_harm(name))
    if spec.exposure or present.min() < 0 or most > 100 or not is_proportion or _is_money_average(name):
        return Response(AMOUNTS, base, 1)
    if most > 1:
        return Response(AMOUNTS, base, 1) if has_signs else Response(TOTALS, base, 100)
    if spec.kind is None and not has_signs and names.is_percentage(name):
        raise InputError(
            f"Column '{name}' reaches only {most:g}. If that is {most:g}%, set {option('kind', PERCENTAGES)}. If it is"
            f" {100 * most:g}%, set {option('kind', AVERAGES)}."
        )
    if spec.kind is None and not has_signs and names.is_usually_small(name) and np.median(present) > _HIGH_SHARE:
        shares = Answer(f"it is {100 * most:g}%", {"kind": AVERAGES})
        percentages = Answer(f"it is {most:g}%", {"kind": PERCENTAGES})
        log.assume(
            f"A '{name}' of {most:g} was taken as {100 * most:g}%. For {most:g}%, set {option('kind', PERCENTAGES)}."
        )
        log.ask("ambiguous_average", f"What is a '{name}' of {most:g}?", shares, percentages, equally_likely=True)
    return Response(TOTALS, base, 1)


def _is_money_average(name: str) -> bool:
    return names.is_average(name) and (is_amount_name(name) or len(name_words(name).split()) == 1)


def _large_columns(export: Export, spec: DataSpec, values: Array, least: float) -> dict[str, Array]:
    """The other columns of numbers from 0 up that are typically this large, where there is a response."""
    found, known = {}, ~np.isnan(values)
    for name in export.others((*spec.metric_columns, *spec.covariates, *spec.segments, spec.unit, spec.time)):
        sizes = None if is_identifier_name(name) else export.numbers(name)
        if sizes is None or np.isnan(sizes[known]).all() or np.nanmin(sizes[known]) < 0:
            continue
        is_a_crowd = least == LARGE_COUNT and (names.counts_people(name) or names.is_own_base(spec.response, name))
        if np.nanmedian(sizes[known]) >= (2 if is_a_crowd else least):
            found[name] = sizes
    return found


def _is_whole(values: Array) -> bool:
    return not (values > np.floor(values)).any()


def _likely_bases(export: Export, spec: DataSpec, values: Array, per_person: bool) -> list[str]:
    """The columns that are named as a base, the nearest to what was randomised first."""
    name, present = spec.response, values[~np.isnan(values)]
    is_binary, is_rate = _plain_kind(name, values) == BINARY, names.is_share(name) or names.is_average(name)
    if is_binary and len(present) > _FEW_ROWS and spec.kind is None:
        return []
    may_exceed = is_rate or not (per_person or is_binary or (present == 0).mean() > 0.5)
    if _plain_kind(name, values) == AMOUNTS and is_amount_name(name) and not may_exceed:
        return []
    own, ranked = names.averaged_over(name), []
    needs_own_base = own and names.base_rank(own) in (None, names.FUNNEL) and not names.is_share(name)
    for column, sizes in _large_columns(export, spec, values, _MANY_TRIALS if is_binary else LARGE_COUNT).items():
        rank = -1 if names.is_own_base(name, column) else names.base_rank(column)
        # A cost per order is not to be weighted by impressions.
        if rank is None or (rank >= 0 and needs_own_base):
            continue
        exceeds = not is_rate and (values > sizes).any()
        if not exceeds or (may_exceed and (rank < names.FUNNEL or is_amount_name(name))):
            is_gappy = np.isnan(sizes[~np.isnan(values)]).mean() > 0.2
            is_unlike = names.is_running_total(column) != names.is_running_total(name)
            ranked.append((is_gappy, rank, is_unlike, -np.nansum(sizes), column))
    return [column for *_, column in sorted(ranked)]


def _base_answer(found: Response, base: str) -> Answer:
    return Answer(f"it is out of {base}", {"trials" if found.kind == TOTALS else "exposure": base})


def _log_other_bases(
    export: Export, spec: DataSpec, values: Array, found: Response, bases: list[str], log: ReadingLog, per_person: bool
) -> None:
    """Log the denominator that was chosen, and the others that are plausible."""
    name, (base, *others) = spec.response, bases
    role = "trials" if found.kind == TOTALS else "exposure"
    taken_as = f"successes out of '{base}'" if found.kind == TOTALS else f"a total over '{base}', and divided by that"
    if found.averaged_per == 100:
        taken_as = f"a percentage of each row's '{base}'"
    elif found.averaged_per:
        taken_as = f"a {'share' if role == 'trials' else 'mean'} of each row's '{base}'"
    log.assume(f"'{name}' was taken as {taken_as}. If it is not, set {option(role)} or {option('kind')}.")
    question = f"What is '{name}' out of?"
    for other in others[:_MOST_OTHER_BASES]:
        own = found if found.averaged_per else _response_over(export, spec, values, other, ReadingLog())
        log.ask(
            "ambiguous_denominator", question, _base_answer(found, base), _base_answer(own, other), equally_likely=False
        )
    sizes = export.numbers(base)
    # Many undated rows beside their own sessions or views are likely to be people too.
    is_long = spec.time is None and len(values) > _FEW_ROWS and names.base_rank(base) != names.PEOPLE
    per_person = per_person or (is_long and not others)
    is_an_outcome = per_person or (not others and names.base_rank(base) == names.FUNNEL)
    if is_an_outcome and not found.averaged_per and sizes is not None:
        alone = Answer("it is not divided", {"kind": AMOUNTS if found.kind == AMOUNTS else COUNTS})
        equally_likely = per_person and arms_differ(export, sizes)
        log.ask("ambiguous_denominator", question, _base_answer(found, base), alone, equally_likely=equally_likely)


def _log_possible_bases(export: Export, spec: DataSpec, values: Array, log: ReadingLog) -> None:
    """Log, as possible denominators, any large counts in which the arms differ."""
    name, kind = spec.response, _plain_kind(spec.response, values)
    if kind == BINARY or (values == 0).mean() > 0.5 or names.is_share(name) or names.is_average(name):
        return
    columns = _large_columns(export, spec, values, LARGE_COUNT)
    for column in sorted(columns, key=lambda column: -np.nansum(columns[column]))[:_MOST_OTHER_BASES]:
        sizes = columns[column]
        if names.may_be_base(column) and _is_whole(sizes) and arms_differ(export, sizes):
            alone, divided = Answer("it is not divided", {"kind": kind}), _base_answer(Response(kind), column)
            log.ask("ambiguous_denominator", f"Is '{name}' out of something?", alone, divided, equally_likely=True)
