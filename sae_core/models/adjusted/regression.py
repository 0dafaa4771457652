"""One stage: a binomial logit-normal regression with normal priors, fitted at its posterior mode.

    cases ~ Binomial(trials, p)      logit p = x'beta + u      u ~ N(0, sigma^2)      log sigma = a + b * size

The parameters are beta, a and b, in that order. Each area's u is integrated out by adaptive quadrature.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np
import scipy
from scipy.special import expit, logit, roots_hermitenorm

from sae_core.arrays import Bools, Floats

NODES = 9
LOG_SD_RANGE = (-4.0, 1.2)  # keeps the line in `size` sane far beyond the areas fitted
_SHARPNESS = 10.0  # of the bend at the top of that range; a corner there would stop the search
_LAST_STEPS = 10
_SETTLED = 1e-6  # the squared distance from the mode, in posterior standard deviations


@dataclass(frozen=True)
class Prior:
    mean: Floats
    sd: Floats

    @classmethod
    def of(cls, pairs: Sequence[Sequence[float]]) -> "Prior":
        """From a mean and a standard deviation for each parameter."""
        return cls(*np.array(pairs, float).T.copy())


@dataclass(frozen=True)
class Observed:
    """By area. Counts are effective ones, so need not be whole; with no trials an area has only its prior."""

    cases: Floats
    trials: Floats
    x: Floats  # [areas, terms], the intercept first
    size: Floats

    def take(self, areas: Bools) -> "Observed":
        return Observed(self.cases[areas], self.trials[areas], self.x[areas], self.size[areas])

    def location(self, theta: Floats) -> Floats:
        return self.x @ theta[:-2]

    def _headroom(self, theta: Floats) -> Floats:
        return _SHARPNESS * (LOG_SD_RANGE[1] - theta[-2] - theta[-1] * self.size)

    def sd(self, theta: Floats) -> Floats:
        lowest, highest = LOG_SD_RANGE
        return np.exp(np.maximum(highest - np.logaddexp(0.0, self._headroom(theta)) / _SHARPNESS, lowest))

    def marginal_mean(self, theta: Floats) -> Floats:
        """Each area's mean rate, given its covariates alone."""
        points, weights = normal_rule(NODES)
        return weights[:, 0] @ expit(self.location(theta) + points * self.sd(theta))

    def log_sd_slopes(self, theta: Floats) -> Floats:
        """[areas, 2]: the derivatives of log sigma by a and b."""
        slope = expit(self._headroom(theta)) * (theta[-2] + theta[-1] * self.size > LOG_SD_RANGE[0])
        return np.column_stack([slope, slope * self.size])


@cache
def normal_rule(nodes: int) -> tuple[Floats, Floats]:
    """Points and weights for a mean over the standard normal, as columns."""
    points, weights = roots_hermitenorm(nodes)
    return points[:, None], (weights / weights.sum())[:, None]


@dataclass(frozen=True)
class Effects:
    """Each area's posterior, as weighted points [nodes, areas] of u / sigma and of the rate."""

    standardised: Floats
    rate: Floats
    weights: Floats
    log_likelihood: Floats  # [areas], less the binomial coefficient

    def mean(self, values: Floats) -> Floats:
        return np.einsum("qj,qj->j", self.weights, values)

    def covariance(self, first: Floats, second: Floats) -> Floats:
        return self.mean((first - self.mean(first)) * second)


def _mode(cases: Floats, trials: Floats, location: Floats, sd: Floats) -> tuple[Floats, Floats]:
    """The posterior mode of each logit, and the curvature there."""
    own = (cases + 0.5) / (trials + 1)
    information, precision = trials * own * (1 - own), sd**-2
    mode = (information * logit(own) + precision * location) / (information + precision)
    mode = np.where(cases > 0, mode, np.minimum(mode, location))
    for _ in range(60):
        rate = expit(mode)
        curvature = trials * rate * (1 - rate) + precision
        step = (cases - trials * rate - precision * (mode - location)) / curvature
        mode += np.clip(step, -1.5, 1.5)
        if np.abs(step).max(initial=0.0) < 1e-4:
            break
    return mode, curvature


def area_effects(observed: Observed, theta: Floats, nodes: int = NODES) -> Effects:
    (points, weights), location, sd = normal_rule(nodes), observed.location(theta), observed.sd(theta)
    mode, curvature = _mode(observed.cases, observed.trials, location, sd)
    eta = mode + points / np.sqrt(curvature)
    odds, standardised = np.exp(np.minimum(eta, 50.0)), (eta - location) / sd
    log_density = observed.cases * eta - observed.trials * np.log1p(odds) + (points**2 - standardised**2) / 2
    peak = log_density.max(axis=0)
    mass = weights * np.exp(log_density - peak)
    total = mass.sum(axis=0)
    log_likelihood = peak + np.log(total / (sd * np.sqrt(curvature)))
    return Effects(standardised, odds / (1 + odds), mass / total, log_likelihood)


