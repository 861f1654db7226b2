"""Opens the bytes of a table, which may be compressed or one member of a zip archive."""

import bz2
import contextlib
import gzip
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path, PurePath
from typing import IO, Any


def _open_bz2(file: IO[bytes]) -> Any:
    """By default, damage early in a later stream is taken for the end of the file."""
    reader: Any = bz2.BZ2File(file)
    reader._buffer.raw._trailing_error = ()
    return reader


_DECOMPRESSORS: dict[str, Callable[[IO[bytes]], Any]] = {".gz": gzip.open, ".bz2": _open_bz2}
_DAMAGE = (EOFError, gzip.BadGzipFile, zipfile.BadZipFile, zlib.error, lzma.LZMAError)


@dataclass
class Source:
    """One table: a file, or a member of the archive at `path`."""

    path: Path
    member: zipfile.ZipInfo | None = None
    _file: IO[bytes] | None = field(default=None, init=False, repr=False)

    def __str__(self) -> str:
        return f"{self.path} ({self.member.filename})" if self.member else str(self.path)

    @property
    def extension(self) -> str:
        """The one that names the format: `.csv` for `events.CSV.gz`."""
        name = self._name
        return (name.with_suffix("") if name.suffix in _DECOMPRESSORS else name).suffix

    @property
    def position(self) -> int:
        """How far into `path` the reading has come, in bytes."""
        return self._file.tell() if self._file and not self._file.closed else 0

    @property
    def _name(self) -> PurePath:
        return PurePath((self.member.filename if self.member else self.path.name).lower())

    @contextlib.contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        with contextlib.ExitStack() as stack:
            file: IO[bytes] = stack.enter_context(self.path.open("rb"))
            self._file = file
            try:
                if self.member:
                    file = stack.enter_context(_open_member(file, self.member))
                if decompress := _DECOMPRESSORS.get(self._name.suffix):
                    file = stack.enter_context(decompress(file))
                yield file
            except _DAMAGE:
                # The libraries' own messages quote bytes of the file.
                raise ValueError("the compressed data is damaged or cut short") from None


def members_of(path: Path) -> list[Source]:
    """Lists the files in a zip archive, but for the hidden ones that archivers add."""
    try:
        with zipfile.ZipFile(path) as archive:
            members = archive.infolist()
    except (zipfile.BadZipFile, NotImplementedError):
        raise ValueError(f"{path}: this is not a zip archive, or it is cut short") from None
    return [
        Source(path, member)
        for member in members
        if not member.is_dir() and not re.search(r"(^|/)\.[^./]", member.filename)
    ]


def _open_member(file: IO[bytes], member: zipfile.ZipInfo) -> IO[bytes]:
    try:
        return zipfile.ZipFile(file).open(member)
    except RuntimeError:
        raise ValueError("it is encrypted, or compressed in an unknown way: unpack it") from None
