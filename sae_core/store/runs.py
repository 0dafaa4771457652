"""Keeping finished runs in the store."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict

import duckdb
import pandas as pd
import pyarrow as pa

from sae_core.analysis.settings import Settings
from sae_core.errors import StoreError
from sae_core.store import datasets, schema
from sae_core.store.database import Database
from sae_core.store.records import RunRecord

Part = Mapping[str, pd.DataFrame]  # some rows of some of a run's tables
Parts = Sequence[Part]


def next_job_id(database: Database) -> int:
    with database.writing() as connection:
        return int(
            connection.execute("UPDATE meta SET last_job = last_job + 1 RETURNING last_job").fetchall()[0][0]
        )


def _insert(connection: duckdb.DuckDBPyConnection, run_id: int, table: str, parts: Parts) -> None:
    if frames := [part[table] for part in parts if table in part]:
        connection.register("incoming", pa.Table.from_pandas(pd.concat(frames), preserve_index=False))
        connection.execute(f'INSERT INTO "{table}" BY NAME SELECT ? AS run_id, * FROM incoming', [run_id])


def publish(database: Database, record: RunRecord, parts: Parts) -> None:
    """Add a run in one transaction. Publishing it again, as a resumed job may, changes nothing."""
    with database.writing() as connection:
        if connection.execute("SELECT 1 FROM runs WHERE id = ?", [record.id]).fetchall():
            return
        if not connection.execute("SELECT 1 FROM datasets WHERE id = ?", [record.dataset.id]).fetchall():
            raise StoreError(
                f"The dataset '{record.dataset.name}' was deleted while run {record.id} was under way."
            )
        head = [record.id, record.dataset.id, record.created, record.version, record.seconds]
        scope = [json.dumps(asdict(record.settings)), list(record.groups), json.dumps(record.failures)]
        row = [*head, *scope, record.national_rate, record.national_rate_source]
        connection.execute("INSERT INTO runs VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)", row)
        for table in schema.RUN_TABLES:
            _insert(connection, record.id, table, parts)


def catalogue(database: Database) -> list[RunRecord]:
    """Every finished run, newest first."""
    with database.reading() as connection:
        by_id = {record.id: record for record in datasets.records(connection)}
        rows = connection.execute("SELECT * FROM runs ORDER BY created DESC, id DESC").fetchall()
    return [
        RunRecord(
            n,
            by_id[dataset],
            created,
            version,
            seconds,
            Settings.from_dict(json.loads(settings)),
            tuple(groups),
            json.loads(failures),
            rate,
            source,
        )
        for n, dataset, created, version, seconds, settings, groups, failures, rate, source in rows
    ]


def _select(
    connection: duckdb.DuckDBPyConnection, run_id: int, table: str, where: Mapping[str, str]
) -> pd.DataFrame:
    conditions = "".join(f' AND "{column}" = ?' for column in where)
    query = f'SELECT * EXCLUDE (run_id) FROM "{table}" WHERE run_id = ?{conditions}'
    return connection.sql(query, params=[run_id, *where.values()]).to_arrow_table().to_pandas()


def read(database: Database, run_id: int, table: str, where: Mapping[str, str]) -> pd.DataFrame:
    with database.reading() as connection:
        return _select(connection, run_id, table, where)


def read_parts(parts: Parts, table: str, where: Mapping[str, str]) -> pd.DataFrame:
    """The same rows as `read` will give once these parts are published."""
    with duckdb.connect() as connection:
        connection.execute(f'CREATE TABLE "{table}" (run_id INTEGER, {schema.RUN_TABLES[table]})')
        _insert(connection, 0, table, parts)
        return _select(connection, 0, table, where)
