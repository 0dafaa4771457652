"""Opening a file in any supported form as tables: the one layer that every reader goes through."""

import csv
import gzip
import hashlib
import shutil
import tempfile
import uuid
import warnings
import zipfile
import zlib
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import closing
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import IO

import duckdb

from sae_core.errors import InputError
from sae_core.inputs import limits, text
from sae_core.inputs.table import Table, connect, literal
from sae_core.inputs.text import Recognise, Row
from sae_core.survey.dataset import Source

_TIDY_BELOW = 3_000_000  # bytes; a larger text file goes to DuckDB as it stands if it can
_DOCUMENTS = (".pdf", ".doc", ".docx", ".html", ".md", ".rtf")
_STATISTICAL = {".dta": "read_dta", ".sas7bdat": "read_sas7bdat", ".xpt": "read_xport"}


def describe(path: Path) -> Source:
    """Check that a file can be read and is within the size limit, and hash it."""
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Name the files in it, such as {path / '*.zip'}.")
        size = _checked_size(path)
        with path.open("rb") as file:
            return Source(path.name, hashlib.file_digest(file, "sha256").hexdigest(), size)
    except OSError as error:
        raise InputError(f"{path} cannot be opened: {error.strerror}.") from None


def _checked_size(path: Path) -> int:
    size = path.stat().st_size
    if size > limits.FILE_BYTES:
        raise InputError(
            f"{path.name} is {size / 1e9:,.0f} GB. The limit is {limits.FILE_BYTES / 1e9:.0f} GB."
        )
    return size


def _scratch_file(scratch: Path, suffix: str = "") -> Path:
    """Names are ours, so nothing inside an archive decides where a file lands."""
    return scratch / f"{uuid.uuid4().hex}{suffix}"


def _pattern(path: Path) -> str:
    """A path as DuckDB must be given it: it would expand brackets, stars and question marks."""
    return literal("".join(f"[{c}]" if c in "[*?" else c for c in str(path.resolve())))


def _csv_source(
    path: Path,
    names: Sequence[str],
    delimiter: str,
    skip: int,
    numeric: Collection[int] = (),
    filled: Collection[int] = (),
) -> str:
    """Types are declared, never sniffed: a code's leading zero may first appear late in a file."""
    columns = ", ".join(
        f"'{name}': '{'DOUBLE' if i in numeric else 'VARCHAR'}'" for i, name in enumerate(names)
    )
    options = [
        "auto_detect = false, header = false, compression = 'none', hive_partitioning = false",
        f"skip = {skip}, delim = {literal(delimiter)}, quote = '\"', escape = '\"', columns = {{{columns}}}",
        *([f"force_not_null = {[names[i] for i in filled]}"] if filled else []),
    ]
    return f"read_csv({_pattern(path)}, {', '.join(options)})"


def _named(label: str, headings: list[str], source: str, line: str) -> Table:
    if len(headings) > limits.COLUMNS:
        raise InputError(f"{label} has {len(headings):,} columns. The limit is {limits.COLUMNS:,}.")
    return Table(label, headings, [text.normalise(heading) for heading in headings], source, line)


def _filled(rows: Iterable[Row]) -> Iterator[Row]:
    return (row for row in rows if any(cell.strip(" \t\r\n\u00a0\x1a") for cell in row[1]))


def _from_rows(rows: Iterator[Row], label: str, recognise: Recognise, scratch: Path, delimiter: str) -> Table:
    """Copy rows to plain CSV with their line numbers, less titles, label rows and empty rows."""
    rows = _filled(rows)
    head = list(islice(rows, 5000))
    if not head:
        raise InputError(f"{label} is empty.")
    position, (known, _) = text.find_header(head[: text.HEAD_ROWS], recognise)
    headings, body, path = head[position][1], head[position + 1 :], _scratch_file(scratch)
    source = _csv_source(path, ["number", *(f"c{i}" for i in range(len(headings)))], ",", 0)
    table = _named(label, headings, source, "number::BIGINT")
    if body and text.is_label_row(body[0][1], (cells for _, cells in body[1:20])):
        table.labels = body.pop(0)[1]
    table.decimal = text.decimal_style((cells for _, cells in body), delimiter)
    width = max((i + 1 for i, heading in enumerate(headings) if heading.strip()), default=0)
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        for line, cells in chain(body, rows) if known else ():
            if cells == headings:  # files pasted end to end
                continue
            if len(cells) < width or "".join(cells[width:]).strip():
                raise InputError(
                    f"{label}, line {line:,}: {len(cells)} fields where the header has {width}. "
                    "The file may be cut short, or hold a note or an unquoted delimiter."
                )
            writer.writerow(
                [line, *(cell.replace("\r", " ") for cell in cells[:width]), *[""] * (len(headings) - width)]
            )
    return table


