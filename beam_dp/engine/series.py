"""Noisy running totals for a list of groups, and the estimates made from them."""

from collections.abc import Iterator, Mapping

import numpy as np

from beam_dp.algorithms.base import Algorithm
from beam_dp.data.batch import Batch
from beam_dp.data.labels import Labels
from beam_dp.engine.dense import Increments, chunks, more_counters
from beam_dp.engine.discovery import NAMES, crowded, prune
from beam_dp.engine.stage import Parcel, State
from beam_dp.privacy.counters import ContinualCounter


class Series:
    """The state holds `totals` and `noise` for each encoder, with the groups side by side."""

    def __init__(
        self,
        algorithm: Algorithm,
        counters: Mapping[str, ContinualCounter],
        confidence: float,
        window: int | None = None,
    ) -> None:
        self.algorithm = algorithm
        self._counters = counters
        self._confidence = confidence
        self._window = window

    def start(self, groups: int, tick: int) -> State:
        widths = {name: groups * e.size for name, e in self.algorithm.encoders.items()}
        return {
            "totals": {name: np.zeros(width, np.int64) for name, width in widths.items()},
            "noise": {n: self._counters[n].start(width, tick) for n, width in widths.items()},
        }

    def add_groups(self, state: State, groups: int, tick: int) -> None:
        more = self.start(groups, tick)
        state["totals"] = more_counters(state["totals"], more["totals"])
        state["noise"] = {n: more_counters(s, more["noise"][n]) for n, s in state["noise"].items()}

    def gather(self, increments: Batch, stop: int) -> Batch:
        """What must be kept, from before tick `stop`, of groups that are not yet released."""
        gathered = increments.replace(tick=np.full(len(increments), stop)).total()
        return gathered.take(gathered["weight"] != 0)

    def release(
        self, state: State, groups: Labels, due: Parcel, first: int, stop: int
    ) -> Iterator[Batch]:
        """Output columns, with `tick`, and with `index` for the position of the group."""
        found = Batch.concat([state.get(NAMES, Batch()), due.get(NAMES, Batch())])
        located = {name: self._locate(name, due, groups) for name in self._counters}
        for tick, end in chunks(first, stop, sum(map(len, state["totals"].values()))):
            noisy = {}
            for name, counter in self._counters.items():
                totals = located[name].totals_by_tick(state["totals"][name], tick, end)
                state["totals"][name] = totals[-1].copy()
                released = counter.release(state["noise"][name], totals, tick, self._confidence)
                noisy[name] = released.by_group(len(groups))
            live = found
            if len(found):
                live = found.replace(
                    **{"from": found["tick"] - tick, "until": self._expiry(found) - tick}
                )
            rows = self.algorithm.report(noisy, self._confidence, groups, live)
            if len(rows):
                elapsed, index = np.divmod(
                    rows["row"] if "row" in rows else np.arange(len(rows)), len(groups)
                )
                yield rows.replace(tick=tick + elapsed, index=index)
        if len(groups) and crowded(found):
            found = prune(found, self.algorithm.popularity(noisy, groups, found))
        if len(found):
            state[NAMES] = found.take(self._expiry(found) > stop)

    def _locate(self, name: str, due: Parcel, groups: Labels) -> Increments:
        """An encoder's increments, with the cells of each group after those of the one before."""
        if not len(batch := due.get(name, Batch())):
            return Increments(batch)
        cell = batch["group"].positions_in(groups)
        cell *= self.algorithm.encoders[name].size
        cell += batch["cell"]
        return Increments(batch.select("tick", "weight").replace(cell=cell))

    def _expiry(self, found: Batch) -> np.ndarray:
        """A name found in one block is a candidate while the window still overlaps that block."""
        if self._window is None:
            return np.full(len(found), np.iinfo(np.int32).max)
        return (found["tick"] // self._window + 2) * self._window
