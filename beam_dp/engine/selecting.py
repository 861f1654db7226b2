"""Decides when each group that is not public starts to be released."""

import numpy as np

from beam_dp.algorithms.base import Encoder, updates_of
from beam_dp.data.batch import Batch, between_ticks
from beam_dp.data.labels import Labels
from beam_dp.engine.dense import Increments, chunks, keep_counters, more_counters
from beam_dp.engine.stage import State
from beam_dp.privacy.accounting import Sensitivity
from beam_dp.privacy.selection import GroupTest
from beam_dp.privacy.windowed import blocks

VOTES = "votes"


class Votes(Encoder):
    """Counts the events of each group or, after the caps on users, its users."""

    size = 1
    sensitivity = Sensitivity(1, 1)

    def locate(self, events: Batch) -> Batch:
        voters = events.take(events["vote"]) if "vote" in events else events
        return updates_of(voters, np.zeros(len(voters), np.int64))


class Selection:
    """Keeps a count for every waiting group, and noise only for those that are above the gate.

    `source` names the encoder whose increments are the votes. With a window, the tests start afresh
    in each block.
    """

    def __init__(self, test: GroupTest, source: str, window: int | None) -> None:
        self._test = test
        self.source = source
        self._window = window

    def start(self) -> State:
        return {"votes": Batch(), "tested": Labels.of([]), "noise": self._test.start(0, 0)}

    def select(self, state: State, votes: Batch, first: int, stop: int) -> Batch:
        """The `group`s that pass in ticks first..stop-1, and the `tick` at which each does.

        `votes` are the increments in those ticks, of groups that have not passed before.
        """
        votes, passed = votes.sort("tick"), Batch()
        for low, high in blocks(first, stop, self._window):
            new = between_ticks(votes, low, high)
            if len(new) and len(passed):
                new = new.take(new["group"].positions_in(passed["group"]) < 0)
            passed = Batch.concat([passed, self._run(state, new, low, high)])
            if self._window and high % self._window == 0:
                state.update({**self.start(), "votes": state["votes"]})
        return passed

    def _run(self, state: State, votes: Batch, first: int, stop: int) -> Batch:
        if len(state["votes"]):
            earlier = state["votes"].replace(tick=np.full(len(state["votes"]), first))
            votes = Batch.concat([earlier, votes])
        if not len(votes):
            return Batch()
        votes = votes.select("tick", "group", "weight")
        most = votes.replace(weight=votes["weight"].clip(0)).total("group")
        likely = most["group"][most["weight"] > self._test.gate]
        new = likely[likely.positions_in(state["tested"]) < 0]
        tested = Labels.concat([state["tested"], new])
        noise = more_counters(state["noise"], self._test.start(len(new), first))

        located = votes.replace(cell=votes["group"].positions_in(tested))
        increments = Increments(located.take(located["cell"] >= 0))
        passed_at = np.full(len(tested), stop)
        totals = np.zeros((1, len(tested)), np.int64)
        for tick, end in chunks(first, stop, len(tested)):
            totals = increments.totals_by_tick(totals[-1], tick, end)
            passes = self._test.passes(noise, totals, tick)
            passed_at = np.minimum(
                passed_at, np.where(passes.any(0), tick + passes.argmax(0), stop)
            )

        failed = passed_at == stop
        passed = Batch(group=tested[~failed], tick=passed_at[~failed])
        counts = votes.total("group")
        waiting = (counts["weight"] != 0) & (counts["group"].positions_in(passed["group"]) < 0)
        state.update(
            votes=counts.take(waiting), tested=tested[failed], noise=keep_counters(noise, failed)
        )
        return passed