def _from_text(path: Path, label: str, recognise: Recognise, scratch: Path, tidy: bool) -> Table:
    encoding = text.encoding_of(path, label, whole=tidy)
    delimiter = text.delimiter_of(path, label, encoding, recognise)
    with closing(text.text_rows(path, label, encoding, delimiter)) as rows:
        if tidy or not encoding.startswith("utf-8"):
            table = _from_rows(rows, label, recognise, scratch, delimiter)
            if encoding == "cp1252":
                table.notes.append(f"{label} is not UTF-8, and was read as Windows-1252.")
            return table
        try:
            head = [cells for _, cells in islice(rows, 200)]
        except InputError:
            head = []
    position, (known, _) = text.find_header(list(enumerate(head[: text.HEAD_ROWS])), recognise)
    if (
        position
        or len(head) < 200
        or (known and (delimiter != "," or text.is_label_row(head[1], head[2:20])))
    ):
        return _from_text(path, label, recognise, scratch, tidy=True)
    columns = [f"c{i}" for i in range(len(head[0]))]
    table = _named(label, head[0], _csv_source(path, columns, delimiter, 1), "row_number() OVER () + 1")
    table.decimal = text.decimal_style(head[1:], delimiter)
    if table.decimal == "point":
        table.retyped = partial(_csv_source, path, columns, delimiter, 1)
    table.tidied = lambda: _from_text(path, label, recognise, scratch, tidy=True)
    return table


def _from_parquet(path: Path, label: str) -> Table:
    scan = f"read_parquet({_pattern(path)}, hive_partitioning = false)"
    try:
        with connect() as connection:
            schema = connection.execute(f"DESCRIBE SELECT * FROM {scan}").fetchall()
    except duckdb.Error as error:
        raise InputError(f"{label} is not a readable Parquet file: {str(error).splitlines()[0]}") from None
    source = f"{scan} AS t({', '.join(f'c{i}' for i in range(len(schema)))})"
    table = _named(label, [column[0] for column in schema], source, "row_number() OVER ()")
    kinds = ("INT", "FLOAT", "DOUBLE", "DECIMAL", "BOOLEAN")
    table.numeric, table.unit = (
        {i for i, column in enumerate(schema) if any(k in column[1] for k in kinds)},
        "row",
    )
    return table


def _from_statistical(path: Path, label: str, suffix: str, scratch: Path) -> Table:
    import pyarrow as pa
    import pyarrow.parquet as pq
    import pyreadstat

    copy, writer = _scratch_file(scratch), None
    try:
        read = getattr(pyreadstat, _STATISTICAL[suffix])
        for chunk, _ in pyreadstat.read_file_in_chunks(read, str(path), chunksize=200_000):
            kinds = {
                name: "string" if kind.kind in "OT" and _is_text(chunk[name]) else float
                for name, kind in chunk.dtypes.items()
            }
            batch = pa.Table.from_pandas(chunk.astype(kinds, errors="ignore"), preserve_index=False)
            writer = writer or pq.ParquetWriter(copy, batch.schema)
            writer.write_table(batch.cast(writer.schema))
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError) as error:
        raise InputError(f"{label} is not a readable SAS or Stata file: {error}.") from None
    finally:
        if writer:
            writer.close()
    if writer is None:
        raise InputError(f"{label} has no rows.")
    return _from_parquet(copy, label)


def _is_text(column: Iterable[object]) -> bool:
    """Integer columns with gaps also arrive as objects."""
    return any(isinstance(value, str) for value in column)


