"""A rate as a function of the published tables, learnt from PUMAs.

A table is by county or town, so the PUMAs inside a large one are merged into one unit. Every other PUMA is
a unit of its own.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sae_core.arrays import Floats, Ints
from sae_core.models.adjusted import covariates
from sae_core.models.adjusted.regression import Observed, Prior, Regression, area_effects, fit_regression
from sae_core.survey.pieces import Pieces

_INSIDE = 0.9  # of a PUMA's citizens in one place make it part of that place's unit
_STATE_UNITS = 2.0  # the other units of a state are drawn toward no effect, with the weight of this many
_STATE_SLOPE = (0.8, 0.2)


@dataclass(frozen=True)
class Units:
    of_puma: Ints
    cases: Floats
    trials: Floats
    persons: Floats  # in the rate's base
    state: Ints
    covariates: pd.DataFrame  # centred


def _unit_of_each_puma(pieces: Pieces, pumas: int) -> Ints:
    """Towns come before counties where a state has both."""
    kinds = pieces.places.geography.to_numpy()[pieces.place]
    has_towns = np.isin(pieces.puma, pieces.puma[kinds == "mcd"])
    inside = (pieces.factor >= _INSIDE) & np.where(has_towns, kinds == "mcd", kinds == "county")
    unit = np.arange(pumas)
    unit[pieces.puma[inside]] = pumas + pieces.place[inside]
    return np.unique(unit, return_inverse=True)[1]


def merged_units(
    pieces: Pieces, rate: Floats, trials: Floats, persons: Floats, state: Ints, by_puma: dict[str, Floats]
) -> Units:
    """Rates and the covariates `by_puma` are averaged over a unit's PUMAs, by their `persons`."""
    unit = _unit_of_each_puma(pieces, len(rate))

    def summed(values: Floats) -> Floats:
        return np.asarray(np.bincount(unit, values), float)

    weight = persons * (trials > 0)
    weight = weight / np.maximum(summed(weight), 1e-300)[unit]
    variance = summed(weight**2 / np.maximum(trials, 1e-12))
    merged_trials = np.where(variance > 0, 1 / np.maximum(variance, 1e-300), 0.0)
    means = {name: summed(persons * values) / summed(persons) for name, values in by_puma.items()}
    centred = {name: np.nan_to_num(v - np.nanmean(v)) for name, v in means.items() if np.isfinite(v).any()}
    first_puma = np.unique(unit, return_index=True)[1]
    table = pd.DataFrame(centred, range(len(first_puma)))
    return Units(
        unit, merged_trials * summed(weight * rate), merged_trials, summed(persons), state[first_puma], table
    )


@dataclass(frozen=True)
class TableFit:
    terms: tuple[str, ...]
    observed: Observed  # by unit
    regression: Regression

    def slope(self, term: str) -> tuple[float, float]:
        """With its standard error; zeros for a term that is absent."""
        if term not in self.terms:
            return 0.0, 0.0
        position = 1 + self.terms.index(term)
        return self.regression.theta[position], self.regression.se[position]


def fit_to_tables(units: Units, priors: dict[str, tuple[float, float]]) -> TableFit:
    """On the covariates in `priors`, then again with STATE: the effects of the state's other units."""
    terms = tuple(name for name in units.covariates if name in priors)

    def fitted(names: tuple[str, ...], table: pd.DataFrame) -> TableFit:
        pairs = [
            (priors | {"STATE": _STATE_SLOPE})[name]
            for name in ("intercept", *names, "log sd", "log sd by size")
        ]
        x = np.column_stack([np.ones(len(table)), table[list(names)]])
        observed = Observed(units.cases, units.trials, x, covariates.log_size(units.persons))
        return TableFit(names, observed, fit_regression(observed, Prior.of(pairs)))

    first = fitted(terms, units.covariates)
    effects = area_effects(first.observed, first.regression.theta)
    effect, weight = effects.z * first.observed.sd(first.regression.theta), effects.weight_on_direct
    others_effect, others_weight = (
        np.bincount(units.state, part)[units.state] - part for part in (effect, weight)
    )
    return fitted(
        (*terms, "STATE"), units.covariates.assign(STATE=others_effect / (others_weight + _STATE_UNITS))
    )
