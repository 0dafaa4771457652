"""The columns and codes of an ACS PUMS person file, 2008 and later, as SQL."""

import re

from sae_core.errors import InputError
from sae_core.inputs.people import People, numbered_columns, refuse_gaps, state_check
from sae_core.inputs.table import MISSING, Check, Table

REPLICATES = 80
PUMA_COLUMNS = {"puma00": 2000, "puma10": 2010, "puma20": 2020, "puma": 0}  # to the vintage; 0: by the year
RACE_COLUMNS = {
    "rac2p05": "2005",
    "rac2p12": "2012",
    "rac2p19": "2012",
    "rac2p23": "2023-multiyear",
    "rac2p24": "2024",
    "rac2p": "",
}
_REQUIRED = {
    "ST (or STATE)": ("st", "state"),
    "PUMA": tuple(PUMA_COLUMNS),
    **{name.upper(): (name,) for name in ("pwgtp", "agep", "cit", "eng", "schl", "hisp")},
}
SIGNATURE = {"pwgtp", "agep", "eng", "schl", "hisp", "serialno", "sporder", "wgtp", "rac1p", *RACE_COLUMNS}
# The Census API and tidycensus write "not applicable" as b's, or as a number below the valid range.
_NOT_APPLICABLE = (*MISSING, "n", *("b" * width for width in range(1, 6)))


def _code(table: Table, name: str) -> str:
    """NULL where not applicable, and infinity where unreadable."""
    return f"nullif(greatest({table.number(name, _NOT_APPLICABLE, whole=True)}, 0), 0)"


def _between(value: str, low: int, high: int) -> str:
    return f"({value} BETWEEN {low} AND {high} AND {value} = floor({value}))"


def _first_given(table: Table, names: list[str], labels: dict[str, object]) -> str:
    """For a split column: the label of whichever part applies to the record."""
    cases = " ".join(f"WHEN {_code(table, name)} IS NOT NULL THEN {labels[name]!r}" for name in names)
    return repr(labels[names[0]]) if len(names) == 1 else f"CASE {cases} END"


def _replicates(table: Table) -> list[str]:
    names = numbered_columns(table, "pwgtp")
    refuse_gaps(table, "pwgtp", range(len(names) + 1, REPLICATES + 1) if names else ())
    return names


def describe_pums(table: Table) -> People:
    if table.has("wgtp") and not table.has("pwgtp"):
        raise InputError(
            f"{table.label} is a PUMS housing file. Load the person file: csv_p*.zip, which holds "
            "psam_p*.csv."
        )
    table.require("a PUMS person file", _REQUIRED)
    state = table.first("st", "state") or ""
    pumas = [name for name in PUMA_COLUMNS if table.has(name)]
    races = [name for name in RACE_COLUMNS if table.has(name)]
    entries = [name for name in table.names if re.fullmatch(r"yoep\d*", name)]

    def merged(names: list[str]) -> str:
        return (
            f"coalesce({', '.join(_code(table, name) for name in names)}, NULL::DOUBLE)"
            if names
            else "NULL::DOUBLE"
        )

    values = {name: _code(table, name) for name in ("cit", "eng", "schl", "hisp")} | {
        "v_state": _code(table, state),
        "v_puma": merged(pumas),
        "v_race": merged(races),
        "entered": merged(entries),
        "agep": table.number("agep", whole=True),
        "serial": table.text("serialno") if table.has("serialno") else "NULL::VARCHAR",
    }
    checks = [
        state_check(state),
        Check(pumas[0], _between("v_puma", 1, 99999), "a PUMA code"),
        Check("agep", _between("agep", 0, 130), "an age"),
        Check("cit", _between("cit", 1, 5), "a known code (1 to 5)"),
        Check("eng", f"eng IS NULL OR {_between('eng', 1, 4)}", "a known code (1 to 4, or blank)"),
        Check("schl", f"(agep < 18 AND schl IS NULL) OR {_between('schl', 1, 24)}", "a known code (1 to 24)"),
        Check("hisp", _between("hisp", 1, 24), "a known code (1 to 24)"),
        *(Check(name, _between("v_race", 1, 9999), "a race code") for name in races[:1]),
        *(Check(name, "entered IS NULL OR entered < 2100", "a year of entry") for name in entries[:1]),
    ]
    # The 2024 file details a hundred White and Black origins, which would only multiply the cells.
    race = (
        "CASE WHEN v_race BETWEEN 1001 AND 1073 THEN 1001 WHEN v_race BETWEEN 3001 AND 3033 THEN 3001 "
        "ELSE v_race END"
    )
    keys = {
        "state": "try_cast(v_state AS INT)",
        "puma": "try_cast(v_puma AS INT)",
        "puma_vintage": _first_given(table, pumas, dict(PUMA_COLUMNS)),
        "hispanic": "agep >= 18 AND hisp > 1",
        "race": f"coalesce(try_cast(CASE WHEN agep >= 18 THEN {race} END AS INT), 0)",
        "race_vintage": _first_given(table, races, dict(RACE_COLUMNS)) if races else "'absent'",
    }
    measures = {
        "age": "agep",
        "no_college": "schl <= 17",
        "other_language": "eng IS NOT NULL",
        "foreign_born": "cit >= 4",
        "illiterate_citizens": "cit <= 4 AND schl <= 7",
    }
    if entries:  # years of entry for now; the reader subtracts them once it knows the survey's year
        measures |= {
            "years_in_us": "CASE WHEN cit >= 4 AND entered >= 1900 THEN entered END",
            "with_years": "cit >= 4 AND entered >= 1900",
        }
    if table.has("rac1p"):
        values["rac1p"] = _code(table, "rac1p")
        checks.append(Check("rac1p", _between("rac1p", 1, 9), "a known code (1 to 9)"))
        measures["white_or_black"] = "hisp = 1 AND rac1p <= 2"
    elif races:
        measures["white_or_black"] = "hisp = 1 AND (v_race <= 2 OR v_race BETWEEN 1000 AND 3999)"

    # A 13-character SERIALNO starts with its year. Bit k of `years` stands for 2000 + k.
    year = (
        "CASE WHEN strlen(serial) = 13 AND serial >= '2000' AND serial < '2060' THEN "
        "try_cast(left(serial, 4) AS INT) - 2000 END"
    )
    people = People(
        values,
        checks,
        keys,
        "CASE WHEN agep < 18 THEN -1 WHEN cit = 5 THEN 0 WHEN eng >= 2 THEN 2 + (schl <= 7)::INT ELSE 1 END",
        ["pwgtp", *_replicates(table)],
        measures,
        whole_weights=True,
        extras={"last_entry": "max(entered)", "years": f"coalesce(bit_or(1::BIGINT << ({year})), 0)"},
    )
    if table.has("serialno"):
        quarters = ["contains(serial, 'GQ')"]
        for name, codes in (("relp", "16, 17"), ("relshipp", "37, 38")):
            if table.has(name):
                quarters.append(f"({_code(table, name)} IN ({codes})) IS TRUE")
        people.household = f"CASE WHEN NOT ({' OR '.join(quarters)}) THEN hash(serial, v_state) END"
        if table.has("sporder"):
            people.identity = (
                "CASE WHEN serial IS NOT NULL THEN hash(serial, v_state * 1000 + "
                f"{table.number('sporder')}) END"
            )
            people.identity_columns = "SERIALNO and SPORDER"
    return people
