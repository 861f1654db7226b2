"""Writes releases as CSV, JSON Lines or Parquet, whatever fields they have."""

import contextlib
import csv
import json
import os
import sys
import uuid
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TextIO

import pyarrow as pa
import pyarrow.parquet as pq


class Releases(NamedTuple):
    fields: Sequence[str]
    rows: Sequence[dict[str, Any]]


class Report(NamedTuple):
    path: Path
    page: str


_KEY_TYPES = {"time": pa.timestamp("us", tz="UTC"), "group": pa.string()}
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def check_destinations(output: Path | None, report: Path | None, inputs: Sequence[Path]) -> None:
    """Raises `ValueError` now for what would otherwise fail only after the job."""
    for flag, path, suffixes in (
        ("--output", output, tuple(_WRITERS)),
        ("--report", report, (".html", ".htm")),
    ):
        if path is None:
            continue
        if path.suffix.lower() not in suffixes:
            raise ValueError(f"{flag} must end in one of {', '.join(suffixes)}")
        if path.is_dir():
            raise ValueError(f"{flag}: {path} is a directory")
        if not path.parent.is_dir():
            raise ValueError(f"{flag}: there is no directory {path.parent}")
        if not os.access(path.parent, os.W_OK):
            raise ValueError(f"{flag}: cannot write in {path.parent}")
        if path.exists() and any(path.samefile(file) for file in inputs):
            raise ValueError(f"{flag}: {path} is also an input")


def publish(releases: Releases, path: Path | None, report: Report | None = None) -> None:
    """Writes the releases by time and group, to a file or as printed CSV, and the report.

    No file appears, or is replaced, until all are written.
    """
    rows = sorted(releases.rows, key=lambda release: (release["time"], release["group"] or ""))
    releases = releases._replace(rows=rows)
    with contextlib.ExitStack() as files:
        if report is not None:
            files.enter_context(_staged(report.path)).write_text(report.page, encoding="utf-8")
        if path is not None:
            _WRITERS[path.suffix.lower()](releases, files.enter_context(_staged(path)))
    if path is None:
        _print_csv(releases, sys.stdout)
        sys.stdout.flush()


@contextlib.contextmanager
def _staged(path: Path) -> Iterator[Path]:
    """A file to write, which takes the place of `path` unless there is an exception."""
    partial = path.with_name(f".beam-dp-{uuid.uuid4().hex}.partial")
    try:
        yield partial
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def _print_csv(releases: Releases, file: TextIO) -> None:
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(releases.fields)
    writer.writerows(map(_spreadsheet_cell, release.values()) for release in releases.rows)


def _write_csv(releases: Releases, path: Path) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        _print_csv(releases, file)


def _write_json_lines(releases: Releases, path: Path) -> None:
    with path.open("w", encoding="utf-8") as file:
        for release in releases.rows:
            print(json.dumps(release, ensure_ascii=False), file=file)


def _write_parquet(releases: Releases, path: Path) -> None:
    columns = {
        field: pa.array([release[field] for release in releases.rows]) for field in releases.fields
    }
    columns |= {field: columns[field].cast(kind) for field, kind in _KEY_TYPES.items()}
    pq.write_table(pa.table(columns), path)


def _spreadsheet_cell(field: object) -> object:
    if isinstance(field, str) and field.startswith(_FORMULA_STARTS):
        # A spreadsheet would run this as a formula; the apostrophe keeps it text.
        return f"'{field}"
    return field


_WRITERS: dict[str, Callable[[Releases, Path], None]] = {
    ".csv": _write_csv,
    ".jsonl": _write_json_lines,
    ".parquet": _write_parquet,
}
