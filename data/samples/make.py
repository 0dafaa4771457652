"""Writes the synthetic sample inputs in this folder: python data/samples/make.py"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

from sae_core.inputs.load import read_dataset

HERE = Path(__file__).parent
REPLICATES = 8
rng = np.random.default_rng(203)


def persons() -> pd.DataFrame:
    """Thirty New Mexico county codes with a tribal area over two of them, and three Massachusetts towns."""
    places = [("35", f"{2 * i + 1:03}", "", f"Synthetic county {i + 1}") for i in range(30)]
    places += [("25", "001", f"{100 * i:05}", "") for i in (1, 2, 3)]
    rows, household = [], 0
    for number, (state, county, mcd, name) in enumerate(places):
        hispanic, limited = rng.uniform(0.3, 0.6), expit(rng.normal(-1.6, 1.0))
        for _ in range(22):
            household += 1
            tribal = number < 2 and rng.random() < 0.5
            member = {
                "Navajo": tribal,
                "Hispanic": rng.random() < (0.1 if tribal else hispanic),
                "Chinese": rng.random() < 0.04,
            }
            weight = int(rng.integers(20, 90))
            replicates = np.round(weight * rng.choice([0.3, 1.0, 1.0, 1.7], REPLICATES)).astype(int)
            for person in range(1, rng.integers(2, 4)):
                minority = any(member.values())
                abroad = minority and not tribal and rng.random() < 0.45
                lep = minority and rng.random() < limited * (1.6 if abroad else 0.8)
                illiterate = rng.random() < (0.2 if lep else 0.01)
                row = {
                    "household": household,
                    "person": person,
                    "state": state,
                    "county": county,
                    "county_name": name,
                    "mcd": mcd,
                    "mcd_name": f"Synthetic town {number - 29}" if mcd else "",
                    "aia": "0001" if tribal else "",
                    "aia_name": "Synthetic reservation" if tribal else "",
                    "groups": "; ".join(group for group, belongs in member.items() if belongs),
                    "age": rng.integers(18 if person == 1 else 8, 85),
                    "citizen": int(not (abroad and rng.random() < 0.5)),
                    "limited_english": int(lep),
                    "illiterate": int(illiterate),
                    "foreign_born": int(abroad),
                    "no_college": int(illiterate or rng.random() < 0.4),
                    "weight": weight,
                }
                rows.append(row | {f"weight{r + 1}": value for r, value in enumerate(replicates)})
    return pd.DataFrame(rows)


def domains() -> tuple[pd.DataFrame, pd.DataFrame]:
    """The person file, tabulated."""
    dataset = read_dataset(HERE / "persons.csv")
    table = dataset.domains.merge(dataset.areas.reset_index())
    totals = np.concatenate([dataset.totals, dataset.citizens[table.pop("index")][:, None]], axis=1).astype(
        int
    )
    names = ("vot", "cit", "lep", "ill", "citizens")
    figures = {
        name + (f"_{r}" if r else ""): totals[:, k, r]
        for r in range(REPLICATES + 1)
        for k, name in enumerate(names)
    }
    first = table[["geography", "area_id", "area_name", "state", "group", "n", "n_cit", "n_lep", "n_ill"]]
    return first.assign(no_college=dataset.covariates.C4.round(3), **figures), dataset.overlaps


def cells() -> pd.DataFrame:
    pool, age = np.divmod(np.arange(120) // 10, 3)
    n, urban = np.ceil(np.exp(rng.normal(3, 1, 120))).astype(int), rng.uniform(0, 1, 120).round(2)
    p = np.sin(0.22 + 0.07 * age + 0.02 * pool + 0.05 * urban + rng.normal(0, 0.08, 120)) ** 2
    weight = rng.integers(12, 30, 120)
    category = np.array(["75 and over", "65 to 74", "55 to 64"])[age]
    area = [f"Synthetic county {10 * state + i % 10 + 1}" for i, state in enumerate(pool)]
    columns = {"count": weight * rng.binomial(n, p), "population": weight * n, "n": n, "category": category}
    named = [f"{name}: {ages}" for name, ages in zip(area, category, strict=True)]
    return pd.DataFrame(
        {"cell": named, **columns, "pool": [f"State {k + 1}" for k in pool], "table": area, "urban": urban}
    )


def rates() -> pd.DataFrame:
    population, snap = np.exp(rng.normal(10.3, 0.9, 150)).round(), expit(rng.normal(-1.9, 0.5, 150))
    effects = rng.multivariate_normal([0, 0], 0.09 * np.array([[1, 0.7], [0.7, 1]]), 150)
    table = pd.DataFrame(
        {
            "area": [f"S{i:03}" for i in range(1, 151)],
            "name": [f"Synthetic county {i}" for i in range(1, 151)],
        }
    )
    for number, fraction, absent in ((1, 0.003, slice(0, 20)), (2, 0.015, slice(16, 24))):
        p, n = (
            expit(-0.3 + 0.75 * np.log(snap / (1 - snap)) + effects[:, number - 1]),
            np.ceil(fraction * population),
        )
        rate = rng.binomial(n.astype(int), p) / n
        error = np.sqrt(rate * (1 - rate) / n * rng.chisquare(40, 150) / 40)
        rate[absent] = error[absent] = np.nan
        for name, values in (("count", rate), ("margin", 1.645 * error), ("population", 1.0)):
            table[f"{name}{number}"] = pd.Series(values * population).round().astype("Int64")
    return table.assign(snap=(snap * population).round().astype(int))


def save(table: pd.DataFrame, name: str) -> None:
    table.to_csv(HERE / f"{name}.csv", index=False, lineterminator="\n")


save(persons(), "persons")
for name, table in zip(
    ("domains", "overlaps", "cells", "rates"), (*domains(), cells(), rates()), strict=True
):
    save(table, name)
