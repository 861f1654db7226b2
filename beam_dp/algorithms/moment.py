"""Algorithm 8: the sum of f^p, as a low part and a heavy part that meet at a cutoff c.

    f^p = min(f, c)^p + max(f^p - c^p, 0)

The low part is counted in cells, on the levels where collisions are rare. The heavy part is read
from signed counters on subsampled levels, where heavy items stand out, and needs no names. Both are
worked in units of c^p.
"""

import math
from collections.abc import Mapping

import numpy as np

from beam_dp.algorithms.base import Algorithm, Encoder, interval, updates_of
from beam_dp.algorithms.cells import CappedCounts, Levels
from beam_dp.algorithms.distinct import Occupancy, combine_levels
from beam_dp.algorithms.expiring import Expiring
from beam_dp.data.batch import Batch
from beam_dp.data.hashing import mix
from beam_dp.privacy.accounting import Sensitivity
from beam_dp.privacy.counters import Noisy
from beam_dp.privacy.distributions import normal_quantile

DEFAULT_UNIVERSE = 2**20
# A counter stands out at this many times the size that nine in ten of its level stay below. For a
# normal background that is five standard deviations.
_STANDS_OUT = 3
_NINE_IN_TEN = 1.645
# Levels of the low part are used while collisions change it by less than this share.
_COLLISION_BIAS = 0.025


class HeavyCells(Encoder):
    """An event adds its item's sign to one counter of one level."""

    sensitivity = Sensitivity(1, 1)

    def __init__(self, levels: Levels, weight: int) -> None:
        self.levels, self.size, self.weight = levels, levels.span, weight

    def locate(self, events: Batch) -> Batch:
        signs = 1 - 2 * (mix(events["item"], self.levels.salt + 1) & np.uint64(1)).view(np.int64)
        return updates_of(events, self.levels.cell_of(events["item"]), signs)


