"""A checked spec with everything resolved: all that a worker needs, and what identifies a campaign."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from priorzoo.arrays import Array
from priorzoo.compiled.seeds import generators
from priorzoo.errors import InputError, counted
from priorzoo.formulas.design import Design
from priorzoo.formulas.design_stack import DesignStack
from priorzoo.formulas.parsing.quantities import Quantity
from priorzoo.inference.registry import METHODS
from priorzoo.messages import Message
from priorzoo.models import factory
from priorzoo.models.families import FAMILIES
from priorzoo.models.links import LINKS
from priorzoo.models.regression import Regression
from priorzoo.simulations.spec import estimands, estimators, scenarios
from priorzoo.simulations.spec.digests import as_json_value, short_digest
from priorzoo.simulations.spec.estimators import Estimator
from priorzoo.simulations.spec.identity import identity_digests
from priorzoo.simulations.spec.measures import available_measures, require_measure
from priorzoo.simulations.spec.population import group_effects, true_coefficients
from priorzoo.simulations.spec.population.targets import TargetRate
from priorzoo.simulations.spec.samples import prior_coefficients, simulated, user_rows
from priorzoo.simulations.spec.samples.user_generators import call_generator
from priorzoo.simulations.spec.scenarios import Scenario
from priorzoo.simulations.spec.schema import combinations
from priorzoo.simulations.spec.schema.keys import Spec, at_key

MOST_ESTIMATES, MOST_REPLICATES = 1_000_000_000, 1_000_000
DATA_STREAM, CHAINS_STREAM, ESTIMATOR_STREAM, TEST_STREAM, EFFECTS_STREAM, PARAMETERS_STREAM = range(6)
"""A sample's independent streams of random numbers. Their numbers enter the seeds."""
_MOST_DRAWS = 2_000
"""The most draws of a posterior that its predictions average over, which trades their noise against time."""
_SAVED_BY_SHARING = 0.75
"""The share of a fit's cost that a prior saves on a shared grid. A low guess, since it may yet need a chain."""


