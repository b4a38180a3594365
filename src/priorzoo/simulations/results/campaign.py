"""The results of a campaign, whole or partial."""

from __future__ import annotations

import json
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from priorzoo.analysis.fit import Fit
from priorzoo.analysis.fit import load as load_fit
from priorzoo.analysis.fitting import fit
from priorzoo.analysis.summaries import as_html
from priorzoo.arguments import checked, whole_number
from priorzoo.data import quote
from priorzoo.diagnostics.separation import KINDS
from priorzoo.errors import InputError, counted, listing, unknown
from priorzoo.formulas.design import INTERCEPT
from priorzoo.inference.outcome import FIGURES, Status
from priorzoo.messages import Message, option
from priorzoo.simulations.results import grouping
from priorzoo.simulations.results.tally import Tally
from priorzoo.simulations.running.chunks import NO_ESTIMATE, Chunk
from priorzoo.simulations.running.store import MANIFEST, Folder
from priorzoo.simulations.spec import keys as specs
from priorzoo.simulations.spec.study import OTHERS, Study

if TYPE_CHECKING:
    import xarray as xr

_DOUBTS = {
    Status.FALLBACK: ("fell back from quadrature to the slice sampler", ""),
    Status.SHORT: ("ended below the wanted effective size, for a mean or an interval's end, even after extension", ""),
    Status.MEDIAN: ("used the median of a coefficient that has no posterior mean", ""),
    Status.DIVERGED: (
        "had NUTS divergences, so part of the posterior may be missed",
        f"Check them against {option('method', 'slice')} or {option('method', 'pymc')}.",
    ),
    Status.MISSED_MODE: (
        "may have missed a mode, where the prior's heavy tails conflict with the data",
        f"Do not rely on their figures. Use {option('method', 'slice')}, which leaps between modes, or else a wider"
        " prior.",
    ),
}
"""What a campaign's warnings say of the fits with each status, and the way out."""


