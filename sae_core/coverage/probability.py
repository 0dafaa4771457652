"""Probability of coverage: the share of joint draws in which the rules cover a place.

Proportions come from the model's posterior, parameter uncertainty included. Design totals are
full + sqrt(scale) * sum_r z_r (replicate_r - full), with one z for numerators and denominators alike.
It informs; the flag stays the legal rule on the point estimate.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sae_core.arrays import Bools, Floats, ratio
from sae_core.coverage.rules import LOCAL, Thresholds, tests
from sae_core.models.fit import Fit
from sae_core.survey.domains import Domains
from sae_core.survey.geography import TRIBAL
from sae_core.survey.replicates import replicate_variance

DRAWS = 2000
_BATCH = 250


def _within_reach(domains: Domains, thresholds: Thresholds) -> Bools:
    """The places that could pass if every adult of the group were LEP and the totals erred by six SEs."""
    scale, adults = domains.survey.scale, domains.with_aggregates(domains.survey.totals[:, 0])
    most = adults[:, 0] + 6 * np.sqrt(replicate_variance(adults, scale))
    fewest = domains.citizens[:, 0] - 6 * np.sqrt(replicate_variance(domains.citizens, scale))
    geography = domains.places.geography
    by_count = geography.isin(LOCAL).to_numpy() & (most > thresholds.count)
    return (by_count | (most > thresholds.share * fewest)) & (geography != "nation").to_numpy()


def _perturbed(values: Floats, z: Floats) -> Floats:
    """[..., draws] from [..., 1 + R]."""
    return values[..., :1] + (values[..., 1:] - values[..., :1]) @ z


def _covered_in_draws(
    domains: Domains, fit: Fit, thresholds: Thresholds, z: Floats, rng: np.random.Generator
) -> tuple[pd.DataFrame, Bools]:
    """The places within reach, and [places, draws] coverage in their own right or through their state."""
    size, reach = len(domains.counts), _within_reach(domains, thresholds)
    places, aggregation = domains.places[reach], domains.aggregation[np.flatnonzero(reach[size:])]
    areas = np.flatnonzero(reach[:size] | (aggregation.sum(axis=0) > 0))
    aggregation, totals, citizens = (
        aggregation[:, areas],
        domains.survey.totals[areas],
        domains.citizens[reach],
    )
    local = places.geography.isin(LOCAL).to_numpy()[:, None]
    state_rows = np.flatnonzero(places.geography == "state")
    own_state = pd.Index(places.area_id.iloc[state_rows]).get_indexer(places.state)
    in_state = np.flatnonzero(local[:, 0] & (own_state >= 0))

    covered = np.zeros((len(places), z.shape[1]), bool)
    for start in range(0, z.shape[1] if len(places) else 0, _BATCH):
        batch = z[:, start : start + _BATCH]
        if fit.model is None:
            lep, ill = (np.maximum(_perturbed(totals[:, k], batch), 0.0) for k in (2, 3))
        else:
            adults = np.maximum(_perturbed(totals[:, 0], batch), domains.counts[areas, :1])
            shares = fit.model.draw(rng, batch.shape[1], areas)
            lep, ill = adults * shares[:, :, 1].T, adults * shares[:, :, 2].T
        lep, ill = (np.concatenate([values[reach[areas]], aggregation @ values]) for values in (lep, ill))
        share = lep / np.maximum(_perturbed(citizens, batch), 1.0)
        by_share, _, _, own = tests(local, lep, share, ratio(ill, lep), thresholds)
        own[in_state] |= by_share[in_state] & own[state_rows[own_state[in_state]]]
        covered[:, start : start + _BATCH] = own
    return places, covered


def coverage_probability(
    fitted: Sequence[tuple[Domains, Fit]],
    overlaps: pd.DataFrame,
    thresholds: Thresholds,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """geography, area_id and probability for one group, over all its frames. A place left out has 0."""
    survey = fitted[0][0].survey
    z = np.sqrt(survey.scale) * rng.standard_normal((survey.replicates, DRAWS))
    covered: dict[tuple[str, str], Bools] = {}
    for domains, fit in fitted:
        places, draws = _covered_in_draws(domains, fit, thresholds, z, rng)
        keys = zip(places.geography, places.area_id, strict=True)
        covered.update((key, row) for key, row in zip(keys, draws, strict=True) if row.any())
    reaching = overlaps[overlaps.tribal_id.isin([area for geography, area in covered if geography in TRIBAL])]
    for geography, area, tribal_geography, tribal_area in reaching.itertuples(index=False):
        if (tribal := covered.get((tribal_geography, tribal_area))) is not None:
            covered[geography, area] = tribal | covered.get((geography, area), False)
    rows = [(*key, row.mean()) for key, row in covered.items()]
    return pd.DataFrame(rows, columns=["geography", "area_id", "probability"])
