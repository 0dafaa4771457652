"""A dataset: a survey tabulated by area and group. Every reader and the simulation produce one."""

from dataclasses import dataclass, field

import pandas as pd

from sae_core.arrays import Floats

COUNT_COLUMNS = ["n", "n_cit", "n_lep", "n_ill"]
OVERLAP_COLUMNS = ["geography", "area_id", "tribal_geography", "tribal_id"]
CROSSWALK_COLUMNS = ["puma_id", "county_id", "county_name", "factor", "allocated"]
TRUTH_COLUMNS = ["geography", "area_id", "group", "vot", "cit", "lep", "ill", "citizens"]


@dataclass(frozen=True)
class Source:
    """An input file, by name and content hash."""

    name: str
    sha256: str
    size: int


@dataclass(frozen=True)
class DatasetInfo:
    """Where a dataset came from, and what was left out or assumed in making it."""

    kind: str  # pums, persons, domains, synthetic or official
    cycle: int
    year: int | None = None
    replicates: int = 0
    variance_scale: float = 0.0  # multiplies the sum of squared replicate deviations: 4/80 in the ACS
    national_illiteracy_rate: float | None = None  # only when the data cover the nation
    sources: tuple[Source, ...] = ()
    counts: dict[str, float] = field(default_factory=dict)  # what was read and left out, by plain label
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class Dataset:
    """Tabulations only, never person records. The last axis of an array is the full sample, then replicates.

    areas      geography, area_id, area_name, state: every puma, county, mcd, aia and anrc, sampled or not.
               `state` is a FIPS code, or "" for a tribal area in no one state.
    citizens   [areas, 1 + R]: all voting-age citizens, the denominator of the LEP share. For tribal
               areas, the American Indian and Alaska Native ones.
    domains    geography, area_id, group and COUNT_COLUMNS (unweighted, nested), where n > 0.
    totals     [domains, 4, 1 + R]: weighted VOT, CIT, LEP and ILL, nested.
    covariates one row a domain: C3 to C15 as far as the input gives them, and the user's own. NaN is
               undefined. Covariates made from `totals` (C1, C2, rest of state) are added when fitting.
    overlaps   which jurisdictions contain part of which tribal areas.
    crosswalk  the share of each PUMA that lies in each county; `allocated` unless the county is whole PUMAs.
    truth      synthetic data only: population values for every domain with anyone in it, sampled or not.
    published  the Bureau's own files only: their rows. The other tables are then empty.
    """

    info: DatasetInfo
    areas: pd.DataFrame
    citizens: Floats
    domains: pd.DataFrame
    totals: Floats
    covariates: pd.DataFrame
    overlaps: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=OVERLAP_COLUMNS))
    crosswalk: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=CROSSWALK_COLUMNS))
    truth: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=TRUTH_COLUMNS))
    published: pd.DataFrame = field(default_factory=pd.DataFrame)
