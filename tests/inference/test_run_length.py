"""Sampling to an effective size, judged by ArviZ's."""

import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy.signal import lfilter
from support import synthetic

import priorzoo as pz
from priorzoo.analysis.fit import record_of
from priorzoo.inference.method import Run
from priorzoo.inference.result import Result
from priorzoo.inference.run_length import first_draws, sample_until


class Autoregression:
    """Four stationary chains, whose draws are (1 + rho) / (1 - rho) to an effective one. Effects count the draws."""

    def __init__(self, rho):
        self.rho, self.rng, self.made = rho, np.random.default_rng(0), 0
        self.state = rho * self.rng.standard_normal((4, 1, 1))

    def __call__(self, count):
        noise = np.sqrt(1 - self.rho**2) * self.rng.standard_normal((4, count, 1))
        draws, self.state = lfilter([1], [1, -self.rho], noise, axis=1, zi=self.state)
        self.made += count
        numbers = np.broadcast_to(np.arange(self.made - count, self.made)[:, None], draws.shape)
        return Result(("x",), draws=draws, effects=numbers)


def run_for(size):
    return Run(first_draws(size, 4), 4, 1, effective_size=size)


@pytest.mark.parametrize("rho", [0, 0.5, 0.9])
def test_chains_grow_to_about_the_length_that_theory_asks(rho):
    chains = Autoregression(rho)
    result = sample_until(chains, run_for(2_000))
    assert 0.7 < result.draws.size * (1 - rho) / (1 + rho) / 2_000 < 2
    assert result.effects[0, :, 0].tolist() == list(range(chains.made))


def test_chains_that_hardly_move_stop_with_a_warning():
    result = sample_until(Autoregression(0.999), run_for(400))
    assert result.draws.size == 40_000 and [alert.code for alert in result.notes] == ["short_chains"]


MODELS = {
    "elliptical": {},
    "shrinkage": {"prior": "horseshoe"},
    "selection": {"prior": "spike_and_slab"},
    "groups": {"formula": "y ~ a + (1|g)"},
    "hurdle": {"family": "hurdle_poisson", "zero": "~ a + (1|g)"},
}


@pytest.mark.parametrize("model", MODELS)
def test_every_sampler_reaches_the_size_and_its_fit_is_saved_whole(model, tmp_path):
    given = {"formula": "y ~ a + b", "family": "poisson"} | MODELS[model]
    frame, options = synthetic(given["family"])
    fit = pz.fit(data=frame.assign(g=frame.index % 6), effective_size=400, seed=1, **given, **options)
    draws = record_of(fit).draws
    assert 1_000 <= array_stats.ess(np.moveaxis(draws, -1, 0), method="bulk").min() < 4_000
    assert not {"not_converged", "short_chains"} & {alert.code for alert in fit.warnings}
    assert f"4 chains of {draws.shape[1]:,} draws" in "".join(fit.describe())
    assert pz.load(fit.save(tmp_path / "fit.nc")).describe() == fit.describe()


def test_the_command_line_takes_it_in_place_of_draws(cli):
    command = "fit", "fish", "species ~ log(area)", "--family", "negbin", "--effective-size", 500, "--seed", 1
    fit = pz.fit("species ~ log(area)", pz.example("fish"), family="negbin", effective_size=500, seed=1)
    assert f"4 chains of {record_of(fit).run.draws:,} draws" in cli(*command).out
    with pytest.raises(pz.InputError, match="Give it or draws"):
        pz.fit("species ~ 1", pz.example("fish"), family="negbin", effective_size=500, draws=100)
