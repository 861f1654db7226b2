"""Writes releases as CSV, JSON Lines or Parquet, whatever fields they have."""

import json
import math
import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any, BinaryIO, NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")
# Spreadsheets split a line at semicolons and tabs too, and would run what follows as a formula.
_NEEDS_QUOTES = re.compile(r'[,;"\t\r\n]')


class Releases(NamedTuple):
    schema: pa.Schema
    rows: Sequence[dict[str, Any]]


def write_csv(releases: Releases, file: BinaryIO) -> None:
    file.write(_csv_line(releases.schema.names))
    file.writelines(_csv_line(release.values()) for release in releases.rows)


def _csv_line(fields: Iterable[object]) -> bytes:
    return f"{','.join(map(_csv_cell, fields))}\n".encode()


def _csv_cell(field: object) -> str:
    if not isinstance(field, str):
        return "" if field is None else str(field)
    if field.startswith(_FORMULA_STARTS):
        # A spreadsheet would run this as a formula; the apostrophe keeps it text.
        field = f"'{field}"
    return '"{}"'.format(field.replace('"', '""')) if _NEEDS_QUOTES.search(field) else field


def _write_json_lines(releases: Releases, file: BinaryIO) -> None:
    for release in releases.rows:
        # JSON has no infinity, which the interval of a high moment can reach.
        finite = {
            name: None if isinstance(field, float) and not math.isfinite(field) else field
            for name, field in release.items()
        }
        file.write(f"{json.dumps(finite, ensure_ascii=False)}\n".encode())


def _write_parquet(releases: Releases, file: BinaryIO) -> None:
    table = pa.Table.from_pylist(releases.rows, releases.schema)
    times = table["time"].cast(pa.timestamp("us", tz="UTC"))
    pq.write_table(table.set_column(0, "time", times), file)


WRITERS: dict[str, Callable[[Releases, BinaryIO], None]] = {
    ".csv": write_csv,
    ".jsonl": _write_json_lines,
    ".parquet": _write_parquet,
}
