"""The conjugate prior of Poisson regression (Diaconis and Ylvisaker 1979; Chen and Ibrahim 2003).

    p(beta) ∝ exp(sum_i counts_i x_i'beta - exposures_i exp(x_i'beta))

This is the Poisson likelihood of pseudo-observations, so the posterior has the same form, with the data's rows added.
"""

import math
from dataclasses import dataclass

import numpy as np

from priorzoo.alerts import Alert
from priorzoo.arrays import Array
from priorzoo.errors import InputError, listing
from priorzoo.formulas.design import Design
from priorzoo.priors.base import Numbers, PlacedPrior, Prior, PriorContext, PseudoRows
from priorzoo.priors.fixed.flat import Flat

_FORMS = ({"kappa", "rate"}, {"rows", "counts", "exposures", "terms"}, set("abcdf"), {"recipe"})
_DATA_USED_TWICE = (
    "The recipe takes the prior from the data, so the data are used twice and the intervals are too narrow. Plain"
    " 'conjugate' adds one prior event instead."
)


@dataclass(frozen=True, kw_only=True, repr=False)
class Conjugate(Prior):
    """Imaginary observations: the kernel is exp(sum(counts * rows @ beta - exposures * exp(rows @ beta))).

    Give one of the four forms below.

    Parameters
    ----------
    kappa, rate : float, optional
        `kappa` prior events (1) at a guessed `rate` (the observed one), spread over the data's own rows.
    rows, counts, exposures, terms : list, optional
        The observations, and the terms that they were written for.
    a, b, c, d, f : float, optional
        For the kernel exp(a alpha + b beta - c e^(alpha + d beta) - f e^alpha).
    recipe : bool, optional
        Sets those five from the data (Vachon 1998), and so uses the data twice.

    Examples
    --------
    >>> import priorzoo as pz
    >>> pz.Conjugate(kappa=2, rate=10)
    conjugate(kappa=2, rate=10)
    """

    kappa: float | None = None
    rate: float | None = None
    rows: tuple[Numbers, ...] | None = None
    counts: Numbers | None = None
    exposures: Numbers | None = None
    terms: tuple[str, ...] | None = None
    a: float | None = None
    b: float | None = None
    c: float | None = None
    d: float | None = None
    f: float | None = None
    recipe: bool | None = None

    name = "conjugate"
    for_counts = True
    adapts = True

    def __post_init__(self) -> None:
        if not isinstance(self.recipe, bool | None):
            raise InputError(f"Prior 'conjugate': recipe must be true or false, not {self.recipe!r}.")
        object.__setattr__(self, "recipe", self.recipe or None)
        given = set(self.settings)
        form = next((form for form in _FORMS if given <= form), None)
        if form is None:
            raise InputError(
                f"Prior 'conjugate' cannot take {listing(sorted(given))} together. Give kappa and rate; "
                "or rows, counts and exposures; or a, b, c, d and f; or recipe."
            )
        if missing := form - given - {"kappa", "rate", "terms"}:
            raise InputError(f"Prior 'conjugate' also needs {listing(sorted(missing))}.")
        for field in given - {"terms", "recipe"}:
            depth = {"rows": 2, "counts": 1, "exposures": 1}.get(field, 0)
            self._validate_number(field, positive=field in ("kappa", "rate", "exposures"), depth=depth)
        if self.terms is not None:
            object.__setattr__(self, "terms", tuple(str(term) for term in np.atleast_1d(self.terms)))
        if self.d == 0:
            raise InputError("Prior 'conjugate': d cannot be 0.")
        if self.c is not None and self.f is not None and min(self.c, self.f) <= 0:
            raise InputError("Prior 'conjugate': c and f are exposures, and must be positive.")
        if (self.a is not None or self.rows is not None) and (self._stated_rows().counts < 0).any():
            raise InputError("Prior 'conjugate': pseudo-counts (or b/d and a - b/d) cannot be negative.")

    def _five_parameters(self) -> Array:
        if self.a is None:
            raise InputError("Closed forms exist for the five-parameter form only: give a, b, c, d and f.")
        return np.array([self.a, self.b, self.c, self.d, self.f], dtype=float)

    def _stated_rows(self) -> PseudoRows:
        """The pseudo-observations of the two forms that need no data."""
        if self.a is not None:
            return _rows_of_five_parameters(*self._five_parameters())
        try:
            x = np.array(self.rows, dtype=float)
            counts, exposures = (np.full(x.shape[:-1], value, float) for value in (self.counts, self.exposures))
        except ValueError:
            x = np.empty(0)
        if x.ndim != 2:
            raise InputError(
                "Prior 'conjugate': rows must be lists of equal length, with a count and an exposure each."
            )
        return PseudoRows(x, counts, exposures)

    @property
    def proper(self) -> bool:
        """Whether the stated pseudo-observations integrate. The default form does on any design of full rank."""
        if self.recipe:
            raise InputError("Whether the recipe is proper depends on the data. The fit's warnings say.")
        if self.a is None and self.rows is None:
            return True
        x, counts, _ = self._stated_rows()
        return _is_integrable(x, counts)

    def log_integral(self, k: float = 0, m: float = 0) -> float:
        """The log integral of e^(k alpha + m beta) times the five-parameter kernel: infinite if it diverges.

        Parameters
        ----------
        k, m : float
            The multiples of the intercept and the slope.

        Returns
        -------
        float

        Examples
        --------
        >>> import priorzoo as pz
        >>> round(pz.Conjugate(a=3, b=1, c=2, d=1, f=1).log_integral(), 4)
        -0.6931
        """
        a, b, c, d, f = self._five_parameters()
        q = (b + m) / d
        if not 0 < q < a + k:
            return math.inf
        rest = a + k - q
        return float(math.lgamma(q) + math.lgamma(rest) - math.log(abs(d)) - q * math.log(c) - rest * math.log(f))

    def moment(self, k: float, m: float) -> float:
        """The prior mean of e^(k alpha + m beta), for the five-parameter form.

        Parameters
        ----------
        k, m : float
            The multiples of the intercept and the slope.

        Returns
        -------
        float

        Examples
        --------
        >>> import priorzoo as pz
        >>> round(pz.Conjugate(a=3, b=1, c=2, d=1, f=1).moment(1, 0), 4)
        2.0
        """
        if not self.proper:
            raise InputError(f"Prior {self} is improper, so it has no moments. It needs 0 < b/d < a.")
        return math.exp(self.log_integral(k, m) - self.log_integral())

    def updated(self, design: Design) -> "Conjugate":
        """The posterior after `design`, as the prior of the next batch."""
        prior = self._pseudo_rows(design)
        if (prior.exposures <= 0).any() or (prior.counts < 0).any():
            raise InputError("The recipe gave an improper prior here, which cannot be carried forward.")
        x, counts, exposures = prior.with_data(design)
        return Conjugate(rows=x.tolist(), counts=tuple(counts), exposures=tuple(exposures), terms=design.terms)

    def written(self, exact: bool) -> str:
        if self.rows is not None and not exact:
            return f"conjugate({len(self.rows)} pseudo-rows, {self._stated_rows().counts.sum():g} events)"
        return super().written(exact)

    def scaling(self, requested: str) -> str:
        return Flat().scaling(requested)

    def _pseudo_rows(self, design: Design) -> PseudoRows:
        """The pseudo-observations of any form, for this design."""
        if self.recipe:
            return _rows_of_five_parameters(*recipe_parameters(design))
        if self.a is None and self.rows is None:
            exposure = np.exp(design.offset) * design.copies
            rate = self.rate or design.y @ design.copies / exposure.sum()
            if not rate:
                raise InputError("Every count is zero, so guess the rate yourself: conjugate(rate=0.1), say.")
            counts = (self.kappa or 1.0) * exposure / exposure.sum()
            return PseudoRows(design.x, counts, counts / rate)
        stated = self._stated_rows()
        if stated.x.shape[1] != len(design.terms) or self.terms not in (None, design.terms):
            written = listing(self.terms) if self.terms else f"{stated.x.shape[1]} coefficients"
            raise InputError(
                f"Prior {self.label} was written for {written}, but the model has {listing(design.terms)}."
            )
        return stated

    def place(self, context: PriorContext) -> PlacedPrior:
        design, scaling = context.design, context.scaling
        pseudo = self._pseudo_rows(design)
        has_negative = bool((pseudo.exposures <= 0).any() or (pseudo.counts < 0).any())
        proper = not has_negative and _is_integrable(scaling.columns(pseudo.x), pseudo.counts)
        notes = []
        if self.recipe:
            notes.append(Alert("data_dependent_prior", _DATA_USED_TWICE))
        if has_negative and not _has_integrable_posterior(design, pseudo):
            raise InputError("The recipe gives an improper posterior on these data. Use plain 'conjugate'.")
        if not proper:
            notes.append(Alert("improper_prior", "This conjugate prior is improper, so it has no Bayes factor."))
        return PlacedPrior((Flat().block(context.columns),), pseudo, proper, tuple(notes))


