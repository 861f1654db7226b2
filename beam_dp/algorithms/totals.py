"""Counts and sums: one counter for each group."""

import math
from collections.abc import Mapping

import numpy as np

from beam_dp.algorithms.base import Algorithm, Encoder, interval, updates_of
from beam_dp.algorithms.expiring import Expiring
from beam_dp.data.batch import Batch
from beam_dp.privacy.accounting import Sensitivity
from beam_dp.privacy.counters import Noisy

# The larger bound spans between 10^6 and 10^7 steps of the grid.
_GRID_DIGITS = 6


class EventCounter(Encoder):
    size = 1
    sensitivity = Sensitivity(1, 1)

    def locate(self, events: Batch) -> Batch:
        return updates_of(events, np.zeros(len(events), np.int64))


class GridSum(Encoder):
    """Clamps values and rounds them to a power of ten, on which prices and counts are exact."""

    size = 1

    def __init__(self, bounds: tuple[float, float]) -> None:
        self.bounds = bounds
        self.exponent = math.floor(math.log10(max(map(abs, bounds)))) - _GRID_DIGITS
        # Clamping, scaling and rounding are all monotone, so the bounds give the extremes.
        steps = int(np.abs(self._to_steps(np.array(bounds))).max())
        self.sensitivity = Sensitivity(steps, steps**2)

    def locate(self, events: Batch) -> Batch:
        return updates_of(events, np.zeros(len(events), np.int64), self._to_steps(events["value"]))

    def _to_steps(self, values: np.ndarray) -> np.ndarray:
        return np.rint(np.clip(values, *self.bounds) * 10.0**-self.exponent).astype(np.int64)

    def from_steps(self, steps: np.ndarray) -> np.ndarray:
        # Dividing by 1000 gives the nearest float to a decimal; multiplying by 0.001 does not.
        return steps / 10.0**-self.exponent if self.exponent < 0 else steps * 10.0**self.exponent


def _with_reach(noisy: Noisy) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    value = noisy.values[:, 0].astype(np.float64)
    reach = np.rint(noisy.quantile * np.sqrt(noisy.variance))[:, 0]
    return value, value - reach, value + reach + np.rint(noisy.lag[:, 0])


class Count(Algorithm):
    def __init__(self) -> None:
        self.encoders = {"events": EventCounter()}
        self.settings = {}

    def windowed(self, window: int) -> Algorithm:
        return self.with_encoders(events=Expiring(EventCounter(), window))

    def estimate(self, noisy: Mapping[str, Noisy], confidence: float) -> Batch:
        return interval(*_with_reach(noisy["events"]))

    def rms_error(self, deviation: Mapping[str, float], items: float) -> float:
        return deviation["events"]

    def describe_error(self, deviation: Mapping[str, float]) -> str:
        return f"{deviation['events']:,.1f} events (root mean square over all ticks)"


class Sum(Algorithm):
    def __init__(self, bounds: tuple[float, float]) -> None:
        self._grid = GridSum(bounds)
        self.encoders = {"sum": self._grid}
        self.settings = {"bounds": list(bounds)}

    def windowed(self, window: int) -> Algorithm:
        return self.with_encoders(sum=Expiring(self._grid, window))

    def estimate(self, noisy: Mapping[str, Noisy], confidence: float) -> Batch:
        value, low, high = map(self._grid.from_steps, _with_reach(noisy["sum"]))
        return interval(value, low, high, least=0 if self._grid.bounds[0] >= 0 else -math.inf)

    def rms_error(self, deviation: Mapping[str, float], items: float) -> float:
        return deviation["sum"] * 10.0**self._grid.exponent

    def describe_error(self, deviation: Mapping[str, float]) -> str:
        step = 10.0**self._grid.exponent
        return (
            f"{deviation['sum'] * step:,.6g} (root mean square over all ticks), after each value "
            f"is clamped and rounded to a multiple of {step:g}, the unit of the mechanism's noise"
        )
