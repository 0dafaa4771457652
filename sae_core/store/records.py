"""What the store says about a dataset or a run, apart from its tables."""

from dataclasses import dataclass
from datetime import UTC, datetime

from sae_core.analysis.settings import Settings
from sae_core.survey.dataset import DatasetInfo


def now() -> str:
    return datetime.now(UTC).strftime("%Y-%m-%d %H:%M:%S UTC")


@dataclass(frozen=True)
class DatasetRecord:
    """Loading a name again makes a new record. An older one stays for as long as runs rest on it."""

    id: int
    name: str
    created: str
    version: str
    info: DatasetInfo
    covariates: tuple[str, ...]


@dataclass(frozen=True)
class RunRecord:
    id: int  # also the id of the job that made it
    dataset: DatasetRecord
    created: str
    version: str
    seconds: float
    settings: Settings
    groups: tuple[str, ...]  # those that finished
    failures: dict[str, str]
    national_rate: float
    national_rate_source: str