def log_posterior(
    observed: Observed, prior: Prior, theta: Floats, nodes: int
) -> tuple[float, Floats, Floats]:
    """Its value, its gradient and minus its Hessian. The last two are moments of the effects (Louis 1982)."""
    effects, sd, slopes = (
        area_effects(observed, theta, nodes),
        observed.sd(theta),
        observed.log_sd_slopes(theta),
    )
    z, squared = effects.standardised, effects.standardised**2
    first, second, third, fourth = map(effects.mean, (z, squared, z * squared, squared**2))
    x, distance = observed.x / sd[:, None], (theta - prior.mean) / prior.sd
    gradient = np.concatenate([first @ x, (second - 1) @ slopes]) - distance / prior.sd
    bend = _SHARPNESS * (second - 1) * (1 - slopes[:, 0])
    by_sd = slopes * (2 * second - fourth + second**2)[:, None] + np.column_stack(
        [bend, bend * observed.size]
    )
    mixed = x.T @ (slopes * (2 * first - third + first * second)[:, None])
    information = np.block(
        [
            [x.T @ (x * (1 - second + first**2)[:, None]), mixed],
            [mixed.T, slopes.T @ by_sd],
        ]
    )
    value = effects.log_likelihood.sum() - distance @ distance / 2
    return float(value), gradient, information + np.diag(prior.sd**-2)


@dataclass(frozen=True)
class Regression:
    theta: Floats
    root: Floats  # times standard normals, it gives the normal approximation to the posterior
    converged: bool

    @property
    def se(self) -> Floats:
        return np.sqrt((self.root**2).sum(axis=1))


def fit_regression(observed: Observed, prior: Prior, nodes: int = NODES) -> Regression:
    observed = observed.take(observed.trials > 0)

    @lru_cache(maxsize=2)
    def at(point: bytes) -> tuple[float, Floats, Floats]:
        return log_posterior(observed, prior, np.frombuffer(point), nodes)

    def root_and_distance(theta: Floats) -> tuple[Floats, float]:
        """In units of the prior, where no direction counts as flatter than half of it."""
        _, gradient, information = at(theta.tobytes())
        values, vectors = np.linalg.eigh(information * np.outer(prior.sd, prior.sd))
        root = prior.sd[:, None] * vectors / np.sqrt(np.maximum(values, 0.5))
        return root, float(((gradient @ root) ** 2).sum())

    def stop_when_settled(theta: Floats) -> None:
        if root_and_distance(theta)[1] < _SETTLED:
            raise StopIteration

    # Counting at most a few cases an area starts near the typical area, not the largest.
    start, weight = prior.mean.copy(), 1 / (1 + observed.cases / 3)
    if len(weight):
        typical = logit((weight @ observed.cases + 0.5) / (weight @ observed.trials + 1))
        start[0] += typical - np.average(observed.location(start), weights=weight * observed.trials)
    theta = scipy.optimize.minimize(
        lambda theta: -at(theta.tobytes())[0],
        start,
        jac=lambda theta: -at(theta.tobytes())[1],
        hess=lambda theta: at(theta.tobytes())[2],
        method="trust-exact",
        callback=stop_when_settled,
        options={"maxiter": 60},
    ).x
    root, distance = root_and_distance(theta)
    # With a large sigma the quadrature's value and gradient disagree a little, which stops the search short.
    # Newton's steps need the gradient alone.
    for _ in range(_LAST_STEPS):
        if distance < _SETTLED:
            break
        nearer = theta + root @ (at(theta.tobytes())[1] @ root) / (1 + np.sqrt(distance))
        if not root_and_distance(nearer)[1] < 2 * distance:
            break
        theta, (root, distance) = nearer, root_and_distance(nearer)
    return Regression(theta, root, distance < 0.25)


@dataclass(frozen=True)
class Rates:
    """Each area's rate, given its data."""

    mean: Floats
    variance: Floats  # with the parameters known
    by_location: Floats  # its derivative by x'beta
    by_parameters: Floats  # [areas, parameters]: its change with each independent error in them
    weight_on_direct: Floats


def area_rates(observed: Observed, fit: Regression, nodes: int = NODES) -> Rates:
    effects, sd = area_effects(observed, fit.theta, nodes), observed.sd(fit.theta)
    z, rate = effects.standardised, effects.rate
    by_location, by_log_sd = effects.covariance(rate, z) / sd, effects.covariance(rate, z**2)
    slopes = np.hstack(
        [observed.x * by_location[:, None], observed.log_sd_slopes(fit.theta) * by_log_sd[:, None]]
    )
    weight = np.clip(1 - effects.covariance(z, z), 0.0, 1.0)
    return Rates(
        mean=np.clip(effects.mean(rate), 1e-12, 1 - 1e-12),
        variance=np.maximum(effects.covariance(rate, rate), 0.0),
        by_location=by_location,
        by_parameters=slopes @ fit.root,
        weight_on_direct=weight,
    )
