"""Benchmarking: moving areas' totals to add up to their state's direct total, where that is reliable."""

import numpy as np
import scipy

from sae_core.arrays import Bools, Floats, Ints
from sae_core.survey.domains import Domains
from sae_core.survey.replicates import replicate_variance

FEWEST_PERSONS, LARGEST_CV = 50, 0.15  # sampled in the state's category; and of its direct total


def reliable_totals(domains: Domains) -> tuple[Ints, Floats, Bools]:
    """The states' rows among the aggregates, their direct CIT, LEP and ILL totals, and which are reliable."""
    states = np.flatnonzero(domains.places.geography[len(domains.counts) :] == "state")
    rows = len(domains.counts) + states
    totals, counts = (
        domains.with_aggregates(part[:, 1:])[rows] for part in (domains.survey.totals, domains.counts)
    )
    imprecise = replicate_variance(totals, domains.survey.scale) > (LARGEST_CV * totals[:, :, 0]) ** 2
    return states, totals[:, :, 0], (counts >= FEWEST_PERSONS) & ~imprecise


def _summing_to(totals: Floats, mspe: Floats, ceiling: Floats, target: float) -> Floats:
    """Each moves in proportion to its MSPE, as far as staying between zero and its `ceiling` allows."""
    looseness = mspe / totals
    looseness = np.clip(looseness / np.average(looseness, weights=totals), 1e-3, 10.0)

    def tilted(tilt: float) -> Floats:
        return np.minimum(totals * np.exp(np.clip(tilt * looseness, -30.0, 30.0)), ceiling)

    if tilted(1e4).sum() <= target:
        return tilted(1e4)
    return tilted(scipy.optimize.brentq(lambda tilt: tilted(tilt).sum() - target, -1e4, 1e4, xtol=1e-13))


def benchmark_factors(domains: Domains, totals: Floats, mspe: Floats) -> Floats:
    """What multiplies the areas' CIT, LEP and ILL totals [areas, 3]. They stay nested."""
    adjusted = totals.copy()
    for state, targets, reliable in zip(*reliable_totals(domains), strict=True):
        areas = domains.aggregation[[state]].indices
        for k in np.flatnonzero(reliable):
            ceiling = adjusted[areas, k - 1] if k else np.full(len(areas), np.inf)
            factor = _summing_to(adjusted[areas, k], mspe[areas, k], ceiling, targets[k]) / adjusted[areas, k]
            adjusted[areas, k:] *= factor[:, None]
    return adjusted / totals
