"""Moves between sparse increments and the dense arrays that continual counters work on."""

from collections.abc import Iterator

import numpy as np

from beam_dp.data.batch import Batch, between_ticks
from beam_dp.privacy.counters import CounterState

# Counters times ticks handled at once, which bounds the memory of catching up.
_CHUNK_VALUES = 2**19


def chunks(first: int, stop: int, counters: int) -> Iterator[tuple[int, int]]:
    """The ticks first..stop-1 in spans to work on at once; none if there are no counters."""
    if counters:
        step = max(1, _CHUNK_VALUES // counters)
        for low in range(first, stop, step):
            yield low, min(low + step, stop)


def totals_by_tick(before: np.ndarray, increments: Batch, first: int, stop: int) -> np.ndarray:
    """Running totals, a row for each tick. `increments` are sorted by tick; a cell is a column."""
    totals = np.zeros((stop - first, len(before)), np.int64)
    totals[0] = before
    if len(increments):
        rows = between_ticks(increments, first, stop)
        places = (rows["tick"] - first) * len(before) + rows["cell"]
        np.add.at(totals.reshape(-1), places, rows["weight"])
    if len(before) < 256:
        return np.cumsum(totals, axis=0, out=totals)
    for row in range(1, len(totals)):  # Much faster than cumsum down the columns of a wide array.
        totals[row] += totals[row - 1]
    return totals


def more_counters(state: CounterState, more: CounterState) -> CounterState:
    return {name: np.concatenate([array, more[name]], axis=-1) for name, array in state.items()}


def keep_counters(state: CounterState, kept: np.ndarray) -> CounterState:
    return {name: array[..., kept] for name, array in state.items()}
