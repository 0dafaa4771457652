"""Kinds of area, and the states."""

import csv
from dataclasses import dataclass
from functools import cache

from sae_core.resources import DATA

JURISDICTIONS = ("county", "mcd")
TRIBAL = ("aia", "anrc")
NATION_ID = "US"
PUERTO_RICO = "72"

# A frame is a set of areas fitted together. Counties and MCDs share one, as in Slud et al. (2018).
FRAMES = {"puma": ("puma",), "jurisdiction": JURISDICTIONS, "aia": ("aia",), "anrc": ("anrc",)}

# Digits in an area_id: state + PUMA, state + county, state + MCD, AIANHH code, ANRC code.
ID_DIGITS = {"puma": 7, "county": 5, "mcd": 7, "aia": 4, "anrc": 5, "state": 2}


@dataclass(frozen=True)
class State:
    code: str
    abbreviation: str
    name: str
    region: str
    uses_mcds: bool


@cache
def states() -> dict[str, State]:
    """The 50 states and the District of Columbia, by two-digit FIPS code."""
    with (DATA / "states.csv").open(encoding="utf-8", newline="") as file:
        return {
            row["code"]: State(
                row["code"], row["abbreviation"], row["name"], row["region"], row["uses_mcds"] == "1"
            )
            for row in csv.DictReader(file)
        }
