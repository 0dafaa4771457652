"""The posterior density of Bayesian MLN-F, with the area effects integrated out.

Priors, on standardised covariates: intercepts N(0, 5^2), slopes N(0, 2.5^2), standard deviations
half-normal with scale 2, and the correlation matrix LKJ(2).

A `point` is the parameters on an unconstrained scale: the coefficients, then a lower triangle by rows, with
log standard deviations on its diagonal and atanh partial correlations below.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy
from scipy.special import ndtr

from sae_core.arrays import Floats
from sae_core.models.logit_normal.binomial import SD_PRIOR_SCALE, BinomialFit
from sae_core.models.logit_normal.sd_posterior import uncertain_sds
from sae_core.models.quasi_newton import Objective

LKJ_SHAPE = 2.0
_SCORES = np.linspace(-3.0, 3.0, 7)  # normal scores at which a bend is tabulated
_CLEAR_OF_ZERO = 6.0  # standard errors from which a log standard deviation is near enough to normal


def lower_triangle(free: Floats, size: int) -> tuple[Floats, Floats]:
    """L by rows, and its Jacobian, from log SDs (on the diagonal) and atanh partial correlations.

    Not a kernel: its last bit differed between compilations, and a sampler turns that into another chain.
    """
    entries, jacobian, start = np.empty(len(free)), np.zeros((len(free), len(free))), 0
    partials = np.tanh(free).tolist()
    for row in range(size):
        diagonal, remaining = start + row, math.exp(free[start + row])
        for i in range(start, diagonal + 1):
            partial = partials[i] if i < diagonal else 1.0
            entries[i] = entry = remaining * partial
            for earlier in range(start, i):
                jacobian[i, earlier] = -partials[earlier] * entry
            jacobian[i, i] = remaining * (1 - partial**2)
            jacobian[i, diagonal] = entry
            remaining *= math.sqrt(1 - partial**2)
        start = diagonal + 1
    return entries, jacobian


def log_posterior(fit: BinomialFit, likelihood: Objective | None = None) -> Objective:
    """Of a point, Jacobians included. Another `likelihood` may stand in for the fit's own."""
    likelihood = likelihood or fit.data.take(fit.fitted).objective(fit.nodes)
    size, terms = len(fit.data.x), len(fit.back)
    precision = fit.data.prior_precision()[:terms]
    rows, columns = np.tril_indices(size)
    is_sd, shape = rows == columns, 2 * LKJ_SHAPE + size - 2 - columns

    def evaluate(point: Floats) -> tuple[float, Floats]:
        coefficients, free = point[:terms], np.clip(point[terms:], -30.0, 8.0)
        entries, jacobian = lower_triangle(free, size)
        value, scores = likelihood(np.concatenate([coefficients, entries]))
        gradient, variance = scores.sum(axis=1), np.exp(2 * free) / SD_PRIOR_SCALE**2
        prior = np.where(is_sd, point[terms:] - variance / 2, -shape * np.log(np.cosh(free))).sum()
        gradient[:terms] -= precision * coefficients
        gradient[terms:] = gradient[terms:] @ jacobian + np.where(is_sd, 1 - variance, -shape * np.tanh(free))
        return value + prior - precision @ coefficients**2 / 2, gradient[:, None]

    return evaluate


def theta_at(fit: BinomialFit, point: Floats) -> Floats:
    terms = len(fit.back)
    return np.concatenate([point[:terms], lower_triangle(point[terms:], len(fit.data.x))[0]])


@dataclass(frozen=True)
class _Bend:
    """One stage's log SD, then the shift in its coefficients, as a curve in the SD's normal score."""

    sd_position: int
    coefficients: slice
    curve: "scipy.interpolate.CubicSpline"

    def at(self, score: float) -> tuple[Floats, Floats, Floats]:
        """The curve and its first two derivatives. It is natural, and goes on straight past its ends."""
        inside = min(max(score, _SCORES[0]), _SCORES[-1])
        piece = min(int(inside - _SCORES[0]), len(_SCORES) - 2)
        h = inside - _SCORES[piece]
        powers = np.array([[h**3, h**2, h, 1.0], [3 * h**2, 2 * h, 1.0, 0.0], [6 * h, 2.0, 0.0, 0.0]])
        value, slope, curvature = powers @ self.curve.c[:, piece]
        return value + (score - inside) * slope, slope, curvature


class Straightened:
    """Coordinates in which the posterior is nearly normal.

    A poorly known standard deviation is skewed on any fixed scale, and drags its stage's intercept along a
    curve. Its coordinate is its normal score in that stage's own posterior, and the coefficients are
    measured from the curve. Only the sampler's speed depends on how well this is done.
    """

    def __init__(self, fit: BinomialFit) -> None:
        log_sd = np.diag(np.log(np.clip(fit.sd, 0.3, 3.0)))[np.tril_indices(len(fit.data.x))]
        self.start = np.concatenate([fit.theta[: len(fit.back)], log_sd])
        self._bends: list[_Bend] = []
        for k, posterior in uncertain_sds(fit, _CLEAR_OF_ZERO, with_priors=True).items():
            sd = posterior.quantiles(ndtr(_SCORES))
            coefficients = posterior.coefficients_at(sd)
            middle = coefficients[len(sd) // 2]
            curve = scipy.interpolate.CubicSpline(
                _SCORES, np.column_stack([np.log(sd), coefficients - middle]), bc_type="natural"
            )
            if curve(np.linspace(_SCORES[0], _SCORES[-1], 200), 1)[:, 0].min() > 0:
                bend = _Bend(fit.data.loading_positions(k).stop - 1, fit.data.coefficient_positions(k), curve)
                self.start[bend.sd_position], self.start[bend.coefficients] = 0.0, middle
                self._bends.append(bend)

    def _point(self, position: Floats, curves: list[tuple[Floats, Floats, Floats]]) -> Floats:
        point = position.copy()
        for bend, (value, _, _) in zip(self._bends, curves, strict=True):
            point[bend.sd_position] = value[0]
            point[bend.coefficients] += value[1:]
        return point

    def point(self, position: Floats) -> Floats:
        return self._point(position, [bend.at(position[bend.sd_position]) for bend in self._bends])

    def density(self, of_point: Objective) -> Objective:
        """A density of points as one of positions in these coordinates."""

        def evaluate(position: Floats) -> tuple[float, Floats]:
            curves = [bend.at(position[bend.sd_position]) for bend in self._bends]
            value, gradient = of_point(self._point(position, curves))
            for bend, (_, slope, curvature) in zip(self._bends, curves, strict=True):
                value += math.log(slope[0])
                along = slope[0] * gradient[bend.sd_position] + slope[1:] @ gradient[bend.coefficients]
                gradient[bend.sd_position] = along + curvature[0] / slope[0]
            return value, gradient

        return evaluate
