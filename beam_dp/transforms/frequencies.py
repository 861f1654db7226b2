"""Statistics of how often each item occurs."""

from collections.abc import Iterable
from typing import Any, Unpack

from beam_dp import arguments
from beam_dp.algorithms.base import Algorithm
from beam_dp.algorithms.count_sketch import DEFAULT_DEPTH, DEFAULT_WIDTH, CountSketch
from beam_dp.algorithms.distinct import DEFAULT_CELLS, Distinct
from beam_dp.algorithms.heavy_hitters import HeavyHitters
from beam_dp.algorithms.low_frequency import LowFrequency
from beam_dp.algorithms.moment import DEFAULT_UNIVERSE, Moment, heavy_width
from beam_dp.algorithms.totals import Count
from beam_dp.ingest.fields import Field
from beam_dp.ingest.groups import public_names
from beam_dp.transforms.base import Keywords, PrivateTransform
from beam_dp.transforms.counting import check_cells
from beam_dp.transforms.rows import HeavyHitter, LowFrequencyRelease, SketchRelease

_MAX_UNIVERSE = 10**7
_MAX_WIDTH = 2**20


class DPCountSketch(PrivateTransform):
    """Publishes a noisy CountSketch at every tick, as `SketchRelease` rows.

    A row's `value` is F2, the sum of squared frequencies, and `row.frequency(item)` estimates any
    item's frequency.

    Args:
        item: A field's name or a function of a row; by default the element itself.
        width: Counters in a row. More of them mean fewer collisions, but more noise in F2.
        depth: Rows. More of them make a large error rarer, but the noise grows in proportion.
        **keywords: `budget` and `schedule`, and the others that all transforms take.
    """

    _row_type = SketchRelease

    def __init__(
        self,
        item: Field | None = None,
        *,
        width: int = DEFAULT_WIDTH,
        depth: int = DEFAULT_DEPTH,
        **keywords: Unpack[Keywords],
    ) -> None:
        super().__init__(
            CountSketch(*_check_shape(depth, width), publishes_cells=True), keywords, {"item": item}
        )


class DPHeavyHitters(PrivateTransform):
    """Publishes, at every tick, a row for each item whose frequency f has f^p >= F_p / k.

    Items within the error of that threshold are listed too.

    Args:
        item: A field's name or a function of a row; by default the element itself.
        k: At most this many items can be heavy.
        p: With 1, an item is heavy if it makes up 1/k of the events.
        universe: A public list or range of the items that may be published. Without one, names are
            discovered privately, which needs a budget with delta.
        width, depth: Of the sketch; see `DPCountSketch`. By default the width follows k.
        universe_size: For p > 2 without a universe; see `DPLpMoment`.
        **keywords: `budget` and `schedule`, and the others that all transforms take.
    """

    _row_type = HeavyHitter

    def __init__(
        self,
        item: Field | None = None,
        *,
        k: int,
        p: float = 2,
        universe: Iterable[Any] | None = None,
        width: int | None = None,
        depth: int = DEFAULT_DEPTH,
        universe_size: int | None = None,
        **keywords: Unpack[Keywords],
    ) -> None:
        k, p = arguments.whole("k", k, 1, 4096), _check_p(p)
        listed = None if universe is None else _check_universe(universe)
        if universe_size is None:
            universe_size = len(listed) if listed else DEFAULT_UNIVERSE
        least_width = _width_for(p, universe_size)
        width = max(least_width, 128 * k) if width is None else width
        moment = _moment(p, least_width, DEFAULT_CELLS)
        # The sketch gets two thirds of what it shares with F_p.
        sketch = CountSketch(
            *_check_shape(depth, width), 2 * sum(e.weight for e in moment.encoders.values())
        )
        algorithm = HeavyHitters(k, p, sketch, sketch if p == 2 else moment, listed)
        super().__init__(algorithm, keywords, {"item": item})


