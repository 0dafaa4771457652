"""Fetching PUMS person zips from the Census Bureau's site, with retries and a cache."""

import http.client
import os
import time
import urllib.error
import urllib.request
import zipfile
from collections.abc import Sequence
from pathlib import Path

from filelock import FileLock

from sae_core.errors import InputError, SettingsError
from sae_core.inputs import limits
from sae_core.progress import Progress, silent
from sae_core.survey.geography import states
from sae_core.version import __version__

SITE = "https://www2.census.gov/programs-surveys/acs"
ATTEMPTS = 4


def address(year: int, span: int, state: str) -> str:
    """SAE203_PUMS_URL replaces the site, for a mirror."""
    if span not in (1, 5) or year < (2009 if span == 5 else 2008):
        raise SettingsError("Choose a 1-year file from 2008 on, or a 5-year file from 2009 on.")
    # The 2020 one-year sample was released only with experimental weights, in a folder of its own.
    folder = "experimental/2020/data/pums" if (year, span) == (2020, 1) else f"data/pums/{year}"
    return (
        f"{os.environ.get('SAE203_PUMS_URL', SITE).rstrip('/')}/{folder}/{span}-Year/csv_p{state.lower()}.zip"
    )


def _abbreviations(given: Sequence[str]) -> list[str]:
    known = {
        key.lower(): s.abbreviation for s in states().values() for key in (s.code, s.abbreviation, s.name)
    }
    known["us"] = "US"
    if unknown := [name for name in given if name.strip().lower() not in known]:
        raise SettingsError(
            f"{', '.join(unknown)} is not one of the 50 states or DC. Use abbreviations such as NM, or US "
            "for all."
        )
    chosen = list(dict.fromkeys(known[name.strip().lower()] for name in given))
    if not chosen:
        raise SettingsError("Choose at least one state.")
    return ["US"] if "US" in chosen else chosen


def _fetch_once(url: str, partial: Path, progress: Progress) -> None:
    request = urllib.request.Request(url, headers={"User-Agent": f"sae203/{__version__}"})
    with urllib.request.urlopen(request, timeout=60) as response, partial.open("wb") as file:
        size = int(response.headers.get("Content-Length") or 0)
        while block := response.read(1 << 20):
            file.write(block)
            if max(size, file.tell()) > limits.FILE_BYTES:
                raise InputError(f"{url} is over the limit of {limits.FILE_BYTES / 1e9:.0f} GB.")
            progress(file.tell() / size if size else 0.0, f"{file.tell() / 1e6:,.0f} MB")
        if file.tell() < size:
            raise ConnectionError(f"the connection closed after {file.tell():,} of {size:,} bytes")
    if not zipfile.is_zipfile(partial):
        raise ConnectionError("the site sent something other than a zip file")


def _fetch(url: str, path: Path, progress: Progress, pause: float) -> None:
    partial = path.with_suffix(".part")
    for attempt in range(1, ATTEMPTS + 1):
        try:
            _fetch_once(url, partial, progress)
            partial.replace(path)
            return
        except (OSError, http.client.HTTPException) as error:
            status = error.code if isinstance(error, urllib.error.HTTPError) else 500
            if status == 404:
                raise InputError(f"{url} does not exist. That year may not be released yet.") from None
            if attempt == ATTEMPTS or (status < 500 and status != 429):
                raise InputError(
                    f"{url} could not be downloaded: {getattr(error, 'reason', error)}. Try again, which "
                    "keeps the "
                    "files already fetched, or download it in a browser and use `sae203 load`."
                ) from None
            progress(0.0, f"retrying after {error}")
            time.sleep(pause * 2 ** (attempt - 1))
        finally:
            partial.unlink(missing_ok=True)


def download_pums(
    year: int,
    span: int,
    state_names: Sequence[str],
    cache: Path,
    progress: Progress = silent,
    pause: float = 1.0,
) -> list[Path]:
    """The zips' paths in `cache`. One that is already there is not fetched again."""
    urls = [address(year, span, state) for state in _abbreviations(state_names)]
    folder = cache / f"{year}-{span}-year"
    folder.mkdir(parents=True, exist_ok=True)
    paths = [folder / url.rsplit("/", 1)[1] for url in urls]
    for position, (url, path) in enumerate(zip(urls, paths, strict=True)):

        def report(fraction: float, message: str, position: int = position, name: str = path.name) -> None:
            progress((position + fraction) / len(urls), f"{name}: {message}")

        with FileLock(path.with_suffix(".lock")):
            if not zipfile.is_zipfile(path):
                _fetch(url, path, report, pause)
    return paths