def _from_excel(path: Path, label: str, recognise: Recognise, scratch: Path) -> Iterator[Table]:
    import openpyxl

    def shown(value: object) -> str:
        return (
            ""
            if value is None
            else str(int(value))
            if isinstance(value, float) and value.is_integer()
            else str(value)
        )

    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        try:
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            sheets = {}
            for sheet in book.worksheets:
                sheet.reset_dimensions()
                sheets[sheet.title] = [
                    [shown(value) for value in row] for row in sheet.iter_rows(values_only=True)
                ]
        except (KeyError, ValueError, SyntaxError, TypeError) as error:
            raise InputError(f"{label} is not a readable Excel workbook: {error}.") from None
    for title, rows in sheets.items():
        if any(map(any, rows)):
            width, name = max(map(len, rows)), f"{label} (sheet {title})" if len(sheets) > 1 else label
            padded = ((number, row + [""] * (width - len(row))) for number, row in enumerate(rows, 1))
            table = _from_rows(padded, name, recognise, scratch, ",")
            table.unit = "row"
            yield table


def _unpack(stream: IO[bytes] | gzip.GzipFile, label: str, scratch: Path) -> Path:
    path = _scratch_file(scratch)
    with path.open("wb") as file:
        while block := stream.read(1 << 22):
            file.write(block)
            if file.tell() > limits.UNPACKED_BYTES:
                raise InputError(
                    f"{label} unpacks to more than the limit of {limits.UNPACKED_BYTES / 1e9:.0f} GB."
                )
    return path


def _from_zip(path: Path, label: str, recognise: Recognise, scratch: Path, depth: int) -> Iterator[Table]:
    with zipfile.ZipFile(path) as archive:
        members = archive.infolist()
        size = sum(member.file_size for member in members)
        if size > limits.UNPACKED_BYTES or len(members) > limits.ZIP_MEMBERS:
            raise InputError(
                f"{label} unpacks to {size / 1e9:,.1f} GB in {len(members):,} files. "
                f"The limits are {limits.UNPACKED_BYTES / 1e9:.0f} GB and {limits.ZIP_MEMBERS} files."
            )
        if "xl/workbook.xml" in archive.namelist():
            yield from _from_excel(path, label, recognise, scratch)
            return
        for member in members:
            name = member.filename.replace("\\", "/").rsplit("/", 1)[-1]
            if not member.file_size or name.startswith(".") or name.lower().endswith(_DOCUMENTS):
                continue
            if member.flag_bits & 1:
                raise InputError(f"{label} is protected by a password. Unpack it first.")
            with archive.open(member) as stream:
                unpacked = _unpack(stream, label, scratch)
            yield from _tables(unpacked, f"{label} ({name})", name, recognise, scratch, depth + 1)
            unpacked.unlink()


def _tables(
    path: Path, label: str, name: str, recognise: Recognise, scratch: Path, depth: int
) -> Iterator[Table]:
    with path.open("rb") as file:
        magic = file.read(8)
    suffix = Path(name).suffix.lower()
    if depth > 3:
        raise InputError(f"{label} is packed too many layers deep. Unpack it first.")
    if magic.startswith(b"PK\x03\x04") or magic.startswith(b"PK\x05\x06"):
        yield from _from_zip(path, label, recognise, scratch, depth)
    elif magic.startswith(b"\x1f\x8b"):
        with gzip.open(path) as stream:
            unpacked = _unpack(stream, label, scratch)
        yield from _tables(unpacked, label, Path(name).stem, recognise, scratch, depth + 1)
    elif magic.startswith(b"PAR1"):
        yield _from_parquet(path, label)
    elif magic.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{label} is an old or protected Excel file. Save it as .xlsx or CSV.")
    elif suffix in _STATISTICAL:
        yield _from_statistical(path, label, suffix, scratch)
    else:
        yield _from_text(path, label, recognise, scratch, tidy=path.stat().st_size < _TIDY_BELOW)


def open_tables(path: Path, recognise: Recognise, what: str) -> Iterator[Table]:
    """Each table in a file that has a heading `recognise` knows. A table lasts until the next is asked for.

    `what` completes the message "... does not look like" for a file with no such table.
    """
    scratch, found, seen = Path(tempfile.mkdtemp(prefix="sae203-")), False, ""
    try:
        _checked_size(path)
        for table in _tables(path, path.name, path.name, recognise, scratch, 0):
            if any(map(recognise, table.names)):
                found = True
                yield table
            seen = seen or ", ".join(heading.strip()[:30] for heading in table.headings[:6])
    except (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, EOFError, NotImplementedError) as error:
        raise InputError(
            f"{path.name} is damaged or cut short ({error}). Download or save it again."
        ) from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror or error}.") from None
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
    if not found:
        start = f"Its first row reads: {seen}" if seen else "It holds no table"
        raise InputError(f"{path.name} does not look like {what}. {start}.")
