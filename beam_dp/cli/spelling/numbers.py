"""Reads numbers that have decimal commas or separators between their thousands."""

import re

import pyarrow as pa

from beam_dp.cli.spelling.respelling import AmbiguityError, respell
from beam_dp.data.texts import is_text

_SPACERS = " '\u00a0\u202f\u2019"
_MARKS = {"point": (".", ","), "comma": (",", ".")}
_NUMBERS = {
    name: re.compile(
        rf"[+-]?(([1-9]\d{{0,2}}([{thousands}{_SPACERS}]\d{{3}})+|\d*)([{decimal}]\d*)?"
        r"(e[+-]?\d+)?|inf|infinity)",
        re.ASCII | re.IGNORECASE,
    )
    for name, (decimal, thousands) in _MARKS.items()
}


def plain_numbers(column: pa.Array, decimal: str | None, semicolons: bool) -> pa.Array:
    """Respells text with a decimal point and nothing between thousands.

    Args:
        column: Returned as it is unless it holds text.
        decimal: "point" or "comma". If None, `1,234` is ambiguous and `1.234` is a fraction.
        semicolons: Whether they separate the file's cells, which turns those two round.
    """
    if not is_text(column.type.value_type if pa.types.is_dictionary(column.type) else column.type):
        return column
    points_are_decimal = decimal == "point" or (decimal is None and not semicolons)
    plain = r"^-?\d*\.?\d*$" if points_are_decimal else r"^-?\d+$"
    doubtful = "." if semicolons else ","

    def spell(text: str) -> str | None:
        text = text.replace("\u2212", "-")
        point, comma = _read(text, "point"), _read(text, "comma")
        if decimal is not None:
            return point if decimal == "point" else comma
        if point and comma and point != comma and doubtful in text:
            raise AmbiguityError(
                "a number's mark could be decimal or separate thousands: "
                "pass --decimal point or --decimal comma",
                style=re.escape(doubtful),
            )
        return (comma or point) if semicolons else (point or comma)

    return respell(column, plain, spell)


def _read(text: str, mark: str) -> str | None:
    if not _NUMBERS[mark].fullmatch(text):
        return None
    decimal, thousands = _MARKS[mark]
    return re.sub(f"[{thousands}{_SPACERS}]", "", text).replace(decimal, ".")
