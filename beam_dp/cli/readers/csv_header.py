"""Finds a table's header, which alone decides the separator: no row below it has a say."""

import csv
import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple, TextIO

from beam_dp.cli.columns import Columns
from beam_dp.cli.readers.decoding import UNDECODABLE, open_text, repair
from beam_dp.cli.readers.limits import LONGEST_LINE
from beam_dp.cli.readers.lines import lines_of
from beam_dp.cli.readers.names import positions_of
from beam_dp.cli.readers.source import Source

_SEARCHED_LINES = 100


class Header(NamedTuple):
    names: list[str]
    separator: str
    lines_above: int
    # Counted from 1. The rows start after it.
    last_line: int


def find_header(source: Source, columns: Columns) -> Header:
    """Returns the first line that names all the columns, or else the likeliest header.

    An empty file has a header without names.
    """
    with open_text(source, columns.encoding) as file:
        lines, cut_short = _first_lines(file)
    separators = "\t,;|" if source.extension == ".tsv" else ",;\t|"
    rejected = []
    for start in range(len(lines)):
        readings = sorted(_readings(lines, start, separators), key=lambda row: -len(row.names))
        for reading in readings:
            if all(positions_of(name, reading.names) for name in columns.names):
                return reading
        rejected += [reading for reading in readings[:1] if any(reading.names)]
    if rejected:
        return _likeliest(rejected, columns)
    if cut_short:
        raise ValueError(f"there is no header, but a line longer than {LONGEST_LINE:,} characters")
    if len(lines) == _SEARCHED_LINES or any(line.strip(f"{separators} \n") for line in lines):
        raise ValueError(f"there is no header in the first {_SEARCHED_LINES} lines")
    return Header([], separators[0], 0, len(lines))


def _first_lines(file: TextIO) -> tuple[list[str], bool]:
    """Those to search, and whether they end at a line that is too long."""
    lines: list[str] = []
    for line in itertools.islice(lines_of(file), _SEARCHED_LINES):
        if line is None:
            return lines, True
        lines.append(repair(line)[0])
    return lines, False


def _readings(lines: list[str], start: int, separators: str) -> Iterator[Header]:
    for separator in separators:
        reader = csv.reader(lines[start:], delimiter=separator, skipinitialspace=True)
        try:
            names = [name.strip() for name in next(reader)]
        except csv.Error:
            continue
        yield Header(names, separator, start, start + reader.line_num)


def _likeliest(rows: list[Header], columns: Columns) -> Header:
    """The error for a missing column lists this row, so it must not be a record."""
    above_data = list(itertools.takewhile(lambda row: not _looks_like_data(row), rows))
    if not above_data:
        missing = next(name for name in columns.names if not positions_of(name, rows[0].names))
        raise ValueError(f"no column {missing!r}; the first line looks like data, not a header")
    header = next((row for row in above_data if sum(map(bool, row.names)) > 1), above_data[0])
    if any(UNDECODABLE in name for name in header.names):
        raise ValueError("the header is in another encoding: pass --encoding, such as cp1252")
    return header


def _looks_like_data(row: Header) -> bool:
    return any(re.search(r"^-?\d|\d:\d\d|\d,? \d{4}|\w@\w|\n", name) for name in row.names)
