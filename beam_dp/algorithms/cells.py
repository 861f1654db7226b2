"""Per-item state in bounded memory: items share hashed cells on levels of falling density."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from beam_dp.algorithms.base import Encoder, updates_of
from beam_dp.data.batch import Batch
from beam_dp.data.hashing import mix
from beam_dp.data.labels import Labels
from beam_dp.data.runs import run_index, running_totals


@dataclass(frozen=True)
class Levels:
    """Each item belongs to one cell of one level. A level gets 1/2^thinning of the one before."""

    cells: int
    levels: int
    thinning: int
    salt: int = 0

    @property
    def span(self) -> int:
        return self.cells * self.levels

    @property
    def shares(self) -> np.ndarray:
        """The fraction of all items on each level."""
        at_least = 0.5 ** (self.thinning * np.arange(self.levels))
        return at_least - np.append(at_least[1:], 0)

    def cell_of(self, items: np.ndarray) -> np.ndarray:
        """`level * cells + position`. The low half of the hash gives one, the high the other."""
        hashes = mix(items, self.salt)
        cell = ((hashes >> np.uint64(32)) * np.uint64(self.cells) >> np.uint64(32)).view(np.int64)
        deeper = np.arange(0)
        for level in range(1, self.levels):
            mask = np.uint64(2 ** (self.thinning * level) - 1)
            deeper = (
                np.flatnonzero(hashes & mask == 0)
                if level == 1
                else deeper[hashes[deeper] & mask == 0]
            )
            cell[deeper] += self.cells
        return cell


class CellEncoder(Encoder):
    """Keeps a positive integer for each cell in use: a table sorted by `group` and `cell`."""

    linear = False
    # A group is stored as a full array once one cell in this many is in use.
    dense_from = 32

    def __init__(self, levels: Levels, largest: int) -> None:
        self.levels = levels
        self._largest = largest
        bits = 1 if largest == 1 else 8 * np.min_scalar_type(largest).itemsize
        self.table_bytes = levels.span * bits // 8

    def locate(self, events: Batch) -> Batch:
        return updates_of(events, self.levels.cell_of(events["item"]))

    def pack(self, table: Batch, shards: int) -> Any:
        """Small groups as a list of cells, large ones as an array that no longer grows."""
        if not len(table):
            return None
        starts = table.starts("group")
        run = run_index(starts, len(table))
        sizes = np.diff(starts, append=len(table))
        width = -(-self.levels.span // shards)
        is_dense = sizes * self.dense_from > width
        place, in_dense = table["cell"] // shards, is_dense[run]
        dense = np.zeros((is_dense.sum(), width), np.min_scalar_type(self._largest))
        dense[(np.cumsum(is_dense) - 1)[run[in_dense]], place[in_dense]] = table["value"][in_dense]
        return {
            "shard": int(table["cell"][0] % shards),
            "dense_groups": table["group"][starts[is_dense]],
            "dense": np.packbits(dense, axis=1) if self._largest == 1 else dense,
            "sparse_groups": table["group"][starts[~is_dense]],
            "sizes": sizes[~is_dense],
            "places": place[~in_dense],
            "values": table["value"][~in_dense],
        }

    def unpack(self, packed: Any, shards: int) -> Batch:
        if packed is None:
            return Batch()
        dense = np.unpackbits(packed["dense"], axis=1) if self._largest == 1 else packed["dense"]
        rows, places = np.nonzero(dense)
        sparse_rows = len(dense) + np.repeat(np.arange(len(packed["sizes"])), packed["sizes"])
        names = Labels.concat([packed["dense_groups"], packed["sparse_groups"]]).to_arrow()
        return Batch(
            group=Labels(np.concatenate([rows, sparse_rows]), names),
            cell=np.concatenate([places, packed["places"]]) * shards + packed["shard"],
            value=np.concatenate([dense[rows, places], packed["values"]]).astype(np.int64),
        )


class CappedCounts(CellEncoder):
    """Counts the events in each cell up to a cap. Counters are functions of those counts."""

    def __init__(self, levels: Levels, cap: int) -> None:
        super().__init__(levels, cap)
        self.cap = cap

    @abstractmethod
    def changes(self, updates: Batch, before: np.ndarray, after: np.ndarray) -> Batch:
        """The increments when the cell of each update goes from one count to a higher one."""

    def reduce(self, updates: Batch) -> Batch:
        """Keeps the earliest `cap` events of each cell."""
        if not len(updates):
            return updates
        if self.cap == 1:
            earliest = updates.least("group", "cell", of="tick")
            return earliest.replace(weight=np.ones(len(earliest), np.int64))
        updates = updates.total("group", "cell", "tick")
        seen = running_totals(updates["weight"], updates.starts("group", "cell"))
        kept = updates["weight"] - np.maximum(seen - self.cap, 0)
        return updates.replace(weight=kept).take(kept > 0)

    def increments(
        self, table: Batch, updates: Batch, first: int, stop: int
    ) -> tuple[Batch, Batch]:
        if not len(updates):
            return table, updates
        updates = self.reduce(updates)
        starts = updates.starts("group", "cell")
        table, at = self._with_cells(table, updates.take(starts))
        seen = running_totals(updates["weight"], starts)
        seen += table["value"][at][run_index(starts, len(updates))]
        before, after = np.minimum(seen - updates["weight"], self.cap), np.minimum(seen, self.cap)
        table["value"][at] = after[np.append(starts[1:], len(updates)) - 1]
        rose = after > before
        return table, self.changes(updates.take(rose), before[rose], after[rose])

    def _with_cells(self, table: Batch, cells: Batch) -> tuple[Batch, np.ndarray]:
        """Adds the missing ones of `cells` with the value 0. Returns where each one is."""
        if not len(table):
            table = cells.select("group", "cell").take(slice(0)).replace(value=np.zeros(0, int))
        groups = Labels.concat([table["group"], cells["group"]])
        keys = groups.codes.astype(np.int64) * self.levels.span
        known, wanted = keys[: len(table)] + table["cell"], keys[len(table) :] + cells["cell"]
        at = np.searchsorted(known, wanted)
        new = np.sort(wanted[np.append(known, -1)[at] != wanted])
        before = np.searchsorted(known, new)
        codes, cell = np.divmod(np.insert(known, before, new), self.levels.span)
        value = np.insert(table["value"], before, 0)
        grown = Batch(group=Labels(codes, groups.names), cell=cell, value=value)
        return grown, at + np.searchsorted(new, wanted)