@dataclass(frozen=True, eq=False)
class Study:
    """A simulation study: its scenarios (data-generating mechanisms) and its estimators.

    A replicate is what Morris, White and Crowther (2019) call a repetition. Its sample depends only on the seed, the
    scenario and the replicate's number.
    """

    spec: Spec
    override: str | None
    scenarios: list[Scenario]
    estimators: list[Estimator]
    _solved: dict[int, Array] = field(default_factory=dict)

    @classmethod
    def of(cls, spec: Spec, override: str | None = None, target_rate: TargetRate | None = None) -> "Study":
        """Expand a spec, and refuse every mistake that can be found without running it.

        `target_rate` is for advice, whose campaign is never stored, and so is no part of the identity.
        """
        combinations.check_keys(spec)
        source, files = user_rows.read_file_rows(spec.data), user_rows.read_files(spec.data)
        found = scenarios.file_scenarios(spec.data, files) if files else scenarios.simulated_scenarios(spec, source)
        data = spec.data.model_copy(update={"file": source, "files": files or None})
        found = [replace(scenario, target_rate=target_rate) for scenario in found]
        study = cls(spec.model_copy(update={"data": data}), override, found, [])
        study._check_priors()
        study.estimators.extend(estimators.expand_estimators(study.spec, override, study.sample(0, 0)[0]))
        if spec.measure is not None:
            with at_key("measure"):
                require_measure(spec.measure, study.measures)
        study.check_size()
        for scenario in range(len(found) if spec.estimands else 0):
            study.true_estimands(scenario, 0, study.sample(scenario, 0)[1])
        with at_key("model.link"):
            FAMILIES[data.family].link(spec.model.link)
        if data.auc or data.event_fraction:
            for scenario in range(len(found)):
                study._truth(scenario, study._rng(scenario, 0, DATA_STREAM))
        for scenario in {names: k for k, names in enumerate(study.scenario_terms)}.values():
            study._check_estimators(scenario)
        return study

    def check_size(self) -> None:
        """Refuse a campaign past the limits of size."""
        count = self.replicates * len(self.estimators) * sum(map(len, self.scored_terms))
        if count > MOST_ESTIMATES or self.replicates > MOST_REPLICATES:
            raise InputError(
                f"The campaign would store {count:,} estimates, and the limit is {MOST_ESTIMATES:,}, from up to"
                f" {MOST_REPLICATES:,} samples a scenario. Lower replicates, or split it."
            )

    def placeholder_sample(self, scenario: int) -> Design:
        """A sample with rising counts, whose model has only the faults of the spec, never those of one sample."""
        design = self.sample(scenario, 0)[0]
        return replace(design, y=np.resize(np.arange(2.0, 9.0), len(design.y)).astype(float))

    def _check_priors(self) -> None:
        """Try each distinct set of the true coefficients' priors on a sample's rows."""
        drawn = ((k, one) for k, one in enumerate(self.scenarios) if one.priors)
        for scenario in {
            (*one.priors.items(), one.settings["link"], one.settings["n"]): k for k, one in drawn
        }.values():
            one = self._with_parameters(scenario, 0)
            rows = self._draw_rows(one, [self._rng(scenario, 0, DATA_STREAM)])[0]
            prior_coefficients.check_priors(self.spec.data, one, rows)

    def _check_estimators(self, scenario: int) -> None:
        design = self.placeholder_sample(scenario)
        for estimator in self.estimators:
            with at_key(f"{estimator.key}.formula"):
                own = estimator.design(design)
            with at_key(estimator.key):
                if estimator.function is None:
                    regression = self.regression(scenario, own, estimator)
                    METHODS[estimator.method].check(regression)
                    regression.describe_priors()
                    if not estimator.prior.compiled:
                        factory.build(regression)

    @property
    def replicates(self) -> int:
        """Samples a scenario. In cross-validation, each fold of each repeat is one."""
        return self.spec.replicates * (self.spec.data.folds or 1)

    def with_replicates(self, count: int) -> "Study":
        """The same study, longer or shorter."""
        longer = replace(self, spec=self.spec.model_copy(update={"replicates": count}))
        longer.check_size()
        return longer

    @property
    def sources(self) -> dict[str, Design]:
        """The user's own rows, by their file's name."""
        data = self.spec.data
        return data.files or ({} if data.file is None else {"data.file": data.file})

    @property
    def notes(self) -> list[str]:
        """What was noted in reading those rows, in one message a file. Dropped rows are noted last, and matter most."""
        found = []
        for name, rows in self.sources.items():
            notes = [Message(note).marked for note in reversed(rows.notes)]
            more = f" Fit the file alone to see {counted(len(notes) - 3, 'more note')}." if len(notes) > 3 else ""
            if notes:
                found.append(f"{name}: {' '.join(notes[:3])}{more}")
        return found

    @property
    def draws(self) -> int:
        """How many of each posterior's draws its predictions average over."""
        return min(self.spec.effective_size, _MOST_DRAWS) if self.spec.data.predicts else 0

    @property
    def measures(self) -> list[str]:
        """Those that it defines, the default first."""
        return available_measures(self.spec.data, selects=any(one.prior.selects for one in self.estimators))

    @property
    def rank_draws(self) -> int:
        """How many draws a true value is ranked among, if it is.

        Each stands for five effective draws or more, and so is all but independent. The ranks fill 20 equal bins.
        """
        return 20 * min(self.spec.effective_size // 100, 5) - 1 if self.spec.sbc else 0

    def seed(self, scenario: int, replicate: int, stream: int, *more: int) -> np.random.SeedSequence:
        """The child of the campaign's seed for one stream of one sample."""
        return np.random.SeedSequence(self.spec.seed, spawn_key=(scenario, replicate, stream, *more))

    def _rng(self, scenario: int, replicate: int, stream: int) -> np.random.Generator:
        return np.random.default_rng(self.seed(scenario, replicate, stream))

    def _truth(self, scenario: int, rng: np.random.Generator) -> Array:
        data, one = self.spec.data, self.scenarios[scenario]
        if scenario in self._solved:
            return self._solved[scenario]
        truth = true_coefficients.draw_coefficients(one.truth, rng)
        if (data.auc or data.event_fraction) and not one.solves_each_sample:
            truth = simulated.solve_coefficients(data, one, truth)
        if not true_coefficients.is_random(one.truth):
            self._solved[scenario] = truth
        return truth

    def _with_parameters(self, scenario: int, replicate: int) -> Scenario:
        one = self.scenarios[scenario]
        if not one.drawn_parameters:
            return one
        return one.with_drawn_parameters(self._rng(scenario, replicate, PARAMETERS_STREAM))

    def true_parameters(self, scenario: int, replicate: int) -> dict[str, float]:
        """A sample's true extra parameters and group sds, fixed or drawn, by the names that a fit gives them."""
        one, extras = self._with_parameters(scenario, replicate), FAMILIES[self.spec.data.family].extras
        found = {extra.name: one.settings[extra.name] for extra in extras if extra.name in one.settings}
        return found | {term.sd_name: term.true_sd for term in one.groups}

    def _effects(self, one: Scenario, scenario: int, replicate: int) -> Array | None:
        if not one.groups:
            return None
        return group_effects.draw_effects(one.groups, self._rng(scenario, replicate, EFFECTS_STREAM))

    def _draw_rows(self, one: Scenario, rngs: simulated.Generators) -> DesignStack:
        data = self.spec.data
        return simulated.draw_rows(data, one, one.settings["n"] if data.n or data.events_per_variable else None, rngs)

    def _split_fold(self, scenario: int, replicate: int) -> tuple[Design, Design]:
        data, source = self.spec.data, self.scenarios[scenario].source
        assert source is not None and data.folds
        repeat, fold = divmod(replicate, data.folds)
        rng = self._rng(scenario, repeat, DATA_STREAM)
        return user_rows.split_fold(source, data.folds, fold, rng, binary=data.binary)

    def sample(self, scenario: int, replicate: int) -> tuple[Design, Array]:
        """A sample and its true coefficients. Those of real responses are NaN."""
        data = self.spec.data
        if data.files:
            design = self._split_fold(scenario, replicate)[0]
            return design, np.full(len(design.terms), np.nan)
        if data.generator:
            one, rng = self._with_parameters(scenario, replicate), self._rng(scenario, replicate, DATA_STREAM)
            truth = self._truth(scenario, rng)
            return call_generator(data, one.settings | dict(zip(one.truth, truth.tolist(), strict=True)), rng)
        designs, truths = self.simulated_samples(scenario, [replicate])
        return designs[0], truths[0]

    def draws_quickly(self, scenario: int) -> bool:
        """Whether its samples are simulated, and none needs its own truth solved for or drawn from a prior."""
        data, one = self.spec.data, self.scenarios[scenario]
        solves_random_truth = (data.auc or data.event_fraction) and true_coefficients.is_random(one.truth)
        return not (data.files or data.generator or one.solves_each_sample or solves_random_truth)

    def simulated_samples(self, scenario: int, replicates: Sequence[int]) -> tuple[DesignStack, Array]:
        """Samples that the spec itself describes, and a row of true coefficients for each."""
        ones = [self._with_parameters(scenario, replicate) for replicate in replicates]
        rngs = generators(self.spec.seed, [(scenario, replicate, DATA_STREAM) for replicate in replicates])
        truths = np.array([self._truth(scenario, rng) for rng in rngs])
        designs = self._draw_rows(ones[0], rngs)
        if ones[0].solves_each_sample or ones[0].target_rate:
            truths = np.array([self._truth_on_rows(*each) for each in zip(ones, designs, truths, rngs, strict=True)])
        effects = [self._effects(one, scenario, replicate) for one, replicate in zip(ones, replicates, strict=True)]
        return simulated.draw_responses(self.spec.data, ones, designs, truths, effects, rngs), truths

    def _truth_on_rows(self, one: Scenario, design: Design, truth: Array, rng: np.random.Generator) -> Array:
        data = self.spec.data
        truth = prior_coefficients.draw_from_priors(data, one, design, truth, rng)
        if data.event_fraction and one.solves_each_sample:
            truth = simulated.solve_coefficients(data, one, truth)
        return one.target_rate.shifted(truth, design, LINKS[one.settings["link"]]) if one.target_rate else truth

    def test_rows(self, scenario: int, replicate: int, truth: Array) -> tuple[Design, Array | None]:
        """Rows that a sample with this truth has not seen, in the same groups, and their true means if known."""
        data, one = self.spec.data, self._with_parameters(scenario, replicate)
        if data.files:
            return self._split_fold(scenario, replicate)[1], None
        rng, effects = self._rng(scenario, replicate, TEST_STREAM), self._effects(one, scenario, replicate)
        if data.generator:
            given = self._truth(scenario, self._rng(scenario, replicate, DATA_STREAM)).tolist()
            values = one.settings | dict(zip(one.truth, given, strict=True)) | {"n": data.test_rows}
            design, own = call_generator(data, values, rng)
            if design.terms != self.scenario_terms[scenario] or not np.array_equal(own, truth):
                raise InputError(
                    "Spec key 'data.test_rows' calls the generator again, and it gave other true coefficients. Have"
                    " the spec's coefficients draw them: the generator gets those by name."
                )
        else:
            rows = simulated.draw_rows(data, one, data.test_rows, [rng])
            design = simulated.draw_responses(data, [one], rows, truth[None], [effects], [rng])[0]
        return design, simulated.true_mean(data, one, design, truth, effects)

    def link(self, scenario: int) -> str:
        """The link that the estimators assume."""
        return self.spec.model.link or self.scenarios[scenario].settings["link"]

    def regression(self, scenario: int, design: Design, estimator: Estimator) -> Regression:
        """The model that an estimator fits to its own `design` of a sample."""
        family = FAMILIES[estimator.family]
        if design.groups and not estimator.groups:
            design = replace(design, groups=())
        link, scaling = family.link(self.link(scenario)), self.spec.model.scaling
        return Regression(design, family, link, estimator.prior, scaling, estimator.group_prior)

    @cached_property
    def scenario_terms(self) -> list[tuple[str, ...]]:
        """The coefficients' names in each scenario."""
        if self.spec.data.generator:
            found = [self.sample(scenario, 0)[0].terms for scenario in range(len(self.scenarios))]
        else:
            found = [one.source.terms if one.source else tuple(one.truth) for one in self.scenarios]
        shared = {names: names for names in found}
        return [shared[names] for names in found]

    @cached_property
    def terms(self) -> tuple[str, ...]:
        """The terms of all the scenarios together."""
        return tuple(dict.fromkeys(term for names in dict.fromkeys(self.scenario_terms) for term in names))

    @cached_property
    def scored_terms(self) -> list[tuple[str, ...]]:
        """The names of what each scenario scores: its coefficients, and then the estimands."""
        extended = {names: (*names, *self.spec.estimands) for names in dict.fromkeys(self.scenario_terms)}
        return [extended[names] for names in self.scenario_terms]

    @cached_property
    def estimands(self) -> dict[str, Quantity]:
        """The spec's, which every scenario must define."""
        found: dict[str, Quantity] = {}
        if self.spec.estimands:
            for scenario in {names: k for k, names in enumerate(self.scenario_terms)}.values():
                parameters = [*self.scenario_terms[scenario], *self.true_parameters(scenario, 0)]
                found = estimands.parse_estimands(self.spec, parameters, self.terms)
        return found

    @property
    def positive_estimands(self) -> list[str]:
        """Those that no interval can put below 0."""
        return [name for name, one in self.estimands.items() if estimands.is_never_negative(one.tree, self.terms)]

    def true_estimands(self, scenario: int, replicate: int, truth: Array) -> Array:
        """The estimands' values for a sample with these true coefficients."""
        coefficients = dict(zip(self.scenario_terms[scenario], truth.tolist(), strict=True))
        return estimands.true_values(self.estimands, self.true_parameters(scenario, replicate) | coefficients)

    @property
    def fixed_parameters(self) -> list[str]:
        """The extra parameters and group sds whose true values are not drawn, in some scenario."""
        found: dict[str, None] = {}
        for scenario in range(len(self.scenarios)):
            first, second = (self.true_parameters(scenario, replicate) for replicate in (0, 1))
            found |= {name: None for name in first if first[name] == second[name]}
        return list(found)

    def relative_cost(self, scenario: int) -> float:
        """A rough cost of one sample, in small fits."""
        rows, count = self.scenarios[scenario].settings["n"], len(self.scenario_terms[scenario])
        slow = sum(one.function is None and METHODS[one.method].through_pymc for one in self.estimators)
        learning = sum(one.prior.learns_scales for one in self.estimators)
        hierarchical = len(self.estimators) if self.scenarios[scenario].groups else learning
        predicted = len(self.estimators) * (self.spec.data.test_rows or 0) * self.draws / 300_000
        fits = len(self.estimators) - _SAVED_BY_SHARING * self._priors_sharing_a_grid
        return max(1.0, rows * count / 400) * (fits + 300 * slow + 10 * hierarchical) + predicted

    @cached_property
    def _priors_sharing_a_grid(self) -> int:
        """How many estimators ride on another's work, and need no draws of their own."""
        methods = [METHODS[one.method] for one in self.estimators if not (one.function or one.median)]
        count = sum(method.many_priors and method.takes_stacks for method in methods)
        return 0 if self.draws or self.spec.estimands or self.spec.sbc else max(count - 1, 0)

    def chunk_size(self, scenario: int) -> int:
        """Replicates that take a few seconds, or one round of cross-validation, whose calibration is pooled."""
        return self.spec.data.folds or int(np.clip(2_000 / self.relative_cost(scenario), 1, 100))

    @cached_property
    def spec_as_json(self) -> dict[str, Any]:
        """The spec as JSON values. The user's rows and code appear as digests."""
        return as_json_value(self.spec) | {"seed": self.spec.seed}

    @cached_property
    def identity(self) -> dict[str, Any]:
        """All that the estimates depend on. Two specs that only spell it differently have the same."""
        return identity_digests(self.spec, self.scenarios, self.estimators, self.terms, self.estimands, self.rank_draws)

    @cached_property
    def fingerprint(self) -> str:
        """One digest of `identity`."""
        return short_digest(json.dumps(self.identity).encode())