class DPLowFrequency(PrivateTransform):
    """Publishes, at every tick, a row for each f: the number of items seen exactly f times.

    Args:
        item: A field's name or a function of a row; by default the element itself.
        max_frequency: The largest f. The noise grows in proportion to it.
        cells: Cells on each level; see `DPDistinct`.
        **keywords: `budget` and `schedule`, and the others that all transforms take.
    """

    _row_type = LowFrequencyRelease
    _no_window = (
        "Nor can SlidingWindowSmoothHistogram wrap it, as its counts can fall. Use a schedule for "
        "each period."
    )

    def __init__(
        self,
        item: Field | None = None,
        *,
        max_frequency: int,
        cells: int = DEFAULT_CELLS,
        **keywords: Unpack[Keywords],
    ) -> None:
        algorithm = LowFrequency(
            arguments.whole("max_frequency", max_frequency, 1, 254),
            check_cells(cells),
        )
        super().__init__(algorithm, keywords, {"item": item})


class DPLpMoment(PrivateTransform):
    """Publishes F_p, the sum over items of their frequency to the power p, at every tick.

    Args:
        item: A field's name or a function of a row; by default the element itself.
        p: 0 counts distinct items, 1 counts events, and higher powers stress frequent items.
        universe_size: A public guess of the most distinct items. Above p = 2 the state grows as
            its power 1 - 2/p. Too low a guess costs accuracy only.
        cells: Cells on each level; see `DPDistinct`.
        **keywords: `budget` and `schedule`, and the others that all transforms take.
    """

    _no_window = "Use SlidingWindowSmoothHistogram(DPLpMoment(...), window=...)."

    def __init__(
        self,
        item: Field | None = None,
        *,
        p: float,
        universe_size: int = DEFAULT_UNIVERSE,
        cells: int = DEFAULT_CELLS,
        **keywords: Unpack[Keywords],
    ) -> None:
        p, cells = _check_p(p), check_cells(cells)
        algorithm = _moment(p, _width_for(p, universe_size), cells)
        algorithm.settings = {"p": p, **algorithm.settings}
        super().__init__(algorithm, keywords, {"item": item})


def _moment(p: float, width: int, cells: int) -> Algorithm:
    if p == 0:
        return Distinct(cells)
    if p == 1:
        return Count()
    return CountSketch(DEFAULT_DEPTH, width) if p == 2 else Moment(p, width, cells)


def _check_shape(depth: int, width: int) -> tuple[int, int]:
    return arguments.whole("depth", depth, 1, 31), arguments.whole("width", width, 8, _MAX_WIDTH)


def _check_p(p: float) -> float:
    if not 0 <= (power := arguments.finite("p", p)) <= 100:
        raise ValueError(f"p must be from 0 to 100, beyond which f^p overflows a float, not {p}.")
    return power


def _width_for(p: float, universe_size: int) -> int:
    width = heavy_width(p, arguments.whole("universe_size", universe_size, 1, 2**64))
    if width > _MAX_WIDTH:
        raise ValueError(
            f"universe_size={universe_size:,} at p={p:g} needs {width:,} counters a level, and the "
            f"most is {_MAX_WIDTH:,}. Lower universe_size or p."
        )
    return width


def _check_universe(universe: Iterable[Any]) -> tuple[str, ...] | range:
    if (
        isinstance(universe, range)
        and universe
        and max(map(abs, (universe.start, universe.stop))) < 2**62
    ):
        listed: tuple[str, ...] | range = universe
    elif isinstance(universe, range):
        raise ValueError("universe must be a range that is not empty and fits in 62 bits.")
    else:
        listed = public_names("universe", universe)
    if len(listed) > _MAX_UNIVERSE:
        raise ValueError(
            f"universe has {len(listed):,} items, and each is looked up at every tick; the most is "
            f"{_MAX_UNIVERSE:,}. Leave it out and give the budget a delta."
        )
    return listed