class CappedPowers(CappedCounts):
    """For each level, the sum over cells of (min(count, cap) / cap)^p, in steps of 1 / `scale`.

    One more event raises a cell by the next step of that curve, whatever its count is at the time.
    So the difference between neighbours rises and falls as the steps do.
    """

    def __init__(self, levels: Levels, cap: int, p: float, weight: int) -> None:
        super().__init__(levels, cap)
        self.size, self.weight = levels.levels, weight
        rises = np.diff((np.arange(cap + 1) / cap) ** p)
        self.scale = 2.0 ** math.floor(24 - math.log2(rises.max()))
        steps = np.rint(rises * self.scale).astype(np.int64)
        self._curve = np.cumsum(np.append(0, steps))
        climb = int(np.diff(steps, prepend=0).clip(0).sum())
        self.sensitivity = Sensitivity(2 * climb, 2 * climb**2)

    def changes(self, updates: Batch, before: np.ndarray, after: np.ndarray) -> Batch:
        rise = self._curve[after] - self._curve[before]
        return updates.replace(cell=updates["cell"] // self.levels.cells, weight=rise)


def heavy_width(p: float, universe_size: int) -> int:
    """Above p = 2, a heavy item hides among n^(1 - 2/p) times as many light ones."""
    return round(4096 * max(1, universe_size / DEFAULT_UNIVERSE) ** (1 - 2 / max(p, 2)))


class Moment(Algorithm):
    def __init__(self, p: float, width: int, cells: int, cutoff: int = 256) -> None:
        self._p, self._cutoff = p, cutoff
        self._low = Levels(cells, levels=6, thinning=3, salt=100)
        self._heavy = _heavy_levels(width)
        self._powers = CappedPowers(self._low, cutoff, p, weight=4)
        self.encoders = {
            "heavy": HeavyCells(self._heavy, weight=5),
            "low": self._powers,
            "occupied": Occupancy(self._low),
        }
        self.settings = {"p": p, "width": width, "cells": cells, "cutoff": cutoff}

    def tuned(self, noise: float) -> "Moment":
        """The cutoff must be well above the noise on a heavy counter, which is twice `noise`."""
        cutoff = 2 ** min(15, round(math.log2(max(256, 24 * noise))))
        return Moment(self._p, self._heavy.cells, self._low.cells, cutoff)

    def windowed(self, window: int) -> Algorithm:
        return _VisibleMoment(self._p, self._heavy.cells, window)

    def estimate(self, noisy: Mapping[str, Noisy], confidence: float) -> Batch:
        z = normal_quantile(confidence)
        # A large p can exceed the range of floats; the interval is then unbounded.
        with np.errstate(over="ignore", invalid="ignore"):
            heavy, heavy_variance, heavy_bias, unseen, items = _heavy_part(
                noisy["heavy"], self._heavy, self._p, self._cutoff, less=1
            )
            low, low_variance, low_bias = self._low_part(noisy["low"], noisy["occupied"], z, items)
            value = low + heavy
            reach = z * np.sqrt(low_variance + heavy_variance) + low_bias + heavy_bias
            # The low part is at least the number of items above the cutoff.
            high = value + reach + unseen * (low.clip(0) + z * np.sqrt(low_variance))
            unit = np.float64(self._cutoff) ** self._p
            return interval(
                np.nan_to_num(value * unit, nan=np.inf, posinf=np.inf),
                np.nan_to_num((value - reach) * unit),
                np.nan_to_num(high * unit, nan=np.inf, posinf=np.inf),
            )

    @property
    def _merge_effect(self) -> float:
        """The most by which two items in one cell differ from the two apart, as a share."""
        return max(0.5, 2 ** (self._p - 1) - 1)

    def _low_part(
        self, sums: Noisy, occupied: Noisy, z: float, heavy_items: np.ndarray
    ) -> tuple[np.ndarray, ...]:
        """The estimate, its variance, and a bound on its bias."""
        powers = sums.values / self._powers.scale
        noise = sums.variance / self._powers.scale**2
        load = (occupied.values - z * np.sqrt(occupied.variance)).clip(0) / self._low.cells
        crowded = load > _COLLISION_BIAS / min(self._merge_effect, 8)
        crowded[:, -1] = False
        # No item adds more than 1, so sampling has at most the variance that it has for a count.
        variance = np.where(crowded, np.inf, noise)
        total, weights, sampling = combine_levels(powers, variance, self._low.shares)
        # A sample that missed the few largest items would not show how much that matters.
        sampling += heavy_items * ((weights - 1) ** 2 * self._low.shares).sum(1)
        from_noise = (weights**2 * noise).sum(1) * (sums.quantile[:, 0] / z) ** 2
        bias = self._merge_effect * (weights * powers.clip(0) * load).sum(1)
        return total, from_noise + sampling, bias

    def describe_error(self, deviation: Mapping[str, float]) -> str:
        with np.errstate(over="ignore"):
            low = deviation["low"] / self._powers.scale * np.float64(self._cutoff) ** self._p
        return (
            f"noise of {low:,.4g} on the part from frequencies up to {self._cutoff:,}, times 8 for "
            f"each level that the items outgrow, and of {deviation['heavy']:,.0f} on each higher "
            "frequency (root mean square over all ticks); a few percent from sampling"
        )


class _VisibleMoment(Algorithm):
    """The part of F_p in a window that comes from items which stand out of the noise.

    It is a lower bound, which is all that the threshold of heavy hitters needs. The low part has no
    windowed form: there a count can cross the same step many times.
    """

    def __init__(self, p: float, width: int, window: int) -> None:
        self._p, self._levels = p, _heavy_levels(width)
        self.encoders = {"heavy": Expiring(HeavyCells(self._levels, weight=10), window)}
        self.settings = {"p": p, "width": width}

    def estimate(self, noisy: Mapping[str, Noisy], confidence: float) -> Batch:
        cutoff = 0.5
        with np.errstate(over="ignore", invalid="ignore"):
            value, variance, bias, *_ = _heavy_part(
                noisy["heavy"], self._levels, self._p, cutoff, 0
            )
            low = np.nan_to_num(value - normal_quantile(confidence) * np.sqrt(variance) - bias)
        return interval(value * cutoff**self._p, low * cutoff**self._p, np.full(len(low), np.inf))

    def describe_error(self, deviation: Mapping[str, float]) -> str:
        return f"leaves out frequencies below about {5 * deviation['heavy']:,.0f}"


def _heavy_levels(width: int) -> Levels:
    return Levels(width, levels=5, thinning=3, salt=200)


def _heavy_part(
    counters: Noisy, levels: Levels, p: float, cutoff: float, less: int
) -> tuple[np.ndarray, ...]:
    """The estimate, its variance and bias, what an unseen item could add, and the items seen.

    It sums size^p - `less` over the items above the cutoff, in units of the cutoff.
    A counter that stands out is weighted by one over the share of items that land on a level
    where its size would stand out.
    """
    sizes = np.abs(counters.values).reshape(-1, levels.levels, levels.cells)
    rank = levels.cells * 9 // 10
    background = np.partition(sizes, rank, axis=2)[:, :, rank] / cutoff
    bars = np.maximum(_STANDS_OUT * background, 1)

    row, level, column = np.nonzero(sizes > (bars * cutoff)[:, :, None])
    size = sizes[row, level, column] / cutoff
    weight = 1 / ((bars[row] < size[:, None]) @ levels.shares)
    excess = weight * (size**p - less)
    blur = weight * p * size ** (p - 1) * background[row, level] / _NINE_IN_TEN
    spread = excess**2 * (1 - 1 / weight) + blur**2
    place = row * levels.levels + level
    crowding = (np.bincount(place, minlength=bars.size)[place] - 1) / levels.cells

    # A size that happened not to be sampled leaves no trace in `spread`. Allow for one item
    # just below each bar.
    seen_on = (bars[:, None, :] < bars[:, :, None]) @ levels.shares
    missed = np.where(seen_on > 0, (bars**p - less) * (1 / np.maximum(seen_on, 1e-9) - 1), 0)

    def by_row(values: np.ndarray) -> np.ndarray:
        return np.bincount(row, values, len(bars))

    variance = by_row(spread) + (missed**2).max(1)
    bias = by_row(excess * crowding) * max(1, 2 ** (p - 2) - 1)
    return by_row(excess), variance, bias, bars.min(1) ** p - 1, by_row(weight)
