"""The sharded stage: from events to the exact per-tick increments of counters."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from beam_dp.algorithms.base import Encoder
from beam_dp.data.batch import Batch
from beam_dp.engine.stage import Parcel, Stage, State, cut, merge


class Encoding(Stage):
    """Cells are divided among the shards, so the sum over shards is the same for any number."""

    def __init__(self, encoders: Mapping[str, Encoder], shards: int) -> None:
        self.encoders = encoders
        self.keys = shards

    def route(self, parcel: Parcel) -> list[Parcel]:
        routed: list[Parcel] = [{} for _ in range(self.keys)]
        if not len(parcel.get("events", ())):
            return routed
        events = parcel["events"]
        # Worth it only where an event causes several updates.
        if "item" in events and sum(e.fan_out for e in self.encoders.values()) >= 3:
            events = _without_repeats(events)
        for name, encoder in self.encoders.items():
            updates = encoder.reduce(encoder.locate(events))
            shard = updates["cell"]
            if encoder.linear:
                # Adding the group's hash spreads even a statistic that has a single cell.
                shard = shard + (updates["group"].hashes() >> np.uint64(33)).view(np.int64)
            shard = shard - shard // self.keys * self.keys  # Several times faster than %.
            for target, batch in zip(routed, updates.split(shard, self.keys), strict=True):
                if len(batch):
                    target[name] = batch
        return routed

    def start(self, key: int) -> State:
        return {"tables": {name: Batch() for name in self.encoders}, "ready": {}}

    def close(self, state: State, due: Parcel, first: int, stop: int) -> Iterator[Parcel]:
        self._apply(state, {name: due.get(name, Batch()) for name in self.encoders}, first, stop)
        ready, state["ready"] = state["ready"], {}
        yield ready

    def compact(self, state: State, waiting: Parcel, first: int) -> Parcel:
        # Nothing can come before the first open tick, so its updates need not wait for its end.
        held = {name: b for name, b in waiting.items() if self.encoders[name].needs_whole_ticks}
        current, later = cut({n: b for n, b in waiting.items() if n not in held}, first + 1)
        self._apply(state, current, first, first + 1)
        return {name: self.encoders[name].reduce(b) for name, b in {**later, **held}.items()}

    def _apply(self, state: State, updates: Parcel, first: int, stop: int) -> None:
        tables, increments = state["tables"], {}
        for name, batch in updates.items():
            encoder = self.encoders[name]
            tables[name], increments[name] = encoder.increments(tables[name], batch, first, stop)
        state["ready"] = {
            n: batch.total() for n, batch in merge([state["ready"], increments]).items()
        }

    def pack(self, state: State) -> Any:
        tables = {n: self.encoders[n].pack(t, self.keys) for n, t in state["tables"].items()}
        return {**state, "tables": tables}

    def unpack(self, packed: Any) -> State:
        tables = {n: self.encoders[n].unpack(t, self.keys) for n, t in packed["tables"].items()}
        return {**packed, "tables": tables}


def _without_repeats(events: Batch) -> Batch:
    """Equal events of one tick as one row with a weight.

    Sorting by half of the hash brings nearly all together, and the rest merge later.
    """
    keys = [name for name in ("tick", "group", "item", "name", "vote") if name in events]
    part = (events["item"] >> np.uint64(32)).view(np.int64)
    events = events.select(*keys).replace(part=part).sort("tick", "group", "part")
    starts = events.starts(*keys)
    return events.select(*keys).take(starts).replace(weight=np.diff(starts, append=len(events)))
