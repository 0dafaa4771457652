"""Turning the files of one `load` into a dataset. Each file's kind is told from its columns."""

from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from glob import glob
from os import PathLike
from pathlib import Path

import pandas as pd

from sae_core.errors import InputError
from sae_core.inputs import crosswalk, domain_table, limits, official, persons, pums_columns
from sae_core.inputs.files import describe, open_tables
from sae_core.inputs.options import LoadOptions
from sae_core.inputs.people import Tabulator
from sae_core.inputs.pums import pums_dataset
from sae_core.inputs.table import Table, listed
from sae_core.progress import Progress, silent
from sae_core.survey.dataset import OVERLAP_COLUMNS, Dataset
from sae_core.survey.geography import TRIBAL

Paths = str | PathLike[str] | Iterable[str | PathLike[str]]

_SIGNATURES = {
    "PUMS": pums_columns.SIGNATURE,
    "person file": persons.SIGNATURE,
    "domain table": domain_table.SIGNATURE,
    "overlaps": domain_table.OVERLAP_SIGNATURE,
    "crosswalk": crosswalk.SIGNATURE,
    "Bureau's file": official.SIGNATURE,
}
_KNOWN = set().union(*_SIGNATURES.values())
_WHAT = "a PUMS person file, or any other input of docs/inputs.md"


def expand(paths: Paths) -> list[Path]:
    """Paths, with wildcards expanded: Windows shells and the dashboard do not do that for us."""
    found: list[Path] = []
    for given in [paths] if isinstance(paths, str | PathLike) else paths:
        path = Path(given).expanduser()
        matches = [] if path.exists() else sorted(glob(str(path)))  # noqa: PTH207
        found += map(Path, matches) if matches else [path]
    if missing := [path for path in found if not path.exists()]:
        raise InputError(f"There is no file {listed(missing)}.")
    return found


def _kind(table: Table) -> str:
    matches = {kind: len(signature & set(table.names)) for kind, signature in _SIGNATURES.items()}
    kind = max(matches, key=lambda name: matches[name])
    if matches[kind] < 2 and kind != "crosswalk":
        raise InputError(
            f"{table.label} does not look like {_WHAT}. Its columns are {listed(table.headings)}."
        )
    return kind


def _with_overlaps(dataset: Dataset, tables: list[pd.DataFrame]) -> Dataset:
    keys = ["geography", "area_id"]
    overlaps = pd.concat([dataset.overlaps, *tables]).astype(str).drop_duplicates()
    known, warnings = pd.MultiIndex.from_frame(dataset.areas[keys]), list(dataset.info.warnings)
    linked = pd.MultiIndex.from_frame(overlaps[keys]).isin(known)
    linked &= pd.MultiIndex.from_frame(overlaps[OVERLAP_COLUMNS[2:]]).isin(known)
    if dataset.info.kind != "official":
        if not linked.all():
            stray = overlaps[~linked]
            warnings.append(
                "Overlaps with an area that is not in the data were left out: "
                f"{listed(stray.area_id + ' with ' + stray.tribal_id)}."
            )
        if not linked.any() and dataset.areas.geography.isin(TRIBAL).any():
            warnings.append(
                "No table of overlaps was given, so no jurisdiction can be covered through a tribal area."
            )
    overlaps = overlaps[linked].sort_values(OVERLAP_COLUMNS, ignore_index=True)
    return replace(dataset, overlaps=overlaps, info=replace(dataset.info, warnings=tuple(warnings)))


def read_dataset(
    files: Paths,
    *,
    year: int | None = None,
    cycle: int | None = None,
    crosswalks: Paths = (),
    variance_scale: float | None = None,
    progress: Progress = silent,
) -> Dataset:
    """Read and tabulate PUMS, person files, domain tables or the Bureau's file. Raises InputError."""
    options, paths = LoadOptions(year, cycle, variance_scale), expand(crosswalks) + expand(files)
    if not paths:
        raise InputError("No file was given.")
    kinds: dict[str, str] = {}
    notes: list[str] = []
    links, domains, overlaps, published = [], [], [], []
    sizes = [path.stat().st_size + 1 for path in paths]
    with Tabulator() as tabulator, ThreadPoolExecutor(1) as hasher:
        hashes = [hasher.submit(describe, path) for path in paths]
        for position, path in enumerate(paths):
            progress(0.9 * sum(sizes[:position]) / sum(sizes), f"Reading {path.name}")
            for table in open_tables(path, _KNOWN.__contains__, _WHAT):
                kind = _kind(table)
                if kind == "crosswalk":
                    links.append(crosswalk.read_crosswalk(table))
                elif kind == "overlaps":
                    overlaps.append(domain_table.read_overlaps(table))
                elif kind == "Bureau's file":
                    published.append(official.read_official(table))
                    overlaps.append(published[-1].overlaps)
                elif kind == "domain table":
                    domains.append(domain_table.read_domains(table, options.cycle_for(year)))
                elif kinds.get("PUMS" if kind == "person file" else "person file") is None:
                    tabulator.add(
                        table, pums_columns.describe_pums if kind == "PUMS" else persons.describe_persons
                    )
                if kind not in ("crosswalk", "overlaps") and not (
                    kind == "Bureau's file" and published[-1].rows is None
                ):
                    kinds.setdefault(kind, table.label)
                if len(kinds) > 1:
                    raise InputError(
                        "One dataset takes one kind of input: "
                        f"{'; '.join(f'{label} is a {kind}' for kind, label in kinds.items())}."
                    )
                notes += table.notes
        sources = tuple(future.result() for future in hashes)
        for position, source in enumerate(sources):
            if twin := next((other for other in sources[:position] if other.sha256 == source.sha256), None):
                raise InputError(
                    f"The same people are loaded twice: {source.name} and {twin.name} are the same file."
                )

        progress(0.9, "Tabulating")
        if links and "PUMS" not in kinds:
            raise InputError(f"{links[0].label} is a crosswalk, which goes with PUMS person files.")
        if "PUMS" in kinds:
            dataset = pums_dataset(tabulator, options, links)
        elif "person file" in kinds:
            dataset = persons.persons_dataset(tabulator, options)
        elif domains:
            dataset = domain_table.domains_dataset(domains, options)
        elif kinds:
            dataset = official.official_dataset(published)
        else:
            raise InputError(
                f"{paths[0].name} only links tribal areas to jurisdictions. Load it with the data that it "
                "describes."
            )

    if len(dataset.areas) > limits.AREAS:
        raise InputError(f"The data have {len(dataset.areas):,} areas. The limit is {limits.AREAS:,}.")
    if dataset.domains.empty and dataset.published.empty:
        raise InputError(f"No adult in {listed(kinds.values())} belongs to a language minority group.")
    info = replace(dataset.info, sources=sources, notes=(*dataset.info.notes, *notes))
    return _with_overlaps(replace(dataset, info=info), overlaps)
