"""Jumps between the components of a mixture prior, one coefficient at a time.

Each chain holds every such coefficient's current component, and a Student-t's latent precision, in its own prior table.
HMC thus sees a plain prior of the right width. This move integrates one coefficient's component out, moves it, and
draws the component afresh.

It moves along a line on which the other coefficients follow by their regression on this one, so that correlated columns
do not pin it. On that line the rest of the log-posterior is about g t - h t^2 / 2, and the prior p is about a sum of
normals w_a N_a, several of which stand for a heavy tail. The move draws

    a, with the probability r_a(t) ∝ w_a N_a(t)
    b, with the probability c_b ∝ the integral of w_b N_b(t) exp(g t - h t^2 / 2), but for an even share
    t', from a Student-t q_b around that normal's posterior mean, corrected by a Newton step

and accepts with the ratio of posterior(t) r_a(t) / (c_a q_a(t)) after and before (Hastings 1970). Neither g nor h
depends on where on the line the chain is, so the draws are exact however rough both approximations are.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from priorzoo.arrays import Array
from priorzoo.compiled.decorator import TRUE, callee, inline, leaf
from priorzoo.compiled.linalg import cholesky, solve
from priorzoo.compiled.pointers import call
from priorzoo.compiled.random import draw_category, fill_gamma, fill_normal, uniform
from priorzoo.compiled.vector import vexp, vlog
from priorzoo.inference.slice.gibbs import state
from priorzoo.inference.slice.gibbs.matrix_products import combine
from priorzoo.inference.slice.gibbs.state import Chain, Model
from priorzoo.priors import Normal
from priorzoo.priors.table import component_at, log_component, log_marginal, tabulate

NORMAL = np.dtype([("loc", float), ("precision", float), ("log_height", float)])
"""A weighted normal. One of no precision only fills its row."""
_NORMAL_KIND = int(tabulate([Normal().block([0])])["kind"][0])
_MAX_FOLLOWERS = 24
"""The most coefficients that follow one jump. Of more, the first and a random choice of the others do."""
_EVEN_SHARE = 0.1
"""The chance that the normals share equally. A judgement: it wastes some proposals, and none is starved."""
_MAX_NEWTON_STEP = 6.0
"""In standard deviations. Under a log link a full step can overshoot."""
_PRIOR_DOMINATES = 100.0
"""A normal with so many times the line's information needs no Newton step."""


class _Line(NamedTuple):
    """The g and h of the data's rows, and those of the effects' and the followers' priors."""

    data_slope: float
    data_information: float
    prior_slope: float
    prior_information: float


@leaf
def _to_chances(logs: Array) -> None:
    """Replace logs by the probabilities that are proportional to their exponentials."""
    top, total = -math.inf, 0.0
    for k in range(len(logs)):
        top = max(top, logs[k])
    for k in range(len(logs)):
        logs[k] = vexp(logs[k] - top)
        total += logs[k]
    for k in range(len(logs)):
        logs[k] /= total


@leaf
def _fill_shares(normals: np.ndarray, value: float, out: Array) -> None:
    """Write each normal's r at this value."""
    for k in range(len(normals)):
        out[k] = normals[k].log_height - normals[k].precision * (value - normals[k].loc) ** 2 / 2
    _to_chances(out)


@leaf
def _fill_chances(normals: np.ndarray, line: _Line, out: Array) -> None:
    """Write each normal's c on this line."""
    slope, information = line.data_slope + line.prior_slope, line.data_information + line.prior_information
    for k in range(len(normals)):
        loc, precision = normals[k].loc, normals[k].precision + information
        at_loc, gain = loc * (slope - information * loc / 2), (slope - information * loc) ** 2 / (2 * precision)
        out[k] = normals[k].log_height - vlog(precision) / 2 + at_loc + gain
    _to_chances(out)
    for k in range(len(normals)):
        out[k] = (1 - _EVEN_SHARE) * out[k] + _EVEN_SHARE / len(normals)


