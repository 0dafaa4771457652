"""Short connections to DuckDB. Starting an engine takes longer than most queries, so idle ones are kept.

An idle engine holds no file and no table: each connection attaches its own database, and detaches it after.
"""

import os
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import duckdb

Connection = duckdb.DuckDBPyConnection
_idle: dict[int, list[Connection]] = {}  # by process: a forked one has its parent's engines but no threads


def literal(text: object) -> str:
    return "'" + str(text).replace("'", "''") + "'"


def _start() -> Connection:
    engine = duckdb.connect(
        config={
            "autoinstall_known_extensions": False,  # never reach for the network
            "enable_external_file_cache": False,  # a file may change between loads
            "storage_compatibility_version": "v1.2.0",  # DuckDB 2 would write files that 1.x cannot open
            "temp_directory": "",
        }
    )
    # DuckDB 2.0 pushes a try_cast down into the CSV scan as a strict cast, which then fails the query.
    # Our long queries name what they use twice, so the search for common parts only slows their planning.
    unwanted = "SELECT name FROM duckdb_optimizers() WHERE name IN ('type_pushdown', 'common_subexpressions')"
    names = ",".join(name for (name,) in engine.execute(unwanted).fetchall())
    engine.execute(f"SET disabled_optimizers = {literal(names)}")
    return engine


@contextmanager
def _engine(undo: list[str]) -> Iterator[Connection]:
    idle = _idle.setdefault(os.getpid(), [])
    try:
        engine = idle.pop()
    except IndexError:
        engine = _start()
    try:
        yield engine
    finally:
        try:
            engine.execute("; ".join(undo))
        except duckdb.Error:  # after a spill or a full disk; closing it also lets go of the file
            engine.close()
        else:
            idle.append(engine)


@contextmanager
def connect(
    file: Path | None = None, read_only: bool = False, memory_limit: str = ""
) -> Iterator[Connection]:
    """To the database in `file`, or to an empty one in memory.

    What goes beyond a `memory_limit` is spilled to a folder that only this user can read.
    """
    with ExitStack() as cleanup:
        setup, undo = ["USE own", "SET enable_progress_bar = false"], ["DETACH DATABASE IF EXISTS own"]
        if memory_limit:
            spill = cleanup.enter_context(tempfile.TemporaryDirectory(prefix="sae203-"))
            setup += [f"SET memory_limit = {literal(memory_limit)}", f"SET temp_directory = {literal(spill)}"]
            undo += ["RESET memory_limit", "SET temp_directory = ''"]
        connection = cleanup.enter_context(cleanup.enter_context(_engine(undo)).cursor())
        options = "TYPE duckdb" + ", READ_ONLY" * read_only
        connection.execute("; ".join([f"ATTACH {literal(file or ':memory:')} AS own ({options})", *setup]))
        yield connection