def _rows_of_five_parameters(a: float, b: float, c: float, d: float, f: float) -> PseudoRows:
    """The two pseudo-observations, at x = 0 and x = d, whose likelihood is the five-parameter kernel."""
    return PseudoRows(np.array([[1.0, 0.0], [1.0, d]]), np.array([a - b / d, b / d]), np.array([f, c]))


def log_count_line(design: Design) -> Array:
    """The coefficients of least squares on the log counts, none of which may be zero."""
    root = np.sqrt(design.copies)
    return np.linalg.lstsq(design.x * root[:, None], (np.log(design.y) - design.offset) * root)[0]


def recipe_parameters(design: Design) -> tuple[float, float, float, float, float]:
    """Vachon's a, b, c, d and f, from least squares on the log counts."""
    if len(design.terms) != 2 or not design.has_intercept or design.y.min() <= 0:
        raise InputError("The recipe needs an intercept, one predictor and no zero count. Use plain 'conjugate'.")
    intercept, slope = log_count_line(design)
    if not 1e-8 * abs(intercept) < abs(slope) < 1e8 * abs(intercept):
        raise InputError("The recipe needs a slope and an intercept away from zero. Use plain 'conjugate'.")
    delta = -2 * intercept / slope
    return delta + 1, delta / 2, 1.0, delta / 2, delta * math.exp(-intercept)


