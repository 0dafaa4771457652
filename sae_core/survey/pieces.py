"""Pieces: the parts of counties, towns and tribal areas that lie in one PUMA, with published figures."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sae_core.arrays import Bools, Floats, Ints, ratio
from sae_core.survey.dataset import Dataset
from sae_core.survey.geography import TRIBAL
from sae_core.survey.margins import Z90

KEYS = ["geography", "area_id"]
# For each family of groups: its citizens, and the counts that tell of their English, the best first.
MEASURES = {
    "hispanic": ("citizens_hispanic", ("lep_citizens_spanish", "lep_adults_spanish")),
    "asian": ("citizens_asian", ("lep_adults_asian",)),
    "aian": ("citizens_aian", ("lep_adults_other",)),
}
# Added to the limited-English count and to the citizens, so that a published zero has a logarithm.
LEP_OFFSET, CITIZENS_OFFSET = 8.0, 20.0
_USUAL_WEIGHT = 20.0  # a five-year count's variance over the count, where a table has no margins
_USUAL_TRIBAL_SHARE = 0.5  # of AIAN among the citizens of a tribal area whose table gives only theirs
_FEWEST_COVERED = 0.5  # of a PUMA's people must lie in places with a figure, for the PUMA to have one


@dataclass(frozen=True)
class Published:
    """One measure by place. NaN where the tables do not give it."""

    measure: str
    estimate: Floats
    variance: Floats


@dataclass(frozen=True)
class Race:
    """What the tables say of one family of groups."""

    citizens: Published
    lep: Published
    share: Floats  # [places]: its citizens over all citizens
    factor: Floats  # [pieces]: each one's share of the race's citizens in its PUMA
    puma_share: Floats  # [PUMAs]: the race's share of all citizens
    puma_lep_ratio: Floats  # [PUMAs]: `lep_ratio` of the tables' sums


@dataclass(frozen=True)
class Pieces:
    """`places` has KEYS, area_name, state and allocated. The arrays have an entry for each piece."""

    places: pd.DataFrame
    place: Ints  # its row of `places`
    puma: Ints  # its row of the frame's PUMAs
    reverse_factor: Floats  # its share of its place's people
    factor: Floats  # its share of its PUMA's citizens
    citizens: Published  # the denominators of the LEP share
    races: dict[str, Race]  # by family, where the tables give its citizens

    @property
    def tribal(self) -> Bools:
        return self.places.geography.isin(TRIBAL).to_numpy()[self.place]

    @property
    def has_tables(self) -> Bools:
        """The places whose citizens are published."""
        return self.citizens.estimate > 0

    def factor_for(self, family: str) -> Floats:
        """Each piece's share of a group of this family in its PUMA. Tribal areas hold only AIAN groups."""
        factor = self.races[family].factor if family in self.races else self.factor
        return factor if family == "aian" else factor * ~self.tribal


def lep_ratio(lep: Floats, citizens: Floats) -> Floats:
    return np.log((lep + LEP_OFFSET) / (citizens + CITIZENS_OFFSET))


def _published(dataset: Dataset, places: pd.DataFrame, *measures: str) -> Published:
    """The first of `measures` that the tables give for most of the places that have any."""
    tables = dataset.area_tables
    if not tables.measure.isin(measures).any():
        return Published(measures[0], *np.full((2, len(places)), np.nan))
    found = [
        places[KEYS].merge(tables[tables.measure == measure].drop_duplicates(KEYS), how="left")
        for measure in measures
    ]
    counts = [table.estimate.notna().sum() for table in found]
    chosen = next(k for k, count in enumerate(counts) if count >= max(counts) / 2)
    estimate, margin = (found[chosen][name].to_numpy(float) for name in ("estimate", "margin"))
    variance = np.where(np.isnan(margin), _USUAL_WEIGHT * (estimate + _USUAL_WEIGHT / 2), (margin / Z90) ** 2)
    return Published(measures[chosen], estimate, variance)


def _jurisdiction_links(crosswalk: pd.DataFrame, pumas: pd.DataFrame, citizens: Floats) -> pd.DataFrame:
    """The crosswalk with `puma`, and with reverse factors that add up to 1 over the PUMAs of all vintages."""
    links = crosswalk.assign(puma=pd.Index(pumas.area_id).get_indexer(crosswalk.puma_id))
    links = links[links.puma >= 0].sort_values(KEYS, kind="stable", ignore_index=True)
    people, place = links.factor * citizens[links.puma] + 1e-9, links.geography + links.area_id
    in_vintage = people.groupby([place, links.puma_id.str[7:]]).transform("sum")
    given = links.reverse_factor.astype(float)
    share = (given * in_vintage + 1e-9).where(given.groupby(place).transform("sum", skipna=False) > 0, people)
    return links.assign(
        reverse_factor=share / share.groupby(place).transform("sum"), state=links.area_id.str[:2]
    )


