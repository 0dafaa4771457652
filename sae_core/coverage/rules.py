"""The Section 203 coverage rules, on unrounded values with strict inequalities."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sae_core.arrays import Bools, Floats
from sae_core.errors import SettingsError
from sae_core.survey.geography import TRIBAL

# Illiterate voting-age citizens over all voting-age citizens, as the Bureau used it in each cycle.
NATIONAL_ILLITERACY = {2016: 0.0131, 2021: 0.0132}
LOCAL = ("puma", "county", "mcd")  # the geographies that the 10,000 rule and the state's coverage reach
KEYS = ["geography", "area_id", "group"]


@dataclass(frozen=True)
class Thresholds:
    """Proportions, not percentages. `illiteracy=None` stands for the national rate."""

    share: float = 0.05
    count: float = 10_000
    illiteracy: float | None = None

    def __post_init__(self) -> None:
        for name, value in (("share", self.share), ("illiteracy", self.illiteracy or 0.0)):
            if not 0 <= value < 1:
                raise SettingsError(
                    f"The {name} threshold is {value:g}. Give a proportion below 1: 0.05 for 5%."
                )
        if not self.count >= 0:
            raise SettingsError(f"The count threshold is {self.count:g}. It cannot be negative.")

    def resolved(self, national_rate: float) -> "Thresholds":
        return self if self.illiteracy is not None else Thresholds(self.share, self.count, national_rate)


def tests(
    local: Bools, lep: Floats, share: Floats, ill_rate: Floats, thresholds: Thresholds
) -> tuple[Bools, ...]:
    """The share, count and illiteracy tests, and whether they cover a place in its own right."""
    assert thresholds.illiteracy is not None, "resolve the national rate first"
    by_share, by_count = share > thresholds.share, local & (lep > thresholds.count)
    illiterate = ill_rate > thresholds.illiteracy
    return by_share, by_count, illiterate, illiterate & (by_share | by_count)


def determine(figures: pd.DataFrame, overlaps: pd.DataFrame, thresholds: Thresholds) -> pd.DataFrame:
    """Flag each row of `figures` (geography, area_id, state, group, lep, lep_share, ill_rate).

    A missing figure passes no test. The flags come back on the same index.
    """
    local = figures.geography.isin(LOCAL).to_numpy()
    lep, share, rate = (figures[name].to_numpy(float) for name in ("lep", "lep_share", "ill_rate"))
    by_share, by_count, illiterate, own = tests(local, lep, share, rate, thresholds)

    states = figures[own & (figures.geography == "state")]
    state_covered = _among(figures[["state", "group"]], states[["area_id", "group"]])
    # The statute's exception (B): a covered state does not reach a jurisdiction at or under the share.
    through_state = local & state_covered & by_share

    tribal = figures.loc[own & figures.geography.isin(TRIBAL), KEYS]
    tribal.columns = pd.Index(["tribal_geography", "tribal_id", "group"])
    through_tribal = _among(figures[KEYS], overlaps.astype(str).merge(tribal.astype(str))[KEYS])

    flags = {
        "flag_5_percent": by_share,
        "flag_10000": by_count,
        "flag_illiteracy": illiterate,
        "flag_own": own,
        "flag_state": through_state,
        "flag_tribal_area": through_tribal,
        "state_covered": state_covered & ~figures.geography.isin(TRIBAL).to_numpy(),
        "covered": own | through_state | through_tribal,
    }
    return pd.DataFrame(flags, index=figures.index).astype(np.int8)


def _among(rows: pd.DataFrame, wanted: pd.DataFrame) -> Bools:
    found = np.zeros(len(rows), bool)
    # Few rows can match, and a test on one column finds them far faster than one on all.
    likely = (
        rows.iloc[:, -1].isin(wanted.iloc[:, -1]) & rows.iloc[:, -2].isin(wanted.iloc[:, -2])
    ).to_numpy()
    if likely.any():
        found[likely] = pd.MultiIndex.from_frame(rows[likely]).isin(pd.MultiIndex.from_frame(wanted))
    return found
