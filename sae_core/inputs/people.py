"""Tabulating person records in DuckDB, in one pass over each file. PUMS and own person files share this.

A reader describes a file in SQL, as `People`. What comes out is `cells`: one row for each combination
of the reader's keys and the category, with sums of every weight. Person records go no further.
"""

import re
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np
import pandas as pd

from sae_core.arrays import Bools, Floats
from sae_core.errors import InputError
from sae_core.inputs import limits
from sae_core.inputs.options import NO_REPLICATES, LoadOptions
from sae_core.inputs.table import NAN, Check, Table, connect, listed
from sae_core.survey.dataset import DatasetInfo
from sae_core.survey.geography import PUERTO_RICO, states
from sae_core.survey.tabulation import MEASURES, national_illiteracy


@dataclass
class People:
    """SQL over a table's columns. `values` are named first, and the rest may use those names."""

    values: dict[str, str]
    checks: list[Check]
    keys: dict[str, str]
    category: str  # -1 under 18, 0 non-citizen, 1 non-LEP citizen, 2 literate LEP, 3 ILL
    weights: list[str]  # column names: the full sample, then the replicates
    measures: dict[str, str]  # those of MEASURES that the file gives
    household: str = "NULL"  # NULL for a person in no housing unit
    identity: str = "NULL"
    identity_columns: str = ""
    whole_weights: bool = False
    labels: dict[str, str] = field(default_factory=dict)  # text carried along with the keys


@dataclass
class Adults:
    """The cells of adults in the states and DC, and the account of the load so far."""

    cells: pd.DataFrame
    weights: Floats  # [cells, 1 + R]
    counts: dict[str, float]
    notes: list[str]
    warnings: list[str]

    def count(self, label: str, chosen: "pd.Series | Bools") -> None:
        self.counts[label] = int(self.cells.n[chosen].sum())

    def info(self, kind: str, year: int | None, options: LoadOptions) -> DatasetInfo:
        replicates = self.weights.shape[1] - 1
        return DatasetInfo(
            kind,
            options.cycle_for(year),
            year,
            replicates,
            options.scale_for(replicates),
            national_illiteracy(self.cells, self.weights),
            counts=self.counts,
            notes=tuple(self.notes),
            warnings=(*self.warnings, *(() if replicates else (NO_REPLICATES,))),
        )


def state_check(column: str) -> Check:
    """On the value named v_state."""
    codes = ", ".join(str(int(code)) for code in (*states(), PUERTO_RICO))
    return Check(column, f"v_state IN ({codes})", "a state's FIPS code")


def numbered_columns(table: Table, prefix: str) -> list[str]:
    """The replicate columns prefix1 ... prefixR (or prefix_1 ...), refusing a series with gaps."""
    found = {
        int(m[1]): name
        for name in table.names
        if (m := re.fullmatch(rf"{prefix}_?(\d+)", name)) and int(m[1])
    }
    count = max(found, default=0)
    if count > limits.REPLICATES:
        raise InputError(f"{table.label} has {count:,} replicates. The limit is {limits.REPLICATES}.")
    refuse_gaps(table, prefix, [number for number in range(1, count + 1) if number not in found])
    return [found[number] for number in sorted(found)]


def refuse_gaps(table: Table, prefix: str, numbers: Sequence[int]) -> None:
    if numbers:
        shown = listed((f"{prefix.upper()}{number}" for number in numbers), most=80)
        raise InputError(
            f"{table.label} has some replicate columns but lacks {shown}. Give all of them, or none."
        )