def _tribal_links(dataset: Dataset, links: pd.DataFrame, citizens: Floats) -> pd.DataFrame:
    """A tribal area lies in the PUMAs of its jurisdictions, in proportion to their AIAN citizens."""
    tables = dataset.area_tables
    aian = tables[tables.measure == "citizens_aian"].drop_duplicates(KEYS)
    areas = aian.loc[aian.geography.isin(TRIBAL) & aian.estimate.notna(), [*KEYS, "area_name", "estimate"]]
    areas = areas.set_axis(["tribal_geography", "tribal_id", "tribal_name", "tribal_citizens"], axis=1)
    parts = links.merge(dataset.overlaps).merge(areas).merge(aian[[*KEYS, "estimate"]], how="left")
    parts["people"] = parts.reverse_factor * (parts.estimate.astype(float).fillna(0.0) + 1)
    parts = parts.assign(
        geography=parts.tribal_geography, area_id=parts.tribal_id, area_name=parts.tribal_name
    )
    summed = parts.groupby([*KEYS, "puma"], as_index=False).agg(
        area_name=("area_name", "first"),
        state=("state", "first"),
        people=("people", "sum"),
        citizens=("tribal_citizens", "first"),
    )
    by_area = summed.groupby(KEYS)
    reverse_factor = summed.people / by_area.people.transform("sum")
    return summed.assign(
        reverse_factor=reverse_factor,
        factor=reverse_factor * np.maximum(summed.citizens.astype(float), 1.0) / citizens[summed.puma],
        state=summed.state.where(by_area.state.transform("nunique") == 1, ""),
        allocated=True,
    )


def _puma_sums(links: pd.DataFrame, values: Floats, pumas: int) -> Floats:
    """A measure summed to PUMAs over their towns, or else their counties. Gaps are filled pro rata."""
    sums = np.full(pumas, np.nan)
    for geography in ("county", "mcd"):
        known = (links.geography == geography).to_numpy() & np.isfinite(values)
        total, covered = (
            np.bincount(links.puma[known], part[known], pumas)
            for part in (values * links.reverse_factor.to_numpy(), links.factor.to_numpy())
        )
        sums = np.where(covered >= _FEWEST_COVERED, ratio(total, np.minimum(covered, 1.0)), sums)
    return sums


def _shares_of_puma(links: pd.DataFrame, values: Floats, pumas: int) -> Floats:
    """Each piece's share of a measure in its PUMA. One with no figure keeps its share of the people."""
    amount, factor = pd.Series(values * links.reverse_factor.to_numpy()), links.factor
    by_puma = [links.geography, links.puma]
    covered = factor.where(amount.notna()).groupby(by_puma).transform("sum")
    share = covered * amount / amount.groupby(by_puma).transform("sum")
    # Tribal areas do not fill their PUMAs, so they are set against the jurisdictions' sum.
    of_jurisdictions = np.minimum(amount / _puma_sums(links, values, pumas)[links.puma], 1.0)
    share = share.mask(links.geography.isin(TRIBAL), of_jurisdictions)
    return share.where(links.allocated).fillna(factor).to_numpy()


def pieces_of(dataset: Dataset, pumas: pd.DataFrame, citizens: Floats) -> Pieces | None:
    """`citizens` are the survey's in each of the `pumas`. None without a crosswalk."""
    if dataset.crosswalk.empty:
        return None
    links = _jurisdiction_links(dataset.crosswalk, pumas, citizens)
    if len(dataset.overlaps) and dataset.area_tables.geography.isin(TRIBAL).any():
        links = pd.concat([links, _tribal_links(dataset, links, citizens)], ignore_index=True)
    links = links.astype({"factor": float, "reverse_factor": float, "allocated": bool, "puma": int})
    place = links.groupby(KEYS, sort=False).ngroup().to_numpy()
    places = links.drop_duplicates(KEYS)[[*KEYS, "area_name", "state", "allocated"]].reset_index(drop=True)
    tribal, size = places.geography.isin(TRIBAL).to_numpy(), len(pumas)

    everyone, aian = (_published(dataset, places, name) for name in ("citizens", "citizens_aian"))
    races = {}
    for family, (citizens_measure, lep_measures) in MEASURES.items():
        race, lep = _published(dataset, places, citizens_measure), _published(dataset, places, *lep_measures)
        if np.isfinite(race.estimate).any():
            # A published zero is a sampled one: a few such citizens may well live there.
            race = Published(
                race.measure, np.maximum(race.estimate, np.sqrt(race.variance) / 2 + 0.1), race.variance
            )
            share = np.minimum(ratio(race.estimate, everyone.estimate), 1.0)
            in_pumas = _puma_sums(links, race.estimate[place], size)
            races[family] = Race(
                race,
                lep,
                np.where(tribal & np.isnan(share), _USUAL_TRIBAL_SHARE, share),
                _shares_of_puma(links, race.estimate[place], size),
                np.clip(ratio(in_pumas, _puma_sums(links, everyone.estimate[place], size)), 1e-6, 0.999),
                lep_ratio(_puma_sums(links, lep.estimate[place], size), in_pumas),
            )
    denominators = Published(
        "citizens",
        np.where(tribal, aian.estimate, everyone.estimate),
        np.where(tribal, aian.variance, everyone.variance),
    )
    factor = _shares_of_puma(links, np.where(tribal, np.nan, everyone.estimate + 0.1)[place], size)
    return Pieces(
        places, place, links.puma.to_numpy(), links.reverse_factor.to_numpy(), factor, denominators, races
    )