@inline
def _choose_columns(model: Model, chain: Chain, j: int) -> int:
    """Write the followers of coefficient j, and then j itself, to `chosen[0]`. Returns how many that makes."""
    chosen, others = chain.chosen[0], model.n_fixed - 1 if len(model.grams) else 0
    for k in range(others):
        chosen[k] = k + (k >= j)
    if others > _MAX_FOLLOWERS:
        for k in range(1, _MAX_FOLLOWERS):
            other = k + int((others - k) * uniform(chain.random))
            chosen[k], chosen[other] = chosen[other], chosen[k]
    count = min(others, _MAX_FOLLOWERS)
    chosen[count] = j
    return count + 1


@inline
def _set_direction(model: Model, chain: Chain, columns: np.ndarray) -> None:
    """Write each column's change for a unit step of the last to `work[0]`, and the rows' to `row_work[0]`."""
    count, amounts = len(columns) - 1, chain.work[0]
    lower = chain.lower[: count * count].reshape(count, count)
    for k in range(count):
        for m in range(k + 1):
            chain.mass[k, m] = state.information_in(model.grams, chain, columns[k], columns[m])
        chain.mass[k, k] = (chain.mass[k, k] + model.prior_precisions[columns[k]]) * (1 + 1e-12)
        amounts[k] = -state.information_in(model.grams, chain, columns[k], columns[count])
    if cholesky(chain.mass[:count], lower):
        solve(lower, amounts[:count])
    else:
        for k in range(count):
            amounts[k] = 0.0
    amounts[count] = 1.0
    combine(model.xt, columns, amounts, model.zeros, chain.row_work[0])


@inline
def _measure_line(model: Model, chain: Chain, columns: np.ndarray) -> _Line:
    """From the rows' scores at their average linear predictor, and their average information."""
    direction, scores, eta, ratio = chain.row_work[0], chain.mixture_work[0], chain.eta, chain.state[0].info_ratio
    data_slope = data_information = 0.0
    for i in range(len(model.weights)):
        weight = ratio * model.weights[i]
        data_slope += direction[i] * (scores[i] - weight * (eta[i] - model.mean_eta[i]))
        data_information += weight * direction[i] ** 2
    prior_slope = -state.precision_product(model, chain, direction, eta)
    prior_information = state.precision_product(model, chain, direction, direction)
    for k in range(len(columns) - 1):
        other, amount = columns[k], chain.work[0, k]
        prior_slope -= model.prior_precisions[other] * amount * (chain.theta[other] - model.table[other].loc)
        prior_information += model.prior_precisions[other] * amount**2
    value = chain.theta[columns[-1]]  # The slopes are moved from there to zero.
    data_slope, prior_slope = data_slope + data_information * value, prior_slope + prior_information * value
    return _Line(data_slope, data_information, prior_slope, prior_information)


@leaf
def _proposal(model: Model, chain: Chain, line: _Line, normal: Any, value: float) -> tuple[float, float]:
    """The centre and the inverse scale of a normal's q, for a chain that is at this `value` on the line."""
    prior_slope = line.prior_slope + normal.precision * normal.loc
    prior_information = line.prior_information + normal.precision
    precision = line.data_information + prior_information
    centre = (line.data_slope + prior_slope) / precision
    if normal.precision > _PRIOR_DOMINATES * line.data_information:
        return centre, math.sqrt(precision)
    n, direction, eta = len(model.weights), chain.row_work[0], chain.proposal
    scores, weights = chain.row_work[1, :n], chain.row_work[2, :n]
    for i in range(n):
        eta[i] = chain.eta[i] + (centre - value) * direction[i]
    call(model.rows.scores, (model.rows, eta[:n], chain.u, TRUE, scores, weights))
    slope, information = prior_slope - prior_information * centre, prior_information
    for i in range(n):
        slope += direction[i] * scores[i]
        information += direction[i] ** 2 * max(weights[i], 0.0)
    if not abs(slope) + information < math.inf:
        return centre, math.sqrt(precision)
    root = math.sqrt(information)
    return centre + min(max(slope / root, -_MAX_NEWTON_STEP), _MAX_NEWTON_STEP) / root, root


@inline
def _log_proposal(noise: float, root: float) -> float:
    """Of a Student-t with 4 degrees of freedom."""
    return vlog(root) - 2.5 * vlog(1 + noise**2 / 4)


