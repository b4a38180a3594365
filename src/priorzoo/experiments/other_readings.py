"""The other plausible readings of a table, each carried through to its own comparison of the arms."""

from dataclasses import replace

import numpy as np
import pandas as pd

from priorzoo.alerts import Answer
from priorzoo.arrays import Array
from priorzoo.errors import InputError
from priorzoo.experiments.allocation import balance_p_value
from priorzoo.experiments.comparing import ArmComparison
from priorzoo.experiments.deciding import decide
from priorzoo.experiments.estimation.units import Units
from priorzoo.experiments.layouts.data_spec import IMBALANCE_ALPHA, NO_TIME, Alternative, DataSpec
from priorzoo.experiments.layouts.export import Export
from priorzoo.experiments.layouts.reading import Reading, read_export
from priorzoo.experiments.likelihood import TooFewUnitsError
from priorzoo.experiments.regressions.study import Study

ReadingResult = tuple[Alternative, ArmComparison | None]
"""A reading and what it gives, which is None if it leaves an arm only one unit."""
_WIDER_ALPHA = 0.01
"""A coarser unit counts as a reading if its variance is significantly larger at this level. It is a judgement, which
keeps chance alone from raising the question more than once in 100 times.
"""
_STEADY_SHARES = 0.25
"""The sd of an arm's log share from day to day, up to which that is noise in the traffic and no change of the split. It
is a judgement: a move from 10% to 50% halfway through gives about 1.1.
"""


def compare_other_readings(
    export: Export, spec: DataSpec, reading: Reading, suggested: ArmComparison
) -> list[ReadingResult]:
    """The other readings that the table allows."""
    study, found = suggested.study, list[ReadingResult]()
    for alternative in [*reading.log.alternatives, *_uneven_strata(study, suggested.summary.units, spec)]:
        try:
            roles, rows, *_ = read_export(export, replace(spec, **alternative.other.arguments))
            # The user's prior may name covariates, which only their regression has.
            options = study.options.for_lifts_alone if rows.columns else study.options
            reread = replace(study, roles=roles, observations=rows, options=options)
            other = decide(reread, by_regression=False, like=suggested)
        except TooFewUnitsError:
            if alternative.code == "ambiguous_unit":
                found.append((alternative, None))
        except InputError:
            continue
        else:
            if not alternative.if_wider or _is_wider(other, suggested):
                found.append((alternative, other))
    return found


def _is_wider(other: ArmComparison, suggested: ArmComparison) -> bool:
    """Whether the other reading's variance of some lift is significantly larger, by a chi-square test."""
    from scipy.special import chdtrc

    wide, narrow = other.summary.estimate, suggested.summary.estimate
    if wide is None or narrow is None:
        return False
    return bool(chdtrc(wide.df, wide.df * (wide.lift_errors / narrow.lift_errors).max() ** 2) < _WIDER_ALPHA)


def _uneven_strata(study: Study, units: Units, spec: DataSpec) -> list[Alternative]:
    """Propose stratifying by each column over which the arms' shares change, which risks Simpson's paradox."""
    rows, found = study.observations, []
    first = np.arange(len(rows)) if rows.size_is_randomised else rows.first_of_each_unit()
    weights = (rows.copies * rows.size if rows.size_is_randomised else rows.copies)[first]
    for name, codes in rows.strata.items():
        codes, arm = codes[first].astype(np.int64) + 1, rows.arm[first]
        if name == study.roles.unit and not units.paired:
            continue
        if balance_p_value(pd.Series(codes), arm, weights) >= IMBALANCE_ALPHA:
            continue
        if units.paired and _sd_of_log_shares(codes, arm, weights) < _STEADY_SHARES:
            continue
        within = Answer(f"they are compared within each '{name}'", {"covariates": [*spec.covariates, name]})
        question = f"The arms' shares change with '{name}', by more than chance. Should like be compared with like?"
        pooled = Answer("all rows are pooled", {"time": NO_TIME} if name == study.roles.time else {})
        found.append(Alternative("confounded_split", question, pooled, within, equally_likely=True))
    return found


def _sd_of_log_shares(codes: np.ndarray, arm: np.ndarray, weights: Array) -> float:
    """The largest sd, over the strata, of the log of an offer's size over the control's."""
    sizes = pd.Series(weights).groupby([codes, arm]).sum().unstack(fill_value=0).to_numpy() + 0.5
    logs, shares = np.log(sizes[:, 1:] / sizes[:, :1]), sizes.sum(axis=1) / sizes.sum()
    return float(np.sqrt(shares @ (logs - shares @ logs) ** 2).max())
