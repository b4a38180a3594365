"""The results of a campaign, whole or partial."""

from __future__ import annotations

import json
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from priorzoo.alerts import NOTE, Alert, Stage, run_checks, warn
from priorzoo.analysis.fit import Fit
from priorzoo.analysis.fit import load as load_fit
from priorzoo.analysis.fitting import fit
from priorzoo.analysis.summaries import as_html
from priorzoo.arguments import checked, whole_number
from priorzoo.errors import InputError, unknown
from priorzoo.files import expand_home
from priorzoo.formulas.design import Design
from priorzoo.simulations.results import calibration, grouping, replay
from priorzoo.simulations.results.context import CampaignContext, RankingContext
from priorzoo.simulations.results.dataset import build_dataset
from priorzoo.simulations.results.layout import Layout
from priorzoo.simulations.results.tally import Tally, describe_campaign
from priorzoo.simulations.running.chunks import Chunk
from priorzoo.simulations.running.store import MANIFEST, CampaignFolder
from priorzoo.simulations.spec import measures
from priorzoo.simulations.spec.schema import keys as specs
from priorzoo.simulations.spec.study import Study

if TYPE_CHECKING:
    import xarray as xr


class Campaign:
    """What `priorzoo.simulate` returns, and `priorzoo.load` for a campaign folder.

    Attributes
    ----------
    name : str
    replicates : int
        Samples a scenario.
    measure : str
        What its tables and plots rank by, unless told otherwise.
    terms : list of str
        Those of any scenario, and then the spec's estimands.
    scenarios : DataFrame
        The factors of each scenario.
    estimators : DataFrame
        The prior, its settings and the method of each estimator.

    Examples
    --------
    >>> import priorzoo as pz
    >>> spec = {
    ...     "data": {"n": [30, 60], "covariates": [{"name": "x", "distribution": "normal"}]},
    ...     "coefficients": {"Intercept": 0, "x": 1},
    ...     "estimators": [{"prior": ["normal", "gelman"]}],
    ... }
    >>> campaign = pz.simulate(spec, replicates=5, progress=False)
    >>> campaign.scenarios["n"].tolist()
    [30, 60]
    """

    def __init__(
        self, manifest: dict[str, Any], chunks: CampaignFolder | list[Chunk], study: Study | None = None
    ) -> None:
        self._manifest, self._source, self._given_study = manifest, chunks, study
        # Listed once, so that every table and warning speaks of the same samples while a run adds more.
        self._spans = chunks.spans() if isinstance(chunks, CampaignFolder) else []
        self._finished_tally: Tally | None = None
        self.name: str = manifest["name"]
        self.replicates: int = manifest["replicates"]
        self.terms: list[str] = manifest["terms"]
        self._layout = Layout.of(manifest)
        self.scenarios, self.estimators = self._layout.scenarios, self._layout.estimators
        self.measure = self._layout.measure

    def _chunks(self) -> Iterator[Chunk]:
        """Each chunk in turn. The first whole pass counts them too, which spares a table another."""
        source, tally = self._source, Tally(self._layout)
        stored = (
            source.chunks(self._manifest["fingerprint"], self._spans) if isinstance(source, CampaignFolder) else source
        )
        for chunk in (one.truncated(self.replicates) for one in stored if one.span.start < self.replicates):
            if self._finished_tally is None:
                tally.add(chunk)
            yield chunk
        self._finished_tally = self._finished_tally or tally

    @checked
    def table(
        self,
        by: str | Iterable[str] | None = None,
        where: Mapping[str, Any] | None = None,
        *,
        measure: str | None = None,
    ) -> pd.DataFrame:
        """Estimators ranked by one measure. Every measure stands beside its Monte Carlo standard error.

        Parameters
        ----------
        by : str or list of str, optional
            Ranks within each level of a factor of the scenarios or estimators, "coefficient", "separation" or
            "truth", whose levels are zero, nonzero and intercept. The spec's estimands are levels of "coefficient",
            and count only where it splits or filters the table.
        where : dict, optional
            Keeps only these levels of such factors. `{"exists": "mle"}` keeps the samples on which that estimator has
            an estimate, and `{"coverage": ">= 0.9"}` the estimators whose measure meets a bound.
        measure : str, optional
            mse, bias, empirical_se, coverage, width, rejection, sign_error, exaggeration, model_se or se_ratio; with a
            prior that selects, selection; and with test rows log_score, brier, auc, calibration_slope,
            calibration_in_the_large, prediction_mse or prediction_kl. The default is the spec's, or else mse.

        Returns
        -------
        DataFrame
            Estimators within 1.96 paired standard errors of the best are `tied`, and share rank 1. One with
            `failures` is scored where it has an estimate, and is not ranked. Read `attrs["warnings"]`.

        Examples
        --------
        >>> import priorzoo as pz
        >>> spec = {
        ...     "data": {"n": [30, 60], "covariates": [{"name": "x", "distribution": "normal"}]},
        ...     "coefficients": {"Intercept": 0, "x": 1},
        ...     "estimators": [{"prior": ["normal", "gelman"]}],
        ... }
        >>> campaign = pz.simulate(spec, replicates=5, progress=False)
        >>> campaign.table("n", {"coefficient": "x"})["n"].tolist()
        [30, 30, 60, 60]
        """
        layout, names = self._layout, [by] if isinstance(by, str) else list(by or ())
        measure = measures.require_measure(self.measure if measure is None else measure, layout.measures)
        selection = grouping.Selection(layout, names, where or {})
        repeats = self.replicates / layout.folds if layout.folds else None
        table = grouping.build_table(layout, self._chunks, selection, measure, repeats)
        if table is None:
            if not self._tally.samples:
                raise InputError("The campaign has no finished sample yet. Run `priorzoo simulate` to fill it.")
            raise InputError("No estimator meets those bounds." if selection.conditions else "No sample matches.")
        campaign = CampaignContext(self._manifest, layout, self._tally, set(table["estimator"][table["failures"] > 0]))
        must_exist = self.estimators.index[selection.must_exist]
        incomplete = table["estimator"][table["incomplete"] > 0].unique() if layout.may_omit else ()
        factors = {*names, *(where or {})}
        ranking = RankingContext(
            campaign, measure, factors, must_exist, selection.left_out, incomplete, selection.terms
        )
        notes = list(run_checks(Stage.RANKING, ranking))
        warn(alert for alert in notes if alert.severity != NOTE)
        notes += run_checks(Stage.CAMPAIGN, campaign)
        table.attrs = {"partial": self.partial, "measure": measure, "by": selection.by, "warnings": notes}
        return table

    @checked
    def sbc(self, by: str | Iterable[str] | None = None, where: Mapping[str, Any] | None = None) -> pd.DataFrame:
        """Simulation-based calibration: whether each true value's rank among the posterior's draws is uniform.

        The spec needs `sbc = true`, and truths that are drawn from the prior to be checked.

        Parameters
        ----------
        by, where : optional
            As in `table`. There is always a row for each estimator and coefficient.

        Returns
        -------
        DataFrame
            `mean_rank` should be near 0.5, and `in_tails` near 0.1. `p_value` is that of a chi-square test, and
            `miscalibrated` marks a failure at 1% over all of an estimator's rows. Read `attrs["warnings"]`.

        Examples
        --------
        >>> import priorzoo as pz
        >>> spec = {
        ...     "sbc": True,
        ...     "data": {"n": 20},
        ...     "coefficients": {"Intercept": {"prior": "normal(scale=1)"}},
        ...     "estimators": [{"prior": {"Intercept": ["normal(scale=1)", "normal(scale=0.2)"]}}],
        ... }
        >>> pz.simulate(spec, replicates=100, progress=False).sbc()["miscalibrated"].tolist()
        [False, True]
        """
        table = rank_counts_of(self, [by] if isinstance(by, str) else list(by or ()), where or {}).table
        warn(table.attrs["warnings"])
        table.attrs["warnings"] += self.warnings
        return table

    @property
    def _tally(self) -> Tally:
        if self._finished_tally is None:
            for _ in self._chunks():
                pass
        assert self._finished_tally is not None
        return self._finished_tally

    @property
    def partial(self) -> bool:
        """Whether samples are still missing."""
        return self._tally.samples < self.replicates * len(self.scenarios)

    def describe(self) -> list[str]:
        """The campaign's size, its separated samples and its chains, a line each.

        Returns
        -------
        list of str

        Examples
        --------
        >>> import priorzoo as pz
        >>> spec = {
        ...     "data": {"n": [30, 60], "covariates": [{"name": "x", "distribution": "normal"}]},
        ...     "coefficients": {"Intercept": 0, "x": 1},
        ...     "estimators": [{"prior": ["normal", "gelman"]}],
        ... }
        >>> campaign = pz.simulate(spec, replicates=5, progress=False)
        >>> campaign.describe()[0]
        'campaign: 2 scenarios, 5 samples each, 2 estimators, seed 1'
        """
        return describe_campaign(self._manifest, self._layout, self._tally)

    @property
    def warnings(self) -> list[Alert]:
        """A partial run, failures, fallbacks and doubtful chains, with their counts."""
        return list(run_checks(Stage.CAMPAIGN, CampaignContext(self._manifest, self._layout, self._tally)))

    def dataset(self) -> xr.Dataset:
        """Every estimate and score, along (scenario, replicate, estimator, term). A missing sample has status -1.

        Returns
        -------
        xarray.Dataset

        Examples
        --------
        >>> import priorzoo as pz
        >>> spec = {
        ...     "data": {"n": [30, 60], "covariates": [{"name": "x", "distribution": "normal"}]},
        ...     "coefficients": {"Intercept": 0, "x": 1},
        ...     "estimators": [{"prior": ["normal", "gelman"]}],
        ... }
        >>> campaign = pz.simulate(spec, replicates=5, progress=False)
        >>> campaign.dataset()["estimate"].shape
        (2, 5, 2, 2)
        """
        return build_dataset(self._manifest, self._layout, self._chunks())

    @cached_property
    def _study(self) -> Study:
        if self._given_study is not None:
            return self._given_study
        assert isinstance(self._source, CampaignFolder)
        content = self._manifest["spec"]
        if '"python:' in json.dumps(content):
            raise InputError(
                "This campaign ran your own Python code, which is not stored. Call simulate with the same spec and"
                " folder: it computes nothing again."
            )
        content = content | {"data": content["data"] | self._source.sources(self._manifest)}
        return Study.of(specs.read(content, {}), self._manifest["method_override"])

    def sample(self, scenario: int, replicate: int) -> pd.DataFrame:
        """The data of one replicate, rebuilt from its seed.

        Parameters
        ----------
        scenario, replicate : int
            Counting from 0.

        Returns
        -------
        DataFrame
            `attrs["truth"]` has its true coefficients, and `attrs["parameters"]` its true extra parameters and
            group sds.

        Examples
        --------
        >>> import priorzoo as pz
        >>> spec = {
        ...     "data": {"n": [30, 60], "covariates": [{"name": "x", "distribution": "normal"}]},
        ...     "coefficients": {"Intercept": 0, "x": 1},
        ...     "estimators": [{"prior": ["normal", "gelman"]}],
        ... }
        >>> campaign = pz.simulate(spec, replicates=5, progress=False)
        >>> campaign.sample(1, 0).attrs["truth"]
        {'Intercept': 0.0, 'x': 1.0}
        """
        design, truth = self._rebuild_sample(scenario, replicate)
        frame = replay.as_frame(design)
        frame.attrs["truth"] = dict(zip(design.terms, truth.tolist(), strict=True))
        frame.attrs["parameters"] = self._study.true_parameters(scenario, replicate)
        return frame

    def test_rows(self, scenario: int, replicate: int) -> pd.DataFrame:
        """The rows on which one replicate's predictions were scored.

        Parameters
        ----------
        scenario, replicate : int
            Counting from 0.

        Returns
        -------
        DataFrame
            With the columns of `sample`.

        Examples
        --------
        >>> import priorzoo as pz
        >>> data = {"n": 40, "predictors": 2, "test_rows": 100}
        >>> spec = {"data": data, "coefficients": {"*": 0.5}, "estimators": [{"method": "mle"}]}
        >>> pz.simulate(spec, replicates=2, progress=False).test_rows(0, 1).shape
        (100, 3)
        """
        truth = self._rebuild_sample(scenario, replicate)[1]
        if not self._study.spec.data.predicts:
            raise InputError("This campaign predicts nothing. Add test_rows = 5000 under [data].")
        return replay.as_frame(self._study.test_rows(scenario, replicate, truth)[0])

    def _rebuild_sample(self, scenario: int, replicate: int) -> tuple[Design, np.ndarray]:
        whole_number("scenario", scenario, 0, len(self.scenarios) - 1)
        whole_number("replicate", replicate, 0, self.replicates - 1)
        design, truth = self._study.sample(scenario, replicate)
        if self._study.spec.data.generator:
            self._require_same_truth(scenario, replicate, truth)
        return design, truth

    def _require_same_truth(self, scenario: int, replicate: int, truth: np.ndarray) -> None:
        """A generator is run again to rebuild a sample, and what it reads may have changed since the campaign."""
        for chunk in self._chunks():
            span = chunk.span
            holds_it = span.scenario == scenario and span.start <= replicate < span.stop
            if holds_it and not np.array_equal(chunk.truth[replicate - span.start, : len(truth)], truth):
                raise InputError(
                    "Your generator no longer gives the samples of this campaign: its true coefficients have "
                    "changed. Restore what it reads, or run the campaign again."
                )

    @checked
    def fit(self, scenario: int, replicate: int, estimator: str, **options: Any) -> Fit:
        """One replicate under one estimator, as an ordinary fit with chains of its own.

        Parameters
        ----------
        scenario, replicate : int
            Counting from 0.
        estimator : str
            A label from `estimators`.
        **options
            They go to `priorzoo.fit`.

        Returns
        -------
        Fit

        Examples
        --------
        >>> import priorzoo as pz
        >>> spec = {
        ...     "data": {"n": [30, 60], "covariates": [{"name": "x", "distribution": "normal"}]},
        ...     "coefficients": {"Intercept": 0, "x": 1},
        ...     "estimators": [{"prior": ["normal", "gelman"]}],
        ... }
        >>> campaign = pz.simulate(spec, replicates=5, progress=False)
        >>> campaign.fit(1, 0, "gelman").n_rows
        60
        """
        design, study, labels = self._rebuild_sample(scenario, replicate)[0], self._study, list(self.estimators.index)
        if estimator not in labels:
            raise unknown("estimator", estimator, labels)
        one = study.estimators[labels.index(estimator)]
        if one.function:
            raise InputError(
                f"{estimator} is your own function, and has no fit. Call it on sample(scenario, replicate)."
            )
        return fit(**(replay.fit_arguments(study, scenario, replicate, one.design(design), one) | options))

    def __repr__(self) -> str:
        return (
            f"<Campaign {self.name!r}: {len(self.scenarios)} scenarios, {self.replicates} replicates,"
            f" {len(self.estimators)} estimators>"
        )

    def _repr_html_(self) -> str:
        table = self.table().set_index("estimator")
        names = [self.measure, f"{self.measure}_mcse", "bias", "coverage", "width"]
        return as_html(self.describe(), table.filter(dict.fromkeys(["rank", *names])), self.warnings)


