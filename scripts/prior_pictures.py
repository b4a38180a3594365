"""Draw each prior's picture for the manual, from the package's own densities: `python scripts/prior_pictures.py`."""

import io
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from priorzoo.analysis.fitting import specify
from priorzoo.arrays import Array
from priorzoo.inference.log_posterior import log_posteriors
from priorzoo.models import jeffreys
from priorzoo.models.collapse import collapse, prior_table
from priorzoo.models.regression import Regression
from priorzoo.priors.base import Block
from priorzoo.priors.parse import parse
from priorzoo.priors.registry import DEFAULT_PRIOR
from priorzoo.priors.scalar import Range, ScalarParameter
from priorzoo.priors.shrinkage.base import Shrinkage
from priorzoo.reports.plots.canvas import GREY, panels, png, styled

FOLDER = Path(__file__).resolve().parent.parent / "docs" / "images" / "priors"
PANEL = (3.4, 2.5)
# An even count leaves out zero, where the density of a shrinkage prior is infinite.
BETA = np.linspace(-10, 10, 400)
SCALE_DRAWS = 40_000


def logistic(prior: str, predictors: int) -> Regression:
    """The prior on 100 synthetic rows of normal predictors, half of them events."""
    columns = np.random.default_rng(1).normal(size=(predictors, 100))
    data = {f"x{j}": column for j, column in enumerate(columns)} | {"y": np.arange(100) % 2}
    return specify("y ~ .", data, prior=prior)


def marginal(block: Block) -> Array:
    """The density of a block's first coefficient, averaged over draws of any scales that it learns."""
    prior, loc, scale = block.density, block.loc[:1], block.scale[:1]
    if not isinstance(prior, Shrinkage):
        return np.exp(prior.log_density(BETA, loc, scale))
    if prior.selects:
        return prior.marginal(BETA)
    drawn = prior.draw_scales((SCALE_DRAWS,), len(block.columns), np.random.default_rng(1))
    scales = scale * prior.scales(*drawn)[:, :1]
    return np.exp(prior.base.log_density(BETA, loc, scales)).mean(axis=0)


def curves(densities: dict[str, Array]) -> Any:
    """Densities of a coefficient beside the default prior's: their centres, and on a log axis their tails."""
    figure, (centre, tails) = panels(2, PANEL)
    for axis in (centre, tails):
        for label, density in densities.items():
            axis.plot(BETA, density, label=label)
        axis.plot(BETA, DEFAULT_PRIOR.marginal(BETA), "--", color=GREY, linewidth=1, label="the default")
    highest = centre.get_ylim()[1]
    centre.set(xlabel="coefficient", ylabel="density", xlim=(-5, 5), ylim=(0, min(highest, 1.2)))
    tails.set(xlabel="coefficient", ylabel="density (log axis)", xlim=(-10, 10), yscale="log", ylim=(1e-5, 10))
    tails.set_yticks([1e-4, 1e-2, 1], ["0.0001", "0.01", "1"])
    tails.minorticks_off()
    figure.legend(*centre.get_legend_handles_labels(), loc="outside upper center", ncols=2)
    return figure


def slopes(*specs: str) -> Any:
    """Each prior's density for one of ten slopes."""
    return curves({spec: marginal(logistic(spec, 10).blocks[-1]) for spec in specs})


def spike_and_slab() -> Any:
    """The slab's density, and the probability of the spike as an arrow."""
    specs = "spike_and_slab(inclusion=0.2, scale=1)", "spike_and_slab(scale=2.5)"
    figure = slopes(*specs)
    centre = figure.axes[0]
    centre.annotate("", (0, 0.5), (0, 0), arrowprops={"arrowstyle": "-|>", "shrinkB": 0})
    for k, (spec, line) in enumerate(zip(specs, centre.lines, strict=False)):
        centre.text(0.4, 0.5 - 0.06 * k, f"{parse(spec).zero_probability:.0%} at 0", color=line.get_color(), va="top")
    centre.set_ylim(0, 0.55)
    return figure


def gelman() -> Any:
    intercept, slope = logistic("gelman", 1).blocks
    return curves({"a slope": marginal(slope), "the intercept": marginal(intercept)})


def genkin(spec: str) -> Any:
    return curves({f"{count} columns": marginal(logistic(spec, count - 1).blocks[-1]) for count in (2, 5, 20)})


def mixture() -> Any:
    specs = {
        "mostly small effects": "mixture(normal(scale=0.3), student(scale=1), weights=[0.8, 0.2])",
        "a robust historical prior": "mixture(normal(loc=1.5, scale=0.3), student(scale=2), weights=[0.7, 0.3])",
    }
    return curves({label: parse(spec).marginal(BETA) for label, spec in specs.items()})


def flat() -> Any:
    return curves({"flat (at an arbitrary height)": 0.1 * marginal(logistic("flat", 1).blocks[-1])})


