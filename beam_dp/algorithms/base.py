"""The contract between a statistic and the engine that runs it."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from beam_dp.data.batch import Batch
from beam_dp.data.labels import Labels
from beam_dp.privacy.accounting import Sensitivity
from beam_dp.privacy.counters import Noisy


class Encoder(ABC):
    """Maps events to increments of `size` counters in each group.

    Updates and increments are both batches of `tick`, `group`, `cell` and `weight`. In an
    increment the cell is a counter. This base class is linear: its updates are its increments.

    Attributes:
        size: Counters in each group.
        sensitivity: Of the increments, when one event is added or removed.
        weight: This encoder's part of the budget, relative to the others of its algorithm.
        fan_out: The updates that one event causes.
        linear: Whether increments add up over events, so that any shard can take any update.
        table_bytes: The most that the tables of all shards hold for one group.
        needs_whole_ticks: Whether the updates of one tick must all be applied in one call.
    """

    size: int
    sensitivity: Sensitivity
    weight: int = 1
    fan_out: int = 1
    linear: bool = True
    table_bytes: int = 0
    needs_whole_ticks: bool = False

    @abstractmethod
    def locate(self, events: Batch) -> Batch:
        """The updates that `events` cause. Each depends on its own event alone."""

    def reduce(self, updates: Batch) -> Batch:
        """Fewer updates with the same effect, even if early ticks are later moved to one tick."""
        return updates.total()

    def increments(
        self, table: Batch, updates: Batch, first: int, stop: int
    ) -> tuple[Batch, Batch]:
        """Applies the updates of ticks first..stop-1. Returns the new table and the increments."""
        return table, updates

    def pack(self, table: Batch, shards: int) -> Any:
        """The table of one shard, in the form in which it is stored."""
        return table

    def unpack(self, packed: Any, shards: int) -> Batch:
        return packed


class Algorithm(ABC):
    """A statistic.

    Attributes:
        encoders: By name. The names are part of the state format.
        settings: Everything that changes the meaning of stored state, by argument name.
        discovers_names: Whether `report` needs the names of frequent items.
        ignores_repeats: Whether only the first event of an item matters.
    """

    encoders: Mapping[str, Encoder]
    settings: Mapping[str, Any]
    discovers_names: bool = False
    ignores_repeats: bool = False

    def tuned(self, noise: float) -> "Algorithm":
        """The algorithm to use where a count with the whole budget would have this RMS error."""
        return self

    def windowed(self, window: int) -> "Algorithm":
        """The same statistic over the last `window` ticks, where its transform offers that."""
        raise NotImplementedError

    def with_encoders(self, **encoders: Encoder) -> Self:
        other = copy.copy(self)
        other.encoders = encoders
        return other

    @abstractmethod
    def estimate(self, noisy: Mapping[str, Noisy], confidence: float) -> Batch:
        """Output columns from the rows of `noisy`, one for each release of one group.

        Where a release has several output rows, a column `row` says whose they are.
        """

    def report(
        self, noisy: Mapping[str, Noisy], confidence: float, groups: Labels, found: Batch
    ) -> Batch:
        """The output, for an algorithm that needs to know more than `estimate` does.

        Args:
            groups: The rows of `noisy` go through these for one tick, then for the next.
            found: Discovered names: `group`, `name`, and the ticks `from` and `until` which each
                may be published, counted from the first of `noisy`.
        """
        return self.estimate(noisy, confidence)

    def after_selection(self, rows: Batch) -> Batch:
        """Amends the output of groups that were selected at the tick `since`."""
        return rows

    def popularity(self, noisy: Mapping[str, Noisy], groups: Labels, found: Batch) -> np.ndarray:
        """How much each name is worth keeping, where the algorithm discovers names."""
        raise NotImplementedError

    def rms_error(self, deviation: Mapping[str, float], items: float) -> float:
        """The error at so many distinct items, where nothing else about the data affects it."""
        raise NotImplementedError

    @abstractmethod
    def describe_error(self, deviation: Mapping[str, float]) -> str:
        """The expected error in words, given the RMS noise on the counters of each encoder."""


def updates_of(events: Batch, cell: np.ndarray, weight: np.ndarray | None = None) -> Batch:
    """`weight` is for one event. A row of `events` stands for as many as its own weight says."""
    if "weight" in events:
        weight = events["weight"] if weight is None else weight * events["weight"]
    elif weight is None:
        weight = np.ones(len(events), np.int64)
    return Batch(tick=events["tick"], group=events["group"], cell=cell, weight=weight)


def interval(value: np.ndarray, low: np.ndarray, high: np.ndarray, least: float = 0) -> Batch:
    """Output columns for a statistic that is known to be at least `least`."""
    columns = {"value": value, "low": low, "high": high}
    return Batch(**{name: np.maximum(x, least) + 0.0 for name, x in columns.items()})
