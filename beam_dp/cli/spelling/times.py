"""Rewrites times as people write them into what the transforms read: ISO 8601 or epoch seconds."""

import contextlib
import re
from dataclasses import dataclass
from datetime import UTC, datetime
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import pyarrow as pa
import pyarrow.compute as pc

from beam_dp.cli.spelling.respelling import AmbiguityError, respell
from beam_dp.data.reals import NUMBER, is_numeric

_ORDERS = ("day-first", "month-first")
_UNITS_PER_SECOND = {"epoch-seconds": 1, "epoch-milliseconds": 1_000}
# The year 5138 in seconds, and 1973 in milliseconds.
_LEAST_MILLISECONDS = 10**11
# Smaller numbers may be dates, such as 20260105.
_LEAST_PLAIN_SECONDS = 10**8
_COMPACT = re.compile(r"((?:19|20)\d{6})(\d{6})?(?:\.0+)?", re.ASCII)
_WRITTEN = re.compile(
    r"(?P<first>\d{4}|\d\d?)(?P<mark>[/.-])(?P<second>\d\d?)(?P=mark)(?P<third>\d{4}|\d\d?)"
    r"(?:(?:,?\s+|T)(?P<hour>\d\d?)(?P<rest>:\d\d(?::\d\d(?:[.,]\d+)?)?)"
    r"\s?(?P<half>[AP]M)?\s?(?:(?P<utc>Z|UTC|GMT)|(?P<offset>[+-]\d\d(?::?\d\d)?))?)?",
    re.IGNORECASE,
)
_SECONDS = r"\d{9,11}(\.\d+)?"
_ISO_DATE = r"\d{4}-\d\d-\d\d"
_ISO_CLOCK = r"[T ]\d\d:\d\d:\d\d(\.\d+)?"
_ISO_OFFSET = r"(Z|[+-]\d\d:\d\d)"


@dataclass(frozen=True)
class TimeSpelling:
    """The values of `--time-format` and `--timezone`."""

    format: str | None = None
    timezone: str | None = None

    def __post_init__(self) -> None:
        try:
            _ = self.timezone is None or ZoneInfo(self.timezone)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise ValueError(
                f"--timezone: {self.timezone!r} is not a known zone, such as Europe/Paris"
            ) from None
        if self._pattern is not None and not _gives_a_year(self._pattern):
            raise ValueError(
                f"--time-format must be one of {', '.join([*_ORDERS, *_UNITS_PER_SECOND])}, "
                "or a strptime pattern with a year, such as '%d/%m/%Y %H:%M'"
            )

    def plain(self, column: pa.Array) -> pa.Array:
        """Respells each time, with null for one that cannot be read.

        Raises:
            AmbiguityError: If the column's days and months could be either way round.
        """
        kind = column.type
        if pa.types.is_timestamp(kind) or pa.types.is_date(kind):
            if self.timezone is None or getattr(kind, "tz", None):
                return column
            return respell(column.cast(pa.string()), None, TimeSpelling(None, self.timezone)._spell)
        if self.format not in (None, *_ORDERS):
            return respell(column, None, self._spell)
        if is_numeric(kind) and _are_plain_seconds(column):
            return column
        optional = "" if self.timezone else "?"
        iso = f"{_ISO_DATE}({_ISO_CLOCK}{_ISO_OFFSET}{optional}){optional}"
        return respell(column, f"^({iso}|{_SECONDS})$", self._spell)

    @property
    def _pattern(self) -> str | None:
        return None if self.format in (*_ORDERS, *_UNITS_PER_SECOND) else self.format

    def _spell(self, text: str) -> str | None:
        try:
            if self._pattern is not None:
                return self._in_utc(datetime.strptime(text, self._pattern))
            if self.format in _UNITS_PER_SECOND:
                units = _UNITS_PER_SECOND[self.format]
                return repr(float(text) / units) if NUMBER.fullmatch(text) else None
            if compact := _COMPACT.fullmatch(text):
                iso = f"{compact[1]}T{compact[2] or '00'}"
                return self._in_utc(datetime.fromisoformat(iso))
            if NUMBER.fullmatch(text):
                number = float(text)
                return repr(number / 1_000) if abs(number) >= _LEAST_MILLISECONDS else text
            if written := _WRITTEN.fullmatch(text):
                text = self._date(written) + _clock(written)
            return self._in_utc(datetime.fromisoformat(text))
        except AmbiguityError:
            raise
        except (ValueError, OverflowError):
            return None

    def _date(self, written: re.Match[str]) -> str:
        first, second, third = map(int, written.group("first", "second", "third"))
        if len(written["first"]) == 4:
            return f"{first:04}-{second:02}-{third:02}"
        if len(written["third"]) == 1:
            raise ValueError("not a year")
        short_year = len(written["third"]) == 2
        if self.format is None and (short_year or (first != second and max(first, second) <= 12)):
            raise AmbiguityError(
                "a date's day, month or year could be in more than one order: pass --time-format "
                "day-first, month-first, or a pattern such as '%d/%m/%Y %H:%M'",
                style=r"^\s*\d\d?[/.-]\d\d?[/.-]",
            )
        day_first = self.format == "day-first" if self.format else first > 12
        day, month = (first, second) if day_first else (second, first)
        year = third + (1900 if third >= 69 else 2000) if short_year else third
        return f"{year:04}-{month:02}-{day:02}"

    def _in_utc(self, time: datetime) -> str:
        if time.tzinfo is None:
            time = time.replace(tzinfo=ZoneInfo(self.timezone) if self.timezone else UTC)
        return time.astimezone(UTC).replace(tzinfo=None).isoformat()


def _clock(written: re.Match[str]) -> str:
    if written["hour"] is None:
        return ""
    hour = int(written["hour"])
    if written["half"]:
        if hour > 12:
            raise ValueError("not an hour")
        hour = hour % 12 + (12 if written["half"].upper() == "PM" else 0)
    return f"T{hour:02}{written['rest']}{'Z' if written['utc'] else written['offset'] or ''}"


def _are_plain_seconds(numbers: pa.Array) -> bool:
    least, most = pc.min_max(numbers.cast(pa.float64(), safe=False)).as_py().values()
    return least is None or (least >= _LEAST_PLAIN_SECONDS and most < _LEAST_MILLISECONDS)


def _gives_a_year(pattern: str) -> bool:
    sample = datetime(2026, 1, 25, tzinfo=UTC)
    with contextlib.suppress(ValueError, re.error):
        return datetime.strptime(sample.strftime(pattern), pattern).year == sample.year
    return False
