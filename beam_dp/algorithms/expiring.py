"""Encoders for the last so many ticks: their totals are those of the window.

One more event raises a counter for at most one window, so it shows in two blocks at most: a rise in
the first, and in the second the same rise at its start and then a fall. Sensitivities are those of
these blocks.
"""

import numpy as np

from beam_dp.algorithms.base import Encoder
from beam_dp.algorithms.cells import CellEncoder, Levels
from beam_dp.data.batch import Batch
from beam_dp.privacy.accounting import Sensitivity


class Expiring(Encoder):
    """A linear encoder whose increments are taken back one window later. The table holds those."""

    def __init__(self, encoder: Encoder, window: int) -> None:
        self.encoder, self.window = encoder, window
        self.size, self.weight, self.fan_out = encoder.size, encoder.weight, encoder.fan_out
        self.sensitivity = encoder.sensitivity.apart(3)
        self.table_bytes = 10 * window * encoder.size

    def locate(self, events: Batch) -> Batch:
        return self.encoder.locate(events)

    def increments(
        self, table: Batch, updates: Batch, first: int, stop: int
    ) -> tuple[Batch, Batch]:
        if len(updates):
            updates = updates.total()
            undone = updates.replace(tick=updates["tick"] + self.window, weight=-updates["weight"])
            table = Batch.concat([table, updates, undone])
        if not len(table):
            return table, table
        due = table["tick"] < stop
        return table.take(~due).total(), table.take(due)


class RecentOccupancy(CellEncoder):
    """Counts the cells of each level that have an event in the window.

    A cell's value is the tick at which it will empty. One more event keeps it full over one more
    span of ticks.
    """

    sensitivity = Sensitivity(3, 3)
    # Values are as wide as positions, so a full array pays off late.
    dense_from = 2

    def __init__(self, levels: Levels, window: int) -> None:
        super().__init__(levels, largest=2**32 - 1)
        self.size, self.window = levels.levels, window

    def increments(
        self, table: Batch, updates: Batch, first: int, stop: int
    ) -> tuple[Batch, Batch]:
        parts = [table]
        if len(updates):
            parts.append(
                updates.select("group", "cell").replace(value=updates["tick"] + self.window)
            )
        if not len(rows := Batch.concat(parts)):
            return rows, rows
        rows = rows.replace(new=np.arange(len(rows)) >= len(table)).sort("group", "cell", "value")
        fills = np.diff(rows["value"], prepend=0) > self.window
        fills[rows.starts("group", "cell")] = True
        last_of_span = np.roll(fills, -1)
        empties = last_of_span & (rows["value"] < stop)
        # A stored cell was counted when it filled.
        fills &= rows["new"]

        def counted(chosen: np.ndarray, sign: int, back: int) -> Batch:
            cells = rows.take(chosen)
            return Batch(
                tick=cells["value"] - back,
                group=cells["group"],
                cell=cells["cell"] // self.levels.cells,
                weight=np.full(len(cells), sign),
            )

        table = rows.take(last_of_span & ~empties).select("group", "cell", "value")
        return table, Batch.concat([counted(fills, 1, self.window), counted(empties, -1, 0)])