def layout_of(campaign: Campaign) -> Layout:
    """A campaign's layout, for the package's own plots and reports."""
    return campaign._layout  # noqa: SLF001  The accessor.


def chunks_of(campaign: Campaign) -> Iterator[Chunk]:
    """A campaign's chunks, for the package's own plots."""
    return campaign._chunks()  # noqa: SLF001  The accessor.


def rank_counts_of(campaign: Campaign, by: list[str], where: Mapping[str, Any]) -> calibration.RankCounts:
    """A campaign's ranks, counted and tested, for the package's own tables and plots."""
    return calibration.count_ranks(layout_of(campaign), chunks_of(campaign), by, where)


def tally_of(campaign: Campaign) -> Tally:
    """A campaign's counts, for the package's own reports."""
    return campaign._tally  # noqa: SLF001  The accessor.


@checked
def load(path: str | Path, *, prior: Any = None) -> Any:
    """Open a saved fit or a campaign folder.

    Parameters
    ----------
    path : path
    prior : optional
        A fit's PyMC prior, which is not stored. Pass it to use `fit.model`.

    Returns
    -------
    Fit or Campaign

    Examples
    --------
    >>> import priorzoo as pz
    >>> saved = pz.fit("quoted ~ years", pz.example("insurance"), seed=1).save("years.nc")
    >>> pz.load(saved).n_rows
    4000
    """
    if (expand_home(path) / MANIFEST).is_file():
        return open_campaign(path)
    return load_fit(path, prior=prior)


def open_campaign(path: str | Path) -> Campaign:
    """Open a campaign folder, as it stands now if a run is still writing to it."""
    folder = CampaignFolder(path)
    return Campaign(folder.manifest(), folder)
