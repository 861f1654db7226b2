"""The smooth histogram (Braverman and Ostrovsky, 2007), around any statistic that only grows.

Instances of the statistic start at different ticks. The window's value lies between those of the
two that start on either side of its edge. Every decision here reads noisy values only.
"""

from collections.abc import Iterator, Mapping

import numpy as np

from beam_dp.algorithms.base import Algorithm
from beam_dp.algorithms.suffixes import Grid
from beam_dp.data.batch import Batch, between_ticks
from beam_dp.data.labels import Labels
from beam_dp.engine.dense import keep_counters
from beam_dp.engine.series import Series
from beam_dp.engine.stage import Parcel, State
from beam_dp.privacy.counters import ContinualCounter
from beam_dp.privacy.windowed import blocks

_FIELDS = ("value", "low", "high")


class SmoothSeries(Series):
    """Each group prunes for itself. The state has an entry for each start that some group keeps:
    that start, those groups, their latest values, and the state of a plain series over them.
    """

    def __init__(
        self,
        algorithm: Algorithm,
        counters: Mapping[str, ContinualCounter],
        confidence: float,
        grid: Grid,
    ) -> None:
        super().__init__(algorithm, counters, confidence)
        self._plain = Series(algorithm, counters, confidence)
        self._grid = grid

    def start(self, groups: int, tick: int) -> State:
        return {"instances": [], "size": groups}

    def add_groups(self, state: State, groups: int, tick: int) -> None:
        """A group that joins late has no noisy values yet, so its instances are evenly spaced."""
        grid, members = self._grid, state["size"] + np.arange(groups)
        state["size"] += groups
        starts = np.arange(max(0, tick - grid.window + 1) // grid.step * grid.step, tick, grid.step)
        if len(starts) > grid.instances:
            starts = starts[np.linspace(0, len(starts) - 1, grid.instances).round().astype(int)]
        for start in starts.tolist():
            self._enrol(state, start, members, tick)

    def gather(self, increments: Batch, stop: int) -> Batch:
        step = self._grid.step
        # A stateful encoder's increments belong to one start, a linear one's to all before them.
        began = increments["start"] if "start" in increments else increments["tick"] // step * step
        gathered = increments.replace(tick=began).take(began + self._grid.lifetime > stop).total()
        return gathered.take(gathered["weight"] != 0)

    def release(
        self, state: State, groups: Labels, due: Parcel, first: int, stop: int
    ) -> Iterator[Batch]:
        if not len(groups):
            return
        due = {
            name: batch.replace(index=batch["group"].positions_in(groups)).sort("tick")
            for name, batch in due.items()
        }
        for low, high in blocks(first, stop, self._grid.step):
            if low % self._grid.step == 0:
                self._make_room(state, low)
                self._enrol(state, low, np.arange(len(groups)), low)
            # What newly selected groups had gathered comes before the first tick.
            span = [low if low > first else 0, high]
            now = {n: between_ticks(b, *span) for n, b in due.items()}
            estimates = [self._advance(one, groups, now, low, high) for one in state["instances"]]
            starts = np.array([instance["start"] for instance in state["instances"]])
            yield self._interpolate(starts, np.stack(estimates), np.arange(low, high))

    def _enrol(self, state: State, start: int, members: np.ndarray, tick: int) -> None:
        instances = state["instances"]
        if start not in [instance["start"] for instance in instances]:
            empty = {"members": members[:0], "latest": np.zeros(0), **self._plain.start(0, 0)}
            instances.append({"start": start, **empty})
            instances.sort(key=lambda instance: instance["start"])
        (instance,) = (instance for instance in instances if instance["start"] == start)
        self._plain.add_groups(instance, len(members), tick - start)
        instance["members"] = np.append(instance["members"], members)
        instance["latest"] = np.append(instance["latest"], np.zeros(len(members)))

    def _advance(
        self, instance: State, groups: Labels, due: Parcel, first: int, stop: int
    ) -> np.ndarray:
        """Estimates by field, tick and group, with NaN for groups that lack this instance."""
        start, members = instance["start"], instance["members"]
        is_member = np.zeros(len(groups), bool)
        is_member[members] = True
        own = {}
        for name, batch in due.items():
            mine = batch["start"] == start if "start" in batch else batch["tick"] >= start
            rows = batch.take(mine & is_member[batch["index"]])
            own[name] = rows.replace(tick=np.maximum(rows["tick"], first) - start)
        estimates = np.full((len(_FIELDS), stop - first, len(groups)), np.nan)
        for rows in self._plain.release(
            instance, groups[members], own, first - start, stop - start
        ):
            place = rows["tick"] + start - first, members[rows["index"]]
            for field, name in enumerate(_FIELDS):
                estimates[field][place] = rows[name]
        instance["latest"] = estimates[0, -1, members]
        return estimates

    def _make_room(self, state: State, tick: int) -> None:
        """Leaves each group fewer instances than the cap, before one starts at `tick`."""
        instances, grid = state["instances"], self._grid
        starts = np.array([*(instance["start"] for instance in instances), tick])
        live = np.zeros((len(starts), state["size"]), bool)
        values = np.zeros(live.shape)
        live[-1] = True
        for row, instance in enumerate(instances):
            live[row, instance["members"]] = True
            values[row, instance["members"]] = instance["latest"]

        _, later = _neighbours(live)
        live[:-1] &= starts[later[:-1]] > tick - grid.window + 1
        full = np.flatnonzero(live.sum(0) > grid.instances)
        earlier, later = _neighbours(live[:, full])
        inner = live[:, full] & (earlier >= 0) & (later < len(starts))
        later = later.clip(max=len(starts) - 1)
        # Of those that leave no gap too wide, the one whose neighbours are closest goes.
        with np.errstate(invalid="ignore"):
            distance = np.nan_to_num(np.abs(values[earlier, full] - values[later, full]))
        allowed = inner & (starts[later] - starts[earlier] <= grid.widest_gap)
        live[np.where(allowed, distance, np.inf).argmin(0), full] = False

        for row, instance in enumerate(instances):
            self._keep(instance, live[row, instance["members"]])
        instances[:] = [instance for instance in instances if len(instance["members"])]

    def _keep(self, instance: State, kept: np.ndarray) -> None:
        if kept.all():
            return
        instance.update(members=instance["members"][kept], latest=instance["latest"][kept])
        for name, encoder in self.algorithm.encoders.items():
            counters = np.repeat(kept, encoder.size)
            instance["totals"][name] = instance["totals"][name][counters]
            instance["noise"][name] = keep_counters(instance["noise"][name], counters)

    def _interpolate(self, starts: np.ndarray, estimates: np.ndarray, ticks: np.ndarray) -> Batch:
        """`estimates` is by instance, field, tick and group."""
        edge = np.maximum(ticks - self._grid.window + 1, 0)[:, None]
        live, began = ~np.isnan(estimates[:, 0]), starts[:, None, None]
        older = np.where(live & (began <= edge), began, -1).argmax(0)
        younger = (live & (began >= edge)).argmax(0)
        step, group = np.indices(older.shape)
        most, least = estimates[older, :, step, group], estimates[younger, :, step, group]
        left = (edge - starts[older]) / np.maximum(starts[younger] - starts[older], 1)
        with np.errstate(invalid="ignore"):
            value = np.nan_to_num(most[..., 0] * (1 - left) + least[..., 0] * left, nan=np.inf)
        return Batch(
            tick=ticks[step].ravel(),
            index=group.ravel(),
            value=value.ravel(),
            low=np.minimum(least[..., 1], value).ravel(),
            high=np.maximum(most[..., 2], value).ravel(),
        )


def _neighbours(live: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each row and column, the live row before it or -1, and the one after it or the length."""
    rows, size = np.arange(len(live))[:, None], len(live)
    earlier = np.full(live.shape, -1)
    earlier[1:] = np.maximum.accumulate(np.where(live, rows, -1))[:-1]
    later = np.full(live.shape, size)
    later[:-1] = np.minimum.accumulate(np.where(live, rows, size)[::-1])[::-1][1:]
    return earlier, later
