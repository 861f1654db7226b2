"""The stage that enforces the caps on each user."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from beam_dp.data.batch import Batch
from beam_dp.data.hashing import mix
from beam_dp.data.packing import sort_order
from beam_dp.data.runs import run_index, running_totals
from beam_dp.engine.stage import Parcel, Stage, State
from beam_dp.privacy.accounting import Sensitivity

# Goes out beside the events, with the number that the caps dropped as its only weight.
OVER_CAP = "over_cap"


@dataclass(frozen=True)
class Caps:
    """What one protected unit can contribute. With `once`, it is one event in each group."""

    events: int = 1
    groups: int = 1
    once: bool = False

    def scale(self, one_event: Sensitivity) -> Sensitivity:
        return one_event.apart(self.groups) if self.once else one_event.repeated(self.events)


class Bounding(Stage):
    """Goes through each user's events in order of time, and keeps those within the caps.

    What it keeps of a user depends on that user's events alone. Its table has the number of events
    kept for each user and group.
    """

    def __init__(self, caps: Caps, shards: int) -> None:
        self._caps = caps
        self.keys = shards

    def route(self, parcel: Parcel) -> list[Parcel]:
        events = parcel["events"]
        shard = (events["user"].hashes() % np.uint64(self.keys)).view(np.int64)
        return [{"events": part} if len(part) else {} for part in events.split(shard, self.keys)]

    def start(self, key: int) -> State:
        return {"table": Batch(), "dropped": 0}

    def compact(self, state: State, waiting: Parcel, first: int) -> Parcel:
        """Whatever else arrives, only a user's earliest events in a group can be kept."""
        if "events" not in waiting:
            return waiting
        events = _in_order(waiting["events"]).sort("user", "group")
        rank = running_totals(np.ones(len(events), np.int64), events.starts("user", "group"))
        kept = events.take(rank <= (1 if self._caps.once else self._caps.events))
        state["dropped"] += 0 if self._caps.once else len(events) - len(kept)
        return {"events": kept}

    def close(self, state: State, due: Parcel, first: int, stop: int) -> Iterator[Parcel]:
        output = {}
        if "events" in due:
            output["events"] = self._admit(state, _in_order(due["events"]))
        yield {**output, OVER_CAP: Batch(weight=np.array([state["dropped"]]))}
        state["dropped"] = 0

    def _admit(self, state: State, events: Batch) -> Batch:
        """The events that are kept. `vote` marks a user's first in a group."""
        table = state["table"]
        new = events.select("user", "group").replace(weight=np.ones(len(events), np.int64))
        rows = Batch.concat([table, new])
        rows = rows.replace(event=np.arange(len(rows)) - len(table)).sort("user")
        users = rows.starts("user")

        by_pair = (
            rows.select("user", "group").replace(row=np.arange(len(rows))).sort("user", "group")
        )
        pairs = by_pair.starts("user", "group")
        pair_start = np.empty(len(rows), np.int64)
        pair_start[by_pair["row"]] = by_pair["row"][pairs][run_index(pairs, len(rows))]
        is_first = pair_start == np.arange(len(rows))

        allowed = running_totals(is_first.astype(np.int64), users)[pair_start] <= self._caps.groups
        counted = is_first if self._caps.once else np.ones(len(rows), bool)
        kept = allowed & counted
        kept &= running_totals(rows["weight"] * kept, users) <= self._caps.events
        state["table"] = rows.take(kept).total("user", "group")
        state["dropped"] += int((counted & ~kept).sum())
        kept &= rows["event"] >= 0
        return events.take(rows["event"][kept]).replace(vote=is_first[kept])


def _in_order(events: Batch) -> Batch:
    """By time, then by a hash of the event so that no group is favoured, then by its content.

    Hashes can be made to collide, and the order of arrival depends on other users. So nothing but
    the event itself may decide.
    """
    content = [events[name].view(np.int64) for name in ("item", "value") if name in events]
    tie = mix(events["user"].hashes()) ^ events["group"].hashes()
    for column in content:
        tie = mix(tie) ^ column.view(np.uint64)
    keys = [events["time"], mix(tie).view(np.int64)]
    order = sort_order(keys)
    if not np.diff(keys[1][order]).all():
        names = [events[name].ranks() for name in ("group", "name") if name in events]
        order = sort_order([*keys, *names, *content])
    return events.take(order)


def without_tally(parcel: Parcel) -> tuple[Parcel, dict[str, int]]:
    """A stage's output, apart from its count of dropped events, and that count as a metric."""
    dropped = int(parcel[OVER_CAP]["weight"].sum()) if OVER_CAP in parcel else 0
    rest = {name: batch for name, batch in parcel.items() if name != OVER_CAP}
    return rest, {"skipped_over_cap": dropped} if dropped else {}