@leaf
def _log_priors(model: Model, chain: Chain, columns: np.ndarray, step: float) -> float:
    """After this step on the line: those of the followers' current components, and the whole prior of the last."""
    total = log_marginal(model.mixtures, columns[-1], chain.theta[columns[-1]] + step)
    for k in range(len(columns) - 1):
        total += log_marginal(model.table, columns[k], chain.theta[columns[k]] + step * chain.work[0, k])
    return total


@inline
def _jump(model: Model, chain: Chain, j: int, normals: np.ndarray) -> None:
    random, value, chances, noise = chain.random, chain.theta[j], chain.mixture_work[1, : len(normals)], chain.work[1]
    columns = chain.chosen[0, : _choose_columns(model, chain, j)]
    _set_direction(model, chain, columns)
    line = _measure_line(model, chain, columns)
    _fill_shares(normals, value, chances)
    source = draw_category(random, chances)
    log_ratio = -vlog(chances[source])
    _fill_chances(normals, line, chances)
    target = draw_category(random, chances)
    if target == source:  # HMC makes such moves for less.
        return
    log_ratio += vlog(chances[source] / chances[target])
    centre, root = _proposal(model, chain, line, normals[source], value)
    log_ratio += _log_proposal((value - centre) * root, root)
    centre, root = _proposal(model, chain, line, normals[target], value)
    fill_normal(random, noise[:2])
    student = noise[0] * math.sqrt(-2 / vlog(uniform(random) * uniform(random)))
    step = centre + student / root - value
    _fill_shares(normals, value + step, chances)
    log_ratio += vlog(chances[target]) - _log_proposal(student, root)
    log_ratio += state.log_density_along(model, chain, step) + _log_priors(model, chain, columns, step)
    log_ratio -= state.current_log_density(model, chain) + _log_priors(model, chain, columns, 0.0)
    if log_ratio > vlog(uniform(random)):
        state.accept(chain)
        for k in range(len(columns)):
            chain.theta[columns[k]] += step * chain.work[0, k]


@inline
def _draw_component(model: Model, chain: Chain, j: int) -> None:
    """Draw coefficient j's component given its value, and make that its prior in the chain's own table."""
    mixture, prior = model.mixtures[j], model.table[j]
    argument = (chain.theta[j] - mixture.loc) * mixture.inverse_scale
    chances = chain.mixture_work[1, : int(mixture.parameter)]
    for k in range(len(chances)):
        chances[k] = log_component(component_at(mixture.components, k), argument)
    _to_chances(chances)
    drawn = component_at(mixture.components, draw_category(chain.random, chances))
    prior.kind, prior.parameter, prior.kink = drawn.kind, drawn.parameter, drawn.kink
    prior.loc = mixture.loc + drawn.loc / mixture.inverse_scale
    prior.inverse_scale = drawn.inverse_scale * mixture.inverse_scale
    if 0 < drawn.student_df < math.inf:  # It is a normal whose precision is gamma.
        gammas, z = chain.work[1, :2], (argument - drawn.loc) * drawn.inverse_scale
        fill_gamma(chain.random, (drawn.student_df + 1) / 2, gammas)
        prior.kind = _NORMAL_KIND
        prior.inverse_scale *= math.sqrt(2 * gammas[0] / (drawn.student_df + z * z))
    if drawn.student_df:
        model.prior_precisions[j] = model.student_slopes[j, 0] = prior.inverse_scale**2
    else:
        model.prior_precisions[j], model.student_slopes[j, 0] = drawn.precision * mixture.inverse_scale**2, math.nan


@callee
def jump_components(model: Model, chain: Chain, _: int, __: float) -> float:
    """Offer a jump to each coefficient with several normals, and draw the component of each that has a mixture."""
    scores, weights = chain.mixture_work[0, : len(model.weights)], chain.row_work[1, : len(model.weights)]
    call(model.rows.scores, (model.rows, model.mean_eta, chain.u, TRUE, scores, weights))
    for j in range(len(model.mixtures)):
        count = 0
        for k in range(model.normals.shape[1]):
            count += model.normals[j, k].precision > 0
        if count > 1:
            _jump(model, chain, j, model.normals[j, :count])
        if model.mixtures[j].components:
            _draw_component(model, chain, j)
    return 0.0
