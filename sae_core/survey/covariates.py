"""Covariates: their meanings, and those that are made from a group's own totals."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import logit

from sae_core.arrays import Floats, ratio

# C1 to C15 are those of Slud et al. (2018), section 3.1. "Adults" are voting-age persons.
MEANINGS = {
    "C1": "Logit of the group's citizenship rate in the state",
    "C2": "Logit of the group's LEP rate among citizens in the state",
    "C3": "Share of the area's adults who are non-Hispanic White or Black",
    "C4": "Share of the area's adults with no college",
    "C5": "Mean household size of the area's adults",
    "C6": "Mean age of the area's American Indian and Alaska Native adults",
    "C7": "Logit of the share of the area's adults with no college",
    "C8": "Share of the area's adults who speak another language at home",
    "C9": "Mean age of the area's adults",
    "C10": "Share of the area's adults born abroad",
    "C11": "Mean years in the US of the area's foreign-born adults",
    "C12": "Logit of the share of the area's adults born abroad",
    "C13": "Logit of the share of the group's adults in the area born abroad",
    "C14": "Mean years in the US of the group's foreign-born adults in the area",
    "C15": "Logit of the share of the group's adults in the area with no college",
    "NONCIT_LEP": "Share of the group's non-citizen adults in the area who are limited-English",
    "REST_CIT": "Logit of the group's citizenship rate in the rest of the state",
    "REST_LEP": "Logit of the group's LEP rate among citizens in the rest of the state",
    "REST_ILL": "Logit of the group's illiteracy rate among LEP citizens in the rest of the state",
}
RATE_COVARIATES = ("C1", "C2", "REST_CIT", "REST_LEP", "REST_ILL")  # every dataset gives these


def clamped_logit(count: ArrayLike, base: ArrayLike) -> Floats:
    """Logit of count / base kept within [1/(2M), 1 - 1/(2M)], M the weighted base. NaN with no base."""
    edge = 0.5 / np.maximum(base, 1.0)
    return logit(np.clip(ratio(count, base), edge, 1.0 - edge))


def rate_covariates(totals: Floats, pool: np.ndarray | pd.Series) -> dict[str, Floats]:
    """RATE_COVARIATES, from full-sample totals [areas, 4] and each area's pool (state)."""
    number = pd.factorize(pool)[0]
    pooled = np.array([np.bincount(number, column) for column in totals.T])
    of_pool, own = clamped_logit(pooled[1:3], pooled[:2])[:, number], pooled[:, number]
    # Subtraction can leave rounding dust where the area holds the whole pool.
    rest = np.where(own - totals.T > 1e-9 * own, own - totals.T, 0.0)
    return dict(zip(RATE_COVARIATES, [*of_pool, *clamped_logit(rest[1:], rest[:-1])], strict=True))