def _is_integrable(x: Array, counts: Array) -> bool:
    """Whether the kernel integrates: x has full column rank, and x'r = x'counts for some strictly positive r."""
    gram = x.T @ x
    norms = np.sqrt(gram.diagonal())
    if not norms.all():
        return False
    # The Gram matrix is quick to show a full rank, though it has too few digits to rule one out.
    is_well_conditioned = np.linalg.eigvalsh(gram / norms / norms[:, None])[0] > 1e-6
    if not is_well_conditioned and np.linalg.matrix_rank(x / norms) < x.shape[1]:
        return False
    if (counts > 0).all():
        return True
    from scipy.optimize import linprog

    # Write r = t + slack, and make t as large as it can be.
    x, counts = x / norms, counts / (counts.max() or 1.0)
    cost = np.r_[-1.0, np.zeros(len(x))]
    bounds = [(0, 1)] + [(0, None)] * len(x)
    best = linprog(cost, A_eq=np.c_[x.sum(axis=0), x.T], b_eq=x.T @ counts, bounds=bounds)
    return bool(best.success and best.x[0] > 1e-9)


def _has_integrable_posterior(design: Design, pseudo: PseudoRows) -> bool:
    """Whether a one-predictor posterior integrates although a pseudo-exposure is negative, as the recipe's can be."""
    rows, counts, exposures = pseudo.with_data(design)
    x = rows[:, 1]
    if counts.sum() <= 0 or min(exposures[0], exposures[-1]) <= 0:
        return False
    # The total rate at each slope must stay positive, or the intercept has no gamma distribution.
    slopes = np.sinh(np.linspace(-10, 10, 801)) / np.ptp(x)
    lowest = min(exposures @ np.exp(slope * x - (slope * x).max()) for slope in slopes)
    return bool(lowest > 0 and x[0] < counts @ x / counts.sum() < x[-1])