class Tabulator:
    """Gathers the cells of several files, and what must be known across them: duplicates and households."""

    def __init__(self) -> None:
        self._spill = tempfile.TemporaryDirectory(prefix="sae203-")
        self._db = connect(temp_directory=self._spill.name, memory_limit="2500MB")
        self._db.execute(
            "CREATE TABLE members (file SMALLINT, cell INT, household UBIGINT, who UBIGINT, weight DOUBLE)"
        )
        self._cells: list[pd.DataFrame] = []
        self._weights: list[Floats] = []
        self._keys: list[str] = []
        self.labels: list[str] = []
        self._identity_columns = ""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *failure: object) -> None:
        self._db.close()
        self._spill.cleanup()

    def add(self, table: Table, describe: Callable[[Table], People]) -> None:
        table.attempt(lambda current: self._scan(current, describe(current)))

    def _scan(self, table: Table, people: People, plain: bool = True) -> None:
        """Weights are first taken to be plain numbers, as in the Bureau's files, which is much the quickest."""
        if self._weights and self._weights[0].shape[1] != len(people.weights):
            raise InputError(
                f"{table.label} has {len(people.weights) - 1} replicate weights but {self.labels[0]} has "
                f"{self._weights[0].shape[1] - 1}. Load files with the same columns together."
            )
        weights = {
            f"w{i}": table.plain_number(name) if plain else table.number(name, whole=people.whole_weights)
            for i, name in enumerate(people.weights)
        }
        named = ", ".join(f"{sql} AS {name}" for name, sql in (people.values | weights).items())
        # Excel leaves rows of bare delimiters below the data.
        blank = " AND ".join(
            f"{table.raw(name)} IS NULL" for name in [people.weights[0], *(c.column for c in people.checks)]
        )
        checks = [*people.checks, Check(people.weights[0], "isfinite(w0) AND w0 > 0", "a weight above zero")]
        keys = people.keys | {"category": people.category}
        columns = [
            *(f"{sql} AS {name}" for name, sql in keys.items()),
            *(f"min({sql}) AS {name}" for name, sql in people.labels.items()),
            "count(*) AS n",
            f"bool_and(({' AND '.join(f'({check.valid})' for check in checks)}) IS TRUE) AS valid",
            *(f"sum(w0 * ({people.measures.get(name, 'NULL')})::DOUBLE) AS {name}" for name in MEASURES),
            *(f"sum(coalesce({name}, {NAN})) AS sum_{name}" for name in weights),
            f"list({{'household': ({people.household})::UBIGINT, 'who': ({people.identity})::UBIGINT, 'weight': w0}}) AS members",
        ]
        groups = ", ".join(str(i + 1) for i in range(len(keys)))
        rows = f"SELECT *, {named} FROM {table.source} WHERE NOT ({blank})"
        self._db.execute(
            f"CREATE OR REPLACE TABLE cells AS SELECT {', '.join(columns)} FROM ({rows}) GROUP BY {groups}"
        )
        cells = self._db.execute("SELECT * EXCLUDE (members) FROM cells ORDER BY rowid").df()
        if cells.empty:
            raise InputError(f"{table.label} has a header but no people.")
        sums = cells[[f"sum_{name}" for name in weights]].to_numpy(float)
        if plain and not np.isfinite(sums).all():
            self._scan(table, people, plain=False)
            return
        if not (cells.valid.all() and np.isfinite(sums).all()):
            checks += [
                Check(column, f"isfinite({name})", "a weight")
                for name, column in zip(weights, people.weights, strict=True)
            ]
            numbered = f"SELECT *, {named} FROM (SELECT *, {table.line} AS line FROM {table.source}) WHERE NOT ({blank})"
            table.explain(self._db, numbered, checks)
            raise InputError(f"{table.label} has weights too large to add up.")

        self._db.execute(
            "INSERT INTO members SELECT ?, ? + rowid, unnest(members, recursive := true) FROM cells",
            [len(self.labels), sum(map(len, self._cells))],
        )
        self._db.execute("DROP TABLE cells")
        kept = [*keys, *people.labels, "n", *MEASURES]
        self._cells.append(cells[kept].astype(dict.fromkeys(MEASURES, float)).assign(file=len(self.labels)))
        self._weights.append(sums)
        self._keys, self._identity_columns = list(keys), people.identity_columns
        self.labels.append(table.label)

    def cells(self) -> pd.DataFrame:
        return pd.concat(self._cells, ignore_index=True)

    def _refuse_duplicates(self) -> None:
        found = self._db.execute(
            "SELECT count(*), min(first), max(last) FROM (SELECT min(file) AS first, max(file) AS last FROM members "
            "WHERE who IS NOT NULL GROUP BY who HAVING count(*) > 1)"
        ).fetchone()
        if found and found[0]:
            files = " and ".join(dict.fromkeys(self.labels[i] for i in found[1:]))
            raise InputError(
                f"The same people are loaded twice: {found[0]:,} values of {self._identity_columns} repeat in "
                f"{files}. Load each person once."
            )

    def finish(self) -> Adults:
        """Refuse people loaded twice, count households, and leave out children and Puerto Rico."""
        self._refuse_duplicates()
        sizes = self._db.execute(
            "SELECT cell, sum(weight * size) AS household_size, sum(weight) AS housed FROM members "
            "JOIN (SELECT household, count(*) AS size FROM members GROUP BY household) USING (household) GROUP BY cell"
        ).df()
        cells = self.cells().drop(columns=["household_size", "housed"]).join(sizes.set_index("cell"))
        island, child = cells.state == int(PUERTO_RICO), cells.category < 0
        counts = {
            "Person records read": cells.n.sum(),
            "Left out: Puerto Rico": cells.n[island].sum(),
            "Left out: under 18": cells.n[child & ~island].sum(),
            "Adults tabulated": cells.n[~child & ~island].sum(),
        }
        if (island | child).all():
            reason = " Section 203 does not cover Puerto Rico." if island.any() else ""
            raise InputError(f"{listed(self.labels)} has no adults in the 50 states or DC.{reason}")
        notes, warnings = [], []
        if island.any():
            warnings.append(
                f"{cells.n[island].sum():,} Puerto Rico records were left out: Section 203 does not cover it."
            )
        if not self._identity_columns:
            notes.append("The data do not identify persons, so people loaded twice cannot be detected.")
        if not child.any() and cells.housed.notna().any():
            notes.append("The data hold no children, so C5 (household size) counts adults only.")
        # DuckDB returns groups in any order, and the order of a sum shows in its last digit.
        order = cells[~island & ~child].sort_values([*self._keys, "file"]).index.to_numpy()
        cells = cells.loc[order].reset_index(drop=True)
        cells["state"] = cells.state.astype(str).str.zfill(2)
        weights = np.concatenate(self._weights)[order]
        return Adults(cells, weights, {label: int(n) for label, n in counts.items() if n}, notes, warnings)
