"""Reads CSV and TSV. Every cell stays text, so identifiers keep their leading zeros."""

import itertools
import re
from collections import Counter
from collections.abc import Iterator
from typing import TextIO

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from beam_dp.cli.columns import Columns
from beam_dp.cli.readers.csv_header import Header, find_header
from beam_dp.cli.readers.decoding import open_text, repair
from beam_dp.cli.readers.limits import LONGEST_LINE
from beam_dp.cli.readers.lines import blocks_of
from beam_dp.cli.readers.names import position_of
from beam_dp.cli.readers.source import Source

_BLOCK_CHARACTERS = LONGEST_LINE
# How far to look for the end of a quoted cell before calling its line malformed.
_LOOKAHEAD_CHARACTERS = 1 << 20
_QUOTED = r'"(?:[^"]++|"")*+"'


def column_names(source: Source, columns: Columns) -> list[str]:
    return find_header(source, columns).names


def has_semicolons(source: Source, columns: Columns) -> bool:
    return find_header(source, columns).separator == ";"


def read(source: Source, columns: Columns) -> Iterator[tuple[pa.RecordBatch, Counter[str]]]:
    header = find_header(source, columns)
    if not header.names:
        return
    with open_text(source, columns.encoding) as file:
        for _ in range(header.last_line):
            file.readline()
        for text, counts in _well_formed_blocks(file, header):
            text, counts["lines_repaired"] = repair(text)
            cells, undecodable = _decode(_parse(_unpad(text, header.separator), header, columns))
            cleaned = {
                name: _clean(cells[name], name in columns.with_na_as_name) for name in columns.names
            }
            counts["skipped_unreadable"] += undecodable
            yield pa.RecordBatch.from_pydict(cleaned), counts


def _well_formed_blocks(file: TextIO, header: Header) -> Iterator[tuple[str, Counter[str]]]:
    """Yields runs of records as wide as the header, and a count of the lines dropped from each.

    Arrow can skip a row of the wrong width by itself, but it lets a quote that is never closed
    swallow the records after it. Here such a line is dropped alone.
    """
    mark = re.escape(header.separator)
    cell = rf'(?> *+{_QUOTED} *+(?=[{mark}\n])|[^"{mark}\n][^{mark}\n]*+|)'
    empty_row = re.compile(rf"[ \t{mark}]*+\n")
    others = len(header.names) - 1
    records = re.compile(rf"(?:(?!{empty_row.pattern}){cell}(?:{mark}{cell}){{{others}}}\n)*+")
    text = ""
    for more, too_long in itertools.chain(blocks_of(file, _BLOCK_CHARACTERS), [("", False)]):
        at_end = not more and not too_long
        text += more
        kept, malformed, position = [], 0, 0
        while run := records.match(text, position):
            kept.append(run[0])
            position = run.end()
            if len(text) - position <= (0 if at_end else _LOOKAHEAD_CHARACTERS):
                break
            next_line = text.index("\n", position) + 1
            malformed += not empty_row.match(text, position)
            position = next_line
        text = text[position:]
        yield "".join(kept), Counter(skipped_unreadable=malformed, skipped_too_long=int(too_long))


def _unpad(records: str, separator: str) -> str:
    """Removes the spaces around quoted cells, which Arrow would take for unquoted ones."""
    mark = re.escape(separator)
    if '"' not in records or not re.search(rf' "|" +[{mark}\n]', records):
        return records
    cell = rf' *+({_QUOTED}) *+(?=[{mark}\n])|([^"{mark}\n][^{mark}\n]*+)'
    return re.sub(cell, r"\1\2", records)


def _parse(text: str, header: Header, columns: Columns) -> pa.RecordBatch:
    # Cells are numbered because the names of unwanted columns may repeat or be undecodable.
    wanted = {name: str(position_of(name, header.names)) for name in columns.names}
    numbers = [str(position) for position in range(len(header.names))]
    data = f"{header.separator.join(numbers)}\n{text}".encode(errors="surrogatepass")
    table = pyarrow.csv.read_csv(
        pa.BufferReader(data),
        pyarrow.csv.ReadOptions(block_size=len(data), use_threads=False),
        pyarrow.csv.ParseOptions(delimiter=header.separator, newlines_in_values=True),
        pyarrow.csv.ConvertOptions(
            include_columns=list(wanted.values()),
            column_types=dict.fromkeys(wanted.values(), pa.binary()),
        ),
    )
    return pa.RecordBatch.from_pydict(
        {name: table[number].combine_chunks() for name, number in wanted.items()}
    )


def _decode(cells: pa.RecordBatch) -> tuple[pa.RecordBatch, int]:
    """Returns the rows that could be decoded as text, and the number of the others."""
    schema = pa.schema([(name, pa.string()) for name in cells.schema.names])
    try:
        return cells.cast(schema), 0
    except pa.ArrowInvalid:
        valid = [all(map(_is_utf8, row.values())) for row in cells.to_pylist()]
        return cells.filter(pa.array(valid)).cast(schema), valid.count(False)


def _is_utf8(cell: bytes) -> bool:
    return cell.decode(errors="ignore").encode() == cell


def _clean(cells: pa.Array, na_is_name: bool) -> pa.Array:
    cells = pc.utf8_trim_whitespace(cells)
    missing = pc.is_in(cells, pa.array([""] if na_is_name else ["", "NA"]))
    return pc.if_else(missing, None, cells)
