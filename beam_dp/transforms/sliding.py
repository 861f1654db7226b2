"""Transforms that exist only over a sliding window."""

from dataclasses import replace
from typing import Unpack

from beam_dp import arguments
from beam_dp.algorithms.count_sketch import CountSketch
from beam_dp.algorithms.k_anonymity import KAnonymity
from beam_dp.ingest.fields import Field
from beam_dp.schedule import Duration
from beam_dp.transforms.base import Keywords, PrivateTransform, checked_schedule, window_ticks
from beam_dp.transforms.counting import DPCount, DPDistinct, DPSum
from beam_dp.transforms.frequencies import DPCountSketch, DPLpMoment
from beam_dp.transforms.rows import KAnonymityRelease

_SKETCH_DEPTH = 3


class SlidingWindowSmoothHistogram(PrivateTransform):
    """Publishes another transform's statistic over the last `window` at every tick.

    Its state does not grow with the window. Where the transform takes `window=` itself, that has
    much less noise.

    Args:
        transform: A `DPCount`, `DPDistinct`, `DPCountSketch` (for F2), `DPLpMoment`, or `DPSum` of
            values that are not negative. Its budget, schedule and other keywords are used.
            A sketch has at most three rows here.
        window: A duration that is a whole number of ticks.
        instances: The cap on live copies of the statistic, among which the budget is divided. More
            of them follow the window's edge more closely, with more noise.
    """

    def __init__(
        self, transform: PrivateTransform, *, window: Duration, instances: int = 16
    ) -> None:
        kinds = (DPCount, DPSum, DPDistinct, DPCountSketch, DPLpMoment)
        if not isinstance(transform, kinds):
            raise TypeError(
                f"transform must publish one number that never falls as events are added, and "
                f"{type(transform).__name__} does not. Wrap a "
                f"{', '.join(kind.__name__ for kind in kinds)}."
            )
        request = transform._plan.request
        if request.reader.bounds and request.reader.bounds[0] < 0:
            raise ValueError(
                "transform must never fall as events are added, and a sum of negative values "
                "does. Use bounds that start at 0 or above, or DPSum(window=...)."
            )
        if request.window is not None:
            raise ValueError("transform already has a window. Remove its window=, or use it alone.")
        if isinstance(algorithm := request.algorithm, CountSketch):
            # Only F2 is published. With the budget divided, further rows add more noise than
            # they remove error.
            depth = min(algorithm.sketch.depth, _SKETCH_DEPTH)
            request = replace(request, algorithm=CountSketch(depth, algorithm.sketch.width))
        self._adopt(
            replace(
                request,
                statistic=f"{type(self).__name__}({request.statistic})",
                window=window_ticks(window, transform._schedule),
                instances=arguments.whole("instances", instances, 4, 32),
            ),
            transform._schedule,
            transform._allow_unsafe_retries,
        )
        self._dead_letters = transform._dead_letters


class DPKAnonymity(PrivateTransform):
    """Publishes, at every tick, whether at least k distinct items had an event in the window.

    The test is noisy. Once a group is `above`, it stays so until the next multiple of `window`
    after the schedule's start. Without a public list, a group appears when it is first above.

    Args:
        item: A field's name or a function of a row; by default the element itself.
        k: The threshold.
        **keywords: `budget`, `schedule` and `window`, and the others that all transforms take.
    """

    _row_type = KAnonymityRelease

    def __init__(self, item: Field | None = None, *, k: int, **keywords: Unpack[Keywords]) -> None:
        if (window := keywords.get("window")) is None:
            raise TypeError("window is needed, such as window='7d'.")
        ticks = window_ticks(window, checked_schedule(keywords))
        algorithm = KAnonymity(arguments.whole("k", k, 1, 2**21), ticks)
        super().__init__(algorithm, keywords, {"item": item})
