"""Kills of one job, which runs the same noisy transform with and without the protection."""

import os
import signal
import time

import pytest

import beam_dp as dp
from runners.flink.cluster import TASK_MANAGERS, wait_for
from runners.flink.jobs import Job
from tests.engines import exact
from tests.flink.traffic import (
    GROUPS,
    Several,
    Traffic,
    assert_every_event_counted_once,
    await_tick,
    create_topics,
    expected,
    published,
    settle,
    through,
)

VICTIMS = [TASK_MANAGERS[0], "worker", TASK_MANAGERS[1], "worker", TASK_MANAGERS[0]]


def await_release(job, name):
    before = len(published(job, name))
    wait_for(lambda: len(published(job, name)) > before, f"a new release of {name}")


def kill(cluster, job, victim):
    """Strikes when a release is out that no checkpoint holds.

    Protected releases show that a checkpoint has just completed. Flink's own count shows it late.
    """

    def restores():
        return job.status("checkpoints")["counts"]["restored"]

    before = restores()
    await_release(job, "noisy")
    await_release(job, "unsafe")
    if victim == "worker":
        os.kill(cluster.python_workers()[-1], signal.SIGKILL)
    else:
        cluster.kill(victim)
        cluster.start_task_manager(victim)
    wait_for(lambda: restores() > before, "the job to be restored")


def noisy(**keywords):
    """Draws new noise, on a fine grid, at nearly every tick. A tree draws most of it ahead."""
    return dp.DPSum("v", bounds=(0, 1), mechanism="grouping", budget=dp.Budget(30), **keywords)


@pytest.fixture(scope="module")
def crashed(cluster):
    create_topics("crash")
    start = int(time.time())
    common = {"schedule": dp.Schedule(start, start + 1200, 1), "groups": GROUPS, "shards": 2}
    transforms = {
        "exact": dp.DPCount(budget=exact(), **common),
        "noisy": noisy(**common),
        "unsafe": noisy(allow_unsafe_retries=True, **common),
    }
    with Job(Several(transforms), "crash") as job:
        with Traffic("crash") as traffic:
            await_tick(job, transforms)
            # A checkpoint can still win the race with a kill. If all five lose, there are more.
            for kills, victim in enumerate(VICTIMS * 3, 1):
                kill(cluster, job, victim)
                await_tick(job, transforms)
                if kills >= len(VICTIMS) and ticks_with_two_values(published(job, "unsafe")):
                    break
        end = settle(job, transforms)
        found = {name: through(published(job, name), end) for name in transforms}
    return found, expected(dp.DPCount(budget=exact(), time="t", **common), traffic.events(), end)


def ticks_with_two_values(releases):
    return [key for key, rows in releases.items() if len(rows) > 1]


def test_no_tick_is_missing_and_no_event_is_lost_or_counted_twice(crashed):
    found, truth = crashed
    assert_every_event_counted_once(found["exact"], truth)
    assert found["noisy"].keys() == truth.keys()


def test_no_tick_has_two_values(crashed):
    assert ticks_with_two_values(crashed[0]["noisy"]) == []


def test_the_same_check_fails_without_the_protection(crashed):
    """Noise drawn again is the same with a chance below 1e-5, and a repeated tick has two groups.
    If two kills in three strike in time, all fifteen fail less than one time in 1e6."""
    repeated = ticks_with_two_values(crashed[0]["unsafe"])
    print(f"{len(repeated)} of {len(crashed[1])} unprotected releases had two values")
    assert repeated
