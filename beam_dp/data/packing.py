"""Several integer columns as the digits of one word, which sorts many times faster than they do."""

from collections.abc import Sequence

import numpy as np


class Packing:
    """The first column is the most significant. It is usable if `bits` is at most 63."""

    def __init__(self, columns: Sequence[np.ndarray]) -> None:
        self._columns = columns
        self._lows = [int(column.min()) for column in columns]
        self.widths = [
            (int(column.max()) - low).bit_length()
            for column, low in zip(columns, self._lows, strict=True)
        ]
        self.bits = sum(self.widths)

    def pack(self) -> np.ndarray:
        words = np.zeros(len(self._columns[0]), np.int64)
        for column, low, width in zip(self._columns, self._lows, self.widths, strict=True):
            if width:
                words <<= width
                words += column
                words -= low
        return words

    def unpack(self, words: np.ndarray, count: int | None = None) -> list[np.ndarray]:
        columns, shift = [], sum(self.widths[:count])
        for low, width in zip(self._lows[:count], self.widths, strict=False):
            shift -= width
            column = words >> shift
            column &= (1 << width) - 1
            column += low
            columns.append(column)
        return columns


def sort_order(keys: Sequence[np.ndarray]) -> np.ndarray:
    """`np.lexsort` with the first key foremost.

    Keys are packed above the row number into one word, as many bits at a time as fit, because
    sorting words is many times faster than sorting by them.
    """
    rows = len(keys[0])
    row_bits = (rows - 1).bit_length()
    order = None
    packed, used = np.arange(rows), row_bits

    def sort_packed() -> np.ndarray:
        packed.sort()
        np.bitwise_and(packed, (1 << row_bits) - 1, out=packed)
        return packed if order is None else order[packed]

    for key in reversed(keys) if rows else ():
        low = int(key.min())
        width, done = (int(key.max()) - low).bit_length(), 0
        while done < width:
            if used == 63:
                order = sort_packed()
                packed, used = np.arange(rows), row_bits
            bits = min(width - done, 63 - used)
            digits = np.subtract(key if order is None else key[order], low, dtype=np.int64)
            if bits < width:
                digits = (digits >> done) & ((1 << bits) - 1)
            digits <<= used
            packed |= digits
            used, done = used + bits, done + bits
    return sort_packed()
