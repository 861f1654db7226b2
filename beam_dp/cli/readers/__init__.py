"""Streams files as Arrow record batches. How a record is read never depends on inferred types."""

import contextlib
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import pyarrow as pa

from beam_dp.cli.columns import Columns
from beam_dp.cli.readers import csv_file, json_file, parquet_file
from beam_dp.cli.readers.source import Source, members_of


@dataclass(frozen=True)
class Format:
    """A kind of input file.

    Attributes:
        column_names: Lists a file's columns, none if it is empty, or raises `ValueError`.
        read: Yields batches of the wanted columns, each with the metrics of reading it, such as
            the records that were left out.
        has_header: Whether a file declares its columns ahead of its records.
        has_semicolons: Whether they separate its cells, as they do beside decimal commas.
    """

    column_names: Callable[[Source, Columns], list[str]]
    read: Callable[[Source, Columns], Iterator[tuple[pa.RecordBatch, Counter[str]]]]
    has_header: bool
    has_semicolons: Callable[[Source, Columns], bool] = lambda source, columns: False


_TABLE = Format(
    csv_file.column_names,
    csv_file.read,
    has_header=True,
    has_semicolons=csv_file.has_semicolons,
)
_JSON = Format(json_file.column_names, json_file.read, has_header=False)
_FORMATS = {
    ".csv": _TABLE,
    ".tsv": _TABLE,
    ".txt": _TABLE,
    ".json": _JSON,
    ".jsonl": _JSON,
    ".ndjson": _JSON,
    ".parquet": Format(parquet_file.column_names, parquet_file.read, has_header=True),
}


def sources_of(path: Path) -> list[Source]:
    """Lists the tables in a file: itself, or the data files in a zip archive."""
    if path.suffix.lower() != ".zip":
        return [Source(path)]
    known = [member for member in members_of(path) if member.extension in _FORMATS]
    if not known:
        raise ValueError(f"{path}: no name in the archive ends in one of {', '.join(_FORMATS)}")
    # Beside other data files, a .txt is a README or a licence.
    return [member for member in known if member.extension != ".txt"] or known


def format_of(source: Source) -> Format:
    """Chooses by the file's extension."""
    if source.extension not in _FORMATS:
        raise ValueError(
            f"the name of an input must end in one of {', '.join(_FORMATS)}, "
            "which .gz or .bz2 may follow, or in .zip"
        )
    return _FORMATS[source.extension]


@contextlib.contextmanager
def naming(source: Source) -> Iterator[None]:
    """Turns a failure to read into a `ValueError` that says which file it was."""
    try:
        yield
    except (ValueError, OSError) as error:
        raise ValueError(f"{source}: {getattr(error, 'strerror', None) or error}") from None
