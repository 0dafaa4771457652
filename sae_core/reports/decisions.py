"""Applying the rules to a run's figures, and saying in words why a place is or is not covered."""

import unicodedata

import numpy as np
import pandas as pd

from sae_core.coverage.rules import KEYS, LOCAL, Thresholds, determine
from sae_core.survey.geography import TRIBAL

FLAGS = [
    "flag_5_percent",
    "flag_10000",
    "flag_illiteracy",
    "covered",
    "flag_own",
    "flag_state",
    "flag_tribal_area",
    "state_covered",
]
CLOSE = (0.1, 0.9)  # probabilities of coverage that make a close call
FILTERS = {"all": "All rows", "covered": "Covered", "not": "Not covered", "close": "Close calls"}


def share_text(proportion: float) -> str:
    return f"{100 * proportion:.4g}%"


def reasons(flags: pd.DataFrame, sampled: pd.Series, thresholds: Thresholds) -> pd.Series:
    """The rule that covers each row, or the test that it fails."""
    share, count = f"over {share_text(thresholds.share)}", f"over {thresholds.count:,.0f}"
    own, by_share, by_count = (flags[name] == 1 for name in ("flag_own", "flag_5_percent", "flag_10000"))
    cases = {
        f"{share} and {count}": own & by_share & by_count,
        share: own & by_share,
        count: own,
        f"state covered, and {share}": flags.flag_state == 1,
        "through a tribal area": flags.flag_tribal_area == 1,
        "no sample": ~sampled,
        "illiteracy not above the threshold": by_share | by_count,
    }
    chosen = np.select(list(cases.values()), range(len(cases)), len(cases))
    return pd.Series([*cases, "under the thresholds"]).take(chosen).set_axis(flags.index)


def decide(
    figures: pd.DataFrame,
    places: pd.DataFrame,
    overlaps: pd.DataFrame,
    thresholds: Thresholds,
    probabilities: pd.DataFrame | None,
) -> pd.DataFrame:
    tribal = figures.loc[figures.geography.isin(TRIBAL), KEYS].set_axis(
        ["tribal_geography", "tribal_id", "group"], axis=1
    )
    reached = overlaps.merge(tribal)[KEYS].drop_duplicates().merge(places)
    unsampled = reached[reached.merge(figures[[*KEYS, "n"]], how="left").n.isna().to_numpy()]
    unsampled = unsampled.assign(n=0, n_cit=0, n_lep=0, n_ill=0, method="no sample", converged=True)
    rows = pd.concat(
        [figures[figures.geography != "nation"], *([unsampled] if len(unsampled) else [])], ignore_index=True
    )

    flags = determine(rows, overlaps, thresholds)
    direct = rows[[*KEYS, "state"]].assign(
        lep=rows.lep_direct, lep_share=rows.lep_share_direct, ill_rate=rows.ill_rate_direct
    )
    rows = rows.join(flags).assign(
        reason=reasons(flags, rows.n > 0, thresholds),
        covered_direct=determine(direct, overlaps, thresholds).covered,
    )
    if probabilities is None:
        return rows.assign(probability=np.nan)
    return rows.merge(probabilities, how="left", on=KEYS).fillna({"probability": 0.0})


def close_calls(decisions: pd.DataFrame) -> pd.DataFrame:
    """Rows in real doubt, or where direct and model estimates disagree, the most doubtful first."""
    doubtful, disagree = decisions.probability.between(*CLOSE), decisions.covered != decisions.covered_direct
    calls = decisions[doubtful | disagree].assign(disagree=disagree.astype(np.int8))
    order = calls.assign(doubt=(calls.probability - 0.5).abs()).sort_values(["doubt", *KEYS]).index
    return calls.loc[order]


def changed_flags(before: pd.DataFrame, after: pd.DataFrame) -> pd.DataFrame:
    """The rows of `after` whose flag differs. Both are the same run's, under different thresholds."""
    return after[after.covered != before.covered].sort_values(["covered", "lep_share"], ascending=False)


def filtered(decisions: pd.DataFrame, show: str, search: str = "", state: str = "") -> pd.DataFrame:
    """One of FILTERS, narrowed by name or code and by state. Covered rows come first, by LEP share."""
    rows = decisions[decisions.state == state] if state else decisions
    if wanted := _folded(search.strip()):
        places = rows.drop_duplicates(["geography", "area_id"])
        found = [wanted in _folded(text) for text in (places.area_name + " " + places.area_id).tolist()]
        rows = rows[rows.area_id.isin(places.area_id[found]) & rows.area_name.isin(places.area_name[found])]
    if show == "close":
        return close_calls(rows)
    rows = rows if show == "all" else rows[rows.covered == (show == "covered")]
    return rows.sort_values(["covered", "lep_share"], ascending=False)


def _folded(text: str) -> str:
    """Without case or accents, so that "dona ana" finds Doña Ana."""
    return "".join(c for c in unicodedata.normalize("NFKD", text.casefold()) if not unicodedata.combining(c))


def sentence(row: pd.Series, thresholds: Thresholds) -> str:
    """One row of `decide` in plain words."""
    verdict = f"{'Covered' if row.covered else 'Not covered'} for {row.group}"
    through = "it contains part of a tribal area that is covered"
    if not row.n:
        return f"{verdict}: nobody of the group was sampled here" + (
            f", but {through}." if row.covered else ", so there is no estimate."
        )
    base = (
        "American Indian and Alaska Native voting-age citizens"
        if row.geography in TRIBAL
        else "all voting-age citizens"
    )
    size = (
        f"an estimated {row.lep:,.0f} of its citizens are limited-English, {row.lep_share:.2%} of {base}, "
        "which is "
        f"{'above' if row.flag_5_percent else 'not above'} {share_text(thresholds.share)}"
    )
    if row.geography in LOCAL:
        joint = "and" if row.flag_10000 == row.flag_5_percent else "but"
        size += f" {joint} {'more' if row.flag_10000 else 'not more'} than {thresholds.count:,.0f} people"
    parts = [f"{verdict}: {size}."]
    if row.flag_5_percent or row.flag_10000:
        parts.append(
            f"Their illiteracy rate, {row.ill_rate:.2%}, is "
            f"{'above' if row.flag_illiteracy else 'not above'} "
            f"{share_text(thresholds.illiteracy or 0.0)}."
        )
    if row.covered and not row.flag_own:
        parts.append(f"It is covered because {'its state is' if row.flag_state else through}.")
    elif row.state_covered and not row.covered:
        parts.append(
            "Its state is covered, but the statute excepts jurisdictions that are not above the share."
        )
    return " ".join(parts)
