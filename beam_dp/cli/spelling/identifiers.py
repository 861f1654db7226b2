"""Gives an item, group or user one spelling in every file."""

import re

import pyarrow as pa
import pyarrow.compute as pc

# pandas and spreadsheets write an integer column as floats once it has a gap. Digits with a
# leading zero never came from a number, so they are left alone.
_WHOLE_FLOAT = r"^(0|-?[1-9][0-9]*)\.0+$"


def plain_identifier(text: str) -> str:
    """Returns `17850` for `17850.0`, and any other text as it is."""
    return re.sub(_WHOLE_FLOAT, r"\1", text)


def plain_identifiers(column: pa.Array) -> pa.Array:
    """Applies `plain_identifier` to a column of text, and leaves any other as it is."""
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    if column.type in (pa.string(), pa.large_string()):
        return pc.replace_substring_regex(column, _WHOLE_FLOAT, r"\1")
    return column