class Campaign:
    """What `priorzoo.simulate` returns, and `priorzoo.load` for a campaign folder.

    Attributes
    ----------
    name : str
    replicates : int
        Samples a scenario.
    terms : list of str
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

    def __init__(self, manifest: dict[str, Any], chunks: Folder | list[Chunk], study: Study | None = None) -> None:
        self._manifest, self._source, self._given_study = manifest, chunks, study
        # Listed once, so that every table and warning speaks of the same samples while a run adds more.
        self._spans = chunks.spans() if isinstance(chunks, Folder) else []
        self._counted: Tally | None = None
        self.name: str = manifest["name"]
        self.replicates: int = manifest["replicates"]
        self.terms: list[str] = manifest["terms"]
        self.scenarios = pd.DataFrame(manifest["scenarios"]).rename_axis("scenario")
        estimators = pd.DataFrame(manifest["estimators"]).rename(
            columns={name: f"prior_{name}" for name in self.scenarios}
        )
        first = ["estimator", "prior", "mean", "variance", "method"]
        varying = [
            name for name in estimators if name not in first and (name != "family" or estimators[name].nunique() > 1)
        ]
        self.estimators = estimators.reindex(columns=first + varying).set_index("estimator")

    def _chunks(self) -> Iterator[Chunk]:
        """Each chunk in turn. The first whole pass counts them too, which spares a table another."""
        source, tally = self._source, Tally(len(self.estimators))
        stored = source.chunks(self._manifest["fingerprint"], self._spans) if isinstance(source, Folder) else source
        for chunk in (one.before(self.replicates) for one in stored if one.span.start < self.replicates):
            if self._counted is None:
                tally.add(chunk)
            yield chunk
        self._counted = self._counted or tally

    @checked
    def table(self, by: str | Iterable[str] | None = None, where: Mapping[str, Any] | None = None) -> pd.DataFrame:
        """Estimators ranked by MSE, each measure beside its Monte Carlo standard error.

        Parameters
        ----------
        by : str or list of str, optional
            Ranks within each level of a factor of the scenarios or estimators, "coefficient" or "separation".
        where : dict, optional
            Keeps only these levels of such factors.

        Returns
        -------
        DataFrame
            Estimators within 1.96 paired standard errors of the best are `tied`, and share rank 1. One with
            `failures` is scored where it has an estimate, and is not ranked.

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
        names = [by] if isinstance(by, str) else list(by or ())
        table = grouping.table(self.scenarios, self.estimators, self.terms, self._chunks, names, where or {})
        table.attrs["partial"] = self.partial
        return table

    @property
    def _tally(self) -> Tally:
        if self._counted is None:
            for _ in self._chunks():
                pass
        assert self._counted is not None
        return self._counted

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
        tally = self._tally
        _, quasi, complete = tally.separation / max(tally.samples, 1)
        lines = [
            (
                f"{self.name}: {counted(len(self.scenarios), 'scenario')}, {counted(self.replicates, 'sample')} each,"
                f" {counted(len(self.estimators), 'estimator')}, seed {self._manifest['seed']}"
            ),
            f"{quasi + complete:.1%} of samples are separated ({complete:.1%} completely)",
        ]
        if tally.sizes:
            lines.append(f"{tally.sizes.total():,} chains, with a median effective size of {tally.median_size:,}")
        return lines

    @property
    def warnings(self) -> list[str]:
        """A partial run, failures, fallbacks and doubtful chains, with their counts."""
        statuses, done, labels = self._tally.statuses, self._tally.samples, self.estimators.index
        found = []
        if self.partial:
            wanted = self.replicates * len(self.scenarios)
            found.append(
                f"This run is partial: {done:,} of {wanted:,} samples. Run the same `priorzoo simulate` command to"
                " finish it."
            )
        for k in np.flatnonzero(statuses[:, NO_ESTIMATE].sum(axis=1)):
            failures = statuses[k, NO_ESTIMATE].sum()
            cause = self._tally.errors.get(int(k)) or (
                "it does not exist under separation or collinearity"
                if statuses[k, Status.NONEXISTENT]
                else "it was not finite"
            )
            found.append(
                f"{labels[k]} has no estimate in {failures:,} samples ({failures / done:.1%}): {cause.rstrip('.')}. "
                "Its figures cover only the other samples, so it is not ranked."
            )
        for status, (text, remedy) in _DOUBTS.items():
            if count := statuses[:, status].sum():
                fits = counted(count, "fit")
                found.append(f"{fits} {text} ({listing(labels[statuses[:, status] > 0], 2)}). {remedy}".strip())
        if len(self._manifest["versions"]) > 1:
            found.append("The run was resumed with other library versions, so it may differ from an unbroken run.")
        return list(map(Message, found))

    def dataset(self) -> xr.Dataset:
        """Every estimate, along (scenario, replicate, estimator, term). A missing sample has status -1.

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
        import xarray as xr

        shape = (len(self.scenarios), self.replicates, len(self.estimators), len(self.terms))
        dims = ("scenario", "replicate", "estimator", "term")
        arrays = {
            "figures": np.full((*shape, len(FIGURES)), np.nan),
            "truth": np.full((*shape[:2], shape[3]), np.nan),
            "separation": np.full(shape[:2], -1, np.int8),
            "status": np.full(shape[:3], -1, np.int8),
            "ess": np.full(shape[:3], np.nan),
        }
        for chunk in self._chunks():
            for name, array in arrays.items():
                array[chunk.span.scenario, chunk.span.start : chunk.span.stop] = getattr(chunk, name)
        variables: dict[str, Any] = {name: (dims, arrays["figures"][..., j]) for j, name in enumerate(FIGURES)}
        variables |= {"truth": ((*dims[:2], "term"), arrays["truth"]), "ess": (dims[:3], arrays["ess"])}
        for name, meanings in (("separation", KINDS), ("status", [status.name.lower() for status in Status])):
            flags = {"flag_values": list(range(len(meanings))), "flag_meanings": " ".join(meanings)}
            variables[name] = (dims[: arrays[name].ndim], arrays[name], flags)
        coords: dict[str, Any] = {
            "scenario": np.arange(shape[0]),
            "replicate": np.arange(shape[1]),
            "estimator": list(self.estimators.index),
            "term": self.terms,
        }
        for dim, factors in (("scenario", self.scenarios), ("estimator", self.estimators)):
            for name, column in factors.items():
                coords[str(name)] = (
                    dim,
                    column.to_numpy() if pd.api.types.is_numeric_dtype(column) else column.fillna("").to_numpy(str),
                )
        about = {
            "name": self.name,
            "seed": self._manifest["seed"],
            "spec": json.dumps(self._manifest["spec"]),
            "partial": int(self.partial),
        }
        return xr.Dataset(variables, coords, about)

    @cached_property
    def _study(self) -> Study:
        if self._given_study is not None:
            return self._given_study
        assert isinstance(self._source, Folder)
        content = self._manifest["spec"]
        if '"python:' in json.dumps(content):
            raise InputError(
                "This campaign ran your own Python code, which is not stored. Call simulate with the same spec and"
                " folder: it computes nothing again."
            )
        content = content | {"data": content["data"] | {"file": self._source.source(self.terms)}}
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
            `attrs["truth"]` has its true coefficients.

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
        whole_number("scenario", scenario, 0, len(self.scenarios) - 1)
        whole_number("replicate", replicate, 0, self.replicates - 1)
        design, truth = self._study.sample(scenario, replicate)
        if self._study.spec.data.generator:
            self._require_same_truth(scenario, replicate, truth)
        frame = pd.DataFrame(design.x, columns=list(design.terms)).drop(columns=INTERCEPT, errors="ignore")
        for name in ("y", "trials", "exposure"):
            if getattr(design, name) is not None:
                frame[self._column(name)] = getattr(design, name)
        if design.formula_offset is not None:
            frame[self._column("offset")] = design.formula_offset
        frame.attrs["truth"] = dict(zip(design.terms, truth.tolist(), strict=True))
        return frame

    def _require_same_truth(self, scenario: int, replicate: int, truth: np.ndarray) -> None:
        """A generator is run again to rebuild a sample, and what it reads may have changed since the campaign."""
        for chunk in self._chunks():
            span = chunk.span
            holds_it = span.scenario == scenario and span.start <= replicate < span.stop
            if holds_it and not np.array_equal(chunk.truth[replicate - span.start], truth):
                raise InputError(
                    "Your generator no longer gives the samples of this campaign: its true coefficients have "
                    "changed. Restore what it reads, or run the campaign again."
                )

    def _column(self, name: str) -> str:
        return self._column(f"{name}_") if name in self.terms else name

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
        frame, study, labels = self.sample(scenario, replicate), self._study, list(self.estimators.index)
        if estimator not in labels:
            raise unknown("estimator", estimator, labels)
        one = study.estimators[labels.index(estimator)]
        if one.function:
            raise InputError(
                f"{estimator} is your own function, and has no fit. Call it on sample(scenario, replicate)."
            )
        terms = ["1" if INTERCEPT in self.terms else "0", *(quote(term) for term in self.terms if term != INTERCEPT)]
        if self._column("offset") in frame:
            terms.append(f"offset({self._column('offset')})")
        arguments: dict[str, Any] = {
            "family": one.family,
            "link": study.spec.model.link or study.scenarios[scenario].settings["link"],
            "prior": one.prior,
            "method": one.method,
            "scaling": study.spec.model.scaling,
            "seed": int(study.seed(scenario, replicate, OTHERS).generate_state(1)[0]),
        }
        arguments |= {name: self._column(name) for name in ("trials", "exposure") if self._column(name) in frame}
        return fit(f"{self._column('y')} ~ {' + '.join(terms)}", frame, **(arguments | options))

    def __repr__(self) -> str:
        return (
            f"<Campaign {self.name!r}: {len(self.scenarios)} scenarios, {self.replicates} replicates,"
            f" {len(self.estimators)} estimators>"
        )

    def _repr_html_(self) -> str:
        table = self.table().set_index("estimator")[["rank", "mse", "mse_mcse", "bias", "coverage", "width"]]
        return as_html(self.describe(), table, self.warnings)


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
    if (Path(path) / MANIFEST).is_file():
        return open_campaign(path)
    return load_fit(path, prior=prior)


def open_campaign(path: str | Path) -> Campaign:
    """Open a campaign folder, as it stands now if a run is still writing to it."""
    folder = Folder(path)
    return Campaign(folder.manifest(), folder)
