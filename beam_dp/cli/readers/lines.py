"""Reads lines in bounded memory, however long they are."""

from collections.abc import Iterator
from typing import TextIO

from beam_dp.cli.readers.limits import LONGEST_LINE, is_too_long


def lines_of(file: TextIO) -> Iterator[str | None]:
    """Yields each line, or None for one that is too long, before it passes over the rest of it."""
    while line := file.readline(LONGEST_LINE + 1):
        if is_too_long(line):
            yield None
            _finish_line(file, line)
        else:
            yield line


def blocks_of(file: TextIO, characters: int) -> Iterator[tuple[str, bool]]:
    """Yields runs of whole lines, and whether a line that is too long follows each.

    Args:
        characters: About the length of a run. At most `LONGEST_LINE`.
    """
    while text := file.read(characters):
        start = text.rfind("\n") + 1
        last = text[start:] + file.readline(LONGEST_LINE + 1)
        if is_too_long(last):
            yield text[:start], True
            _finish_line(file, last)
        else:
            yield text[:start] + last + ("" if last.endswith("\n") else "\n"), False


def _finish_line(file: TextIO, part: str) -> None:
    while part and not part.endswith("\n"):
        part = file.readline(LONGEST_LINE)
