"""Reads a file as batches whose times, numbers and identifiers are spelled for the transforms."""

from collections import Counter
from collections.abc import Generator

import pyarrow as pa

from beam_dp.cli.columns import TIME_FIELD, VALUE_FIELD, Columns
from beam_dp.cli.readers import format_of, naming
from beam_dp.cli.readers.source import Source
from beam_dp.cli.spelling.identifiers import plain_identifiers
from beam_dp.cli.spelling.numbers import plain_numbers


def read_events(
    source: Source, columns: Columns
) -> Generator[tuple[pa.RecordBatch, Counter[str]], None, None]:
    """Yields batches, each with the metrics of reading it.

    Raises:
        ValueError: If the file is damaged, or its dates or numbers have two readings.
    """
    with naming(source):
        file_format = format_of(source)
        semicolons = file_format.has_semicolons(source, columns)
        for batch, counts in file_format.read(source, columns):
            fields = {name: plain_identifiers(batch[name]) for name in columns.identifiers}
            if columns.value is not None:
                fields[VALUE_FIELD] = plain_numbers(
                    batch[columns.value], columns.decimal, semicolons
                )
            if columns.time is not None:
                fields[TIME_FIELD] = columns.times.plain(batch[columns.time])
            yield pa.RecordBatch.from_pydict(fields), counts
