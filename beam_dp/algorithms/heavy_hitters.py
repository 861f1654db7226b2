"""Algorithm 5: the items with f^p >= F_p / k, among listed or discovered candidates."""

import functools
from collections.abc import Mapping
from statistics import NormalDist

import numpy as np
import pyarrow as pa

from beam_dp.algorithms.base import Algorithm, interval
from beam_dp.algorithms.count_sketch import (
    CountSketch,
    frequencies,
    frequency_reach,
    positions,
    row_tail,
)
from beam_dp.data.batch import Batch
from beam_dp.data.labels import TEXT, Labels, digest
from beam_dp.data.runs import run_index
from beam_dp.privacy.counters import Noisy

# The chance that noise alone lifts some candidate into a release.
_FALSE_REPORT = 0.01
# Discovered names are all real items, so few of them could be lifted by noise.
_DISCOVERED = 1000


class HeavyHitters(Algorithm):
    """`moment` estimates F_p. It is the sketch itself for p = 2."""

    def __init__(
        self,
        k: int,
        p: float,
        sketch: CountSketch,
        moment: Algorithm,
        universe: tuple[str, ...] | range | None,
    ) -> None:
        self._k, self._p, self._universe = k, p, universe
        self._sketch, self._moment = sketch, moment
        self.discovers_names = universe is None
        self.encoders = {**moment.encoders, **sketch.encoders}
        listed = digest(universe) if isinstance(universe, tuple) else universe and repr(universe)
        own = {} if moment is sketch else {"moment": moment.settings}
        self.settings = {"k": k, "p": p, "universe": listed, **sketch.settings, **own}

    def tuned(self, noise: float) -> "HeavyHitters":
        # F_p gets a part of the budget, and only has to place a threshold.
        moment = self._moment.tuned(3 * noise)
        return HeavyHitters(self._k, self._p, self._sketch, moment, self._universe)

    def windowed(self, window: int) -> "HeavyHitters":
        sketch, moment = self._sketch.windowed(window), self._moment.windowed(window)
        other = HeavyHitters(self._k, self._p, sketch, moment, self._universe)
        other.settings = self.settings
        return other

    def __getstate__(self) -> dict[str, object]:
        """A large universe is hashed again on the worker, not sent with the pipeline."""
        return {name: value for name, value in vars(self).items() if name != "_listed"}

    @functools.cached_property
    def _listed(self) -> tuple[Labels, np.ndarray, np.ndarray]:
        items = self._universe
        values = (
            np.arange(items.start, items.stop, items.step) if isinstance(items, range) else items
        )
        names = pa.array(values).cast(TEXT)
        return self._placed(Labels(np.arange(len(names)), names))

    def _placed(self, names: Labels) -> tuple[Labels, np.ndarray, np.ndarray]:
        sketch = self._sketch.sketch
        return names, *positions(names.hashes(), sketch.depth, sketch.width)

    def estimate(self, noisy: Mapping[str, Noisy], confidence: float) -> Batch:
        """F_p, which sets the threshold."""
        return self._moment.estimate(noisy, confidence)

    def report(
        self, noisy: Mapping[str, Noisy], confidence: float, groups: Labels, found: Batch
    ) -> Batch:
        cells = self._sketch.sketch.cells(noisy["sketch"])
        reach = frequency_reach(cells, confidence)
        bars = np.maximum(self._threshold(noisy, confidence) - reach, self._noise_floor(noisy))
        owner = found["group"].positions_in(groups) if len(found) else np.zeros(0)
        reports = []
        for group in range(len(groups)):
            rows = np.arange(group, len(cells), len(groups))
            if self._universe is not None:
                candidates, live = self._listed, None
            elif (owner == group).any():
                own = found.take(owner == group)
                candidates, live = self._placed(own["name"]), own
            else:
                continue
            step, item, value = _reaching(cells[group :: len(groups)], bars[rows], *candidates[1:])
            if live is not None:
                known = (live["from"][item] <= step) & (step < live["until"][item])
                step, item, value = step[known], item[known], value[known]
            reports.append(Batch(row=rows[step], item=candidates[0][item], value=value).compact())
        heavy = self._largest(Batch.concat(reports))
        if not len(heavy):
            return Batch()
        value, margin = heavy["value"], reach[heavy["row"]]
        return heavy.replace(**interval(value, value - margin, value + margin).columns)

    def _threshold(self, noisy: Mapping[str, Noisy], confidence: float) -> np.ndarray:
        """From the low end of F_p: to miss a heavy item is worse than to list a near one."""
        share = self.estimate(noisy, confidence)["low"] / self._k
        if self._p == 0:
            return np.where(share <= 1, 0, np.inf)
        with np.errstate(over="ignore"):
            return share ** (1 / self._p)

    def _noise_floor(self, noisy: Mapping[str, Noisy]) -> np.ndarray:
        candidates = _DISCOVERED if self._universe is None else len(self._universe)
        tail = row_tail(self._sketch.sketch.depth, _FALSE_REPORT / candidates)
        return np.maximum(1, -NormalDist().inv_cdf(tail) * np.sqrt(noisy["sketch"].variance[:, 0]))

    def _largest(self, heavy: Batch) -> Batch:
        """Each name once, and the 2k largest of each release. At most k can be heavy."""
        if not len(heavy):
            return heavy
        heavy = heavy.sort("row", "item")
        heavy = heavy.take(heavy.starts("row", "item"))
        heavy = heavy.take(np.lexsort([heavy["item"].ranks(), -heavy["value"], heavy["row"]]))
        starts = heavy.starts("row")
        rank = np.arange(len(heavy)) - starts[run_index(starts, len(heavy))]
        heavy = heavy.take(rank < 2 * self._k)
        # Coded anew, as the old codes follow the order in which names were first seen.
        return heavy.replace(item=Labels.of(heavy["item"].to_arrow()))

    def popularity(self, noisy: Mapping[str, Noisy], groups: Labels, found: Batch) -> np.ndarray:
        cells = self._sketch.sketch.cells(noisy["sketch"])[-len(groups) :]
        owner, items = found["group"].positions_in(groups), found["name"].hashes()
        scores = np.zeros(len(found))
        for group in np.unique(owner[owner >= 0]):
            scores[owner == group] = frequencies(cells[group], items[owner == group])
        return scores

    def describe_error(self, deviation: Mapping[str, float]) -> str:
        return self._sketch.describe_error(deviation).split("; ")[1]


def _reaching(
    cells: np.ndarray, bars: np.ndarray, counters: np.ndarray, signs: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Which candidates reach the bar in which sketches, and their frequencies there."""
    depth = cells.shape[1]
    cells = cells.reshape(len(cells), -1)
    high = (np.abs(cells) >= bars[:, None]).any(0)
    likely = np.flatnonzero(2 * high[counters].sum(0) >= depth)
    rows = np.sort(cells[:, counters[:, likely]] * signs[:, likely], axis=1)
    value = np.median(rows, axis=1)
    # In a large universe some absent item shares most of its cells with heavy ones. Hardly any
    # shares all but one.
    step, item = np.nonzero((value >= bars[:, None]) & (rows[:, depth // 4] >= bars[:, None] / 2))
    return step, likely[item], value[step, item]
