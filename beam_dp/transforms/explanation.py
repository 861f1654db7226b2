"""What a transform will do, in words, before it has read any data."""

import math
from dataclasses import dataclass

from beam_dp.engine.calibration import Calibration
from beam_dp.engine.plan import Plan
from beam_dp.privacy.windowed import Latch
from beam_dp.schedule import Schedule

_EVENT = "one event"


@dataclass(frozen=True, repr=False)
class Explanation:
    """Print it for a summary. The wording may change between releases; the numbers are stable.

    Attributes:
        state_bytes: An upper bound on the lasting state of one group. Input that waits for a
            later tick, and the state of each user, come on top.
    """

    statistic: str
    epsilon: float
    delta: float
    unit: str
    guarantee: str
    mechanism: str
    error: str
    state_bytes: int
    retention: str

    def __str__(self) -> str:
        lines = {
            "Guarantee": self.guarantee,
            "Mechanism": self.mechanism,
            "Expected error": self.error,
            "State": f"at most {_format_bytes(self.state_bytes)} for each group"
            + (
                ""
                if self.unit == _EVENT
                else ", and a name and about 10 bytes for each user in each group"
            ),
            "Retention": self.retention,
        }
        return "\n".join([self.statistic, *(f"  {k + ':':<16}{v}" for k, v in lines.items())])

    __repr__ = __str__


def explain_plan(plan: Plan, schedule: Schedule) -> Explanation:
    calibration, budget = plan.calibration, plan.request.budget
    counters, encoders = calibration.counters, calibration.encoders
    groups, user, caps = plan.reader.groups, plan.reader.unit, plan.request.caps()
    unit, scope = _EVENT, ""
    if groups and groups.public:
        scope = f", in all {len(groups.public):,} groups together"
    elif groups:
        threshold = calibration.tests["groups"].threshold
        scope = (
            f", in all groups together. A group appears near {threshold:,} "
            f"{'users' if user else 'events'}"
        )
    if user:
        unit = f"one user ({getattr(user.field, '__name__', user.field)})"
        scope += f". Each user is capped at {caps.events:,} events in {caps.groups:,} groups"
    return Explanation(
        statistic=plan.request.statistic,
        epsilon=budget.epsilon,
        delta=budget.delta,
        unit=unit,
        guarantee=(
            f"differential privacy with epsilon {budget.epsilon:g} and delta {budget.delta:g} "
            f"for adding or removing {unit}, over all {schedule.ticks:,} ticks of "
            f"{schedule}{scope}"
        ),
        mechanism="; ".join(f"{name}: {part}" for name, part in calibration.mechanisms.items()),
        error=_error(calibration),
        state_bytes=sum(encoder.table_bytes for encoder in encoders.values())
        + (calibration.grid.instances if calibration.grid else 1)
        * sum(8 * encoders[name].size * (1 + c.state_words) for name, c in counters.items()),
        retention=_retention(plan),
    )


def rms_error(calibration: Calibration, items: float) -> float:
    """The error of a count, a sum, or a distinct count of so many items, over all ticks."""
    return calibration.algorithm.rms_error(_deviations(calibration), items)


def _deviations(calibration: Calibration) -> dict[str, float]:
    return {
        name: math.sqrt(counter.mean_variance) for name, counter in calibration.counters.items()
    }


def _error(calibration: Calibration) -> str:
    if isinstance(counter := next(iter(calibration.counters.values())), Latch):
        return counter.describe_error()
    error = calibration.algorithm.describe_error(_deviations(calibration))
    if (grid := calibration.grid) and grid.widest_gap > 1:
        error += (
            f" in each of {grid.instances} instances, and the error of interpolating over up "
            f"to {grid.widest_gap:,} ticks at the window's edge"
        )
    return error


def _retention(plan: Plan) -> str:
    calibration, window = plan.calibration, plan.request.sliding
    if not window:
        return "data derived from an event stays in state until the schedule ends"
    grid = calibration.grid
    ticks = max(grid.lifetime + grid.step, window) if grid else window
    parts = [
        f"data derived from an event leaves the state within {ticks:,} ticks of its tick's end"
    ]
    if calibration.tests:
        parts.append(f"the name of a waiting group or a discovered item, within {2 * window:,}")
    if plan.reader.unit:
        parts.append("user ids and their groups stay until the schedule ends")
    return "; ".join(parts)


def _format_bytes(size: int) -> str:
    for unit, factor in (("GB", 1e9), ("MB", 1e6), ("kB", 1e3)):
        if size >= factor:
            return f"{size / factor:,.1f} {unit}"
    return f"{size} bytes"
