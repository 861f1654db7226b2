"""Everything about a statistic that is decided before any data is read."""

from typing import Any

from beam_dp.algorithms.k_anonymity import MEMBERS
from beam_dp.data.labels import Labels, digest
from beam_dp.engine.bounding import Bounding
from beam_dp.engine.calibration import Calibration
from beam_dp.engine.encoding import Encoding
from beam_dp.engine.releasing import Releasing
from beam_dp.engine.request import Request
from beam_dp.engine.selecting import VOTES, Selection
from beam_dp.engine.series import Series
from beam_dp.engine.smooth import SmoothSeries
from beam_dp.engine.stage import Stage


class Plan:
    """Lays out the stages that run a request.

    Attributes:
        stages: By step label, in order. The labels are part of the state format.
        fingerprint: What stored state must agree with, by argument name.
    """

    def __init__(self, request: Request) -> None:
        self.request = request
        self.reader = request.reader
        self.clock = request.reader.clock
        self.calibration = Calibration(request)
        self.stages = self._stages()
        self.fingerprint = self._fingerprint()

    def _stages(self) -> dict[str, Stage]:
        request, calibration = self.request, self.calibration
        counted = calibration.algorithm, calibration.counters, request.confidence
        grid, window, shards = calibration.grid, request.sliding, request.shards
        series = SmoothSeries(*counted, grid) if grid else Series(*counted, window)
        groups: Labels | Selection | None = self.reader.public_groups
        if groups is None:
            source = VOTES if VOTES in calibration.encoders else MEMBERS
            groups = Selection(calibration.tests["groups"], source, window)
        return {
            **({"BoundUsers": Bounding(request.caps(), shards)} if self.reader.unit else {}),
            "Encode": Encoding(calibration.encoders, shards),
            "AddNoise": Releasing(series, groups, shards),
        }

    def _fingerprint(self) -> dict[str, Any]:
        request, clock, caps, groups = (
            self.request,
            self.clock,
            self.request.caps(),
            self.reader.groups,
        )
        optional = {
            "unit": self.reader.unit and [caps.events, caps.groups, caps.once],
            "window": request.window,
            "instances": request.instances,
        }
        return {
            "statistic": request.statistic,
            "budget": [request.budget.epsilon, request.budget.delta],
            "schedule": [clock.start, clock.end, clock.every, clock.lateness],
            "groups": groups and (digest(groups.public) if groups.public else "selected"),
            **{name: value for name, value in optional.items() if value},
            "shards": request.shards,
            **self.calibration.algorithm.settings,
            # The wording of these is therefore part of the state format.
            "mechanism": list(map(str, self.calibration.mechanisms.values())),
        }
