import numpy as np
import pytest
from scipy import special

from priorzoo.models.families import FAMILIES
from priorzoo.models.links import LINKS
from priorzoo.models.operations import array_ops

BOUNDED = [
    (family, link)
    for family in FAMILIES.values()
    for link, kernel in family.kernels.items()
    if kernel is not None and kernel.remainder is not None and not kernel.mirrored
]
EACH_KERNEL = pytest.mark.parametrize(("family", "link"), BOUNDED, ids=[f"{one.name}-{link}" for one, link in BOUNDED])
RESPONSES = [(0.0, 1.0), (1.0, 1.0), (3.0, 7.0)]


def log_likelihood(family, link, y, w, eta):
    """By the family's own normalised density, which shares no code with its kernels or its bounds."""
    if family.kind == "count":
        return family.log_density(array_ops(), LINKS[link], y, eta + np.log(w), 1.0)
    return family.log_density(array_ops(), LINKS[link], y, eta, w)


@EACH_KERNEL
def test_no_remainder_exceeds_its_bound_and_half_the_bound_would_not_do(family, link):
    assert family.adds_up
    assert not family.extras
    eta, reach = np.linspace(-9, 4, 131)[:, None], np.geomspace(0.05, 8, 25)
    step, closest = 0.01, 0.0
    for y, w in RESPONSES:
        near = [log_likelihood(family, link, y, w, eta + k * step) for k in range(-2, 3)]
        slope = (near[0] - 8 * near[1] + 8 * near[3] - near[4]) / (12 * step)
        curvature = (-near[0] + 16 * near[1] - 30 * near[2] + 16 * near[3] - near[4]) / (12 * step**2)
        bound = family.kernels[link].remainder(y, w, eta, reach)
        for move in np.linspace(-1, 1, 9)[:, None] * reach:
            remainder = log_likelihood(family, link, y, w, eta + move) - near[2] - move * (slope + move * curvature / 2)
            assert (abs(remainder) <= bound + 1e-9 * reach**2).all()  # The last term is the differences' error.
            closest = max(closest, (abs(remainder) / bound).max())
    assert closest > 0.9


@EACH_KERNEL
def test_a_bound_grows_no_faster_than_the_sampler_allows_for(family, link):
    eta, reach = np.linspace(-40, 40, 81)[:, None], np.geomspace(1e-4, 30, 200)
    for y, w in RESPONSES:
        scaled = family.kernels[link].remainder(y, w, eta, reach) / (reach**3 * np.exp(reach))
        assert (scaled[..., 1:] <= scaled[..., :-1] * (1 + 1e-12)).all()


def test_the_third_derivative_of_log_phi_peaks_below_its_bound():
    z = np.linspace(-30, 30, 60_001)
    mills = np.exp(-z * z / 2 - special.log_ndtr(z)) / np.sqrt(2 * np.pi)
    third = abs(mills * ((z + mills) * (z + 2 * mills) - 1))
    assert third.max() == pytest.approx(0.2957, abs=1e-4)
    assert third[[0, -1]].max() < 1e-4
