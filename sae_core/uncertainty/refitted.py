"""MSPE of the logit-normal predictions, from replicate refits or from the posterior.

For a total it is this project's version of equation (17) of Slud et al. (2018):

    (Y - n pi_hat)^2 + max(N^2 - Var(N), n^2) Var(pi | Y) + Var(N) pi_hat^2 + (N - n)^2 V

V is the replicate variance of pi_hat over the refitted parameters, the area's own counts held fixed.
In a Bayesian fit it is the posterior variance of pi_hat, and so joins Var(pi | Y) with that one's multiplier.
"""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from sae_core.arrays import Floats, ratio
from sae_core.models.logit_normal.nested import LogitNormalModel
from sae_core.survey.replicates import Sample, Survey, replicate_variance
from sae_core.uncertainty.mspe import Mspe


def _predictions(sample: Sample, shares: Floats, aggregation: csr_array, multiplier: Floats) -> Floats:
    """[rows, 4]: totals Y + multiplier * share for areas and aggregates, then their illiteracy rates."""
    totals = sample.y + np.maximum(multiplier, 1e-9)[:, None] * shares
    totals = np.concatenate([totals, aggregation @ totals])
    return np.column_stack([totals, ratio(totals[:, 2], totals[:, 1])])


def refitted_mspe(
    model: LogitNormalModel, survey: Survey, aggregation: csr_array, replicates: Sequence[int]
) -> Mspe:
    """Refit under each of `replicates` (numbered from 1); a Bayesian fit uses its posterior instead."""
    sample, size = survey.sample(), len(survey.n)
    n, y, unsampled = sample.n, sample.y, sample.population - sample.n
    multiplier = np.maximum(sample.population**2 - survey.population_variance, n**2)
    failed, plain = 0, np.full((size + aggregation.shape[0], 4), np.nan)

    if model.bayesian:
        sets, moved = model.posterior_sets(), []
        conditional = np.zeros((size, 5, 5))
        mean: Floats = np.zeros((size, 5))
        for thetas in sets:
            given = model.moments(n, y, thetas)
            mean += given[:, 0] / len(sets)
            conditional += (given - given[:, 0, :, None] * given[:, 0, None, :]) / len(sets)
            moved.append(_predictions(sample, given[:, 0, 1:4], aggregation, np.sqrt(multiplier)))
        covariance, between = conditional, np.var(moved, axis=0)
    else:
        moments = model.moments(n, y)
        mean = moments[:, 0]
        covariance = moments - mean[:, :, None] * mean[:, None, :]
        moved, redone = [], []
        for index in (0, *replicates):
            other = survey.sample(index)
            refits = [block.fit.refit(block.data(other.n, other.y)) for block in model.blocks]
            thetas, failed = [theta for theta, _ in refits], failed + (not all(done for _, done in refits))
            moved.append(_predictions(sample, model.moments(n, y, thetas)[:, 0, 1:4], aggregation, unsampled))
            shares = model.moments(other.n, other.y, thetas)[:, 0, 1:4]
            redone.append(_predictions(other, shares, aggregation, other.population - other.n))
        scale = survey.scale * survey.replicates / len(replicates)
        between, plain = (replicate_variance(np.stack(values, axis=-1), scale) for values in (moved, redone))

    shares = mean[:, 1:4]
    rate = _predictions(sample, shares, aggregation, unsampled)[:, 3]
    aggregate_rate, lep_total = rate[size:], aggregation @ (sample.population * shares[:, 1])

    def with_rate(values: Floats) -> Floats:
        """[aggregates, 4, ...] sums of a term [areas, 3, ...], the rate's linearised by (35)."""
        sums = (aggregation @ values.reshape(size, -1)).reshape(-1, *values.shape[1:])
        linear = ((sums[:, 2].T - aggregate_rate * sums[:, 1].T) / lep_total).T
        return np.concatenate([sums, linear[:, None]], axis=1)

    gap = y - n[:, None] * shares
    bias = np.concatenate([np.column_stack([gap, rate[:size] - mean[:, 4]]), with_rate(gap)])

    variances = np.maximum(np.diagonal(covariance, axis1=1, axis2=2)[:, 1:], 0.0)
    terms = multiplier[:, None] * np.column_stack([variances[:, :3], covariance[:, 2, 3]])
    summed = aggregation.power(2) @ terms
    linearised = summed[:, 2] - 2 * aggregate_rate * summed[:, 3] + aggregate_rate**2 * summed[:, 1]
    summed[:, 3] = np.maximum(linearised, 0.0) / lep_total**2
    within = np.concatenate([np.column_stack([terms[:, :3], variances[:, 3]]), summed])

    own = np.column_stack([survey.population_variance[:, None] * shares**2, np.zeros(size)])
    design = np.concatenate(
        [own, replicate_variance(with_rate(shares[:, :, None] * survey.totals[:, :1]), survey.scale)]
    )
    return Mspe(
        method="posterior" if model.bayesian else "replicate",
        mspe=bias**2 + within + between + design,
        within=within,
        between=between,
        bias_squared=bias**2,
        design=design,
        monte_carlo_se=np.full_like(within, np.nan),
        floored=np.zeros(within.shape, bool),
        replicate_variance=plain,
        refits=0 if model.bayesian else 1 + len(replicates),
        failed_refits=failed,
    )