def contours(log_densities: dict[str, Callable[[Array], Array]], reach: float) -> Any:
    """Joint densities of the intercept and one slope, each relative to its peak."""
    figure, axes = panels(2, (PANEL[0], 2.8))
    intercept, slope = np.meshgrid(*[np.linspace(-reach, reach, 121)] * 2)
    for axis, (title, log_density) in zip(axes, log_densities.items(), strict=True):
        logs = log_density(np.c_[intercept.ravel(), slope.ravel()]).reshape(slope.shape)
        filled = axis.contourf(intercept, slope, np.exp(logs - logs.max()), np.linspace(0, 1, 11), cmap="Blues")
        axis.set(title=title, xlabel="intercept", ylabel="slope")
    figure.colorbar(filled, ax=axes, label="density, relative to its peak")
    return figure


def jeffreys_contours() -> Any:
    def log_density(x: Array, theta: Array) -> Array:
        regression = specify("y ~ x", {"x": x, "y": np.arange(len(x)) % 2}, prior="jeffreys")
        return log_posteriors(jeffreys.prior_only_rows(collapse(regression)), prior_table(regression), theta)

    designs = {"a binary predictor": np.repeat([0.0, 1.0], 10), "a numeric predictor": np.linspace(0, 1, 20)}
    return contours({title: partial(log_density, x) for title, x in designs.items()}, reach=8)


def conjugate_contours() -> Any:
    data = {"x": np.linspace(0, 1, 20), "y": np.arange(20) % 5}
    specs = ("conjugate(kappa=1, rate=2)", "conjugate(kappa=10, rate=2)")
    regressions = {spec: specify("y ~ x", data, family="poisson", prior=spec) for spec in specs}
    return contours({spec: one.log_pseudo_likelihood for spec, one in regressions.items()}, reach=4)


def positive(*specs: str, share: bool = False) -> Any:
    """Densities of a positive parameter, or of a share."""
    figure, (axis,) = panels(1, (2 * PANEL[0], 1.9))
    end = 1 if share else 5
    values = np.linspace(0, end, 500)[1:-1]
    for spec in specs:
        density = np.exp(ScalarParameter("theta", parse(spec), Range(share=share)).logpdf(values))
        axis.plot(values, density, label=spec)
    axis.set(xlabel="parameter", ylabel="density", xlim=(0, end), ylim=(0, None))
    axis.legend(loc="upper right")
    return figure


PICTURES: dict[str, Callable[[], Any]] = {
    "student": partial(slopes, *(f"student(df={df}, scale=1)" for df in (1, 7, 30))),
    **{
        name: partial(slopes, *(f"{name}(variance={variance})" for variance in (0.5, 3.125, 12.5)))
        for name in ("normal", "laplace", "gumbel")
    },
    "cauchy": partial(slopes, "cauchy(scale=0.75)", "cauchy(scale=2.5)"),
    "gelman": gelman,
    **{name: partial(genkin, name) for name in ("genkin_normal", "genkin_laplace")},
    "logf": partial(slopes, "logf(m=1)", "logf(m=2)", "logf(m=6)"),
    "mixture": mixture,
    "jeffreys": jeffreys_contours,
    "conjugate": conjugate_contours,
    "flat": flat,
    **{name: partial(slopes, f"{name}(scale=1)", f"{name}(scale=0.3)") for name in ("ridge", "lasso")},
    "horseshoe": partial(slopes, "horseshoe(global_scale=0.5)", "horseshoe(global_scale=0.05)"),
    "r2d2": partial(slopes, "r2d2(concentration=0.5)", "r2d2(concentration=0.1)"),
    "spike_and_slab": spike_and_slab,
    **{
        name: partial(positive, *(f"{name}(scale={scale})" for scale in (1, 0.5, 2.5)))
        for name in ("half_normal", "half_student", "half_cauchy")
    },
    "exponential": partial(positive, "exponential(rate=1)", "exponential(rate=2)", "exponential(rate=0.5)"),
    "gamma": partial(positive, "gamma(alpha=2, beta=1)", "gamma(alpha=2, beta=2)", "gamma(alpha=8, beta=4)"),
    "lognormal": partial(positive, *(f"lognormal(loc={loc}, scale={s})" for loc, s in ((0, 1), (0, 0.5), (1, 0.5)))),
    "beta": partial(positive, *(f"beta(alpha={a}, beta={b})" for a, b in ((1, 1), (2, 2), (2, 8))), share=True),
    "uniform": partial(positive, "uniform(high=4)", "uniform(low=0.5, high=2)", "uniform(high=7, squared=true)"),
    "inverse_gamma": partial(
        positive, "inverse_gamma", "inverse_gamma(alpha=3, beta=4)", "inverse_gamma(squared=true)"
    ),
}


if __name__ == "__main__":
    from PIL import Image

    for name, draw in PICTURES.items():
        with styled():
            picture = Image.open(io.BytesIO(png(draw())))
        # A palette keeps the file small.
        small = picture.convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
        small.save(FOLDER / f"{name}.png", optimize=True)
