"""Reads CSV and TSV. Every cell stays text, so identifiers keep their leading zeros."""

import re
from collections import Counter
from collections.abc import Iterator

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from beam_dp.cli.columns import Columns
from beam_dp.cli.readers.csv_header import Header, find_header
from beam_dp.cli.readers.csv_records import QUOTED, rows_of
from beam_dp.cli.readers.decoding import open_text, repair
from beam_dp.cli.readers.names import position_of
from beam_dp.cli.readers.source import Source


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
        above = header.lines_above
        for text, counts in rows_of(file, header.separator, len(header.names)):
            counts["lines_above_header"], above = above, 0
            text, counts["lines_repaired"] = repair(text)
            cells, undecodable = _decode(_parse(_unpad(text, header.separator), header, columns))
            cleaned = {
                name: _clean(cells[name], name in columns.with_na_as_name) for name in columns.names
            }
            counts["skipped_unreadable"] += undecodable
            yield pa.RecordBatch.from_pydict(cleaned), counts


def _unpad(records: str, separator: str) -> str:
    """Removes the spaces around quoted cells, which Arrow would take for unquoted ones."""
    mark = re.escape(separator)
    if '"' not in records or not re.search(rf' "|" +[{mark}\n]', records):
        return records
    cell = rf' *+({QUOTED}) *+(?=[{mark}\n])|([^"{mark}\n][^{mark}\n]*+)'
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
            include_columns=list(set(wanted.values())),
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
