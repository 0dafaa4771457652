"""The Fay-Herriot model: y = x'beta + u + e, with u ~ N(0, sigma^2) and e ~ N(0, v), v known."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from sae_core.arrays import Floats


@dataclass(frozen=True)
class FayHerriot:
    beta: Floats
    covariance: Floats  # of beta
    variance: float  # sigma^2
    variance_se: float

    def regression(self, x: Floats) -> tuple[Floats, Floats]:
        """x'beta and its variance."""
        return x @ self.beta, ((x @ self.covariance) * x).sum(axis=1)

    def predict(self, x: Floats, y: Floats, v: Floats) -> tuple[Floats, Floats, Floats]:
        """The EBLUP, its mean squared error, and the weight on y: (11) and (13) of Slud (2012).

        An area whose y or v is missing gets the regression alone.
        """
        mean, uncertainty = self.regression(x)
        observed = np.isfinite(y) & np.isfinite(v)
        weight = np.where(observed, self.variance / (self.variance + v), 0.0)
        estimate = mean + weight * np.where(observed, y - mean, 0.0)
        return estimate, (1 - weight) ** 2 * uncertainty + (1 - weight) * self.variance, weight


def fit_fay_herriot(y: Floats, v: Floats, x: Floats, reml: bool = False) -> FayHerriot:
    """Maximise the likelihood, or the restricted one, over sigma^2 >= 0 with beta profiled out."""

    def profile(variance: float) -> tuple[float, float, Floats, Floats]:
        """Twice the log-likelihood, twice its slope, beta and its covariance."""
        w = 1 / (v + variance)
        weighted = x * w[:, None]
        covariance = np.linalg.inv(weighted.T @ x)
        beta = covariance @ (weighted.T @ y)
        squares = (y - x @ beta) ** 2
        value = np.log(w).sum() - w @ squares + reml * np.linalg.slogdet(covariance)[1]
        return (
            value,
            w**2 @ squares - w.sum() + reml * np.trace(covariance @ weighted.T @ weighted),
            beta,
            covariance,
        )

    # The likelihood can have several peaks, so every fall of the slope through zero is a candidate.
    grid = np.concatenate([[0.0], (np.var(y) + np.mean(y**2) + v.min()) * np.logspace(-8, 1, 28)])
    slopes = [profile(point)[1] for point in grid]
    peaks = [
        brentq(lambda point: profile(point)[1], grid[i], grid[i + 1], xtol=1e-300, rtol=1e-12)
        for i in range(len(grid) - 1)
        if slopes[i] > 0 >= slopes[i + 1]
    ]
    variance = max([0.0, *peaks], key=lambda point: profile(point)[0])
    _, _, beta, covariance = profile(variance)
    return FayHerriot(beta, covariance, variance, float(np.sqrt(2 / ((v + variance) ** -2).sum())))
