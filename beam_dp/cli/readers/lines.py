"""Reads lines in bounded memory, however long they are."""

from collections.abc import Iterator
from typing import TextIO

from beam_dp.cli.readers.limits import LONGEST_LINE


def lines_of(file: TextIO) -> Iterator[str | None]:
    """Yields each line, or None for one that is too long, before it passes over the rest of it."""
    while line := file.readline(LONGEST_LINE + 1):
        if len(line) - line.endswith("\n") > LONGEST_LINE:
            yield None
            finish_line(file, line)
        else:
            yield line


def finish_line(file: TextIO, part: str) -> None:
    """Passes over the rest of the line of which `part` was read last."""
    while part and not part.endswith("\n"):
        part = file.readline(LONGEST_LINE)
