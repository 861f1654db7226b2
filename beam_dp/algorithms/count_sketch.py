"""Algorithm 4: CountSketch, for F2 and for the frequency of any item."""

import base64
import math
from collections.abc import Mapping

import numpy as np

from beam_dp.algorithms.base import Algorithm, Encoder, interval, updates_of
from beam_dp.algorithms.expiring import Expiring
from beam_dp.data import codec
from beam_dp.data.batch import Batch
from beam_dp.data.hashing import mix
from beam_dp.privacy.accounting import Sensitivity
from beam_dp.privacy.counters import Noisy
from beam_dp.privacy.distributions import normal_quantile

DEFAULT_WIDTH = 4096
DEFAULT_DEPTH = 5


def positions(items: np.ndarray, depth: int, width: int) -> tuple[np.ndarray, np.ndarray]:
    """The counter and the sign of each item, in each row. This is part of the stored format."""
    hashes = np.stack([mix(items, salt=1 + row) for row in range(depth)])
    signs = 1 - 2 * (hashes & np.uint64(1)).astype(np.int8)
    columns = ((hashes >> np.uint64(32)) * np.uint64(width) >> np.uint64(32)).view(np.int64)
    return columns + width * np.arange(depth)[:, None], signs


def store_cells(cells: np.ndarray) -> str:
    """One noisy sketch, as users store it."""
    return base64.b64encode(codec.dumps({"count_sketch": cells})).decode()


def load_cells(stored: str) -> np.ndarray:
    return codec.loads(base64.b64decode(stored))["count_sketch"]


def frequencies(cells: np.ndarray, items: np.ndarray) -> np.ndarray:
    """The median over the rows of one sketch, for each item."""
    counters, signs = positions(items, *cells.shape)
    return np.median(cells.reshape(-1)[counters] * signs, axis=0)


def row_tail(depth: int, probability: float) -> float:
    """How often one row may err upwards for the median of the rows to do so that often."""
    low, high = 0.0, 0.5
    for _ in range(50):
        tail = (low + high) / 2
        majorities = range((depth + 1) // 2, depth + 1)
        chance = sum(math.comb(depth, n) * tail**n * (1 - tail) ** (depth - n) for n in majorities)
        low, high = (tail, high) if chance < probability else (low, tail)
    return high


def frequency_reach(cells: np.ndarray, confidence: float) -> np.ndarray:
    """The half-width of a frequency's interval, for each sketch.

    An item's error in a row is the rest of its cell, with a random sign. So the cells themselves
    show how that error is distributed, noise and collisions together.
    """
    sizes = np.abs(cells.reshape(len(cells), -1))
    rank = int((1 - 2 * row_tail(cells.shape[1], (1 - confidence) / 2)) * sizes.shape[1])
    return np.partition(sizes, rank, axis=1)[:, rank].astype(np.float64)


class SketchCells(Encoder):
    """An event adds its item's sign to one counter in each row."""

    def __init__(self, depth: int, width: int, weight: int = 1) -> None:
        self.depth, self.width, self.weight = depth, width, weight
        self.size, self.fan_out = depth * width, depth
        self.sensitivity = Sensitivity(depth, depth)

    def locate(self, events: Batch) -> Batch:
        counters, signs = positions(events["item"], self.depth, self.width)
        rows = [
            updates_of(events, *row) for row in zip(counters, signs.astype(np.int64), strict=True)
        ]
        return Batch.concat(rows)

    def cells(self, noisy: Noisy) -> np.ndarray:
        return noisy.values.reshape(-1, self.depth, self.width)


class CountSketch(Algorithm):
    def __init__(
        self, depth: int, width: int, weight: int = 1, publishes_cells: bool = False
    ) -> None:
        self._publishes_cells = publishes_cells
        self.sketch = SketchCells(depth, width, weight)
        self.encoders = {"sketch": self.sketch}
        self.settings = {"depth": depth, "width": width}

    def windowed(self, window: int) -> "CountSketch":
        return self.with_encoders(sketch=Expiring(self.sketch, window))

    def estimate(self, noisy: Mapping[str, Noisy], confidence: float) -> Batch:
        cells, noise = self.sketch.cells(noisy["sketch"]), noisy["sketch"].variance[:, 0]
        depth, width = self.sketch.depth, self.sketch.width
        squares = np.square(cells, dtype=np.float64)
        energy = squares.sum(2)
        value = np.median(energy, axis=1) - width * noise
        # Collisions and noise make cells add up at random. The last term is for the heavy tail
        # that a single Laplace sample has.
        pairs = np.maximum(energy**2 - np.einsum("rdw,rdw->rd", squares, squares), 0).mean(1)
        variance = 2 * pairs / width + 3 * width * noise**2
        reach = normal_quantile(confidence) * np.sqrt(variance * min(1, math.pi / 2 / depth))
        estimates = interval(value, value - reach, value + reach)
        return estimates.replace(sketch=cells) if self._publishes_cells else estimates

    def describe_error(self, deviation: Mapping[str, float]) -> str:
        depth, width, noise = self.sketch.depth, self.sketch.width, deviation["sketch"]
        median = math.sqrt(min(1, math.pi / 2 / depth))
        return (
            f"F2: up to {100 * median * math.sqrt(2 / width):.1f}% from collisions, and "
            f"{median * math.sqrt(2 * width) * noise**2:,.0f} + {2 * median * noise:,.0f} sqrt(F2) "
            f"from noise; a frequency: {median * noise:,.0f} from noise and up to "
            f"{median / math.sqrt(width):.2g} sqrt(F2) from collisions (standard deviations)"
        )
