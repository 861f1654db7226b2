"""Error, coverage, state and time of counts and distinct counts, at epsilon 1 and delta 0."""

import logging
from typing import Any

import numpy as np
import pyarrow as pa

import beam_dp as dp
from benchmarks.stored_job import Job
from benchmarks.targets import Targets
from benchmarks.timing import beam_seconds, seconds
from pipelines.flights import load_flights


def settings(ticks: int, **more: Any) -> dict[str, Any]:
    return {"budget": dp.Budget(1), "schedule": dp.Schedule(0, ticks, 1), "time": "t", **more}


def spread_items(count: int, ticks: int, first: int = 0) -> pa.Table:
    """Distinct items at an even rate."""
    rows = np.arange(count)
    return pa.table({"item": first + rows, "t": rows * ticks // count})


def score(releases: list[pa.Table], truth: np.ndarray) -> tuple[np.ndarray, float]:
    """The errors, a row for each trial, and the percentage of intervals that cover."""
    value, low, high = (np.array([r[name] for r in releases]) for name in ("value", "low", "high"))
    return value - truth, 100 * float(np.mean((low <= truth) & (truth <= high)))


def rms(errors: np.ndarray) -> float:
    return float(np.sqrt(np.mean(errors**2)))


def count_error(targets: Targets) -> None:
    events = spread_items(144_000, 1440)
    trials = [dp.run_local(dp.DPCount(**settings(1440)), events) for _ in range(200)]
    errors, coverage = score(trials, 100 * np.arange(1, 1441))
    targets.check("DPCount, 1,440 ticks: RMS error", rms(errors), most=15)
    targets.check("  coverage, %", coverage, 93, 99)


def flights_error(targets: Targets) -> None:
    flights = load_flights().select(["time_hour", "tailnum"]).drop_null()
    first_seen = flights.group_by("tailnum").aggregate([("time_hour", "min")])["time_hour_min"]
    days = np.datetime64("2013-01-02") + np.arange(365)
    truth = np.searchsorted(np.sort(first_seen.to_numpy()), days)
    daily = dp.Schedule("2013-01-01", "2014-01-01", "1d")
    transform = dp.DPDistinct("tailnum", budget=dp.Budget(1), schedule=daily, time="time_hour")
    errors, coverage = score([dp.run_local(transform, flights) for _ in range(200)], truth)
    targets.check("DPDistinct, flights, daily: RMS error", rms(errors), most=40)
    targets.check("  coverage, %", coverage, 93, 99)


def distinct_error(targets: Targets) -> None:
    transform = dp.DPDistinct("item", **settings(100))
    for size, trials in ((100, 300), (10**5, 100), (10**6, 40), (10**7, 40)):
        runs = [dp.run_local(transform, spread_items(size, 100, i * size)) for i in range(trials)]
        errors, coverage = score(runs, size // 100 * np.arange(1, 101))
        name = f"DPDistinct, {size:,} items: RMS error at the last of 100 ticks"
        if size == 100:
            targets.check(name, rms(errors[:, -1]))
        else:
            targets.check(f"{name}, %", 100 * rms(errors[:, -1]) / size, most=0.5)
        targets.check("  coverage over all ticks, %", coverage, 93, 99)


def distinct_state(targets: Targets) -> None:
    job, fed = Job(dp.DPDistinct("item", **settings(100))), 0
    for tick, size in enumerate((100, 10**5, 10**6, 10**7)):
        job.feed(pa.table({"item": np.arange(fed, size), "t": np.full(size - fed, tick)}))
        job.close(tick + 1)
        fed = size
        targets.check(f"DPDistinct, {size:,} items: state, kB", len(job.stored) / 1e3, most=16e3)


def batch_time(targets: Targets) -> None:
    for events, ticks in ((10**6, 10**3), (10**6, 10**4), (10**6, 10**5), (10**7, 10**4)):
        transform = dp.DPDistinct("item", **settings(ticks))
        taken = beam_seconds(transform, spread_items(events, ticks))
        name = f"DPDistinct on FnApiRunner, {events:,} items, {ticks:,} ticks: seconds"
        targets.check(name, taken, most=3 + events / 1e6 + ticks / 1e4)
    decade = dp.Schedule("2026-01-01", "2036-01-01", "1m")
    taken = seconds(lambda: dp.DPCount(budget=dp.Budget(1), schedule=decade).explain())
    targets.check("Ten years of minutes, constructed and explained: seconds", taken, most=0.1)


if __name__ == "__main__":
    logging.getLogger("beam_dp").setLevel(logging.ERROR)
    results = Targets()
    for measure in (count_error, flights_error, distinct_error, distinct_state, batch_time):
        measure(results)
    results.finish()
