"""Setting a run's flags beside another run's, or beside the Bureau's published file."""

import numpy as np
import pandas as pd

from sae_core.arrays import ratio
from sae_core.coverage.rules import KEYS, Thresholds, determine
from sae_core.reports.decisions import reasons
from sae_core.reports.results import Results
from sae_core.survey.geography import TRIBAL, states

Z90 = 1.645  # the Bureau's margins of error are 90%
_SIDE = ["covered", "flag_tribal_area", "lep", "lep_margin", "lep_share", "lep_share_margin"]
OUTCOMES = ("covered in both", "gain", "loss", "covered in neither")


def _official_covered(published: pd.DataFrame) -> pd.Series:
    """The Bureau leaves FLAG_COV blank for tribal areas themselves, and uses its tribal flag there."""
    return published.covered.where(~published.geography.isin(TRIBAL), published.flag_tribal_area)


def recomputed(published: pd.DataFrame, overlaps: pd.DataFrame, thresholds: Thresholds) -> pd.DataFrame:
    """Our rules on the Bureau's published figures, with an explanation wherever its flag differs."""
    # The published counts carry more digits than the 2021 percentages do.
    share = pd.Series(ratio(published.lep, published.citizens), published.index).fillna(published.lep_share)
    figures = published.assign(lep_share=share)
    flags = determine(figures, overlaps, thresholds)
    table = figures[
        [*KEYS[:2], "area_name", "state", "group", "lep", "lep_share", "ill_rate", "citizens"]
    ].join(flags)
    table = table.assign(
        reason=reasons(flags, figures.lep.notna(), thresholds).replace("no sample", "figures suppressed")
    )
    table["official_covered"] = _official_covered(published)

    linked = pd.MultiIndex.from_frame(table[KEYS[:2]]).isin(pd.MultiIndex.from_frame(overlaps[KEYS[:2]]))
    through_tribal = (
        (published.flag_tribal_area == 1) & ~published.geography.isin(TRIBAL) & (flags.flag_tribal_area == 0)
    )
    # Counts are rounded to the nearest 5, with 1 to 7 shown as 4; or in 2021 to four significant digits.
    slack = np.maximum(np.where(figures.lep == 4, 3.5, 2.5), 5e-4 * figures.lep)
    near_share = (
        figures.lep - thresholds.share * figures.citizens
    ).abs() <= slack + thresholds.share * np.maximum(2.5, 5e-4 * figures.citizens)
    near_rate = (figures.ill - (thresholds.illiteracy or 0.0) * figures.lep).abs() <= 3
    causes = {
        "": table.covered == table.official_covered,
        "the file does not say which jurisdiction the tribal area touches": through_tribal & ~linked,
        "the tribal area that covers it differs, by rounding or suppression": through_tribal,
        "suppression: the figures are withheld": figures.lep.isna() | figures.ill_rate.isna(),
        "rounding: the LEP share is within rounding of the threshold": near_share
        & (flags.flag_5_percent != published.flag_5_percent),
        "rounding: the LEP count is within rounding of the threshold": (
            (figures.lep - thresholds.count).abs() <= slack
        ),
        "rounding: the illiteracy rate is within rounding of the threshold": near_rate
        & (flags.flag_illiteracy != published.flag_illiteracy),
    }
    return table.assign(explanation=np.select(list(causes.values()), list(causes), "unexplained"))


def run_side(results: Results, thresholds: Thresholds | None = None) -> pd.DataFrame:
    decisions = results.decisions(thresholds)
    margins = {f"{name}_margin": Z90 * np.sqrt(decisions[f"{name}_mspe"]) for name in ("lep", "lep_share")}
    return decisions.assign(**margins)[[*KEYS, *_SIDE, "probability"]]


def _compare(
    results: Results, ours: pd.DataFrame, theirs: pd.DataFrame, places: pd.DataFrame
) -> pd.DataFrame:
    theirs = theirs[[*KEYS, *_SIDE]].rename(columns={name: f"other_{name}" for name in _SIDE})
    table = places[[*KEYS[:2], "area_name", "state", "allocated"]].merge(ours.merge(theirs, how="outer"))
    if results.record.settings.groups:
        table = table[table.group.isin(results.record.groups)]
    flags = ["covered", "other_covered", "flag_tribal_area", "other_flag_tribal_area"]
    table[flags] = table[flags].fillna(0).astype(np.int8)
    mine, other = table.covered == 1, table.other_covered == 1
    table = table.assign(
        outcome=np.select([mine & other, mine, other], OUTCOMES[:3], OUTCOMES[3]),
        lep_difference=table.lep - table.other_lep,
    )
    table["difference_in_margins"] = ratio(
        table.lep_difference, np.hypot(table.lep_margin, table.other_lep_margin)
    )
    return table.reset_index(drop=True)


def against_run(results: Results, other: Results, thresholds: Thresholds | None = None) -> pd.DataFrame:
    """Over the places and groups that both runs have. A gain is covered here and not there."""
    places = results.stored("places").merge(other.stored("places")[KEYS[:2]])
    table = _compare(results, run_side(results, thresholds), run_side(other, thresholds), places)
    return table[table.group.isin(set(results.record.groups) & set(other.record.groups))].reset_index(
        drop=True
    )


def against_official(
    results: Results, published: pd.DataFrame, thresholds: Thresholds | None = None
) -> pd.DataFrame:
    """Over the run's places that the Bureau decides on. What its file does not list, it did not cover."""
    places = results.stored("places")
    by_town = places.state.isin([code for code, state in states().items() if state.uses_mcds])
    places = places[~places.geography.isin(["puma", "nation"]) & ~((places.geography == "county") & by_town)]
    return _compare(
        results, run_side(results, thresholds), published.assign(covered=_official_covered(published)), places
    )


def summary(comparison: pd.DataFrame) -> pd.DataFrame:
    """Outcomes by geography, and how many LEP totals differ by no more than the two margins combined."""
    rows = []
    for geography, part in comparison.groupby("geography"):
        gaps, counts = part.difference_in_margins.dropna().abs(), part.outcome.value_counts()
        through_tribal = ((part.outcome == "loss") & (part.other_flag_tribal_area == 1)).sum()
        rows.append(
            [
                geography,
                *(counts.get(outcome, 0) for outcome in OUTCOMES[:3]),
                through_tribal,
                len(gaps),
                (gaps <= 1).sum(),
            ]
        )
    columns = [
        "geography",
        "covered_in_both",
        "gains",
        "losses",
        "losses_through_tribal_areas",
        "totals_compared",
        "within_margins",
    ]
    return pd.DataFrame(rows, columns=columns)
