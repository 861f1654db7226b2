"""Counts, sums and distinct counts."""

from typing import Any, Unpack

from beam_dp import arguments
from beam_dp.algorithms.distinct import DEFAULT_CELLS, Distinct
from beam_dp.algorithms.totals import Count, Sum
from beam_dp.ingest.fields import Field
from beam_dp.transforms.base import Keywords, PrivateTransform


class DPCount(PrivateTransform):
    """Publishes the number of events so far at every tick.

    Args:
        mechanism: "auto" for the counter of least variance, "tree" or "grouping".
        **keywords: `budget` and `schedule`, and the others that all transforms take.
    """

    def __init__(self, *, mechanism: str = "auto", **keywords: Unpack[Keywords]) -> None:
        super().__init__(Count(), keywords, {}, mechanism)


class DPSum(PrivateTransform):
    """Publishes the sum of the values so far at every tick.

    Args:
        value: A field's name or a function of a row; by default the element itself.
        bounds: `(low, high)`, to which each value is clamped. The noise grows with the larger
            magnitude. They are public, so they must not be taken from the data.
        mechanism: "auto" for the counter of least variance, "tree" or "grouping".
        **keywords: `budget` and `schedule`, and the others that all transforms take.
    """

    def __init__(
        self,
        value: Field | None = None,
        *,
        bounds: tuple[float, float],
        mechanism: str = "auto",
        **keywords: Unpack[Keywords],
    ) -> None:
        bounds = _check_bounds(bounds)
        if mechanism == "grouping" and bounds[0] < 0:
            raise ValueError(
                "mechanism='grouping' needs a sum that never falls. Use mechanism='auto', or "
                "bounds that start at 0 or above."
            )
        super().__init__(Sum(bounds), keywords, {"value": value}, mechanism, bounds)


class DPDistinct(PrivateTransform):
    """Publishes the number of distinct items so far at every tick.

    Args:
        item: A field's name or a function of a row; by default the element itself.
        cells: Cells on each level of the sketch. Four times as many halve the error at large
            counts.
        mechanism: "auto" for the counter of least variance, "tree" or "grouping".
        **keywords: `budget` and `schedule`, and the others that all transforms take.
    """

    def __init__(
        self,
        item: Field | None = None,
        *,
        cells: int = DEFAULT_CELLS,
        mechanism: str = "auto",
        **keywords: Unpack[Keywords],
    ) -> None:
        algorithm = Distinct(check_cells(cells))
        super().__init__(algorithm, keywords, {"item": item}, mechanism)


def check_cells(cells: int) -> int:
    return arguments.whole("cells", cells, 2**10, 2**26)


def _check_bounds(bounds: Any) -> tuple[float, float]:
    try:
        low, high = bounds
    except (TypeError, ValueError):
        raise TypeError(f"bounds must be a pair such as (0, 100), not {bounds!r}.") from None
    low, high = arguments.finite("bounds", low), arguments.finite("bounds", high)
    if low > high:
        raise ValueError(f"bounds must be (low, high); swap them to ({high:g}, {low:g}).")
    if not 1e-100 <= max(abs(low), abs(high)) <= 1e100:
        raise ValueError(f"bounds must reach a magnitude from 1e-100 to 1e100, not {bounds!r}.")
    return low, high
