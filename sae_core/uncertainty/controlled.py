"""The exact part of the controlled estimator: appendix G's terms if the parameters were known.

In one replicate let p be a share's marginal mean and t the precision, under the parameters that generate the
draws. The predictor would then be pi0 = (t p + Y) / (t + n), with error e0 = Y + (N - n) pi0 - N pi. Their
moments have closed forms, so the bootstrap (`tallies`) need simulate only the effect of refitting.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from sae_core.arrays import Floats
from sae_core.models.dirichlet.model import DirichletModel
from sae_core.uncertainty.appendix_g import aggregate_sum, linearised, linearised_variance
from sae_core.uncertainty.mspe import CIT, ILL, LEP
from sae_core.uncertainty.tallies import Replicate


class KnownTerms(NamedTuple):
    """Terms of an MSPE, in arrays of one shape."""

    within: Floats  # E[e0^2]
    design: Floats  # Var(N) DiffSq, or Term1 - Term2
    floor: Floats  # Var(N) E[pi0^2], or Term1


def share_covariance(outer: Floats, inner: Floats, t: Floats) -> Floats:
    """Of two nested Dirichlet shares with these means. Of one with itself, it is v = Var(pi)."""
    return inner * (1 - outer) / (t + 1)


def known_parameter_terms(v: Floats, t: Floats, n: Floats, N: Floats, N_variance: Floats) -> KnownTerms:
    """Within (23), and the parts of Var(N) DiffSq (26) and of its floor that come from v = Var(pi).

    The last two are complete once Var(N) p^2 is added. All are linear in `v`, so a covariance in its
    place gives their cross terms.
    """
    return KnownTerms(
        within=v * t * (t * (N - n) ** 2 + n * (N + t) ** 2) / (t + n) ** 2,
        design=N_variance * v * (n - t) / (t + n),
        floor=N_variance * v * n / (t + n),
    )


def _with_means(terms: KnownTerms, mean_squared: Floats) -> KnownTerms:
    return KnownTerms(terms.within, terms.design + mean_squared, terms.floor + mean_squared)


def summed_known_terms(
    model: DirichletModel, replicates: Sequence[Replicate], aggregation: csr_array, ill_rate: Floats
) -> KnownTerms:
    """Each [quantities, areas then aggregates], summed over `replicates`. Areas are in the model's order.

    The illiteracy rate's are those of the linearisation (35), so zero for an area.
    """
    n, N, N_error = (
        np.array([getattr(replicate, name)[: len(model.n)] for replicate in replicates])
        for name in ("n", "population", "population_error")
    )
    N_variance = replicates[0].population_sd[: len(model.n)] ** 2
    marginal, t = model.marginal(np.array([replicate.theta for replicate in replicates]))
    p = {share: marginal[..., share] for share in (CIT, LEP, ILL)}

    def of_areas(share: int) -> KnownTerms:
        terms = known_parameter_terms(share_covariance(p[share], p[share], t), t, n, N, N_variance)
        return KnownTerms(*(term.sum(axis=0) for term in _with_means(terms, N_variance * p[share] ** 2)))

    squared_factors = aggregation.power(2)

    def of_aggregates(outer: int, inner: int) -> KnownTerms:
        """Areas are independent given the parameters, so their terms add."""
        terms = known_parameter_terms(share_covariance(p[outer], p[inner], t), t, n, N, N_error**2)
        return KnownTerms(*(squared_factors @ term.sum(axis=0) for term in terms))

    totals = {share: of_aggregates(share, share) for share in p}
    rate_terms = zip(totals[ILL], of_aggregates(LEP, ILL), totals[LEP], strict=True)
    rate = KnownTerms(*(linearised_variance(*terms, ill_rate) for terms in rate_terms))
    means = {share: aggregate_sum(p[share] * N_error, aggregation) for share in p}
    rate_mean = linearised(means[ILL], means[LEP], ill_rate)

    areas = [of_areas(share) for share in p] + [KnownTerms(*np.zeros((3, n.shape[1])))]
    aggregates = [_with_means(totals[share], (means[share] ** 2).sum(axis=0)) for share in p]
    aggregates.append(_with_means(rate, (rate_mean**2).sum(axis=0)))
    return KnownTerms(*np.concatenate([np.stack(areas, axis=1), np.stack(aggregates, axis=1)], axis=-1))
