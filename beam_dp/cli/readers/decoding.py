"""Opens text files so that a bad byte spoils no more than the cell that holds it."""

import codecs
import contextlib
import io
import re
from collections.abc import Iterator
from typing import TextIO

from beam_dp.cli.readers.source import Source

# What bytes become that a stated encoding cannot decode: a lone surrogate, which no text holds.
UNDECODABLE = "\udc00"
# Where none is stated, each byte that is not UTF-8 becomes a surrogate of its own.
_LINE_WITH_ESCAPES = re.compile("[\udc80-\udcff].*")
_WINDOWS_1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or UNDECODABLE
    for byte in range(0x80, 0x100)
}
_MARK_UNDECODABLE = "beam_dp.mark_undecodable"
# UTF-32 comes first: its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


def _mark_undecodable(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return UNDECODABLE, error.end


# Python's own "surrogateescape" raises on damaged UTF-16.
codecs.register_error(_MARK_UNDECODABLE, _mark_undecodable)


@contextlib.contextmanager
def open_text(source: Source, encoding: str | None) -> Iterator[TextIO]:
    """Opens text with any line ends. A byte-order mark overrides `encoding`."""
    with source.open() as file:
        head = file.read(4)
        file.seek(0)
        marked = (name for mark, name in _BYTE_ORDER_MARKS.items() if head.startswith(mark))
        encoding = next(marked, encoding)
        if encoding is None and b"\0" in head:
            raise ValueError("this is not UTF-8 text: pass --encoding, such as utf-16-le")
        errors = _MARK_UNDECODABLE if encoding else "surrogateescape"
        with io.TextIOWrapper(file, encoding or "utf-8", errors) as text:
            yield text


def repair(text: str) -> tuple[str, int]:
    """Reads bytes that were not UTF-8 as Windows-1252, and counts the lines that had any.

    That is what spreadsheets most often write. With another code page the names come out wrong,
    but different names stay different.
    """
    if text.isascii():
        return text, 0
    return _LINE_WITH_ESCAPES.subn(lambda rest: rest[0].translate(_WINDOWS_1252), text)
